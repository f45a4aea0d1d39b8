"""How much say each rater has, before anyone asks whether it is right (1)–(6).

Identities are free, so every rule here looks at who spoke and when, never at what was said: no
choice of scores gets round it. One voice is what one established rater has on one service.
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import OWN_KEY, Bools, Floats, Ints
from nodes.trust.grouping import Runs, totals
from nodes.trust.models.adaptive.circle import Circle
from nodes.trust.models.adaptive.entries import Groups
from nodes.trust.models.adaptive.windows import Calendar, Windows

_ORDINARY = 20
"""So many raters at once are never a flood."""
_FLOOD_VOICE = 0.1
_VETERAN = 10
"""A record on this many other services begins to make a veteran, and twice as many does."""
_MOST_VETERANS = 300
_LEAST_HISTORY = 100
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
    calendar = Calendar(groups)
    moments, seasons = calendar.moments, calendar.seasons
    mass = share if circle is None else share * circle.heard[rater]
    breadth = _breadth(groups, seasons, mass)
    record = np.clip((breadth - 0.5) / 1.5, 0, 1)
    settled = record * _tenure(calendar, mass * record)
    # Newcomers apart, and short bursts first, so that a flood drowns as few others as can be.
    new = _burst(seasons, _burst(moments, mass * (1 - settled), 1), 2)
    mass = _burst(seasons, _burst(moments, mass * settled, 1), 2)
    mass = mass + _newcomers(seasons, new, mass)
    mass = _importers(groups, importer[rater], mass)
    if circle is not None:
        mass = _vouched(groups, circle, mass, breadth)
        record = np.maximum(record, circle.flow[rater])
    voice = mass / share
    pace = voice * _repeats(groups, mass)
    return Voices(record, voice, pace, _clock(groups, pace))


def _breadth(groups: Groups, windows: Windows, mass: Floats) -> Floats:
    """(1) A record is earned on other services or by coming back, in company but no throng."""
    crowd = windows.around(mass)
    usual = (mass / crowd).sum() / ((mass / crowd**2).sum() + _TINY)
    company = np.clip(groups.services.total(mass) - 1, 0, 1)
    room = 10 + 4 * usual + windows.head_start(mass, crowd)
    credit = groups.share * company * np.minimum(room / crowd, 1) ** 2
    rater = groups.entries.rater
    here = groups.pair_total(credit)
    elsewhere = totals(rater, credit)[rater] - here
    # Coming back counts once others have spoken in between, so stuffing earns nothing.
    pairs, running = groups.pairs, np.cumsum(mass)[groups.pair_order]
    between = running[pairs.last] - running[pairs.start] - 1
    breadth: Floats = elsewhere + here * np.clip(between / 3, 0, 2)[groups.pair]
    return breadth


def _tenure(calendar: Calendar, mass: Floats) -> Floats:
    """(1) Where raters usually stay a while, a record made in one sitting is not yet one."""
    windows = calendar.seasons
    crowd = windows.around(mass)
    votes = mass / crowd
    by_time, by_entries = (
        stay * votes.sum() / (votes @ stay + _TINY)
        for stay in (calendar.stay, calendar.stay_in_entries)
    )
    # By entries too, or those who follow an import of many years would be new for months.
    tenure = np.minimum(np.maximum(4 * by_time, by_entries), 1) ** 2
    founding = (windows.before(mass) < 1) & (windows.head_start(mass, crowd) > crowd)
    return np.where(founding, 1, tenure)


def _drain(services: Runs, mass: Floats, flood: Bools, voice: Floats | float) -> Floats:
    """(2) A crowd over its allowance is a flood, and all of a service's flood shares `voice`."""
    flooded = np.maximum(services.total(mass * flood), voice)
    return np.where(flood, mass * voice / flooded, mass)


def _burst(windows: Windows, mass: Floats, tolerance: float) -> Floats:
    """(3) No short time may outweigh the ordinary history of this service and the best-known."""
    services, crowd = windows.services, windows.around(mass)
    if crowd.max() <= _ORDINARY:
        return mass
    usual = services.sum(mass / crowd) / (services.sum(mass / crowd**2) + _TINY)
    ordinary = mass * np.minimum((_ORDINARY + 2 * usual)[services.index] / crowd, 1)
    history = services.sum(ordinary)
    young = windows.head_start(ordinary, windows.around(ordinary))
    allowance = tolerance * (history + history.max())[services.index] + young
    flood = crowd > allowance + 1e-6
    # At a flood's edges a window holds only half of it.
    edges = (windows.around(2.0 * flood) > 1) & (3 * crowd > allowance)
    return _drain(services, mass, flood | edges, _FLOOD_VOICE)


