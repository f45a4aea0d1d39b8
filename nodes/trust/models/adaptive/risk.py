"""Risk: the chance that a service's next score is in the worse half of the scale.

Three tallies of good and bad scores each make a forecast, (bad + prior) / (all + prior). The
community's own past calibrates each forecast, and says how far to rely on it.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nodes.trust.feedback import Bools, Feedback, Floats, Ints, overall
from nodes.trust.grouping import ratio, totals
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.estimate import UNKNOWN_NOISE


@dataclass(frozen=True)
class Tally:
    """The half-lives are parts of the community's history."""

    bad_half_life: float
    good_half_life: float
    prior: float
    """The scores that the prior is worth."""
    bad_share: float | None = None
    """The prior's share of bad scores. With None, it follows from the service's mean score."""


TALLIES = (
    Tally(math.inf, math.inf, prior=2.0),  # Nothing is forgotten, which suits machines.
    Tally(1 / 8, 1 / 8, prior=1.0),  # All fades alike, which suits services that drift.
    Tally(
        1 / 3, 1 / 16, prior=0.5, bad_share=0.125
    ),  # Bad news outlasts praise, which suits people.
)

TRIALS = (0.6, 0.4, 0.2, 0.0)
"""Forecasts are tried on the stretches of history between these ages."""

FEWEST_ENTRIES = 100
"""A shorter history calibrates nothing, and the first tally is taken as it is."""

PRIOR_SCORES = 2.0
"""The scores that the community's mean is worth, where a service's own mean centres its prior."""

CALIBRATION_RIDGE = 10.0
"""How firmly a calibration is held to leaving the forecast as it is."""

LEAST_PRIOR_SHARE = 1e-4
"""No mean score makes either outcome less likely beforehand."""

MOST_NEWTON_STEPS = 8
SETTLED = 1e-4
"""A calibration ends with a step smaller than this."""

LOGISTIC_SLOPE = 1.7
"""The normal distribution function at z is close to the logistic function at 1.7 z."""


def scored(feedback: Feedback, weights: Floats) -> tuple[Bools, Floats, Floats]:
    """Which entries have a criterion that weighs; their scores; and their shares of bad scores.

    A roll-up hides its share. A failure is taken to score 0 on every criterion.
    """
    weighs = feedback.weighing(weights)
    scores = feedback.scores[weighs]
    score = overall(scores, weights)
    rolled = feedback.observations[weighs] > 1
    return (
        weighs,
        score,
        np.where(rolled, 1 - np.nanmax(scores * (weights > 0), axis=1, initial=0), score < 0.5),
    )


def risks(assessment: Assessment, weights: Floats) -> Floats:
    """For each service."""
    feedback, shares = assessment.feedback, assessment.shares
    services = len(feedback.services)
    weighs, score, bad = scored(feedback, weights)
    service, voice = feedback.service[weighs], (shares.voice * shares.of_vote)[weighs].astype(float)
    if not voice.any():
        return np.full(services, 0.5)
    belief = assessment.judgement.as_witness[feedback.rater[weighs]]
    remembered = shares.remembered[weighs].astype(float)
    history = _History(
        services, service, score, bad, voice, belief, _ages(feedback.time[weighs], voice)
    )
    chance = history.forecast(remembered)

    # Where raters repeat themselves, their own share of bad scores soon says more than a forecast.
    weight = voice * belief * remembered
    observed = ratio(feedback.observations[weighs], shares.of_vote[weighs], 1)
    usual = math.floor(assessment.background.usual_repeats)
    repeats = totals(service, weight * (np.minimum(observed, usual) - 1), services)
    seen = ratio(totals(service, weight * bad, services), totals(service, weight, services), 0)
    risk = (repeats * seen + chance) / (repeats + 1)
    return np.where(totals(service, voice, services) > 0, risk.clip(0, 1), 0.5)


