"""Small communities for the adaptive model's tests, written as rows."""

from dataclasses import replace

import numpy as np

from nodes.trust import Feedback, View, fit
from nodes.trust.feedback import OWN_KEY

START = 1_735_689_600  # 1 January 2025
DAY = 86_400
END = START + 100 * DAY
QUALITY = {"acme": 0.9, "bolt": 0.75, "crux": 0.3, "dud": 0.1}


def crowd(name="honest", size=20, quality=QUALITY, days=(0, 100), seed=0):
    """Each rater rates each service once, at some time in `days`."""
    rng = np.random.default_rng(seed)
    return [
        (
            f"{name}-{i}",
            service,
            float(np.clip(level + rng.normal(0, 0.04), 0, 1)),
            START + rng.uniform(*days) * DAY,
        )
        for i in range(size)
        for service, level in quality.items()
    ]


def inverted(quality=QUALITY):
    return {service: 1 - level for service, level in quality.items()}


def fakes(count, service, score, start=END, end=END + DAY):
    return [
        (f"fake-{i}", service, score, when) for i, when in enumerate(np.linspace(start, end, count))
    ]


def forged(count, score=0.0):
    """Keys that copy the consensus under early dates, and then rate acme last."""
    copies = crowd("key", count, {s: q for s, q in QUALITY.items() if s != "acme"}, days=(0, 50))
    return copies + [(f"key-{i}", "acme", score, END + i) for i in range(count)]


class Community:
    """`imports` maps a key to the start of its raters' names."""

    def __init__(self, rows, vouches=(), imports=None, listed=()):
        imports = imports or {}
        mentions = [(key, key, 0) for key in imports]
        feedback = Feedback.from_rows(rows, vouches=[*vouches, *mentions], listed=listed)
        importer = np.full(len(feedback.raters), OWN_KEY)
        for key, prefix in imports.items():
            importer[[name.startswith(prefix) for name in feedback.raters]] = feedback.rater_index(
                key
            )
        self.feedback = replace(feedback, importer=importer)
        self.fit = fit("adaptive", self.feedback)

    def view(self, viewer=None, **more):
        return View(self.feedback.time[-1], viewer and self.feedback.rater_index(viewer), **more)

    def ask(self, service, viewer=None, **more):
        which = np.array([self.feedback.service_index(service)])
        return self.fit.services(self.view(viewer, **more), which)

    def trust(self, service, viewer=None, **more):
        return float(self.ask(service, viewer, **more).trust[0])

    def explain(self, service, viewer=None):
        return " ".join(self.fit.explain(self.view(viewer), self.feedback.service_index(service)))

    def standing(self, rater, viewer=None):
        """Credibility, persistence and reason."""
        found, index = self.fit.raters(self.view(viewer)), self.feedback.rater_index(rater)
        return found.credibility[index], found.persistence[index], found.reasons[index]
