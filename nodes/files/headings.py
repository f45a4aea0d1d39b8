"""What a column's heading says about it."""

import re
import unicodedata
from collections.abc import Sequence

from nodes.files.scores import is_number
from nodes.files.sheet import filled, folded

_WORDS = {
    "rater": "rater user username userid from source src reviewer consumer customer client author"
    " buyer voter truster trustor evaluator assessor respondent member by who",
    "service": "service to target dst dest destination supplier vendor provider seller product"
    " item itemid ratee trustee rated reviewee endpoint company business contractor",
    "time": "time date timestamp datetime ts when day created updated submitted epoch unixtime",
    "score": "score rating stars grade mark value weight sign trust level vote",
    "id": "id uuid guid no nr num number index idx row line key code ref reference serial seq"
    " unnamed zip postcode phone year count ردیف",
    "text": "comment note remark description text title url email",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_HINT_WORDS = {
    "rater": "email mail name nickname guest passenger patient student employee colleague tester"
    " judge inspector auditor prüfer bewerter kunde évaluateur auteur evaluador cliente autor"
    " ارزیاب امتیازدهنده کاربر مشتری خریدار",
    "service": "hotel airline restaurant app application package shop store brand carrier courier"
    " merchant manufacturer partner agency subcontractor host place movie book course asin api"
    " lieferant anbieter firma fournisseur prestataire proveedor fornecedor fornitore leverancier"
    " تامینکننده تأمینکننده فروشنده پیمانکار شرکت محصول سرویس",
    "comment": "comment note remark review feedback text body content reason pros cons observations"
    " kommentar bemerkung commentaire comentario comentário commento opmerking نظر توضیحات",
    "ref": "ref reference order invoice po job ticket booking transaction",
    "period": "quarter qtr month week period half quartal monat trimestre mois mes",
    "count": "n count votes reviews responses respondents answers raters sample size qty quantity"
    " units orders deliveries shipments visits nights helpful likes upvotes downvotes defects"
    " complaints incidents errors failures returns frequency freq anzahl menge nombre cantidad"
    " items pieces pcs purchases transactions tickets calls jobs samples headcount volume spend",
    "code": "version build sku batch lot tier category type group class segment region zone gender"
    " age rank ranking position round wave cycle phase fy yr status department dept team branch"
    " plant floor priority latitude longitude jahr année año country language city device state"
    " criterion criteria question metric channel platform site warehouse shift division unit"
    " centre center semester term sprint session attempt visit trial run iteration cohort stage",
}
"""Words that decide a role only if the cells agree, and no heading in `_WORDS` has that role."""
_ALSO_CRITERIA = (
    "size frequency quantity deliveries complaints returns errors team group class build site"
    " centre center term visit items calls volume"
)
"""After another word, as in Portion size or Support team, these may well name a criterion."""
_QUALITIES = (
    "quality delivery price pricing cost support service communication speed time uptime latency"
    " performance accuracy security safety compliance response satisfaction experience overall"
    " ease features design comfort food location staff packaging documentation expertise"
    " innovation punctuality efficiency professionalism qualität lieferung preis qualité prix"
    " livraison calidad precio entrega کیفیت قیمت تحویل امتیاز"
)
"""The usual things to give a score for, beside words such as reliability and cleanliness."""
_HINTS = {word: hint for hint, words in _HINT_WORDS.items() for word in words.split()}
_PREPOSITIONS = {"of", "for", "on", "about", "regarding", "to", "with", "in", "per"}
_TOTALS = "total totals sum average averages avg mean median overall gesamt summe moyenne promedio"
TOTAL_LABELS = frozenset(
    before + word + after + mark
    for before in ("", "grand ", "sub", "sub ", "sub-", "overall ", "weighted ")
    for word in _TOTALS.split()
    for after in ("", " score", " rating", "ergebnis")
    for mark in ("", ":", ".")
)
ID_WORDS = {"id", "no", "number", "key", "code"}
_QUALIFIERS = {"name", "id", "node", "no", "number", "key", "code", "at", "on", "utc", "ms", "نام"}
_WORD = re.compile(r"[^\W\d_]+")
_AS_PERSIAN_WORD = str.maketrans("يك", "یک", "\u200c")
"""A half-space is inside a word, and an Arabic keyboard has its own yeh and kaf."""
_PERSIAN_SUFFIX = re.compile(r" (?=کننده|دهنده)")
"""The end of words such as supplier, which is often typed after a full space."""
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ASIDE = re.compile(r"\(.*?\)|\[.*?\]")
_YEAR = re.compile(r"20\d\d")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d")
_GRID = re.compile(r"(.*)\[([^][]*[^][\s][^][]*)\]\s*", re.DOTALL)

OWN_HEADINGS = ("rater", "service", "time")
"""How the header that we write begins."""
COUNT_HEADING = "observations"
REPEAT_HEADING = "repeat number"

LITERAL = "'"
"""Before a heading, says that it is a criterion whatever it is called."""


def words_of(heading: str) -> list[str]:
    """Cloud_Service_Name and cloudServiceName (required) are both cloud, service, name."""
    plain = _ASIDE.sub(" ", unicodedata.normalize("NFKC", heading[:300]))
    plain = plain if plain.isascii() else _PERSIAN_SUFFIX.sub("", plain.translate(_AS_PERSIAN_WORD))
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
    telling = stem(words)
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


def hint_of(heading: str) -> str | None:
    """What else a heading may mean: one of the keys of `_HINT_WORDS`, or None.

    The word that the phrase is about decides: Late orders is a count, Accuracy of orders is not.
    """
    words = [word for word in words_of(heading) if word not in ("your", "address", "s")]
    if not words or heading.lstrip().startswith(LITERAL) or {"reply", "developer"} & {*words}:
        return None
    if words[0] in ("which", "select", "choose"):
        return (
            "service" if "service" in {_kind(word) or _HINTS.get(word) for word in words} else None
        )
    counts = words[0] in ("number", "no", "nr", "num", "n", "count") or heading.lstrip()[0] == "#"
    if (
        counts
        and words[-1] != "stars"
        and (len(words) == 1 or words[0] != "no" or words[1] == "of")
    ):
        return "count"
    phrase = stem(head := _head(words))
    if phrase[-2:] in (["review", "title"], ["review", "headline"]):
        return "comment"
    if phrase[-1] in ("handle", "title") and list(map(_kind, phrase[:-1])) == ["service"]:
        return "service"
    hint = _HINTS.get(phrase[-1])
    if "comment" in (hint, _HINTS.get(phrase[-1].removesuffix("s"))) and hint != "count":
        return "comment"
    if hint == "rater":  # Supplier email and Contact name are not the rater's.
        whose = [word for word in phrase[:-1] if word not in ("e", "full") and _kind(word) != hint]
        return None if whose or head != words or (words[-1] == "name" and len(words) > 2) else hint
    may_be_criterion = len(words) > 1 and words[-1] in _ALSO_CRITERIA.split() and words[1] != "of"
    return None if may_be_criterion or len(phrase) > 3 else hint


def says_quality(heading: str) -> bool:
    """Whether it names what people give scores for, as Quality of goods and Staff rating do."""
    last = "".join(_head(words_of(heading))[-1:])
    known = last in _QUALITIES.split() or last.endswith(("bility", "ness"))
    return (known or last in ("score", "rating", "stars", "grade", "value")) and not is_sum(heading)


def is_sum(heading: str) -> bool:
    """Raters usually give an Overall score themselves, unlike a Total."""
    return folded(heading) in TOTAL_LABELS and words_of(heading)[0] != "overall"


def period_unit(heading: str) -> str:
    """The letter that makes a period of a number under this heading, as Q does in 2026 Q1."""
    word = "".join(stem(words_of(heading)))
    return word[0].upper() if word in ("half", "quarter", "qtr", "month", "week") else ""


def says_score(heading: str) -> bool:
    """Whether it is just a word such as Rating. Value is not, as it is often a criterion."""
    words = words_of(heading)
    return kind_of(heading) == "score" and words[:-1] in ([], ["star"]) and words != ["value"]


def stem(words: list[str]) -> list[str]:
    """A heading's words without those such as name and id, unless it has no others."""
    return [word for word in words if word not in _QUALIFIERS] or words


def grid_parts(heading: str) -> tuple[str, str] | None:
    """The two parts of Quality [Acme], which is how forms head the columns of a grid."""
    match = _GRID.fullmatch(heading[:1000])
    return (match[1].strip(), match[2].strip()) if match else None


def is_bare(heading: str) -> bool:
    """Whether it is the one word, as User or user_id are and Ease for user is not."""
    return sum(word not in _QUALIFIERS for word in words_of(heading)) <= 1


def could_be_header(cells: Sequence[str]) -> bool:
    """A header has no number but a year, and has dates only if there is a column for each."""
    if tuple(cells[:3]) == OWN_HEADINGS:
        return True
    texts = [cell.strip() for cell in cells]
    if filled(cells) < 2 or any(is_number(text) and not _YEAR.fullmatch(text) for text in texts):
        return False
    dates = sum(bool(_DATE.match(text)) for text in texts)
    return not dates or (dates > 1 and not _DATE.match(texts[0]) and kind_of(texts[0]) is not None)


def named_roles(cells: Sequence[str]) -> set[str]:
    """The roles that a row names, if it could be a header."""
    if not could_be_header(cells):
        return set()
    # Names such as user1 and service2 belong to data.
    kinds = {kind_of(cell) for cell in cells if not cell.rstrip()[-1:].isdigit()}
    return {role for role in ("rater", "service", "time", "score") if role in kinds}


def _head(words: list[str]) -> list[str]:
    """The words before the first preposition. The last of them is what the phrase is about."""
    ends = [place for place, word in enumerate(words[:-1]) if place and word in _PREPOSITIONS]
    return words[: min(ends, default=len(words))]


def _kind(word: str) -> str | None:
    return _KINDS.get(word) or _KINDS.get(word.removesuffix("s"))
