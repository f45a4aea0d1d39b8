"""The manual's commands run, its generated parts are current, and its links lead somewhere."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from docs import generate
from nodes.cluster import LocalCluster
from tests.harness import COMMAND

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The tests already run in an environment that has trustmesh.
INSTALLING = ("python3 -m venv", ". .venv/", "pip install", "scripts/test")


def commands_in(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    lines = [line for block in blocks for line in block.splitlines()]
    return [line for line in lines if not line.startswith(INSTALLING)]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_commands_run(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    commands = [line.replace("scripts/demo", "trustmesh demo") for line in commands_in(ROOT / page)]
    assert len(commands) >= 3
    script = "\n".join([f'trustmesh() {{ {shlex.join(COMMAND)} "$@"; }}', *commands])
    try:
        done = subprocess.run(
            ["bash", "-exc", script], cwd=tmp_path, capture_output=True, text=True
        )
    finally:
        LocalCluster().down()
    assert done.returncode == 0, done.stderr[-2_000:]


def test_the_generated_parts_are_current():
    stale = [page.name for page, text in generate.pages().items() if page.read_text() != text]
    assert stale == [], "run `python -m docs.generate`"


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings_that_exist():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_in(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
