import numpy as np
import pytest

from nodes.lab import contenders
from nodes.trust import Feedback, View
from nodes.trust.check import check_model

[DAWID_SKENE] = contenders(["dawid-skene"])


def test_keeps_the_contract():
    check_model(DAWID_SKENE.model)


def test_learns_each_raters_accuracy_and_reads_a_contrary_one_backwards():
    rng = np.random.default_rng(0)
    truth, accuracy = rng.random(500) < 0.4, np.array([0.95, 0.9, 0.7, 0.6, 0.5, 0.5, 0.15])
    said = truth == (rng.random((7, 500)) < accuracy[:, None])
    rows = [(f"r{r}", f"s{s:03}", float(x), 0) for (r, s), x in np.ndenumerate(said)]
    fitted = DAWID_SKENE(Feedback.from_rows(rows))
    trust = fitted.services(View(0), np.arange(500)).trust
    assert np.mean((trust > 0.5) == truth) > 0.95 > np.mean((said.mean(axis=0) > 0.5) == truth)
    assert fitted.raters(View(0)).credibility == pytest.approx(accuracy, abs=0.06)
