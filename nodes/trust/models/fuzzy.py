"""`fuzzy`: trust is a fuzzy relation, composed along chains of recommenders from the viewer.

Each criterion is a context, computed by itself. Direct trust (DT) comes from a rater's successful
and failed interactions with a service. Recommendation trust (RT) between two raters comes from how
well their direct trust agrees on the services that both have used. A chain of recommenders is as
strong as its weakest RT, and a rater's reach is the strength of the best chain from the viewer to
it. This max-min composition is a widest-path problem. Indirect trust sets the strongest chain for a
service against the strongest chain against it. Total trust joins direct and indirect trust, and is
averaged over the contexts.

The model is by Mohsenzadeh, Motameni and Vahidi. Equation numbers are those of
docs/models/fuzzy.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, Runs, bounds, entities, ratio, sort_order, spans, totals
from nodes.trust.model import Estimates, Model, Parameter, Params, Standings, View
from nodes.trust.weighing import PRIOR_WEIGHT, blend, certainty

_FAINTEST = 1e-9
"""An outcome never weighs less than this, so that the oldest still counts for or against."""

PARAMETERS = (
    Parameter("window", 30 * 86_400.0, "ΔT: the unit of age.", low=0.001, high=1e15, duration=True),
    Parameter("recency", 0.7, "α: the weight of the newest window of interactions.", low=0.01),
    Parameter("penalty", 1.1, "β: how many successes a failure cancels.", low=0.1, high=100),
    Parameter(
        "enough",
        1.0,
        "Co: the aged interactions at which direct trust is fully formed; the paper has 25.",
        low=0.1,
        high=10_000,
    ),
    Parameter("advice_recency", 0.6, "α for recommendations.", low=0.01),
    Parameter(
        "advice_enough", 3.0, "Co for recommendations; the paper has 40.", low=0.1, high=10_000
    ),
    Parameter(
        "similarity", "on", "Whether similarity scales recommendation trust.", choices=("on", "off")
    ),
    Parameter(
        "neighbours",
        8,
        "How many raters on either side of it a rater meets on each service. The viewer meets all.",
        high=16,
    ),
    Parameter(
        "ageing",
        "both",
        "Whether failures age as successes do, or never, as printed.",
        choices=("both", "printed"),
    ),
    Parameter(
        "union",
        "balanced",
        "Set the best chain for a service against the best chain against it, and let own "
        "experience win; or take the maximum of everything, as printed.",
        choices=("balanced", "printed"),
    ),
)


@dataclass(frozen=True)
class FuzzyParams:
    """The values of `PARAMETERS` for one fit."""

    window: float
    recency: float
    penalty: float
    enough: float
    advice_recency: float
    advice_enough: float
    similarity: str
    neighbours: int
    ageing: str
    union: str

    def aged(
        self, successes: Floats, failures: Floats, age: Floats, recency: float
    ) -> tuple[Floats, Floats]:
        """(1) What each row adds to the aged successes, and to the aged failures."""
        weight = recency * np.maximum((1 - recency) ** np.floor(age / self.window), _FAINTEST)
        failure = weight if self.ageing == "both" else 1.0
        return successes * weight, failures * failure

    def leaning(self, good: Floats, bad: Floats, count: Floats, enough: float) -> Floats:
        """(2) as 2 · trust - 1, which keeps the precision of values close to neutral."""
        surplus = good - self.penalty * bad
        formed = ratio(surplus, good + self.penalty * bad, 0.0)
        return np.where(count <= enough, np.clip(surplus / enough, -1, 1), formed)

    def counted(self, good: Floats, bad: Floats, outcomes: Floats) -> Floats:
        """The number of outcomes that (2) compares with Co."""
        return good + bad if self.ageing == "both" else outcomes


@dataclass(frozen=True, eq=False)
class DirectTrust:
    """The relation DT in one context: a row for each pair that interacted, by service and rater."""

    rater: Ints
    service: Ints
    time: Floats
    """The time of the pair's last interaction."""
    good: Floats
    bad: Floats
    leaning: Floats
    """2 · DT - 1, which is positive for trust and negative for distrust."""
    formed: Floats
    """The number of interactions as a share of Co, at most 1."""
    bounds: Ints
    """The rows of service j are `bounds[j]:bounds[j + 1]`."""

    @classmethod
    def of(cls, entries: Entries, services: int, params: FuzzyParams) -> "DirectTrust":
        entries, pairs = entries.by_pair()
        on_service = Runs.of(entries.service)
        age = on_service.max(entries.time)[on_service.index] - entries.time
        successes = entries.count * entries.success_share()
        aged = params.aged(successes, entries.count - successes, age, params.recency)
        good, bad = map(pairs.sum, aged)
        count = params.counted(good, bad, pairs.sum(entries.count))
        last = entries.take(pairs.last)
        return cls(
            rater=last.rater,
            service=last.service,
            time=last.time,
            good=good,
            bad=bad,
            leaning=params.leaning(good, bad, count, params.enough),
            formed=np.minimum(count / params.enough, 1),
            bounds=bounds(last.service, services),
        )

    @property
    def services(self) -> int:
        return len(self.bounds) - 1


