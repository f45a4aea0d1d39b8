"""The community as one viewer sees it: actions classed and filtered, and services scored (12)."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import Entries, Runs, ratio, totals
from nodes.trust.models.entropy import actions, parts
from nodes.trust.models.entropy.settings import Settings
from nodes.trust.weighing import certainty


@dataclass(frozen=True, eq=False)
class Outlook:
    classes: Ints
    """For each entry."""
    checked: bool
    """Whether any recommendation could be held against the viewer's experience."""
    entropies: Floats
    """A row for each of the four parts. From here on, there is a column for each service."""
    entropy: Floats
    share: Floats
    """The positive share of the recommendations that are kept."""
    confidence: Floats
    satisfaction: Floats
    experienced: Floats
    """The time of the viewer's last entry."""


class Environment:
    """The entries, with the two entropies that are the same for every viewer."""

    def __init__(self, entries: Entries, services: int, settings: Settings) -> None:
        self.entries, _ = entries.by_service()
        self._services, self._settings = services, settings
        self._shared = (
            parts.against_itself(self.entries, settings),
            parts.against_others(self.entries, settings),
        )

    def outlook(self, viewer: int | None) -> Outlook:
        entries, settings = self.entries, self._settings
        own: Bools = entries.rater == (-1 if viewer is None else viewer)
        against_viewer = parts.against_viewer(entries, own)
        contentment, satisfied = parts.satisfaction(entries, own, settings)
        by_part = [actions.verdicts(p, settings) for p in (*self._shared, against_viewer)]
        # The viewer's entries are experiences, which only H_Sat judges.
        by_part = [
            *(classes * ~own for classes in by_part),
            actions.verdicts(contentment, settings),
        ]
        classes = actions.combine(by_part, int((~own).sum()), int(own.sum()))
        kept = ~own & ((classes != actions.BAD) | (settings.filter == "off"))

        satisfaction, experienced = np.full((2, self._services), np.nan)
        mine = entries.take(own)
        last = Runs.of(mine.service).last
        satisfaction[mine.service[last]] = satisfied[last]
        experienced[mine.service[last]] = mine.time[last]
        entropies = np.array(
            [
                *(self._mean_level(part, kept) for part in (*self._shared, against_viewer)),
                np.nan_to_num(parts.binary_entropy(satisfaction)),
            ]
        )
        counts = (totals(entries.service, rows, self._services) for rows in (kept, own))
        entropy = (actions.part_weights(*counts) * entropies).sum(axis=0)  # (12)
        share, votes = self._tally(entries.take(kept))
        return Outlook(
            classes=classes,
            checked=not np.isnan(against_viewer.level).all(),
            entropies=entropies,
            entropy=entropy,
            share=share,
            confidence=certainty(votes) / (1 + entropy),
            satisfaction=satisfaction,
            experienced=experienced,
        )

    def _mean_level(self, part: parts.Part, kept: Bools) -> Floats:
        rows = kept & ~np.isnan(part.level)
        service = self.entries.service[rows]
        terms = np.bincount(service, minlength=self._services)
        return ratio(totals(service, part.level[rows], self._services), terms, 0)

    def _tally(self, kept: Entries) -> tuple[Floats, Floats]:
        """Each service's positive share and votes: one a rater, faded from the service's newest."""
        kept, pairs = kept.by_pair()
        fade, last = self._settings.fade, kept.time[pairs.last]
        word = pairs.mean(kept.score >= 0.5, fade(last[pairs.index] - kept.time))
        service = kept.service[pairs.start]
        services = Runs.of(service)
        weight = fade(services.max(last)[services.index] - last)
        votes = totals(service, weight, self._services)
        return ratio(totals(service, weight * word, self._services), votes, 0.5), votes
