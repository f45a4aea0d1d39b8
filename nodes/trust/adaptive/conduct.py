"""The hidden state of a rater: honest, unreliable or misleading, and free to turn (9)."""

import numpy as np

from nodes.trust.adaptive.chains import Chains
from nodes.trust.adaptive.entries import Groups, Runs, stable_order, sum_by
from nodes.trust.adaptive.voices import Voices
from nodes.trust.feedback import Floats

SLIPS = np.array([0.02, 0.4, 1.0])
"""For each kind of conduct, the share of its scores that say nothing about the service."""

_FIRST_PRIOR = np.array([0.8, 0.1, 0.1])
_FIRST_RATE = 0.2
_BLOCKS = 16


class Judge:
    """Judges raters round after round, and learns how common each conduct is and how lasting."""

    def __init__(self, groups: Groups, voices: Voices) -> None:
        by_time = stable_order((voices.clock * 2**30).astype(int))
        order = by_time[stable_order(groups.entries.rater[by_time])]
        raters = Runs.along(groups.entries.rater[order])
        clock = voices.clock[order]
        self._chains = Chains(raters, (clock * _BLOCKS).astype(int), clock)
        self._block = np.empty_like(order)
        self._block[order] = self._chains.block
        # Repeats on one service are neither independent tests of a rater nor a single one.
        self._weight = np.sqrt(groups.share)
        entries = self._sum(np.ones(len(order)))
        record = self._sum(voices.record) / entries
        self._class = np.stack([1 - record, record])
        self._say = self._class * self._sum(voices.voice) / entries
        self._prior = np.stack([_FIRST_PRIOR, _FIRST_PRIOR], axis=1)
        self._rate = _FIRST_RATE

    def judge(self, agreement: Floats) -> Floats:
        """A row for each conduct: its chance at each entry."""
        evidence = np.zeros((len(SLIPS), self._chains.size))
        for row, slip in enumerate(SLIPS[:-1]):
            evidence[row] = self._sum(self._weight * np.log((1 - slip) * agreement + slip))
        posterior = self._chains.smooth(evidence, self._prior @ self._class, self._rate)
        # Newcomers have a prior of their own, which sinks if liars keep coming back as new.
        draws = (posterior.state * posterior.jumped) @ self._say.T + 10 * _FIRST_PRIOR[:, None]
        self._prior = draws / draws.sum(axis=0)
        self._rate = self._chains.rate(posterior, _FIRST_RATE, 10)
        return np.take(posterior.state, self._block, axis=1)

    def _sum(self, values: Floats) -> Floats:
        return sum_by(self._block, values, self._chains.size)


def truthful(conduct: Floats, agreement: Floats) -> Floats:
    """The chance that each entry reports what the service was like."""
    told = (1 - SLIPS[:-1, None]) * agreement
    chance: Floats = (conduct[:-1] * told / (told + SLIPS[:-1, None])).sum(axis=0)
    return chance
