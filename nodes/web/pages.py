"""The pages that the gateway writes itself, from the files in `templates`."""

import math
from functools import cache
from typing import Any

from jinja2 import Environment
from starlette.requests import Request
from starlette.responses import HTMLResponse

from nodes.community.values import SCORE_STEPS
from nodes.report.templating import html_environment
from nodes.report.wording import date_text, local_time
from nodes.scale import Scale
from overlay import limits


def page(request: Request, template: str, status: int = 200, **shown: Any) -> HTMLResponse:
    text = _environment().get_template(template).render(root=root_of(request), **shown)
    # A page that the browser kept would outlive the link that it was shown for.
    return HTMLResponse(text, status, {"Cache-Control": "no-store"})


def root_of(request: Request) -> str:
    """The way up to the gateway's root. Addresses are relative, so a proxy may add a prefix."""
    return "../" * (str(request.scope["path"]).count("/") - 1) or "./"


def sentence(message: object) -> str:
    """An error or a warning, which starts in lower case, as a page shows it."""
    text = str(message)
    return text[:1].upper() + text[1:] + "." * (not text.endswith((".", "?")))


def as_given(score: float, scale: Scale) -> str:
    """One rating's score as its rater typed it, without the error of how it is kept."""
    decimals = math.floor(math.log10(SCORE_STEPS / abs(scale.best - scale.worst)))
    return f"{round(scale.value(score), decimals):z.15g}"


@cache
def _environment() -> Environment:
    environment = html_environment("nodes.web")
    environment.globals["limits"] = limits
    environment.filters |= {
        "as_given": as_given,
        "day": _day,
        "number": "{:.10g}".format,
        "sentence": sentence,
    }
    return environment


def _day(seconds: float) -> str:
    return date_text(local_time(seconds))
