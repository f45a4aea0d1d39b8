"""Step 4: memory. Each vote for a new level retires two old ones.

A rater has only its latest vote, so a team or a prober that returns is followed at once, while
strangers move trust gradually. The votes that count always weigh at least a quarter of the item's
voices, and none weighs more than its own voice. That is the whole proof of the model's promise:
beside n other voices, k keys have at most k / ((n + k) / 4) of the say.
"""

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.grouping import SLACK, Runs, ratio, totals
from nodes.trust.models.adaptive.ballots import Ballots

RETIRES = 2.0
"""The old votes that each vote for a new level retires."""

LEAST_SHARE = 0.25
"""The share of an item's voices that always counts, however its raters are judged."""

LEAST_FOR_QUORUM = 0.1
"""A rater of less credibility does not count toward a quorum."""


def least_weight(ballots: Ballots, least_share: float) -> Floats:
    """For each item, the weight that counts whatever happens."""
    credible, voices = ballots.sum(ballots.weight), ballots.sum(ballots.voice)
    return np.maximum(credible / (1 + RETIRES), least_share * voices)


def remembered(ballots: Ballots, least: Floats, quorum: int) -> Floats:
    """For each ballot, the share of its weight that has not been retired.

    The votes that count are the newest, back to a *window* of weight. A period of weight s, after
    which came the weight l, keeps s − 2l of its own, so it asks for a window of s − l. The window
    is the largest that any period asks for, and no less than `least`.

    For example, after 100 votes and a cut come 10 more. The old period asks for a window of 90,
    which holds the 10 new votes and 80 of the old. Each old vote then counts for 0.8.

    If `quorum` is not 0, that many raters of the newest period retire all the older votes.
    """
    # The periods of each item are numbered in turn, the newest first.
    items = Runs.of(ballots.item)
    depth = items.max(ballots.age) + 1
    periods = Runs.of(np.repeat(np.arange(len(items)), depth))
    period = periods.start[items.index] + ballots.age
    size = totals(period, ballots.weight, len(periods.index))
    later = periods.running_sum(size) - size

    window = periods.max(size - (RETIRES - 1) * later)
    window = np.maximum(window, least.ravel()[ballots.item[items.start]])
    if quorum:
        heard = (
            ballots.voice * (ballots.age == 0) * (ballots.weight > LEAST_FOR_QUORUM * ballots.voice)
        )
        window = np.where(items.sum(heard) + SLACK >= quorum, size[periods.start], window)
    share: Floats = np.clip(ratio(window[periods.index] - later, size, 1).round(9), 0, 1)[period]
    return share


def eased(ballots: Ballots, least: Floats) -> Floats:
    """For each ballot, the weight that it gets back where discounts leave less than `least`."""
    lost = ballots.voice - ballots.weight
    shortfall = np.maximum(least - ballots.sum(ballots.weight), 0)
    return ballots.spread(ratio(shortfall, ballots.sum(lost), 0)) * lost


def counted(ballots: Ballots, least: Floats, quorum: int) -> Floats:
    """For each ballot, the weight with which it counts."""
    return ballots.weight * remembered(ballots, least, quorum) + eased(ballots, least)
