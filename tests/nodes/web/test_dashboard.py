"""The dashboard in headless Chromium, against real nodes."""

import re
from pathlib import Path
from urllib.parse import urlencode

import pytest
from playwright.async_api import async_playwright, expect

from nodes import FileOptions
from nodes.client import inspection
from nodes.community.answers import FittedModel
from tests.browser import CHROMIUM, OFFLINE, needs_chromium
from tests.harness import closed_port, settled
from tests.teams import STARS, team_sheet

EXAMPLE = Path(__file__).parents[3] / "examples" / "suppliers.csv"
MARKUP = '<img src=x onerror="document.title=1"></script>&amp;'

pytestmark = needs_chromium
expect.set_options(timeout=30_000)


@pytest.fixture
async def visit(serve):
    """Opens a place in the dashboard. No script may fail, and nothing may be asked of others."""
    faults, requests, home = [], [], None
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        page = await browser.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda m: "Failed to load resource" in m.text or faults.append(m.text))
        page.on("request", lambda request: requests.append(request.url))

        async def visit(**place):
            nonlocal home
            home = home or str((await serve()).base_url.join("/"))
            await page.goto(f"{home}#{urlencode(place)}")
            return page

        yield visit
        await browser.close()
    assert faults == []
    assert [url for url in requests if not url.startswith(home)] == []


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


async def test_from_an_empty_network_to_why_a_service_is_trusted(mesh, visit, load_storage):
    page = await visit()
    await expect(page.get_by_text("No communities yet")).to_be_visible()
    await load_storage()
    await page.reload()
    await page.get_by_role("link", name="storage").click()
    names = page.locator("td.name")
    await expect(names).to_have_text(["quick", "steady", "poor"])
    await expect(page.get_by_role("img", name="90% interval")).to_have_count(3)

    await page.get_by_role("slider", name="speed").fill("0")
    await expect(names).to_have_text(["steady", "quick", "poor"])
    await link(page, "Models").click()
    await expect(page.locator("th.heat")).to_have_text(["adaptive", "credibility", "mean", "beta"])
    await expect(page.locator("tbody tr").first.locator(".heat").nth(2)).to_have_text("0.90#1")
    await page.get_by_role("button", name="ebay").click()
    await expect(page.locator("th.heat").last).to_have_text("ebay")

    await link(page, "steady").click()
    await expect(page.locator(".timeline .dot")).to_have_count(6)
    await expect(page.locator("td.strong")).to_have_text(["0.90"] * 6)
    await expect(page.locator(".reasons")).to_contain_text("6 raters")
    await page.get_by_label("Verify").check()
    await expect(page.get_by_text("Verified.")).to_be_visible()

    await link(page, "Raters").click()
    await expect(page.locator(".meter")).to_have_count(6)
    await link(page, "rater-2").click()
    await expect(page.get_by_role("columnheader", name="Direct")).to_be_visible()
    await page.get_by_role("button", name="Reset").click()
    await expect(names).to_have_text(["quick", "steady", "poor"])

    await mesh.client().register("storage", "new")
    await visit(community="storage", view="service", service="new")
    await expect(page.get_by_text("No feedback yet")).to_be_visible()
    await visit(community="nothing")
    await expect(page.get_by_role("alert")).to_contain_text("there is no community 'nothing'")


async def test_names_stay_text_and_only_web_addresses_become_links(mesh, visit):
    await mesh.grow(1)
    client, web = mesh.client(), f"http://{closed_port()}/page"
    urls = {MARKUP: "javascript:document.title=1", "..": web, "a/b%2f?#": "data:text/html,x"}
    urls |= {"__proto__": web.replace("//", "//bank@"), "w" * 200: web}
    for service, url in urls.items():
        await client.register(MARKUP, service, url, description=MARKUP)
        await client.rate(MARKUP, service, {MARKUP: 0.9, "__proto__": 0.8})
    await client.rate(MARKUP, MARKUP, {"constructor": 0.7}, comment=MARKUP, ref=MARKUP)
    await client.reply(MARKUP, MARKUP, f"{MARKUP}\u202e{'w' * 1000}")
    page = await visit()
    await page.set_viewport_size({"width": 390, "height": 800})

    async def intact(text):
        await expect(page.locator(".region").first).to_contain_text(text)
        await expect(page.locator("main img, main script")).to_have_count(0)
        assert await page.locator("html").evaluate("e => e.scrollWidth <= e.clientWidth")

    await intact(MARKUP)
    await page.locator(".tile").click()
    for service, url in urls.items():
        await link(page, service).click()
        await intact(url)
        await expect(page.locator("h1")).to_have_text(service)
        await expect(page.locator(".listed a")).to_have_text([url] if url == web else [])
        if service == MARKUP:
            await intact(f"{MARKUP}\ufffdwww")
        await link(page, "Ranking").click()
    for tab, text in ("Models", "w" * 200), ("Replicas", f"Replicas of {MARKUP}"):
        await link(page, tab).click()
        await intact(text)
    await visit(community=MARKUP, model=MARKUP)
    await intact(MARKUP)


async def test_thousands_of_services_are_paged_and_searched(mesh, visit, load):
    await mesh.grow(1)
    await load("many", [("r", f"s{n:04}", 1_700_000_000, 1 - n / 5000) for n in range(1, 3011)])
    page = await visit(community="many", model="mean")
    names = page.locator("td.name")
    await expect(page.get_by_text("1–25 of 3,010")).to_be_visible()
    await link(page, "Next").click()
    await expect(names).to_have_text([f"s{n:04}" for n in range(26, 51)])
    await link(page, "Last").click()
    await expect(names).to_have_text([f"s{n}" for n in range(3001, 3011)])
    await page.get_by_label("Find a service").fill("S2718")
    await expect(page.locator("td.place")).to_have_text(["2,718"])
    await page.get_by_label("Find a service").fill("nothing")
    await expect(page.get_by_text("No service has that in its name.")).to_be_visible()


