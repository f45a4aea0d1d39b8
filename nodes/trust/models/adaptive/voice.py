"""Step 1: voice. It comes from who spoke and when, never from what was said.

A rater has one vote on a service, shared among the criteria that it rated. Keys are free, so the
raters of whom little is known have less when there are far more of them than is usual:

- *Newcomers* have rated one service. Together they weigh at most one vote, plus three times what
  is usual beside the service's older raters.
- A *flood* is an unusual crowd of raters who are seen on only one day, or who rate only two
  services, as keys do that praise one and smear another. It weighs almost nothing.

A few raters beside a crowd look the same whichever side is honest. So a crowd is limited only on
the word of several *judges*, which are the raters that make it look unusual.
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import Runs, kth_largest, quantile, ratio, sort_order, totals
from nodes.trust.models.adaptive.observations import Observations

SURGE = 3.0
"""Unknown raters are too many when they are this many times their usual number."""

FEWEST_JUDGES = 5
"""No crowd is limited on the word of fewer raters."""

LATER_JUDGE = 0.1
"""A rater who comes after a day's crowd counts for this part of a judge of it."""

FEWEST_IN_A_RING = 10
"""So many raters of exactly two services are never a flood, even where such raters are rare."""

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
    judges_lacking: Floats
    """For each service, the further judges who could have a crowd of its raters limited."""


@dataclass(frozen=True, eq=False)
class Crowds:
    """Raters of one kind, in crowds. The arrays have a value for each crowd, but for `of_visit`."""

    of_visit: Ints
    """For each visit, its crowd, or -1."""
    service: Ints
    size: Floats
    limit: Floats
    """The greatest size that is not unusual."""
    others: Floats
    """The voices of the service's other raters."""
    judges: Floats

    def capped(self) -> Floats:
        """Each visit's voice, if no crowd may weigh more than its limit."""
        return self._by_visit(self._within())

    def drowned(self) -> Floats:
        """Each visit's voice, if past its limit a crowd weighs less the larger it is."""
        least = ratio(FLOOD_SHARE * self.others, self.size, 1)
        return self._by_visit(np.maximum(self._within() ** (1 + FLOOD_STEEPNESS), least))

    def _within(self) -> Floats:
        return np.minimum(ratio(self.limit, self.size, 1), 1)

    def _by_visit(self, share: Floats) -> Floats:
        share = np.where(self.judges >= FEWEST_JUDGES, np.minimum(share, 1), 1)
        return np.append(share, 1)[self.of_visit]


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
    record = np.bincount(visits.rater, minlength=len(known))

    of_one_day = crowds_of_one_day(visits.service, day_of_visit, brief[visits.rater])
    voice = heard[visits.rater] * of_one_day.drowned()
    rings = crowds_by_record(observations, voice, record, known, length=2, free=FEWEST_IN_A_RING)
    voice *= rings.drowned()
    newcomers = crowds_by_record(observations, voice, record, known, length=1, free=1)
    voice *= newcomers.capped()

    lacking = np.full(services, np.inf)
    for crowds in (of_one_day, rings, newcomers):
        at_risk = (crowds.judges < FEWEST_JUDGES) & (crowds.size > crowds.limit)
        np.minimum.at(lacking, crowds.service[at_risk], FEWEST_JUDGES - crowds.judges[at_risk])
    room = np.where(newcomers.judges < FEWEST_JUDGES, np.inf, newcomers.limit - newcomers.size)
    room = room.clip(0, of_one_day.limit.max(initial=SURGE * SMALLEST_BUSY_DAY))
    return Voices(voice, (record == 1) & ~known, brief & (first > 0), room, np.ceil(lacking))


