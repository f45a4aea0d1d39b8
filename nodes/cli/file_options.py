"""The flags shared by every command that reads a file of feedback."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from nodes.files.options import DATE_ORDERS, TIME_UNITS, FileOptions
from overlay.errors import BadInput

_NAMED_MARKS = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "point": "."}


def _columns(_context: click.Context, _flag: click.Parameter, text: str | None) -> object:
    return None if text is None else tuple(text.split(","))


def _scale(_context: click.Context, _flag: click.Parameter, text: str) -> object:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise BadInput(f"--scale is LOW:HIGH, as in --scale=1:5, not {text!r}") from None
    return low, high


def _mark(_context: click.Context, _flag: click.Parameter, text: str | None) -> object:
    return None if text is None else _NAMED_MARKS.get(text.lower(), text)


_FLAGS = (
    click.option(
        "--columns",
        metavar="ROLE,...",
        callback=_columns,
        help="Each column's role: rater, service, time, score, - to skip, or a criterion's name."
        " Default: from the header.",
    ),
    click.option(
        "--scale",
        metavar="LOW:HIGH",
        default="0:1",
        show_default=True,
        callback=_scale,
        help="The worst score and the best.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(DATE_ORDERS, case_sensitive=False),
        help="How to read a date such as 03/04/2012.",
    ),
    click.option(
        "--time-unit",
        type=click.Choice(TIME_UNITS, case_sensitive=False),
        help="What a time that is a number counts: seconds, milliseconds or a spreadsheet's days.",
    ),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1251."),
    click.option(
        "--delimiter",
        metavar="CHARACTER",
        callback=_mark,
        help="What separates columns: one character, tab or space.",
    ),
    click.option("--decimal", metavar="point|comma", callback=_mark, help="The decimal mark."),
    click.option("--sheet", metavar="NAME", help="The sheet to read from a workbook."),
    click.option("--rater", metavar="NAME", help="Who rated, in a file with no rater column."),
)


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass them to the command as one `file_options: FileOptions`."""

    @functools.wraps(command)
    def with_file_options(*args: Any, **kwargs: Any) -> Any:
        given = {field.name: kwargs.pop(field.name) for field in dataclasses.fields(FileOptions)}
        return command(*args, file_options=FileOptions(**given), **kwargs)

    decorated: Callable[..., Any] = with_file_options
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return decorated
