"""The one contract that every trust model keeps.

A model is fitted once to a community's feedback, and the fit answers many views. Models read no
clock, file or unseeded randomness, so the same feedback and view give the same answer anywhere.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeAlias, runtime_checkable

from nodes.scale import Scale
from nodes.trust.feedback import Feedback, Floats, Ints

Params: TypeAlias = Mapping[str, Any]


class ModelError(ValueError):
    """An unknown model, or a parameter that it does not take."""


@dataclass(frozen=True)
class Parameter:
    """A number in `low`..`high` (whole, if the default is an int), or one of `choices`."""

    name: str
    default: float | int | str
    help: str
    low: float = 0.0
    high: float = 1.0
    choices: tuple[str, ...] = ()
    duration: bool = False
    """In seconds. Front ends also take 90m, 12h or 30d for it."""
    per_criterion: bool = False
    """It may also be set for one criterion alone, under the key NAME.CRITERION."""

    def parse(self, value: object) -> float | int | str:
        if self.choices:
            if value not in self.choices:
                raise ModelError(f"{self.name} is {value!r}; choose {', '.join(self.choices)}")
            return str(value)
        try:
            number = float(value) if isinstance(value, int | float | str) else math.nan
        except (ValueError, OverflowError):
            number = math.nan
        whole = isinstance(self.default, int)
        if not self.low <= number <= self.high or (whole and not number.is_integer()):
            kind = "a whole number" if whole else "a number"
            raise ModelError(
                f"{self.name} is {value!r}; give {kind} in {self.low:g}..{self.high:g}"
            )
        return int(number) if whole else number


@dataclass(frozen=True)
class View:
    """Who asks, and when. No entry of the fitted feedback is later than `at`."""

    at: float
    viewer: int | None = None
    """A rater's index, or None for someone the community has never heard of."""
    direct_weight: float = 0.5
    scales: tuple[Scale, ...] = ()
    """For each criterion, the scale on which sentences may give scores. Numbers stay in 0..1."""


@dataclass(frozen=True)
class Step:
    """A clear change in one criterion of a service, from one level of scores to another."""

    criterion: int
    before: float
    after: float
    since: float
    raters: int


@dataclass(frozen=True)
class Estimates:
    """A value for each service asked about, in 0..1. NaN, or no array, means not defined.

    `trust` is always defined. A service without feedback has trust 0.5 and confidence 0.
    """

    trust: Floats
    direct: Floats | None = None
    indirect: Floats | None = None
    confidence: Floats | None = None
    risk: Floats | None = None
    """The chance that the next experience scores under 0.5."""
    low: Floats | None = None
    high: Floats | None = None
    """With `low`, a 90% interval for the service's quality."""
    notes: Sequence[str] = ()
    """What the model needed and the data lacks, and what it did instead."""
    by_criterion: Floats | None = None
    """A row for each service and a column for each criterion, weighed as `trust` is."""
    margin: Ints | None = None
    """Fewer new raters than this cannot move `trust` by more than 0.15."""
    alerts: Sequence[str | None] | None = None
    """A sentence where the latest raters disagree with `trust`."""
    recent: Floats | None = None
    """Trust by the latest period alone."""
    changes: Sequence[Sequence[Step]] | None = None
    """For each service, the latest clear step of each criterion, while it is still news."""


@dataclass(frozen=True)
class Standings:
    """A value for each of `Feedback.raters`. NaN, or no array, means not defined."""

    credibility: Floats | None = None
    """In 0..1."""
    persistence: Floats | None = None
    """In -1..1."""
    reasons: Sequence[str] | None = None
    """A short phrase for each rater that says why."""
    details: Mapping[str, Floats | Ints] = field(default_factory=dict)
    """The model's own further columns, by name."""
    notes: Sequence[str] = ()
    offset: Floats | None = None
    """How much higher than others it scores the same services, in -1..1."""


class Fit(Protocol):
    """A fitted model. Its methods may be called from several threads at once."""

    def services(self, view: View, which: Ints) -> Estimates:
        """Estimates for the services with these indexes."""

    def raters(self, view: View) -> Standings:
        """How far each rater is believed."""

    def explain(self, view: View, service: int) -> Sequence[str]:
        """Plain sentences that say how this service came by its trust."""


@dataclass(frozen=True)
class Arrivals:
    """Entries that came after a fit, in time order, on services that it knows.

    Rater indexes from `len(Feedback.raters)` up are new keys.
    """

    rater: Ints
    service: Ints
    time: Floats
    scores: Floats


@runtime_checkable
class Advancing(Protocol):
    """A fit that can count new entries at once, while a full refit waits its turn."""

    def advance(self, arrivals: Arrivals) -> Self:
        """A fit that also counts `arrivals`, with raters judged as before. `self` is unchanged.

        The cost must follow the arrivals, not the community.
        """


@runtime_checkable
class Reweighing(Protocol):
    """A fit to which the weights of the criteria apply afterwards, so that one fit serves them all.

    Its model has the attribute `reweighs = True`, and is given every entry, even one whose criteria
    all weigh 0.
    """

    def reweighed(self, weights: Floats) -> Self:
        """What fitting the same feedback with these weights would give. `self` is unchanged."""


class Model(Protocol):
    """A trust model. Any object with these members will do, a module included."""

    @property
    def name(self) -> str: ...

    @property
    def summary(self) -> str:
        """One line on what it is for."""

    @property
    def parameters(self) -> Sequence[Parameter]: ...

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> Fit:
        """`weights` has one for each criterion; `params` has been through `settle`."""


def settle(model: Model, given: Mapping[str, object]) -> dict[str, float | int | str]:
    """Every parameter of `model`: checked where given, else its default.

    A key NAME.CRITERION is in the result only if it was given.
    """
    known = {parameter.name: parameter for parameter in model.parameters}
    settled = {name: parameter.default for name, parameter in known.items()}
    for key, value in given.items():
        name, _, criterion = key.partition(".")
        if key in known:
            settled[key] = known[key].parse(value)
        elif criterion and name in known and known[name].per_criterion:
            settled[key] = replace(known[name], name=key).parse(value)
        else:
            takes = ", ".join(known) or "none"
            raise ModelError(f"model {model.name} has no parameter {key!r}; it takes {takes}")
    return settled
