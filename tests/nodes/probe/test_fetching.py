import asyncio
import socket
import ssl
import time
import zlib
from itertools import product
from urllib.parse import quote

import httpx
import pytest

from nodes.balancer.endpoints import stays_on_host
from nodes.probe import Check, fetching
from nodes.probe.fetching import Certificates, Fetch, OwnTrouble
from nodes.probe.searching import Search
from tests.harness import closed_port, until
from tests.web_server import private_tls

CERTIFICATES = Certificates()


def find(url, certificates=CERTIFICATES, **settings):
    return Fetch(Check(community="c", service="s", url=url, **settings), certificates).run()


async def fault(url, **settings):
    return (await find(url, **settings)).fault


@pytest.mark.parametrize(
    ("path", "settings", "expected"),
    [
        ("/204", {}, None),
        ("/503", {}, "status 503"),
        ("/401", {"status": {401}}, None),
        ("/200", {"status": {401}}, "status 200"),
        ("/endless", {}, None),
        ("/drip", {"timeout": 0.3}, None),
        ("/stall", {"timeout": 0.2}, "no whole answer in 0.2 s"),
        ("/hush", {"timeout": 0.2}, "no whole answer in 0.2 s"),
        ("/events", {"timeout": 0.2}, None),
        ("/200", {"contains": "héllo"}, None),
        ("/deflate", {"contains": "héllo"}, None),
        ("/gzip", {"contains": "héllo"}, None),
        ("/latin", {"contains": "héllo"}, None),
        ("/drip", {"contains": "..."}, None),
        ("/200", {"contains": "result"}, "the body lacks the text in `contains`"),
        ("/endless", {"contains": "result"}, "the body lacks the text in `contains`"),
        ("/200", {"method": "HEAD"}, None),
        ("/to/%2F200", {}, None),
        ("/to/%2F500", {}, "status 500"),
        ("/to/%2F500", {"status": {302}}, None),
        ("/to", {}, "more than 5 redirects"),
    ],
)
async def test_what_counts_as_available(serve, path, settings, expected):
    assert await fault(serve().url + path, **settings) == expected


@pytest.mark.parametrize(
    ("head", "charset"),
    [
        ("", "utf-8"),
        ("", "utf-16"),
        ("<META CHARSET=windows-1251>", "cp1251"),
        ('<meta http-equiv="Content-Type" content="text/html; charset=koi8-r">', "koi8-r"),
        ("<?xml version='1.0' encoding='ISO-8859-5'?>", "iso-8859-5"),
        ('<meta charset="no-such-set">', "utf-8"),
    ],
)
def test_text_is_found_however_it_is_packed_and_split(head, charset):
    page = f"{head}<p>всё работает</p>".encode(charset)
    plain, zlib_header, raw, gzip_header = None, 15, -15, 31
    for window, step in product([plain, zlib_header, raw, gzip_header], [1, 7, 10_000]):
        body = zlib.compress(page, wbits=window) if window else page
        for text, found in ("работает", True), ("сломано", False):
            search = Search(text, "deflate" if window else "identity", None)
            parts = (body[at : at + step] for at in range(0, len(body), step))
            assert any(map(search.finds_in, parts)) is found


@pytest.mark.parametrize("path", ["/garbage", "/short", "/to/http:%2F%2F127.0.0.1:port"])
async def test_a_broken_answer_is_a_fault(serve, path):
    assert (await fault(serve().url + path)).startswith("no valid HTTP answer")


async def test_a_closed_port_and_a_failed_handshake_are_named(serve, monkeypatch):
    monkeypatch.setattr(CERTIFICATES, "trouble", None)
    assert await fault(f"http://{closed_port()}") == "Connection refused"
    assert "SSL" in await fault(serve().url.replace("http", "https"))


async def test_neither_a_redirect_nor_a_proxy_setting_leads_elsewhere(serve, monkeypatch):
    mine, other = serve(), serve()
    monkeypatch.setenv("http_proxy", other.url)
    monkeypatch.setenv("no_proxy", "")
    for target in other.url, mine.url.replace("127.0.0.1", "localhost"):
        assert "another host" in await fault(f"{mine.url}/to/{quote(target, safe='')}")
    assert (len(mine.seen), other.seen) == (2, [])


