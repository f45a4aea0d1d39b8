"""The named checks. Each takes a model, and raises if the model breaks the contract."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from nodes.trust.check import samples
from nodes.trust.check.outputs import Trial, circumstance, require, require_same
from nodes.trust.check.samples import START, UNRATED, VIEWER, community
from nodes.trust.feedback import Feedback
from nodes.trust.model import Model, ModelError, Parameter, settle

_CENTURY = 100 * 365 * 86_400.0


def described(model: Model) -> None:
    require(model.name.strip(), "it has no name")
    require(model.summary.strip() and "\n" not in model.summary, "its summary is not one line")


def outputs_in_range(model: Model) -> None:
    Trial.of(model, community(samples.rows())).exercise()


def extreme_scores(model: Model) -> None:
    """Unanimity leaves no variance to divide by, and sums that round to just over 1."""
    for score in (0.0, 0.5, 1.0):
        with circumstance(f"with every score {score}"):
            rows = [(rater, service, score, time) for rater, service, _, time in samples.rows()]
            Trial.of(model, community(rows)).exercise()


def order_of_arrival(model: Model) -> None:
    rows = samples.rows()
    one, other = (Trial.of(model, community(rows, backwards=flag)) for flag in (False, True))
    when = "between two fits of the same entries"
    for view in one.views():
        which = one.everything
        require_same(one.estimates(view, which), other.estimates(view, which), when)
        require_same(one.standings(view), other.standings(view), when)


def empty_community(model: Model) -> None:
    Trial.of(model, Feedback.from_rows([])).exercise()
    Trial.of(model, community([])).exercise()
    with circumstance("asked about a time before the first entry"):
        Trial.of(model, community(samples.rows()).until(START - 1)).exercise()


def single_entry(model: Model) -> None:
    for service in ("only", VIEWER):
        Trial.of(model, Feedback.from_rows([(VIEWER, service, 0.8, START)])).exercise()
    with circumstance("with every later entry left out"):
        Trial.of(model, community(samples.rows()).select(slice(1))).exercise()


def unrated_service(model: Model) -> None:
    for rows in (samples.rows(), []):
        trial = Trial.of(model, community(rows))
        unrated = np.array([trial.feedback.service_index(UNRATED)])
        for view in trial.views():
            found = trial.estimates(view, unrated)
            trust, confidence = found["trust"][0], found["confidence"][0]
            require(
                trust == 0.5 and confidence == 0,
                f"a service without feedback has trust {trust} at confidence {confidence}, "
                "not 0.5 at 0",
            )


def equal_times(model: Model) -> None:
    Trial.of(model, community(samples.rows(step=0))).exercise()


def distant_times(model: Model) -> None:
    """Any weight that decays with age underflows to 0."""
    first, *rest = samples.rows()
    trial = Trial.of(model, community([(*first[:3], 0.0), *rest]))
    trial.exercise(*(replace(view, at=view.at + _CENTURY) for view in trial.views()))


def missing_criteria(model: Model) -> None:
    feedback = community(samples.rows(criteria=("cost", "latency", "uptime")))
    Trial.of(model, feedback).exercise()
    with circumstance("with a criterion that weighs 0"):
        weights = np.array([0.0, 1.0, 3.0])
        weighing = np.asarray((~np.isnan(feedback.scores[:, 1:])).any(axis=1))
        Trial.of(model, feedback.select(weighing), weights=weights).exercise()


def any_viewer(model: Model) -> None:
    trial = Trial.of(model, community(samples.rows()))
    stranger = trial.views()[0]
    before = trial.estimates(stranger, trial.everything)
    for viewer in range(len(trial.feedback.raters)):
        trial.estimates(replace(stranger, viewer=viewer), trial.everything)
    trial.exercise(*(replace(view, direct_weight=w) for view in trial.views() for w in (0.0, 1.0)))
    require_same(before, trial.estimates(stranger, trial.everything), "once others have asked")


def subset_agrees(model: Model) -> None:
    trial = Trial.of(model, community(samples.rows()))
    subsets = [[], [4, 0, 4, 2], *([i] for i in trial.everything.tolist())]
    for view in trial.views():
        whole = trial.estimates(view, trial.everything)
        for subset in subsets:
            which = np.array(subset, int)
            part = {name: column[which] for name, column in whole.items()}
            require_same(trial.estimates(view, which), part, f"when asked about {subset} alone")


def feedback_unchanged(model: Model) -> None:
    """A node fits several models to the same arrays."""
    used, fresh = community(samples.rows()), community(samples.rows())
    Trial.of(model, used).exercise()
    for name in ("rater", "service", "time", "scores", "importer"):
        same = np.array_equal(getattr(used, name), getattr(fresh, name))
        require(same, f"it wrote to the feedback's {name}")


def parameters_validated(model: Model) -> None:
    names = [parameter.name for parameter in model.parameters]
    require(len(set(names)) == len(names), "two parameters share a name")
    for parameter in model.parameters:
        require(parameter.help.strip(), f"{parameter.name} has no help")
        bounded = math.isfinite(parameter.low) and math.isfinite(parameter.high)
        require(bounded, f"{parameter.name} is unbounded")
        with circumstance("its default"):
            parameter.parse(parameter.default)
        for value in (math.nan, math.inf, -math.inf, "no such value"):
            require(_refuses(model, parameter, value), f"{parameter.name} takes {value!r}")


def parameters_at_bounds(model: Model) -> None:
    """Each parameter at each of its extremes, then all at their lowest and all at their highest."""
    extremes: dict[str, tuple[object, ...]] = {
        p.name: p.choices or (p.low, p.high) for p in model.parameters
    }
    settings = [{name: value} for name, values in extremes.items() for value in values]
    settings += [{name: values[end] for name, values in extremes.items()} for end in (0, -1)]
    feedback = community(samples.rows())
    for params in settings:
        with circumstance(f"with {params}"):
            trial = Trial.of(model, feedback, params)
            trial.exercise(*trial.views()[:2])


def explains(model: Model) -> None:
    trial = Trial.of(model, community(samples.rows()))
    for view in trial.views():
        told = [tuple(trial.explanation(view, i)) for i in trial.everything.tolist()]
        require(all(told), "explain says nothing about a service")
        require(len(set(told)) > 1, "explain says the same about every service")


def _refuses(model: Model, parameter: Parameter, value: object) -> bool:
    try:
        settle(model, {parameter.name: value})
    except ModelError:
        return True
    return False


CHECKS: Mapping[str, Callable[[Model], None]] = {
    check.__name__: check
    for check in (
        described,
        outputs_in_range,
        extreme_scores,
        order_of_arrival,
        empty_community,
        single_entry,
        unrated_service,
        equal_times,
        distant_times,
        missing_criteria,
        any_viewer,
        subset_agrees,
        feedback_unchanged,
        parameters_validated,
        parameters_at_bounds,
        explains,
    )
}
