"""What each kind of link reaches, and that links stay secret."""

import logging
import re
from types import SimpleNamespace

import pytest

from nodes.serving import manager_link
from nodes.web.team import addresses, routes
from overlay.network import Address

PAGES = [
    (method, route.path)
    for module in routes.MODULES
    for route in module.router.routes
    for method in route.methods
    if route.path.startswith("/team/")
]
HEALTH = {"/healthz", "/readyz"}


async def api_routes(office, community="suppliers"):
    paths = (await office.manager.get("/openapi.json")).json()["paths"]
    names = {"community": community, "service": "acme", "id": "0" * 16}
    found = [(m.upper(), path.format(**names)) for path in paths for m in paths[path]]
    return [route for route in found if route[1] not in HEALTH] + [
        ("GET", "/api"),
        ("GET", "/openapi.json"),
    ]


async def reached(person, routes):
    """The routes that let this person in, whatever they then make of the request."""
    token = {"token": person.token} if person.cookies else {}
    return {
        (method, path)
        for method, path in routes
        if path != "/team/leave"
        if (await person.request(method, path, data=token)).status_code not in (401, 403)
    }


async def test_nothing_is_readable_without_a_link_or_a_token(office):
    stranger, everything = await office.person(), [*PAGES, *await api_routes(office), ("GET", "/")]
    assert await reached(stranger, everything + [("HEAD", path) for _, path in everything]) == set()
    assert "You need a personal link" in (await stranger.get("/")).text
    assert (await stranger.get("/link/" + "0" * 64)).status_code == 401
    assert (await stranger.get("/dashboard/%2e%2e/team/store.py")).status_code == 404
    stranger.headers["Authorization"] = "Bearer secret"
    assert (await stranger.get("/v1/communities")).json()["total"] == 1
    assert await reached(stranger, PAGES) == set()


async def test_each_link_reaches_only_what_it_is_for(office, mesh):
    await mesh.client().rate("hotels", "acme", 1)
    api, supplier = await api_routes(office), await office.supplier("acme")
    assert await reached(supplier, PAGES + api) == {
        ("GET", "/team/"),
        ("GET", "/team/feedback"),
        ("POST", "/team/feedback"),
        ("POST", "/team/withdraw-reply"),
    }
    rater, reads = await office.rater("Ana"), {route for route in api if route[0] == "GET"}
    assert await reached(rater, api) == {route for route in reads if "/suppliers/" in route[1]}
    assert await reached(rater, await api_routes(office, "hotels")) == set()
    assert {path.removeprefix("/team/") for _, path in await reached(rater, PAGES)} == {
        *("", "rate", "withdraw-rating", "results", "service")
    }
    await office.manager.submit("communities", name="hotels")
    assert "Bolt" in await rater.page("results", community="hotels")
    assert await reached(office.manager, api) == reads


async def test_the_address_of_the_pages_may_lack_its_slash(office):
    homes = {
        "/team/results": office.manager,
        "/team/rate": await office.rater("Ana"),
        "/team/feedback": await office.supplier("acme"),
    }
    for home, person in homes.items():
        assert (await person.get("/team")).raise_for_status().url.path == home
    refusal = await (await office.person()).get("/team")
    assert refusal.status_code == 401 and "You need a personal link" in refusal.text


async def test_a_supplier_learns_nothing_of_other_services_and_can_change_nothing_of_theirs(office):
    manager = office.manager
    await manager.submit("lists", **{"new-service": "Bolts"}, worst=1, best=5)
    acme, bolt, unrated = [await office.supplier(name) for name in ("acme", "bolt", "bolts")]
    await bolt.submit("feedback", text="Sorry about the rust")
    others_reply = bolt.fields(await bolt.page("feedback"))["id"]
    others_entry = (await manager.entries("bolt"))[0]["id"]
    sheet = manager.fields(await manager.page("sheets"))["id"]
    answers = [
        await acme.get("/team/feedback?service=bolt"),
        await acme.get("/"),
        await acme.submit("feedback", text="Hello", to=others_entry, service="bolt"),
        await acme.submit("withdraw-reply", id=others_reply, service="bolt"),
        await acme.submit("withdraw-reply", id=sheet),
    ]
    assert [answer.status_code for answer in answers] == [200, 200, 400, 404, 404]
    assert "On time" in answers[0].text
    assert not re.search(r"(?i)bolt|rust\b|rusty|\bana\b|\bben\b", "".join(a.text for a in answers))
    # The client's error for an unknown service would ask whether "Bolt" was meant.
    answers = [await unrated.get("/"), await unrated.submit("feedback", text="Hello")]
    assert not re.search(r"(?i)bolt\b", "".join(answer.text for answer in answers))
    assert "Sorry about the rust" in await manager.page("service", service="bolt")
    (reply,) = (await manager.get("/v1/communities/suppliers/history/bolt")).json()["replies"]
    assert reply["from_provider"] and len(await manager.entries("bolt")) == 2
    await bolt.submit("withdraw-reply", id=others_reply)
    assert "Sorry about the rust" not in await manager.page("service", service="bolt")