_BATCH = 4096


@dataclass(frozen=True, eq=False)
class RecommendationTrust:
    """The relation RT, which is symmetric: a link for each two raters that were compared."""

    one: Ints
    other: Ints
    trust: Floats
    common: Ints
    """How many services they were compared on."""


def viewer_links(dt: DirectTrust, viewer: int, params: FuzzyParams) -> RecommendationTrust:
    """From the viewer to everyone who shares a service with it, over all that they share."""
    own = np.flatnonzero(dt.rater == viewer)
    start = dt.bounds[dt.service[own]]
    size = dt.bounds[dt.service[own] + 1] - start
    mine, theirs = np.repeat(own, size), spans(start, size)
    return _links(dt, mine[mine != theirs], theirs[mine != theirs], params)


def neighbour_links(dt: DirectTrust, params: FuzzyParams) -> RecommendationTrust:
    """Between raters who stand near each other among a service's raters.

    All against all would cost the square of a popular service's raters. The order is the same on
    every service, so two raters who meet on one tend to meet on the others that they share.
    """
    order = sort_order(dt.rater)
    rater = dt.rater[order]
    # Batches keep temporary arrays small. All of one rater's rows are in one batch.
    cuts = np.unique(np.searchsorted(rater, rater[_BATCH::_BATCH]))
    parts = []
    for rows in np.split(order, cuts):
        size = np.minimum(dt.bounds[dt.service[rows] + 1] - rows - 1, params.neighbours)
        parts.append(vars(_links(dt, np.repeat(rows, size), spans(rows + 1, size), params)))
    return RecommendationTrust(
        **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )


def recommendation_trust(
    runs: Runs, mine: Floats, theirs: Floats, time: Floats, params: FuzzyParams
) -> Floats:
    """(3) and (5) for each run of leanings on the same services."""
    agree = ((mine >= 0) == (theirs >= 0)).astype(float)
    age = runs.max(time)[runs.index] - time
    good, bad = map(runs.sum, params.aged(agree, 1 - agree, age, params.advice_recency))
    count = params.counted(good, bad, runs.size.astype(float))
    trust = (1 + params.leaning(good, bad, count, params.advice_enough)) / 2
    if params.similarity == "off":
        return trust
    return trust * _similarity(runs, mine, theirs, runs.mean(agree))


def _links(dt: DirectTrust, first: Ints, second: Ints, params: FuzzyParams) -> RecommendationTrust:
    """From pairs of rows of `dt`, each pair on one service."""
    order = sort_order(dt.rater[first], dt.rater[second])
    first, second = first[order], second[order]
    one, other = dt.rater[first], dt.rater[second]
    runs = Runs.of(one, other)
    time = np.maximum(dt.time[first], dt.time[second])
    trust = recommendation_trust(runs, dt.leaning[first], dt.leaning[second], time, params)
    return RecommendationTrust(one[runs.start], other[runs.start], trust, runs.size)


