"""EM: services are tracked given the raters' conduct, and raters judged given the services."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.adaptive.chains import Chains, Posterior
from nodes.trust.adaptive.conduct import SLIPS, Judge
from nodes.trust.adaptive.entries import Groups, Runs, sum_by
from nodes.trust.adaptive.regimes import FIRST_RATE, LEVELS, Regimes, level_of
from nodes.trust.adaptive.voices import Voices
from nodes.trust.feedback import Floats

ROUNDS = 10
DOUBTFUL = np.array([0.0, 1.0, 0.0])
"""A start that believes whoever is in the majority."""
SUSPICIOUS = np.array([0.0, 0.02, 0.98])
"""A start that believes only the anchors."""


@dataclass(frozen=True, eq=False)
class Learned:
    regimes: Regimes
    conduct: Floats
    """A row for each conduct: its chance at each entry."""
    agreement: Floats
    """How much likelier than chance each entry's score was, by what others said at the time."""


class Tracker:
    """Follows each service through its regimes."""

    def __init__(self, groups: Groups, pace: Floats, clock: Floats, grain: float = 1) -> None:
        services = groups.services
        # Blocks hold one voice at the newest end, where a change is news, and grow from there.
        later = services.after(pace)
        part = later / np.maximum(services.total(pace), 1)
        depth = np.minimum(later / grain, 3 * np.log1p(later) + 16 * part) + 1e-6
        moments = Runs.along(services.of, groups.entries.time)
        self.chains = Chains(services, depth.astype(int)[moments.last][moments.of], clock)
        self._cell = level_of(groups.entries.score) * self.chains.size + self.chains.block
        self._pace = pace

    def track(self, regimes: Regimes, conduct: Floats) -> Posterior:
        """(10) A misleading rater's scores are as likely in every regime, so they drop out."""
        ratio = regimes.emission / regimes.common
        evidence = sum(
            np.log((1 - slip) * ratio + slip) @ self._tally(self._pace * chance)
            for slip, chance in zip(SLIPS[:-1], conduct, strict=False)
        )
        return self.chains.smooth(np.asarray(evidence), regimes.prior[:, None], regimes.rate)

    def fit(self, regimes: Regimes, posterior: Posterior) -> Floats:
        """How much likelier than chance each entry's score is, in its block's regime."""
        return self._expect(regimes.emission / regimes.common, posterior)

    def agreement(self, regimes: Regimes, posterior: Posterior, conduct: Floats) -> Floats:
        """(11) The same with the entry's own evidence divided out, so none vouches for itself."""
        ratio = regimes.emission / regimes.common
        with_own = np.log(self._expect(ratio, posterior) + 1e-9)
        agreement = with_own.copy()
        for slip, chance in zip(SLIPS[:-1], conduct, strict=False):
            without = 1 / self._expect(1 / ((1 - slip) * ratio + slip), posterior)
            without = np.maximum(without - slip, 1e-9) / (1 - slip)
            agreement += self._pace * chance * (np.log(without) - with_own)
        return np.exp(agreement)

    def learn(self, regimes: Regimes, posterior: Posterior, conduct: Floats) -> Regimes:
        ratio = regimes.emission / regimes.common
        scores = np.zeros_like(ratio)
        for slip, chance in zip(SLIPS[:-1], conduct, strict=False):
            told = (1 - slip) * ratio
            scores += posterior.state @ self._tally(self._pace * chance).T * told / (told + slip)
        draws = posterior.state @ posterior.jumped
        return regimes.learn(scores, draws, self.chains.rate(posterior, FIRST_RATE, 5))

    def _tally(self, weight: Floats) -> Floats:
        return sum_by(self._cell, weight, LEVELS * self.chains.size).reshape(LEVELS, -1)

    def _expect(self, table: Floats, posterior: Posterior) -> Floats:
        return (table.T @ posterior.state).take(self._cell)


def learn(groups: Groups, voices: Voices, start: Floats, anchor: Floats | float = 0) -> Learned:
    """`anchor` says how far each entry is known to be honest."""
    tracker = Tracker(groups, voices.pace, voices.clock, max(1, len(voices.pace) / 20_000))
    judge = Judge(groups, voices)
    regimes = Regimes.first_guess(groups.entries.score, voices.voice * groups.share)
    conduct = _anchored(np.outer(start, np.ones(len(voices.pace))), anchor)
    # With nobody else to compare it with, an entry is neither right nor wrong.
    company = np.clip(groups.services.total(voices.voice * groups.share) - voices.voice, 0, 1)
    for done in range(ROUNDS):
        posterior = tracker.track(regimes, conduct)
        agreement = tracker.agreement(regimes, posterior, conduct) ** company
        if done >= 2:
            regimes = tracker.learn(regimes, posterior, conduct)
        conduct = _anchored(judge.judge(agreement), anchor)
    return Learned(regimes, conduct, agreement)


def _anchored(conduct: Floats, anchor: Floats | float) -> Floats:
    conduct *= 1 - anchor
    conduct[0] += anchor
    return conduct
