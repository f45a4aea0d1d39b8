"""The words of dates in other languages, from Unicode's CLDR, and the Solar Hijri months.

Loading the usual languages takes about a fifth of a second, so nothing is loaded until a cell has
the shape of a date and is not in English.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache

from nodes.community.spelling import bare_letters

SOLAR_HIJRI = "Solar Hijri"
"""Stands among the languages for the months of the Persian calendar."""
USUAL_LANGUAGES = (
    *("de", "de_AT", "es", "fr", "it", "pt", "nl", "pl", "cs", "sk", "hr", "sl", "sr", "sr_Latn"),
    *("ru", "uk", "bg", "ro", "hu", "el", "tr", "sv", "da", "nb", "fi", "et", "lv", "lt", "ca"),
    *("ar", "ar_SY", "ar_MA", "fa", "he", "ur", "hi", "bn", "id", "ms", "th", "vi", "zh", "ja"),
    *("ko", SOLAR_HIJRI),
)
"""These are tried when no language is given. Any other that CLDR has can be asked for."""

_SHORTEST_ABBREVIATION = 3
_SPREADSHEET_MONTHS = {"de": {"mrz": 3}}
"""Abbreviations that spreadsheets write, which are not in CLDR and do not begin the name."""
_HALVES = {"am": "am", "morning": "am", "pm": "pm", "afternoon": "pm", "evening": "pm"}
"""By CLDR's names for the parts of a day. The night lies in both halves."""
_SEPARATORS = re.compile(r"[\s,،/\-]+")
_QUOTED = re.compile(r"'([^']+)'")
_NUMBER = re.compile(r"\d+(?:er\b|[ºª°]|o\b)?")


@dataclass(frozen=True)
class _Vocabulary:
    months: dict[str, int]
    fillers: frozenset[str]
    """Words that may stand in a date and add nothing: weekdays, and those such as Spanish de."""


def months_named(text: str, languages: Iterable[str]) -> dict[str, int]:
    """The month that a date names, in each language that knows all of its words."""
    return _months_named(_NUMBER.sub("0", bare_letters(text)), tuple(languages))


@lru_cache(maxsize=1 << 12)
def _months_named(shape: str, languages: tuple[str, ...]) -> dict[str, int]:
    before, *rest = (_words(part) for part in shape.split("0"))
    found = {each: _month([*rest, before], _vocabulary(each)) for each in languages}
    return {language: month for language, month in found.items() if month}


def _month(phrases: list[list[str]], vocabulary: _Vocabulary) -> int | None:
    """The first phrase between the numbers that is a month, if all other words are fillers.

    The phrase before the first number is tried last, because mar is also Tuesday in Spanish.
    """
    for phrase in phrases:
        others = {word for other in phrases if other is not phrase for word in other}
        telling = [word for word in phrase if word not in vocabulary.fillers]
        for words in [telling] if telling else ([word] for word in phrase):
            month = vocabulary.months.get(" ".join(words))
            if month and others <= vocabulary.fillers:
                return month
    return None


def _words(text: str) -> list[str]:
    return _SEPARATORS.sub(" ", bare_letters(text).replace(".", "")).split()


def _key(name: str) -> str:
    return " ".join(_words(name))


@cache
def _vocabulary(language: str) -> _Vocabulary:
    if language == SOLAR_HIJRI:
        return _solar_hijri()
    from babel import Locale

    locale = Locale.parse(language)
    forms = [(use, width) for use in ("format", "stand-alone") for width in ("wide", "abbreviated")]
    names = {
        _key(name): month
        for use, width in forms
        for month, name in locale.months[use][width].items()
    }
    if language == "he":  # Hebrew joins "in" to the month.
        names |= {f"ב{name}": month for name, month in names.items()}
    weekdays = [name for use, width in forms for name in locale.days[use][width].values()]
    literals = _QUOTED.findall(locale.date_formats["full"].pattern)
    return _Vocabulary(
        _abbreviations(names) | names | _SPREADSHEET_MONTHS.get(language, {}),
        frozenset(word for text in weekdays + literals for word in _words(text)),
    )


def _abbreviations(names: dict[str, int]) -> dict[str, int]:
    """Each beginning of a name that only one month has."""
    months: dict[str, set[int]] = {}
    for name, month in names.items():
        for length in range(_SHORTEST_ABBREVIATION, _SHORTEST_ABBREVIATION + 2):
            months.setdefault(name[:length], set()).add(month)
    return {start: min(found) for start, found in months.items() if len(found) == 1}


def _solar_hijri() -> _Vocabulary:
    from persiantools.jdatetime import MONTH_NAMES_EN, MONTH_NAMES_FA, WEEKDAY_NAMES_FA

    months = {
        _key(name) + ending: month
        for names in (MONTH_NAMES_FA, MONTH_NAMES_EN)
        for month, name in enumerate(filter(None, names), 1)
        for ending in ("", "ماه")  # The word for month may be joined to the name.
    }
    # A weekday is typed with a half-space, with a space, or with neither.
    starts = [name.removesuffix("شنبه") for name in WEEKDAY_NAMES_FA]
    return _Vocabulary(months, frozenset(map(_key, [*WEEKDAY_NAMES_FA, *starts, "ماه"])))


def half_of_day(word: str) -> str | None:
    """Either am or pm, for the word that says so in one of the usual languages."""
    return _halves().get(_key(word))


@cache
def _halves() -> dict[str, str]:
    from babel import Locale

    meanings: dict[str, set[str]] = {}
    for language in set(USUAL_LANGUAGES) - {SOLAR_HIJRI}:
        periods = Locale.parse(language).day_periods["format"]
        for width in "abbreviated", "wide":
            for period, word in periods[width].items():
                if word and (half := _HALVES.get(period.rstrip("12"))):
                    meanings.setdefault(_key(word), set()).add(half)
    return {word: min(halves) for word, halves in meanings.items() if len(halves) == 1}


def language_name(language: str) -> str:
    """In English."""
    from babel import Locale

    return language if language == SOLAR_HIJRI else str(Locale.parse(language).english_name)
