"""Forward–backward over many hidden Markov chains at once.

Services and raters are both chains of *blocks*, stretches of entries with one hidden state. From
one block to the next the state stays, or with a small chance is drawn anew from the prior (7).

Blocks are stored by their distance from the end of their chain, longest chain first. Each step of
the recursion is then one slice, whose chains are the first so many of the next step's.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import Runs
from nodes.trust.models.adaptive.entries import stable_order

# Neither is ever reached by evidence that matters; together they keep products clear of zero.
_LEAST_JUMP = 1e-7
_LEAST_LOG_LIKELIHOOD = -60.0


@dataclass(frozen=True, eq=False)
class Posterior:
    state: Floats
    """A row for each state and a column for each block."""
    jumped: Floats
    """The chance that each block's state was drawn anew, as a chain's first always is."""
    expected: Floats
    """As `state`, from the earlier blocks alone."""


class Chains:
    def __init__(self, owners: Runs, depth: Ints, clock: Floats) -> None:
        """Neighbouring items of one owner and depth make a block."""
        blocks = Runs.of(owners.index, depth)
        owner = owners.index[blocks.start]
        newest = blocks.index[owners.last]
        length = newest - blocks.index[owners.start] + 1
        rank = np.empty(len(owners), np.int64)
        rank[stable_order(length.max() - length)] = np.arange(len(owners))
        step = newest[owner] - np.arange(len(blocks))
        edges = np.append(0, np.cumsum(np.bincount(step)))
        place = edges[step] + rank[owner]

        self.size = len(blocks)
        self.block: Ints = place[blocks.index]
        """Each item's block."""
        self.newest: Ints = rank
        """Each owner's last block."""
        self.opens = np.zeros(self.size, bool)
        self.opens[self.block[owners.start]] = True
        middle = (clock[blocks.start] + clock[blocks.last]) / 2
        self.elapsed = np.empty(self.size)
        """Time since the block before."""
        self.elapsed[place] = np.diff(middle, prepend=0)
        self.elapsed[self.opens] = 0
        # (newer, older) blocks of the chains that have both, from the newest step back.
        self._links = [
            (slice(newer, newer + stop - start), slice(start, stop))
            for newer, (start, stop) in zip(
                edges.tolist(), pairwise(edges[1:].tolist()), strict=False
            )
        ]

    def smooth(self, log_likelihood: Floats, prior: Floats, rate: float) -> Posterior:
        """`prior` is one column, or one for each block. `log_likelihood` is used up."""
        jump = np.where(self.opens, 1, np.maximum(-np.expm1(-rate * self.elapsed), _LEAST_JUMP))
        stay = 1 - jump
        state = log_likelihood
        state -= state.max(axis=0)
        np.exp(np.maximum(state, _LEAST_LOG_LIKELIHOOD, out=state), out=state)

        expected = prior * jump
        for newer, older in reversed(self._links):
            _condition(state[:, older], expected[:, older])
            expected[:, newer] += state[:, older] * stay[newer]
        _condition(state[:, : len(self.newest)], expected[:, : len(self.newest)])

        jumped = np.ones(self.size)
        for newer, older in self._links:
            kept = state[:, newer] / expected[:, newer]
            kept *= stay[newer]
            drawn = np.maximum(1 - np.einsum("sb,sb->b", kept, state[:, older]), 0)
            jumped[newer] = drawn
            kept += drawn
            state[:, older] *= kept
        return Posterior(state, jumped, expected)

    def unchanged(self, posterior: Posterior) -> Floats:
        """For each block, the chance that its chain has not jumped since."""
        unchanged = np.ones(self.size)
        for newer, older in self._links:
            unchanged[older] = unchanged[newer] * (1 - posterior.jumped[newer])
        return unchanged

    def fading(self, values: Floats, half_life: float) -> Floats:
        """For each block, the sum over the earlier blocks of its chain, faded by their age."""
        fade = np.exp2(-self.elapsed / half_life)
        faded = np.zeros(self.size)
        for newer, older in reversed(self._links):
            faded[newer] = (faded[older] + values[older]) * fade[newer]
        return faded

    def rate(self, posterior: Posterior, usual: float, strength: float) -> float:
        """Jumps per unit of time, as if `strength` more units had gone by at the `usual` rate."""
        jumps = posterior.jumped[~self.opens].sum()
        return float((jumps + usual * strength) / (self.elapsed.sum() + strength))


def _condition(likelihood: Floats, prior: Floats) -> None:
    """Bayes' rule, in place."""
    likelihood *= prior
    likelihood *= 1 / likelihood.sum(axis=0)
