"""What survey tools such as Qualtrics and SurveyMonkey add to the answers that they export."""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from nodes.files.headings import words_of
from nodes.files.sheet import Column

_RESPONSE_IDS = {"responseid", "collectorid"}
_DATES = {"startdate", "enddate", "recordeddate"}
_BOOKKEEPING = {
    *("status", "responsetype", "responseset", "progress", "duration", "finished", "ipaddress"),
    *("collectorid", "distributionchannel", "userlanguage", "customdata"),
    *("externalreference", "externaldatareference", "locationlatitude", "locationlongitude"),
    *("lastpage", "startlanguage", "seed"),
}
_MEASUREMENT = re.compile(
    r"^Q_(?:Recaptcha|RelevantID|BallotBox|Duplicate|TotalDuration|Straightlining|Unanswered)"
    r"|(?:^|\()(?:First Click|Last Click|Page Submit|Click Count)\)?$|Display Order"
)
"""What Qualtrics measures by itself: fields such as Q_RecaptchaScore, timers and random orders."""
_TRIALS = {"survey preview", "survey test", "preview", "test", "spam"}
RESPONDENT_HEADINGS = ("recipientemail", "responseid")
"""What can stand for the rater, the best first."""
_FEWEST_SIGNS = 3
_PLAIN_ANSWERS = {"response", "open-ended response", "selected choice"}


def key_of(heading: str) -> str:
    """The same for a tool's code and its label, such as StartDate and Start Date."""
    return "".join(words_of(heading))


def is_survey(headings: Iterable[str]) -> bool:
    """Whether these are the headings of a survey tool's export."""
    signs = {*map(key_of, headings)} & (_RESPONSE_IDS | _DATES | _BOOKKEEPING)
    return len(signs) >= _FEWEST_SIGNS and bool(signs & _RESPONSE_IDS)


def is_bookkeeping(heading: str) -> bool:
    """Whether, in a survey's export, the column is about the response and is not an answer."""
    return key_of(heading) in _BOOKKEEPING or _MEASUREMENT.search(heading) is not None


def trial_marks(column: Column) -> list[str]:
    """The cells with which this column marks a response as a preview, a test or spam."""
    if key_of(column.heading) not in ("status", "responsetype", "distributionchannel"):
        return []
    return [cell for cell in column.values if cell.strip().lower() in _TRIALS]


def is_plain_answer(heading: str) -> bool:
    """Whether a heading under a question only says that its column holds the answer."""
    return heading.strip().lower() in _PLAIN_ANSWERS


def is_import_row(cells: Sequence[str]) -> bool:
    """Whether it is the last row of a Qualtrics header, which holds JSON."""
    return any(cell.lstrip(" '").startswith('{"ImportId"') for cell in cells)


def stated_zone(header: Iterable[Sequence[str]]) -> str | None:
    """The zone of the export's times, which Qualtrics gives in that row."""
    for cells in filter(is_import_row, header):
        for cell in cells:
            with suppress(ValueError, LookupError, TypeError, RecursionError):
                return str(json.loads(cell)["timeZone"])
    return None
