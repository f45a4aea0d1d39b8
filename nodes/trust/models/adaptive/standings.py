"""Each rater's credibility and persistence (19), and the reason in a phrase."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import overload

import numpy as np

from nodes.trust.feedback import Bools, Floats
from nodes.trust.grouping import totals
from nodes.trust.model import Standings
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.conduct import HONEST, SLIPS

_RIGHT, _WRONG = 1.05, 0.5
"""An entry with an agreement between these says nothing about its rater."""


def date(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"
    except (OverflowError, OSError, ValueError):
        return f"Unix time {time:.0f}"


class Records(Sequence[str]):
    """What is known of each rater. As a sequence it gives the reasons, worded when asked for."""

    def __init__(self, assessment: Assessment, viewer: int | None) -> None:
        entries, learned, circle = assessment.entries, assessment.learned, assessment.circle
        self._rater, self._viewer, self._circle = entries.rater, viewer, circle
        self._raters = len(assessment.say)
        self._entries = np.bincount(entries.rater, minlength=self._raters)
        self._right = self._sum(learned.agreement > _RIGHT)
        self._wrong = self._sum(learned.agreement < _WRONG)
        self._record = self._mean(assessment.voices.record)
        self._voice = self._mean(assessment.voices.voice)

        truthful, honest = (1 - SLIPS) @ learned.conduct, learned.conduct[HONEST] > 0.5
        # Newcomers are believed alike, but their standing can still show how their scores fared.
        borne_out = learned.agreement / (learned.agreement + 0.1) * 1.1
        truthful = truthful * (1 - (1 - assessment.voices.record) * np.maximum(1 - borne_out, 0))
        self._last_honest = self._latest(np.where(honest, entries.time, -np.inf))
        self._last_crooked = self._latest(np.where(honest, -np.inf, entries.time))
        last = entries.time == self._latest(entries.time)[entries.rater]
        self._now = self._sum(truthful * last) / np.maximum(self._sum(last), 1)
        self._ever = self._mean(truthful)

    def standings(self) -> Standings:
        credibility = (self._now + self._ever) / 2 * (1 + self._record) / 2
        credibility[self._entries == 0] = np.nan
        if self._circle is not None:
            heard = self._circle.heard
            credibility = np.where(heard > 0, credibility * heard, 0)
        if self._viewer is not None and self._entries[self._viewer]:
            credibility[self._viewer] = 1
        judged = self._right + self._wrong
        persistence = (self._right - self._wrong) / np.where(judged > 0, judged, np.nan)
        voice = np.where(self._entries > 0, self._voice, np.nan)
        return Standings(np.minimum(credibility, 1), persistence, self, {"voice": voice})

    def __len__(self) -> int:
        return self._raters

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: int | slice) -> str | Sequence[str]:
        chosen = range(self._raters)[index]
        return self._reason(chosen) if isinstance(chosen, int) else [*map(self._reason, chosen)]

    def _reason(self, rater: int) -> str:
        if rater == self._viewer:
            return "you: your own experience is taken as true"
        if self._circle is not None and self._circle.heard[rater] == 0:
            return "silenced by a vouch against it or its importer"
        phrases = [
            self._ties(rater),
            *(self._conduct(rater) if self._entries[rater] else ["no feedback"]),
        ]
        return "; ".join(filter(None, phrases))

    def _ties(self, rater: int) -> str:
        circle = self._circle
        if circle is None:
            return ""
        if circle.heard[rater] < 1:
            return "partly distrusted by a vouch"
        if circle.flow[rater] >= 0.005:
            return f"holds {circle.flow[rater]:.2f} of a voice through your vouches"
        return "imported by a key that you trust" if circle.adopted[rater] else ""

    def _conduct(self, rater: int) -> list[str]:
        right, wrong = int(self._right[rater]), int(self._wrong[rater])
        honest, crooked = self._last_honest[rater], self._last_crooked[rater]
        phrases = [
            f"agrees with credible contemporaries in {right} of {right + wrong} judged entries"
            if right + wrong
            else "nothing yet to judge it by"
        ]
        if wrong and crooked > honest > -np.inf:
            phrases.append(f"turned after {date(honest)}")
        elif wrong and crooked > honest:
            phrases.append("misleading" if self._now[rater] < 0.3 else "unreliable")
        elif wrong and crooked > -np.inf:
            phrases.append(f"unreliable until {date(crooked)}")
        if self._record[rater] < 0.5:
            phrases.append("little or no record on other services")
        if self._voice[rater] < 0.5:
            phrases.append("shares a bounded weight with others")
        return phrases

    def _sum(self, values: Floats | Bools) -> Floats:
        return totals(self._rater, values.astype(float), self._raters)

    def _mean(self, values: Floats) -> Floats:
        return self._sum(values) / np.maximum(self._entries, 1)

    def _latest(self, time: Floats) -> Floats:
        latest = np.full(self._raters, -np.inf)
        np.maximum.at(latest, self._rater, time)
        return latest
