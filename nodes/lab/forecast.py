"""Forecasting on real feedback: from the past alone, which of the next ratings are negative?"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nodes.lab.metrics import auc, brier
from nodes.lab.run import Fitter
from nodes.trust import Feedback, View
from nodes.trust.feedback import Bools, Floats
from overlay.errors import BadInput

TENTHS = range(5, 10)
"""The past ends at each of these tenths of the entries, and the next tenth is forecast."""


@dataclass(frozen=True)
class Window:
    past: int
    cases: int
    negative: int
    auc: float
    brier: float
    base_brier: float
    """The Brier score of always forecasting the past's share of negative ratings."""


@dataclass(frozen=True)
class Forecast:
    """Means over the windows that hold both negative and other ratings."""

    auc: float
    brier: float
    base_brier: float
    windows: Sequence[Window]


def forecast(
    fitter: Fitter, feedback: Feedback, progress: Callable[[int, int], None] | None = None
) -> Forecast:
    """Raises BadInput where the feedback leaves nothing to forecast."""
    if not len(feedback) or feedback.time[0] == feedback.time[-1]:
        raise BadInput("a forecast needs entries at different times, and these all have one")
    negative = feedback.overall(np.ones(len(feedback.criteria))) < 0.5
    windows = []
    for done, tenth in enumerate(TENTHS, 1):
        window = _window(fitter, feedback, negative, tenth)
        if window:
            windows.append(window)
        if progress:
            progress(done, len(TENTHS))
    if not windows:
        raise BadInput(
            "nothing to forecast: no tenth in the later half of the entries has both a negative "
            "rating (under the middle of the scale) and another, on services rated before"
        )
    means = np.mean([(w.auc, w.brier, w.base_brier) for w in windows], axis=0).tolist()
    return Forecast(means[0], means[1], means[2], windows)


def _window(fitter: Fitter, feedback: Feedback, negative: Bools, tenth: int) -> Window | None:
    # Entries that share the cut's time all go to the past: their order means nothing.
    at = float(feedback.time[max(len(feedback) * tenth // 10 - 1, 0)])
    past = feedback.until(at)
    coming = np.arange(len(past), len(feedback) * (tenth + 1) // 10)
    coming = coming[np.isin(feedback.service[coming], past.service)]
    happened = negative[coming]
    if happened.all() or not happened.any():
        return None
    services, case = np.unique(feedback.service[coming], return_inverse=True)
    estimates = fitter(past).services(View(at), services)
    stated = math.nan if estimates.risk is None else estimates.risk
    risk: Floats = np.where(np.isnan(stated), 1 - estimates.trust, stated)[case]
    base_rate = np.full(len(coming), negative[: len(past)].mean())
    return Window(
        past=len(past),
        cases=len(coming),
        negative=int(happened.sum()),
        auc=auc(risk, happened),
        brier=brier(risk, happened),
        base_brier=brier(base_rate, happened),
    )
