"""What a release offered is still there."""

from importlib import import_module
from pathlib import Path

import pytest

import nodes
import trustmesh
from tests.surface import surface

RELEASED = Path(__file__).with_name("fixtures") / "surface.txt"


def test_no_released_command_flag_route_name_or_argument_is_dropped():
    assert sorted(set(RELEASED.read_text().splitlines()) - surface()) == []


def test_trustmesh_offers_the_names_of_nodes():
    assert all(getattr(trustmesh, name) is getattr(nodes, name) for name in nodes.__all__)
    assert trustmesh.results.Ranking is import_module("nodes.results").Ranking
    with pytest.raises(AttributeError, match="no attribute 'ledger'"):
        trustmesh.ledger  # noqa: B018


@pytest.mark.parametrize("module", ["trust", "files", "lab", "probe", "watch"])
def test_trustmesh_offers_the_names_of_each_public_module(module):
    offered, home = import_module(f"trustmesh.{module}"), import_module(f"nodes.{module}")
    assert all(getattr(offered, name) is getattr(home, name) for name in home.__all__)
