"""How much say each rater has, before anyone asks whether it is right (1)–(6).

Identities are free, so every rule here looks at who spoke and when, never at what was said: no
choice of scores gets round it. One voice is what one established rater has on one service.
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.adaptive.circle import Circle
from nodes.trust.adaptive.entries import Groups, Runs, sum_by
from nodes.trust.feedback import OWN_KEY, Floats, Ints

_WINDOW = 1 / 16
"""Entries within this part of the community's history are contemporaries."""
_LEAST_CROWD = 0.25
"""The voices left to a crowd however far over its allowance."""
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Voices:
    """A value in 0..1 for each entry."""

    record: Floats
    """0 for a newcomer's entry and 1 for an established rater's."""
    voice: Floats
    """Its rater's say on its service."""
    pace: Floats
    """Its weight as evidence of what the service was like at that time."""
    clock: Floats
    """The part of the community's history that had gone by."""

    def select(self, which: Ints | slice) -> "Voices":
        return Voices(*(column[which].astype(float) for column in vars(self).values()))


def hear(groups: Groups, importer: Ints, circle: Circle | None) -> Voices:
    rater, share = groups.entries.rater, groups.share
    windows = _Windows(groups)
    present = share if circle is None else share * circle.heard[rater]
    record = _record(groups, windows, present)
    new = present * (1 - record)
    new *= _burst(groups.services, windows, new)
    mass = present * record
    mass += new * _newcomers(groups.services, new, mass)
    mass *= _burst(groups.services, windows, mass)
    mass *= _importers(groups, importer[rater], mass)
    if circle is not None:
        mass = _vouched(groups, circle, mass)
        record = np.maximum(record, circle.flow[rater])
    voice = mass / share
    return Voices(record, voice, voice * _repeats(groups, mass), _clock(groups, mass))


class _Windows:
    """Each entry's contemporaries on its service."""

    def __init__(self, groups: Groups) -> None:
        services, time = groups.services, groups.entries.time
        # Each service has one vote on when history began and ended, so stray dates stretch nothing.
        start = np.quantile(time[services.first], 0.05, method="higher")
        end = np.quantile(time[services.last], 0.95, method="lower")
        span = end - start if end > start else max(np.ptp(time), 1)
        steps = np.minimum(np.abs(np.diff(time, prepend=time[0])) / span, 1)
        steps[services.first] = 1
        position = np.cumsum(np.round(steps * 2**30).astype(np.int64))
        reach = int(_WINDOW / 2 * 2**30)
        self._start = np.searchsorted(position, position - reach)
        self._stop = np.searchsorted(position, position + reach, side="right")
        self._origin = services.first[services.of]

    def around(self, mass: Floats) -> Floats:
        running = np.append(0, np.cumsum(mass))
        return np.maximum(running[self._stop] - running[self._start], _TINY)

    def before(self, mass: Floats) -> Floats:
        running = np.append(0, np.cumsum(mass))
        return np.maximum(running[self._start] - running[self._origin], _TINY)


def _record(groups: Groups, windows: _Windows, mass: Floats) -> Floats:
    """(1) A record is earned on other services, in company but not in a throng."""
    crowd = np.maximum(windows.around(mass), 1)
    usual = mass @ crowd**-1.0 / max(mass @ crowd**-2.0, _TINY)
    company = np.clip(groups.services.total(mass) - 1, 0, 1)
    credit = groups.share * company * np.minimum((10 + 4 * usual) / crowd, 1) ** 2
    rater = groups.entries.rater
    elsewhere = sum_by(rater, credit)[rater] - groups.pair_total(credit)
    return np.clip((elsewhere - 0.5) / 1.5, 0, 1)


def _within(crowd: Floats, allowance: Floats) -> Floats:
    """(2) Each member's voice. A crowd far over its allowance is a flood, and loses even that."""
    crowd = np.maximum(crowd, _TINY)
    return np.minimum(np.maximum(np.minimum(allowance / crowd, 1) ** 4, _LEAST_CROWD / crowd), 1)


