"""How names look to people: which ones look alike, and how to print one safely.

None of this decides whether two names are the same. `values.normal_name` does that, and it cannot
change, because stored records hold its results.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from itertools import islice

_TYPO_LETTERS = 7
"""Names shorter than this often differ by one letter on purpose."""
_MOST_PAIRS_PER_NAME = 50
_NEAR = 0.75
"""Names are near if this share of their letters match, as when a name of four has one wrong."""
_MOST_NEAR_NAMES = 3
_MOST_NAMES_COMPARED = 20_000
_NUMBER = re.compile(r"\d+")
_PUNCTUATION = re.compile(r"(?<!\d)[\s.,'’‘`´\"“”_\-–—]|[\s.,'’_\-–—](?!\d)")
_LEGAL_FORM = re.compile(r"[ ,]+(ltd|limited|inc|llc|plc|gmbh|ag|corp|co|s\.?a|b\.?v)\.?$")
_OPTIONAL_MARKS = re.compile(r"[\u0300-\u036f\u064b-\u065f\u0670\u0640\u200b-\u200f\u061c]")
"""Accents, Arabic vowel signs and hamza, the stretching stroke, and marks that have no width."""
_PERSIAN_LETTERS = str.maketrans("يىےكةەھہٱ", "یییکهههها")
"""Arabic, Persian and Urdu keyboards give different characters for what readers see as one."""
_OTHER_DIGIT = re.compile(r"(?![0-9])\d")
_ESCAPED_HALF_SPACE = re.compile(r"(?<=[^\0-\x7f])\\u200c|\\u200c(?=[^\0-\x7f])")
_JOINERS = "\u200c\u200d"


def ascii_digits(text: str) -> str:
    """`text` with the digits of every script written as 0 to 9."""
    return text if text.isascii() else _OTHER_DIGIT.sub(lambda digit: str(int(digit[0])), text)


def bare_letters(text: str) -> str:
    """`text` in lower case, with no accents, and with one form of each Arabic letter and digit."""
    decomposed = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    return ascii_digits(_OPTIONAL_MARKS.sub("", decomposed).translate(_PERSIAN_LETTERS))


def likeness(name: str) -> str:
    """A key that is equal for names that look alike.

    Such names differ only in case, punctuation, spaces, accents, a legal form such as Ltd, the
    script of their digits, or the Arabic and Persian forms of a letter.
    """
    return _PUNCTUATION.sub("", _LEGAL_FORM.sub("", bare_letters(name)))


def alike_pairs(names: Iterable[str], typos: bool = True) -> Iterator[tuple[str, str]]:
    """The pairs with one `likeness`. With `typos`, also long names that differ by a lost letter."""
    alike: dict[str, list[str]] = {}
    for name in names:
        if not (name.isascii() and name.startswith("-") and name[1:].isdecimal()):
            others = alike.setdefault(likeness(name), [])
            yield from ((other, name) for other in others[:_MOST_PAIRS_PER_NAME])
            others.append(name)
    for key, (name, *_) in alike.items():
        if typos and key.isalpha() and len(key) >= _TYPO_LETTERS:
            shorter = dict.fromkeys(key[:i] + key[i + 1 :] for i in range(len(key)))
            yield from ((alike[other][0], name) for other in shorter if other in alike)


def near_names(name: str, others: Iterable[str]) -> list[str]:
    """The few of `others` that someone who typed `name` may have meant, the nearest first.

    They look alike, differ by a slip of the keyboard, or are one name with and without its last
    words. Names that differ only in a number, such as mirror-1 and mirror-2, are meant to differ.
    """
    key, words = likeness(name), bare_letters(name).split()
    matcher, found = SequenceMatcher(b=key), []
    for other in islice(others, _MOST_NAMES_COMPARED):
        matcher.set_seq1(other_key := likeness(other))
        if other_key != key and _NUMBER.sub("#", other_key) == _NUMBER.sub("#", key):
            continue
        shortened = all(a == b for a, b in zip(words, bare_letters(other).split(), strict=False))
        letters = matcher.quick_ratio()  # It is 1 where letters only changed places.
        if shortened or letters == 1 or (letters >= _NEAR and matcher.ratio() >= _NEAR):
            found.append((-matcher.ratio(), other))
    return [other for _, other in sorted(found)[:_MOST_NEAR_NAMES]]


def printable(text: str) -> str:
    """`text` with an escape in place of each character that is invisible or acts on a terminal.

    A half-space or a joiner stays beside a letter that is not ASCII, where it is part of the
    spelling. Between ASCII letters it could only make one name pass for another.
    """
    if text.isprintable():
        return text
    return "".join(
        character
        if character.isprintable() or _is_spelling(text, place)
        else character.encode("unicode_escape").decode()
        for place, character in enumerate(text)
    )


def in_quotes(text: str) -> str:
    """Like `repr`, but a half-space stays as it was typed."""
    mark = '"' if "'" in text and '"' not in text else "'"
    return mark + printable(text.replace("\\", "\\\\").replace(mark, "\\" + mark)) + mark


def with_half_spaces(message: str) -> str:
    """Put back the half-spaces of names that a message quotes with `repr`, as nodes' errors do."""
    return _ESCAPED_HALF_SPACE.sub("\u200c", message)


def _is_spelling(text: str, place: int) -> bool:
    if text[place] not in _JOINERS:
        return False
    neighbours = text[max(place - 1, 0) : place] + text[place + 1 : place + 2]
    return any(each.isprintable() and not each.isascii() for each in neighbours)