def crowds_of_one_day(service: Ints, day: Ints, brief: Bools) -> Crowds:
    """A crowd for each service and day, of the `brief` raters, who are seen on no other day.

    The arguments have a value for each visit, and the community's first day is 0.
    """
    order = sort_order(service, day)
    days = Runs.of(service[order], day[order])
    service, day, size = service[order[days.start]], day[order[days.start]], days.sum(brief[order])
    of_visit = np.empty(len(order), np.int64)
    of_visit[order] = np.where(brief[order], days.index, -1)

    # A busy day is learned from those who cannot be a flood: raters who came back, and those of the
    # community's first day, which may be an import.
    services = Runs.of(service)
    busiest = services.max(days.size - size * (day > 0))
    limit = SURGE * max(kth_largest(busiest, FLOODED_SERVICES + 1), SMALLEST_BUSY_DAY)

    ordinary = days.size - size * (size > limit)
    others, later = services.total(ordinary), services.after(ordinary)
    judges = others - (1 - LATER_JUDGE) * later
    return Crowds(of_visit, service, size, np.full(len(days), limit), others, judges.round(9))


def crowds_by_record(
    observations: Observations, voice: Floats, record: Ints, known: Bools, length: int, free: float
) -> Crowds:
    """A crowd for each service, of the unknown raters whose `record` is of `length` services.

    So many of them as are `free` are never too many. The judges are all raters with longer records.
    """
    visits, services = observations.visits, len(observations.feedback.services)
    is_new, is_older = (record == length) & ~known, (record > length) | (known & (record > 0))
    new = totals(visits.service, voice * is_new[visits.rater], services)
    older = totals(visits.service, voice * is_older[visits.rater], services)
    judges = int(np.count_nonzero(is_older))
    usual = np.maximum(SURGE * usual_beside(older, new), usual_anywhere(new, judges * length))
    # Too few judges say nothing of what is usual, for they might all be keys.
    limit = free + usual * (judges >= FEWEST_JUDGES)
    of_visit = np.where(is_new[visits.rater], visits.service, -1)
    return Crowds(
        of_visit, np.arange(services), new, limit, older, np.full(services, float(judges))
    )


def usual_beside(older: Floats, new: Floats) -> Floats:
    """For each service, its older voices times the median service's ratio of new to older ones."""
    at_least_one = np.maximum(older, 1)
    return quantile(new / at_least_one, np.sqrt(older)) * at_least_one


def usual_anywhere(new: Floats, even: int) -> float:
    """The new voices that any service may have, which is none unless most raters are new.

    Keys with long records can make new raters look rare beside the older ones of most services.
    Over the whole community, though, each key is only one rater. With `even` new voices in all,
    half the raters are new. With twice as many, a crowd like that of the largest services is usual.
    """
    large_crowd = kth_largest(new, FLOODED_SERVICES + 1)
    odds = float(np.minimum(new, large_crowd).sum()) / max(even, 1)
    return max(odds - 1, 0) * large_crowd


def share_among_criteria(
    observations: Observations, of_visit: Floats, rated: Bools
) -> tuple[Floats, Floats]:
    """Each pair's voice on its item, and the part of a whole vote that one voice is on each item.

    Where raters score four criteria, a voice on each is a quarter of a vote. A rater who scores
    only one of them has no more than that quarter, and one who scores eight has half a voice on
    each. So nobody's voices add up to more than one vote. `rated` marks the pairs that count.
    """
    pairs = observations.pairs
    voice = of_visit[pairs.visit] * rated
    criteria = totals(pairs.visit, rated).astype(int)[pairs.visit]

    # The median number of criteria among each item's raters, which a few keys cannot shift.
    order, items = sort_order(pairs.item, criteria), Runs.of(pairs.item)
    below_half = items.running_sum(voice[order]) < items.total(voice) * (0.5 - 1e-9)
    usual = np.full(observations.items, observations.criteria)
    usual[pairs.item[items.start]] = criteria[order][
        items.start + items.sum(below_half).astype(int)
    ]
    return voice * np.minimum(usual[pairs.item] / criteria, 1), 1 / usual
