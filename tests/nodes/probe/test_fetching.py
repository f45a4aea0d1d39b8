from urllib.parse import quote

import httpx
import pytest

from nodes.probe import Check
from nodes.probe.fetching import fault_of, stays_on_host
from tests.harness import closed_port

TLS = httpx.create_ssl_context(trust_env=False)


def fault(url, **settings):
    return fault_of(Check(community="c", service="s", url=url, **settings), TLS)


@pytest.mark.parametrize(
    ("path", "settings", "expected"),
    [
        ("/204", {}, None),
        ("/503", {}, "status 503"),
        ("/401", {"status": {401}}, None),
        ("/200", {"status": {401}}, "status 200"),
        ("/endless", {}, None),
        ("/drip", {"timeout": 0.2}, "no whole answer in 0.2 s"),
        ("/to/%2F200", {}, None),
        ("/to/%2F500", {}, "status 500"),
        ("/to/%2F500", {"status": {302}}, None),
        ("/to", {}, "more than 5 redirects"),
    ],
)
async def test_what_counts_as_available(serve, path, settings, expected):
    assert await fault(serve().url + path, **settings) == expected


@pytest.mark.parametrize("path", ["/garbage", "/short", "/to/http:%2F%2F127.0.0.1:port"])
async def test_a_broken_answer_is_a_fault(serve, path):
    assert (await fault(serve().url + path)).isprintable()


async def test_a_closed_port_and_a_failed_handshake_are_named(serve):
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
