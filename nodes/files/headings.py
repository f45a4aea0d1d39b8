"""What a column's heading says about it."""

import re
import unicodedata
from collections.abc import Sequence

from nodes.files.scores import is_number
from nodes.files.sheet import filled

_WORDS = {
    "rater": "rater user username userid from source src reviewer consumer customer client author"
    " buyer voter truster trustor evaluator assessor respondent member by who",
    "service": "service to target dst dest destination supplier vendor provider seller product"
    " item itemid ratee trustee rated reviewee endpoint company business contractor",
    "time": "time date timestamp datetime ts when day created updated submitted epoch unixtime",
    "score": "score rating stars grade mark value weight sign trust level vote",
    "id": "id uuid guid no nr num number index idx row line key code ref reference serial seq"
    " unnamed zip postcode phone year count",
    "text": "comment note remark description text title url email",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_QUALIFIERS = {"name", "id", "node", "no", "number", "key", "code", "at", "on", "utc", "ms"}
_WORD = re.compile(r"[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ASIDE = re.compile(r"\(.*?\)|\[.*?\]")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d")
_YEAR = re.compile(r"20\d\d")

OWN_HEADINGS = ("rater", "service", "time")
"""How the header that we write begins."""

LITERAL = "'"
"""Before a heading, says that it is a criterion whatever it is called."""


def words_of(heading: str) -> list[str]:
    """Cloud_Service_Name and cloudServiceName (required) are both cloud, service, name."""
    plain = _ASIDE.sub(" ", unicodedata.normalize("NFKC", heading[:300]))
    return _WORD.findall(_HUMP.sub(" ", plain).casefold())


def kind_of(heading: str) -> str | None:
    """One of rater, service, time, score, id and text; or None, as for a criterion.

    The last word that says anything decides: Service_Name is a service, Service quality is not.
    """
    if heading.lstrip().startswith(LITERAL):
        return None
    words = words_of(heading)
    if not words:
        return "id" if heading.strip() in ("", "#") else None
    telling = [word for word in words if word not in _QUALIFIERS] or words
    if telling[-1] == "rated" and words[-1] in ("at", "on"):
        return "time"
    if telling[0] == "date":
        return "time"
    kind = "service" if telling[0] == "rated" and telling[-1] == "user" else _kind(telling[-1])
    if telling[0] in ("target", "to") and kind == "rater":
        return "service"
    if kind not in ("rater", "service", "time") and _kind(words[-1]) == "id":
        return "id"
    return kind


def is_bare(heading: str) -> bool:
    """Whether it is the one word, as User or user_id are and Ease for user is not."""
    return sum(word not in _QUALIFIERS for word in words_of(heading)) <= 1


def named_roles(cells: Sequence[str]) -> set[str]:
    """The roles that a row names, if it could be a header."""
    if filled(cells) < 2 or (tuple(cells[:3]) != OWN_HEADINGS and any(map(_is_datum, cells))):
        return set()
    # Names such as user1 and service2 belong to data.
    kinds = {kind_of(cell) for cell in cells if not cell.rstrip()[-1:].isdigit()}
    return {role for role in ("rater", "service", "time", "score") if role in kinds}


def _is_datum(cell: str) -> bool:
    """A date or a number, but not a year, which may head a column."""
    text = cell.strip()
    return bool(_DATE.match(text)) or (is_number(text) and not _YEAR.fullmatch(text))


def _kind(word: str) -> str | None:
    return _KINDS.get(word) or _KINDS.get(word.removesuffix("s"))
