"""The margin: fewer new raters than this cannot move trust by more than 0.15 from where it stands.

New keys move an estimate in two ways. They may cut its history elsewhere, so that other votes of
today's raters count: the *drift*. And they add their own votes, which hold at most k / F of the
say, where F is the weight that always counts. So they move it by at most

    drift + k / F × (the distance to the further end of the scale)

Where a few more raters would have a crowd of today's taken for a flood, `table` lowers the margin
to their number. Otherwise only the keys' votes on this service are counted. Keys that also
contradict its raters elsewhere change who is believed, and can do more.
"""

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.grouping import SLACK, Runs, ratio
from nodes.trust.models.adaptive.ballots import Ballots

MOVE = 0.15


def extremes(ballots: Ballots, weight: Floats, least: Floats) -> tuple[Floats, Floats]:
    """For each item, the lowest and the highest mean of its newest votes, back to any point.

    Only stretches that weigh `least` or more are tried, for no fewer votes ever count.
    """
    items = Runs.of(ballots.item)
    size = weight + items.after(weight)
    total = weight * ballots.score + items.after(weight * ballots.score)
    # The shortest stretch takes only as much of its oldest vote as it needs.
    needed = np.minimum(ballots.spread(least), items.total(weight))
    surplus = np.where(size - weight < needed, size - needed, 0)
    mean = ratio(total - surplus * ballots.score, size - surplus, 0.5)
    enough = size + SLACK >= needed
    lowest, highest = np.full(least.size, 0.5), np.full(least.size, 0.5)
    lowest[ballots.item[items.start]] = -items.max(np.where(enough, -mean, -1))
    highest[ballots.item[items.start]] = items.max(np.where(enough, mean, 0))
    return lowest.reshape(ballots.shape), highest.reshape(ballots.shape)


def margin(trust: Floats, lowest: Floats, highest: Floats, least: Floats) -> Floats:
    """For each service, from the range of its drift and the weight that always counts."""
    down = ratio(MOVE - np.maximum(trust - lowest, 0), np.maximum(trust, MOVE), 0)
    up = ratio(MOVE - np.maximum(highest - trust, 0), np.maximum(1 - trust, MOVE), 0)
    harmless = np.floor(np.maximum(np.minimum(down, up), 0) * least + SLACK)
    raters: Floats = harmless + 1
    return raters
