"""Judging raters: each one's offset, and how much its votes say about what the others find."""

from dataclasses import dataclass, replace

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import SLACK, ratio, totals
from nodes.trust.models.adaptive.constants import (
    CAMP_SHARE,
    CAMP_WIDTH,
    CLOSE,
    DOUBT,
    ENOUGH_RATERS,
    FAR,
    PRIOR_VOTES,
    ROUNDS,
    SMALLEST_CAMP,
    STEEPNESS,
    USUAL_NOISE,
)
from nodes.trust.models.adaptive.history import History
from nodes.trust.models.adaptive.votes import Votes, split

_PAIR = 2
"""The quorum while raters are judged: nobody is marked down for a change that another saw too."""

_LEAST = 1e-4
"""No weight or variance is smaller, so that every mean is defined."""


@dataclass(frozen=True, eq=False)
class Judgement:
    """Each array has a value for each rater."""

    credibility: Floats
    offset: Floats
    jury: Floats
    """The typical number of raters on the services where it disagreed."""
    of_camp: bool = False
    """Whether raters were judged by one viewer's camp, and not by everyone."""

    @classmethod
    def trusting(cls, credibility: Floats, of_camp: bool = False) -> "Judgement":
        return cls(
            credibility, np.zeros(len(credibility)), np.full(len(credibility), np.inf), of_camp
        )

    def belief(self, history: History, rows: Ints | slice = slice(None)) -> Floats:
        """How far these entries are believed."""
        rater = history.rater[rows]
        return self.upheld(rater, history.support[history.service[rows]])

    def upheld(self, rater: Ints, support: Floats) -> Floats:
        """What holds of these raters' credibility on services with so many voices.

        On a service of n raters, √n/2 keys could be half of a jury of √n. Its verdict is void.
        """
        upheld = np.clip(2 * (self.jury[rater] / np.sqrt(support + 1) - 1), 0, 1)
        return 1 - upheld * (1 - self.credibility[rater])


class Consensus:
    """What each period's votes say together, and the community's centre and noise."""

    def __init__(self, history: History, votes: Votes, judgement: Judgement) -> None:
        belief = judgement.belief(history, votes.last)
        self.weight = weight = votes.voice * belief
        self.score = score = votes.score - judgement.offset[votes.rater]
        size = totals(votes.period, weight)[votes.period]
        self.level = totals(votes.period, weight * score)[votes.period] / size
        say = weight * history.say[votes.rater]
        self.centre = float(((say * score).sum() + 0.5) / (say.sum() + 1))
        self.noise = _variance(say * (score - self.level) ** 2, say * (1 - weight / size))
        whole = _variance(say * (score - self.centre) ** 2, say)
        self.prior = self.noise / max(whole - self.noise, whole / ENOUGH_RATERS)
        """The votes that the centre is worth: the noise over the variance among services."""
        others = size - weight
        self.expected = (size * (self.level - self.centre) - weight * (score - self.centre)) / (
            others + self.prior
        )
        """For each vote, how far above the centre the other votes of its period put the service."""
        self.checked = others / (others + self.prior)
        """For each vote, how far there are others to check it by."""


def _variance(squares: Floats, freedom: Floats) -> float:
    return max(float((squares.sum() + USUAL_NOISE) / (freedom.sum() + 1)), _LEAST)


def _sum(by_rater: Floats) -> float:
    """Summed in order, so that a rater without entries does not change even the last bit."""
    return float(by_rater.cumsum()[-1]) if len(by_rater) else 0.0


def quantile(values: Floats, weight: Floats, share: float = 0.5) -> float:
    order = np.argsort(values, kind="stable")
    running = np.cumsum(weight[order])
    return float(values[order][np.searchsorted(running, running[-1] * (share - SLACK))])


