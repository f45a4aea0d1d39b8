"""From each service's regimes to its quality and an interval for it (14)–(15)."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.models.adaptive.conduct import belief_in, truthful
from nodes.trust.models.adaptive.entries import Groups
from nodes.trust.models.adaptive.regimes import LEVELS, Regimes
from nodes.trust.models.adaptive.tracking import Timeline, Tracks
from nodes.trust.models.adaptive.voices import Voices

_STEP = 1 / LEVELS
_Z90 = 1.645
_SHARED_ERROR = 0.15
"""As a part of the noise: what raters' scales have in common, which no crowd averages away."""
_TINY = 1e-9

MEAN, VOICES, VARIANCE, BELOW, ABOVE, RISK = range(6)
UNRATED = np.array([0.5, 0, 1 / 12, 0.45, 0.45, 0.5])


@dataclass(frozen=True, eq=False)
class Summary:
    table: Floats
    """A row for each service with entries, with the columns named above."""
    tracks: Tracks
    unchanged: Floats
    """For each entry, the chance that its service has not changed since."""
    current: Floats
    """For each entry, how far it belongs to its service's present regime."""
    counted: Floats
    """For each entry, its weight in the mean."""


def summarise(groups: Groups, voices: Voices, regimes: Regimes, conduct: Floats) -> Summary:
    services = groups.services
    timeline = Timeline(groups, voices, grain=np.clip(voices.pace.sum() / 50_000, 1, 3))
    tracks = Tracks(timeline, regimes, belief_in(conduct))
    chains, posterior = tracks.chains, tracks.posterior
    now = posterior.state[:, chains.newest]

    # (14) Each rater's entries since the last change share its one voice.
    unchanged = chains.unchanged(posterior)[chains.block]
    current = np.clip((unchanged - 0.35) / 0.3, 0, 1)
    believed = np.maximum(truthful(conduct, tracks.fit()), 0.01)
    counted = voices.voice * believed * current / np.maximum(groups.pair_total(current), 1)
    heard = services.sum(counted)
    plain = (services.sum(counted * groups.entries.score) + _TINY / 2) / (heard + _TINY)

    # (15) The regimes know what is usual here, but cannot see finer than their grid. A mean can.
    low, centre, high = _quantiles(now, regimes.quality)
    variance = regimes.variance @ now
    error = variance / (heard + _TINY)
    mean = centre + (plain - centre) / (1 + 4 * error / _STEP**2)
    margin = np.minimum(_Z90 * np.sqrt(error + (_SHARED_ERROR * regimes.noise) ** 2), 0.45)
    below, above = np.maximum(mean - low - _STEP, margin), np.maximum(high - mean - _STEP, margin)
    table = np.stack([mean, heard, variance, below, above, regimes.negative @ now], axis=1)
    return Summary(table, tracks, unchanged, current, counted)


def _quantiles(chance: Floats, quality: Floats) -> tuple[Floats, Floats, Floats]:
    """The 5th percentile, the mean of the middle 30%, and the 95th."""
    order = np.argsort(quality)
    quality, below = quality[order], np.cumsum(chance[order], axis=0)
    middle = np.diff(np.clip(below, 0.35, 0.65), axis=0, prepend=0.35)
    low, high = (quality[(below < share).sum(axis=0)] for share in (0.05, 0.95))
    return low, quality @ middle / 0.3, high