def _similarity(runs: Runs, mine: Floats, theirs: Floats, agreement: Floats) -> Floats:
    """(4) Pearson's correlation, or the agreement where either rater has only one outcome.

    Among successes alone, direct trust varies with count and age, which say nothing of taste.
    """
    varied = np.ones(len(runs), bool)
    for leaning in (mine, theirs):
        successes = runs.sum(leaning >= 0)
        varied &= (successes > 0) & (successes < runs.size)
    x, y = (leaning - runs.mean(leaning)[runs.index] for leaning in (mine, theirs))
    pearson = ratio(runs.sum(x * y), np.sqrt(runs.sum(x * x) * runs.sum(y * y)), 0.0)
    return np.where(varied, np.clip(pearson, 0, 1), agreement)


def rater_graph(one: Ints, other: Ints, strength: Floats, raters: int) -> sparse.csr_array:
    """Undirected links, each given once. Those of no strength are left out."""
    kept = strength > 0
    ends = one[kept].astype(np.int32), other[kept].astype(np.int32)
    return sparse.csr_array((strength[kept], ends), shape=(raters, raters))


def widest(links: sparse.csr_array, source: int) -> Floats:
    """(6) For each rater, the weakest link of the strongest chain from `source`; 0 without one.

    In an undirected graph a maximum spanning tree holds a widest path between any two nodes.
    """
    tree = csgraph.minimum_spanning_tree(-links).tocoo()
    _, parent = csgraph.breadth_first_order(tree, source, directed=False)
    width = np.zeros(len(parent))
    for child, above in ((tree.row, tree.col), (tree.col, tree.row)):
        hangs = parent[child] == above
        width[child[hangs]] = -tree.data[hangs]
    width[source] = 1
    parent[parent < 0] = source
    # Pointer jumping: each pass doubles the length of the path that `width` covers.
    while (parent != source).any():
        width, parent = np.minimum(width, width[parent]), parent[parent]
    return width


def shortest_chain(links: sparse.csr_array, source: int, target: int, width: float) -> list[int]:
    """The fewest raters that lead to `target`, itself included, by links of at least `width`."""
    _, parent = csgraph.breadth_first_order(links >= width, source, directed=False)
    chain = [target]
    while parent[chain[-1]] != source:
        chain.append(int(parent[chain[-1]]))
    return chain[::-1]


INITIAL_MARKING = frozenset({"P1", "P4"})


@dataclass(frozen=True)
class Transition:
    """A transition of the Petri net. It takes a token from some places and gives one to others.

    The paper's places are P1 trustor, P2 direct, P3 recommendation, P4 trustee, P5 direct trust,
    P6 recommender, P7 recommendation trust, P8 indirect trust and P9 total trust.
    """

    name: str
    takes: frozenset[str]
    gives: frozenset[str]


def petri_net(direct: bool, recommenders: int) -> list[Transition]:
    """The net for a trustor with or without experience, and a chain of so many recommenders.

    The paper counts recommenders in a variable. Here P6.i and P7.i stand for P6 and P7 while it
    is i, which makes an ordinary net. With no evidence at all, the direct branch yields 0.5.
    """
    direct = direct or not recommenders
    branches = [("P2", "P5")] * direct + [("P3", "P8")] * bool(recommenders)
    arcs = [("T1", ["P1"], [first for first, _ in branches])]
    if direct:
        arcs.append(("T2", ["P2", "P4"], ["P5", "P4"]))
    for i in range(1, recommenders + 1):
        arcs.append(("T4", ["P3"], ["P6.1"]) if i == 1 else ("T6", [f"P7.{i - 1}"], [f"P6.{i}"]))
        arcs.append(("T3", [f"P6.{i}"], [f"P7.{i}"]))
    if recommenders:
        arcs.append(("T5", [f"P7.{recommenders}", "P4"], ["P8", "P4"]))
    arcs.append(("T7", ["P4", *(last for _, last in branches)], ["P9"]))
    return [Transition(name, frozenset(takes), frozenset(gives)) for name, takes, gives in arcs]


def firing_sequence(transitions: list[Transition]) -> list[str]:
    """Fire the first enabled transition until none is. No place ever holds two tokens."""
    marking, fired = INITIAL_MARKING, []
    while enabled := next((t for t in transitions if t.takes <= marking), None):
        marking = (marking - enabled.takes) | enabled.gives
        fired.append(enabled.name)
    return fired


