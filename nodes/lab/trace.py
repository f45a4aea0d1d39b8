"""Following a model through a run: at even steps it is fitted anew to the feedback so far."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from nodes.lab.dealings import VIEWER
from nodes.lab.run import Fitter, Run
from nodes.trust import Estimates, Fit
from nodes.trust.feedback import Floats, Ints

Choose: TypeAlias = Callable[[Floats, int, Generator], Ints]
"""From the trust in each service, the services of the viewer's next so many dealings."""

React: TypeAlias = Callable[[Run, Fit, float, Generator], Run]
"""The run as it goes on once raters have seen the fit made at this moment."""


@dataclass(frozen=True, eq=False)
class Trace:
    """`truth` and `trust` have a row for each moment and a column for each service."""

    moments: Floats
    truth: Floats
    trust: Floats
    last: Estimates
    got: Sequence[Floats]
    """For each step, what the dealings that the viewer chose delivered."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A world's verdict on one model. NaN means not defined."""

    trace: Trace
    measures: Mapping[str, float]
    series: Mapping[str, Floats] = field(default_factory=dict)
    """Measures at each of the trace's moments."""


@dataclass(frozen=True)
class Consumer:
    """A viewer that acts on the model's word, and rates what it gets."""

    choose: Choose
    dealings: int


def follow(
    run: Run, fitter: Fitter, consumer: Consumer | None = None, react: React | None = None
) -> Trace:
    steps = run.scenario.steps
    rng = np.random.default_rng([run.scenario.seed, 1])
    moments = np.arange(1, steps + 1) / steps
    services = np.arange(len(run.dealings.services))
    trust, got = [np.full(len(services), 0.5)], []
    for step, moment in enumerate(moments.tolist()):
        if consumer:
            known = len(run.dealings.rater)
            run = _consume(run, consumer, trust[-1], step, rng)
            got.append(run.dealings.got[known:].mean(axis=1))
        view = run.view(moment)
        fit = fitter(run.feedback.until(view.at))
        estimates = fit.services(view, services)
        trust.append(estimates.trust)
        if react:
            run = react(run, fit, moment, rng)
    truth = np.array([run.truth(moment) for moment in moments])
    return Trace(moments, truth, np.array(trust[1:]), estimates, got)


def _consume(run: Run, consumer: Consumer, trust: Floats, step: int, rng: Generator) -> Run:
    """With the viewer's dealings that fall in this step, chosen on the last step's trust."""
    total, steps = consumer.dealings, run.scenario.steps
    moment = (np.arange(total * step // steps, total * (step + 1) // steps) + 1) / total
    service = consumer.choose(trust, len(moment), rng)
    return Run(run.scenario, run.dealings.plus(np.full(len(moment), VIEWER), service, moment, rng))
