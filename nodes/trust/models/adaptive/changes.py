"""Finding where a history changed: one rater's own, and a service's across its raters.

Both use binary segmentation: cut where the two sides differ most, then search the parts. Entries
of one moment are never parted. Evidence is rounded before it is compared, so that the last bits
of a logarithm decide nothing.
"""

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import SLACK, Runs, ratio, totals
from nodes.trust.models.adaptive.constants import (
    CLOSE,
    ENOUGH_RATERS,
    EVIDENCE,
    LEAST_DISPERSION,
    LEAST_QUORUM,
    MOST_SPLITS,
    PRIOR_VOTES,
    QUORUM_RELIEF,
    RAREST,
)

_UNITS = 10_000
"""Scores are summed as whole numbers of this many parts, which is exact with any count."""


def latest_stretch(pair: Ints, time: Floats, scores: Floats, count: Ints) -> Bools:
    """Which entries follow the last change, on any criterion, in their rater's own scores.

    The entries of one rater on one service have the same `pair`, and are together, oldest first.
    """
    latest = np.ones(len(pair), bool)
    rows = np.flatnonzero(totals(pair, count)[pair] > LEAST_QUORUM)
    for _ in range(MOST_SPLITS):
        if not len(rows):
            break
        runs = Runs.of(pair[rows])
        evidence = np.max([_own_evidence(runs, x, count[rows]) for x in scores[rows].T], axis=0)
        cut = _best_cuts(runs, time[rows], evidence, _needed(runs.sum(count[rows])))
        later = np.arange(len(rows)) > cut[runs.index]
        latest[rows[~later]] = False
        rows = rows[later & (cut >= 0)[runs.index]]
    return latest


def _own_evidence(runs: Runs, score: Floats, count: Ints) -> Floats:
    """The log likelihood ratio for a change after each entry.

    Scores are read as shares of passes. Nothing in 0..1 varies more than those (Hoeffding, 1963),
    so the test holds whatever spread a rolled-up entry hides.
    """
    count = np.where(np.isnan(score), 0, count)
    score = np.nan_to_num(score)
    sums = count * np.rint(score * _UNITS).astype(np.int64)
    new, new_sum = runs.after(count), runs.after(sums) / _UNITS  # type: ignore[arg-type]
    old = (new + count)[runs.start][runs.index] - new
    whole = ratio(runs.sum(count * score), runs.sum(count), 0)[runs.index]
    before, after = ratio(whole * (old + new) - new_sum, old, 0), ratio(new_sum, new, 0)

    # Where single scores vary less than passes and failures would, they say more.
    squares = runs.total(count * (score - whole) ** 2)
    unexplained = squares - ratio(old * new, old + new, 0) * (after - before) ** 2
    variance = np.maximum(ratio(squares, old + new, 0), unexplained / runs.size[runs.index])
    dispersion = np.clip(ratio(variance, whole * (1 - whole), 1), LEAST_DISPERSION, 1)

    # The change must stand without its most extreme observation.
    new = np.maximum(new - 1, 0)
    after = np.clip(before, ratio(new_sum - 1, new, 0), ratio(new_sum, new, 0))
    before, after = np.clip([before, after], RAREST, 1 - RAREST)
    both = ratio(old * before + new * after, old + new, 0.5)
    return (old * _divergence(before, both) + new * _divergence(after, both)) / dispersion


def _divergence(p: Floats, q: Floats) -> Floats:
    return p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q))


def _needed(size: Floats) -> Floats:
    return np.minimum(EVIDENCE[0] + np.log1p(size), EVIDENCE[1])


def _best_cuts(runs: Runs, time: Floats, evidence: Floats, needed: Floats) -> Ints:
    """For each run, the row after which to cut it, or -1."""
    evidence = evidence.round(6)
    evidence[:-1] *= time[1:] > time[:-1]
    evidence[runs.last] = 0
    best = runs.max(evidence)
    rows = np.flatnonzero(evidence == np.where(best > needed, best, np.inf)[runs.index])
    cut = np.full(len(runs), -1)
    np.maximum.at(cut, runs.index[rows], rows)
    return cut


def quorum(behind: Floats, everyone: Floats, most: int) -> Floats:
    """The raters that a change needs, from the voices behind the old level and on the service.

    `most`, unless it is 0, is the user's limit.
    """
    root = np.sqrt(everyone) + SLACK
    least = np.floor(np.maximum(root / 2 + 1, root - QUORUM_RELIEF))
    needed = np.maximum(np.ceil(np.sqrt(behind) - SLACK), least)
    raters: Floats = np.minimum(np.maximum(needed, LEAST_QUORUM), most or np.inf)
    return raters


def candidates(services: Runs, time: Floats, score: Floats, weight: Floats) -> Bools:
    """The entries with which a service's scores step to another level, whoever gave them."""
    opens = np.zeros(len(time), bool)
    if len(time) == len(services) or np.ptp(time) == 0:
        return opens
    noise = _noise(services, score, weight)[services.index]
    rows, part = np.arange(len(time)), services
    for _ in range(MOST_SPLITS):
        w = weight[rows]
        new, new_sum = part.after(w), part.after(w * score[rows])
        size, size_sum = part.sum(w), part.sum(w * score[rows])
        old = size[part.index] - new
        step = new_sum / (new + SLACK) - (size_sum[part.index] - new_sum) / (old + SLACK)
        evidence = old * new / (old + new + SLACK) * step**2 / (2 * noise[rows])
        cut = _best_cuts(part, time[rows], evidence * (np.abs(step) > CLOSE + SLACK), _needed(size))
        if (cut < 0).all():
            break
        opens[rows[cut[cut >= 0] + 1]] = True
        rows = rows[(cut >= 0)[part.index]]
        part = Runs.of(services.index[rows], np.cumsum(opens[rows]))
    return opens


def _noise(services: Runs, score: Floats, weight: Floats) -> Floats:
    """Each service's variance from one entry to the next, among entries that weigh something.

    The product of the steps to an entry and from it shows noise, and hardly grows with a change
    (bipower variation: Barndorff-Nielsen and Shephard, 2004).
    """
    rows = np.flatnonzero(weight > 1 / ENOUGH_RATERS + SLACK)
    service, step = services.index[rows], np.abs(np.diff(score[rows]))
    link = weight[rows[1:-1]] * (service[:-2] == service[2:])
    products, links = (
        totals(service[1:-1], x, len(services)) for x in (link * step[:-1] * step[1:], link)
    )
    usual = (products.sum() + CLOSE**2) / (links.sum() + 1)
    noise: Floats = np.pi / 4 * (products + PRIOR_VOTES * usual) / (links + PRIOR_VOTES)
    return noise


def without_keenest(period: Ints, favour: Floats, weight: Floats, spared: Floats) -> Floats:
    """Each vote's weight, less that of its period's keenest supporters, who weigh `spared`."""
    order = np.argsort(period - favour.round(6) / 4, kind="stable")
    keener = Runs.of(period[order]).running_sum(weight[order])
    kept = np.empty(len(order))
    kept[order] = np.clip(keener - spared[period[order]], 0, weight[order])
    return kept
