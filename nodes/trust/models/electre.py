"""`electre`: ELECTRE TRI sorts raters into dishonest, undecided and honest.

Each service's entries are cut into periods of `batch` entries. When a period is full, each of its
raters gets a deviation on each criterion: its distance from the majority and from the service's
past reputation. ELECTRE TRI compares these deviations with two profiles, which are the boundaries
between the three categories. Each criterion has its own profiles and thresholds. A large deviation
on one criterion is a veto, so the truth on the others cannot hide it. The category raises or lowers
the rater's credibility. A service's trust is the mean of its latest entries, weighted by that.

The model is MCDTWS, by Saleh Esfahani, Karimi and Hassani Ahangar. Equation numbers are the
paper's, as given in docs/models/electre.md.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.grouping import SLACK, Entries, Runs, bounds, ratio, sort_order, totals
from nodes.trust.model import Estimates, Model, Parameter, Params, Standings, View

_per_criterion = partial(Parameter, high=10, per_criterion=True)

PARAMETERS = (
    Parameter("batch", 30, "The entries on one service that fill a period.", low=5, high=100_000),
    Parameter("rule", "pessimistic", "The assignment rule.", choices=("pessimistic", "optimistic")),
    Parameter("alpha", 0.7, "α: the weight of the majority, against past reputation."),
    Parameter("reward", 0.4, "ω: the share by which an honest rater's credibility grows."),
    Parameter("penalty", 0.4, "θ: the share by which a dishonest rater's credibility shrinks."),
    Parameter("leeway_step", 0.1, "η: the share by which leeway grows or shrinks."),
    Parameter("leeway_limit", 0.4, "Ψ: the mean deviation up to which leeway grows.", high=10),
    _per_criterion("dishonest", 0.3, "b1: the deviation between dishonest and undecided."),
    _per_criterion("honest", 0.1, "b2: the deviation between undecided and honest."),
    _per_criterion("indifference", 0.05, "q: a difference this small does not count."),
    _per_criterion("preference", 0.1, "p: a difference this large counts in full."),
    _per_criterion("veto", 0.15, "v: a difference this large on one criterion is a veto."),
    Parameter("cut", 0.6, "λ: how credible an outranking has to be.", low=0.5),
)


@dataclass(frozen=True, eq=False)
class ElectreParams:
    """The values of `PARAMETERS`. Profiles and thresholds have one for each criterion in use."""

    batch: int
    rule: str
    alpha: float
    reward: float
    penalty: float
    leeway_step: float
    leeway_limit: float
    dishonest: Floats
    honest: Floats
    indifference: Floats
    preference: Floats
    veto: Floats
    cut: float

    @classmethod
    def of(cls, given: Params, criteria: Sequence[str]) -> "ElectreParams":
        """A criterion takes the value of NAME.CRITERION if that is given, and else of NAME."""
        folded = {_fold(key): value for key, value in given.items()}
        values = {p.name: given[p.name] for p in PARAMETERS}
        for name in (p.name for p in PARAMETERS if p.per_criterion):
            each = [folded.get(f"{name}.{_fold(c)}", given[name]) for c in criteria]
            values[name] = np.array(each, float)
        return cls(**values)


def _fold(name: str) -> str:
    """Criteria match whatever their case, as they do everywhere else."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True, eq=False)
class ElectreTri:
    """ELECTRE TRI, equations 4 to 8. Higher is better on every criterion, and NaN is left out."""

    profiles: Floats
    """A row for each boundary between categories, the worst first."""
    weights: Floats
    indifference: Floats | float
    preference: Floats | float
    veto: Floats | float
    """Each threshold has a value for each criterion, or one for all."""
    cut: float

    def sigma(self, shortfall: Floats) -> Floats:
        """How credible "a is at least as good as b" is, from b − a along the last axis."""
        present = ~np.isnan(shortfall)
        shortfall, weights = np.where(present, shortfall, 0), present * self.weights
        concordance = 1 - _ramp(shortfall, self.indifference, self.preference)  # (4)
        overall = (concordance * weights).sum(axis=-1) / weights.sum(axis=-1)  # (5)
        discordance = _ramp(shortfall, self.preference, self.veto)  # (6)
        weakens = discordance > overall[..., None]
        factors = np.divide(
            1 - discordance, 1 - overall[..., None], out=np.ones(weakens.shape), where=weakens
        )
        sigma: Floats = overall * factors.prod(axis=-1)  # (7)
        return sigma

    def pessimistic(self, alternatives: Floats) -> Ints:
        """Each row's category, from 0: just above the best profile that it outranks."""
        outranks = self._holds(self.profiles - alternatives[:, None])
        category: Ints = (outranks * np.arange(1, len(self.profiles) + 1)).max(axis=1)
        return category

    def optimistic(self, alternatives: Floats) -> Ints:
        """Each row's category: just below the worst profile that is strictly preferred to it."""
        shortfall = self.profiles - alternatives[:, None]
        preferred = self._holds(-shortfall) & ~self._holds(shortfall)
        top = len(self.profiles)
        category: Ints = np.where(preferred, np.arange(top), top).min(axis=1)
        return category

    def _holds(self, shortfall: Floats) -> Bools:
        return self.sigma(shortfall) >= self.cut - SLACK  # (8)


