"""The chance that the next score is negative (16).

Two forecasters are pooled. The regimes are right where services keep a quality until they change.
A fading tally is right where they are people, whose bad news lasts and whose praise must be kept
up. The community's own past says how far to rely on each.
"""

import numpy as np

from nodes.trust.feedback import Bools, Floats
from nodes.trust.grouping import totals
from nodes.trust.models.adaptive.entries import Groups
from nodes.trust.models.adaptive.regimes import LEVELS, level_of
from nodes.trust.models.adaptive.tracking import Tracks
from nodes.trust.models.adaptive.voices import Voices

_HALF_LIVES = (1 / 3, 1 / 16)
"""Of a negative entry and of another, as parts of the community's history."""
_RELIANCES = np.linspace(0, 1, 11)
_MOST_TESTS = 20_000


def forecast(groups: Groups, voices: Voices, tracks: Tracks) -> Floats:
    """For each service with entries."""
    chains, regimes = tracks.chains, tracks.regimes
    negative = level_of(groups.entries.score) < LEVELS // 2
    idle = 1 - voices.clock[groups.services.last]

    then, now = [], []
    for weight, half_life in zip(_news(groups, voices, tracks, negative), _HALF_LIVES, strict=True):
        tally = totals(chains.block, weight, chains.size)
        then.append(chains.fading(tally, half_life))
        now.append((then[-1] + tally)[chains.newest] * np.exp2(-idle / half_life))

    # Every block but a service's first is a test of what the blocks before it foretold.
    tests = np.flatnonzero(~chains.opens)
    tests = tests[:: 1 + len(tests) // _MOST_TESTS]
    said = totals(chains.block, tracks.weight, chains.size)[tests]
    happened = totals(chains.block, tracks.weight * negative, chains.size)[tests] / (said + 1e-9)
    foretold = _logit((regimes.negative @ tracks.posterior.expected)[tests])
    reliance = _reliance(foretold, _odds(*then)[tests], happened, np.minimum(said, 1))

    changed = -np.expm1(-regimes.rate * idle)
    present = regimes.negative @ tracks.posterior.state[:, chains.newest]
    by_regime = _logit(present + changed * (regimes.negative @ regimes.prior - present))
    risk: Floats = 1 / (1 + np.exp(-reliance * by_regime - (1 - reliance) * _odds(*now)))
    return risk


def _news(groups: Groups, voices: Voices, tracks: Tracks, negative: Bools) -> list[Floats]:
    """Each entry's weight as a warning and as a reassurance."""
    rater, mass = groups.entries.rater, voices.voice * groups.share
    # A rater who has tried many services knows a little better, and gushing praise says less.
    seasoned = _around_one((1 + totals(rater, mass)[rater]) ** 0.2, mass)
    sober = _around_one(~negative / (0.1 + np.abs(groups.entries.score - 0.5)), mass * ~negative)
    # Whoever warns first contradicts the others, so only praise has to be believed.
    return [seasoned * negative * voices.pace, seasoned * sober * tracks.weight]


def _around_one(values: Floats, weight: Floats) -> Floats:
    scaled: Floats = values * (weight.sum() + 1e-9) / (weight @ values + 1e-9)
    return scaled


def _odds(negative: Floats, other: Floats) -> Floats:
    return np.log((negative + 0.07) / (other + 0.5))


def _logit(chance: Floats) -> Floats:
    chance = np.clip(chance, 0.003, 0.997)
    return np.log(chance / (1 - chance))


def _reliance(by_regime: Floats, by_tally: Floats, happened: Floats, weight: Floats) -> float:
    """The weight on the regimes that had the least log loss. A short past leaves them in charge."""
    pooled = by_tally + np.outer(_RELIANCES, by_regime - by_tally)
    loss = (np.logaddexp(0, pooled) - happened * pooled) @ weight + 3 * (1 - _RELIANCES)
    return float(_RELIANCES[loss.argmin()])
