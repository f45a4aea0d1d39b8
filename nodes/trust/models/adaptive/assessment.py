"""From votes to a table with a row for each service: its level, interval, risk and dissent."""

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import SLACK, Runs, ratio, totals
from nodes.trust.models.adaptive import risk
from nodes.trust.models.adaptive.changes import quorum, without_keenest
from nodes.trust.models.adaptive.constants import (
    CLOSE,
    FAR,
    PRIOR_VOTES,
    SHARP,
    THIN_PRIOR,
    USUAL_NOISE,
)
from nodes.trust.models.adaptive.credibility import Camps, Consensus, Judgement, quantile
from nodes.trust.models.adaptive.history import History
from nodes.trust.models.adaptive.votes import Votes

# The table's columns. After them comes one for each criterion: how far it is above the level.
WEIGHT = 0  # Of the votes.
LEVEL = 1  # Their mean, corrected for offsets.
PRIOR = 2  # The weight of the community's centre.
SCATTER = 3  # The variance of one vote.
REACH = 4  # Half the width of the 90% interval.
RISK = 5
MARGIN = 6
DISSENTERS = 7  # The latest raters, if they are far from the level.
DISSENT = 8  # Their mean score.
CRITERIA = 9

_Z90 = 1.645
_UNKNOWN_REACH = 0.45


