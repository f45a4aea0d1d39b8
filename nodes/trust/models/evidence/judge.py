"""Learning scopes and weights from the edges, and deciding by them."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.models.evidence import masses, scopes
from nodes.trust.models.evidence.features import REPUTATION, Network
from nodes.trust.models.evidence.scopes import Scope
from nodes.trust.models.evidence.settings import Settings
from nodes.trust.models.evidence.weights import weight
from nodes.trust.weighing import certainty

_LEAST_WEIGHT = 0.01
"""Of reputation, which every pair has, so that there is always something to decide by."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """What the edges teach about one feature."""

    trust: Scope
    distrust: Scope
    weight: float


class Judge:
    """Decides for any pairs of viewer and service."""

    def __init__(self, network: Network, settings: Settings) -> None:
        self.network, self._settings = network, settings
        values = network.features(network.viewer, network.service)
        self.lessons = [self._learn(row, i == REPUTATION) for i, row in enumerate(values)]
        self.weights = np.array([lesson.weight for lesson in self.lessons])

    def evidence(self, viewer: Ints, values: Floats) -> Floats:
        """Masses by feature, kind and pair."""
        plain = np.full(len(viewer), 0.5)
        habit = self.network.habit(viewer) if self._settings.habit == "on" else plain
        return np.array(
            [
                masses.masses(
                    row,
                    each.trust.take(viewer),
                    each.distrust.take(viewer),
                    habit,
                    rising=i == REPUTATION,
                )
                for i, (row, each) in enumerate(zip(values, self.lessons, strict=True))
            ]
        )

    def combine(self, evidence: Floats) -> Floats:
        if self._settings.combination == "mean":
            return masses.weighted_mean(evidence, self.weights)
        return masses.dempster(map(masses.discounted, evidence, self.weights / self.weights.max()))

    def decide(self, viewer: Ints, service: Ints) -> Floats:
        """(15) Rows of direct trust, indirect trust and confidence."""
        network = self.network
        values = network.features(viewer, service)
        trust, distrust, ambiguity = self.combine(self.evidence(viewer, values))
        direct, raters = network.rating(viewer, service), network.received[network.entity[service]]
        indirect = np.where(raters > ~np.isnan(direct), trust / (trust + distrust), np.nan)
        return np.array([direct, indirect, (1 - ambiguity) * certainty(raters)])

    def _learn(self, value: Floats, rising: bool) -> Lesson:
        network, known = self.network, ~np.isnan(value)
        value, viewer, trusted = value[known], network.viewer[known], network.trusted[known]
        usual = scopes.population(value, trusted, rising=rising)
        trust, distrust = (
            scope.learn(value[side], viewer[side], network.size, self._settings.lean)
            for scope, side in zip(usual, (trusted, ~trusted), strict=True)
        )
        found = weight(value, trusted, usual[0].centre[0], usual[1].centre[0])
        return Lesson(trust, distrust, max(found, _LEAST_WEIGHT) if rising else found)
