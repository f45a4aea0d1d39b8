import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from nodes.cli.node import node_command
from nodes.probe import read_checks
from nodes.server import config

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "trustmesh.service").read_text()


def settings_of(command):
    """What `trustmesh node` makes of a command line."""
    name, *arguments = shlex.split(command)
    assert name == "node"
    flags = node_command.make_context(name, arguments).params
    del flags["as_json"], flags["check"]
    return config.NodeConfig.gather(flags.pop("config"), flags)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    # It insists that the program exists.
    unit = tmp_path / "trustmesh.service"
    unit.write_text(UNIT.replace("/opt/trustmesh/bin/trustmesh", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    # An unknown setting is only a warning.
    assert (done.returncode, unit.name in done.stdout + done.stderr) == (0, False), done.stderr


def test_the_unit_starts_a_node_in_the_one_folder_it_may_write():
    command = re.search(r"^ExecStart=\S+ (.*)", UNIT, re.MULTILINE)[1]
    settings = settings_of(command.replace("/etc/trustmesh", shlex.quote(str(DEPLOY))))
    assert f"\nStateDirectory={settings.data.relative_to('/var/lib')}\n" in UNIT
    assert settings.listen.host == "127.0.0.1"


def test_the_node_configuration_shows_every_setting_and_each_loads(tmp_path):
    text = re.sub(r"^#(?=\w)", "", (DEPLOY / "node.toml").read_text(), flags=re.MULTILINE)
    assert tomllib.loads(text).keys() == config._TYPES.keys()
    (tmp_path / "node.toml").write_text(text)
    (tmp_path / "http-token").write_text("0123456789abcdef" * 2)
    (tmp_path / "tokens.toml").write_text('billing = "secret"')
    settings = config.NodeConfig.gather(tmp_path / "node.toml", {})
    assert (len(settings.peers), settings.http_token) == (3, "0123456789abcdef" * 2)


def test_the_probe_configuration_loads():
    checks = read_checks(DEPLOY / "probe.toml")
    assert [(check.service, check.interval) for check in checks] == [("main", 60), ("spare", 300)]


def test_the_compose_nodes_can_find_each_other_and_keep_their_data():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    assert len(compose["services"]) == 3
    for name, service in compose["services"].items():
        settings = settings_of(service["command"])
        assert settings.advertise == (name, settings.listen.port)
        assert str(settings.advertise) in service["environment"]["TRUSTMESH_PEERS"].split(",")
        assert bool(settings.http_hosts) == bool(settings.http), "a gateway must check the Host"
        assert service["volumes"] == [f"{name}:{settings.data.parent}"]
        assert (DEPLOY / service["build"]["context"] / service["build"]["dockerfile"]).is_file()


def test_the_image_is_built_from_the_whole_package_and_no_more():
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    copied = {source for line in lines for source in line.split()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert copied >= set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    assert project["project"]["readme"] in copied
