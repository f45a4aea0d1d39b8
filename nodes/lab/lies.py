"""Ways to mislead. Each rewrites any world's honest interactions, and knows no model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from nodes.lab.quality import BAD, GOOD, PHASES, Quality, phase_of, report
from nodes.lab.run import Interactions, Scenario
from nodes.trust.feedback import Bools, Floats, Ints

Lie: TypeAlias = Callable[[Interactions, Scenario, Generator], Interactions]

_TURN = 0.6
_FLOOD_STARTS = 0.9
_STUFFED_ENTRIES = 1_000
_SYBILS = 2_000
_COPIES = 3


def none(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """Everyone is honest."""
    return replace(interactions, crooked=np.zeros_like(interactions.crooked))


def scatter(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """Random scores, far from the truth."""
    below = np.maximum(interactions.got - interactions.gap, 0)
    above = np.maximum(1 - interactions.got - interactions.gap, 0)
    draw = rng.random(below.shape) * (below + above)
    return _tell(interactions, np.where(draw < below, draw, 1 - (draw - below)))


def invert(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """All report 1 − truth."""
    return _invert(interactions)


def badmouth(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """Always low."""
    return _tell(interactions, rng.uniform(0, 0.1, interactions.said.shape))


def promote(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """Always high."""
    return _tell(interactions, rng.uniform(0.9, 1, interactions.said.shape))


def camouflage(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """Honest, except on a quarter of the services."""
    targets = _some_services(interactions, 0.25, rng)
    return _invert(
        replace(interactions, targets=targets.tolist()), np.isin(interactions.service, targets)
    )


def turncoat(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """Honest for the first 60% of the run."""
    return _invert(interactions, interactions.moment > _TURN)


def on_off(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """Honest and lying in alternate tenths of the run."""
    return _invert(interactions, phase_of(interactions.moment) % 2 == 1)


def on_off_service(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """That share of the services is good and bad in alternate tenths. Raters are honest."""
    targets = _some_services(interactions, scenario.liars, rng)
    on = (np.arange(PHASES) % 2 == 0)[:, None]
    level = np.where(on, _steady(GOOD, interactions, rng), _steady(BAD, interactions, rng))
    return none(_rebuild(interactions, targets, level, rng), scenario, rng)


def whitewash(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """A new name for every lie."""
    interactions, names = interactions.with_newcomers("newcomer", int(interactions.crooked.sum()))
    rater = interactions.rater.copy()
    rater[interactions.crooked] = names
    return _invert(replace(interactions, rater=rater))


def stuffing(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """One rater puts a thousand false entries on one service."""
    interactions, name = none(interactions, scenario, rng).with_newcomers("stuffer", 1)
    return _flood(interactions, name.repeat(scenario.flood or _STUFFED_ENTRIES), rng)


def sybil(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """Thousands of new raters lie once each about one service."""
    interactions = none(interactions, scenario, rng)
    return _flood(*interactions.with_newcomers("sybil", scenario.flood or _SYBILS), rng)


def sybil_copy(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """As sybil, after each has agreed with the honest raters on three other services."""
    known = len(interactions.raters)
    interactions = sybil(interactions, scenario, rng)
    rater = np.arange(known, len(interactions.raters)).repeat(_COPIES)
    others = np.delete(np.arange(len(interactions.services)), interactions.targets)
    moment = rng.uniform(_TURN, _FLOOD_STARTS, len(rater))
    return interactions.plus(rater, rng.choice(others, len(rater)), moment, rng)


def discrimination(interactions: Interactions, scenario: Scenario, rng: Generator) -> Interactions:
    """A quarter of the services are good to that share of raters, and bad to the viewer's."""
    targets = _some_services(interactions, 0.25, rng)
    interactions = _rebuild(interactions, targets, _steady(BAD, interactions, rng), rng)
    favoured = _steady(GOOD, interactions, rng)[interactions.service, 0]
    return _tell(interactions, report(favoured, rng), np.isin(interactions.service, targets))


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


def _tell(interactions: Interactions, false: Floats, when: Bools | bool = True) -> Interactions:
    lying = interactions.crooked & when
    return replace(
        interactions, said=np.where(lying[:, None], false, interactions.said), crooked=lying
    )


def _invert(interactions: Interactions, when: Bools | bool = True) -> Interactions:
    # The honest report is mirrored, noise and all, so that its spread gives no liar away.
    return _tell(interactions, 1 - interactions.said, when)


def _flood(interactions: Interactions, rater: Ints, rng: Generator) -> Interactions:
    """A late entry from each of `rater`, smearing one good service or praising one bad one."""
    target = int(rng.choice(np.flatnonzero(np.isin(interactions.quality.behaviour, (GOOD, BAD)))))
    moment = rng.uniform(_FLOOD_STARTS, 1, len(rater))
    flooded = interactions.plus(rater, np.full(len(rater), target), moment, rng, crooked=True)
    return _invert(replace(flooded, targets=[target]))


def _some_services(interactions: Interactions, share: float, rng: Generator) -> Ints:
    count = len(interactions.services)
    return np.sort(rng.permutation(count)[: int(np.ceil(round(share * count, 9)))])


def _steady(behaviour: int, interactions: Interactions, rng: Generator) -> Floats:
    """The levels that the services would have if all behaved so."""
    behaviours = np.full(len(interactions.services), behaviour)
    return Quality.draw(behaviours, len(interactions.criteria), rng).level


def _rebuild(
    interactions: Interactions, targets: Ints, level: Floats, rng: Generator
) -> Interactions:
    """Make the targets bad services of these levels, and draw their interactions again."""
    chosen = np.isin(np.arange(len(interactions.services)), targets)
    quality = Quality(
        np.where(chosen, BAD, interactions.quality.behaviour),
        np.where(chosen[:, None, None], level, interactions.quality.level),
    )
    again = chosen[interactions.service, None]
    got = np.where(
        again, quality.serve(interactions.service, interactions.moment, rng), interactions.got
    )
    said = np.where(again, report(got, rng), interactions.said)
    return replace(interactions, quality=quality, got=got, said=said, targets=targets.tolist())
