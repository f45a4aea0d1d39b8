"""A report as one web page, with no script and nothing to fetch."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from nodes.report.presentation import Presentation, inert, short_keys
from nodes.report.wording import Name
from nodes.scale import Scale
from nodes.trust.phrases import count

_SHOWN_ROWS = 50
"""The rest of a longer table is folded away, and is printed only if the reader opens it."""
_MOST_ROWS = 10_000
"""A browser is slow with more. The spreadsheets have every service."""


def page(presentation: Presentation) -> bytes:
    return _template().render(shown=presentation, report=presentation.report).encode()


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("nodes.report"),
        autoescape=True,
        finalize=_finalize,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"SHOWN_ROWS": _SHOWN_ROWS, "MOST_ROWS": _MOST_ROWS, "UNIT": Scale()}
    environment.filters |= {"counted": count, "short_keys": short_keys, "commas": "{:,}".format}
    environment.tests["name"] = lambda part: isinstance(part, Name)
    return environment.get_template("report.html")


def _finalize(value: object) -> object:
    """Every value passes through here before it is escaped. Markup comes only from macros."""
    return inert(value) if isinstance(value, str) and not isinstance(value, Markup) else value