@dataclass(frozen=True, eq=False)
class ContextTrust:
    """One viewer's trust in one context. Values for services are NaN without evidence."""

    reach: Floats
    """For each rater, the strength of the best chain from the viewer to it."""
    direct: Floats
    formed: Floats
    indirect: Floats
    support: Floats
    """The confidence in `indirect`."""
    chained: bool
    """False where `indirect` is pooled from the whole community."""


class Context:
    """One criterion's relations DT and RT, from which any viewer's trust is composed."""

    def __init__(self, name: str, dt: DirectTrust, raters: int, params: FuzzyParams) -> None:
        self.name, self.dt = name, dt
        self._raters, self._params = raters, params

    def seen_by(self, viewer: int | None) -> ContextTrust:
        dt = self.dt
        direct, formed = np.full(dt.services, np.nan), np.zeros(dt.services)
        if viewer is not None:
            own = dt.rater == viewer
            direct[dt.service[own]] = (1 + dt.leaning[own]) / 2
            formed[dt.service[own]] = dt.formed[own]
            near = viewer_links(dt, viewer, self._params)
            if len(near.other):
                reach = widest(self._graph(viewer, near), viewer)
                return ContextTrust(
                    reach, direct, formed, *self._compose(viewer, reach), chained=True
                )
        return ContextTrust(
            self._community_trust, direct, formed, *self._pool(viewer), chained=False
        )

    def graph(self, viewer: int) -> sparse.csr_array:
        """The links that this viewer's chains run along."""
        return self._graph(viewer, viewer_links(self.dt, viewer, self._params))

    def strengths(self, viewer: int, reach: Floats, rows: slice) -> tuple[Floats, Floats]:
        """(7) How strongly these rows of DT reach the viewer: for the service, and against it."""
        rater, leaning = self.dt.rater[rows], self.dt.leaning[rows]
        width = np.where(rater == viewer, 0, reach[rater])
        if self._params.union == "printed":
            return np.minimum(width, (1 + leaning) / 2), np.zeros(len(rater))
        return np.clip(leaning, 0, width), np.clip(-leaning, 0, width)

    @cached_property
    def _neighbours(self) -> RecommendationTrust:
        return neighbour_links(self.dt, self._params)

    def _graph(self, viewer: int, near: RecommendationTrust) -> sparse.csr_array:
        far, limit = self._neighbours, np.ones(self._raters)
        if self._params.union == "balanced":
            # Once the viewer has tested a recommender enough, no chain raises its trust in it.
            tried = near.common >= self._params.advice_enough
            limit[near.other[tried]] = near.trust[tried]
        limit[viewer] = 0  # Its links in `near` are complete; those in `far` are a sample.
        strength = np.minimum(far.trust, np.minimum(limit[far.one], limit[far.other]))
        return rater_graph(
            np.append(near.one, far.one),
            np.append(near.other, far.other),
            np.append(near.trust, strength),
            self._raters,
        )

    def _compose(self, viewer: int, reach: Floats) -> tuple[Floats, Floats]:
        """(8) Indirect trust in each service, and the strength of its strongest chain."""
        praise, blame = np.zeros((2, self.dt.services))
        for best, each in zip(
            (praise, blame), self.strengths(viewer, reach, slice(None)), strict=True
        ):
            np.maximum.at(best, self.dt.service, each)
        support = np.maximum(praise, blame)
        indirect = praise if self._params.union == "printed" else (1 + praise - blame) / 2
        return np.where(support > 0, indirect, np.nan), support

    @cached_property
    def _votes(self) -> tuple[Floats, Floats]:
        """Each row's aged successes and weighted failures, scaled to one interaction at most."""
        dt = self.dt
        interactions = np.maximum(dt.good + dt.bad, 1)
        return dt.good / interactions, self._params.penalty * dt.bad / interactions

    @cached_property
    def _community_trust(self) -> Floats:
        """Each rater's recommendation trust, measured against all the others together."""
        dt, (good, bad) = self.dt, self._votes
        good, bad = (totals(dt.service, v, dt.services)[dt.service] - v for v in (good, bad))
        others = np.round((good - bad) / (good + bad + PRIOR_WEIGHT), 12)
        rows = np.flatnonzero(np.diff(dt.bounds)[dt.service] > 1)
        rows = rows[sort_order(dt.rater[rows])]
        runs = Runs.of(dt.rater[rows])
        trust = np.full(self._raters, 0.5)
        trust[dt.rater[rows[runs.start]]] = recommendation_trust(
            runs, others[rows], dt.leaning[rows], dt.time[rows], self._params
        )
        return trust

    def _pool(self, viewer: int | None) -> tuple[Floats, Floats]:
        """(11) Where no chain starts, pool the interactions of everyone but the viewer."""
        dt = self.dt
        others = dt.rater != (-1 if viewer is None else viewer)
        weight = others * self._community_trust[dt.rater]
        good, bad = (totals(dt.service, weight * v, dt.services) for v in self._votes)
        pooled = (good + PRIOR_WEIGHT / 2) / (good + bad + PRIOR_WEIGHT)
        return np.where(good + bad > 0, pooled, np.nan), certainty(good + bad)


