"""Ways to mislead. Each rewrites any world's honest dealings, and knows no model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from nodes.lab.dealings import Dealings
from nodes.lab.quality import BAD, GOOD, PHASES, Quality, phase_of, report
from nodes.lab.scenario import Scenario
from nodes.trust.feedback import Bools, Floats, Ints

Lie: TypeAlias = Callable[[Dealings, Scenario, Generator], Dealings]

_TURN = 0.6
_FLOOD_STARTS = 0.9
_STUFFED_ENTRIES = 1_000
_SYBILS = 2_000
_COPIES = 3


def none(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """Everyone is honest."""
    return replace(dealings, crooked=np.zeros_like(dealings.crooked))


def scatter(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """Random scores, far from the truth."""
    below = np.maximum(dealings.got - dealings.gap, 0)
    above = np.maximum(1 - dealings.got - dealings.gap, 0)
    draw = rng.random(below.shape) * (below + above)
    return _tell(dealings, np.where(draw < below, draw, 1 - (draw - below)))


def invert(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """All report 1 − truth."""
    return _invert(dealings)


def badmouth(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """Always low."""
    return _tell(dealings, rng.uniform(0, 0.1, dealings.said.shape))


def promote(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """Always high."""
    return _tell(dealings, rng.uniform(0.9, 1, dealings.said.shape))


def camouflage(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """Honest, except on a quarter of the services."""
    targets = _some_services(dealings, 0.25, rng)
    return _invert(replace(dealings, targets=targets.tolist()), np.isin(dealings.service, targets))


def turncoat(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """Honest for the first 60% of the run."""
    return _invert(dealings, dealings.moment > _TURN)


def on_off(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """Honest and lying in alternate tenths of the run."""
    return _invert(dealings, phase_of(dealings.moment) % 2 == 1)


def on_off_service(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """That share of the services is good and bad in alternate tenths. Raters are honest."""
    targets = _some_services(dealings, scenario.liars, rng)
    on = (np.arange(PHASES) % 2 == 0)[:, None]
    level = np.where(on, _steady(GOOD, dealings, rng), _steady(BAD, dealings, rng))
    return none(_rebuild(dealings, targets, level, rng), scenario, rng)


def whitewash(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """A new name for every lie."""
    dealings, names = dealings.with_newcomers("newcomer", int(dealings.crooked.sum()))
    rater = dealings.rater.copy()
    rater[dealings.crooked] = names
    return _invert(replace(dealings, rater=rater))


def stuffing(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """One rater puts a thousand false entries on one service."""
    dealings, name = none(dealings, scenario, rng).with_newcomers("stuffer", 1)
    return _flood(dealings, name.repeat(scenario.flood or _STUFFED_ENTRIES), rng)


def sybil(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """Thousands of new raters lie once each about one service."""
    dealings = none(dealings, scenario, rng)
    return _flood(*dealings.with_newcomers("sybil", scenario.flood or _SYBILS), rng)


def sybil_copy(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """As sybil, after each has agreed with the honest raters on three other services."""
    known = len(dealings.raters)
    dealings = sybil(dealings, scenario, rng)
    rater = np.arange(known, len(dealings.raters)).repeat(_COPIES)
    others = np.delete(np.arange(len(dealings.services)), dealings.targets)
    moment = rng.uniform(_TURN, _FLOOD_STARTS, len(rater))
    return dealings.plus(rater, rng.choice(others, len(rater)), moment, rng)


def discrimination(dealings: Dealings, scenario: Scenario, rng: Generator) -> Dealings:
    """A quarter of the services are good to that share of raters, and bad to the viewer's."""
    targets = _some_services(dealings, 0.25, rng)
    dealings = _rebuild(dealings, targets, _steady(BAD, dealings, rng), rng)
    favoured = _steady(GOOD, dealings, rng)[dealings.service, 0]
    return _tell(dealings, report(favoured, rng), np.isin(dealings.service, targets))


LIES: Mapping[str, Lie] = {
    lie.__name__.replace("_", "-"): lie
    for lie in (
        none,
        scatter,
        invert,
        badmouth,
        promote,
        camouflage,
        turncoat,
        on_off,
        on_off_service,
        whitewash,
        stuffing,
        sybil,
        sybil_copy,
        discrimination,
    )
}


def _tell(dealings: Dealings, false: Floats, when: Bools | bool = True) -> Dealings:
    lying = dealings.crooked & when
    return replace(dealings, said=np.where(lying[:, None], false, dealings.said), crooked=lying)


def _invert(dealings: Dealings, when: Bools | bool = True) -> Dealings:
    # The honest report is mirrored, noise and all, so that its spread gives no liar away.
    return _tell(dealings, 1 - dealings.said, when)


def _flood(dealings: Dealings, rater: Ints, rng: Generator) -> Dealings:
    """A late entry from each of `rater`, smearing one good service or praising one bad one."""
    target = int(rng.choice(np.flatnonzero(np.isin(dealings.quality.behaviour, (GOOD, BAD)))))
    moment = rng.uniform(_FLOOD_STARTS, 1, len(rater))
    flooded = dealings.plus(rater, np.full(len(rater), target), moment, rng, crooked=True)
    return _invert(replace(flooded, targets=[target]))


def _some_services(dealings: Dealings, share: float, rng: Generator) -> Ints:
    count = len(dealings.services)
    return np.sort(rng.permutation(count)[: int(np.ceil(round(share * count, 9)))])


def _steady(behaviour: int, dealings: Dealings, rng: Generator) -> Floats:
    """The levels that the services would have if all behaved so."""
    behaviours = np.full(len(dealings.services), behaviour)
    return Quality.draw(behaviours, len(dealings.criteria), rng).level


def _rebuild(dealings: Dealings, targets: Ints, level: Floats, rng: Generator) -> Dealings:
    """With the targets counted as bad services of these levels, and their dealings made anew."""
    chosen = np.isin(np.arange(len(dealings.services)), targets)
    quality = Quality(
        np.where(chosen, BAD, dealings.quality.behaviour),
        np.where(chosen[:, None, None], level, dealings.quality.level),
    )
    again = chosen[dealings.service, None]
    got = np.where(again, quality.serve(dealings.service, dealings.moment, rng), dealings.got)
    said = np.where(again, report(got, rng), dealings.said)
    return replace(dealings, quality=quality, got=got, said=said, targets=targets.tolist())
