"""`node --check` refuses what a start would refuse, and touches nothing."""

import os

import pytest

from nodes import BadInput
from nodes.server.config import NodeConfig
from nodes.server.preflight import check
from overlay.network import Address
from tests.harness import cli, cli_json, identity


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_it_creates_nothing(tmp_path):
    (tmp_path / "tokens.toml").write_text('ann = "secret"')
    (file := tmp_path / "node.toml").write_text('data = "a/b"\nhttp_named_tokens = "tokens.toml"')
    before = files_in(tmp_path)
    found = cli_json("node", "--config", file, "--check")
    assert (found["id"], found["raters"], found["warnings"]) == (None, {"ann": None}, [])
    assert files_in(tmp_path) == before


def test_it_works_beside_the_running_node(processes, tmp_path):
    (tmp_path / "tokens.toml").write_text('ann = "secret"')
    (file := tmp_path / "node.toml").write_text('http_named_tokens = "tokens.toml"')
    node = processes.launch(0, "--config", file, "--http", "127.0.0.1:0").wait_until_ready()
    command = "node", "--config", file, "--check", "--data", node.data, "--listen", node.address
    found = cli_json(*command)
    assert found["id"] == node.id
    assert f"token ann is the rater {found['raters']['ann']}" in node.log
    assert "closed networks" in cli(*command, "--registered-only", status=2).stderr


async def test_another_network_is_refused_once_there_are_records(mesh):
    other = NodeConfig(mesh.folder / "0", terms={"name": "other"})
    await mesh.start(0)
    assert check(other).network == "'other' (open)"
    await mesh.client().rate("shop", "a", 1)
    await mesh.stop(0)
    before = files_in(mesh.folder)
    with pytest.raises(BadInput, match="holds records of network 'trustmesh'"):
        check(other)
    found = check(NodeConfig(mesh.folder / "0", terms={"replicas": 5}, http_token="a\nb"))
    assert found.id == identity(0).id
    assert "from 3 to 5" in found.warnings[0] and "several lines" in found.warnings[1]
    assert files_in(mesh.folder) == before


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("a", "a is not a folder"),
        ("a/data", "data is not a folder"),
        ("a/data/node.key", "does not hold .* private key"),
        ("a/data/network.json", "is damaged"),
        ("a/data/raters", "raters is not a folder"),
        ("a/data/raters/ann/identity.key", "does not hold .* private key"),
    ],
)
def test_a_file_in_the_way_is_named(tmp_path, file, cause):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("rubbish")
    with pytest.raises(BadInput, match=cause):
        check(NodeConfig(tmp_path / "a" / "data", http_named_tokens={"ann": "secret"}))


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "locked").mkdir(0o500)
    with pytest.raises(BadInput, match=r"cannot write to .*locked"):
        check(NodeConfig(tmp_path / "locked" / "data"))


@pytest.mark.parametrize(
    ("http", "cause"),
    [("127.0.0.1:7400", "both ask"), ("0.0.0.0:7400", "both ask"), ("a..b:80", "not known")],
)
def test_an_address_that_cannot_work_is_named(tmp_path, http, cause):
    with pytest.raises(BadInput, match=cause):
        check(NodeConfig(tmp_path, http=Address.parse(http)))