def _explain_context(
    context: Context,
    seen: ContextTrust,
    viewer: int | None,
    service: int,
    label: Callable[[int], str],
) -> list[str]:
    """How a service came by its trust in one context."""
    direct, indirect = seen.direct[service], seen.indirect[service]
    rows = slice(*context.dt.bounds[service : service + 2])
    dealt = not np.isnan(direct)
    lines, recommenders = [], 0
    if dealt:
        lines.append(
            f"The viewer's direct trust is {direct:.3f}, and {seen.formed[service]:.0%} formed."
        )
    if np.isnan(indirect):
        lines.append("No recommender whom the viewer believes has dealt with it.")
    elif viewer is not None and seen.chained:
        told, recommenders = _explain_chains(context, seen, viewer, rows, label)
        lines += [*told, f"Indirect trust is {indirect:.3f}."]
    else:
        recommenders = 1
        lines.append(
            "The chain has one link, the community: the pooled interactions of "
            f"{phrases.count(rows.stop - rows.start - dealt, 'rater')}, each weighed by its "
            f"agreement with the rest, give indirect trust {indirect:.3f}."
        )
    fired = firing_sequence(petri_net(dealt, recommenders))
    return [*lines, f"The net fires {' '.join(fired)}, and ends in P9."]


def _explain_chains(
    context: Context, seen: ContextTrust, viewer: int, rows: slice, label: Callable[[int], str]
) -> tuple[list[str], int]:
    """The best chain on each side, the winner first, and how many recommenders the winner has."""
    rater, leaning = context.dt.rater[rows], context.dt.leaning[rows]
    links, lines, lengths = context.graph(viewer), list[str](), []
    sides = zip(("for", "against"), context.strengths(viewer, seen.reach, rows), strict=True)
    for side, strengths in sorted(sides, key=lambda pair: -pair[1].max()):
        best = np.lexsort((seen.reach[rater], strengths))[-1]
        if not strengths[best]:
            continue
        width = seen.reach[rater[best]]
        chain = shortest_chain(links, viewer, int(rater[best]), width)
        lines.append(
            f"The {'best other' if lines else 'winning'} chain speaks {side} it with strength "
            f"{strengths[best]:.3f}: {' → '.join(map(label, (viewer, *chain)))}. Its weakest "
            f"link is {width:.3f}, and its last rater's direct trust {(1 + leaning[best]) / 2:.3f}."
        )
        lengths.append(len(chain))
    return lines, lengths[0]


_CACHED_VIEWERS = 8

_UNCHAINED = (
    "The viewer has no experience of a service that others rated{where}, so no chain starts from "
    "it. Everyone's interactions are pooled instead, weighed by agreement with the rest."
)


