"""What this process has itself seen of a community's services: outcomes, and calls under way.

Age is counted in calls, so that picking behaves the same at any call rate.
"""

import math
import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from overlay.runtime import now, remember

MOST_SERVICES = 4_096
_OUTCOMES_KEPT = 64
_OVERDUE_KEPT = 8
"""So many unanswered calls leave no doubt that a service is down."""
_OUTAGE_CALLS = 3
"""So many overdue calls in a row were an outage, and not bad luck."""
_PAUSE_SECONDS, _LONGEST_PAUSE_CALLS = 60.0, 3.0
"""A minute without calls ages outcomes as one call does. A pause counts as three calls at most,
or a program that seldom calls would keep returning to a dead service."""
_GAIN, _DEVIATIONS = 1 / 8, 4
"""A call is overdue as a TCP segment is (RFC 6298): past the usual time plus four deviations."""


class Outcome(NamedTuple):
    """How one call ended."""

    tick: float
    success: float
    """In 0..1. A failure scores 0 on every criterion, so this is the highest score."""
    scores: Mapping[str, float]


@dataclass(eq=False, slots=True)
class Call:
    """A call under way."""

    started: float
    tick: float
    slow: float
    answered: bool = False
    outdated: bool = False
    """Its failure will be no news: it hung in an outage, and later calls tell the rest."""


class Track:
    """One service's latest calls."""

    def __init__(self) -> None:
        self.outcomes: deque[Outcome] = deque(maxlen=_OUTCOMES_KEPT)
        self.total = 0
        """Of all outcomes, kept or not."""
        self.rated = 0
        """How many observations the community has been given, or soon will be."""
        self.unanswered: dict[Call, None] = {}
        """Calls under way, oldest first, unless a later one has been answered."""
        self.last_was_useless = False
        self.usual_seconds: float | None = None
        self.deviation = 0.0

    def since(self, seen: int) -> list[Outcome]:
        """The outcomes after the first `seen`, as far as they are kept."""
        return list(islice(reversed(self.outcomes), self.total - seen))[::-1]

    def answered(self, call: Call, seconds: float) -> None:
        call.answered = True
        while (first := next(iter(self.unanswered), None)) and first.started <= call.started:
            del self.unanswered[first]
        if self.usual_seconds is None:
            self.usual_seconds, self.deviation = seconds, seconds / 2
        self.deviation += _GAIN * (abs(seconds - self.usual_seconds) - self.deviation)
        self.usual_seconds += _GAIN * (seconds - self.usual_seconds)


class Experience:
    """One community's tracks. Calls may begin and end on any thread; readers hold `lock`."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.tracks: dict[str, Track] = {}
        self.tick = 0.0
        """The clock, which each outcome advances."""
        self._ticked_at = math.inf
        self._latest_answered: Track | None = None

    def begin(self, service: str, slow: float) -> Call:
        with self.lock:
            call = Call(now(), self.tick, slow)
            self._track(service).unanswered[call] = None
        return call

    def answered(self, service: str, call: Call, seconds: float) -> None:
        with self.lock:
            if not call.answered:
                track = self._latest_answered = self._track(service)
                hung = [each for each in self.overdue(track) if each.started < call.started]
                for each in hung if len(hung) >= _OUTAGE_CALLS else ():
                    each.outdated = True
                track.answered(call, seconds)

    def rate(self, service: str, scores: Mapping[str, float], call: Call | None = None) -> None:
        """Take an outcome that the community is given too."""
        with self.lock:
            track, success = self._track(service), max(scores.values())
            track.rated += 1
            track.last_was_useless = not success
            if call is None or success or call.answered:
                self._add(track, success, scores)
            else:
                self._fail(track, call)

    def abandon(self, service: str, call: Call) -> None:
        """Take a call that is not rated. It is a failure if overdue, or not the first of a run."""
        with self.lock:
            track = self._track(service)
            if track.last_was_useless or (not call.answered and self._is_overdue(track, call)):
                self._fail(track, call)
            track.unanswered.pop(call, None)
            track.last_was_useless = True

    def forget(self, service: str, call: Call) -> None:
        """Take a call that says nothing about its service."""
        with self.lock:
            self._track(service).unanswered.pop(call, None)

    def overdue(self, track: Track) -> list[Call]:
        """The latest calls that should have been answered by now, oldest first."""
        late = []
        for call in track.unanswered:
            if not self._is_overdue(track, call):
                break
            late.append(call)
        for call in late[:-_OVERDUE_KEPT]:
            call.outdated = True
            del track.unanswered[call]
        return late[-_OVERDUE_KEPT:]

    def _is_overdue(self, track: Track, call: Call) -> bool:
        """A service that has never answered is held to the pace of the one that last did."""
        pace = self._latest_answered if track.usual_seconds is None else track
        if pace is None or pace.usual_seconds is None:
            return now() - call.started > call.slow
        return now() - call.started > pace.usual_seconds + _DEVIATIONS * pace.deviation

    def _track(self, service: str) -> Track:
        track = self.tracks.get(service) or Track()
        remember(self.tracks, service, track, MOST_SERVICES)
        return track

    def _fail(self, track: Track, call: Call) -> None:
        """A failure tells how the service was when the call began, however long it then hung."""
        track.unanswered.pop(call, None)
        if not call.outdated:
            self._add(track, 0.0, {}, call.tick)

    def _add(
        self, track: Track, success: float, scores: Mapping[str, float], tick: float | None = None
    ) -> None:
        pause, self._ticked_at = (now() - self._ticked_at) / _PAUSE_SECONDS, now()
        self.tick += min(max(pause, 1), _LONGEST_PAUSE_CALLS)
        track.outcomes.append(Outcome(self.tick if tick is None else tick, success, scores))
        track.total += 1