def _newcomers(windows: Windows, new: Floats, established: Floats) -> Floats:
    """(4) Where established raters have spoken, newcomers get the part that is usual here."""
    services = windows.services
    crowd, spoken = services.sum(new), services.sum(established) + _TINY
    # Each season has one vote on what is usual, or a rush of newcomers would make itself so.
    around = windows.around(new + established)
    by_season = services.sum(new / around) / (services.sum((new + established) / around) + _TINY)
    votes = np.minimum(crowd + spoken, 20)
    usual = min(votes @ np.minimum(by_season, crowd / (crowd + spoken)) / votes.sum(), 0.99)
    allowance = 2 + 3 * (spoken + 2 + 10 * usual**2) * usual / (1 - usual) + 30 / spoken**2
    worth = np.where(crowd > allowance, 1, usual + (1 - usual) / (1 + spoken))
    # One or two established voices are too few to silence all the rest.
    floor = (_FLOOD_VOICE + 10 / (spoken + 0.1) ** 3)[services.index]
    flood = (crowd > allowance)[services.index]
    new = _drain(services, new * worth[services.index], flood, floor)
    # Nor may those who come between two established voices declare a change by themselves.
    spell = Runs.of(services.index, np.cumsum(established).astype(int))
    most = 0.5 + (usual / (1 - usual)) ** 2 + 30 / spoken**2
    new *= np.minimum(most[services.index] / (spell.total(new) + _TINY), 1)
    return new


def _importers(groups: Groups, importer: Ints, mass: Floats) -> Floats:
    """One key's imported raters may not outvote everyone else who has rated a service (5)."""
    if importer.min() == importer.max():
        return mass
    _, batch = np.unique(groups.services.index << 32 | importer - OWN_KEY, return_inverse=True)
    own = np.maximum(totals(batch, mass)[batch], _TINY)
    others = np.maximum(groups.services.total(mass) - own, _TINY)
    imported = importer != OWN_KEY
    flood = imported & (others >= 5) & (own > np.maximum(30 * others, 1000))
    capped = mass * np.where(imported, np.minimum((others + 100 / others) / own, 1), 1)
    return _drain(groups.services, capped, flood, _FLOOD_VOICE)


def _vouched(groups: Groups, circle: Circle, mass: Floats, breadth: Floats) -> Floats:
    """(5) Where a viewer's circle or veterans have spoken, all others share a third of a voice."""
    services, rater = groups.services, groups.entries.rater
    flow, adopted = circle.flow[rater], circle.adopted[rater]
    # Without veterans, vouching for a friend would cost the viewer all that the others know.
    veteran = np.clip(breadth / _VETERAN - 1, 0, 1) * (1 - adopted)
    veteran *= services.total(mass * veteran) <= _MOST_VETERANS
    known = groups.share * flow * circle.heard[rater] + mass * (1 - flow) * (adopted + veteran)
    strange = mass * (1 - flow) * (1 - adopted - veteran)
    # The viewer's own entry is no reason to stop listening: it is weighed as direct experience.
    own = rater == circle.viewer
    spoken = services.total(known * ~own) + _TINY
    allowance = 1 / 3 + (0.05 / spoken) ** 4
    strange *= np.minimum(allowance / (services.total(strange) + _TINY), 1)
    # Friends of friends have little flow, but where they are all there is they make one voice.
    vouched: Floats = np.where(own, known, known / np.clip(spoken, 0.1, 1)) + strange
    return np.minimum(vouched, groups.share)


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
    turns *= np.minimum(np.exp(log_usual)[services.index] / (groups.pair_total(turns) + _TINY), 1)
    # Its last turn is shared with the few entries before it that had none: one may be a fluke.
    age = latest[groups.pairs.index] - np.arange(len(order))
    last_turn = (1 - turns[order]) * 0.85**age
    turns[order] += last_turn / groups.pairs.total(last_turn)
    # A rater's entries of one instant have no order.
    instants = Runs.of(groups.pairs.index, groups.entries.time[order])
    turns[order] = instants.mean(turns[order])[instants.index]
    return turns


def _clock(groups: Groups, pace: Floats) -> Floats:
    """Time as the share of all voices heard so far: the same in seconds as in centuries."""
    time = groups.entries.time
    order = np.argsort(time)
    moments = Runs.of(time[order])
    heard = moments.sum(pace[order])
    clock = np.empty(len(time))
    # A young community has not seen a whole history, with all the changes that go with one.
    to_come = (heard.sum() - np.cumsum(heard) + heard / 2) / max(heard.sum(), _LEAST_HISTORY)
    clock[order] = 1 - to_come[moments.index]
    return clock
