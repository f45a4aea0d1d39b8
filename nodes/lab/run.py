"""A simulated community as models see it, with the truth that they are not told."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nodes.files.table import Table
from nodes.lab.dealings import VIEWER, Dealings
from nodes.lab.scenario import Scenario
from nodes.trust import Estimates, Feedback, Fit, View
from nodes.trust.feedback import Bools, Floats, Ints

START = 1_735_689_600.0
"""1 January 2025."""

DURATION = 240 * 86_400.0
"""Eight of the 30-day periods that the papers' models use by default."""

Fitter: TypeAlias = Callable[[Feedback], Fit]
"""A model with its parameters chosen."""


@dataclass(frozen=True, eq=False)
class Run:
    """Services have the same indexes in `dealings` and `feedback`; raters do not."""

    scenario: Scenario
    dealings: Dealings

    @cached_property
    def feedback(self) -> Feedback:
        """Scores and times are rounded as a node keeps them, so a file of them loses nothing."""
        dealings = self.dealings
        return Feedback.arrange(
            raters=dealings.raters,
            services=dealings.services,
            criteria=dealings.criteria,
            rater=dealings.rater,
            service=dealings.service,
            time=np.round(START + dealings.moment * DURATION, 3),
            scores=np.round(dealings.said, 4),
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
        dealings = self.dealings
        lied = np.bincount(dealings.rater[dealings.crooked], minlength=len(dealings.raters)) > 0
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
