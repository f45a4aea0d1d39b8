"""The simulated worlds, one for each of four papers. Any lie can be told in any of them.

A world makes honest interactions and marks those whose raters would lie. To measure a model, it
follows it through the run: at even steps the model is fitted to the feedback so far, and its trust
is compared with the truth.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from nodes.lab.lies import LIES
from nodes.lab.metrics import coverage, mean_absolute_error, mean_squared_error
from nodes.lab.quality import BEHAVIOURS, ERRATIC, Quality, in_equal_shares
from nodes.lab.run import VIEWER, Fitter, Interactions, Run, Scenario, choose_liars, crowd, numbered
from nodes.trust import Estimates, Fit
from nodes.trust.feedback import Floats, Ints
from overlay.errors import BadInput


@dataclass(frozen=True)
class World:
    """A way to make interactions, and a way to measure a model on them."""

    interact: Callable[[Scenario, Generator], Interactions]
    """Honest interactions, marked where their raters would lie."""
    measure: Callable[[Run, Fitter], "Outcome"]
    lie: str
    """The lie told unless another is named."""
    models: tuple[str, ...]
    """The models compared unless others are named."""
    binary: bool = False
    """Raters other than the viewer say only yes or no."""


Choose: TypeAlias = Callable[[Floats, int, Generator], Ints]
"""From the trust in each service, the services of the viewer's next so many interactions."""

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
    """For each step, what the interactions that the viewer chose delivered."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a world measured of one model. NaN means not defined."""

    trace: Trace
    measures: Mapping[str, float]
    series: Mapping[str, Floats] = field(default_factory=dict)
    """Measures at each of the trace's moments."""


@dataclass(frozen=True)
class Consumer:
    """A viewer that chooses services by the model's trust, and rates what it gets."""

    choose: Choose
    interactions: int


