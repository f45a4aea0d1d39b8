"""The installed command on Windows, beside this checkout on Linux. See `scripts/try-windows`."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from tests.harness import COMMAND, cli, cli_json, closed_port
from tests.windows import wine

pytestmark = pytest.mark.skipif(
    "TRUSTMESH_WINE" not in os.environ, reason="scripts/try-windows runs these under Wine"
)

ROOT = Path(__file__).parents[2]
SHEET, SCALE, AT = "تأمین‌کنندگان 2025.csv", "--scale=1:5", "--at=2026-01-01"
PERSIAN = "پارس خودرو"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Both systems work here, on a sheet whose name and content no Western code page has."""
    text = (ROOT / "examples" / "suppliers.csv").read_text(encoding="utf-8")
    (tmp_path / SHEET).write_text(text.replace("Birchwood Tools", PERSIAN), encoding="utf-8")
    monkeypatch.chdir(tmp_path)


def environment():
    return wine.environment(TRUSTMESH_HOME=wine.windows_path(Path("home on Windows").absolute()))


def on_windows(*arguments, program=wine.TRUSTMESH, status=0, given=b"", cwd=None):
    command = [*program, *map(str, arguments)]
    done = subprocess.run(command, input=given, capture_output=True, env=environment(), cwd=cwd)
    assert done.returncode == status, (done.stdout + done.stderr).decode(errors="replace")[-6_000:]
    return (done.stderr if status else done.stdout).decode()


def json_on_windows(*arguments, **options):
    return json.loads(on_windows(*arguments, "--json", **options))


@contextmanager
def running_on_windows(*arguments, status=0):
    """Yields the first line that the command prints, and then ends it with Ctrl-C."""
    command = [*wine.PYTHON, "-m", "trustmesh", *arguments]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, env=environment(), **pipes) as process:
        try:
            line = process.stdout.readline().decode()
            assert line, process.stderr.read().decode()
            yield line
            process.send_signal(signal.SIGINT if status == 0 else signal.SIGKILL)
            assert process.wait(60) == status
        finally:
            process.kill()


def soon():
    """One moment for answers that are to be compared, because trust changes with time."""
    return int(time.time()) + 60


def rounded(document):
    """To nine decimals, because the two systems have different builds of numpy."""
    return json.loads(json.dumps(document), parse_float=lambda text: round(float(text), 9))


def test_score_gives_the_same_figures():
    for flags in [], ["--model", "mean"], ["--model", "credibility"]:
        here = cli_json("score", SHEET, SCALE, AT, *flags)
        assert len(here["services"]) > 2
        assert rounded(json_on_windows("score", SHEET, SCALE, AT, *flags)) == rounded(here)


def test_a_table_is_printed_in_utf_8_from_a_pipe_and_for_any_year():
    flags = "score", "-", SCALE, "--at", "9000-01-01"
    table = on_windows(*flags, given=Path(SHEET).read_bytes())
    assert PERSIAN in table
    figures = re.compile(r"\d[\d.]*")
    assert figures.findall(table) == figures.findall(
        cli(*flags, input=Path(SHEET).read_text()).stdout
    )


@pytest.mark.parametrize("name", ["report.csv", "report.html"])
def test_report_replaces_a_file_with_the_same_bytes(name):
    flags = "report", "--file", SHEET, SCALE, AT, "--zone", "Asia/Tehran", "--output", name
    cli(*flags)
    expected = Path(name).read_bytes()
    Path(name).write_text("an earlier report")
    on_windows(*flags)
    assert Path(name).read_bytes() == expected


def test_a_workbook_is_written():
    from openpyxl import load_workbook

    def cells():
        return [[*sheet.values] for sheet in load_workbook("report.xlsx")]

    flags = "report", "--file", SHEET, SCALE, AT, "--zone", "UTC", "--output", "report.xlsx"
    cli(*flags)
    expected = rounded(json.loads(json.dumps(cells(), default=str)))
    Path("report.xlsx").unlink()
    on_windows(*flags)
    assert rounded(json.loads(json.dumps(cells(), default=str))) == expected


