"""Public data sets and reference vectors, read in place from a folder beside the checkout."""

import os
from pathlib import Path

import pytest

ROOT = Path(os.environ.get("TRUSTMESH_TEST_DATA", Path(__file__).resolve().parents[2] / "shared"))


def shared_file(name):
    """The path of `name`, such as data/bitcoin-otc.csv. Skips the test where it is absent."""
    path = ROOT / name
    if not path.exists():
        pytest.skip(
            f"{name} is not part of the repository; point TRUSTMESH_TEST_DATA at its folder"
        )
    return path
