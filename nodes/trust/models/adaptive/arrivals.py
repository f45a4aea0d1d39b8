"""Entries that came after the fit, counted roughly until the next one.

They move a service's mean, with raters judged as before. Only a refit finds a change.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.models.adaptive.outlook import Experience, Outlook, odds_of
from nodes.trust.models.adaptive.summary import MEAN, RISK, VOICES

_MOST_STRANGERS = 32
"""New keys share one bounded weight, so the latest few can stand for them all."""


@dataclass(frozen=True)
class Latest:
    """Each rater's latest score on one service since the fit."""

    known: Mapping[int, tuple[float, bool]] = field(default_factory=dict)
    """With whether the fit has already counted that rater on this service."""
    strangers: Mapping[int, float] = field(default_factory=dict)

    def with_known(self, rater: int, score: float, repeat: bool) -> "Latest":
        return Latest({**self.known, rater: (score, repeat)}, self.strangers)

    def with_stranger(self, rater: int, score: float) -> "Latest":
        strangers = {**self.strangers, rater: score}
        if len(strangers) > _MOST_STRANGERS:
            del strangers[next(iter(strangers))]
        return Latest(self.known, strangers)

    def count(self, found: Experience, row: int, outlook: Outlook, viewer: int | None) -> None:
        """Adds these scores to one row of `found`."""
        self._count_others(found.others[row], outlook, viewer)
        if viewer is not None and viewer in self.known:
            _count_own(found, row, self.known[viewer][0])

    def _count_others(self, row: Floats, outlook: Outlook, viewer: int | None) -> None:
        said = [(1.0, 0.0, score, False) for score in self.strangers.values()]
        for rater, (score, repeat) in self.known.items():
            heard = 1.0 if outlook.heard is None else float(outlook.heard[rater])
            if rater != viewer and heard:
                said.append((heard, float(outlook.say[rater]), score, repeat))
        if not said:
            return
        heard_, say, scores, repeated = np.array(said).T
        voices = float(row[VOICES])
        # What raters lack in standing they share, as in (4): a twenty-fifth of an established say.
        new = np.maximum(heard_ - say, 0)
        allowance = 0.04 * voices + 4 / (voices**3 + 1e-9)
        weight = say + new * min(allowance / (new.sum() + 1e-9), 1)
        # A rater already counted gains no voice: its new score takes half of the one it has.
        weight *= 1 - repeated / 2
        share = weight / (voices + weight.sum())
        row[MEAN] += share @ (scores - row[MEAN])
        row[RISK] += weight @ ((scores < 0.5) - row[RISK]) / (voices + weight.sum() + 1)
        row[VOICES] += weight @ (1 - repeated)


def _count_own(found: Experience, row: int, score: float) -> None:
    own = found.own[row]
    share = 0.5 if found.odds[row] else 1.0
    own[MEAN] += share * (score - own[MEAN])
    own[RISK] += 0.5 * ((score < 0.5) - own[RISK])
    own[VOICES] = max(own[VOICES], 1) if found.odds[row] else 1
    found.odds[row] = odds_of(own, found.others[row])
