"""How good simulated services really are. A moment is a time as a share of the run, 0..1."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from nodes.trust.feedback import Floats, Ints

BEHAVIOURS = ("good", "bad", "improves", "degrades", "erratic")
GOOD, BAD, IMPROVES, DEGRADES, ERRATIC = range(len(BEHAVIOURS))

PHASES = 10
"""A service's quality is steady within each of this many equal parts of a run."""

NOISE = 0.1
"""An honest rater reports within this of what it got."""


@dataclass(frozen=True, eq=False)
class Quality:
    behaviour: Ints
    """For each service, an index into `BEHAVIOURS`."""
    level: Floats
    """The mean experience, by service, phase and criterion."""

    @classmethod
    def draw(cls, behaviour: Ints, criteria: int, rng: Generator) -> "Quality":
        shape = (len(behaviour), 1, criteria)
        kind = behaviour[:, None, None]
        late = (np.arange(PHASES) >= PHASES // 2)[None, :, None]
        good = (kind == GOOD) | np.where(late, kind == IMPROVES, kind == DEGRADES)
        level = np.where(good, rng.uniform(0.8, 1, shape), rng.uniform(0, 0.2, shape))
        return cls(behaviour, np.where(kind == ERRATIC, 0.5, level))

    def at(self, moment: float) -> Floats:
        """Each service's true quality, its criteria weighing the same."""
        quality: Floats = self.level[:, phase_of(np.asarray(moment))].mean(axis=1)
        return quality

    def serve(self, service: Ints, moment: Floats, rng: Generator) -> Floats:
        """What each of these interactions delivers, on each criterion."""
        level = self.level[service, phase_of(moment)]
        return np.where(self.behaviour[service, None] == ERRATIC, rng.random(level.shape), level)


def in_equal_shares(services: int) -> Ints:
    """The five behaviours in turn."""
    return np.arange(services) % len(BEHAVIOURS)


def phase_of(moment: Floats) -> Ints:
    """A phase includes its end, so that the truth at half time is what raters have seen so far."""
    phase: Ints = np.clip(np.ceil(moment * PHASES - 1e-9).astype(int) - 1, 0, PHASES - 1)
    return phase


def report(got: Floats, rng: Generator) -> Floats:
    """What an honest rater says of what it got."""
    said: Floats = np.clip(got + rng.uniform(-NOISE, NOISE, got.shape), 0, 1)
    return said
