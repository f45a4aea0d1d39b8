"""`check_model`, the one public check that every model passes, after scikit-learn's.

Each named check fits the model to a small seeded community, asks for everything that it can say,
and raises if an answer breaks the contract in model.py.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.model import Fit, Model, ModelError, Parameter, View, settle

__all__ = ["CHECKS", "check_model"]

Row: TypeAlias = tuple[str, str, float | Mapping[str, float], float]

START = 1_700_000_000.0
UNRATED = "unrated"
VIEWER = "p00"
SILENT = "silent"
"""A rater who vouches and has no entries."""

_VOUCHES = ((VIEWER, "p01", 1.0), (VIEWER, "p11", -1.0), ("p01", "p02", 0.5), (SILENT, "p03", 1.0))


def sample_rows(*, step: float = 21_600.0, criteria: Sequence[str] = ()) -> list[Row]:
    """Twelve raters, the last three lying, on six services, two of which are raters too.

    Entries come in pairs that share a time, `step` apart. Of `criteria`, each has a random few.
    """
    random = np.random.default_rng(0)
    quality = {"good": 0.9, "bad": 0.1, "middling": 0.5, "perfect": 1.0, "p01": 0.8, "p11": 0.2}
    services = list(quality)
    made: list[Row] = []
    for i in range(240):
        rater, service = int(random.integers(12)), services[random.integers(len(services))]
        said = quality[service] if rater < 9 else 1 - quality[service]
        scores = np.clip(said + random.uniform(-0.1, 0.1, len(criteria) + 1), 0, 1).round(2)
        kept = random.permutation(len(criteria))[: 1 + i % 3]
        score = {criteria[k]: float(scores[k]) for k in kept} or float(scores[0])
        made.append((f"p{rater:02}", service, score, START + i // 2 * step))
    return made


def community(given: Sequence[Row], *, backwards: bool = False) -> Feedback:
    """The rows, with vouches and a listed service that nobody has rated."""
    step = -1 if backwards else 1
    return Feedback.from_rows(given[::step], listed=[UNRATED], vouches=_VOUCHES[::step])


_ESTIMATES = ("trust", "recent", "direct", "indirect", "confidence", "risk", "low", "high")
_LARGEST = float(np.finfo(float).max)


def require(condition: object, problem: str) -> None:
    """An `assert` that `python -O` leaves in."""
    if not condition:
        raise AssertionError(problem)


@contextmanager
def while_trying(text: str) -> Iterator[None]:
    """Add a note to any failure that says what was being tried."""
    try:
        yield
    except Exception as error:
        error.add_note(f"({text})")
        raise


@dataclass(frozen=True)
class CheckedFit:
    """A model fitted to a sample. Every answer is checked as it is read."""

    feedback: Feedback
    fit: Fit

    @classmethod
    def of(
        cls,
        model: Model,
        feedback: Feedback,
        params: Mapping[str, object] | None = None,
        weights: Floats | None = None,
    ) -> "CheckedFit":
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
        shape = len(which), len(self.feedback.criteria)
        columns["by_criterion"] = _column("by_criterion", found.by_criterion, *shape)
        columns["margin"] = margin = _column("margin", found.margin, len(which), high=_LARGEST)
        require(not (margin % 1 > 0).any(), "margin is not a whole number")
        alerts = [None] * len(which) if found.alerts is None else found.alerts
        require(len(alerts) == len(which), "alerts does not have one for each service")
        _require_text("alerts", [alert for alert in alerts if alert is not None])
        columns["alerts"] = np.array([alert is not None for alert in alerts], float)
        changes = [()] * len(which) if found.changes is None else found.changes
        require(len(changes) == len(which), "changes does not have a list for each service")
        for step in (step for steps in changes for step in steps):
            require(0 <= step.criterion < shape[1], "a change names no criterion")
            _column("a change's level", np.array([step.before, step.after]), 2)
        columns["changes"] = np.array([len(steps) for steps in changes], float)
        return columns

    def standings(self, view: View) -> dict[str, Floats]:
        """Each column of the standings, likewise."""
        found, raters = self.fit.raters(view), len(self.feedback.raters)
        _require_text("notes", found.notes)
        if found.reasons is not None:
            require(len(found.reasons) == raters, "reasons does not have one for each rater")
        return {
            **{
                k: _column(k, v, raters, low=-_LARGEST, high=_LARGEST)
                for k, v in found.details.items()
            },
            "credibility": _column("credibility", found.credibility, raters),
            "persistence": _column("persistence", found.persistence, raters, low=-1),
            "offset": _column("offset", found.offset, raters, low=-1),
        }

    def explanation(self, view: View, service: int) -> list[str]:
        lines = self.fit.explain(view, service)
        _require_text("explain", lines)
        return list(lines)

    def exercise(self, *views: View) -> None:
        """Ask for everything, from these views or else the usual ones."""
        for view in views or self.views():
            with while_trying(f"for {view}"):
                self.estimates(view, self.everything)
                self.standings(view)
                for service in self.everything.tolist():
                    self.explanation(view, service)


def require_same(one: Mapping[str, Floats], other: Mapping[str, Floats], when: str) -> None:
    for name, values in one.items():
        same = np.allclose(values, other[name], rtol=0, atol=1e-9, equal_nan=True)
        require(same, f"{name} differs {when}")


def _column(name: str, values: object, *shape: int, low: float = 0, high: float = 1) -> Floats:
    if values is None:
        return np.full(shape, np.nan)
    require(isinstance(values, np.ndarray), f"{name} is not an array")
    column = np.array(values, float)
    require(column.shape == shape, f"{name} has shape {column.shape}, not {shape}")
    outside = column[(column < low) | (column > high)].tolist()
    require(not outside, f"{name} is outside {low:g}..{high:g}: {outside[:3]}")
    return column


def _require_text(name: str, lines: object) -> None:
    sentences = isinstance(lines, list | tuple) and all(isinstance(x, str) and x for x in lines)
    require(sentences, f"{name} is not a list of sentences")


_CENTURY = 100 * 365 * 86_400.0


def described(model: Model) -> None:
    require(model.name.strip(), "it has no name")
    require(model.summary.strip() and "\n" not in model.summary, "its summary is not one line")


def outputs_in_range(model: Model) -> None:
    CheckedFit.of(model, community(sample_rows())).exercise()


def extreme_scores(model: Model) -> None:
    """Equal scores leave no variance to divide by, and their sums may round to just over 1."""
    for score in (0.0, 0.5, 1.0):
        with while_trying(f"with every score {score}"):
            rows = [(rater, service, score, time) for rater, service, _, time in sample_rows()]
            CheckedFit.of(model, community(rows)).exercise()


def order_of_arrival(model: Model) -> None:
    rows = sample_rows()
    one, other = (CheckedFit.of(model, community(rows, backwards=flag)) for flag in (False, True))
    when = "between two fits of the same entries"
    for view in one.views():
        which = one.everything
        require_same(one.estimates(view, which), other.estimates(view, which), when)
        require_same(one.standings(view), other.standings(view), when)


def empty_community(model: Model) -> None:
    CheckedFit.of(model, Feedback.from_rows([])).exercise()
    CheckedFit.of(model, community([])).exercise()
    with while_trying("asked about a time before the first entry"):
        CheckedFit.of(model, community(sample_rows()).until(START - 1)).exercise()


def single_entry(model: Model) -> None:
    for service in ("only", VIEWER):
        CheckedFit.of(model, Feedback.from_rows([(VIEWER, service, 0.8, START)])).exercise()
    with while_trying("with every later entry left out"):
        CheckedFit.of(model, community(sample_rows()).select(slice(1))).exercise()


def unrated_service(model: Model) -> None:
    for rows in (sample_rows(), []):
        checked = CheckedFit.of(model, community(rows))
        unrated = np.array([checked.feedback.service_index(UNRATED)])
        for view in checked.views():
            found = checked.estimates(view, unrated)
            trust, confidence = found["trust"][0], found["confidence"][0]
            require(
                trust == 0.5 and confidence == 0,
                f"a service without feedback has trust {trust} at confidence {confidence}, "
                "not 0.5 at 0",
            )


def equal_times(model: Model) -> None:
    CheckedFit.of(model, community(sample_rows(step=0))).exercise()


def distant_times(model: Model) -> None:
    """Any weight that decays with age underflows to 0."""
    first, *rest = sample_rows()
    checked = CheckedFit.of(model, community([(*first[:3], 0.0), *rest]))
    checked.exercise(*(replace(view, at=view.at + _CENTURY) for view in checked.views()))


def missing_criteria(model: Model) -> None:
    feedback = community(sample_rows(criteria=("cost", "latency", "uptime")))
    CheckedFit.of(model, feedback).exercise()
    with while_trying("with a criterion that weighs 0"):
        weights = np.array([0.0, 1.0, 3.0])
        weighing = np.asarray((~np.isnan(feedback.scores[:, 1:])).any(axis=1))
        CheckedFit.of(model, feedback.select(weighing), weights=weights).exercise()


def rolled_up_entries(model: Model) -> None:
    """A model may ignore counts, but must answer with them. A probe's can reach millions."""
    for criteria in ((), ("latency", "uptime")):
        feedback = community(sample_rows(criteria=criteria))
        count = np.resize([1, 2, 60, 1, 30_000_000], len(feedback))
        CheckedFit.of(model, replace(feedback, count=count)).exercise()


