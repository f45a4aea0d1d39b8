"""A simulated run: its scenario, its interactions, and the feedback that models are given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from nodes.files.table import Table
from nodes.lab.quality import Quality, report
from nodes.trust import Estimates, Feedback, Fit, View
from nodes.trust.feedback import Bools, Floats, Ints
from overlay.errors import BadInput

_BOUNDS = {
    "liars": (0, 1),
    "seed": (0, 2**63),
    "entries": (1, 5_000_000),
    "raters": (2, 1_000_000),
    "services": (2, 100_000),
    "own": (0, 1_000_000),
    "flood": (1, 1_000_000),
    "adapt": (0, 1),
    "steps": (1, 200),
}


@dataclass(frozen=True)
class Scenario:
    """Everything that decides a run: the same scenario gives the same run.

    A field that is None takes the world's own value.
    """

    world: str = "market"
    lie: str | None = None
    liars: float = 0.4
    """The share of raters who lie. The viewer never does."""
    seed: int = 0
    entries: int | None = None
    raters: int | None = None
    services: int | None = None
    own: int = 0
    """Entries of the viewer's, beyond those it has as one rater among the others."""
    flood: int | None = None
    """The entries of `stuffing` (1,000) or the new raters of a `sybil` lie (2,000)."""
    adapt: float = 0.0
    """In `honesty`: the share of its coming lies that a rater drops after a bad action."""
    steps: int = 20
    """How many times in the run a model is fitted and judged."""

    def __post_init__(self) -> None:
        for name, (low, high) in _BOUNDS.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise BadInput(f"{name} is {value}, outside the range {low:,}..{high:,}")
        if self.adapt and self.world != "honesty":
            raise BadInput(f"raters adapt only in the honesty world, not in {self.world}")

    def size(self, default: int) -> int:
        """The number of entries, given the world's own."""
        return self.entries or min(default, _BOUNDS["entries"][1])


VIEWER = 0
"""The rater on whose behalf models are asked. It is always honest."""


@dataclass(frozen=True, eq=False)
class Interactions:
    """Who used which service, what it got and what it said. A world makes them; a lie edits them.

    They are in no particular order. `got` and `said` have a column for each criterion.
    """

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
    """Before a lie is applied, the entries whose rater would lie. After it, those that are lies."""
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
    ) -> "Interactions":
        got = quality.serve(service, moment, rng)
        said = report(got, rng)
        return cls(
            raters, services, criteria, quality, rater, service, moment, got, said, crooked, gap
        )

    def plus(
        self, rater: Ints, service: Ints, moment: Floats, rng: Generator, crooked: bool = False
    ) -> "Interactions":
        """With further interactions at the end, honestly reported so far."""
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

    def with_newcomers(self, prefix: str, count: int) -> tuple["Interactions", Ints]:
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


START = 1_735_689_600.0
"""1 January 2025."""

DURATION = 240 * 86_400.0
"""Eight of the 30-day periods that the papers' models use by default."""

Fitter: TypeAlias = Callable[[Feedback], Fit]
"""A model with its parameters chosen."""


@dataclass(frozen=True, eq=False)
class Run:
    """A simulated community as models see it, with the truth that they are not told.

    Services have the same indexes in `dealings` and `feedback`; raters do not.
    """

    scenario: Scenario
    dealings: Interactions

    @cached_property
    def feedback(self) -> Feedback:
        """Scores and times are rounded as a node keeps them, so a file of them loses nothing."""
        interactions = self.dealings
        return Feedback.arrange(
            raters=interactions.raters,
            services=interactions.services,
            criteria=interactions.criteria,
            rater=interactions.rater,
            service=interactions.service,
            time=np.round(START + interactions.moment * DURATION, 3),
            scores=np.round(interactions.said, 4),
        )

    @property
    def order(self) -> Ints:
        """For each of `feedback.raters`, its index in `dealings.raters`."""
        return np.argsort(self.dealings.raters)

    @property
    def viewer(self) -> int | None:
        """The honest viewer's index in `feedback.raters`."""
        return self.feedback.rater_index(self.dealings.raters[VIEWER])

    @property
    def liars(self) -> Bools:
        """For each of `feedback.raters`, whether it gave a misleading entry."""
        interactions = self.dealings
        lied = (
            np.bincount(
                interactions.rater[interactions.crooked], minlength=len(interactions.raters)
            )
            > 0
        )
        return lied[self.order]

    def truth(self, moment: float = 1.0) -> Floats:
        """The mean experience that each service gives the viewer at that share of the run."""
        return self.dealings.quality.at(moment)

    def view(self, moment: float = 1.0) -> View:
        return View(START + moment * DURATION, self.viewer)

    def estimates(self, fitter: Fitter, moment: float = 1.0) -> Estimates:
        """What a model tells the viewer of every service, from the feedback up to then."""
        view = self.view(moment)
        fit = fitter(self.feedback.until(view.at))
        return fit.services(view, np.arange(len(self.feedback.services)))

    def table(self) -> Table:
        """The feedback, ready to be written to a file."""
        return Table.of(self.feedback)

    def describe(self) -> str:
        lying = self.dealings.crooked.mean()
        return (
            f"{self.scenario.world} world, lie {self.scenario.lie}: "
            f"{len(self.feedback):,} entries, {lying:.0%} of them misleading"
        )
