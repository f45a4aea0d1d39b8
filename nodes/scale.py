"""Scores in 0..1, shown on the scale that people gave them on."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

_HALVES_UP = 1 + 1e-12
"""A mean such as 3.625 shows as 3.63, as in a spreadsheet, whatever its last bits are."""
_USUAL_DIGITS = 2
"""Scores are shown to a hundredth of their scale, unless it takes more to tell them apart."""
_KEPT_DIGITS = 4
"""Scores are kept to a ten-thousandth of their scale, so a finer digit would mean nothing."""


@dataclass(frozen=True)
class Scale:
    """A scale's two ends. Where lower is better, `worst` is the larger."""

    worst: float = 0.0
    best: float = 1.0
    extra_decimals: int = field(default=0, compare=False, kw_only=True)

    @classmethod
    def of(cls, ends: Sequence[float] | None) -> "Scale":
        """From an import's record. Without ends, or with no usable distance between them, 0..1."""
        return cls(*ends) if ends and 0 < abs(ends[1] - ends[0]) < math.inf else cls()

    @classmethod
    def shared(cls, scales: Iterable["Scale"]) -> "Scale":
        """The scale for a mean over criteria: theirs if they all have the same, and else 0..1."""
        distinct = set(scales)
        return distinct.pop() if len(distinct) == 1 else cls()

    @property
    def is_reversed(self) -> bool:
        return self.best < self.worst

    @property
    def decimals(self) -> int:
        return max(0, math.ceil(_USUAL_DIGITS - self._magnitude)) + self.extra_decimals

    def for_scores(self, scores: Iterable[float]) -> "Scale":
        """This scale, with decimals enough to tell these scores from each other and from its ends.

        On a scale of 0 to 100, uptimes of 99.99 and 99.97 would otherwise both show as 100.
        """
        finest = math.floor(_KEPT_DIGITS - self._magnitude)
        values = {round(self.value(score), max(finest, 0)) for score in (0, 1, *scores)}
        decimals = self.decimals
        while decimals < finest and len({_rounded(v, decimals) for v in values}) < len(values):
            decimals += 1
        return replace(self, extra_decimals=self.extra_decimals + decimals - self.decimals)

    def value(self, score: float) -> float:
        return self.worst + score * (self.best - self.worst)

    def ends(self, interval: Iterable[float]) -> list[float]:
        """An interval's values, the smaller first."""
        return sorted(map(self.value, interval))

    def text(self, score: float) -> str:
        """A score that is short of an end of the scale never shows as that end."""
        return self.for_scores([score])._written(self.value(score))

    def interval_text(self, interval: Iterable[float], between: str = " to ") -> str:
        return between.join(map(self._written, self.ends(interval)))

    def difference_text(self, difference: float) -> str:
        """With its sign, which is the opposite on a reversed scale."""
        return self._written(difference * (self.best - self.worst), sign="+")

    def __str__(self) -> str:
        low, high = sorted((self.worst, self.best))
        return f"{low:,.10g} to {high:,.10g}" + ", lower is better" * self.is_reversed

    @property
    def _magnitude(self) -> float:
        return math.log10(abs(self.best - self.worst))

    def _written(self, value: float, sign: str = "") -> str:
        return f"{value * _HALVES_UP:{sign}z,.{self.decimals}f}"


def _rounded(value: float, decimals: int) -> float:
    return round(value * _HALVES_UP, decimals)
