"""Who dealt with which service and what they said: what a world makes and a lie rewrites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from nodes.lab.quality import Quality, report
from nodes.trust.feedback import Bools, Floats, Ints

VIEWER = 0
"""The rater on whose behalf models are asked. It is always honest."""


@dataclass(frozen=True, eq=False)
class Dealings:
    """Entries in no particular order. `got` and `said` have a column for each criterion."""

    raters: Sequence[str]
    services: Sequence[str]
    criteria: Sequence[str]
    quality: Quality
    rater: Ints
    service: Ints
    moment: Floats
    got: Floats
    said: Floats
    crooked: Bools
    """The entries whose rater is ready to lie. After a lie, those where it did."""
    gap: float
    """How far from the truth a scattered lie is, at least."""
    targets: Sequence[int] = ()
    """The services that a lie singles out, if it does."""

    @classmethod
    def honest(
        cls,
        *,
        raters: Sequence[str],
        services: Sequence[str],
        criteria: Sequence[str] = ("score",),
        quality: Quality,
        rater: Ints,
        service: Ints,
        moment: Floats,
        crooked: Bools,
        gap: float = 0.25,
        rng: Generator,
    ) -> "Dealings":
        got = quality.serve(service, moment, rng)
        said = report(got, rng)
        return cls(
            raters, services, criteria, quality, rater, service, moment, got, said, crooked, gap
        )

    def plus(
        self, rater: Ints, service: Ints, moment: Floats, rng: Generator, crooked: bool = False
    ) -> "Dealings":
        """With further dealings at the end, honestly reported so far."""
        got = self.quality.serve(service, moment, rng)
        return replace(
            self,
            rater=np.append(self.rater, rater),
            service=np.append(self.service, service),
            moment=np.append(self.moment, moment),
            got=np.vstack([self.got, got]),
            said=np.vstack([self.said, report(got, rng)]),
            crooked=np.append(self.crooked, np.full(len(rater), crooked)),
        )

    def with_newcomers(self, prefix: str, count: int) -> tuple["Dealings", Ints]:
        """With `count` more raters, and their indexes."""
        grown = replace(self, raters=[*self.raters, *numbered(prefix, count)])
        return grown, len(self.raters) + np.arange(count)


def numbered(prefix: str, count: int) -> list[str]:
    """Names that sort as their numbers do."""
    width = len(str(count))
    return [f"{prefix}-{number:0{width}}" for number in range(1, count + 1)]


def crowd(raters: int) -> list[str]:
    """The names of the viewer and the other raters."""
    return ["viewer", *numbered("rater", raters - 1)]


def choose_liars(raters: int, share: float, rng: Generator) -> Bools:
    """That share of the raters, or as near as leaves the viewer out."""
    liar = np.zeros(raters, bool)
    liar[1 + rng.permutation(raters - 1)[: round(share * raters)]] = True
    return liar
