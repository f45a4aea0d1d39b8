import errno
from urllib.parse import quote

import httpx
import pytest

from nodes import AsyncTransport, BadInput, BlockingClient, Client, Transport
from nodes.balancer.resting import retry_after
from overlay.runtime import CLOCK, now
from tests.harness import closed_port


@pytest.mark.parametrize("trouble", ["/503", "/429", "/401", "/garbage"])
async def test_traffic_leaves_an_endpoint_that_gives_no_useful_answers(connect, serve, trouble):
    bad, good = serve(trouble), serve()
    send = await connect([bad.url, good.url])
    statuses = [(await send()).status_code for _ in range(40)]
    assert len(bad.seen) <= 5
    assert statuses.count(200) == len(good.seen) == 40 - len(bad.seen) * (trouble == "/401")


@pytest.mark.parametrize(
    ("method", "settings", "trouble", "status", "published"),
    [
        ("GET", {}, "/500", 200, [("a", False), ("b", True)]),
        ("GET", {}, "/429", 200, [("b", True)]),
        ("GET", {}, "/404", 404, []),
        ("PUT", {"json": [1]}, "/503", 200, [("a", False), ("b", True)]),
        ("PUT", {"files": {"f": b"1"}}, "/503", 503, [("a", False)]),
        ("POST", {"json": [1]}, "/503", 503, [("a", False)]),
        ("POST", {"json": [1]}, None, 200, [("a", False), ("b", True)]),
    ],
)
async def test_only_what_is_safe_is_repeated(
    connect, serve, in_order, rated, method, settings, trouble, status, published
):
    first, second = serve(trouble).url if trouble else f"http://{closed_port()}", serve()
    send = await connect({"a": first, "b": second.url})
    assert (await send(method, **settings)).status_code == status
    assert rated == published
    body = b"[1]" if "json" in settings else b""
    assert [request.body for request in second.requests] == [body] * (status == 200)


async def test_a_post_that_may_have_arrived_is_repeated_only_if_allowed(connect, serve, in_order):
    urls = [serve("/garbage").url, serve().url]
    with pytest.raises(httpx.RemoteProtocolError):
        await (await connect(urls))("POST")
    assert (await (await connect(urls, repeatable=["post"]))("POST")).status_code == 200


async def test_attempts_are_limited_and_the_last_answer_is_returned(connect, serve, in_order):
    sites = [serve(f"/{status}") for status in (500, 502, 200)]
    response = await (await connect([site.url for site in sites], attempts=2))()
    assert (response.status_code, response.text, sites[2].seen) == (502, "héllo", [])


async def test_retry_after_rests_an_endpoint(connect, serve, in_order):
    busy, other = serve("/429", {"Retry-After": "100"}), serve("/200", {"Retry-After": "200"})
    send = await connect([busy.url, other.url])
    assert [(await send()).status_code for _ in range(3)] == [200] * 3
    other.always = "/503"
    assert (await send()).status_code == 503
    response = await send()
    assert (response.status_code, len(busy.seen), len(other.seen)) == (429, 1, 4)
    assert 50 < int(response.headers["Retry-After"]) <= 100
    later, busy.always = now() + 101, "/200"
    CLOCK.set(lambda: later)
    assert (await send()).status_code == 200


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("7", 7),
        ("0.5", 0.5),
        ("9" * 400, 300),
        ("Thu, 01 Jan 2015 00:00:30 GMT", 30),
        ("Thu Jan  1 00:00:30 2015", 30),
        ("Wed, 31 Dec 2014 00:00:00 GMT", 0),
        ("Fri, 01 Jan 2100 00:00:00 GMT", 300),
        *((junk, 0) for junk in ["", "-1", "nan", "soon"]),
    ],
)
def test_retry_after_is_seconds_or_a_date_by_the_servers_clock(value, seconds):
    headers = {"Retry-After": value, "Date": "Thu, 01 Jan 2015 00:00:00 GMT"}
    assert retry_after(httpx.Headers(headers)) == seconds


async def test_each_endpoint_gets_only_its_own_secrets(connect, serve, in_order, rated):
    first, second = serve("/503"), serve("/200", {"Set-Cookie": "session=1"})
    send = await connect([first.url.replace("//", "//me:pass@") + "/v1/key?k=1", second.url])
    for _ in range(2):
        await send(path="/a%2Fb?q=2")
    assert (first.seen[0], second.seen[0]) == ("/v1/key/a%2Fb?k=1&q=2", "/a%2Fb?q=2")
    assert first.requests[0].headers["Authorization"] == "Basic bWU6cGFzcw=="
    assert "Authorization" not in second.requests[0].headers
    assert "Cookie" not in first.requests[1].headers
    hosts = [site.requests[0].headers["Host"] for site in (first, second)]
    assert [name for name, _ in rated[:2]] == hosts == [first.url[7:], second.url[7:]]


async def test_a_redirect_takes_secrets_no_further_than_the_endpoint(connect, serve):
    endpoint, stranger = serve(), serve()
    send, secrets = await connect([endpoint.url]), {"X-Key": "k", "Authorization": "Bearer t"}
    for target in "/200", stranger.url:
        await send(path=f"/to/{quote(target, safe='')}", headers=secrets, follow_redirects=True)
    assert [request.headers["X-Key"] for request in endpoint.requests] == ["k"] * 3
    assert [set(request.headers) & set(secrets) for request in stranger.requests] == [set()]


async def test_a_body_that_breaks_off_is_a_failure(connect, serve, rated):
    with pytest.raises(httpx.RemoteProtocolError):
        await (await connect({"a": serve("/short").url}))()
    assert rated == [("a", False)]


def test_a_stream_is_not_buffered_and_is_rated_when_it_is_closed(serve, rated):
    with BlockingClient(closed_port()) as client:
        transport = Transport(client, "apis", {"a": serve("/drip").url})
        with httpx.Client(transport=transport, base_url=transport.base_url) as http:
            with http.stream("GET", "/") as response:
                assert next(response.iter_bytes()) and not rated
            assert rated == [("a", True)]


@pytest.mark.parametrize(
    "error", [httpx.PoolTimeout(""), httpx.ConnectError(OSError(errno.EMFILE, "too many"))]
)
async def test_the_callers_own_trouble_is_not_published(connect, rated, error):
    def handle(request):
        raise error

    with pytest.raises(type(error)):
        await (await connect(["http://a.test"], httpx.MockTransport(handle)))()
    assert rated == []


@pytest.mark.parametrize(
    ("urls", "options", "message"),
    [
        ([], {}, "at least one"),
        (["a.test"], {}, "must start with http"),
        (["http://a.test/1", "http://a.test/2"], {}, "give a mapping"),
        (["http://a.test"], {"attempts": 0}, "attempts"),
        (["http://a.test"], {"slow": 0}, "slow"),
    ],
)
def test_bad_arguments_are_named(urls, options, message):
    with pytest.raises(BadInput, match=message):
        AsyncTransport(Client(), "apis", urls, **options)


def test_the_wrong_kind_of_client_is_named():
    with pytest.raises(BadInput, match="takes a BlockingClient"):
        Transport(Client(), "apis", ["http://a.test"])
