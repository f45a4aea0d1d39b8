"""The file options as the fields of a form, and the reader's advice as ways to fill them in."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nodes.files.options import OTHER_COLUMNS, FileOptions
from nodes.files.remedies import Blank, Remedy
from nodes.web.team.lists import scale_in
from nodes.web.team.visit import Form, number_in_field
from overlay.errors import BadInput


@dataclass(frozen=True)
class Option:
    """One field of `FileOptions`. `control` is "text", "lines", "tick" or "choice"."""

    name: str
    label: str
    hint: str = ""
    control: str = "text"
    choices: Mapping[str, str] = field(default_factory=dict)
    parse: Callable[[str], object] = str


@dataclass(frozen=True)
class Offer:
    """A remedy, as a small form."""

    when: str
    fields: Mapping[str, str]
    """All the options as they would then be."""
    changes: list[str]
    """In words."""
    asks: list[Option]
    """Those that only the person can fill in."""


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _aliases(text: str) -> dict[str, str]:
    aliases = {}
    for line in _lines(text):
        old, _, new = map(str.strip, line.partition("="))
        if not (old and new):
            raise BadInput(f"write two spellings of one name as in Acme Ltd=Acme, not {line!r}")
        aliases[old] = new
    return aliases


def _column_scales(text: str) -> dict[str, tuple[float, float]]:
    scales = {}
    for line in _lines(text):
        column, _, ends = line.rpartition("=")
        worst, colon, best = ends.partition(":")
        if not (column and colon):
            raise BadInput(f"write a column's scale as in Price=1:10, not {line!r}")
        scales[column.strip()] = number_in_field(worst, "a score"), number_in_field(best, "a score")
    return scales


def _row_count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,6}", text):
        raise BadInput(f"the number of header rows must be a whole number, not {text!r}")
    return int(text)


def _list(name: str, label: str, hint: str, parse: Callable[[str], object] = _lines) -> Option:
    return Option(name, label, hint, "lines", parse=parse)


def _tick(name: str, label: str) -> Option:
    return Option(name, label, control="tick", parse=bool)


def _choice(name: str, label: str, choices: Mapping[str, str]) -> Option:
    return Option(name, label, control="choice", choices=choices)


_ALL = (
    _list(
        "scale", "Scale", "For columns with another scale, one a line: Price=1:10", _column_scales
    ),
    _list("missing", "Not rated", "Values that mean “not rated”, one a line."),
    _tick("skip_bad_rows", "Skip unreadable rows"),
    _list("words", "Scores in words", "One a line, the worst first."),
    _list(
        "columns",
        "Columns",
        "What each column holds, one a line: rater, service, time, comment, ref, a criterion’s "
        "name, or - to skip it.",
    ),
    _choice(
        "wide",
        "Score columns are",
        {"services": "Services", "raters": "People who rated", "times": "Dates or periods"},
    ),
    Option("sheet", "Worksheet", "Its name in the workbook."),
    Option("header_rows", "Header rows", "How many there are.", parse=_row_count),
    Option("rater", "Rater", "Who rated, if no column says."),
    _tick("anonymous", "Each row is from another person"),
    Option("service", "Service", "What was rated, if no column says."),
    _list("alias", "Same name", "Two spellings, one pair a line: Acme Ltd=Acme", _aliases),
    _choice(
        "date_order",
        "Date order",
        {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"},
    ),
    _choice("calendar", "Calendar", {"gregorian": "Gregorian", "persian": "Solar Hijri"}),
    Option("language", "Language", "Of the months’ names, as a code such as pl."),
    _choice(
        "time_unit",
        "Numeric dates are",
        {"excel": "A spreadsheet’s days", "s": "Unix seconds", "ms": "Unix milliseconds"},
    ),
    Option("zone", "Time zone", "Such as Europe/Berlin."),
    _choice("decimal", "Decimal mark", {".": "Point", ",": "Comma", "/": "Slash"}),
    _choice(
        "delimiter",
        "Column separator",
        {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space"},
    ),
    Option("encoding", "Text encoding", "Such as cp1251."),
)
OPTIONS = {option.name: option for option in _ALL}


def fields_in(form: Form) -> dict[str, str]:
    """The scale of most columns has two fields of its own, for it is the one that people set."""
    return {name: form.get(name, "") for name in ("worst", "best", *OPTIONS)}


def options_in(form: Form) -> FileOptions:
    given: dict[str, Any] = {}
    for name, option in OPTIONS.items():
        text = form.get(name, "")
        if text := text if option.choices else text.strip():
            given[name] = option.parse(text)
    scale = scale_in(form)
    ends = scale.worst, scale.best
    given["scale"] = {OTHER_COLUMNS: ends, **given["scale"]} if "scale" in given else ends
    return FileOptions(**given, wording=as_labels)


def as_labels(options: Mapping[str, Any]) -> str:
    """The reader's wording for this page, as in: the option “Decimal mark” as Comma."""
    return " and ".join(
        f"the option “{OPTIONS[name].label}”{_value_after(' as ', name, value)}"
        for name, value in options.items()
    )


def offer_of(remedy: Remedy, form: Form) -> Offer:
    fields, changes, asks = fields_in(form), [], []
    for name, value in remedy.options.items():
        option = OPTIONS[name]
        if isinstance(value, Blank):
            asks.append(option)
            continue
        fields |= _fields_of(name, value)
        changes.append(option.label + _value_after(": ", name, value))
    return Offer(remedy.when, fields, changes, asks)


def _fields_of(name: str, value: Any) -> dict[str, str]:
    """The reverse of `options_in`, for one option."""
    if name == "scale":
        scales = dict(value) if isinstance(value, Mapping) else {OTHER_COLUMNS: value or (0, 1)}
        worst, best = scales.pop(OTHER_COLUMNS, (0, 1))
        lines = [f"{column}={ends[0]:.15g}:{ends[1]:.15g}" for column, ends in scales.items()]
        return {"worst": f"{worst:.15g}", "best": f"{best:.15g}", "scale": "\n".join(lines)}
    if isinstance(value, Mapping):
        value = [f"{old}={new}" for old, new in value.items()]
    if isinstance(value, list | tuple):
        return {name: "\n".join(map(str, value))}
    return {name: "services" if name == "wide" and value is True else str(value or "")}


def _value_after(lead: str, name: str, value: Any) -> str:
    """An option's value in words, or nothing if its label says all."""
    if value is ... or isinstance(value, Blank) or (value and OPTIONS[name].control == "tick"):
        return ""
    fields = _fields_of(name, value)
    parts = [OPTIONS[name].choices.get(fields[name], fields[name]).replace("\n", ", ")]
    if name == "scale":
        parts.insert(0, f"{fields['worst']} to {fields['best']}")
    return lead + (", ".join(filter(None, parts)) or "none")
