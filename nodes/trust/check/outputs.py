"""Asking a fit for everything it can say, and holding that against the contract."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from nodes.trust.check.samples import SILENT, START, VIEWER
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.model import Fit, Model, View, settle

_ESTIMATES = ("trust", "direct", "indirect", "confidence", "risk", "low", "high")


def require(condition: object, problem: str) -> None:
    """An `assert` that `python -O` leaves in."""
    if not condition:
        raise AssertionError(problem)


@contextmanager
def circumstance(text: str) -> Iterator[None]:
    """Add to any failure what was being tried."""
    try:
        yield
    except Exception as error:
        error.add_note(f"({text})")
        raise


@dataclass(frozen=True)
class Trial:
    """A model fitted to a sample."""

    feedback: Feedback
    fit: Fit

    @classmethod
    def of(
        cls,
        model: Model,
        feedback: Feedback,
        params: Mapping[str, object] | None = None,
        weights: Floats | None = None,
    ) -> "Trial":
        weights = np.ones(len(feedback.criteria)) if weights is None else weights
        return cls(feedback, model.fit(feedback, weights, settle(model, params or {})))

    @property
    def everything(self) -> Ints:
        return np.arange(len(self.feedback.services))

    def views(self) -> list[View]:
        """A stranger's, a rater's, and that of a rater without entries."""
        at = float(self.feedback.time.max(initial=START))
        known = (self.feedback.rater_index(name) for name in (VIEWER, SILENT))
        return [View(at), *(View(at, viewer) for viewer in known if viewer is not None)]

    def estimates(self, view: View, which: Ints) -> dict[str, Floats]:
        """Each column of the estimates, checked, with NaN for one that is left out."""
        found = self.fit.services(view, which)
        columns = {name: _column(name, getattr(found, name), len(which)) for name in _ESTIMATES}
        require(not np.isnan(columns["trust"]).any(), "trust is NaN")
        require(not (columns["low"] > columns["high"]).any(), "low is above high")
        _require_text("notes", found.notes)
        return columns

    def standings(self, view: View) -> dict[str, Floats]:
        """Each column of the standings, likewise."""
        found, raters = self.fit.raters(view), len(self.feedback.raters)
        _require_text("notes", found.notes)
        if found.reasons is not None:
            require(len(found.reasons) == raters, "reasons does not have one for each rater")
        largest = float(np.finfo(float).max)
        return {
            **{k: _column(k, v, raters, -largest, largest) for k, v in found.details.items()},
            "credibility": _column("credibility", found.credibility, raters),
            "persistence": _column("persistence", found.persistence, raters, low=-1),
        }

    def explanation(self, view: View, service: int) -> list[str]:
        lines = self.fit.explain(view, service)
        _require_text("explain", lines)
        return list(lines)

    def exercise(self, *views: View) -> None:
        """Ask for everything, from these views or else the usual ones."""
        for view in views or self.views():
            with circumstance(f"for {view}"):
                self.estimates(view, self.everything)
                self.standings(view)
                for service in self.everything.tolist():
                    self.explanation(view, service)


def require_same(one: Mapping[str, Floats], other: Mapping[str, Floats], when: str) -> None:
    for name, values in one.items():
        same = np.allclose(values, other[name], rtol=0, atol=1e-9, equal_nan=True)
        require(same, f"{name} differs {when}")


def _column(name: str, values: object, length: int, low: float = 0, high: float = 1) -> Floats:
    if values is None:
        return np.full(length, np.nan)
    require(isinstance(values, np.ndarray), f"{name} is not an array")
    column = np.array(values, float)
    require(column.shape == (length,), f"{name} has shape {column.shape}, not ({length},)")
    outside = column[(column < low) | (column > high)].tolist()
    require(not outside, f"{name} is outside {low:g}..{high:g}: {outside[:3]}")
    return column


def _require_text(name: str, lines: object) -> None:
    sentences = isinstance(lines, list | tuple) and all(isinstance(x, str) and x for x in lines)
    require(sentences, f"{name} is not a list of sentences")
