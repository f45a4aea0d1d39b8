"""The first three steps in their order. Periods and credibility are each found from the other."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Feedback, Floats
from nodes.trust.grouping import SLACK, Runs, totals
from nodes.trust.models.adaptive import periods
from nodes.trust.models.adaptive.camps import Camps, find_camps
from nodes.trust.models.adaptive.credibility import (
    LEAST_CREDIBILITY,
    MOST_OFFSET,
    Judgement,
    credibility,
    credibility_without,
    judged_as,
    regress,
)
from nodes.trust.models.adaptive.observations import Observations
from nodes.trust.models.adaptive.voice import share_among_criteria, voices
from nodes.trust.models.adaptive.votes import Consensus, Votes

STRICT_ROUNDS = 2
LENIENT_ROUNDS = 3
"""Raters are judged so often without the benefit of the doubt, and then so often with it."""

ANCHOR_WEIGHT = 10.0
"""The votes that an anchor's vote is worth, while raters are judged by a viewer's experience."""

SMALLEST_CAMP = 0.15
"""The share of the raters that counts in full when a viewer's experience says who is right."""

ANCHORED_ROUNDS = 5
"""Belief spreads from the anchors to those who agree with them, one step in each round."""


@dataclass(frozen=True, eq=False)
class Division:
    """A community's history, cut into periods."""

    series: periods.Series
    cuts: periods.Cuts
    votes: Votes


class Estimator:
    """One community's observations, with all that does not depend on how raters are judged."""

    def __init__(self, feedback: Feedback, heard: Floats, known: Bools, quorum: int) -> None:
        """For each rater, `heard` scales its voice, and `known` says that it is no stranger."""
        self.heard, self.quorum = heard, quorum
        self.observations = observations = Observations.of(feedback, heard > 0)
        self.own_latest = periods.own_latest(observations)
        self.voices = voices(observations, heard, known)
        rated = periods.still_rated(observations, self.own_latest)
        self.voice, self.part = share_among_criteria(observations, self.voices.of_visit, rated)
        """Each pair's voice, and the part of a whole vote that a voice is on each item."""
        self.evidence = periods.evidence_weights(observations, self.own_latest)
        self._items = Runs.of(observations.item)
        self._separable = periods.ordered_in_time(observations)
        self._hidden = observations.hidden_variance()

    def learn(self) -> tuple[Judgement, Division, Camps | None]:
        """Begin with no cuts and with everyone believed, and alternate steps 3 and 2."""
        observations, raters = self.observations, len(self.heard)
        judgement = Judgement.believing(np.ones(raters))
        votes = Votes.of(observations, np.zeros(len(observations), bool), self.own_latest)
        for lenient in [False] * STRICT_ROUNDS + [True] * LENIENT_ROUNDS:
            judgement = self.judge(votes, judgement, lenient)
            division = self.divide(judgement, votes)
            votes = division.votes
        weight = self.voice[votes.pair] * ~self.voices.newcomer[votes.rater]
        return judgement, division, find_camps(votes, weight, raters)

    def learn_from(self, anchors: Bools, usual: Judgement) -> tuple[Judgement, Division]:
        """As `learn`, but the raters marked in `anchors` are right, and so a minority may be."""
        division = self.divide(usual)
        judgement = Judgement.believing(np.full(len(anchors), LEAST_CREDIBILITY))
        for lenient in [False] * ANCHORED_ROUNDS + [True] * LENIENT_ROUNDS:
            judgement.credibility[anchors], judgement.offset[anchors] = ANCHOR_WEIGHT, 0
            judgement = self.judge(division.votes, judgement, lenient, SMALLEST_CAMP)
            judgement.credibility[anchors] = 1
            division = self.divide(judgement, division.votes)
        return judgement, division

    def divide(self, judgement: Judgement, last: Votes | None = None) -> Division:
        """Step 2. The `last` votes are kept if the cuts are the same as theirs."""
        observations = self.observations
        belief = self.voice[observations.pair] * judgement.as_witness[observations.rater]
        series = self.series(belief, judgement.offset)
        cuts = periods.segment(series, periods.ONE_WITNESS if self.quorum == 1 else periods.FIRM)
        if last is None or not np.array_equal(cuts.opens, last.opens):
            last = Votes.of(observations, cuts.opens, self.own_latest)
        return Division(series, cuts, last)

    def series(self, belief: Floats, offset: Floats) -> periods.Series:
        """The items' histories, from the belief in each observation and each rater's offset."""
        observations, items = self.observations, self._items
        score = np.clip(observations.score - offset[observations.rater], 0, 1)
        criterion = observations.item % observations.criteria
        noise = periods.dispersion(items.index, criterion, observations.score, self._hidden, belief)
        return periods.Series(items, score, belief * self.evidence, self._separable, noise)

    def consensus(self, votes: Votes, judgement: Judgement) -> Consensus:
        weight = self.voice[votes.pair] * judgement.credibility[votes.rater]
        score = votes.score - judgement.offset[votes.rater]
        return Consensus.of(votes, weight, score, self.observations.criteria)

    def judge(
        self, votes: Votes, last: Judgement, lenient: bool, believed: float = 0.5
    ) -> Judgement:
        """Step 3. Each vote is compared with the others of its period, as `last` weighs them."""
        consensus, raters = self.consensus(votes, last), len(self.heard)
        share = (self.voice * self.part[self.observations.pairs.item])[votes.pair]
        weight = share * consensus.checked
        if weight.sum() < SLACK:
            return last
        said = votes.score - consensus.centre[votes.criterion]
        noise = float(np.average(consensus.noise[votes.criterion], weights=weight))
        record = judged_as(self.voices.newcomer)
        x, above = consensus.expected, said - consensus.others_mean
        regression = regress(record[votes.rater], weight, x, said, above, noise, raters + 1)

        # Only differences between offsets can be seen, so their mean is set to 0.
        offset = np.where(self.voices.newcomer, 0, regression.offset[record])
        offset -= np.average(offset[votes.rater], weights=share * last.credibility[votes.rater])
        offset = offset.clip(-MOST_OFFSET, MOST_OFFSET)
        belief = credibility(regression, lenient, believed)[record]
        if not lenient:
            return Judgement(belief, offset, belief)

        miss = said - consensus.expected - regression.offset[record[votes.rater]]
        visits, visit = self.observations.visits, self.observations.pairs.visit[votes.pair]
        worst = np.zeros(raters + 1)
        np.maximum.at(worst, record[visits.rater], totals(visit, weight * miss**2))
        # One sitting is no record, unless the user has said that the network is closed.
        has_record = ~self.voices.newcomer & (~self.voices.passing | bool(self.quorum))
        elsewhere = credibility_without(regression, worst)[record] * has_record
        return Judgement(belief, offset, np.maximum(belief, elsewhere))
