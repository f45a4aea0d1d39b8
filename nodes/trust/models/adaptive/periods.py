"""Step 2: periods. A history is cut wherever its scores show a step.

The method is binary segmentation (Scott and Knott, 1974): cut where the evidence is strongest, and
search each side again. The evidence for a cut between n₁ observations of mean m₁ and n₂ of mean m₂,
whose joint mean is m, is the quasi-binomial log likelihood ratio

    (n₁ KL(m₁, m) + n₂ KL(m₂, m)) / φ

where φ, the dispersion, is 1 for passes and failures and less for graded scores. Who gave the
scores plays no part beyond their weight.
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import SLACK, Runs, ratio, totals
from nodes.trust.models.adaptive.observations import Observations

STEP = 0.15
"""No smaller difference between two levels is a change."""

EVIDENCE = 1.2
"""A cut among n observations needs a log likelihood ratio of this times ln (1 + n)."""

MOST_EVIDENCE = 9.0
"""No cut needs more, so that an outage shows as soon after a year of checks as after a day."""

CLEAR = 3.5
"""The further evidence that makes a step clear enough to tell people about."""

WITNESSES = 1.2
"""The weight that a cut needs on each side: more than one observation."""

LEAST_DISPERSION = 0.1
"""Scores are taken to vary at least this part as much as passes and failures do."""

PRIOR_NEIGHBOURS = 4.0
"""The observations that the criterion's noise is worth, beside those of one history."""

AUDIBLE = 0.1
"""An observation of less credible weight is passed over where noise is measured."""

RAREST = 0.001
"""No outcome is taken to be rarer, which keeps the evidence finite."""

MOST_SPLITS = 12
"""How deep a history is searched. It keeps the cost linear."""

ONE_ROUND = 60.0
"""The seconds within which the results of one round of checks arrive."""


@dataclass(frozen=True, eq=False)
class Series:
    """Several histories, one after another, each with its oldest observation first."""

    runs: Runs
    score: Floats
    weight: Floats
    separable: Bools
    """Whether a cut may follow the row."""
    dispersion: Floats
    least_step: float = STEP


@dataclass(frozen=True, eq=False)
class Cuts:
    """For each row: whether a new period opens with it, and whether by a clear step."""

    opens: Bools
    clear: Bools


@dataclass(frozen=True)
class Proof:
    """What a new level must show, besides its evidence."""

    trimmed: bool
    """It must rest on more than one observation, and differ without its most extreme one."""
    spared: float
    """Its evidence is counted without this much of its weight."""


FIRM = Proof(trimmed=True, spared=1)
"""A period opens only on a step that would stand without one of its observations."""
FIRST_SIGN = Proof(trimmed=True, spared=0)
"""Enough for `recent` and an alert. Two failed checks in a row are one."""
ONE_WITNESS = Proof(trimmed=False, spared=0)
"""For a user who has said that one rater is enough."""


def segment(series: Series, proof: Proof) -> Cuts:
    """Cut each history at its strongest step, and each part again, until no step is left."""
    rows, parts = np.arange(len(series.score)), series.runs
    opens, clear = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    for _ in range(MOST_SPLITS):
        after, is_clear = best_cuts(series, rows, parts, proof)
        if not len(after):
            break
        opens[rows[after + 1]], clear[rows[after + 1]] = True, is_clear
        was_cut = np.zeros(len(parts), bool)
        was_cut[parts.index[after]] = True
        rows = rows[was_cut[parts.index]]
        parts = Runs.of(series.runs.index[rows], np.cumsum(opens[rows]))
    return Cuts(opens, clear)


def best_cuts(series: Series, rows: Ints, parts: Runs, proof: Proof) -> tuple[Ints, Bools]:
    """The best cut of each part of these rows, if it has enough evidence.

    Returns the places in `rows` after which to cut, and whether each is a clear step.
    """
    weight, part = series.weight[rows], parts.index
    weighted = weight * series.score[rows]
    size = parts.sum(weight)
    new, new_sum = parts.after(weight), parts.after(weighted)
    old, old_sum = size[part] - new, parts.total(weighted) - new_sum
    is_step = np.abs(new_sum * old - old_sum * new) > (series.least_step + SLACK) * old * new
    witnessed = (old > WITNESSES) & (new > (WITNESSES if proof.trimmed else SLACK))
    needed = np.minimum(EVIDENCE * np.log1p(size), MOST_EVIDENCE)

    at = np.flatnonzero(is_step & witnessed & series.separable[rows])
    old, new, needed = old[at], new[at], needed[part[at]]
    before, after = old_sum[at] / old, new_sum[at] / new
    if proof.trimmed:
        # Each side loses the observation that most favours a step, so an outlier makes none.
        falls, (lowest, highest) = after < before, parts.range_after(series.score[rows], at)
        before = without_one(old, before, np.where(falls, 1, 0))
        after = without_one(new, after, np.where(falls, lowest, highest))
        after = np.where(falls, np.minimum(after, before), np.maximum(after, before))

    def surplus(spared: float) -> Floats:
        evidence = log_likelihood_ratio(old, before, new - spared, after)
        # Rounded, so that the last bits of a logarithm decide nothing.
        beyond: Floats = (evidence / series.dispersion[rows[at]] - needed).round(6)
        return beyond

    stands = surplus(proof.spared) > 0
    strength, at = surplus(0)[stands], at[stands]
    rivals = Runs.of(part[at])
    best = np.flatnonzero(strength == rivals.max(strength)[rivals.index])
    best = best[Runs.of(rivals.index[best]).start]
    return at[best], strength[best] > CLEAR