def any_viewer(model: Model) -> None:
    checked = CheckedFit.of(model, community(sample_rows()))
    stranger = checked.views()[0]
    before = checked.estimates(stranger, checked.everything)
    for viewer in range(len(checked.feedback.raters)):
        checked.estimates(replace(stranger, viewer=viewer), checked.everything)
    checked.exercise(
        *(replace(view, direct_weight=w) for view in checked.views() for w in (0.0, 1.0))
    )
    require_same(before, checked.estimates(stranger, checked.everything), "once others have asked")


def subset_agrees(model: Model) -> None:
    checked = CheckedFit.of(model, community(sample_rows()))
    subsets = [[], [4, 0, 4, 2], *([i] for i in checked.everything.tolist())]
    for view in checked.views():
        whole = checked.estimates(view, checked.everything)
        for subset in subsets:
            which = np.array(subset, int)
            part = {name: column[which] for name, column in whole.items()}
            require_same(checked.estimates(view, which), part, f"when asked about {subset} alone")


def feedback_unchanged(model: Model) -> None:
    """A node fits several models to the same arrays."""
    used, fresh = community(sample_rows()), community(sample_rows())
    CheckedFit.of(model, used).exercise()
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
        with while_trying("its default"):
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
    feedback = community(sample_rows())
    for params in settings:
        with while_trying(f"with {params}"):
            checked = CheckedFit.of(model, feedback, params)
            checked.exercise(*checked.views()[:2])


