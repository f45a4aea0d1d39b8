"""A team's whole way through `trustmesh serve`, in Chromium."""

import json
import re
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect

from tests.browser import CHROMIUM, OFFLINE, inspect, needs_chromium
from tests.harness import COMMAND, until
from tests.web_server import WebServer

EXAMPLE = Path(__file__).parents[4] / "examples" / "suppliers.csv"
MARKUP = '<img src=x onerror="document.title=1"></textarea>&amp;'

pytestmark = needs_chromium
expect.set_options(timeout=30_000)


@pytest.fixture
def webhook():
    with WebServer("/204") as server:
        yield server


@contextmanager
def serving(log, *flags):
    """Yields the first URL that the command prints."""
    command = [*COMMAND, "serve", "--http", "127.0.0.1:0", *flags]
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        try:
            urls = (url for line in process.stdout for url in re.findall(r"http\S+", line))
            yield next(urls, None) or pytest.fail(log.read_text())
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


@pytest.fixture
async def person():
    """Opens a link in a browser of its own. No script may fail, or ask another site."""
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)

        async def person(link):
            page, site = await browser.new_page(), link.partition("/link/")[0]
            page.on("pageerror", faults.append)
            page.on("console", lambda m: "Failed to load" in m.text or faults.append(m.text))
            page.on("request", lambda r: r.url.startswith(site) or faults.append(r.url))
            page.on("request", lambda r: r.headers.get("referer") and faults.append(r.headers))
            await page.goto(link)
            return page

        yield person
        await browser.close()
    assert faults == []


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()
    await page.wait_for_load_state()


async def follow(page, name):
    await page.get_by_role("link", name=name, exact=True).click()
    await page.wait_for_load_state()


async def says(page, text):
    await expect(page.get_by_role("main")).to_contain_text(text)


async def link_for(manager, name):
    await manager.get_by_label("Name").fill(name)
    await press(manager, "Make colleague’s link")
    await says(manager, f"The link for {name}")
    return await manager.get_by_label("The new link").input_value()


async def rate(page, service, comment="", **scores):
    await page.get_by_label("What are you rating?").select_option(label=service)
    for criterion, score in scores.items():
        await page.get_by_role("group", name=criterion).get_by_label(str(score)).check()
    await page.get_by_label("Comment").fill(comment)
    await press(page, "Send rating")


