"""Compare several models on the same runs, over consecutive seeds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nodes.community.values import parse_duration
from nodes.lab import dawid_skene
from nodes.lab.interpretations import INTERPRETATIONS
from nodes.lab.run import Scenario
from nodes.lab.worlds import Outcome, Trace, generate, measure
from nodes.trust import Feedback, Fit, Model, ModelError, Params, fit, get_model, model_names
from nodes.trust.feedback import Floats
from nodes.trust.model import settle

_LAB_ONLY: dict[str, Model] = {**INTERPRETATIONS, dawid_skene.MODEL.name: dawid_skene.MODEL}


@dataclass(frozen=True)
class Contender:
    """A model with chosen parameters, named as in `beta` or `credibility:period=7d,rounds=3`."""

    name: str
    model: Model
    params: Params

    def __call__(self, feedback: Feedback) -> Fit:
        return fit(self.model, feedback, self.params)

    @property
    def interpretation(self) -> bool:
        return self.model.name in INTERPRETATIONS

    @property
    def label(self) -> str:
        return f"{self.name} (interpretation)" if self.interpretation else self.name


def lab_model_names() -> list[str]:
    return [*model_names(), *_LAB_ONLY]


def contenders(names: Sequence[str], params: Sequence[str] = ()) -> list[Contender]:
    """`all` stands for every model. Each KEY=VALUE of `params` goes to the models that take it."""
    shared = _settings(params)
    spelled = [each for name in names for each in (lab_model_names() if name == "all" else [name])]
    chosen = [_contender(name, shared) for name in dict.fromkeys(spelled)]
    taken = dict.fromkeys(key for contender in chosen for key in contender.params)
    for key in shared:
        if key not in taken:
            takes = ", ".join(taken) or "none"
            raise ModelError(f"no chosen model has a parameter {key!r}; they take {takes}")
    return chosen


def _contender(spelled: str, shared: dict[str, str]) -> Contender:
    name, _, own = spelled.partition(":")
    if name not in lab_model_names():
        raise ModelError(f"there is no model {name!r}; choose from {', '.join(lab_model_names())}")
    model = _LAB_ONLY.get(name) or get_model(name)
    is_duration = {parameter.name: parameter.duration for parameter in model.parameters}
    given = {key: value for key, value in shared.items() if key.partition(".")[0] in is_duration}
    given |= _settings(own.split(",") if own else [])
    values = {
        k: parse_duration(v) if is_duration.get(k.partition(".")[0]) else v
        for k, v in given.items()
    }
    try:
        return Contender(spelled, model, settle(model, values))
    except ModelError as error:
        raise ModelError(f"{spelled}: {error}") from None


def _settings(pairs: Sequence[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise ModelError(f"a parameter is KEY=VALUE, not {pair!r}")
        settings[key.strip()] = value.strip()
    return settings


@dataclass(frozen=True)
class Spread:
    """A measure over the runs. `sd` is the sample standard deviation, NaN for a single run."""

    mean: float
    sd: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Spread":
        sd = float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
        return cls(float(np.mean(values)), sd)


@dataclass(frozen=True, eq=False)
class Result:
    """One model's measures over the runs. A measure that any run leaves undefined is NaN."""

    contender: Contender
    measures: Mapping[str, Spread]
    series: Mapping[str, Floats]
    """Means over the runs."""
    trace: Trace
    """Of the first run."""


def compare(
    scenario: Scenario,
    contenders: Sequence[Contender],
    runs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> list[Result]:
    fits, total = 0, runs * len(contenders) * scenario.steps

    def counted(contender: Contender, feedback: Feedback) -> Fit:
        nonlocal fits
        if progress:
            progress(fits, total)
        fits += 1
        return contender(feedback)

    outcomes: list[list[Outcome]] = [[] for _ in contenders]
    for seed in range(scenario.seed, scenario.seed + runs):
        run = generate(replace(scenario, seed=seed))
        for contender, own in zip(contenders, outcomes, strict=True):
            outcome = measure(run, partial(counted, contender))
            # Only the first trace is shown, and those of many large runs would fill memory.
            own.append(replace(outcome, trace=own[0].trace) if own else outcome)
    return [_summarise(*pair) for pair in zip(contenders, outcomes, strict=True)]


def _summarise(contender: Contender, outcomes: Sequence[Outcome]) -> Result:
    first = outcomes[0]
    return Result(
        contender,
        {name: Spread.of([each.measures[name] for each in outcomes]) for name in first.measures},
        {name: np.mean([each.series[name] for each in outcomes], axis=0) for name in first.series},
        first.trace,
    )
