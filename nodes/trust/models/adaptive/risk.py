"""The chance that a service's next score is under 0.5.

Three tallies of good and bad scores each make a forecast. One forgets nothing, which suits
machines. One forgets all at the same pace, which suits services that drift. In the third, bad
news lasts while praise must be kept up, which suits people. The community's own past calibrates
each forecast, and says how far to rely on it.
"""

from itertools import pairwise

import numpy as np

from nodes.trust.feedback import Bools, Floats
from nodes.trust.grouping import totals
from nodes.trust.models.adaptive.constants import ENOUGH_RATERS, ROUNDS, SEASONING, TALLIES, TRIALS
from nodes.trust.models.adaptive.history import History

_SETTLED = 1e-4


def bad_share(history: History) -> Floats:
    """For each entry, the part of its observations that scored under 0.5.

    A rolled-up entry hides that. A failure is taken to score 0 on every criterion.
    """
    bad = (history.score < 0.5).astype(float)
    rolled = np.flatnonzero(history.count > 1)
    bad[rolled] = 1 - np.nanmax(history.feedback.scores[history.source[rolled]], axis=1, initial=0)
    return bad


def forecast(history: History, bad: Floats, belief: Floats, current: Bools) -> Floats:
    """For each service. `belief` is in each entry's rater, and only `current` entries count."""
    services = len(history.support)
    voice = history.voice * history.count / history.stretch_size
    age = _ages(history, voice)
    weight = voice * (1 + history.breadth[history.rater]) ** SEASONING
    weight *= voice.sum() / weight.sum()
    # Whoever warns first contradicts the others, so a warning counts in full unless its rater has
    # lost nearly all belief.
    warning = weight * bad * np.minimum(ENOUGH_RATERS * belief, 1)
    praise = weight * (1 - bad) * belief

    def log_odds(counted: Bools, ago: float) -> Floats:
        """By each tally, for each service, as it stood at that age."""
        rows = np.flatnonzero(counted)
        service, since = history.service[rows], (age[rows] - ago) / (1 - ago)
        against, in_favour = warning[rows], praise[rows]
        base = (against.sum() + 0.5) / (against.sum() + in_favour.sum() + 1)
        odds = [
            (
                totals(service, against * np.exp2(-since / bad_life), services)
                + prior * (usual or base)
            )
            / (
                totals(service, in_favour * np.exp2(-since / good_life), services)
                + prior * (1 - (usual or base))
            )
            for bad_life, good_life, prior, usual in TALLIES
        ]
        return np.log(odds)

    now = log_odds(current, 0)
    if len(history) < ENOUGH_RATERS**2 or not age.any():
        return _chance(now[0])
    trials = []
    for ago, until in pairwise(TRIALS):
        past = age >= ago
        coming = voice * belief * (~past & (age >= until))
        tried, failed = (totals(history.service, x, services) for x in (coming, coming * bad))
        known = (tried > 0) & (totals(history.service, past, services) > 0)
        trials.append(np.vstack([tried, failed, log_odds(past, ago)])[:, known])
    tried, failed, *told = np.hstack(trials)
    if not len(tried):
        return _chance(now[0])
    shift, slope, loss = np.transpose([_calibrate(x, tried, failed) for x in told])
    reliance = np.exp(loss.min() - loss)
    reliance /= reliance.sum()
    then, chance = ((reliance * (shift + slope * np.transpose(x))).sum(axis=1) for x in (told, now))
    # No record makes a service much safer than the safest quarter turned out to be.
    safest = then.round(6) <= np.quantile(then.round(6), 0.25, method="lower")
    floor = failed[safest].sum() / (tried[safest].sum() + ENOUGH_RATERS)
    risk: Floats = np.minimum((_chance(chance) ** 4 + floor**4) ** 0.25, 1)
    return risk


def _ages(history: History, voice: Floats) -> Floats:
    """For each entry, the share of all voices that came later. Floods and silences age nothing."""
    time = history.feedback.time
    heard = np.cumsum(totals(history.source, voice, len(time)))
    moments = np.append(np.flatnonzero(time[1:] != time[:-1]), len(time) - 1)
    by_then = np.repeat(heard[moments], np.diff(moments, prepend=-1))[history.source]
    age: Floats = (1 - by_then / heard[-1]).round(9)
    return age


def _calibrate(told: Floats, tried: Floats, failed: Floats) -> tuple[float, float, float]:
    """The shift and slope that best fit log odds to what happened (Platt, 1999), and the loss."""
    terms, usual = np.array([np.ones(len(told)), told]), np.array([0.0, 1.0])
    line = usual
    for _ in range(2 * ROUNDS):  # Newton's method, in steps that cannot overshoot far.
        chance = _chance(line @ terms)
        curvature = (terms * tried * chance * (1 - chance)) @ terms.T + ENOUGH_RATERS * np.eye(2)
        gradient = terms @ (failed - tried * chance) - ENOUGH_RATERS * (line - usual)
        step = np.linalg.solve(curvature, gradient)
        line = line + step / max(1, np.abs(step @ terms).max(initial=0) / 2)
        if np.abs(step).max() < _SETTLED:
            break
    odds = line @ terms
    return line[0], line[1], float((tried * np.logaddexp(0, odds) - failed * odds).sum())


def _chance(log_odds: Floats) -> Floats:
    chance: Floats = (1 + np.tanh(log_odds / 2)) / 2
    return chance
