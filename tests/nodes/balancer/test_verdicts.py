"""What the transport publishes, and what its caller gets, against servers that misbehave."""

import errno
import socket
import ssl
from collections import Counter
from itertools import count, product
from random import Random
from urllib.parse import quote

import httpx
import pytest

from nodes.balancer.verdicts import Sign, Verdict, verdict
from tests.harness import closed_port
from tests.web_server import private_tls

LOCAL = "127.0.0.1"
FAILED_OVER = [("a", False), ("b", True)]


def to(url):
    return f"/to/{quote(url, safe='')}"


def dead(scheme="http"):
    return f"{scheme}://{closed_port()}"


def test_the_rule_never_credits_a_failure_nor_blames_the_callers_trouble():
    for sign, *others in product(Sign, repeat=3):
        found = verdict(sign, others)
        assert (found is Verdict.CREDIT) == (sign is Sign.USABLE)
        if sign in (Sign.OWN, Sign.DENIED, Sign.DECLINED) or others == [sign, sign]:
            assert found is not Verdict.BLAME
        elif sign is not Sign.USABLE and Sign.USABLE in others:
            assert found is Verdict.BLAME


@pytest.fixture
def faulty(serve):
    """Servers whose first answer looks well, by what then goes wrong."""
    numbers = count()
    return lambda fault: serve(
        {
            "to a 503": lambda _: to(serve("/503").url),
            "to a closed port": to(dead()),
            "to itself": "/to",
            "ever onward": lambda _: to(f"/{next(numbers)}"),
            "to no URL": to("http://127.0.0.1:port"),
            "to FTP": to("ftp://127.0.0.1/"),
            "not gzip": "/notgzip",
        }[fault]
    )


FAULTS = ["to a 503", "to a closed port", "to itself", "ever onward", "to no URL", "to FTP"]


@pytest.mark.parametrize("fault", [*FAULTS, "not gzip"])
async def test_the_final_outcome_counts(connect, serve, faulty, rated, fault):
    send = await connect({"a": faulty(fault).url, "b": serve("/200").url})
    answers = [await send(follow_redirects=True) for _ in range(15)]
    assert {(each.status_code, each.text) for each in answers} == {(200, "héllo")}
    assert set(rated) == set(FAILED_OVER)
    assert rated.count(("a", False)) <= 4


async def test_after_a_failed_redirect_the_next_endpoint_gets_the_whole_request(
    connect, serve, in_order, rated
):
    good = serve(lambda request: "/200" if request.path == "/moved" else to("/moved"))
    send = await connect({"a": serve(to(dead())).url, "b": good.url})
    headers = {"Authorization": "Bearer t", "X-Key": "k"}
    response = await send("PUT", "/x?y", content=b"1", headers=headers, follow_redirects=True)
    assert (response.url, rated) == (f"{good.url}/moved", FAILED_OVER)
    assert [(r.method, r.path, r.body) for r in good.requests] == [
        ("PUT", "/x?y", b"1"),
        ("GET", "/moved", b""),
    ]
    assert all(r.headers[name] == headers[name] for r in good.requests for name in headers)


async def test_a_post_is_not_repeated_when_its_redirect_fails(connect, serve, in_order, rated):
    other = serve("/200")
    send = await connect({"a": serve(to(dead())).url, "b": other.url})
    with pytest.raises(httpx.ConnectError):
        await send("POST", follow_redirects=True)
    assert (rated, other.seen) == ([("a", False)], [])


async def test_a_redirect_that_is_not_followed_is_the_answer(connect, serve, rated):
    target = serve("/503")
    send = await connect({"a": serve(to(target.url)).url})
    response = await send()
    assert (response.status_code, target.seen, rated) == (302, [], [("a", True)])
    assert (await send.prepared(response.next_request)).status_code == 503


async def test_a_lone_endpoint_that_loops_is_blamed_once(connect, serve, rated):
    with pytest.raises(httpx.TooManyRedirects):
        await (await connect({"a": serve("/to").url}))(follow_redirects=True)
    assert rated == [("a", False)]


