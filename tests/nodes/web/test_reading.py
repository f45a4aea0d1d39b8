import asyncio
import json
from dataclasses import asdict
from urllib.parse import quote

import pytest

from nodes.trust.registry import model_names
from nodes.web import limits
from tests.harness import cli_json, until

SERVICES = "/v1/communities/storage/services"
AT = 1_700_300_000


async def test_a_node_that_holds_nothing_answers_as_the_commands_do(mesh, serve, load_storage):
    await mesh.grow(4)
    await load_storage()
    outsider = mesh.nearest("storage")[-1]
    http, peer = await serve(outsider), mesh.nodes[outsider].local_address
    options = {"model": "credibility", "weight": "uptime=3", "viewer": "rater-1", "at": AT}
    options |= {"direct-weight": 0.8}
    flags = [f"--{name}={value}" for name, value in options.items()]
    for path, query, command in [
        (SERVICES, options | {"top": 2}, ["rank", "storage", "--top=2", *flags]),
        (
            f"{SERVICES}/quick",
            options | {"explain": ""},
            ["trust", "storage", "quick", "--explain", *flags],
        ),
        ("/v1/communities/storage/raters", options, ["raters", "storage", *flags]),
        ("/v1/communities/storage/replicas", {}, ["locate", "storage"]),
    ]:
        printed = await asyncio.to_thread(cli_json, *command, "--peer", peer)
        # A route follows measured round trips, so two clients may take different ones.
        answered = (await http.get(path, params=query)).json()
        assert answered | {"route": None} == printed | {"route": None}
    status = (await http.get("/v1/status")).json()
    assert (status["address"], status["peers"], status["communities"]) == (peer, 3, [])


async def test_options_change_the_answer_in_either_spelling(serve, load_storage):
    http = await serve()
    await load_storage()

    async def quick(query):
        return (await http.get(f"{SERVICES}/quick?{query}")).json()

    assert (await quick("model=mean"))["trust"] == pytest.approx(0.75)
    for weights in "weight=uptime=2", "weight=uptime:2", "weight=uptime%3D4&weight=speed:2":
        assert (await quick(f"model=mean&{weights}"))["trust"] == pytest.approx(0.7)
    assert (await quick("at=2023-11-16"))["feedback"] == 2
    own = f"viewer=rater-0&model=credibility&at={AT}"
    assert await quick(f"{own}&direct-weight=1") == await quick(f"{own}&direct_weight=1")
    assert [f["verdict"] for f in (await quick("verify"))["verification"]] == ["honest"]
    assert (await quick("verify=false&explain=0"))["explanation"] is None
    models = (await http.get("/v1/models")).json()["models"]
    assert [model["model"] for model in models] == model_names()
    fading = next(
        p["name"]
        for m in models
        if m["model"] == "beta"
        for p in m["parameters"]
        if p["accepts"].endswith(" s")
    )
    assert (await quick(f"model=beta&param={fading}:1d"))["trust"] == pytest.approx(0.5)
    history = (await http.get("/v1/communities/storage/history/quick?model=mean")).json()
    assert [entry["score"] for entry in history["entries"]] == [0.75] * 6


async def test_long_lists_come_whole_or_in_pages(mesh, serve, load):
    http = await serve()
    await load("storage", [(f"r{n}", f"s{n}", 1_700_000_000, n / 1500) for n in range(1500)])
    await load("other", [("r", "s", 1_700_000_000, 1)])
    query = {"model": "mean", "at": AT}
    whole = await http.get(SERVICES, params=query)
    assert whole.headers["transfer-encoding"] == "chunked"
    assert whole.json() == asdict(await mesh.client().rank("storage", **query))
    for path, field in (SERVICES, "services"), ("/v1/communities/storage/raters", "raters"):
        rows = (await http.get(path, params=query)).json()[field]
        for offset in 0, 1001, 1500:
            page = (await http.get(path, params=query | {"offset": offset, "limit": 501})).json()
            assert (page[field], page["total"]) == (rows[offset : offset + 501], 1500)
    page = (await http.get("/v1/communities?offset=1&limit=5")).json()
    assert ([c["community"] for c in page["communities"]], page["total"]) == (["storage"], 2)


async def test_every_name_can_be_reached(mesh, serve):
    http, client = await serve(), mesh.client()
    names = [
        "a/b",
        "a%2fb",
        "100%",
        "/",
        "a/services/b",
        "..",
        ".",
        "../x",
        "?#&+ ;",
        "ü東京🙂",
        "🙂" * 200,
    ]
    for name in names:
        await client.rate(name, name, 1)
        segment = f"%20{name}" if name in (".", "..") else quote(name, safe="")
        for route in "services", "history":
            answer = (await http.get(f"/v1/communities/{segment}/{route}/{segment}")).json()
            assert (answer["community"], answer["service"]) == (name, name)
    assert (await http.get("/v1/communities/A%2FB/services/a/b")).json()["service"] == "a/b"


