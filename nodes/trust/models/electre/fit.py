"""A fitted `electre` model: the reputation of services (9), and why."""

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, bounds, ratio, totals
from nodes.trust.model import Estimates, Standings, View
from nodes.trust.models.electre.periods import Periods
from nodes.trust.models.electre.raters import CATEGORIES, Ledger
from nodes.trust.models.electre.settings import Settings

_NAMED_RATERS = 5


class ElectreFit:
    def __init__(self, feedback: Feedback, weights: Floats, settings: Settings) -> None:
        services, weighing = len(feedback.services), weights > 0
        self._names, self._batch = feedback.raters, settings.batch
        self._ledger = Ledger(len(feedback.raters), services, weights[weighing], settings)
        self._ledger.settle(Periods.of(feedback, feedback.scores[:, weighing], settings.batch))

        entries, later = Entries.of(feedback, weights).by_service()
        entries, pairs = entries.take(later < settings.batch).by_pair()
        service, self._rater = entries.service[pairs.start], entries.rater[pairs.start]
        self._vote, self._bounds = pairs.mean(entries.score), bounds(service, services)
        credibility = self._ledger.credibility[self._rater]
        mass = totals(service, credibility, services)
        self._trust = ratio(totals(service, credibility * self._vote, services), mass, 0.5)  # (9)
        self._confidence = mass / (mass + 1)
        self._notes = self._lacks(service)

    def services(self, view: View, which: Ints) -> Estimates:
        return Estimates(self._trust[which], confidence=self._confidence[which], notes=self._notes)

    def raters(self, view: View) -> Standings:
        ledger = self._ledger
        details = {
            **dict(zip(CATEGORIES, ledger.sorted_as.T, strict=True)),
            "leeway": ledger.leeway,
        }
        reasons = [_record(counts) for counts in ledger.sorted_as.tolist()]
        return Standings(ledger.credibility, reasons=reasons, details=details, notes=self._notes)

    def explain(self, view: View, service: int) -> list[str]:
        rows = slice(*self._bounds[service : service + 2])
        rater, vote = self._rater[rows], self._vote[rows]
        if not len(rater):
            return [phrases.NO_FEEDBACK]
        credibility = self._ledger.credibility[rater]
        return [
            f"Trust {self._trust[service]:.3f} is the credibility-weighted mean of "
            f"{phrases.count(len(rater), 'rater')} in its latest period's worth of entries. "
            f"Unweighted, it would be {vote.mean():.3f}.",
            f"Raters below the starting credibility of 0.5: {(credibility < 0.5).sum():,}, with "
            f"{credibility[credibility < 0.5].sum() / credibility.sum():.0%} of the weight.",
            *(
                f"{self._names[rater[i]]} says {vote[i]:.3f} at credibility {credibility[i]:.2f}: "
                f"{_record(self._ledger.sorted_as[rater[i]].tolist())}."
                for i in np.argsort(-credibility, kind="stable")[:_NAMED_RATERS]
            ),
        ]

    def _lacks(self, service: Ints) -> list[str]:
        sorted_once = self._ledger.sorted_as.sum(axis=1) > 0
        rated = len(np.unique(service))
        blind = rated - len(np.unique(service[sorted_once[self._rater]]))
        if not blind:
            return []
        return [
            f"Raters are sorted only when they share a full period of {self._batch:,} entries on "
            f"one service. For {blind:,} of {phrases.count(rated, 'rated service')}, no "
            "recent rater has been, so trust is their plain mean; a smaller batch may help."
        ]


def _record(counts: list[int]) -> str:
    found = [f"{name} {n:,}×" for name, n in zip(CATEGORIES, counts, strict=True) if n]
    return f"sorted as {', '.join(found)}" if found else "never sorted"
