"""The options of a query, checked once wherever they come from: a call, a flag or the wire."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypedDict, Unpack

from nodes.community.values import normal_name, number_in, parse_time
from overlay import limits, wire
from overlay.errors import BadInput, Malformed, OverLimit
from overlay.tokens import Token

_MOST_WEIGHT = 1e6


class QueryOptions(TypedDict, total=False):
    model: str | None
    """By name. The default is `adaptive`."""
    params: Mapping[str, float | str] | None
    weights: Mapping[str, float] | None
    """By criterion. Those not named weigh 1."""
    direct_weight: float | None
    """How much the viewer's own experience counts against everyone else's, in 0..1."""
    at: float | str | datetime | None
    """Answer as of this time, leaving out later feedback."""
    viewer: str | None
    """A key's id, or an imported rater's name, or `name@importer` where two share it."""
    min_raters: int | None
    """Leave the services that fewer have rated out of a ranking."""
    after: Iterable[str] | str | None
    """Receipts' tokens. The answer counts those writes, or is an error."""


@dataclass(frozen=True, slots=True)
class ModelChoice:
    """All that a fit depends on, besides the feedback."""

    model: str | None = None
    params: tuple[tuple[str, float | str], ...] = ()
    weights: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True, slots=True)
class Query:
    method: ModelChoice = ModelChoice()
    direct_weight: float = 0.5
    at: float | None = None
    viewer: str | None = None
    min_raters: int = 0
    after: tuple[Token, ...] = ()
    """Sent beside the query, for the overlay to check."""

    @classmethod
    def of(cls, **options: Unpack[QueryOptions]) -> "Query":
        given: dict[str, Any] = {k: v for k, v in options.items() if v is not None}
        if not given:
            return _PLAIN
        if unknown := sorted(given.keys() - QueryOptions.__optional_keys__):
            raise BadInput(f"there is no query option {unknown[0]!r}")
        weights = {
            normal_name(name, "criterion"): number_in(w, 0, _MOST_WEIGHT, f"the weight of {name!r}")
            for name, w in _pairs(given.get("weights", {}), "weights")
        }
        params = _pairs(given.get("params", {}), "params")
        for name, value in params:
            if not isinstance(value, int | float):
                wire.text(
                    value, f"the parameter {name!r}, if not a number,", limits.NAME_CHARACTERS
                )
        model = normal_name(given["model"], "model") if "model" in given else None
        return cls(
            ModelChoice(model, tuple(params), tuple(sorted(weights.items()))),
            number_in(given.get("direct_weight", 0.5), 0, 1, "the direct weight"),
            parse_time(given["at"]) if "at" in given else None,
            rater_name(given["viewer"], "viewer") if "viewer" in given else None,
            wire.whole(given.get("min_raters", 0), "the least number of raters"),
            _tokens(given.get("after", ())),
        )

    def to_wire(self) -> dict[str, Any]:
        if self is _PLAIN:
            return {}
        return {
            "model": self.method.model,
            "params": dict(self.method.params),
            "weights": dict(self.method.weights),
            "direct_weight": self.direct_weight,
            "at": self.at,
            "viewer": self.viewer,
        } | ({"min_raters": self.min_raters} if self.min_raters else {})

    @classmethod
    def from_wire(cls, value: object) -> "Query":
        if type(value) is not dict or not all(type(key) is str for key in value):
            raise Malformed("a query's options must be a map from names to values")
        if "after" in value:
            raise BadInput("tokens go in the operation `query`, not in its options")
        return cls.of(**value)


_PLAIN = Query()


@dataclass(frozen=True, slots=True)
class Page:
    """A stretch of a sorted list."""

    offset: int = 0
    top: int | None = None

    def __post_init__(self) -> None:
        wire.whole(self.offset, "the offset")
        if self.top is not None:
            wire.whole(self.top, "top", low=1)

    @property
    def slice(self) -> slice:
        return slice(self.offset, None if self.top is None else self.offset + self.top)


def _tokens(value: object) -> tuple[Token, ...]:
    texts = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    tokens = tuple(map(Token.parse, texts))
    if len(tokens) >= limits.BATCH_ITEMS:
        raise OverLimit(
            f"a query has {len(tokens):,} tokens; the limit is {limits.BATCH_ITEMS - 1:,}"
        )
    return tokens


def _pairs(value: object, what: str) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        raise BadInput(f"{what} must be a mapping from names to values")
    if len(value) > limits.CRITERIA:
        raise OverLimit(f"{what} has {len(value)} items; the limit is {limits.CRITERIA}")
    return sorted((wire.text(name, f"a name in {what}"), each) for name, each in value.items())


def rater_name(text: str, what: str) -> str:
    # In two parts, for `name@importer` may be longer than a name can be.
    name, at, importer = wire.text(text, f"the {what}").rpartition("@")
    if at and len(text) > limits.NAME_CHARACTERS:
        return f"{normal_name(name, what)}@{normal_name(importer, 'importer')}"
    return normal_name(text, what)
