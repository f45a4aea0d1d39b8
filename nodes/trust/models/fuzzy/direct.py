"""Direct trust: what each rater makes of each service that it has dealt with."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import Entries, Runs, bounds
from nodes.trust.models.fuzzy.settings import Settings


@dataclass(frozen=True, eq=False)
class Words:
    """The relation DT in one context: a row for each pair that dealt, by service, then rater."""

    rater: Ints
    service: Ints
    time: Floats
    """Of the pair's last dealing."""
    good: Floats
    bad: Floats
    leaning: Floats
    """2 · DT - 1."""
    formed: Floats
    """How far the dealings go towards Co, in 0..1."""
    bounds: Ints
    """The rows of service j are `bounds[j]:bounds[j + 1]`."""

    @classmethod
    def of(cls, entries: Entries, services: int, settings: Settings) -> "Words":
        entries, pairs = entries.by_pair()
        on_service = Runs.of(entries.service)
        age = on_service.max(entries.time)[on_service.index] - entries.time
        good, bad = map(pairs.sum, settings.aged(entries.score >= 0.5, age, settings.recency))
        count = settings.counted(good, bad, pairs.size.astype(float))
        last = entries.take(pairs.last)
        return cls(
            rater=last.rater,
            service=last.service,
            time=last.time,
            good=good,
            bad=bad,
            leaning=settings.leaning(good, bad, count, settings.enough),
            formed=np.minimum(count / settings.enough, 1),
            bounds=bounds(last.service, services),
        )

    @property
    def services(self) -> int:
        return len(self.bounds) - 1
