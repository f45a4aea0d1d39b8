import pytest

from nodes.config import read_toml
from overlay.errors import BadInput


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "a = " + "[" * 101 + "]" * 101,
        "a = " + "{a = " * 5000 + "1" + "}" * 5000,
        "a" + ".a" * 200_000 + " = 1",
        "[a" + '."a"' * 5000 + "]",
    ],
    ids=["lists", "just over", "tables", "dotted key", "dotted header"],
)
def test_deep_toml_is_refused_by_its_limit(tmp_path, text):
    (path := tmp_path / "node.toml").write_text(text)
    with pytest.raises(BadInput, match="limit of 100 levels"):
        read_toml(path)


def test_a_long_list_of_addresses_is_not_deep(tmp_path):
    peers = [f"127.0.0.{i}:7000" for i in range(200)]
    (path := tmp_path / "node.toml").write_text(f"peers = {peers}")
    assert read_toml(path) == {"peers": peers}