@pytest.mark.parametrize("path", ["/notgzip", "/spoilt"])
async def test_a_body_that_cannot_be_decoded_is_a_failure(connect, serve, rated, path):
    send = await connect({"a": serve().url})
    assert (await send(path="/gzip")).text == "héllo"
    with pytest.raises(httpx.DecodingError):
        await send(path=path)
    assert rated == [("a", True), ("a", False)]


@pytest.mark.parametrize("servers", [2, 3, 5])
@pytest.mark.parametrize("poison", ["/500", "/garbage"])
async def test_a_request_that_fails_everywhere_blames_nobody(
    connect, serve, rated, servers, poison
):
    send = await connect([serve().url for _ in range(servers)])
    for _ in range(3):
        try:
            assert (await send(path=poison)).status_code == 500
        except httpx.RemoteProtocolError:
            assert poison == "/garbage"
        await send(path="/200")
    assert [worked for _, worked in rated] == [True] * 3


async def test_such_requests_do_not_narrow_the_choice_among_equal_endpoints(connect):
    def handle(request):
        return httpx.Response(int(request.url.path[1:]))

    send = await connect([f"http://{name}.test" for name in "abcde"], httpx.MockTransport(handle))
    answers = [await send(path="/500" if n % 50 == 7 else "/200") for n in range(400)]
    shares = Counter(each.url.host for each in answers)
    assert len(shares) == 5 and min(shares.values()) > 20


async def test_a_dead_endpoint_is_blamed_even_for_such_a_request(connect, serve, in_order, rated):
    send = await connect({"a": dead(), "b": serve().url, "c": serve().url})
    assert (await send(path="/500")).status_code == 500
    assert rated == [("a", False)]


async def test_a_healthy_endpoint_is_found_among_more_broken_ones_than_attempts(connect, serve):
    send = await connect([serve("/503").url for _ in range(6)] + [serve("/200").url], attempts=2)
    statuses = [(await send()).status_code for _ in range(30)]
    assert statuses[-15:].count(200) >= 14


@pytest.mark.parametrize("names", ["a", "abc"])
@pytest.mark.parametrize(
    "trouble", ["resolver", "no names", "proxy", "tunnel", "proxy's password", "authority"]
)
async def test_the_callers_trouble_is_withheld(
    connect, serve, rated, dns, tmp_path, trouble, names
):
    secure = trouble in ("tunnel", "proxy's password", "authority")
    site = serve("/200", tls=private_tls(tmp_path) if secure else None)
    answer = {"resolver": socket.EAI_AGAIN, "no names": socket.EAI_NONAME}
    dns["localhost"] = answer.get(trouble, ["127.0.0.1"])
    proxy = {"proxy": dead(), "tunnel": dead(), "proxy's password": serve("/407").url}.get(trouble)
    url = f"http{'s' * secure}://localhost:{site.server_port}"
    send = await connect(dict.fromkeys(names, url), proxy=proxy)
    with pytest.raises((httpx.ConnectError, httpx.ProxyError)):
        await send()
    assert rated == []


async def test_an_unknown_authority_is_withheld_though_others_answer(
    connect, serve, in_order, rated, dns, tmp_path
):
    port = serve("/200", tls=private_tls(tmp_path)).server_port
    urls = {"a": f"https://localhost:{port}", "b": serve("/200").url}
    await (await connect(urls))()
    assert rated == [("b", True)]
    trusting, dns["localhost."] = ssl.create_default_context(cafile=tmp_path / "ca.pem"), [LOCAL]
    trusting.verify_flags &= ~ssl.VERIFY_X509_STRICT
    for host, published in ("localhost.", [("a", True)]), (LOCAL, FAILED_OVER):
        rated.clear()
        await (await connect(urls | {"a": f"https://{host}:{port}"}, tls=trusting))()
        assert rated == published


async def test_a_name_that_does_not_exist_is_blamed_if_others_answer(
    connect, serve, in_order, rated, dns
):
    await (await connect({"a": "http://gone.test", "b": serve("/200").url}))()
    assert rated == FAILED_OVER