def judge(
    history: History, votes: Votes, last: Judgement, close: float, full: float, final: bool = False
) -> Judgement:
    """Regress each rater's votes on the others'. Newcomers are judged together, as one rater.

    A rater who is usually within `close` of the others counts in full. So does one as informative
    as the best voices, the share `full` of them.
    """
    consensus, raters = Consensus(history, votes, last), len(history.breadth)
    judged = np.where(history.newcomer, raters, np.arange(raters))
    index, weight = judged[votes.rater], votes.voice * consensus.checked
    x, y = consensus.expected, votes.score - consensus.centre
    wx, wy = weight * x, weight * y
    terms = (weight, wx, wy, wx * x, wx * y, wy * y)
    sums = np.array([totals(index, term, raters + 1) for term in terms])
    n, say = sums[0], np.append(history.say, 1)
    if _sum(n) < SLACK:
        return last
    spread = _sum(say * sums[3]) / _sum(say * n) + _LEAST
    prior = PRIOR_VOTES
    # Liars show only once the consensus has left them, so with long records early rounds are bold.
    if final or 2 * _sum(n) < ENOUGH_RATERS * np.count_nonzero(n):
        losses = ((y - x) ** 2, x * y)
        prior = max(prior, min(_likeness(index, weight * say[index], loss) for loss in losses))
    record = _Record(sums, prior, spread, consensus.noise)
    usual = quantile(record.worth, say * n, 1 - full)
    # Newcomers are many people, so only a gross failure counts against them all.
    allowance = np.append(np.ones(raters), STEEPNESS) / (usual + SLACK)
    credibility = record.credibility(allowance, close)

    offset = record.offset
    offset[raters] = 0
    misses = weight * (y - x - offset[index]) ** 2
    heads = history.support[votes.service]
    jury = ratio(
        totals(index, misses, raters + 1), totals(index, misses / heads, raters + 1), np.inf
    )
    counted = (say * n * credibility)[:raters]
    offset[:raters] -= (n[:raters] > 0) * _sum(counted * offset[:raters]) / (_sum(counted) + SLACK)
    return Judgement(credibility[judged], np.clip(offset, -FAR, FAR)[judged], jury[judged])


def _likeness(rater: Ints, weight: Floats, loss: Floats) -> float:
    """The votes that it takes to tell a rater from the usual one (Bühlmann, 1967).

    It is the variance of one rater's losses over the variance among raters. It is vast where
    raters differ no more than chance would make them.
    """
    n, total = totals(rater, weight), totals(rater, weight * loss)
    mean, own = total / (n + SLACK), totals(rater, weight**2) / (n + SLACK)
    within = (weight * (loss - mean[rater]) ** 2).sum() / (_sum(n - own) + SLACK)
    by_chance = within * _sum(own) * (1 + 2 * np.sqrt(2 / np.count_nonzero(n)))
    among = (_sum(n * (mean - _sum(total) / _sum(n)) ** 2) - by_chance) / _sum(n)
    return float((within + _LEAST**2) / max(among, _LEAST**3))


class _Record:
    """Regressions of y, a rater's votes, on x, what the others said. Both are about the centre."""

    def __init__(self, sums: Floats, prior: float, spread: float, noise: float) -> None:
        """`sums` are of 1, x, y, xx, xy and yy. The usual rater is worth `prior` votes."""
        n, x, y, xx, xy, yy = sums
        self._votes = n + prior
        n = np.maximum(n, SLACK)
        xx, xy, yy = xx - x * x / n, xy - x * y / n, yy - y * y / n

        def variance(squares: Floats) -> Floats:
            mean: Floats = (np.maximum(squares, 0) + prior * noise) / self._votes
            return mean

        scatter = yy - 2 * xy + xx
        self.offset = np.clip((y - x) / (n + variance(scatter) / CLOSE**2), -FAR, FAR)
        excess = (y - x - n * self.offset) ** 2 / n
        self._error = variance(scatter + excess)
        slope = np.maximum((xy + prior * spread) / (xx + prior * spread), 0)
        self.worth = slope**2 / (variance(yy - 2 * slope * xy + slope**2 * xx + excess) + CLOSE**2)
        """Signal over noise."""

    def credibility(self, scale: Floats, close: float) -> Floats:
        at_best = self.worth * (1 + DOUBT * np.sqrt(2 / self._votes))
        merit = np.minimum(np.maximum(at_best * scale, close**2 / self._error), 1)
        credibility: Floats = np.maximum(merit**STEEPNESS, _LEAST)
        return credibility


@dataclass(frozen=True, eq=False)
class Camps:
    """The one axis along which raters disagree most, as probers do by where they are."""

    side: Floats
    """For each rater, its place on the axis, in standard deviations."""
    gap: float
    """How far apart the two sides are on the services that divide them."""

    @property
    def mild(self) -> bool:
        return self.gap < FAR

    def around(self, viewer: int) -> Floats:
        """For each rater, how near it is to the viewer."""
        distance = (self.side - self.side[viewer]) / CAMP_WIDTH
        near: Floats = np.maximum(np.exp(-(distance**2) / 2), _LEAST)
        return near


