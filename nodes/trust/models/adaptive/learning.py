"""EM: services are tracked given the raters' conduct, and raters judged given the services.

EM keeps to the camp that it starts in, and if it starts by believing everyone it takes two camps
for one erratic service. So a few rounds first narrow the field to raters who agree closely (13).
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.grouping import totals
from nodes.trust.models.adaptive.conduct import HONEST, MISLEADING, Judge, belief_in
from nodes.trust.models.adaptive.entries import Groups
from nodes.trust.models.adaptive.regimes import Regimes
from nodes.trust.models.adaptive.tracking import Timeline, Tracks
from nodes.trust.models.adaptive.voices import Voices


@dataclass(frozen=True, eq=False)
class Learned:
    regimes: Regimes
    conduct: Floats
    """A row for each conduct: its chance at each entry."""
    agreement: Floats
    """How much likelier than chance each entry's score was, by what others said at the time."""


class Learner:
    def __init__(self, groups: Groups, voices: Voices) -> None:
        self._groups, self._voices = groups, voices
        # In a large community raters are judged on plenty, and less care is needed.
        size = voices.pace.sum() / 10_000
        coarsest = max(4, voices.pace.sum() / len(groups.services) / 8)
        self._timeline = Timeline(groups, voices, grain=np.clip(size, 1, min(coarsest, 10)))
        self._heats, self._rounds = (3, 6) if size < 5 else (2, 3)
        mass = voices.voice * groups.share
        self._regimes = Regimes.first_guess(groups.entries.score, mass)
        self._company = np.clip(groups.services.total(mass) - voices.voice, 0, 1)
        self._seniority = (voices.record + 0.01) / 1.01

    def majority(self) -> Learned:
        """Starting from the largest camp of established raters."""
        belief, (handicap, misleading) = self._seniority, self._contrariness()
        for _ in range(self._heats):
            belief = self._heat(belief, -handicap, left_out=0.6)
        return self._settle(belief, MISLEADING, misleading)

    def minority(self, anchor: Floats, majority: Learned) -> Learned:
        """Starting from the entries known to be honest, and those whom `majority` rejects."""
        belief = self._heat(0.002 + anchor, 2 * np.log(1.05 - majority.conduct[HONEST]), 0.8)
        for _ in range(2):
            belief = self._heat(np.maximum(belief, anchor), 0, left_out=0.8)
        return self._settle(np.maximum(belief, anchor), HONEST, anchor)

    def _contrariness(self) -> tuple[Floats, Floats]:
        """Services seldom all change at once, so a rater at odds with most of them is behind.

        Otherwise liars who arrive together, and last, would pass for the bearers of news. One
        who is at odds with all of them stays behind, or such liars would bear each other out.
        """
        groups, rater = self._groups, self._groups.entries.rater
        timeless = Timeline(groups, self._voices, grain=np.inf)
        agreement = self._agreement(Tracks(timeless, self._regimes.strict(), self._seniority))
        at_odds = agreement < 0.5
        lead = totals(rater, groups.share * (at_odds - 0.55))[rater]
        handicap = np.clip(10 * (lead - 0.45), 0, 10)
        agrees = totals(rater, ~at_odds)[rater] > 0
        # Where scores are noisy, honest raters too can be at odds every time.
        mass = groups.share * agrees
        by_chance = (mass @ at_odds / (mass.sum() + 1e-9)) ** totals(rater, groups.share)[rater]
        return handicap, -np.expm1(-handicap) * ~agrees / (1 + 100 * by_chance)

    def _heat(self, belief: Floats, bonus: Floats | float, left_out: float) -> Floats:
        """(13) Full belief in the raters who agree best, and less the further behind they are."""
        rater, pace = self._groups.entries.rater, self._voices.pace
        agreement = self._agreement(Tracks(self._timeline, self._regimes.strict(), belief))
        points = totals(rater, self._groups.evidence * np.log(0.1 + 0.9 * agreement))[rater]
        points += bonus + 2 * np.log(self._seniority)
        # In steps of a twentieth, so that the quantile takes a count and no sort.
        least = points.min()
        behind = np.cumsum(totals(((points - least) * 20).astype(int), self._seniority * pace))
        bar = least + np.searchsorted(behind, left_out * behind[-1]) / 20
        advancing: Floats = np.exp(np.minimum(points - bar, 0))
        return advancing

    def _settle(self, belief: Floats, known: int, chance: Floats) -> Learned:
        """Whatever the rounds find, each entry has this `chance` of the `known` conduct."""
        judge = Judge(self._groups, self._voices)
        # Nobody is judged until the regimes have had one look at this community's scores.
        regimes = Tracks(self._timeline, self._regimes, belief).better_regimes()
        for done in range(self._rounds):
            tracks = Tracks(self._timeline, regimes, belief)
            agreement, regimes = self._agreement(tracks), tracks.better_regimes()
            conduct = judge.judge(agreement, 1 if done else 2, blind=done < self._rounds - 1)
            conduct *= 1 - chance
            conduct[known] += chance
            belief = belief_in(conduct)
        return Learned(regimes, conduct, agreement)

    def _agreement(self, tracks: Tracks) -> Floats:
        """With nobody else to compare it with, an entry is neither right nor wrong."""
        return 1 + self._company * (tracks.agreement() - 1)
