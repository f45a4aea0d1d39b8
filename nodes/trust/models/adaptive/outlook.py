"""What one viewer is told: the others' word, weighed against its own experience (18)."""

from dataclasses import dataclass, replace

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.model import Estimates
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.conduct import HONEST, SLIPS
from nodes.trust.models.adaptive.entries import Groups
from nodes.trust.models.adaptive.summary import (
    ABOVE,
    BELOW,
    MEAN,
    RISK,
    VARIANCE,
    VOICES,
    summarise,
)
from nodes.trust.models.adaptive.voices import Voices

_MOST_OWN_VOICES = 3
_LEAST_ODDS = 0.01


@dataclass(frozen=True, eq=False)
class Experience:
    """A row for each of some services."""

    others: Floats
    """As `Summary.table`, without the viewer."""
    own: Floats
    """The same from the viewer's entries alone."""
    odds: Floats
    """The weight of `own` against `others`, at an even direct weight. 0 without experience."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that answers need of an assessment, which is little."""

    table: Floats
    say: Floats
    heard: Floats | None
    used: Ints
    """The services that the viewer has rated, in order."""
    experience: Experience | None

    @classmethod
    def of(cls, assessment: Assessment, viewer: int | None) -> "Outlook":
        entries, circle = assessment.entries, assessment.circle
        used = (
            np.unique(entries.service[entries.rater == viewer])
            if viewer is not None
            else entries.service[:0]
        )
        experience = _experience(assessment, viewer, used) if len(used) else None
        heard = None if circle is None else circle.heard
        return cls(assessment.table, assessment.say, heard, used, experience)

    def look_up(self, which: Ints) -> Experience:
        """Fresh arrays, which the caller may change."""
        rows = self.table[which]
        found = Experience(rows, rows.copy(), np.zeros(len(rows)))
        if self.experience is not None:
            place = np.minimum(np.searchsorted(self.used, which), len(self.used) - 1)
            known = self.used[place] == which
            place = place[known]
            found.others[known] = self.experience.others[place]
            found.own[known] = self.experience.own[place]
            found.odds[known] = self.experience.odds[place]
        return found


def _experience(assessment: Assessment, viewer: int | None, used: Ints) -> Experience:
    shared = np.flatnonzero(np.isin(assessment.entries.service, used))
    mine = assessment.entries.rater[shared] == viewer
    others = assessment.summarise(shared, without=viewer)
    others.table[:, RISK] = assessment.table[used, RISK]

    groups = Groups(assessment.entries.select(shared[mine]))
    services, full = groups.services, np.ones(mine.sum())
    voices = Voices(full, full, full, clock=1 - services.after(full) / services.total(full))
    honest = np.outer(np.arange(len(SLIPS)) == HONEST, full)
    own = summarise(groups, voices, replace(assessment.learned.regimes, slip=1e-4), honest)
    # The viewer is never doubted, but an entry counts only if it is surely since the last change.
    weight = own.current * np.clip((others.unchanged[mine] - 0.6) / 0.3, 1e-6, 1)
    own.table[:, MEAN] = services.sum(weight * groups.entries.score) / services.sum(weight)
    own.table[:, VOICES] = np.minimum(services.sum(weight), _MOST_OWN_VOICES)
    return Experience(others.table, own.table, odds_of(own.table, others.table))


def odds_of(own: Floats, others: Floats) -> Floats:
    """(18) Voice for voice, but where the crowd's scores rule out the viewer's it counts as one."""
    surprise = ((own[..., MEAN] - others[..., MEAN]) ** 2 / (12 * others[..., VARIANCE])) ** 3
    odds = own[..., VOICES] * (1 / (others[..., VOICES] + 0.3) + surprise / (1 + surprise))
    return np.maximum(odds, _LEAST_ODDS)


def answer(found: Experience, direct_weight: float, freshness: float) -> Estimates:
    rows = found.others
    # (15) A voice or two may all be wrong.
    indirect = 0.5 - (rows[:, MEAN] - 0.5) * np.expm1(-1.5 * rows[:, VOICES])
    trust, voices, direct = indirect, rows[:, VOICES], np.full(len(rows), np.nan)
    if found.odds.any():
        used = found.odds > 0
        weight = direct_weight * found.odds
        share = weight / np.where(used, weight + (1 - direct_weight), 1)
        direct[used] = found.own[used, MEAN]
        trust = (1 - share) * indirect + share * found.own[:, MEAN]
        voices = voices + used * found.own[:, VOICES]
        rows = rows + share[:, None] * (found.own - rows)
    return Estimates(
        trust=np.minimum(trust, 1),
        direct=direct,
        indirect=indirect,
        confidence=freshness * voices / (voices + 2),
        risk=np.minimum(rows[:, RISK], 1),
        low=np.maximum(np.minimum(rows[:, MEAN] - rows[:, BELOW], trust), 0),
        high=np.minimum(np.maximum(rows[:, MEAN] + rows[:, ABOVE], trust), 1),
    )