def follow(
    run: Run, fitter: Fitter, consumer: Consumer | None = None, react: React | None = None
) -> Trace:
    """Fit the model at each step of the run, and record its trust in every service."""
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
    """With the viewer's interactions that fall in this step, chosen on the last step's trust."""
    total, steps = consumer.interactions, run.scenario.steps
    moment = (np.arange(total * step // steps, total * (step + 1) // steps) + 1) / total
    service = consumer.choose(trust, len(moment), rng)
    return Run(run.scenario, run.dealings.plus(np.full(len(moment), VIEWER), service, moment, rng))


def _market(scenario: Scenario, rng: Generator) -> Interactions:
    """Raters use services at random, and rate each interaction on one scale."""
    raters, services = scenario.raters or 200, scenario.services or 160
    entries = scenario.size(2_000)
    rater = rng.integers(raters, size=entries)
    return Interactions.honest(
        raters=crowd(raters),
        services=numbered("service", services),
        quality=Quality.draw(in_equal_shares(services), 1, rng),
        rater=rater,
        service=rng.integers(services, size=entries),
        moment=rng.random(entries),
        crooked=choose_liars(raters, scenario.liars, rng)[rater],
        rng=rng,
    )


def _measure_market(run: Run, fitter: Fitter) -> Outcome:
    trace = follow(run, fitter)
    trust, truth = trace.trust[-1], trace.truth[-1]
    low, high = trace.last.low, trace.last.high
    targets = np.array(run.dealings.targets, int)
    measures = {
        "final_error": mean_absolute_error(trust, truth),
        "error_over_time": mean_absolute_error(trace.trust, trace.truth),
        "target_error": mean_absolute_error(trust[targets], truth[targets]),
        "coverage": math.nan if low is None or high is None else coverage(low, high, truth),
    }
    return Outcome(trace, measures)


_CRITERIA = ("availability", "performance", "price", "reliability", "response")
_CRITERIA_ROUNDS = 200


def _criteria(scenario: Scenario, rng: Generator) -> Interactions:
    """A few services are rated often, on five criteria. Every rater uses one in each round."""
    raters, services = scenario.raters or 50, scenario.services or 5
    entries = scenario.size(raters * _CRITERIA_ROUNDS)
    rater = rng.permutation(raters)[np.arange(entries) % raters]
    return Interactions.honest(
        raters=crowd(raters),
        services=numbered("service", services),
        criteria=_CRITERIA,
        quality=Quality.draw(in_equal_shares(services), len(_CRITERIA), rng),
        rater=rater,
        service=rng.integers(services, size=entries),
        moment=(np.arange(entries) + 0.5) / entries,
        crooked=choose_liars(raters, scenario.liars, rng)[rater],
        gap=0.1,
        rng=rng,
    )


def _measure_criteria(run: Run, fitter: Fitter) -> Outcome:
    trace = follow(run, fitter)
    measures = {"mse": mean_squared_error(trace.trust, trace.truth)}
    for behaviour, name in enumerate(BEHAVIOURS):
        these = run.dealings.quality.behaviour == behaviour
        measures[f"mse_{name}"] = mean_squared_error(trace.trust[:, these], trace.truth[:, these])
    return Outcome(trace, measures)


ACTIONS = ("good", "bad", "insignificant")

_HONESTY_ROUNDS = 100
_ENTRIES_A_RATER = 10
_TOLERABLE_ERROR = 0.3


def _honesty(scenario: Scenario, rng: Generator) -> Interactions:
    """Raters say yes or no, each truthfully with its own chance, whose mean is 1 − `liars`."""
    raters, services = scenario.raters or 1_000, scenario.services or 100
    entries = scenario.size(raters * _ENTRIES_A_RATER)
    reach = min(scenario.liars, 1 - scenario.liars)
    dishonesty = rng.uniform(scenario.liars - reach, scenario.liars + reach, raters)
    rater = rng.integers(1, raters, size=entries)
    return Interactions.honest(
        raters=crowd(raters),
        services=numbered("service", services),
        quality=Quality.draw(in_equal_shares(services), 1, rng),
        rater=rater,
        service=rng.integers(services, size=entries),
        moment=rng.random(entries),
        crooked=rng.random(entries) < dishonesty[rater],
        rng=rng,
    )


def _measure_honesty(run: Run, fitter: Fitter) -> Outcome:
    raters = _AdaptingRaters()
    trace = follow(run, fitter, Consumer(_any_trusted, _HONESTY_ROUNDS), raters.react)
    # An erratic service is as often good as bad, so no decision about it is the right one.
    clear = run.dealings.quality.behaviour != ERRATIC
    accuracy = ((trace.trust >= 0.5) == (trace.truth >= 0.5))[:, clear].mean(axis=1)
    learnt = trace.moments[1 - accuracy < _TOLERABLE_ERROR - 1e-9]
    measures = {
        "accuracy": float(accuracy.mean()),
        "final_accuracy": float(accuracy[-1]),
        "rounds_to_learn": float(learnt[0] * _HONESTY_ROUNDS) if len(learnt) else math.nan,
    }
    series = {"accuracy": accuracy}
    if raters.totals:
        totals = np.array(raters.totals, float)
        for action, total in zip(ACTIONS, totals.T, strict=True):
            measures[f"{action}_actions"] = float(total[-1])
            series[f"{action}_actions"] = np.diff(total, prepend=0)
    return Outcome(trace, measures, series)


def _any_trusted(trust: Floats, count: int, rng: Generator) -> Ints:
    usable = np.flatnonzero(trust >= 0.5)
    return rng.choice(usable, count) if len(usable) else rng.integers(len(trust), size=count)


class _AdaptingRaters:
    """Raters who learn how their actions were classed, and then lie less by `Scenario.adapt`."""

    def __init__(self) -> None:
        self.totals: list[list[float]] = []
        self._bad: Floats | Ints | int = 0

    def react(self, run: Run, fit: Fit, moment: float, rng: Generator) -> Run:
        counts = fit.raters(run.view(moment)).details
        if not all(action in counts for action in ACTIONS):
            return run
        self.totals.append([float(counts[action].sum()) for action in ACTIONS])
        told, self._bad = run.order[counts["bad"] > self._bad], counts["bad"]
        interactions = run.dealings
        dropped = (
            interactions.crooked
            & (interactions.moment > moment)
            & np.isin(interactions.rater, told)
        )
        dropped &= rng.random(len(dropped)) < run.scenario.adapt
        said = np.where(dropped[:, None], interactions.got >= 0.5, interactions.said)
        return Run(
            run.scenario, replace(interactions, said=said, crooked=interactions.crooked & ~dropped)
        )


_CENTRE = 5
_LOCAL = 0.3
_ENTRIES_A_MACHINE = 200
_TASKS = 200


def _cloud(scenario: Scenario, rng: Generator) -> Interactions:
    """Machines in data centres rate each other, and more of them turn malicious over time.

    The viewer is the first machine. It schedules tasks, and gives each to the most trusted other.
    """
    if scenario.raters:
        raise BadInput("in the cloud world the raters are the services: give only their number")
    machines = scenario.services or 50
    entries = scenario.size(machines * _ENTRIES_A_MACHINE)
    rater, moment = rng.integers(machines, size=entries), rng.random(entries)
    turns = np.where(choose_liars(machines, scenario.liars, rng), rng.random(machines), math.inf)
    centres = numbered("centre", math.ceil(machines / _CENTRE))
    names = [f"{centres[i // _CENTRE]}-machine-{i % _CENTRE + 1}" for i in range(machines)]
    return Interactions.honest(
        raters=names,
        services=names,
        quality=Quality.draw(in_equal_shares(machines), 1, rng),
        rater=rater,
        service=_partners(rater, machines, rng),
        moment=moment,
        crooked=moment > turns[rater],
        rng=rng,
    )


def _measure_cloud(run: Run, fitter: Fitter) -> Outcome:
    trace = follow(run, fitter, Consumer(_most_trusted, _TASKS))
    accuracy = 1 - np.delete(np.abs(trace.trust - trace.truth), VIEWER, axis=1).mean(axis=1)
    measures = {
        "accuracy": float(accuracy.mean()),
        "final_accuracy": float(accuracy[-1]),
        "success": float((np.concatenate(trace.got) >= 0.5).mean()),
    }
    success = np.array([(got >= 0.5).mean() for got in trace.got])
    return Outcome(trace, measures, {"accuracy": accuracy, "success": success})


def _partners(rater: Ints, machines: int, rng: Generator) -> Ints:
    """Another machine for each: some within its own centre, the rest anywhere."""
    anywhere = (rater + rng.integers(1, machines, size=len(rater))) % machines
    near = rater - rater % _CENTRE + (rater + rng.integers(1, _CENTRE, size=len(rater))) % _CENTRE
    return np.where((rng.random(len(rater)) < _LOCAL) & (near < machines), near, anywhere)


def _most_trusted(trust: Floats, count: int, rng: Generator) -> Ints:
    others = np.delete(np.arange(len(trust)), VIEWER)
    return rng.choice(others[trust[others] == trust[others].max()], count)


_T = TypeVar("_T")

WORLDS: Mapping[str, World] = {
    "market": World(
        _market,
        _measure_market,
        "scatter",
        ("adaptive", "credibility", "consensus", "beta", "mean"),
    ),
    "criteria": World(
        _criteria, _measure_criteria, "scatter", ("adaptive", "electre", "rateweb", "mean")
    ),
    "honesty": World(
        _honesty, _measure_honesty, "invert", ("adaptive", "entropy", "ebay", "beta"), binary=True
    ),
    "cloud": World(_cloud, _measure_cloud, "invert", ("adaptive", "fuzzy", "dmtc", "mean")),
}


def generate(scenario: Scenario) -> Run:
    """One seed gives the same honest interactions under every lie, so that lies can be compared."""
    world = _named(WORLDS, scenario.world, "world")
    lie = world.lie if scenario.lie is None else scenario.lie
    rng = np.random.default_rng(scenario.seed)
    interactions = _named(LIES, lie, "lie")(world.interact(scenario, rng), scenario, rng)
    if world.binary:
        said = np.where(
            (interactions.rater == VIEWER)[:, None], interactions.said, interactions.said >= 0.5
        )
        interactions = replace(interactions, said=said)
    own = scenario.own
    service = rng.integers(len(interactions.services), size=own)
    interactions = interactions.plus(np.full(own, VIEWER), service, rng.random(own), rng)
    return Run(replace(scenario, lie=lie), interactions)


def measure(run: Run, fitter: Fitter) -> Outcome:
    """Judge a model by the measures of the run's world."""
    return WORLDS[run.scenario.world].measure(run, fitter)


def _named(known: Mapping[str, _T], name: str, what: str) -> _T:
    if name not in known:
        raise BadInput(f"there is no {what} {name!r}; choose from {', '.join(known)}")
    return known[name]