def without_one(weight: Floats, mean: Floats, score: Floats) -> Floats:
    """What is left of a mean once one observation of this score is taken out."""
    return (weight * mean - score) / (weight - 1)


def log_likelihood_ratio(old: Floats, before: Floats, new: Floats, after: Floats) -> Floats:
    """For two binomial levels against one, from each side's weight and mean."""
    both = (old * before + new * after) / (old + new)
    return old * divergence(before, both) + new * divergence(after, both)


def divergence(p: Floats, q: Floats) -> Floats:
    """Kullback and Leibler's, between two coins."""
    p, q = np.clip(p, RAREST, 1 - RAREST), np.clip(q, RAREST, 1 - RAREST)
    return p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q))


def dispersion(
    history: Ints, criterion: Ints, score: Floats, hidden: Floats, belief: Floats
) -> Floats:
    """For each row, how much the scores of its history vary, beside what coin tosses would.

    Scores of mean m and variance v have v + E[x (1 − x)] = m (1 − m), which is a coin's variance.
    So the dispersion is v / (v + E[x (1 − x)]), whatever the level. The variance v comes from the
    product of the steps to an observation and from it, which hardly grows with a change of level
    (bipower variation: Barndorff-Nielsen and Shephard, 2004). `hidden` is that inside roll-ups.
    """
    heard = np.flatnonzero(belief > AUDIBLE)
    step, middle = np.abs(np.diff(score[heard])), heard[1:-1]
    weight = belief[middle] * (history[heard[:-2]] == history[heard[2:]])
    variance = np.pi / 4 * step[:-1] * step[1:] + hidden[middle]
    graded = np.maximum(score * (1 - score) - hidden, 0)[middle]

    histories, criteria = history.max(initial=0) + 1, criterion.max(initial=0) + 1
    criterion_of = np.zeros(histories, int)
    criterion_of[history] = criterion

    def pooled(values: Floats) -> Floats:
        """Each history's sum, with a few observations' worth of its criterion's mean."""
        total = totals(criterion[middle], weight * values, criteria)
        usual = ratio(total, totals(criterion[middle], weight, criteria), 0)[criterion_of]
        return totals(history[middle], weight * values, histories) + PRIOR_NEIGHBOURS * usual

    variance, graded = pooled(variance), pooled(graded)
    return np.maximum(ratio(variance, variance + graded, 1), LEAST_DISPERSION)[history]


def own_latest(observations: Observations) -> Bools:
    """Which observations follow the last step in their rater's own scores on the item."""
    order, pairs = observations.by_pair, observations.pairs
    rows = order[pairs.observed[observations.pair[order]] > 2 * WITNESSES]  # Enough for both sides.
    latest = np.ones(len(observations), bool)
    if not len(rows):
        return latest
    runs, score = Runs.of(observations.pair[rows]), observations.score[rows]
    criterion, hidden = (
        observations.item[rows] % observations.criteria,
        observations.hidden_variance(),
    )
    noise = dispersion(runs.index, criterion, score, hidden[rows], np.ones(len(rows)))
    # No taste separates a rater from itself, so a step of any size counts.
    separable = passes(observations.time[rows])
    series = Series(runs, score, observations.count[rows], separable, noise, least_step=0)
    cuts = segment(series, FIRM)
    latest[rows] = runs.after(cuts.clear.astype(float)) == 0
    return latest


def still_rated(observations: Observations, latest: Bools) -> Bools:
    """For each pair: the rater has rated this criterion since its own last step on the service.

    A prober that sees an outage has no latency to report, and its old latencies say nothing now.
    """
    pairs = observations.pairs
    ended = np.full(len(observations.visits), -np.inf)
    np.maximum.at(ended, pairs.visit[observations.pair[~latest]], observations.time[~latest])
    rated: Bools = observations.time[pairs.newest] > ended[pairs.visit]
    return rated


def evidence_weights(observations: Observations, latest: Bools) -> Floats:
    """What each observation weighs as evidence of a step, for a rater of full weight.

    On each side of its own last step, a rater's observations weigh together no more than those of
    the item's median rater. So repeating oneself buys little, and a lone prober loses nothing.
    """
    pairs = observations.pairs
    order = np.lexsort((pairs.observed, pairs.item))
    items = Runs.of(pairs.item)
    median = pairs.observed[order][items.start + items.size // 2]
    most = median[items.index][observations.pair]
    side = 2 * observations.pair + latest
    weights: Floats = observations.count * np.minimum(
        most / totals(side, observations.count)[side], 1
    )
    return weights


def passes(time: Floats) -> Bools:
    """Whether the next row is later than this one. What happened at one moment is never parted."""
    return np.append(np.diff(time) > 0, False)


def ordered_in_time(observations: Observations) -> Bools:
    """Whether each observation truly came before the next.

    The results of one round of checks arrive within a minute, the slowest last, so their order says
    nothing. A round is a run of observations that is that short, and has no rater twice.
    """
    item, time = observations.item, observations.time
    bursts = Runs.of(item, np.cumsum(np.diff(time, prepend=time[:1]) > ONE_ROUND))
    pair, burst = observations.pair[observations.by_pair], bursts.index[observations.by_pair]
    returned = burst[1:][(pair[1:] == pair[:-1]) & (burst[1:] == burst[:-1])]
    is_round = time[bursts.last] - time[bursts.start] <= ONE_ROUND
    is_round[returned] = False
    ordered = passes(time) & ~is_round[bursts.index]
    ordered[bursts.last] = True
    return ordered
