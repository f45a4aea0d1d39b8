"""Who spoke at about the same time, on a scale that is the community's own history."""

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import Runs
from nodes.trust.models.adaptive.entries import Groups

_HISTORY = 2**30
_SEASON = _HISTORY // 16
_MOMENT = _HISTORY // 512
_TINY = 1e-9


class Windows:
    """Each entry's contemporaries on its service."""

    def __init__(self, services: Runs, position: Ints, width: int) -> None:
        self.services = services
        self._start = np.searchsorted(position, position - width // 2)
        self._stop = np.searchsorted(position, position + width // 2, side="right")

    def around(self, mass: Floats) -> Floats:
        running = np.append(0, np.cumsum(mass))
        around: Floats = np.maximum(running[self._stop] - running[self._start], 1)
        return around

    def before(self, mass: Floats) -> Floats:
        running, origin = np.append(0, np.cumsum(mass)), self.services.start[self.services.index]
        before: Floats = np.maximum(running[self._start] - running[origin], _TINY)
        return before

    def head_start(self, mass: Floats, crowd: Floats) -> Floats:
        """A first crowd may well be an import, and it takes much later history to question that."""
        elsewhen = self.services.total(mass) - crowd
        return 1000 / np.maximum(self.before(mass), elsewhen / 10) ** 2


class Calendar:
    def __init__(self, groups: Groups) -> None:
        services, time = groups.services, groups.entries.time
        # Each service has one vote on when history began and ended, so stray dates stretch nothing.
        start = np.quantile(time[services.start], 0.05, method="higher")
        end = np.quantile(time[services.last], 0.95, method="lower")
        span = end - start if end > start else max(np.ptp(time), 1)

        # Entries on one line, `_HISTORY` to the community's history, with services far apart.
        steps = np.minimum(np.abs(np.diff(time, prepend=time[0])) / span, 1)
        steps[services.start] = 1
        position = np.cumsum(np.round(steps * _HISTORY).astype(np.int64))
        self.moments = Windows(services, position, _MOMENT)
        self.seasons = Windows(services, position, _SEASON)

        rater = groups.entries.rater
        first, last = np.full(rater.max() + 1, np.inf), np.full(rater.max() + 1, -np.inf)
        np.minimum.at(first, rater, time)
        np.maximum.at(last, rater, time)
        ordered = np.sort(time)
        meanwhile = np.searchsorted(ordered, last) - np.searchsorted(ordered, first)
        self.stay = _part((last - first) / span)[rater]
        """For each entry, the part of history between its rater's first entry and its last."""
        self.stay_in_entries = _part(meanwhile / len(time))[rater]


def _part(of_history: Floats) -> Floats:
    return np.clip(of_history, _MOMENT / _HISTORY, 1)