@pytest.mark.parametrize(
    ("here", "there", "allowed"),
    [
        ("http://a.test/", "https://A.test:443/x", True),
        ("https://a.test/", "http://a.test/", False),
        ("http://a.test/", "https://a.test:8443/", False),
        ("http://a.test/", "http://www.a.test/", False),
        ("http://a.test/", "http://a.test@b.test/", False),
        ("http://a.test/", "ftp://a.test/", False),
    ],
)
def test_where_a_redirect_may_lead(here, there, allowed):
    assert stays_on_host(httpx.URL(here), httpx.URL(there)) is allowed


async def test_a_stream_is_timed_to_its_start(serve):
    started = time.monotonic()
    found = await find(f"{serve().url}/drip")
    assert found.fault is None
    assert found.seconds <= time.monotonic() - started - 0.9


async def test_the_request_is_sent_as_given_and_a_redirect_keeps_its_headers(serve):
    site = serve()
    url = site.url.replace("//", "//me:pass@")
    assert not await fault(f"{url}/to/%2F200", method="POST", headers={"X-Key": "k"}, body="{}")
    assert [(r.method, r.body, r.headers["X-Key"]) for r in site.requests] == [
        ("POST", b"{}", "k"),
        ("GET", b"", "k"),
    ]
    assert {r.headers["Authorization"] for r in site.requests} == {"Basic bWU6cGFzcw=="}


async def test_a_request_that_cannot_be_made_is_the_probes_trouble_and_is_not_quoted(serve):
    with pytest.raises(OwnTrouble, match="valid request") as raised:
        await fault(serve().url, headers={"X-Key": "secret\n"})
    assert "secret" not in str(raised.value)


async def test_each_address_of_a_name_is_tried(serve, monkeypatch):
    site = serve()
    found = [(socket.AF_INET, 1, 6, "", (a, 0)) for a in ("127.0.0.2", "127.0.0.1")]
    monkeypatch.setattr(fetching, "resolve", lambda *_: asyncio.sleep(0, found))
    assert await fault(f"http://a.test:{site.server_port}") is None
    assert site.requests[0].headers["Host"] == f"a.test:{site.server_port}"


async def test_a_timeout_while_the_probe_stood_still_is_its_own(serve, monkeypatch):
    site = serve()
    monkeypatch.setattr(fetching, "_STALL_SECONDS", 0.1)
    finding = asyncio.create_task(find(f"{site.url}/stall", timeout=0.5))
    await until(lambda: site.seen)
    time.sleep(0.7)
    with pytest.raises(OwnTrouble, match="suspended"):
        await finding


@pytest.fixture
def private_site(serve, tmp_path):
    return f"https://localhost:{serve(tls=private_tls(tmp_path)).server_port}"


async def test_an_authority_that_the_probe_lacks_is_its_own_trouble(private_site, monkeypatch):
    monkeypatch.setattr(CERTIFICATES, "trouble", None)
    with pytest.raises(OwnTrouble, match="SSL: unable to get local issuer"):
        await find(private_site)


async def test_a_resolver_that_is_down_is_the_probes_trouble(dns):
    dns["a.test"] = socket.EAI_AGAIN
    with pytest.raises(OwnTrouble, match="DNS: "):
        await find("http://a.test")


async def test_a_host_may_end_with_a_dot(private_site, dns, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    dns["localhost."] = ["127.0.0.1"]
    dotted = private_site.replace("localhost", "localhost.")
    for path in "/200", f"/to/{quote(private_site + '/200', safe='')}":
        assert (await find(dotted + path, Certificates())).fault is None


async def test_a_private_authority_is_trusted_as_on_any_python(private_site, tmp_path, monkeypatch):
    def as_in_python_3_13(default=ssl.create_default_context):
        context = default()
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    certificates = Certificates()
    assert (await find(private_site, certificates)).fault is None
    by_address = private_site.replace("localhost", "127.0.0.1")
    assert "mismatch" in (await find(by_address, certificates)).fault
    certificates.context = as_in_python_3_13()
    assert "SSL" in (await find(private_site, certificates)).fault


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "SSL_CERT_DIR"])
async def test_a_mistyped_store_is_the_probes_trouble(private_site, serve, monkeypatch, variable):
    monkeypatch.setenv(variable, "/no/such/path")
    certificates = Certificates()
    with pytest.raises(OwnTrouble, match=variable):
        await find(private_site, certificates)
    assert (await find(serve().url, certificates)).fault is None
