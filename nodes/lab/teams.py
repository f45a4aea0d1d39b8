"""Simulated purchasing teams, where one supplier's deliveries collapse and all else is steady."""

from dataclasses import dataclass

import numpy as np

from nodes.lab.run import START
from nodes.trust import Estimates, Feedback
from nodes.trust.feedback import Bools

CRITERIA = ("delivery", "price", "quality")
SUPPLIERS = 6
_DAY = 86_400


@dataclass(frozen=True)
class Team:
    """Each buyer gives each supplier whole stars, from 1 to 5, once a month."""

    buyers: int
    months: int
    bad_months: int
    """In the last so many, every buyer gives the first supplier's delivery one star."""
    noise: float = 0.6
    """The standard deviation of a rating, in stars. Buyers' strictness varies by half as much."""

    def feedback(self, seed: int) -> Feedback:
        rng = np.random.default_rng(seed)
        level = rng.uniform(2.8, 4.7, (SUPPLIERS, len(CRITERIA)))
        level[0, 0] = rng.uniform(3.8, 4.7)
        month, buyer, supplier = np.mgrid[: self.months, : self.buyers, :SUPPLIERS].reshape(3, -1)
        stars = level[supplier] + rng.normal(0, self.noise / 2, (self.buyers, 1))[buyer]
        stars = np.round(stars + rng.normal(0, self.noise, stars.shape)).clip(1, 5)
        stars[(supplier == 0) & (month >= self.months - self.bad_months), 0] = 1
        return Feedback.arrange(
            raters=[f"buyer-{i}" for i in range(self.buyers)],
            services=[f"supplier-{i}" for i in range(SUPPLIERS)],
            criteria=CRITERIA,
            rater=buyer,
            service=supplier,
            time=START + (30 * month + buyer) * float(_DAY),
            scores=(stars - 1) / 4,
        )


def flagged(told: Estimates) -> Bools:
    """For each service, whether its answer has a change or an alert."""
    nothing = [None] * len(told.trust)
    both = zip(told.changes or nothing, told.alerts or nothing, strict=True)
    return np.array([bool(changes or alert) for changes, alert in both])
