import json
import signal
import subprocess
import sys

import pytest

from nodes import Client
from tests.harness import COMMAND, cli, cli_json, closed_port, until


@pytest.fixture
def config(tmp_path):
    def write(**urls):
        checks = "".join(f'[[check]]\nservice = "{n}"\nurl = "{u}"\n' for n, u in urls.items())
        (tmp_path / "probe.toml").write_text(f'community = "sites"\ninterval = 0.1\n{checks}')
        return tmp_path / "probe.toml"

    return write


@pytest.fixture
def start():
    started = []

    def launch(*args):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*COMMAND, "probe", "--json", *args], **pipes))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.communicate()


async def test_once_rates_the_configured_urls_and_no_listed_one(processes, serve, config):
    processes.grow(1)
    mine, listed = serve(), serve()
    async with Client(processes.addresses) as client:
        for service in "up", "unconfigured":
            await client.register("sites", service, url=listed.url)
        file = config(up=f"{mine.url}/200", down=f"{mine.url}/503")
        result = cli_json("probe", "--config", file, "--once", "--peer", *processes.addresses)
        (up,), (down,) = [(await client.history("sites", s)).entries for s in ("up", "down")]
    assert [(c["service"], c["available"]) for c in result["checks"]] == [
        ("up", True),
        ("down", False),
    ]
    assert (result["sent"], sorted(mine.seen), listed.seen) == (2, ["/200", "/503"], [])
    latency = 1 / (1 + result["checks"][0]["seconds"])
    assert up.scores == pytest.approx({"availability": 1, "latency": latency}, abs=1e-4)
    assert down.scores == {"availability": 0, "latency": 0}


def test_once_fails_when_the_ratings_cannot_be_stored(serve, config):
    done = cli("probe", config(a=serve().url), "--once", status=1)
    assert "a in sites is up" in done.stdout
    assert "1 of 1 not rated: no peer" in done.stderr


async def test_it_outlasts_an_outage_and_stops_on_sigterm(processes, serve, config, start):
    site, address = serve(), closed_port()
    probe = start(config(a=site.url), "--peer", address)
    assert "a in sites is up" in probe.stderr.readline()
    assert "not reaching the overlay" in probe.stderr.readline()
    processes.launch(0, listen=address).wait_until_ready()
    assert "reaching the overlay again" in probe.stderr.readline()
    probe.send_signal(signal.SIGTERM)
    out, err = probe.communicate()
    assert (probe.returncode, err) == (0, "")
    async with Client(address) as client:
        stored = (await client.trust("sites", "a")).feedback
    # The signal may have cut one check short.
    assert 3 < len(site.seen) - 1 <= stored == json.loads(out)["sent"] <= len(site.seen)


async def test_ctrl_c_does_not_rate_the_check_that_it_interrupts(serve, config, start):
    site = serve()
    probe = start(config(a=f"{site.url}/stall"))
    await until(lambda: site.seen)
    probe.send_signal(signal.SIGINT)
    out, err = probe.communicate()
    assert (probe.returncode, err) == (0, "")
    assert json.loads(out) == {"checks": [], "sent": 0, "waiting": 0, "dropped": 0, "error": None}


def test_it_needs_one_readable_file(tmp_path):
    assert "give one TOML file" in cli("probe", status=2).stderr
    assert "cannot read" in cli("probe", tmp_path / "absent.toml", status=2).stderr


def test_help_loads_nothing_heavy():
    code = "import sys, nodes.cli.probe; print({'numpy', 'httpx', 'fastapi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_its_own_trouble_is_said_and_is_an_error(config, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", "/no/such/file")
    done = cli("probe", config(a=f"https://{closed_port()}/"), "--once", status=1)
    assert "a in sites is not rated: SSL_CERT_FILE" in done.stdout
    assert "1 of 1 not rated: SSL_CERT_FILE" in done.stderr
