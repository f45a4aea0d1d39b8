"""`Endpoint`, `judge`, `retry_statuses`, `timed` and `base_url`."""

import time
from urllib.parse import quote

import httpx
import pytest

from nodes import AsyncTransport, BadInput, BlockingClient, Client, Endpoint, Transport
from nodes.client.delivery import ObservationSender
from nodes.community.values import SCORE_STEPS
from tests.harness import closed_port

FAILED_OVER = [("a", False), ("b", True)]


def has_no_error(response):
    return "error" not in response.json()


def signed(request):
    request.headers["X-Signature"] = request.url.path
    return request


async def test_each_endpoint_gets_only_its_own_headers_and_auth(connect, serve, in_order):
    stranger = serve("/503")
    sites = [serve("/503"), serve(f"/to/{quote(stranger.url, safe='')}"), serve("/503")]
    sites += [serve("/200")]
    endpoints = [
        Endpoint(sites[0].url, headers={"Authorization": "Bearer a", "X-Key": "a"}),
        Endpoint(sites[1].url, headers={"X-Key": "b"}, auth=("me", "pass")),
        Endpoint(sites[2].url, auth=signed),
        sites[3].url,
    ]
    send = await connect(endpoints, attempts=4)
    response = await send(path="/x", headers={"Authorization": "shared"}, follow_redirects=True)
    names = "Authorization", "X-Key", "X-Signature"
    assert [[s.requests[0].headers[name] for name in names] for s in [*sites, stranger]] == [
        ["Bearer a", "a", None],
        ["Basic bWU6cGFzcw==", "b", None],
        ["shared", None, "/x"],
        ["shared", None, None],
        [None, None, None],
    ]
    assert "X-Key" not in response.history[0].request.headers


async def test_an_endpoints_auth_flow_is_one_attempt(connect, serve, rated):
    challenge = {"WWW-Authenticate": 'Digest realm="r", nonce="n"'}
    site = serve(lambda request: "/200" if request.headers["Authorization"] else "/401", challenge)
    send = await connect({"a": Endpoint(site.url, auth=httpx.DigestAuth("me", "pass"))})
    assert ((await send()).text, len(site.seen), rated) == ("héllo", 2, [("a", True)])


@pytest.mark.parametrize(
    ("first", "judge", "text", "published"),
    [
        ('/say/{"error":1}', has_no_error, "{}", FAILED_OVER),
        ('/say/{"result":1}', has_no_error, '{"result":1}', [("a", True)]),
        ("/503", has_no_error, "{}", FAILED_OVER),
        ("/short", has_no_error, "{}", FAILED_OVER),
        ("/spoilt", has_no_error, "{}", FAILED_OVER),
        ("/gzip", lambda response: response.text == "héllo", "héllo", [("a", True)]),
        ("/404", lambda _: True, "héllo", [("a", True)]),
        ("/404", lambda response: response.is_success, "{}", FAILED_OVER),
        ("/200", lambda _: None, "héllo", []),
        ("/503", lambda _: None, "{}", []),
        ("/200", lambda _: False, "{}", []),
    ],
)
async def test_a_judge_decides(connect, serve, in_order, rated, first, judge, text, published):
    send = await connect({"a": serve(first).url, "b": serve("/say/{}").url}, judge=judge)
    response = await send()
    assert (response.text, rated) == (text, published)
    assert response.elapsed.total_seconds() > 0


