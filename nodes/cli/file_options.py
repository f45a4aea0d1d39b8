"""The flags shared by every command that reads a file of feedback."""

import dataclasses
import functools
from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import click

from nodes.files.options import (
    CALENDARS,
    DATE_ORDERS,
    OTHER_COLUMNS,
    TIME_UNITS,
    UNIT_SCALE,
    WIDE_LAYOUTS,
    FileOptions,
)
from nodes.files.remedies import as_flags
from overlay.errors import BadInput

_NAMED_MARKS = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "point": ".", "slash": "/"}


def _list(_context: click.Context, _flag: click.Parameter, text: str | None) -> object:
    return None if text is None else tuple(text.split(","))


def read_scales(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> object:
    scales = {}
    for text in texts:
        column, _, scale = text.rpartition("=")
        try:
            worst, best = map(float, scale.split(":"))
        except ValueError:
            raise BadInput(
                f"--scale is LOW:HIGH or COLUMN=LOW:HIGH, as in --scale=1:5, not {text!r}"
            ) from None
        scales[column or OTHER_COLUMNS] = worst, best
    return scales if scales.keys() - {OTHER_COLUMNS} else scales.get(OTHER_COLUMNS, UNIT_SCALE)


def _alias(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> object:
    aliases: dict[str, str] = {}
    for text in texts:
        old, _, new = text.partition("=")
        if not (old.strip() and new.strip()) or aliases.setdefault(old, new) != new:
            raise BadInput(f"--alias is OLD=NEW, with each OLD once, not {text!r}")
    return aliases or None


class _WideOption(click.Option):
    """An option whose value may be left out. Plain click would take FILE in `--wide FILE`."""

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        super().add_to_parser(parser, ctx)
        parse = parser.parse_args
        parser.parse_args = lambda args: parse(
            [
                f"--wide={WIDE_LAYOUTS[0]}" if arg == "--wide" and then not in WIDE_LAYOUTS else arg
                for arg, then in zip_longest(args, args[1:])
            ]
        )


def _mark(_context: click.Context, _flag: click.Parameter, text: str | None) -> object:
    return None if text is None else _NAMED_MARKS.get(text.lower(), text)


_FLAGS = (
    click.option(
        "--columns",
        metavar="ROLE,...",
        callback=_list,
        help="Each column's role: rater, service, time, score, comment, ref, observations, - to"
        " skip, or a criterion's name. Default: from the header.",
    ),
    click.option(
        "--scale",
        metavar="[COLUMN=]LOW:HIGH",
        multiple=True,
        callback=read_scales,
        help="The worst score and the best, for all columns or for one. Repeatable. Default: 0:1.",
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
        help="What separates columns: one character, tab, space, or marks such as ::.",
    ),
    click.option(
        "--decimal", metavar="point|comma|slash", callback=_mark, help="The decimal mark."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet to read from a workbook."),
    click.option("--rater", metavar="NAME", help="Who rated, in a file with no rater column."),
    click.option("--anonymous", is_flag=True, help="Each row is a rater of its own."),
    click.option("--service", metavar="NAME", help="What was rated, if the file is about one."),
    click.option(
        "--wide",
        cls=_WideOption,
        type=click.Choice(WIDE_LAYOUTS, case_sensitive=False),
        is_flag=False,
        flag_value=WIDE_LAYOUTS[0],
        help="Each column of scores is for one service (the default), one rater or one time."
        " A service's heading is its name, or 'Criterion [Service]'.",
    ),
    click.option(
        "--words", metavar="WORD,...", callback=_list, help="Scores in words, worst first."
    ),
    click.option("--zone", metavar="NAME", help="The zone of local times, such as Europe/Berlin."),
    click.option(
        "--alias",
        metavar="OLD=NEW",
        multiple=True,
        callback=_alias,
        help="Two spellings are one service or rater. Repeatable.",
    ),
    click.option(
        "--missing", metavar="VALUE", multiple=True, help="This score means not rated. Repeatable."
    ),
    click.option(
        "--skip-bad-rows",
        is_flag=True,
        help="Leave out rows that cannot be read, and say how many and which.",
    ),
    click.option(
        "--header-rows",
        metavar="N",
        type=int,
        help="How many rows the header has, or 0 if there is none.",
    ),
    click.option(
        "--calendar",
        type=click.Choice(CALENDARS, case_sensitive=False),
        help="With persian, dates such as 1403/05/12 are Solar Hijri.",
    ),
    click.option("--language", metavar="CODE", help="The language of month names, such as pl."),
)


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass them to the command as one `file_options: FileOptions`."""

    @functools.wraps(command)
    def with_file_options(*args: Any, **kwargs: Any) -> Any:
        names = [field.name for field in dataclasses.fields(FileOptions) if field.name != "wording"]
        given = {name: kwargs.pop(name) for name in names}
        return command(*args, file_options=FileOptions(**given, wording=as_flags), **kwargs)

    decorated: Callable[..., Any] = with_file_options
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return decorated