def _ramp(values: Floats, start: Floats | float, end: Floats | float) -> Floats:
    """0 up to `start`, rising to 1 at `end`; a step where the two are equal."""
    width = end - start
    slope = np.minimum(np.maximum((values - start) / np.maximum(width, SLACK), 0), 1)
    return np.where(width < SLACK, values > start + SLACK, slope)


@dataclass(frozen=True, eq=False)
class Periods:
    """The full periods, in the order in which they filled, with one vote for each rater in each."""

    service: Ints
    """For each period."""
    votes: Runs
    """Each period's rows of `rater` and `scores`."""
    rater: Ints
    scores: Floats
    """The rater's mean in the period on each criterion, or NaN."""

    @classmethod
    def of(cls, feedback: Feedback, scores: Floats, batch: int) -> "Periods":
        order = sort_order(feedback.service)
        closing = np.flatnonzero(Runs.of(feedback.service[order]).position() % batch == batch - 1)
        closing = closing[sort_order(order[closing])]
        rows = order[(closing[:, None] - np.arange(batch)[::-1]).ravel()]
        period = np.arange(len(rows)) // batch
        rows = rows[sort_order(period, feedback.rater[rows])]
        by_vote = Runs.of(period, feedback.rater[rows])
        means = np.empty((len(by_vote), scores.shape[1]))
        for criterion, column in enumerate(scores[rows].T):
            given = by_vote.sum(~np.isnan(column))
            means[:, criterion] = ratio(by_vote.sum(np.nan_to_num(column)), given, np.nan)
        return cls(
            service=feedback.service[order[closing]],
            votes=Runs.of(period[by_vote.start]),
            rater=feedback.rater[rows[by_vote.start]],
            scores=means,
        )


CATEGORIES = ("dishonest", "undecided", "honest")

_BINS = 10


class RaterHistory:
    """Each rater's credibility and leeway, after the periods so far (equations 1 to 3, 10 and 11).

    The credibility after one period weights the votes in the next, so periods are taken one by one.
    """

    def __init__(self, raters: int, services: int, weights: Floats, params: ElectreParams) -> None:
        self.credibility = np.full(raters, 0.5)
        self.leeway = np.ones(raters)
        self.sorted_as = np.zeros((raters, len(CATEGORIES)), int)
        self._past_sum, self._past_count = np.zeros((2, services, len(weights)))
        self._params = params
        self._factor = np.array([1 - params.penalty, 1, 1 + params.reward])
        sorter = _sorter(weights, params)
        self._assign = sorter.optimistic if params.rule == "optimistic" else sorter.pessimistic

    def update(self, periods: Periods) -> None:
        votes = periods.votes
        for service, start, size in zip(periods.service, votes.start, votes.size, strict=True):
            # A rater alone would be its own majority, and could earn credibility from itself.
            if size > 1:
                rows = slice(start, start + size)
                self._update_period(service, periods.rater[rows], periods.scores[rows])

    def _update_period(self, service: int, who: Ints, scores: Floats) -> None:
        params, credibility, leeway = self._params, self.credibility[who], self.leeway[who]
        present = ~np.isnan(scores)
        filled, weight = np.where(present, scores, 0), present * credibility[:, None]
        majority = _majority(filled, weight)
        periods = self._past_count[service]
        past = np.where(periods > 0, ratio(self._past_sum[service], periods, 0), majority)  # (3)
        gap = params.alpha * abs(scores - majority) + (1 - params.alpha) * abs(scores - past)
        deviation = gap / (leeway * credibility)[:, None]  # (10)

        category = self._assign(-deviation)
        self.sorted_as[who, category] += 1
        self.credibility[who] = (credibility * self._factor[category]).clip(0.01, 1)
        limit = params.leeway_limit * present.sum(axis=1) + SLACK
        close = deviation.sum(axis=1, where=present) <= limit
        step = np.where(close, params.leeway_step, -params.leeway_step)
        self.leeway[who] = (leeway * (1 + step)).clip(0.5, 2)  # (11)
        self._past_sum[service] += ratio(
            (filled * weight).sum(axis=0), weight.sum(axis=0), 0
        )  # (2)
        self._past_count[service] += present.any(axis=0)


def _majority(scores: Floats, weight: Floats) -> Floats:
    """(1) For each criterion, the mean of the bin with the most credibility; the lowest of ties."""
    criteria = scores.shape[1]
    bins = np.minimum(scores * _BINS + SLACK, _BINS - 1).astype(int)
    slots = (bins + _BINS * np.arange(criteria)).ravel()
    mass = totals(slots, weight.ravel(), _BINS * criteria).reshape(criteria, _BINS)
    best = (mass >= mass.max(axis=1, keepdims=True) - SLACK).argmax(axis=1)
    inside = (bins == best) & (weight > 0)
    return ratio((scores * inside).sum(axis=0), inside.sum(axis=0), np.nan)