class FuzzyFit:
    """Composes each context for each viewer when it first asks."""

    def __init__(self, feedback: Feedback, weights: Floats, params: FuzzyParams) -> None:
        self._params, self._label = params, feedback.rater_label
        self._entity, _ = entities(feedback)
        self._given = np.bincount(feedback.rater, minlength=len(feedback.raters))
        self._count = np.bincount(feedback.service, minlength=len(feedback.services))
        # What an entity says of itself is no recommendation.
        feedback = feedback.select(feedback.rater != self._entity[feedback.service])
        used = np.flatnonzero((weights > 0) & ~np.isnan(feedback.scores).all(axis=0))
        self._weights = weights[used, None]
        self._contexts = [_context(feedback, criterion, params) for criterion in used.tolist()]
        self._cached = lru_cache(_CACHED_VIEWERS)(partial(_by_context, self._contexts))

    def services(self, view: View, which: Ints) -> Estimates:
        by_context = self._by_context(view)
        columns = np.array([self._in_context(view, seen, which) for seen in by_context])
        trust, direct, indirect, confidence = self._over_contexts(
            columns.reshape(len(by_context), 4 * len(which))
        ).reshape(4, len(which))
        unknown = np.isnan(trust)
        trust[unknown], confidence[unknown] = 0.5, 0
        itself = (self._entity[which] == view.viewer) & (self._count[which] > 0)
        trust[itself] = direct[itself] = confidence[itself] = 1
        return Estimates(trust, direct, indirect, confidence, notes=self._notes(by_context))

    def raters(self, view: View) -> Standings:
        by_context = self._by_context(view)
        reach = np.array([seen.reach for seen in by_context])
        credibility = self._over_contexts(reach.reshape(len(by_context), len(self._given)))
        return Standings(credibility, notes=self._notes(by_context))

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        if self._entity[service] == view.viewer:
            return ["It is the viewer, and an entity trusts itself with 1."]
        lines = []
        for context, seen in zip(self._contexts, self._by_context(view), strict=True):
            told = _explain_context(context, seen, view.viewer, service, self._label)
            lines += [f"{context.name}: {line}" for line in told] if self._several else told
        trust = self.services(view, np.array([service])).trust[0]
        over = ", the weighted mean over the contexts with evidence" if self._several else ""
        return [*lines, f"Total trust is {trust:.3f}{over}."]

    @property
    def _several(self) -> bool:
        return len(self._contexts) > 1

    def _by_context(self, view: View) -> list[ContextTrust]:
        """All viewers without entries share one result."""
        experienced = view.viewer is not None and self._given[view.viewer]
        return self._cached(view.viewer if experienced else None)

    def _in_context(self, view: View, seen: ContextTrust, which: Ints) -> list[Floats]:
        """(9) Total, direct and indirect trust, and confidence."""
        direct, indirect = seen.direct[which], seen.indirect[which]
        formed = seen.formed[which]
        if self._params.union == "printed":
            trust = np.fmax(direct, indirect)
        else:
            own, others = view.direct_weight * formed, (1 - view.direct_weight) * (1 - formed)
            share = ratio(own, own + others, view.direct_weight)
            trust = np.where(np.isnan(indirect), direct, blend(direct, indirect, share))
        return [trust, direct, indirect, np.maximum(formed, seen.support[which])]

    def _over_contexts(self, values: Floats) -> Floats:
        """(10) Each column's weighted mean over the contexts, the rows, where it is defined."""
        weights = self._weights * ~np.isnan(values)
        total = np.nansum(weights * values, axis=0)
        return np.minimum(ratio(total, weights.sum(axis=0), np.nan), 1)

    def _notes(self, by_context: list[ContextTrust]) -> list[str]:
        lacking = [c.name for c, o in zip(self._contexts, by_context, strict=True) if not o.chained]
        where = "" if len(lacking) == len(by_context) else f" on {', '.join(lacking)}"
        return [_UNCHAINED.format(where=where)] if lacking else []


def _context(feedback: Feedback, criterion: int, params: FuzzyParams) -> Context:
    score = feedback.scores[:, criterion]
    entries = Entries(feedback.rater, feedback.service, feedback.time, score, feedback.observations)
    dt = DirectTrust.of(entries.take(~np.isnan(score)), len(feedback.services), params)
    return Context(feedback.spelled(feedback.criteria[criterion]), dt, len(feedback.raters), params)


def _by_context(contexts: list[Context], viewer: int | None) -> list[ContextTrust]:
    return [context.seen_by(viewer) for context in contexts]


class Fuzzy:
    name = "fuzzy"
    summary = "Follows the strongest chains of recommenders from the viewer, in each context."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> FuzzyFit:
        return FuzzyFit(feedback, weights, FuzzyParams(**params))


MODEL: Model = Fuzzy()