async def test_a_judges_own_error_reaches_the_caller_and_blames_nobody(connect, serve, rated):
    send = await connect([serve("/200").url], judge=lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        await send()
    assert rated == []


async def test_an_event_stream_is_not_read_for_an_async_judge(serve, rated):
    async def judge(response):
        return has_no_error(response)

    async with Client(closed_port()) as client:
        transport = AsyncTransport(client, "apis", {"a": serve("/events").url}, judge=judge)
        http = httpx.AsyncClient(transport=transport, base_url=transport.base_url)
        async with http, http.stream("GET", "/") as response:
            assert response.status_code == 200
    assert rated == [("a", True)]


@pytest.mark.parametrize(
    ("first", "second", "status", "published"),
    [
        ("/404", "/200", 200, FAILED_OVER),
        ("/404", "/404", 404, []),
        ("/404", "/503", 503, [("b", False)]),
        ("/401", "/200", 200, [("b", True)]),
        ("/410", "/200", 410, []),
    ],
)
async def test_a_retried_status_is_blamed_only_if_another_endpoint_has_the_answer(
    connect, serve, in_order, rated, first, second, status, published
):
    urls = {"a": serve(first).url, "b": serve(second).url}
    response = await (await connect(urls, retry_statuses={401, 404}))()
    assert (response.status_code, rated) == (status, published)


@pytest.fixture
def latencies(rated, monkeypatch):
    """The published latencies in seconds, read back from their scores."""
    found = []

    def add(_, community, entry, rollup):
        found.append(SCORE_STEPS / entry.steps["latency"] - 1)

    monkeypatch.setattr(ObservationSender, "add", add)
    return found


@pytest.mark.parametrize("judge", [None, lambda _: True])
async def test_the_whole_download_can_be_timed(connect, serve, latencies, judge):
    for timed in "headers", "body":
        await (await connect([serve("/late/0.2").url], timed=timed, judge=judge))()
    assert latencies[0] < latencies[1] > 0.19


def test_a_download_is_timed_without_the_callers_own_pauses(serve, latencies):
    with BlockingClient(closed_port()) as client:
        transport = Transport(client, "apis", [serve().url], timed="body")
        with httpx.Client(transport=transport, base_url=transport.base_url) as http:
            started = time.monotonic()
            with http.stream("GET", "/200") as response:
                time.sleep(0.2)
                response.read()
            assert latencies[0] < time.monotonic() - started - 0.19
            with http.stream("GET", "/drip"):
                pass
    assert len(latencies) == 1, "a download that the caller broke off has no time"


async def test_requests_under_a_chosen_base_url_are_spread(connect, serve, in_order, rated):
    first, second = serve("/503"), serve("/200")
    urls = {"a": f"{first.url}/v1", "b": f"{second.url}/api"}
    send = await connect(urls, base_url=urls["a"])
    await send(path="/x")
    await send(path=f"{first.url}/v10")
    assert (first.seen, second.seen, rated) == (["/v1/x", "/v10"], ["/api/x"], FAILED_OVER)
    assert second.requests[0].headers["Host"] == second.url.removeprefix("http://")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"headers": {"X-Key": "secret\n"}}, "line break"),
        ({"headers": {"X-Key": None}}, "map names"),
        ({"auth": "secret"}, "bearer key"),
    ],
)
def test_a_bad_endpoint_is_named_without_its_secret(options, message):
    with pytest.raises(BadInput, match=message) as raised:
        Endpoint("http://a.test", **options)
    assert "secret" not in str(raised.value)
    assert "secret" not in repr(Endpoint("http://me:secret@a.test/secret?secret"))


@pytest.mark.parametrize(
    "options", [{"judge": True}, {"timed": "all"}, {"retry_statuses": ["404"]}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(BadInput, match=next(iter(options))):
        AsyncTransport(Client(), "apis", ["http://a.test"], **options)


async def test_a_key_in_the_base_urls_query_goes_to_its_endpoint_alone(connect, serve, in_order):
    first, second = serve("/503"), serve("/200")
    urls = [f"{first.url}/v1?key=a", f"{second.url}/v1?key=b"]
    await (await connect(urls, base_url=urls[0]))(path="/x")
    assert (first.seen, second.seen) == (["/v1/x?key=a"], ["/v1/x?key=b"])


async def test_cookies_of_the_endpoint_at_the_base_url_go_to_it_alone(connect, serve, in_order):
    first, second = serve(headers={"Set-Cookie": "session=a"}), serve("/200")
    send = await connect([first.url, second.url], base_url=first.url)
    await send(path="/200")
    await send(path="/503")
    assert [site.requests[-1].headers["Cookie"] for site in (first, second)] == ["session=a", None]


async def test_a_judge_is_never_shown_a_stream_as_an_empty_body(connect, serve, in_order, rated):
    events = serve("/say/done", {"Content-Type": "text/event-stream"})
    urls = {"a": events.url, "b": serve("/200").url}
    send = await connect(urls, judge=lambda response: b"done" in response.read())
    assert ((await send()).text, rated) == ("done", [("a", True)])


async def test_a_judge_can_see_how_long_the_answer_took(connect, serve, rated):
    urls = {"a": serve("/200").url}
    send = await connect(urls, judge=lambda response: 0 < response.elapsed.total_seconds() < 60)
    await send()
    assert rated == [("a", True)]


@pytest.mark.parametrize("follow", [False, True])
async def test_a_redirect_can_be_a_retried_status(connect, serve, in_order, rated, follow):
    login = serve("/say/login")
    urls = {"a": serve("/302", {"Location": login.url}).url, "b": serve("/200").url}
    response = await (await connect(urls, retry_statuses={302}))(follow_redirects=follow)
    assert (response.text, rated, login.seen) == ("héllo", FAILED_OVER, [])


@pytest.mark.parametrize("location", ["mailto:nobody", "http://127.0.0.1:{too_high}/"])
async def test_a_redirect_that_httpx_cannot_follow_is_a_failure(
    connect, serve, in_order, rated, location
):
    good = serve("/200")
    broken = serve("/302", {"Location": location.format(too_high=65_536 + good.server_port)})
    send = await connect({"a": broken.url, "b": good.url})
    assert ((await send(follow_redirects=True)).status_code, rated) == (200, FAILED_OVER)
