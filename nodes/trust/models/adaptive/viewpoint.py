"""One viewer's answers: the others' word, weighed against its circle's and its own experience.

    indirect = (C × the circle's estimate + everyone's) / (C + 1)
    trust    = (odds × direct + indirect) / (odds + 1)

C is the weight of the circle's votes on the service, so outsiders move trust by at most
1 / (C + 1), however many they are. The viewer's own vote is one more of the circle's. Without a
circle, it is one among everyone's, and worth as much again as all of them where their scores rule
it out. A direct weight d multiplies the odds by d / (1 − d).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import ratio
from nodes.trust.models.adaptive import memory, risk
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.ballots import Ballots
from nodes.trust.models.adaptive.community import Perspective
from nodes.trust.models.adaptive.credibility import ROUNDING
from nodes.trust.models.adaptive.late import Late, first_signs, joined, late_ballots, late_risk
from nodes.trust.models.adaptive.news import Latest
from nodes.trust.models.adaptive.table import Table, blend, finish, tabulate

LATEST_EXPERIENCE = 4.0
"""In direct trust, the viewer's latest observation counts this many times."""

RULED_OUT = 3.0
"""The others' scores rule out an experience that is so many of their standard deviations away."""

NEGLIGIBLE_SURPRISE = 0.05
"""Below this, the viewer's surprise is too small a part of trust to bear on the margin."""

RETIRED_EXPERIENCE = 0.01
"""What is left of the viewer's own vote once a change has retired it."""


@dataclass(frozen=True, eq=False)
class Hearing:
    """The ballots on some services, late ones among them, from one assessment."""

    source: "Weighed"
    services: Ints
    ballots: Ballots
    latest: Latest
    risk: Floats

    def table(self, without: int | None = None) -> Table:
        """What they say, leaving out one rater's."""
        ballots, assessment = self.ballots, self.source.assessment
        if without is not None:
            ballots = ballots.select(ballots.rater != without)
        weights = self.source.weights
        table = tabulate(
            assessment, self.services, ballots, self.latest, assessment.background, weights
        )
        table["risk"] = np.where(table["voices"] > 0, self.risk, 0.5)
        return table

    def experience(self, viewer: int) -> Table:
        """What the viewer's own ballots say. Its `votes` are what is left of them after changes."""
        assessment, weights, ballots = self.source.assessment, self.source.weights, self.ballots
        least = memory.least_weight(ballots, assessment.least_share)
        mine = ballots.rater == viewer
        kept = memory.remembered(ballots, least, assessment.quorum)[mine]
        own, extra = ballots.select(mine), LATEST_EXPERIENCE - 1
        score = (own.observed * own.score + extra * own.last_score) / (own.observed + extra)
        ones = np.ones(len(score))
        own = replace(own, score=score, voice=ones, weight=ones, offset=0 * ones, age=0 * own.age)
        undrawn = replace(
            assessment.background, prior=0 * assessment.background.prior, usual_support=0
        )
        table = tabulate(assessment, self.services, own, self.latest, undrawn, weights)

        # A vote on some of the criteria is that part of a whole vote.
        share = assessment.part[self.services] * weights * (ballots.sum(ballots.voice) > 0)
        counted = (share * own.sum(np.maximum(kept, RETIRED_EXPERIENCE))).sum(axis=1)
        table["votes"] = ratio(counted, share.sum(axis=1), 0)
        # The forecast is from everyone's scores. Where others have a part in it, the viewer's own
        # vote counts for as much again.
        with_others = ballots.sum(~mine).any(axis=1)
        table["risk"] = self.risk + with_others * ((table["trust"] < 0.5) - self.risk) / 2
        return table