async def test_a_scorecard_shows_as_people_wrote_it(mesh, visit, monkeypatch):
    await mesh.grow(1)
    buyer, seller, answers = mesh.client(), mesh.client("seller"), FittedModel._answers
    monkeypatch.setattr(
        FittedModel,
        "_answers",
        lambda *args: [
            a | {"alert": "Look!"} if "elm" in a["service"] else a for a in answers(*args)
        ],
    )
    await buyer.import_file("suppliers", EXAMPLE, FileOptions(scale=(1, 5)))
    await buyer.register("suppliers", "Elm & Sons", "https://a.example")
    await seller.register("suppliers", "Elm & Sons", "https://b.example", provider=True)
    entries = (await buyer.history("suppliers", "elm & sons")).entries
    complaint = next(entry for entry in entries if entry.comment == "Wrong sizes again")
    await seller.reply("suppliers", "elm & sons", "We have new gauges", to=complaint.id)

    page = await visit(community="suppliers", model="mean")
    await expect(page.locator("th.criterion bdi")).to_have_text(["Delivery", "Price", "Quality"])
    best = (await buyer.rank("suppliers", model="mean")).services[0]
    await expect(page.locator("tbody tr").first).to_contain_text(f"{1 + 4 * best.trust:.2f} / 5")
    await expect(page.get_by_role("status")).to_have_text("Elm & Sons: Look!")
    async with page.expect_download() as download:
        await link(page, "CSV").click()
    saved = await download.value
    assert saved.suggested_filename == "suppliers-report.csv"
    assert f"1,{best.name},{1 + 4 * best.trust:.2f}"[:-1] in (await saved.path()).read_text()

    await link(page, "Elm & Sons").first.click()
    await expect(page.locator("h1")).to_have_text("Elm & Sons")
    await expect(page.get_by_text("Other keys list it at")).to_contain_text("https://b.example")
    thread = page.locator(".comments li").first
    for text in complaint.comment, complaint.ref, "Not confirmed as the provider", "new gauges":
        await expect(thread).to_contain_text(text)
    await visit(community="suppliers", view="raters", find="DEV")
    await expect(page.locator("td.name")).to_have_text(["Dev"])


async def test_communities_are_searched_and_a_shared_host_is_a_warning(mesh, visit, monkeypatch):
    await mesh.grow(3)
    client = mesh.client()
    for number in range(27):
        await client.rate(f"c{number:02}", "acme", 0.9)
    page = await visit()
    await expect(page.get_by_text("1–25 of 27")).to_be_visible()
    await page.get_by_label("Find a community").fill("C26")
    await expect(page.locator(".tile h2")).to_have_text(["c26"])
    monkeypatch.setattr(inspection, "_shared_hosts", lambda _: ["2 replicas are on the host h"])
    await visit(view="network", find="c2")
    await expect(page.locator("td.name")).to_have_count(7)
    await expect(page.get_by_role("status")).to_have_text(
        "Shared host. 2 replicas are on the host h."
    )
    await expect(page.locator(".ring .state")).to_have_text("shared host")
    await expect(page.locator(".figures")).to_contain_text("Held here27")


async def test_lost_replicas_show_on_the_ring_and_in_answers(mesh, visit, load_storage):
    await mesh.grow(3)
    await load_storage()
    await settled(mesh.client(), "storage", 18)
    page = await visit(view="network")
    await expect(page.locator(".ring .node.holder")).to_have_count(3)
    await expect(page.locator(".ring .state")).to_have_text("in sync")
    await mesh.stop(1)
    await mesh.stop(2)
    await expect(page.locator(".ring .state")).to_have_text("1 of 3 copies")
    await link(page, "Ranking").click()
    await expect(page.locator("td.name")).to_have_text(["quick", "steady", "poor"])
    await expect(page.get_by_text("Degraded.")).to_be_visible()


async def test_a_fall_shows_at_a_glance_and_close_scores_are_told_apart(mesh, visit, tmp_path):
    await mesh.grow(1)
    await mesh.client().import_file("team", team_sheet(tmp_path), STARS)
    page = await visit(community="team")
    fall = re.compile(
        r"Alder has got worse: Delivery fell from 4\.\d\d to 1\.\d\d \(6 raters since"
    )
    await expect(page.locator(".notice.bad")).to_have_text(fall)
    await expect(page.locator("td.name", has_text="got worse")).to_contain_text("Alder")
    await expect(page.locator("td.heat", has_text="got worse")).to_have_text(re.compile(r"^1\."))
    await link(page, "Alder").first.click()
    await expect(page.locator(".reasons")).to_contain_text("Alder scores 3.")
    await expect(page.locator(".notice.bad")).to_have_text(fall)

    (path := tmp_path / "up.csv").write_text("Service,Uptime\nA,99.99%\nB,99.97%\nC,99.50%\n")
    await mesh.client().import_file("up", path)
    await visit(community="up")
    figures = ["99.99 / 100", "99.97 / 100", "99.50 / 100"]
    await expect(page.locator("td.number", has_text="/ 100")).to_have_text(figures)


async def test_a_network_of_one_node_is_not_shown_as_failing(mesh, visit):
    await mesh.grow(1)
    await mesh.client().rate("c", "acme", 1)
    page = await visit(view="network")
    await expect(page.locator(".ring .state")).to_have_text("one copy")
    await expect(page.locator(".bad")).to_have_count(0)