def _burst(services: Runs, windows: _Windows, mass: Floats) -> Floats:
    """(3) One moment may not outweigh all of a service's ordinary history, once it has one."""
    crowd = np.maximum(windows.around(mass), 1)
    if crowd.max() <= 10:
        return np.ones(len(mass))
    usual = services.sum(mass / crowd) / np.maximum(services.sum(mass / crowd**2), _TINY)
    ordinary = mass * np.minimum((20 + 2 * usual)[services.of] / crowd, 1)
    return _within(crowd, 10 + services.total(ordinary) + 1000 / windows.before(ordinary) ** 2)


def _newcomers(services: Runs, new: Floats, established: Floats) -> Floats:
    """(4) Where established raters have spoken, newcomers get the part that is usual here."""
    crowd, spoken = services.sum(new), services.sum(established) + _TINY
    votes = np.minimum(crowd + spoken, 20)
    usual = min(votes @ (crowd / (crowd + spoken)) / votes.sum(), 0.99)
    allowance = 1 + 2 * (spoken + 2) * usual / (1 - usual) + 30 / spoken**2
    worth = usual + (1 - usual) / (1 + spoken)
    voice: Floats = np.maximum(worth * _within(crowd, allowance), _within(crowd, 0 * crowd))
    return voice[services.of]


def _importers(groups: Groups, importer: Ints, mass: Floats) -> Floats:
    """One key's imported raters may not outvote everyone else who has rated a service."""
    if importer.min() == importer.max():
        return np.ones(len(mass))
    _, batch = np.unique(groups.services.of << 32 | importer - OWN_KEY, return_inverse=True)
    own = np.maximum(sum_by(batch, mass)[batch], _TINY)
    others = np.maximum(groups.services.total(mass) - own, _TINY)
    return np.where(importer == OWN_KEY, 1, np.minimum((others + 100 / others) / own, 1))


def _vouched(groups: Groups, circle: Circle, mass: Floats) -> Floats:
    """(5) Where a viewer's circle has spoken, all strangers together have about half a voice."""
    services, rater = groups.services, groups.entries.rater
    flow, adopted = circle.flow[rater], circle.adopted[rater]
    known = groups.share * flow * circle.heard[rater] + mass * (1 - flow) * adopted
    strange = mass * (1 - flow) * (1 - adopted)
    # The viewer's own entry is no reason to stop listening: it is weighed as direct experience.
    others = np.where(rater == circle.viewer, 0, known)
    close = services.sum(others * np.maximum(flow, adopted)) + _TINY
    allowance = 0.5 + 0.25 / close**4
    voice = np.minimum(
        allowance / np.maximum(services.sum(strange), _TINY), 1 / (1 + 3 * services.sum(others))
    )
    vouched: Floats = known + strange * voice[services.of]
    return vouched


def _repeats(groups: Groups, mass: Floats) -> Floats:
    """(6) A rater's earlier entry counts if the others had their turn before it spoke again."""
    services, order, latest = groups.services, groups.pair_order, groups.pairs.last
    if len(latest) == len(mass):
        return np.ones(len(mass))
    voice = mass / groups.share
    running = np.cumsum(voice)[order]
    between = np.zeros(len(mass))
    between[order[:-1]] = np.diff(running) - voice[order[1:]]
    others = services.total(mass) - voice
    # Half a voice of slack, so that a lone monitor is not stilled by a passer-by.
    turns = np.clip((between + np.maximum(0.5 - others, 0)) / np.maximum(others / 2, 0.5), 0, 1)
    turns[order[latest]] = 0
    # No rater has more turns than is usual on that service, by the geometric mean.
    log_usual = services.sum(-mass * np.log(groups.share)) / np.maximum(services.sum(mass), _TINY)
    turns *= np.minimum(np.exp(log_usual)[services.of] / (groups.pair_total(turns) + _TINY), 1)
    turns[order[latest]] = 1
    return turns


def _clock(groups: Groups, mass: Floats) -> Floats:
    """Time as the share of all voices heard so far: the same in seconds as in centuries."""
    time = groups.entries.time
    order = np.argsort(time)
    moments = Runs.along(time[order])
    heard = moments.sum(mass[order])
    clock = np.empty(len(time))
    clock[order] = ((np.cumsum(heard) - heard / 2) / max(heard.sum(), _TINY))[moments.of]
    return clock
