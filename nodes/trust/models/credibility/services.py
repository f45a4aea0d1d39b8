"""What raters say of services, and what that adds up to: equations 1 to 5."""

from dataclasses import dataclass, fields

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import Entries, Runs, ratio, totals
from nodes.trust.models.credibility.settings import Settings


@dataclass(frozen=True, eq=False)
class Words:
    """A row for each rater's merged word on each service, sorted by service, then rater."""

    service: Ints
    rater: Ints
    merged: Floats
    worth: Floats
    credibility: Floats
    last: Floats
    """The time of the rater's last entry on the service."""
    entries: Ints

    @classmethod
    def of(cls, entries: Entries, credibility: Floats, settings: Settings) -> "Words":
        entries, pairs = entries.by_pair()
        last, rater = entries.time[pairs.last], entries.rater[pairs.start]
        positive = entries.score >= 0.5
        streak = pairs.repeats(positive)
        earned = np.where(positive, np.where(streak, 0.3, 0.1), np.where(streak, 0.4, 0.2))
        return cls(
            service=entries.service[pairs.start],
            rater=rater,
            merged=pairs.mean(entries.score, settings.decay(last[pairs.index] - entries.time)),
            worth=pairs.mean(earned),  # (3)
            credibility=credibility[rater],
            last=last,
            entries=pairs.size,
        )

    def take(self, rows: Ints) -> "Words":
        return Words(*(getattr(self, column.name)[rows] for column in fields(self)))

    def weights(self, settings: Settings) -> Floats:
        """(2) Ages run from the service's newest word, so they cannot all underflow to 0."""
        services = Runs.of(self.service)
        age = services.max(self.last)[services.index] - self.last
        return self.worth * self.credibility * settings.decay(age)


@dataclass(frozen=True, eq=False)
class Crowd:
    """For each of some services, what the raters other than the viewer say."""

    current: Floats
    reputation: Floats
    newest: Floats
    """Minus infinity where there are no others, which decays to 0."""
    support: Floats
    """The part of the priority that does not depend on the time of asking."""

    @classmethod
    def of(cls, words: Words, slot: Ints, length: int, settings: Settings) -> "Crowd":
        """`slot` says which of the `length` services each word is about."""
        weight, credibility = words.weights(settings), words.credibility
        newest = np.full(length, -np.inf)
        np.maximum.at(newest, slot, words.last)
        raters = np.bincount(slot, minlength=length) / settings.enough_raters
        entries = totals(slot, words.entries, length) / settings.enough_feedback
        said = totals(slot, weight * words.merged, length)
        believed = totals(slot, credibility * words.merged, length)
        return cls(
            current=ratio(said, totals(slot, weight, length), 0.5),  # (2)
            reputation=(0.5 + believed) / (1 + totals(slot, credibility, length)),
            newest=newest,
            support=0.3 * np.minimum(1, raters) + 0.3 * np.minimum(1, entries),
        )

    def take(self, rows: Ints) -> "Crowd":
        return Crowd(
            self.current[rows], self.reputation[rows], self.newest[rows], self.support[rows]
        )

    def put(self, rows: Ints, other: "Crowd") -> None:
        self.current[rows], self.reputation[rows] = other.current, other.reputation
        self.newest[rows], self.support[rows] = other.newest, other.support

    def priority(self, at: float, settings: Settings) -> Floats:
        """(4)"""
        return 0.4 * settings.decay(at - self.newest) + self.support

    def indirect(self, priority: Floats) -> Floats:
        """(5)"""
        return self.current * priority + self.reputation * (1 - priority)