def _sorter(weights: Floats, params: ElectreParams) -> ElectreTri:
    """Deviations are negated, since less is better. A threshold below the one before is raised."""
    preference = np.maximum(params.preference, params.indifference)
    return ElectreTri(
        profiles=-np.array([np.maximum(params.dishonest, params.honest), params.honest]),
        weights=weights,
        indifference=params.indifference,
        preference=preference,
        veto=np.maximum(params.veto, preference),
        cut=params.cut,
    )


_NAMED_RATERS = 5


class ElectreFit:
    """The reputation of services (9), which is the same for every viewer."""

    def __init__(self, feedback: Feedback, weights: Floats, given: Params) -> None:
        services, weighing = len(feedback.services), weights > 0
        params = ElectreParams.of(given, list(compress(feedback.criteria, weighing)))
        self._label, self._batch = feedback.rater_label, params.batch
        self._history = RaterHistory(len(feedback.raters), services, weights[weighing], params)
        self._history.update(Periods.of(feedback, feedback.scores[:, weighing], params.batch))

        entries, later = Entries.of(feedback, weights).by_service()
        entries, pairs = entries.take(later < params.batch).by_pair()
        service, self._rater = entries.service[pairs.start], entries.rater[pairs.start]
        self._vote, self._bounds = pairs.mean(entries.score), bounds(service, services)
        credibility = self._history.credibility[self._rater]
        mass = totals(service, credibility, services)
        self._trust = ratio(totals(service, credibility * self._vote, services), mass, 0.5)  # (9)
        self._confidence = mass / (mass + 1)
        self._notes = self._fallback_notes(service) + _unused_parameters(given, feedback.criteria)

    def services(self, view: View, which: Ints) -> Estimates:
        return Estimates(self._trust[which], confidence=self._confidence[which], notes=self._notes)

    def raters(self, view: View) -> Standings:
        history = self._history
        details = {
            **dict(zip(CATEGORIES, history.sorted_as.T, strict=True)),
            "leeway": history.leeway,
        }
        reasons = [_describe_categories(counts) for counts in history.sorted_as.tolist()]
        return Standings(history.credibility, reasons=reasons, details=details, notes=self._notes)

    def explain(self, view: View, service: int) -> list[str]:
        rows = slice(*self._bounds[service : service + 2])
        rater, vote = self._rater[rows], self._vote[rows]
        if not len(rater):
            return [phrases.NO_FEEDBACK]
        credibility = self._history.credibility[rater]
        return [
            f"Trust {self._trust[service]:.3f} is the credibility-weighted mean of "
            f"{phrases.count(len(rater), 'rater')} in its latest period's worth of entries. "
            f"Unweighted, it would be {vote.mean():.3f}.",
            f"Raters below the starting credibility of 0.5: {(credibility < 0.5).sum():,}, with "
            f"{credibility[credibility < 0.5].sum() / credibility.sum():.0%} of the weight.",
            *(
                f"{self._label(rater[i])} says {vote[i]:.3f} at credibility {credibility[i]:.2f}: "
                f"{_describe_categories(self._history.sorted_as[rater[i]].tolist())}."
                for i in np.argsort(-credibility, kind="stable")[:_NAMED_RATERS]
            ),
        ]

    def _fallback_notes(self, service: Ints) -> list[str]:
        was_sorted = self._history.sorted_as.sum(axis=1) > 0
        rated = len(np.unique(service))
        unsorted = rated - len(np.unique(service[was_sorted[self._rater]]))
        if not unsorted:
            return []
        return [
            f"Raters are sorted only when they share a full period of {self._batch:,} entries on "
            f"one service. For {unsorted:,} of {phrases.count(rated, 'rated service')}, no "
            "recent rater has been, so trust is their plain mean; a smaller batch may help."
        ]


def _unused_parameters(given: Params, criteria: Sequence[str]) -> list[str]:
    """A note and not an error, since the criterion may get its first feedback later."""
    known = {"", *map(_fold, criteria)}
    return [
        f"{key} is not used, because no feedback has that criterion."
        for key in given
        if _fold(key.partition(".")[2]) not in known
    ]


def _describe_categories(counts: list[int]) -> str:
    found = [f"{name} {n:,}×" for name, n in zip(CATEGORIES, counts, strict=True) if n]
    return f"sorted as {', '.join(found)}" if found else "never sorted"


class Electre:
    name = "electre"
    summary = "Sorts raters into dishonest, undecided and honest over several criteria at once."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> ElectreFit:
        return ElectreFit(feedback, weights, params)


MODEL: Model = Electre()
