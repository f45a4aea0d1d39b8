"""Headless Chromium, and what every page must pass in it."""

import os
import shutil
from functools import cache
from importlib.resources import files
from pathlib import Path

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}

needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")

_VIOLATIONS = """async () => {
    const { violations } = await axe.run({ resultTypes: ["violations"], preload: false });
    return violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`));
}"""


@cache
def _axe():
    return (files("axe_playwright_python") / "axe.min.js").read_text(encoding="utf-8")


async def inspect(page, name):
    """axe finds nothing, in the dark on a phone or in the light on a desktop, and the page fits.

    To look at the pages, name a folder for their pictures in TRUSTMESH_SCREENSHOTS.
    """
    await page.wait_for_load_state()
    if not await page.evaluate("'axe' in window"):
        await page.evaluate(_axe())
    for scheme, size in ("dark", PHONE), ("light", DESKTOP):
        await page.emulate_media(color_scheme=scheme)
        await page.set_viewport_size(size)
        if folder := os.environ.get("TRUSTMESH_SCREENSHOTS"):
            await page.screenshot(path=Path(folder) / f"{name}-{scheme}.png", full_page=True)
        violations = await page.evaluate(_VIOLATIONS)
        assert not violations, (name, scheme, violations)
        assert await page.evaluate("document.documentElement.scrollWidth") <= size["width"], name
