"""Why a file is refused, and which options would read it.

The reader never spells an option itself. It states a cause and lists remedies, and a `Wording`
writes their options as the user would give them: as flags, as Python arguments, or as the fields
of a web page.
"""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from nodes.community.spelling import in_quotes
from overlay.errors import BadInput, OverLimit

Wording: TypeAlias = Callable[[Mapping[str, Any]], str]
"""Writes fields of `FileOptions` with their values. For the value `...` it writes only the name."""

_MARK_NAMES = {"\t": "tab", " ": "space"}
_DECIMAL_NAMES = {".": "point", ",": "comma", "/": "slash"}


@dataclass(frozen=True)
class Blank:
    """Stands for a value that only the user knows."""

    hint: str
    """The form of the value on the command line, such as NAME or LOW:HIGH."""


@dataclass(init=False)
class Remedy:
    """Options that get past a fault, and the case in which they are the right ones."""

    when: str
    """A clause that names no option, such as "if '0' means not rated"."""
    options: dict[str, Any]
    """Fields of `FileOptions`, each with its whole new value or a `Blank`. None leaves one out."""

    def __init__(self, when: str, **options: Any) -> None:
        self.when, self.options = when, options

    @property
    def is_complete(self) -> bool:
        """Whether `dataclasses.replace(file_options, **remedy.options)` applies it as it is."""
        return not any(isinstance(value, Blank) for value in self.options.values())

    def worded(self, wording: Wording) -> str:
        given = {name: value for name, value in self.options.items() if value is not None}
        steps = [f"leave out {wording({name: ...})}" for name in self.options if name not in given]
        if given:
            steps.append(f"give {wording(given)}")
        return f"{self.when}, {' and '.join(steps)}"


def as_arguments(options: Mapping[str, Any]) -> str:
    """The wording for Python, as in FileOptions(scale=(1, 5))."""
    if all(value is ... for value in options.values()):
        return ", ".join(options)
    arguments = ", ".join(f"{name}={_literal(value)}" for name, value in options.items())
    return f"FileOptions({arguments})"


def _literal(value: object) -> str:
    if isinstance(value, Blank):
        return "..."
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return in_quotes(value) if isinstance(value, str) else repr(value)


def as_flags(options: Mapping[str, Any]) -> str:
    """The wording for a shell, as in --scale=1:5."""
    flags = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is ... or value is True:
            flags.append(flag)
        elif isinstance(value, Blank):
            flags.append(f"{flag} {value.hint}")
        else:
            for text in _flag_values(name, value):
                attached = (
                    name == "wide" or text[:1] == "-" or (name == "scale" and "=" not in text)
                )
                flags.append(flag + ("=" if attached else " ") + shlex.quote(text))
    return " ".join(flags)


def _flag_values(name: str, value: Any) -> list[str]:
    """The text after the flag, for each time that the flag is given."""
    if name == "scale":
        scales = value if isinstance(value, Mapping) else {"*": value}
        return [
            f"{column}={worst:.15g}:{best:.15g}".removeprefix("*=")
            for column, (worst, best) in scales.items()
        ]
    if name == "missing":
        return [*map(str, value)]
    if name in ("columns", "words"):
        return [",".join(value)]
    return [(_DECIMAL_NAMES if name == "decimal" else _MARK_NAMES).get(value, str(value))]


def advised(text: str, remedies: Sequence[Remedy], wording: Wording) -> str:
    """`text`, followed by a sentence that offers each remedy."""
    advice = "; ".join(remedy.worded(wording) for remedy in remedies)
    return f"{text}. {advice[0].upper()}{advice[1:]}" if advice else text


class FileError(BadInput):
    """A file of ratings cannot be read with the options that were given.

    `cause` says what is wrong and names no option. `remedies` are the ways past it, the likeliest
    first. If the fault is in an option, `option` is its name and the subject of `cause`.
    """

    def __init__(
        self,
        cause: str,
        *remedies: Remedy,
        option: str | None = None,
        source: str | None = None,
        wording: Wording = as_arguments,
    ) -> None:
        self.cause, self.remedies, self.option = cause, remedies, option
        text = f"{wording({option: ...})} {cause}" if option else cause
        super().__init__(advised(f"{source}: {text}" if source else text, remedies, wording))


class FileOverLimit(FileError, OverLimit):
    """A file is larger than a stated limit."""
