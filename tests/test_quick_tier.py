"""The quick tier, which `scripts/test --quick` runs, leaves no part of the code out."""

from pathlib import Path

TESTS = Path(__file__).parent


def test_every_folder_of_tests_has_a_line_in_the_quick_tier():
    lines = (TESTS / "quick.txt").read_text().splitlines()
    listed = {(TESTS.parent / line.partition("::")[0]).parent for line in lines}
    folders = {file.parent for file in TESTS.rglob("test_*.py")}
    # The tests of Windows run only under Wine.
    assert folders - listed == {TESTS / "windows"}