async def test_bad_requests_are_told_their_cause(serve, load_storage):
    http = await serve()
    await load_storage()
    for url, status, cause in [
        ("/v1/communities/nothing/services", 404, "no community 'nothing'"),
        (f"{SERVICES}/nothing", 404, "no service 'nothing'"),
        (f"{SERVICES}?viewer=nobody", 404, "no rater 'nobody'"),
        ("/docs", 404, "no such route"),
        ("/dashboard/nothing.js", 404, "no such route"),
        ("/v1/communities/storage/feedback", 405, "Not Allowed"),
        (f"{SERVICES}/", 400, "name is empty"),
        (f"{SERVICES}/%00", 400, "control character"),
        (f"{SERVICES}/%ff", 400, "utf-8"),
        (f"{SERVICES}/{'x' * 201}", 400, "the limit is 200"),
        (f"{SERVICES}?weights=uptime:2", 400, "no option 'weights'"),
        (f"{SERVICES}?weight=uptime", 400, "NAME=VALUE"),
        (f"{SERVICES}?weight=uptime:1&weight=uptime:2", 400, "twice"),
        (f"{SERVICES}?weight=colour:1", 400, "speed, uptime"),
        (f"{SERVICES}?model=best", 400, "no model 'best'"),
        (f"{SERVICES}?param=x=1", 400, "no parameter 'x'"),
        (f"{SERVICES}?at=yesterday", 400, "ISO 8601"),
        (f"{SERVICES}?limit=0", 400, "limit"),
        (f"{SERVICES}?direct-weight=2", 400, "direct_weight"),
    ]:
        response = await http.get(url)
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), url


async def test_no_value_of_any_option_is_a_server_error(serve, load_storage):
    http = await serve()
    await load_storage()
    values = [
        "",
        "-1",
        "nan",
        "1e999",
        "9" * 5000,
        "%00",
        "%ff",
        "=",
        "@",
        "uptime:nan",
        "0001-01-01",
    ]
    document = (await http.get("/openapi.json")).json()
    parameters = document["paths"]["/v1/communities/{community}/services"]["get"]["parameters"]
    options = [each["name"] for each in parameters if each["in"] == "query"]
    assert len(options) == 12
    for query in (f"{option}={value}" for option in options for value in values):
        assert (await http.get(f"{SERVICES}?{query}")).status_code in (200, 400, 404), query


async def test_without_a_quorum_answers_are_degraded_or_unavailable(mesh, serve, load_storage):
    await mesh.grow(3)
    await load_storage()
    http = await serve(token="t")
    await until(lambda: len(mesh.nodes[0].peer.store.shards) >= 2)
    await mesh.stop(1)
    await mesh.stop(2)

    async def degraded():
        return (await http.get(SERVICES)).json()["degraded"]

    await until(degraded)
    response = await http.get("/v1/communities/unheard-of/services")
    assert (response.status_code, response.json()["error"]) == (503, "unavailable")
    assert "retry-after" in response.headers


async def test_openapi_describes_what_is_sent(serve, load_storage):
    http = await serve()
    await load_storage()
    document = (await http.get("/openapi.json")).json()
    assert '"422"' not in json.dumps(document)
    assert len(document["paths"]) == 17
    for path, operations in document["paths"].items():
        if "get" in operations and not path.endswith(("/metrics", "/report")):
            content = operations["get"]["responses"]["200"]["content"]
            name = content["application/json"]["schema"]["$ref"].rpartition("/")[2]
            sent = (await http.get(path.format(community="storage", service="quick"))).json()
            assert sent.keys() == document["components"]["schemas"][name]["properties"].keys()


async def test_lists_can_be_narrowed(mesh, serve, load_storage):
    http = await serve()
    await load_storage()
    await mesh.client().rate("storage", "new", 1)
    await mesh.client().rate("other", "new", 1)
    for query, total in ("", 4), ("min_raters=2", 3), ("min-raters=7", 0):
        assert (await http.get(f"{SERVICES}?{query}")).json()["total"] == total
    found = (await http.get("/v1/communities?search=TOR")).json()["communities"]
    held = (await http.get("/v1/status?limit=1")).json()["communities"]
    assert [c["community"] for c in found] == [c["community"] for c in held] == ["storage"]


async def test_a_pick_is_spelled_as_it_was_offered_and_needs_no_ratings(serve, load_storage):
    http = await serve()
    pick, among = "/v1/communities/storage/pick", ["https://A.example/v1?x=1,2", "B b"]
    picks = [(await http.get(pick, params={"among": among})).json() for _ in range(60)]
    assert {each["service"] for each in picks} == set(among)
    for query, status in ("", 404), ("among=", 400), ("among=a&verify", 400):
        assert (await http.get(f"{pick}?{query}")).status_code == status
    await load_storage()
    picks = [(await http.get(f"{pick}?weight=speed:0")).json()["service"] for _ in range(60)]
    assert max(picks, key=picks.count) == "steady"


async def test_verify_is_refused_past_its_limit(serve, load, load_storage, monkeypatch):
    monkeypatch.setattr(limits, "VERIFY_BYTES", 5_000)
    http = await serve(named={"ann": "secret"})
    await load_storage()
    assert (await http.get(f"{SERVICES}?verify")).status_code == 200
    await load("storage", [(f"r{n}", "quick", 1_700_000_000, 1) for n in range(500)])
    for headers in {}, {"Authorization": "Bearer secret"}:
        response = await http.get(f"{SERVICES}?verify", headers=headers)
        assert (response.status_code, response.json()["error"]) == (400, "over-limit")
    assert (await http.get(SERVICES)).status_code == 200