async def test_no_form_is_taken_from_another_site(office):
    manager, ana, acme = office.manager, await office.rater("Ana"), await office.supplier("acme")
    forgeries = [
        ({}, {}),
        ({"token": ana.token}, {}),
        ({"token": "é"}, {}),
    ]
    for path in (path for method, path in PAGES if method == "POST"):
        person = acme if path == "/team/feedback" else manager
        files = {"file": ("sheet.csv", "text")} if path == "/team/sheets" else None
        stolen = {"token": person.token}, {"Sec-Fetch-Site": "cross-site"}
        for data, headers in [*forgeries, stolen]:
            answer = await person.post(path, data=data, headers=headers, files=files)
            assert answer.status_code == 403, path


async def test_a_link_survives_previews_and_is_kept_nowhere(office, caplog):
    caplog.set_level(logging.DEBUG)
    link, preview = await office.manager.make_link("rater", name="Ana"), await office.person()
    for method in "HEAD", "GET", "GET":
        answer = await preview.request(method, link, follow_redirects=False)
        assert (answer.status_code, answer.content) == (303, b"")
        assert answer.headers["referrer-policy"] == "no-referrer"
    assert {"HttpOnly", "SameSite=lax"} <= set(answer.headers["set-cookie"].split("; "))
    behind_tls = await preview.get(link, headers={"X-Forwarded-Proto": "https"})
    assert "; Secure" in behind_tls.history[0].headers["set-cookie"]
    ana = await office.person(link)
    secret, (cookie,) = link.rpartition("/")[2], ana.cookies.values()
    assert len(secret) == 64 and secret != cookie
    kept = [path.read_bytes() for path in office.folder.glob("team.*")]
    kept += [(await office.manager.get(path)).content for path in ("/metrics", "/team/links")]
    kept += [r.getMessage().encode() for r in caplog.records if not r.name.startswith("http")]
    for text in secret, cookie:
        assert not any(text.encode() in data or bytes.fromhex(text) in data for data in kept)


async def test_replacing_or_withdrawing_a_link_stops_it_at_once(office):
    manager, ana = office.manager, await office.rater("Ana")
    assert "has a link already" in (await manager.submit("links", role="rater", name="ANA ")).text
    await ana.rate("acme", {"quality": 3}, comment="Mine")
    replaced = await manager.submit(
        "links", replace=manager.fields(await manager.page("links"))["replace"]
    )
    assert (await ana.get("/team/rate")).status_code == 401
    ana = await office.person(re.search(r'value="(http[^"]+)"', replaced.text)[1])
    assert "Mine" in await ana.page("rate")

    found = await office.person(manager_link(office.folder))
    assert (await manager.get("/team/links")).status_code == 401
    await found.submit("links", withdraw=found.fields(await found.page("links"))["withdraw"])
    assert (await ana.get("/v1/communities/suppliers/services")).status_code == 401


async def test_a_browser_changes_links_only_when_its_user_says_so(office):
    manager, link = office.manager, await office.manager.make_link("rater", name="Ana")
    asked = await manager.get(link)
    assert (await manager.post(link)).status_code == 403
    assert "Who has a link" in await manager.page("links")
    assert (
        "rating as <b><bdi>Ana" in (await manager.post(link, data=manager.fields(asked.text))).text
    )
    await manager.submit("leave", token=manager.fields(await manager.page("rate"))["token"])
    assert (await manager.get("/team/")).status_code == 401


@pytest.mark.parametrize(
    ("bound", "own", "url"),
    [
        (
            "0.0.0.0",
            ["127.0.0.1", ("::1", 0, 0), "169.254.3.4", "192.0.2.7"],
            "http://192.0.2.7:80",
        ),
        ("::", ["127.0.0.1"], "http://desk:80"),
        ("2001:db8::7", [], "http://[2001:db8::7]:80"),
        ("desk.example.org", ["192.0.2.7"], "http://desk.example.org:80"),
    ],
)
def test_a_link_has_an_address_that_other_machines_can_use(monkeypatch, bound, own, url):
    adapters = [SimpleNamespace(ips=[SimpleNamespace(ip=each)]) for each in own]
    monkeypatch.setattr(addresses.ifaddr, "get_adapters", lambda: adapters)
    monkeypatch.setattr(addresses.socket, "gethostname", lambda: "desk")
    assert addresses.reachable_url(Address(bound, 80)) == url


async def test_behind_a_proxy_links_start_with_its_address(mesh, serve):
    public = "https://trust.example.org/ratings"
    http = await serve(links=mesh.folder / "0", public_url=public)
    link = manager_link(mesh.folder / "0")
    assert link.startswith(f"{public}/link/")
    answer = await http.get(link.removeprefix(public), headers={"Host": "trust.example.org"})
    assert answer.headers["location"] == "../team/results"
    assert "; Secure" in answer.headers["set-cookie"]