def explains(model: Model) -> None:
    checked = CheckedFit.of(model, community(sample_rows()))
    for view in checked.views():
        told = [tuple(checked.explanation(view, i)) for i in checked.everything.tolist()]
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
        rolled_up_entries,
        any_viewer,
        subset_agrees,
        feedback_unchanged,
        parameters_validated,
        parameters_at_bounds,
        explains,
    )
}


def check_model(model: Model) -> None:
    """Run every named check on `model`. Raises one AssertionError that lists those it fails.

    `CHECKS` holds the checks by name, each a function of the model, to run one at a time.
    """
    failures: dict[str, Exception] = {}
    for name, check in CHECKS.items():
        try:
            with warnings.catch_warnings():
                # numpy reports 0/0 and overflow this way, and on a node they would flood the log.
                warnings.simplefilter("error", RuntimeWarning)
                check(model)
        except Exception as error:
            failures[name] = error
    if failures:
        lines = "".join(f"\n  {name}: {_describe(error)}" for name, error in failures.items())
        raise AssertionError(
            f"model {getattr(model, 'name', model)!r} fails {len(failures)} of "
            f"{len(CHECKS)} checks:{lines}"
        ) from next(iter(failures.values()))


def _describe(error: Exception) -> str:
    cause = str(error) if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
    return " ".join([cause, *getattr(error, "__notes__", ())])