def find_camps(history: History, votes: Votes) -> Camps | None:
    """Fit one factor to the residuals by alternating least squares, and test it on other votes."""
    rater, period, raters = votes.rater, votes.period, len(history.breadth)
    weight = votes.voice * history.say[rater] * ~history.newcomer[rater]
    weight *= np.bincount(period)[period] > PRIOR_VOTES
    if weight.sum() < ENOUGH_RATERS**2:
        return None
    residual = votes.score
    for index in (period, rater, period):
        residual = (
            residual - (totals(index, weight * residual) / (totals(index, weight) + SLACK))[index]
        )
    # A multiplicative hash picks the start and the fifth of the votes to hold out.
    mixed = np.arange(max(len(rater), raters)) * 2_654_435_761 % 2**32 / 2**32
    side, held_out = (
        mixed[np.cumsum(history.breadth > 0) - 1] ** 2 - 1 / 3,
        weight * (mixed[: len(rater)] < 0.2),
    )

    def refine(side: Floats, weight: Floats, rounds: int) -> tuple[Floats, Floats]:
        for _ in range(rounds):
            a = side[rater] / np.sqrt((weight * side[rater] ** 2).sum() / weight.sum() + SLACK)
            pull = totals(period, weight * a * residual) / (
                totals(period, weight * a * a) + PRIOR_VOTES
            )
            b = weight * pull[period]
            squares = b * pull[period]
            side = totals(rater, b * residual, raters) / (
                totals(rater, squares, raters) + PRIOR_VOTES * squares.mean() + SLACK
            )
        return side, pull[period]

    side, pull = refine(side, weight - held_out, 2 * ROUNDS)
    left = (held_out * (residual - side[rater] * pull) ** 2).sum()
    if left + held_out.sum() * _LEAST >= (1 - CAMP_SHARE) * (held_out * residual**2).sum():
        return None
    side, pull = refine(side, weight, ROUNDS)
    place = side[rater]
    left, right = (
        (weight * place * half).sum() / ((weight * half).sum() + SLACK)
        for half in (place < 0, place > 0)
    )
    divisive = np.sqrt((weight * pull**4).sum() / (weight * pull**2).sum())
    return Camps(side, round(float(divisive * (right - left)), 6))


def divide(history: History, judgement: Judgement, most_quorum: int) -> Votes:
    """The votes, with raters believed as judged."""
    belief = judgement.belief(history)
    return split(history, history.voice * belief, judgement.offset[history.rater], most_quorum)


def learn(history: History, most_quorum: int) -> tuple[Judgement, Votes, Camps | None]:
    """Estimate services and raters from each other, believing everyone at first."""
    judgement = Judgement.trusting(np.ones(len(history.breadth)))
    votes = divide(history, judgement, most_quorum)
    camps = find_camps(history, votes)
    close = FAR if camps and camps.mild else CLOSE
    for left in reversed(range(ROUNDS)):
        judgement = judge(history, votes, judgement, close, full=0.5, final=not left)
        if (judgement.credibility > 1 - SLACK).all():
            break
        if left % 2:
            votes = divide(history, judgement, _PAIR if left == 1 else most_quorum)
    return judgement, divide(history, judgement, most_quorum), camps


def learn_from(
    anchors: Bools, history: History, votes: Votes, most_quorum: int
) -> tuple[Judgement, Votes]:
    """As `learn`, but the `anchors` are right, and so a minority may be."""
    judgement = Judgement.trusting(np.where(anchors, 1, _LEAST))
    for lenience in (*[1] * ROUNDS, *range(2, 2 * ROUNDS)):
        judgement.credibility[anchors], judgement.offset[anchors] = ENOUGH_RATERS, 0
        judgement = judge(history, votes, judgement, CLOSE, full=SMALLEST_CAMP)
        # As the camp becomes clear, a rater is either in it or out of it.
        judgement.credibility[:] = np.clip((lenience * judgement.credibility) ** 2, _LEAST, 1)
        judgement.credibility[anchors] = 1
        votes = divide(history, judgement, _PAIR)
    return replace(judgement, of_camp=True), divide(history, judgement, most_quorum)