async def test_from_last_years_sheet_to_a_notice_and_a_withdrawn_link(person, webhook, tmp_path):
    hook, log = webhook.url, tmp_path / "serve.log"
    with serving(log, "--notify", hook) as managers_link:
        manager = await person(managers_link)
        assert "/link/" not in manager.url
        await inspect(manager, "welcome")
        await press(manager, "Start")
        await inspect(manager, "first-steps")

        # The manager uploads the sheet, at first with the wrong scale.
        await follow(manager, "upload a sheet")
        await manager.get_by_label("File").set_input_files(EXAMPLE)
        await manager.get_by_label("Best score").fill("4")
        await press(manager, "Upload and preview")
        await expect(manager.get_by_role("alert")).to_contain_text("Line 2")
        await inspect(manager, "unreadable")
        offer = manager.get_by_role("listitem").filter(has_text="Scale: 1 to 5")
        await offer.get_by_role("button").click()
        await says(manager, "84 ratings")
        await expect(manager.get_by_role("row").nth(1)).to_contain_text("Alder Freight")
        await inspect(manager, "preview")
        await press(manager, "Add these ratings")
        await says(manager, "84 new ratings count now.")
        await inspect(manager, "sheets")
        await follow(manager, "Lists")
        await manager.get_by_label("Add services").fill("Fir Logistics")
        await press(manager, "Save lists")
        await inspect(manager, "lists")

        await follow(manager, "Links")
        anas_link = await link_for(manager, "Ana")
        await says(manager, "counts as the same person")
        zoes_link = await link_for(manager, "Zoë")
        await manager.get_by_label("Service").select_option(label="Alder Freight")
        await press(manager, "Make supplier’s link")
        await says(manager, "The link for Alder Freight")
        suppliers_link = await manager.get_by_label("The new link").input_value()
        await inspect(manager, "links")

        # Ana is in the sheet. She rates the wrong way round, and corrects it.
        ana = await person(anas_link)
        await rate(ana, "Alder Freight", MARKUP, Quality=1, Delivery=4)
        await says(ana, "Your rating counts now.")
        await says(ana, "You also have 15 ratings in uploaded sheets")
        await inspect(ana, "rate")
        await ana.get_by_role("link", name="Correct").click()
        await expect(ana.get_by_label("Comment")).to_have_value(MARKUP)
        await ana.get_by_role("group", name="Quality").get_by_label("4").check()
        await ana.get_by_role("group", name="Delivery").get_by_label("1").check()
        await press(ana, "Save correction")
        await expect(ana.locator(".scores")).to_have_text(["Delivery 1/5 Quality 4/5"])

        # Zoë is new, and uses only the keyboard: the service, then Delivery, and Enter.
        zoe = await person(zoes_link)
        await zoe.get_by_label("What are you rating?").focus()
        for key in "A", "Tab", *["ArrowLeft"] * 5, "Enter":
            await zoe.keyboard.press(key)
        await expect(zoe.locator(".scores")).to_have_text(["Delivery 1/5"])

        # The manager is Ben of the sheet, and the third to say so.
        await follow(manager, "Rate")
        await inspect(manager, "name")
        await manager.get_by_label("Your name").fill("Ben")
        await press(manager, "Continue")
        await rate(manager, "Alder Freight", Delivery=1)
        await says(manager, "Your rating counts now.")
        await follow(zoe, "Results")
        await says(zoe, "87 ratings by 6 raters")  # The sheet has 84 by 5.
        await inspect(zoe, "results")

        supplier = await person(suppliers_link)
        await says(supplier, MARKUP)
        anas_rating = supplier.get_by_role("listitem").filter(has_text="onerror")
        await anas_rating.locator("summary").click()
        await anas_rating.get_by_label("Your reply").fill(f"A driver was ill. {MARKUP}")
        await inspect(supplier, "feedback")
        await anas_rating.get_by_role("button", name="Send reply").click()
        await says(supplier, "can read your reply now")
        assert not re.search(r"Birchwood|Cobalt|Elm|Fir |\bAna\b|Zoë", await supplier.content())
        await follow(zoe, "Alder Freight")
        answered = zoe.get_by_role("listitem").filter(has_text="The supplier’s reply")
        await expect(answered).to_contain_text(["Ana"])
        await expect(answered).to_contain_text(f"A driver was ill. {MARKUP}")
        await inspect(zoe, "service")

        def about_alder():
            notices = (json.loads(sent.body) for sent in webhook.requests if sent.method == "POST")
            return [notice for notice in notices if notice["service"] == "alder freight"]

        (notice,) = await until(about_alder)
        assert [change["criterion"] for change in notice["changes"]] == ["delivery"]

        # The manager tries Ana's link, stays the manager, and withdraws it.
        await manager.goto(anas_link)
        await inspect(manager, "switch")
        await follow(manager, "Stay as Ben")
        await follow(manager, "Links")
        await manager.get_by_text("Withdraw the link for Ana").click()
        await press(manager, "Yes, withdraw it")
        await says(manager, "has stopped working")
        await rate(ana, "Fir Logistics", Price=5)
        await says(ana, "You need a personal link")
        await ana.goto(anas_link)
        await says(ana, "This link does not work")
        await inspect(ana, "withdrawn")
        await follow(manager, "See the ratings given through links")
        await expect(manager.get_by_role("listitem")).to_have_count(3)
        await inspect(manager, "ratings")

        await follow(manager, "Dashboard")
        await expect(manager.locator("td.name")).to_have_count(5)
        await inspect(manager, "dashboard")
        await follow(manager, "API")
        await manager.locator("#rate summary").click()
        await inspect(manager, "api")
    assert len(about_alder()) == 1
    assert log.read_text() == ""