@dataclass(frozen=True, eq=False)
class _History:
    """Each array has a value for each entry."""

    services: int
    service: Ints
    score: Floats
    bad: Floats
    voice: Floats
    belief: Floats
    age: Floats

    def forecast(self, remembered: Floats) -> Floats:
        """For each service, the tallies' calibrated forecasts, weighed by their likelihoods."""
        now = self.log_odds(remembered, 0)
        if len(self.age) < FEWEST_ENTRIES:
            return _logistic(now[0])
        trials = []
        for ago, until in pairwise(TRIALS):
            past = self.age >= ago
            coming = self.voice * self.belief * (~past & (self.age >= until))
            tried, failed = self._by_service(coming), self._by_service(coming * self.bad)
            before = self._by_service(past)
            trials.append(
                np.vstack([tried, failed, self.log_odds(past, ago)])[:, (tried > 0) & (before > 0)]
            )
        tried, failed, *told = np.hstack(trials)
        if not len(tried):
            return _logistic(now[0])
        shift, slope, loss = np.transpose([_calibrate(each, tried, failed) for each in told])
        reliance = np.exp(loss.min() - loss)
        then, coming = (
            (reliance * (shift + slope * np.transpose(each))).sum(axis=1) / reliance.sum()
            for each in (told, now)
        )
        # No record makes a service much safer than the safest quarter turned out to be. The two are
        # joined by a smooth maximum, which keeps the services in their order.
        safest = then.round(6) <= np.quantile(then.round(6), 0.25, method="lower")
        floor = failed[safest].sum() / (tried[safest].sum() + 1)
        risk: Floats = (_logistic(coming) ** 4 + floor**4) ** (1 / 4)
        return risk

    def log_odds(self, counted: Floats | Bools, ago: float) -> Floats:
        """By each tally, for each service, as it stood at that age."""
        rows = np.flatnonzero(counted)
        service, since = self.service[rows], (self.age[rows] - ago) / (1 - ago)
        voice, belief, bad = (self.voice * counted)[rows], self.belief[rows], self.bad[rows]
        warning, praise = voice * belief * bad, voice * belief * (1 - bad)
        usual = (warning.sum() + 0.5) / (warning.sum() + praise.sum() + 1)
        by_mean = self._expected_share(service, self.score[rows], warning + praise, usual)
        log_odds = []
        for tally in TALLIES:
            expected = by_mean if tally.bad_share is None else tally.bad_share
            against = totals(
                service, warning * np.exp2(-since / tally.bad_half_life), self.services
            )
            in_favour = totals(
                service, praise * np.exp2(-since / tally.good_half_life), self.services
            )
            log_odds.append(
                np.log(against + tally.prior * expected)
                - np.log(in_favour + tally.prior * (1 - expected))
            )
        return np.array(log_odds)

    def _expected_share(
        self, service: Ints, score: Floats, weight: Floats, usual_share: float
    ) -> Floats:
        """For each service, the share of bad scores that its mean score leads one to expect.

        It is the community's share, moved on the logistic scale as far as a normal distribution of
        scores would move it. So two services without a bad score still differ by their means.
        """
        heard = weight.sum() + 1
        centre = ((weight * score).sum() + 0.5) / heard
        deviation = np.sqrt(((weight * (score - centre) ** 2).sum() + UNKNOWN_NOISE) / heard)
        above = totals(service, weight * (score - centre), self.services) / (
            totals(service, weight, self.services) + PRIOR_SCORES
        )
        usual = np.log(usual_share / (1 - usual_share))
        return _logistic(usual - LOGISTIC_SLOPE * above / deviation).clip(
            LEAST_PRIOR_SHARE, 1 - LEAST_PRIOR_SHARE
        )

    def _by_service(self, values: Floats | Bools) -> Floats:
        return totals(self.service, values, self.services)


def _ages(time: Floats, voice: Floats) -> Floats:
    """For each entry, the share of all voices that came later. Floods and silences age nothing."""
    heard = np.cumsum(voice)
    age: Floats = (1 - heard[time.searchsorted(time, "right") - 1] / heard[-1]).round(9)
    return age


def _calibrate(told: Floats, tried: Floats, failed: Floats) -> tuple[float, float, float]:
    """The shift and slope that best fit log odds to what happened (Platt, 1999), and the loss."""
    terms, unchanged = np.array([np.ones(len(told)), told]), np.array([0.0, 1.0])
    line = unchanged
    for _ in range(MOST_NEWTON_STEPS):
        chance = _logistic(line @ terms)
        curvature = (terms * tried * chance * (1 - chance)) @ terms.T + CALIBRATION_RIDGE * np.eye(
            2
        )
        gradient = terms @ (failed - tried * chance) - CALIBRATION_RIDGE * (line - unchanged)
        step = np.linalg.solve(curvature, gradient)
        # No step moves any log odds by more than 2, so that it cannot overshoot far.
        line = line + step / max(1, np.abs(step @ terms).max(initial=0) / 2)
        if np.abs(step).max() < SETTLED:
            break
    odds = line @ terms
    return line[0], line[1], float((tried * np.logaddexp(0, odds) - failed * odds).sum())


def _logistic(log_odds: Floats) -> Floats:
    chance: Floats = (1 + np.tanh(log_odds / 2)) / 2
    return chance
