import itertools
import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from nodes.trust import Parameter, Standings, check_model, get_model, model_names
from nodes.trust.check import CHECKS
from nodes.trust.model import Step
from nodes.trust.models.baselines import Mean, MeanFit


@pytest.mark.parametrize("name", model_names())
def test_every_registered_model_passes(name):
    assert get_model(name).name == name
    check_model(get_model(name))


def broken(*, on_fit=None, trust=None, outputs=None, members=None, **methods):
    """`mean` with a fault: a step before fitting, other outputs, or other members."""

    class Fit(MeanFit):
        def services(self, view, which):
            found = super().services(view, which)
            if outputs:
                return replace(found, **outputs(len(which)))
            return replace(found, trust=trust(found.trust, view)) if trust else found

    def fit(self, feedback, weights, params):
        if on_fit:
            on_fit(feedback, params)
        return type("Fit", (Fit,), methods)(feedback, weights)

    return type("Broken", (Mean,), {"fit": fit, **(members or {})})()


def taking(*args, **kwargs):
    return {"parameters": [Parameter(*args, **kwargs)]}


CALLS = itertools.count(2)
FAULTS = [
    ("described", broken(members={"summary": ""})),
    ("outputs_in_range", broken(trust=lambda t, view: t * 2)),
    ("outputs_in_range", broken(trust=lambda t, view: t * np.nan)),
    ("outputs_in_range", broken(raters=lambda self, view: Standings(np.ones(1)))),
    ("outputs_in_range", broken(raters=lambda self, view: Standings(offset=np.full(13, 1.5)))),
    ("outputs_in_range", broken(outputs=lambda n: {"by_criterion": np.ones(n)})),
    ("outputs_in_range", broken(outputs=lambda n: {"by_criterion": np.full((n, 1), 2.0)})),
    ("outputs_in_range", broken(outputs=lambda n: {"margin": np.full(n, -1)})),
    ("outputs_in_range", broken(outputs=lambda n: {"margin": np.full(n, 2.5)})),
    ("outputs_in_range", broken(outputs=lambda n: {"alerts": [None]})),
    ("outputs_in_range", broken(outputs=lambda n: {"alerts": [""] * n})),
    ("outputs_in_range", broken(outputs=lambda n: {"recent": np.full(n, 1.5)})),
    ("outputs_in_range", broken(outputs=lambda n: {"changes": [[Step(0, 0.5, 2, 0, 1)]] * n})),
    ("outputs_in_range", broken(outputs=lambda n: {"changes": [[Step(9, 0.5, 1, 0, 1)]] * n})),
    ("subset_agrees", broken(outputs=lambda n: {"margin": np.full(n, n)})),
    ("rolled_up_entries", broken(on_fit=lambda f, p: np.exp(f.observations))),
    ("extreme_scores", broken(on_fit=lambda f, p: 1 / f.scores.std())),
    ("order_of_arrival", broken(trust=lambda t, view: t / next(CALLS))),
    ("empty_community", broken(on_fit=lambda f, p: f.time.max())),
    ("single_entry", broken(on_fit=lambda f, p: 1 / (len(f) - 1))),
    ("unrated_service", broken(trust=lambda t, view: t * 0.9)),
    ("equal_times", broken(on_fit=lambda f, p: 1 / np.ptp(f.time))),
    ("distant_times", broken(trust=lambda t, view: t + 0 / math.exp(1_700 - view.at / 1e6))),
    ("missing_criteria", broken(on_fit=lambda f, p: int(f.scores.sum()))),
    ("any_viewer", broken(trust=lambda t, view: t + 0 / (1 - view.direct_weight))),
    ("subset_agrees", broken(trust=lambda t, view: t / t.max(initial=0.1))),
    ("feedback_unchanged", broken(on_fit=lambda f, p: f.scores.fill(0.5))),
    ("parameters_validated", broken(members=taking("n", 1.0, "Help.", high=math.inf))),
    ("parameters_validated", broken(members=taking("n", 2.0, "Help."))),
    (
        "parameters_at_bounds",
        broken(members=taking("n", 1.0, "Help."), on_fit=lambda f, p: 1 / p["n"]),
    ),
    ("explains", broken(explain=lambda self, view, service: [])),
    ("explains", broken(explain=lambda self, view, service: ["Because."])),
]


@pytest.mark.parametrize(("check", "model"), FAULTS, ids=[name for name, _ in FAULTS])
def test_a_broken_model_fails_by_name(check, model):
    with pytest.raises(AssertionError, match=f"\n  {check}: "):
        check_model(model)


def test_every_check_is_shown_to_fail_and_only_for_a_fault():
    assert {name for name, _ in FAULTS} == set(CHECKS)
    check_model(broken())
    check_model(broken(outputs=lambda n: {"margin": np.full(n, 3), "alerts": ["Look."] * n}))


def test_a_third_party_adds_a_model_through_an_entry_point(tmp_path):
    (tmp_path / "acme_trust.py").write_text(
        "from nodes.trust.models.baselines import Mean\n"
        "class Acme(Mean):\n    name = 'acme'\nMODEL = Acme()\n"
    )
    info = tmp_path / "acme_trust-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-trust\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[trustmesh.models]\nacme = acme_trust:MODEL\n")
    program = (
        "from nodes.trust import *; check_model(get_model('acme'));"
        "print('acme' in model_names(), type(get_model('acme')).__module__)"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    done = subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, text=True)
    assert done.stdout == "True acme_trust\n", done.stderr
