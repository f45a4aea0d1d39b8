"""The dashboard in headless Chromium, against real nodes."""

import shutil
from urllib.parse import urlencode

import pytest
from playwright.async_api import async_playwright, expect

from tests.harness import closed_port, settled

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = '<img src=x onerror="document.title=1"></script>&amp;'

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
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
    await client.rate(MARKUP, MARKUP, {"constructor": 0.7})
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