def test_the_client_rates_and_ranks_on_nodes_that_run_on_linux(processes):
    processes.grow(1)
    peer, comment = ("--peer", processes.addresses[0]), "* ~ %PATH% é"
    on_windows("import", "c", SHEET, SCALE, *peer)
    on_windows("rate", "c", PERSIAN, "Quality=0.25", "--comment", comment, *peer)
    exported = on_windows("export", "c", *peer)
    assert comment in exported
    assert exported.encode() == subprocess.check_output([*COMMAND, "export", "c", *peer])

    flags = "rank", "c", "--at", soon(), "--viewer", json_on_windows("id")["id"], *peer
    expected = rounded(cli_json(*flags)["services"])
    assert rounded(json_on_windows(*flags)["services"]) == expected
    assert rounded(json_on_windows(*flags, "--verify")["services"]) == expected
    on_windows("export", "c", "--signed", "--output", "signed.jsonl", *peer)
    on_windows("restore", "signed.jsonl", *peer)


def test_the_probe_rates_and_stops_at_ctrl_c(processes, serve):
    processes.grow(1)
    peer, urls = ("--peer", processes.addresses[0]), [serve("/200").url, f"http://{closed_port()}"]
    checks = (f'[[check]]\nservice = "s{n}"\nurl = "{url}"\n' for n, url in enumerate(urls))
    Path("probe.toml").write_text('community = "apis"\n' + "".join(checks))
    found = json_on_windows("probe", "probe.toml", "--once", *peer)["checks"]
    assert [(each["available"], each["rated"]) for each in found] == [(True, True), (False, True)]
    assert "refused" in found[1]["fault"]
    with running_on_windows("probe", "probe.toml", *peer) as line:
        assert "in apis is" in line
    assert cli_json("trust", "apis", "s0", *peer)["feedback"] == 2


def test_serve_keeps_its_data_through_a_kill_and_stops_at_ctrl_c():
    command = "serve", SHEET, SCALE, "--community", "c", "--http", "127.0.0.1:0", "--json"
    with running_on_windows(*command, status=-signal.SIGKILL) as line:
        serving = json.loads(line)
        assert serving["imported"]["added"] > 0
        with httpx.Client(trust_env=False, follow_redirects=True, timeout=60) as browser:
            assert browser.get(serving["link"]).status_code == 200
            script = browser.get(f"{serving['http']}/dashboard/main.js")
            assert script.headers["Content-Type"].startswith("text/javascript")
        assert "in use by another node" in on_windows(*command, status=1)
        entry = json_on_windows("rate", "c", "Erased", "Quality=1", "--peer", serving["peer"])
        on_windows("retract", "c", entry["id"], "--peer", serving["peer"])
        on_windows("rate", "c", PERSIAN, "Quality=0", "--peer", serving["peer"])
        rank = "rank", "c", "--at", soon(), "--peer"
        before = json_on_windows(*rank, serving["peer"])["services"]
    with running_on_windows(*command) as line:
        serving = json.loads(line)
        assert serving["imported"]["added"] == 0
        assert json_on_windows(*rank, serving["peer"])["services"] == before


@pytest.mark.parametrize("command", ["demo", "cluster up", "cluster stop 1 --kill"])
def test_a_command_that_cannot_work_says_so(command):
    assert "does not work on Windows" in on_windows(*command.split(), status=1)


@pytest.mark.timeout(900)
def test_the_transport_and_the_platform_module_pass_their_own_tests():
    shutil.copytree(ROOT / "tests", "tests", ignore=shutil.ignore_patterns("fixtures"))
    shutil.copy(ROOT / "pyproject.toml", ".")
    chosen = [
        f"tests/nodes/balancer/test_{name}.py" for name in ("transport", "verdicts", "options")
    ]
    chosen += ["tests/overlay/test_platform.py"]
    print(on_windows("-m", "pytest", "-q", "--tb=short", *chosen, program=wine.PYTHON))
