"""A node's settings, and where a bad one is said to be."""

import asyncio
import json

import pytest

from nodes import BadInput
from nodes.server.config import NodeConfig
from tests.harness import cli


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
        ("http_named_tokens", "--http-named-tokens", "nope", "cannot read"),
        ("http_hosts", "--http-host", ["https://a.example/"], "not a host's name"),
        ("cache_mb", "--cache-mb", 0, "cache's size"),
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


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('"../x" = "hunter2"', "token 1 in .* lower-case"),
        ('a = "b"\nHunter2 = "ann"', "token 2 in .* lower-case"),
        ("ann = 12", 'must be name = "SECRET"'),
        ('[ann]\nsecret = "hunter2"', 'must be name = "SECRET"'),
        ('ann = ""', "secret of 'ann'"),
        ('ann = "hunter2 "', "secret of 'ann'"),
        ('ann = "hunter2"\nbob = "hunter2"', "'ann' and 'bob' .* same secret"),
        ('ann = "node-hunter2"', "secret of the node's own token"),
        ("ann = hunter2", "not valid TOML"),
        ("".join(f't{n} = "hunter2{n}"\n' for n in range(101)), "the limit is 100"),
    ],
    ids=range(10),
)
def test_bad_named_tokens_are_refused_and_no_secret_is_shown(tmp_path, text, cause):
    (file := tmp_path / "tokens.toml").write_text(text)
    with pytest.raises(BadInput, match=cause) as refusal:
        NodeConfig.gather(None, {"data": "d", "http_named_tokens": file}, "node-hunter2")
    assert "hunter2" not in str(refusal.value).lower()


@pytest.mark.parametrize("token", ["a b", 'ann = "x"', "ann:x", "# x"])
def test_a_token_file_is_one_token_whatever_it_holds(tmp_path, token):
    (file := tmp_path / "token").write_text(f"{token}\r\n")
    config = NodeConfig.gather(None, {"data": "d", "http_token_file": file}, "the environment's")
    assert (config.http_token, config.named_tokens) == (token, [])


def test_a_private_gateway_needs_a_token_from_somewhere():
    flags = {"data": "d", "http_private": True}
    assert NodeConfig.gather(None, flags, "the environment's").http_private
    with pytest.raises(BadInput, match="http_private needs a token"):
        NodeConfig.gather(None, flags)


async def test_a_node_left_at_the_old_replica_count_stops(mesh):
    await mesh.start(0)
    await mesh.client().rate("shop", "a", 1)
    await mesh.stop(0)
    changed = await mesh.start(1, terms={"replicas": 2})
    flags = "--data", mesh.folder / "0", "--listen", "127.0.0.1:0", "--peer", changed.address
    done = await asyncio.to_thread(cli, "node", *flags, status=1, timeout=60)
    assert "keeps 2 replicas, not 3" in done.stderr