class Assessment:
    """A community as seen with one judgement of its raters."""

    def __init__(
        self,
        history: History,
        judgement: Judgement,
        votes: Votes,
        camps: Camps | None,
        most_quorum: int,
    ) -> None:
        self.history, self.judgement, self.votes, self.camps = history, judgement, votes, camps
        services, criteria = len(history.support), len(history.feedback.criteria)
        self.table = np.full((services, CRITERIA + criteria), np.nan)
        least = quorum(np.zeros(1), np.zeros(1), most_quorum)[0]
        self.table[:, :CRITERIA] = 0, 0.5, 1, USUAL_NOISE, _UNKNOWN_REACH, 0.5, least, 0, 0
        self.centre, self.noise, self._prior, self._usual_support = 0.5, USUAL_NOISE, 1.0, 1.0
        self.weight = np.zeros(0)
        """For each vote, what it counts for now."""
        self.miss = np.zeros(0)
        """For each vote, how far it is above what the others say, its rater's offset aside."""
        if not len(history):
            return

        consensus = Consensus(history, votes, judgement)
        self.centre, self.noise = consensus.centre, consensus.noise
        self._prior = consensus.prior / history.repeats / 2
        say = totals(votes.service, votes.voice * history.say[votes.rater], services)
        self._usual_support = quantile(history.support, say)
        self.table[:, PRIOR] = self._prior
        self.weight = self._restrain(consensus)
        self.miss = consensus.score - consensus.centre - consensus.expected
        self.bad = risk.bad_share(history)
        belief = (consensus.weight / votes.voice)[votes.index]
        counted = votes.current[votes.index] & (votes.share > 0)
        self._forecast = risk.forecast(history, self.bad, belief, counted)
        behind = totals(votes.service, votes.voice * votes.current, services)
        self._margin = quorum(behind, history.support, most_quorum)
        rows = np.arange(len(history))
        self.table[history.service[history.services.start]] = self.summarise(
            rows, self.counted(rows)
        )

    def _restrain(self, consensus: Consensus) -> Floats:
        """Each vote's weight. A few outliers, or a flood, gain nothing from what others lost."""
        history, votes, support = self.history, self.votes, self.history.support
        weight = consensus.weight * votes.current

        def by_service(values: Floats) -> Floats:
            return totals(votes.service, values, len(support))

        ordinary = weight * history.admitted[history.pair[votes.last]]
        suspect, size = weight - ordinary, by_service(ordinary)
        voice = history.voice[history.last] * history.admitted
        lost = 1 - ratio(size, totals(history.service[history.last], voice, len(support)), 1)

        # A flood has no part in saying who is an outlier, and a forged offset cannot hide one.
        level = ratio(by_service(ordinary * votes.score), size, 0)
        distance = np.abs(votes.score - level[votes.service])
        spread = np.sqrt(ratio(by_service(ordinary * distance**2), size, 0)).clip(CLOSE, FAR)
        distance /= spread[votes.service]
        far = np.flatnonzero((distance > 1) & votes.current)
        few = np.maximum(np.sqrt(support) / 2, 2)
        furthest = ordinary[far] - without_keenest(
            votes.service[far], CLOSE * distance[far], ordinary[far], few
        )
        suspect[far] += furthest * np.minimum(distance[far] - 1, 1)
        restrained: Floats = weight - suspect * lost[votes.service]
        return restrained

    def counted(self, rows: Ints) -> Floats:
        """What these entries count for."""
        weight: Floats = self.weight[self.votes.index[rows]] * self.votes.share[rows]
        return weight

    def thin_prior(self, support: Floats, level: Floats) -> Floats:
        """Thin support holds a service down to the centre, but never lifts a bad one up to it."""
        thin = np.maximum(1 - 2 * support / self._usual_support, 0)
        return THIN_PRIOR * thin * (level > self.centre + SLACK)

    def summarise(self, rows: Ints, weight: Floats) -> Floats:
        """A row of the table for each service among these entries, with these weights."""
        history, vote = self.history, self.votes.index[rows]
        runs, score = Runs.of(history.service[rows]), history.score[rows]
        service, size = history.service[rows[runs.start]], runs.sum(weight)
        table = np.empty((len(runs), self.table.shape[1]))
        table[:, WEIGHT], table[:, MARGIN] = size, self._margin[service]

        def mean(values: Floats, otherwise: float = 0) -> Floats:
            return ratio(runs.sum(weight * values), size, otherwise)

        # Offsets mostly cancel among many raters, so a larger correction would be a forged one.
        # Nor may an offset carry a score far off the scale.
        raw, offset = mean(score, 0.5), self.judgement.offset[history.rater[rows]]
        offset = score - np.clip(score - offset, -CLOSE / 2, 1 + CLOSE / 2)
        shift, limit = mean(offset), CLOSE / np.sqrt(np.maximum(history.support[service], 1))
        table[:, LEVEL] = level = np.clip(raw - np.clip(shift, -limit, limit), 0, 1)
        for column, scores in enumerate(history.feedback.scores[history.source[rows]].T, CRITERIA):
            given = mean(np.isfinite(scores).astype(float))
            table[:, column] = ratio(mean(np.nan_to_num(scores)), given, np.nan) - raw

        # A vote's own error is doubled, as failures come in runs. It allows for any spread that a
        # roll-up hides, and for an outcome that a long run has not shown yet.
        said, observed = self.votes.score[vote], self.votes.observed[vote]
        within = (score - said) ** 2 + (history.count[rows] > 1) * score * (1 - score)
        unseen = self.noise + np.minimum(observed / SHARP, 1) ** 2
        error = mean(2 * within / observed + unseen / observed**2)
        error = np.maximum(error, self.noise / history.repeats)
        # Between camps, offsets are part of the disagreement.
        if not (self.camps and self.camps.mild):
            said = said - offset + shift[runs.index]
        heads = np.maximum(ratio(size**2, runs.sum(weight * self.weight[vote]), 1), 1)
        heads = np.minimum(heads, np.maximum(runs.sum(weight > 0), 1))
        between = mean((said - raw[runs.index]) ** 2)
        table[:, SCATTER] = scatter = between + error / heads
        variance = (between + PRIOR_VOTES * error / heads) / (heads - 1 + PRIOR_VOTES)

        prior = self.thin_prior(history.support[service], level)
        table[:, PRIOR] = prior = prior + self._prior * np.minimum(scatter / self.noise, 1)
        drawn = prior / (size + prior)
        variance = (1 - drawn) * variance + (drawn * (level - self.centre)) ** 2
        table[:, REACH] = np.where(size > 0, _Z90 * np.sqrt(variance), _UNKNOWN_REACH)

        # Where raters repeat, their own share of bad scores soon says more than the forecast.
        repeats = runs.sum(weight * (np.minimum(observed, np.floor(history.repeats)) - 1))
        failures = repeats * mean(self.bad[rows]) + self._forecast[service]
        table[:, RISK] = np.minimum(failures / (repeats + 1), 1)

        dissent = self._dissent(rows, runs, raw[runs.index], weight > 0)
        table[:, DISSENTERS] = runs.sum(dissent & (self.votes.last[vote] == rows))
        table[:, DISSENT] = ratio(runs.sum(dissent * score), runs.sum(dissent), 0)
        return table

    def _dissent(self, rows: Ints, runs: Runs, level: Floats, counted: Bools) -> Bools:
        """The latest entries, where two or more in a row are unusually far from the level."""
        history, time = self.history, self.history.time[rows]
        away, count = history.score[rows] - level, history.count[rows]
        side = np.sign(away) * (np.abs(away) > FAR + SLACK)
        apart = (side == side[runs.last][runs.index]) & (side != 0)
        since = runs.max(np.where(apart, -np.inf, time))[runs.index]
        # A rater whose own scores have turned dissents too, although others spoke after it.
        far = np.abs(self.votes.score[self.votes.index[rows]] - level) > FAR + SLACK
        turned = counted & history.turned[rows] & far
        tail = counted & (time > since) & np.isfinite(since)
        # Dissent has one side. Where the last to speak are on the other, the turned raters are it.
        tail = turned | tail & (side * runs.total(turned * away) >= 0)

        rest = count * (counted & ~tail)
        others, said = runs.sum(rest), tail * np.minimum(count, SHARP)
        away = away - ratio(runs.sum(rest * away), others, 0)[runs.index]
        usual = ratio(runs.sum(rest * away**2), others, np.inf)
        clear = (runs.sum(said) > 1) & (runs.sum(said * away**2) > (2 * _Z90) ** 2 * usual + SLACK)
        found: Bools = tail & clear[runs.index]
        return found
