"""Step 1: voice. It comes from who spoke and when, never from what was said.

A rater has one vote on a service, shared among the criteria that it rated. Keys are free, so the
raters of whom little is known have less when there are far more of them than is usual:

- *Newcomers* have rated one service. Together they weigh at most one vote, plus three times their
  usual share.
- A *flood* is an unusual crowd of raters who are seen on only one day, or who rate only two
  services, as keys do that praise one and smear another. It weighs almost nothing.
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import Runs, kth_largest, quantile, ratio, sort_order, totals
from nodes.trust.models.adaptive.observations import Observations

SURGE = 3.0
"""Unknown raters are too many when they are this many times their usual number."""

FEWEST_IN_A_RING = 10
"""So many raters of exactly two services are never a flood, even where such raters are rare."""

FEWEST_OTHERS = 3
"""A crowd is a flood only beside at least so many other raters of the service."""

SMALLEST_BUSY_DAY = 3
"""So many unknown raters in a day are usual on any service."""

FLOOD_SHARE = 0.01
"""What a flood of any size weighs, as a share of the service's other voices."""

FLOOD_STEEPNESS = 4.0
"""Past the usual size, a flood weighs less as it grows, by this power of its size."""

FLOODED_SERVICES = 2
"""Floods on this many services cannot raise what is taken to be usual."""

DAY = 86_400.0


@dataclass(frozen=True, eq=False)
class Voices:
    """Each rater's voice on each service, which is at most 1."""

    of_visit: Floats
    newcomer: Bools
    """For each rater: it has rated only one service, and the viewer does not know it."""
    passing: Bools
    """For each rater: it is unknown, and was seen on one day only, after the community's first."""
    room: Floats
    """For each service, the voice that further newcomers would have between them."""


def voices(observations: Observations, heard: Floats, known: Bools) -> Voices:
    """For each rater, `heard` scales its voice, and `known` says that it is no stranger."""
    visits, services = observations.visits, len(observations.feedback.services)
    day = np.floor(observations.time / DAY).astype(np.int64)
    day -= day.min(initial=np.iinfo(np.int64).max)
    first, last = np.full(len(known), day.max(initial=0)), np.zeros(len(known), np.int64)
    np.minimum.at(first, observations.rater, day)
    np.maximum.at(last, observations.rater, day)
    brief = (first == last) & ~known
    day_of_visit = np.zeros(len(visits), np.int64)
    day_of_visit[observations.pairs.visit] = day[observations.pairs.newest]
    voice, busy_day = limit_floods(visits.service, day_of_visit, brief[visits.rater])
    voice *= heard[visits.rater]

    record = np.bincount(visits.rater, minlength=len(known))

    def crowd_of(length: int) -> tuple[Bools, Floats, Floats, Floats]:
        """The visits of unknown raters of so many services, and for each service: their voices,
        those of the older raters, and the surge that is allowed."""
        is_new, is_older = (record == length) & ~known, (record > length) | (known & (record > 0))
        new, older = (
            totals(visits.service, voice * x[visits.rater], services) for x in (is_new, is_older)
        )
        return is_new[visits.rater], new, older, usual_surge(new, older, is_older.sum() * length)

    these, crowd, older, surge = crowd_of(2)
    voice[these] *= flood_voice(crowd, FEWEST_IN_A_RING + surge, older)[visits.service[these]]
    these, crowd, _, surge = crowd_of(1)
    voice[these] *= np.minimum(ratio(1 + surge, crowd, 1), 1)[visits.service[these]]
    room = np.clip(1 + surge - crowd, 0, busy_day)
    return Voices(voice, (record == 1) & ~known, brief & (first > 0), room)


def usual_surge(new: Floats, older: Floats, break_even: float) -> Floats:
    """For each service, three times the new voices that are usual beside its older ones.

    Keys with long records can make new raters look rare on most services. So they are also counted
    over the whole community, where each key is only one rater. As far as the new voices there
    exceed `break_even`, at which half of all raters are new, a well-known service's crowd is usual.
    """
    if not break_even:
        return np.full(len(new), np.inf)
    at_least_one = np.maximum(older, 1)
    usual_share = quantile(new / at_least_one, np.sqrt(older))
    large_crowd = kth_largest(new, FLOODED_SERVICES + 1)
    odds = np.minimum(new, large_crowd).sum() / break_even
    surge: Floats = np.maximum(SURGE * usual_share * at_least_one, (odds - 1) * large_crowd)
    return surge


def flood_voice(crowd: Floats, limit: Floats | float, others: Floats) -> Floats:
    """The voice of each rater in a crowd. Past the limit, the larger it is the less it weighs."""
    within = np.minimum(limit / np.maximum(crowd, 1), 1)
    share = np.maximum(within ** (1 + FLOOD_STEEPNESS), ratio(FLOOD_SHARE * others, crowd, 1))
    return np.where(others >= FEWEST_OTHERS, np.minimum(share, 1), 1)


def limit_floods(service: Ints, day: Ints, brief: Bools) -> tuple[Floats, float]:
    """Each visit's voice, which is 1 unless it is part of a day's flood, and a busy day's size.

    Such a flood is a crowd, on one service and one day, of `brief` raters, who are seen on no other
    day. What is usual is learned from those who cannot be one: raters who came back, and those of
    the community's first day, which may be an import.
    """
    order = sort_order(service, day)
    days = Runs.of(service[order], day[order])
    service, day, crowd = service[order[days.start]], day[order[days.start]], days.sum(brief[order])
    busiest = Runs.of(service).max(days.size - crowd * (day > 0))
    busy = SURGE * max(kth_largest(busiest, FLOODED_SERVICES + 1), SMALLEST_BUSY_DAY)
    others = totals(service, days.size - crowd * (crowd > busy))[service]
    voice = np.ones(len(order))
    voice[order] = np.where(brief[order], flood_voice(crowd, busy, others)[days.index], 1)
    return voice, busy


def share_among_criteria(
    observations: Observations, of_visit: Floats, rated: Bools
) -> tuple[Floats, Floats]:
    """Each pair's voice on its item, and the part of a whole vote that one voice is on each item.

    `rated` marks the pairs that count. A rater who skips criteria gains no more say on the others
    than is usual there, so that its voices, each times its item's part, add up to 1 at most.
    """
    pairs, items = observations.pairs, observations.items
    voice = of_visit[pairs.visit] * rated
    part = 1 / totals(pairs.visit, rated)[pairs.visit]
    usual_part = ratio(totals(pairs.item, voice * part, items), totals(pairs.item, voice, items), 0)
    usual_part[usual_part == 0] = 1 / observations.criteria
    return voice * np.minimum(ratio(part, usual_part[pairs.item], 1).round(9), 1), usual_part
