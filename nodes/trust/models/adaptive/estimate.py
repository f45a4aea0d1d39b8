"""Step 5: the estimate of each item, and its interval.

    level    = Σ w (x − offset) / Σ w         over the votes x that count, with their weights w
    estimate = (Σ w × level + p × centre) / (Σ w + p)

The centre's weight p is the criterion's noise over the variance among its services, as in any
random-effects model. It is less where each vote is the mean of many observations.
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.grouping import SLACK, ratio
from nodes.trust.models.adaptive.ballots import Ballots

MOST_CORRECTION = 0.2
"""The furthest that offsets may move the level of an item that has one rater."""

THIN_PRIOR = 2.0
"""The further votes at the centre for a service that has none of the usual support."""

UNKNOWN_NOISE = 0.04
"""The variance of a vote, until the community has shown its own."""

PRIOR_FREEDOM = 2.0
"""The degrees of freedom that the community's noise is worth, beside one item's own scatter."""

FAILURES_IN_A_RUN = 2.0
"""Failures come in runs, so a mean of repeated observations has this many times its usual error."""

NORMAL_95 = 1.645
"""The 95th percentile of the normal distribution, which ends a 90% interval."""


@dataclass(frozen=True, eq=False)
class Background:
    """What the whole community shows. The arrays have a value for each criterion."""

    centre: Floats
    noise: Floats
    freedom: Floats
    prior: Floats
    usual_support: float
    """The voices on the service where the median voice is."""
    usual_repeats: float
    correlation: float
    """Between one rater's errors on two criteria of a service."""


def level(ballots: Ballots, weight: Floats) -> Floats:
    """Each item's weighted mean, corrected for its raters' offsets.

    Among n raters honest offsets cancel to about 1/√n of their size. A larger correction would be
    a forged one, so it is cut to that.
    """
    limit = MOST_CORRECTION / np.sqrt(np.maximum(ballots.sum(ballots.voice), 1))
    correction = np.clip(ballots.mean(weight, ballots.offset), -limit, limit)
    corrected: Floats = np.clip(ballots.mean(weight, ballots.score) - correction, 0, 1)
    return corrected


def shrinkage(
    ballots: Ballots, weight: Floats, level: Floats, support: Floats, background: Background
) -> Floats:
    """For each item, the share of its estimate that is the centre.

    `support` is the voices of each service. Where they are under half the usual, a good level is
    held down further, or a few keys could put a new service first. A bad level is not lifted so.
    """
    size = ballots.sum(weight)
    # A count is a claim, so it makes no vote more precise than those of the usual rater.
    repeats = ballots.mean(weight, np.minimum(ballots.observed, background.usual_repeats))
    # Without raters who rated the same items, nothing is known of the noise, and nothing is drawn.
    known = background.freedom / (background.freedom + 1)
    prior = background.prior * known / np.maximum(repeats, 1)
    enough = background.usual_support / 2
    thin = np.maximum(enough - support, 0)[:, None] / (enough + SLACK)
    prior = prior + THIN_PRIOR * thin * (level > background.centre)
    return ratio(prior, size + prior, 0)


def reach(
    ballots: Ballots, weight: Floats, level: Floats, drawn: Floats, background: Background
) -> Floats:
    """For each item, half the width of a 90% interval for its true level.

    The variance of the level comes from the scatter of its votes, with offsets left in, and from
    the error that each vote is known to have. The first is itself uncertain, so it is widened as
    in Student's t. Drawing the level toward the centre trades some of that variance for a bias.
    """
    heads = np.maximum(ratio(ballots.sum(weight) ** 2, ballots.sum(weight**2), 1), 1)
    mean = ballots.spread(ballots.mean(weight, ballots.score))
    scatter = ballots.mean(weight, (ballots.score - mean) ** 2)
    error = ballots.mean(weight, vote_error(ballots, background))
    freedom = heads - 1 + PRIOR_FREEDOM
    squared = (
        student_95(freedom) ** 2 * scatter + NORMAL_95**2 * PRIOR_FREEDOM * error / heads
    ) / freedom
    bias = drawn * (level - background.centre)
    return np.sqrt((1 - drawn) * squared + (NORMAL_95 * bias) ** 2)


def vote_error(ballots: Ballots, background: Background) -> Floats:
    """For each ballot, the variance of its score as a measure of its rater's true experience."""
    noise = background.noise + UNKNOWN_NOISE / (background.freedom + 1)
    noise, observed = noise[ballots.item % ballots.shape[1]], ballots.observed
    # A long run of passes may still hide a failure that has not happened yet.
    unseen = (1 - 1 / observed) ** 2 * (2 * ballots.score - 1) ** 2
    error = (FAILURES_IN_A_RUN * ballots.squares + noise + unseen) / observed**2
    least: Floats = np.maximum(error, noise / background.usual_repeats)
    return least


def student_95(freedom: Floats) -> Floats:
    """The 95th percentile of Student's t, by Fisher's expansion (1925) in the normal one."""
    z = NORMAL_95
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
