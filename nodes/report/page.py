"""A report as one web page, with no script and nothing to fetch."""

from functools import cache

from jinja2 import Template

from nodes.report.presentation import Presentation
from nodes.report.templating import html_environment
from nodes.scale import Scale

_SHOWN_ROWS = 50
"""The rest of a longer table is folded away, and is printed only if the reader opens it."""
_MOST_ROWS = 10_000
"""A browser is slow with more. The spreadsheets have every service."""


def page(presentation: Presentation) -> bytes:
    return _template().render(shown=presentation, report=presentation.report).encode()


@cache
def _template() -> Template:
    environment = html_environment("nodes.report")
    environment.globals |= {"SHOWN_ROWS": _SHOWN_ROWS, "MOST_ROWS": _MOST_ROWS, "UNIT": Scale()}
    environment.filters["commas"] = "{:,}".format
    return environment.get_template("report.html")