class Weighed:
    """An assessment, with weights for its criteria."""

    def __init__(self, assessment: Assessment, weights: Floats, outsiders: bool = True) -> None:
        """Keys that are new since the fit are heard only if `outsiders` are."""
        self.assessment, self.weights, self._outsiders = assessment, weights, outsiders

    @cached_property
    def risks(self) -> Floats:
        return risk.risks(self.assessment, self.weights)

    def hear(self, services: Ints, late: Late | None) -> Hearing:
        """With `late` entries, there is only the one service on which they are."""
        assessment = self.assessment
        ballots, chance = assessment.ballots.on(services), self.risks[services]
        latest = Latest(assessment.latest.raters[services], assessment.latest.first_sign[services])
        if late is not None:
            arrived = late_ballots(assessment, int(services[0]), late, self._outsiders)
            latest = first_signs(ballots, arrived, latest)
            chance = late_risk(ballots, arrived, chance, self.weights)
            ballots = joined(ballots, arrived)
        return Hearing(self, services, ballots, latest, chance)


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """The community as one viewer sees it."""

    viewer: int | None
    perspective: Perspective
    everyone: Weighed
    members: Weighed | None = None
    friends: Weighed | None = None

    def table(self, services: Ints, direct_weight: float, late: Late | None = None) -> Table:
        everyone, viewer = self.everyone.hear(services, late), self.viewer
        others = everyone.table(without=viewer)
        if viewer is None:
            return finish(others)
        if self.members is None:
            if viewer not in everyone.ballots.rater:
                return finish(others)
            own = everyone.experience(viewer)
            surprise = own["votes"] * self._surprise(everyone, own, others)
            odds = ratio(own["votes"], others["votes"], 0) + surprise
            # New raters who widen the others' scatter would also take this extra share away.
            others["margin"][surprise > NEGLIGIBLE_SURPRISE] = 1
        else:
            members = self.members.hear(services, late)
            own, circle = members.experience(viewer), members.table(without=viewer)
            if self.friends is not None:
                # Those whom the circle vouches for make up the circle's weight to one vote at most.
                friends = self.friends.hear(services, late).table()
                lacking = np.maximum(1 - circle["voices"] - own["votes"], 0)
                others = _drawn_to(others, friends, np.minimum(friends["voices"], lacking))
            others = _drawn_to(others, circle, circle["voices"])
            odds = own["votes"] / (circle["voices"] + 1)
        return finish(_with_experience(others, own, odds, direct_weight))

    def _surprise(self, everyone: Hearing, own: Table, others: Table) -> Floats:
        """From 0 to 1, how far the others' scores rule out the viewer's own."""
        ballots, weights = everyone.ballots, self.everyone.weights
        offset = self.everyone.assessment.judgement.offset[self.viewer]
        assessment = self.everyone.assessment
        least = memory.least_weight(ballots, assessment.least_share)
        weight = memory.counted(ballots, least, assessment.quorum) * (ballots.rater != self.viewer)
        mean = ballots.spread(ballots.mean(weight, ballots.score))
        scatter = ballots.mean(weight, (ballots.score - mean) ** 2)
        scatter = np.maximum(scatter, self.everyone.assessment.background.noise)
        gap = np.nan_to_num(own["by_criterion"] - offset - others["by_criterion"])
        distance = (
            own["importance"] * weights * gap**2 / (RULED_OUT**2 * scatter + ROUNDING**2)
        ).sum(axis=1)
        surprise: Floats = distance**3 / (1 + distance**3)
        return surprise


def _drawn_to(everyone: Table, circle: Table, weight: Floats) -> Table:
    """(weight × the circle's estimate + everyone's) / (weight + 1)."""
    return blend(everyone, circle, weight / (weight + 1))


def _with_experience(others: Table, own: Table, odds: Floats, direct_weight: float) -> Table:
    """The others' rows, with the viewer's `own` blended in at these odds."""
    rated, alone = own["voices"] > 0, others["voices"] == 0
    share = ratio(direct_weight * odds, direct_weight * odds + 1 - direct_weight, 1)
    share[alone] = direct_weight > 0
    table = blend(others, own, np.where(rated, share, 0))
    table["direct"] = np.where(rated, own["trust"], np.nan)
    table["indirect"] = np.where(alone, np.nan, others["trust"])
    table["votes"] += own["votes"]
    for name in ("latest", "latest_raters"):
        table[name][alone] = own[name][alone]
    return table
