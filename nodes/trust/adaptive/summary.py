"""From each service's regimes to its trust, interval and risk (12)–(13)."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.adaptive.conduct import truthful
from nodes.trust.adaptive.entries import Groups
from nodes.trust.adaptive.learning import Tracker
from nodes.trust.adaptive.regimes import LEVELS, Regimes
from nodes.trust.adaptive.voices import Voices
from nodes.trust.feedback import Floats

_STEP = 1 / LEVELS
_Z90 = 1.645
_TINY = 1e-9

MEAN, VOICES, VARIANCE, BELOW, ABOVE, RISK = range(6)
UNRATED = np.array([0.5, 0, 1 / 12, 0.45, 0.45, 0.5])


@dataclass(frozen=True, eq=False)
class Summary:
    table: Floats
    """A row for each service with entries, with the columns named above."""
    current: Floats
    """For each entry, how far it belongs to its service's present regime."""
    counted: Floats
    """For each entry, its weight in the mean."""
    fit: Floats
    """For each entry, how much likelier than chance it is in the regime of its time."""


def summarise(groups: Groups, heard: Voices, regimes: Regimes, conduct: Floats) -> Summary:
    voice, pace, clock = heard.voice, heard.pace, heard.clock
    services, score = groups.services, groups.entries.score
    tracker = Tracker(groups, pace, clock, max(1, len(pace) / 200_000))
    chains, posterior = tracker.chains, tracker.track(regimes, conduct)
    now = posterior.state[:, chains.newest]

    current = np.clip(2 * chains.unchanged(posterior) - 1, 0, 1)[chains.block]
    fit = tracker.fit(regimes, posterior)
    believed = np.maximum(truthful(conduct, fit), 0.01)
    counted = voice * believed * current / np.maximum(groups.pair_total(current), 1)
    voices = services.sum(counted)
    plain = (services.sum(counted * score) + _TINY / 2) / (voices + _TINY)

    low, centre, high = _quantiles(now, regimes.quality)
    variance = regimes.variance @ now
    error = np.sqrt(variance / (voices + _TINY))
    # The regimes know what is usual here, but cannot see finer than their grid. The mean can.
    mean = centre + (plain - centre) / (1 + (2 * error / _STEP) ** 2)
    below = np.maximum(mean - low - _STEP, np.minimum(_Z90 * error, 0.45))
    above = np.maximum(high - mean - _STEP, np.minimum(_Z90 * error, 0.45))
    negative = regimes.emission[:, : LEVELS // 2].sum(axis=1)
    changed = -np.expm1(-regimes.rate * (1 - clock[services.last]))
    risk = (1 - changed) * (negative @ now) + changed * (negative @ regimes.prior)
    return Summary(
        np.stack([mean, voices, variance, below, above, risk], axis=1), current, counted, fit
    )


def _quantiles(chance: Floats, quality: Floats) -> tuple[Floats, Floats, Floats]:
    """The 5th percentile, the mean of the middle 30%, and the 95th."""
    order = np.argsort(quality)
    quality, below = quality[order], np.cumsum(chance[order], axis=0)
    middle = np.diff(np.clip(below, 0.35, 0.65), axis=0, prepend=0.35)
    low, high = (quality[(below < share).sum(axis=0)] for share in (0.05, 0.95))
    return low, quality @ middle / 0.3, high
