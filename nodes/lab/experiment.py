"""Several models on the same runs, over consecutive seeds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nodes.lab.contender import Contender
from nodes.lab.scenario import Scenario
from nodes.lab.trace import Outcome, Trace
from nodes.lab.worlds import generate, measure
from nodes.trust import Feedback, Fit
from nodes.trust.feedback import Floats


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
    """One model's showing. A measure that any run leaves undefined is NaN."""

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
