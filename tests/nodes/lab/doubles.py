"""Fits whose right measures can be worked out by hand."""

from dataclasses import dataclass

import numpy as np

from nodes.lab.run import DURATION, START
from nodes.trust import Estimates, Standings


@dataclass
class Oracle:
    """Knows the truth, and answers `distort` of it. It is its own fitter."""

    run: object
    distort: object = np.asarray

    def __call__(self, feedback):
        self.feedback = feedback
        return self

    def services(self, view, which):
        assert self.feedback.time.max(initial=0) <= view.at
        return Estimates(self.distort(self.run.truth((view.at - START) / DURATION))[which])

    def raters(self, view):
        return Standings()


class Rebuking(Oracle):
    """Classes every entry as a bad action."""

    def raters(self, view):
        entries = np.bincount(self.feedback.rater, minlength=len(self.feedback.raters))
        return Standings(
            details={"good": 0 * entries, "bad": entries, "insignificant": 0 * entries}
        )