@pytest.mark.parametrize(
    ("addresses", "published"),
    [([LOCAL, "::1"], [("a", False)]), (["::1", LOCAL], [("a", False)]), (["::1"], [])],
)
async def test_a_machine_without_ipv6_blames_only_what_it_could_reach(
    connect, rated, dns, monkeypatch, addresses, published
):
    def without_ipv6(sock, family=-1, *args, create=socket.socket.__init__, **options):
        create(sock, family, *args, **options)
        if family == socket.AF_INET6:
            sock.close()
            raise OSError(errno.ENETUNREACH, "Network is unreachable")

    url, dns["a.test"], dns["::1"] = dead().replace(LOCAL, "a.test"), addresses, ["::1"]
    monkeypatch.setattr(socket.socket, "__init__", without_ipv6)
    with pytest.raises(httpx.ConnectError):
        await (await connect({"a": url}))()
    assert rated == published


@pytest.mark.parametrize("method", ["GET", "POST"])
async def test_an_endpoint_that_the_proxy_cannot_reach_is_blamed(
    connect, serve, in_order, rated, method
):
    proxy = serve(lambda request: "/503" if request.method == "CONNECT" else "/200")
    send = await connect({"a": dead("https"), "b": dead()}, proxy=proxy.url)
    assert (await send(method)).status_code == 200
    assert rated == FAILED_OVER


async def test_a_request_that_is_sent_again_is_routed_anew(connect, serve, in_order, rated):
    first, second = serve("/200"), serve("/200")
    send = await connect({"a": f"{first.url}/v1?key=a", "b": f"{second.url}/v2"})
    request = send.http.build_request("GET", "/x?q=1")
    await send.prepared(request)
    first.always = "/503"
    await send.prepared(request)
    assert rated == [("a", True), *FAILED_OVER]
    assert (first.seen, second.seen) == (["/v1/x?key=a&q=1"] * 2, ["/v2/x?q=1"])


async def test_an_auth_flow_may_change_the_request_before_it_is_sent_again(
    connect, serve, in_order, rated
):
    class Refreshing(httpx.Auth):
        def auth_flow(self, request):
            yield request
            request.url = request.url.copy_merge_params({"token": "new"})
            request.headers["Authorization"] = "Bearer new"
            yield request

    first, second = serve(lambda r: "/503" if "token" in r.path else "/401"), serve("/200")
    send = await connect({"a": f"{first.url}/v1?key=a", "b": second.url})
    assert (await send(path="/x", auth=Refreshing())).status_code == 200
    assert (second.seen, rated) == (["/x?token=new"], FAILED_OVER)
    assert second.requests[0].headers["Authorization"] == "Bearer new"


async def test_the_answer_to_a_digest_challenge_goes_to_the_challenger(connect, serve):
    def realm(name):
        def answer(request):
            return (
                "/200" if f'nonce="{name}"' in request.headers.get("Authorization", "") else "/401"
            )

        return serve(answer, {"WWW-Authenticate": f'Digest realm="r", nonce="{name}"'}).url

    send = await connect([realm(name) for name in "abc"])
    assert {(await send(auth=httpx.DigestAuth("u", "p"))).status_code for _ in range(8)} == {200}


async def test_conditions_follow_a_redirect_to_another_origin(connect, serve):
    target = serve("/200")
    names = "Range", "If-Range", "If-Match", "If-None-Match", "If-Unmodified-Since", "Cache-Control"
    send = await connect([serve(to(target.url)).url])
    await send(headers=dict.fromkeys(names, "x"), follow_redirects=True)
    assert [target.requests[0].headers[name] for name in names] == ["x"] * len(names)


@pytest.mark.parametrize("honest", [404, 422])
async def test_honest_client_errors_teach_nothing(connect, rated, honest):
    luck, calls = Random(1), []

    def handle(request):
        calls.append(request.url.host)
        fails = request.url.host == "flaky.test" and luck.random() < 0.3
        return httpx.Response(500 if fails else int(request.url.path[1:]))

    send = await connect(["http://flaky.test", "http://good.test"], httpx.MockTransport(handle))
    for _ in range(1_000):
        await send(path=f"/{honest if luck.random() < 0.9 else 200}")
    assert calls.count("flaky.test") < 40
    assert ("good.test", False) not in rated
