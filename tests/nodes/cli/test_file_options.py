import subprocess
import sys

import click
import pytest

from nodes.cli.file_options import file_options
from nodes.files import FileOptions
from overlay.errors import BadInput


@click.command()
@click.argument("file")
@file_options
@click.option("--other", is_flag=True)
def command(file, other, file_options):
    return file, other, file_options


def run(flags):
    return command(["a.csv", *flags.split()], standalone_mode=False)


def test_the_flags_arrive_as_one_argument():
    assert run("--other") == ("a.csv", True, FileOptions())
    flags = (
        "--columns service,-,score --scale=-10:10 --date-order DMY --time-unit ms "
        "--encoding cp1251 --delimiter tab --decimal comma --sheet Q1 --rater us"
    )
    assert run(flags)[2] == FileOptions(
        ("service", "-", "score"), (-10, 10), "dmy", "ms", "cp1251", "\t", ",", "Q1", "us"
    )


def test_the_flags_for_other_layouts():
    flags = "--scale 1:5 --scale ms=2000:0 --words Bad,Good --zone UTC --alias a=B --anonymous"
    assert run(f"{flags} --service Acme")[2] == FileOptions(
        scale={"*": (1, 5), "ms": (2000, 0)},
        words=("Bad", "Good"),
        zone="UTC",
        service="Acme",
        alias={"a": "B"},
        anonymous=True,
    )


@pytest.mark.parametrize(
    ("line", "wide"),
    [
        ("a.csv --wide", "services"),
        ("--wide a.csv", "services"),
        ("--wide=raters a.csv", "raters"),
        ("a.csv --wide raters", "raters"),
    ],
)
def test_wide_needs_no_value(line, wide):
    assert command(line.split(), standalone_mode=False) == ("a.csv", False, FileOptions(wide=wide))


@pytest.mark.parametrize(
    "flag",
    [
        *("--scale=5", "--scale=a:b", "--scale=5:5", "--scale=0:inf", "--scale=nan:1"),
        *("--encoding=klingon", "--encoding=hex", "--delimiter=ab", "--decimal=x"),
        *("--scale=a=5", "--zone=Mars", "--zone=../x", "--words=one", "--words=a,A", "--alias=a"),
    ],
)
def test_a_bad_value_names_its_flag(flag):
    with pytest.raises(BadInput, match=flag.split("=")[0]):
        run(flag)


def test_the_flags_do_not_wait_for_numpy():
    script = "import sys, nodes.cli.file_options; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"
