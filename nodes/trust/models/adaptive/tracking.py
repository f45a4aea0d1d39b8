"""Follows each service through its regimes, given how far each entry is believed (9)–(10)."""

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.grouping import Runs, totals
from nodes.trust.models.adaptive.chains import Chains
from nodes.trust.models.adaptive.entries import Groups
from nodes.trust.models.adaptive.regimes import FIRST_RATE, LEVELS, Regimes, level_of
from nodes.trust.models.adaptive.voices import Voices


class Timeline:
    """Each service's entries, cut into blocks of at least `grain` voices."""

    def __init__(self, groups: Groups, voices: Voices, grain: float) -> None:
        services = groups.services
        # Blocks are smallest at the newest end, where a change is news, and grow from there.
        later = services.after(voices.pace)
        part = later / np.maximum(services.total(voices.pace), 1)
        depth = (np.minimum(later / grain, 3 * np.log1p(later) + 16 * part) + 1e-6).astype(int)
        # Entries of one moment have no order, so no block ends among them.
        moments = Runs.of(services.index, groups.entries.time)
        self.chains = Chains(services, depth[moments.last][moments.index], voices.clock)
        level = level_of(groups.entries.score)
        self.cell = level * self.chains.size + self.chains.block
        """Each entry's place in a table of levels by blocks."""
        self.pace = voices.pace
        self.given = totals(level, voices.pace, LEVELS) + 1e-9
        """How often each level was given."""


class Tracks:
    """The chance of each regime in each block."""

    def __init__(self, timeline: Timeline, regimes: Regimes, belief: Floats) -> None:
        self.chains, self.regimes, self._cell = timeline.chains, regimes, timeline.cell
        self._given = timeline.given
        self.weight = timeline.pace * belief
        self._tally = totals(self._cell, self.weight, LEVELS * self.chains.size).reshape(LEVELS, -1)
        evidence = np.log(regimes.likelihood) @ self._tally
        self.posterior = self.chains.smooth(evidence, regimes.prior[:, None], regimes.rate)

    def fit(self) -> Floats:
        """How much likelier than chance each entry's score is, in the regime of its time."""
        return self._expect(self.regimes.emission / self.regimes.common)

    def agreement(self) -> Floats:
        """(10) The same with the entry's own evidence divided out, so none bears itself out."""
        likelihood, slip = self.regimes.likelihood, self.regimes.slip
        own, others = self._expect(likelihood), 1 / self._expect(1 / likelihood)
        excess = np.maximum(own * (others / own) ** np.minimum(self.weight, 1) - slip, 0)
        agreement: Floats = excess / ((1 - slip) * self._by_chance())
        return agreement

    def better_regimes(self) -> Regimes:
        regimes, posterior = self.regimes, self.posterior
        scores = posterior.state @ self._tally.T * (1 - regimes.slip / regimes.likelihood)
        draws = posterior.state @ posterior.jumped
        return regimes.learn(scores, draws, self.chains.rate(posterior, FIRST_RATE, 5))

    def _by_chance(self) -> float:
        """On little data the regimes spread over levels that nobody gives: no rater's fault."""
        unforeseen = self.regimes.prior @ self.regimes.emission / self.regimes.common
        return min(float(np.average(unforeseen, weights=self._given)), 1)

    def _expect(self, table: Floats) -> Floats:
        """Of a table by regime and level, each entry's expected value."""
        return (table.T @ self.posterior.state).take(self._cell)
