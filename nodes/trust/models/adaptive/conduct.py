"""The hidden state of a rater: honest, unreliable or misleading, and free to turn (11)."""

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.grouping import Runs, totals
from nodes.trust.models.adaptive.chains import Chains, Posterior
from nodes.trust.models.adaptive.entries import Groups, stable_order
from nodes.trust.models.adaptive.regimes import SLIP
from nodes.trust.models.adaptive.voices import Voices

HONEST, UNRELIABLE, MISLEADING = range(3)
SLIPS = np.array([SLIP, 0.4, 1.0])
"""For each kind of conduct, the share of its scores that say nothing about the service."""

_FIRST_PRIOR = np.array([0.9, 0.05, 0.05])
_FIRST_RATE = 0.2
_PERIODS = 16
_BENEFIT_OF_DOUBT = 1.15
"""Real raters are often no better than chance. To be misleading, one has to be worse."""


class Judge:
    """Judges raters round after round, and learns how common each conduct is and how lasting."""

    def __init__(self, groups: Groups, voices: Voices) -> None:
        period = np.clip(voices.clock * _PERIODS, 0, _PERIODS - 1).astype(int)
        order = stable_order(groups.entries.rater * _PERIODS + period)
        raters = Runs.of(groups.entries.rater[order])
        self._chains = Chains(raters, period[order], period[order] / _PERIODS)
        self._block = np.empty_like(order)
        self._block[order] = self._chains.block
        self._weight, self._record = groups.evidence, voices.record

        # Newcomers have a prior of their own, which sinks if liars keep coming back as new.
        # Only established company can tell, or a crowd of newcomers would purge its dissenters.
        mass, services = voices.voice * groups.share, groups.services
        witnessed = services.total(mass * voices.record) / (services.total(mass) + 1e-9)
        entries = self._sum(np.ones(len(order)))
        record = self._sum(voices.record) / entries
        self._rank = np.stack([1 - record, record])
        self._say = self._rank * self._sum(voices.voice) / entries
        self._say[0] *= self._sum(witnessed) / entries
        self._prior = np.stack([_FIRST_PRIOR, _FIRST_PRIOR], axis=1)
        self._rate = _FIRST_RATE

    def judge(self, agreement: Floats, steps: int, *, blind: bool) -> Floats:
        """A row for each conduct: its chance at each entry.

        If `blind`, by the rater's other entries alone. Else whoever happens to differ from the
        first guess at a service loses belief, and the guess confirms itself.
        """
        slips = SLIPS[:MISLEADING, None]
        own = self._weight * np.log((1 - slips) * _BENEFIT_OF_DOUBT * agreement + slips)
        evidence = np.stack([*map(self._sum, own), np.zeros(self._chains.size)])
        for _ in range(steps):
            posterior = self._chains.smooth(evidence.copy(), self._prior @ self._rank, self._rate)
            self._learn(posterior)
        judged: Floats = posterior.state.take(self._block, axis=1)
        if blind:
            judged[:MISLEADING] /= np.exp(own)
            judged /= judged.sum(axis=0)
        # A newcomer is not judged by the one score that is in question, but as newcomers are.
        newcomer = self._prior[:, :1]
        judged -= newcomer
        judged *= self._record
        judged += newcomer
        return judged

    def _learn(self, posterior: Posterior) -> None:
        draws = (posterior.state * posterior.jumped) @ self._say.T
        draws += np.outer(_FIRST_PRIOR, 10 + 0.03 * draws.sum(axis=0))
        self._prior = draws / draws.sum(axis=0)
        self._rate = self._chains.rate(posterior, _FIRST_RATE, 10)

    def _sum(self, values: Floats) -> Floats:
        return totals(self._block, values, self._chains.size)


def belief_in(conduct: Floats) -> Floats:
    """(12) Well under the chance of honesty, because those who lie tend to lie together."""
    belief: Floats = conduct[HONEST] ** 2 + 0.01 * conduct[UNRELIABLE]
    return belief


def truthful(conduct: Floats, fit: Floats) -> Floats:
    """The chance that each entry reports what the service was like, with the same caution."""
    honest, unreliable = (fit / (fit + slip / (1 - slip)) for slip in SLIPS[:MISLEADING])
    chance: Floats = conduct[HONEST] * honest + 0.1 * conduct[UNRELIABLE] * unreliable
    return chance
