"""A node's settings, and where a bad one is said to be."""

import json

import pytest

from nodes import BadInput
from nodes.server.config import NodeConfig


@pytest.mark.parametrize(
    ("name", "flag", "value", "cause"),
    [
        ("founders", "--founder", ["abc"], "not a key's id"),
        ("peers", "--peer", ["nowhere"], "HOST:PORT"),
        ("listen", "--listen", "127.0.0.1", "HOST:PORT"),
        ("listen", "--listen", "0.0.0.0:7400", "cannot reach"),
        ("advertise", "--advertise", "0.0.0.0:7400", "cannot reach"),
        ("http", "--http", "8400", "HOST:PORT"),
        ("http_token_file", "--http-token-file", "nope", "cannot read"),
        ("network", "--network", " ", "empty"),
        ("replicas", "--replicas", 99, "replica count"),
        ("log_level", "--log-level", "loud", "choose"),
    ],
)
def test_a_bad_setting_is_named_with_its_file_or_flag(tmp_path, name, flag, value, cause):
    (file := tmp_path / "node.toml").write_text(f'data = "d"\n{name} = {json.dumps(value)}\n')
    with pytest.raises(BadInput, match=rf"node\.toml: {name}: .*{cause}"):
        NodeConfig.gather(file, {})
    with pytest.raises(BadInput, match=f"^{flag}: .*{cause}"):
        NodeConfig.gather(file, {name: value})


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (file := tmp_path / "node.toml").write_text('data = "~/node"\n')
    assert NodeConfig.gather(file, {}).data == tmp_path / "home" / "node"
