import numpy as np
import pytest

from nodes.files import FileOptions, read_table
from nodes.lab import contenders
from nodes.lab.forecast import forecast
from nodes.trust import Estimates, Feedback
from overlay.errors import BadInput
from tests.shared_data import shared_file


class Fixed:
    """Trusts "good" and not "bad", and notes what it was shown."""

    def __init__(self, risk=None):
        self.risk, self.shown, self.views = risk, [], []

    def __call__(self, feedback):
        self.shown.append(feedback)
        return self

    def services(self, view, which):
        self.views.append(view)
        risk = None if self.risk is None else np.array(self.risk)[which]
        return Estimates(np.array([0.2, 0.9])[which], risk=risk)


def alternating(entries=100, tie=1):
    return [("r", "good" if i % 2 else "bad", float(i % 2), i // tie) for i in range(entries)]


def test_each_fit_sees_only_the_past_and_no_viewer():
    model = Fixed()
    result = forecast(model, Feedback.from_rows(alternating()))
    assert [len(shown) for shown in model.shown] == [50, 60, 70, 80, 90]
    assert [(v.at, v.viewer) for v in model.views] == [(at, None) for at in (49, 59, 69, 79, 89)]
    assert [(w.cases, w.negative) for w in result.windows] == [(10, 5)] * 5
    assert (result.auc, result.brier, result.base_brier) == pytest.approx((1, 0.025, 0.25))


def test_risk_is_used_where_the_model_states_it():
    result = forecast(Fixed(risk=[0.0, np.nan]), Feedback.from_rows(alternating()))
    assert (result.auc, result.brier) == pytest.approx((0, 0.505))


def test_a_service_unknown_to_the_past_is_not_forecast():
    rows = [*alternating(99), ("r", "new", 0.0, 99)]
    assert forecast(Fixed(), Feedback.from_rows(rows)).windows[-1].cases == 9


def test_entries_of_one_time_are_never_split():
    result = forecast(Fixed(), Feedback.from_rows(alternating(tie=4)))
    assert [w.past for w in result.windows] == [52, 60, 72, 80, 92]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "different times"),
        (alternating(tie=100), "different times"),
        ([("r", "good", 1.0, i) for i in range(50)], "nothing to forecast"),
        (alternating(2), "nothing to forecast"),
    ],
)
def test_feedback_that_cannot_be_forecast_says_why(rows, cause):
    with pytest.raises(BadInput, match=cause):
        forecast(Fixed(), Feedback.from_rows(rows))


def test_the_plain_mean_on_bitcoin_otc_matches_an_independent_figure():
    options = FileOptions(columns=("rater", "service", "score", "time"), scale=(-10, 10))
    feedback = read_table(shared_file("data/bitcoin-otc.csv"), options).feedback()
    assert forecast(*contenders(["mean"]), feedback).auc == pytest.approx(0.630, abs=0.002)
