"""Four well-known models that the others are measured against.

- `mean` is the plain mean of every entry.
- `beta` is the mean of a beta distribution over good and bad evidence, which may fade.
- `ebay` is positive entries minus negative ones, as in the auction site's feedback score.
- `eigentrust` lets trust flow from the viewer along positive feedback and vouches. A service and a
  rater of the same name are one peer, which lets trust travel further than one step.

All four count a roll-up as the observations that it stands for.
scipy is imported only where it is used, so that `mean` and `ebay` do not load it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import SLACK, Entries, Runs, entities, ratio, totals
from nodes.trust.model import Estimates, Model, Parameter, Params, Standings, View
from nodes.trust.weighing import PRIOR_WEIGHT, certainty

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class CountingFit:
    """The base of the fits that only count feedback, and so do not judge raters."""

    def raters(self, view: View) -> Standings:
        return Standings(notes=["This model does not judge raters: it believes them all alike."])


class MeanFit(CountingFit):
    """Each service's mean score, over all criteria and on each."""

    def __init__(self, feedback: Feedback, weights: Floats) -> None:
        services, count = len(feedback.services), feedback.observations

        def means(score: Floats, otherwise: float) -> Floats:
            given = totals(feedback.service, count * ~np.isnan(score), services)
            total = totals(feedback.service, count * np.nan_to_num(score), services)
            return ratio(total, given, otherwise)

        self._count = totals(feedback.service, count, services)
        self._mean = means(feedback.overall(weights) if len(feedback) else np.zeros(0), 0.5)
        self._by_criterion = np.empty((services, len(feedback.criteria)))
        for criterion, score in enumerate(feedback.scores.T):
            self._by_criterion[:, criterion] = means(score, np.nan)

    def services(self, view: View, which: Ints) -> Estimates:
        return Estimates(
            trust=self._mean[which],
            confidence=certainty(self._count[which]),
            by_criterion=self._by_criterion[which],
        )

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        return [
            f"Trust {self._mean[service]:.3f} is the plain mean of "
            f"{phrases.entries(self._count[service])}.",
            "Every entry counts the same, whoever gave it and however old it is.",
        ]


class Mean:
    name = "mean"
    summary = "Baseline: the plain mean of every entry."
    parameters = ()

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> MeanFit:
        return MeanFit(feedback, weights)


@dataclass(frozen=True)
class BetaParams:
    prior: float
    forgetting: float
    half_life: float
    evidence: str

    def fade(self, age: Floats) -> Floats:
        if not self.half_life:
            return np.ones(len(age))
        with np.errstate(over="ignore"):  # An infinite number of half-lives rightly leaves 0.
            return np.exp2(-age / self.half_life)


class BetaFit(CountingFit):
    """Evidence is summed as of each service's newest entry, and fades further when asked for."""

    def __init__(self, entries: Entries, services: int, params: BetaParams) -> None:
        entries, _ = entries.by_service()
        self._params = params
        self._count = totals(entries.service, entries.count, services)
        self._newest = np.full(services, -np.inf)
        np.maximum.at(self._newest, entries.service, entries.time)
        weight = params.fade(self._newest[entries.service] - entries.time)
        weight *= _remembered(entries, params.forgetting)
        positive = entries.success_share()
        good = entries.score if params.evidence == "graded" else positive
        shares = (good, 1 - good, 1 - positive)
        self._sums = np.array([totals(entries.service, weight * x, services) for x in shares])

    def services(self, view: View, which: Ints) -> Estimates:
        from scipy.special import betaincinv

        good, bad, negative = self._evidence(view, which)
        # A service that nobody has rated is neutral in every model, whatever the prior.
        prior = np.where(self._count[which] > 0, self._params.prior, 0.5)
        a, b = good + PRIOR_WEIGHT * prior, bad + PRIOR_WEIGHT * (1 - prior)
        return Estimates(
            trust=a / (a + b),
            confidence=certainty(good + bad),
            risk=(negative + PRIOR_WEIGHT * (1 - prior)) / (a + b),
            low=betaincinv(a, b, 0.05),
            high=betaincinv(a, b, 0.95),
        )

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        which = np.array([service])
        good, bad, _ = self._evidence(view, which)[:, 0]
        return [
            f"From {phrases.entries(self._count[service])}, after any fading, the evidence is "
            f"{good:,.2f} good and {bad:,.2f} bad.",
            f"With a prior of {self._params.prior:g} that counts as two entries, trust is "
            f"{self.services(view, which).trust[0]:.3f}.",
        ]

    def _evidence(self, view: View, which: Ints) -> Floats:
        """Three rows: good evidence, bad evidence, and negative entries."""
        return self._sums[:, which] * self._params.fade(view.at - self._newest[which])


def _remembered(entries: Entries, forgetting: float) -> Floats:
    """How many of each entry's observations are left, when each later one has reduced them.

    Those of a roll-up follow one another, so their weights are a geometric series.
    """
    count = entries.count.astype(float)
    if forgetting == 1:
        return count
    moments = Runs.of(entries.service, entries.time)
    later = Runs.of(entries.service).after(count)[moments.last[moments.index]]
    left: Floats = forgetting**later * (1 - forgetting**count) / (1 - forgetting)
    return left


class Beta:
    name = "beta"
    summary = "Baseline: good against bad evidence in a beta distribution, with optional fading."
    parameters = (
        Parameter("prior", 0.5, "The trust that evidence starts from.", low=0.01, high=0.99),
        Parameter("forgetting", 1.0, "An entry's weight is multiplied by this for each later one."),
        Parameter(
            "half_life",
            0.0,
            "An entry's weight halves in this time. 0 turns that off.",
            high=1e15,
            duration=True,
        ),
        Parameter(
            "evidence",
            "binary",
            "Whether an entry is wholly good or bad, or is split between them by its score.",
            choices=("binary", "graded"),
        ),
    )

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> BetaFit:
        return BetaFit(Entries.of(feedback, weights), len(feedback.services), BetaParams(**params))


class EbayFit(CountingFit):
    """Each service's positive and negative observations."""

    def __init__(self, entries: Entries, services: int, neutral: float, scale: float) -> None:
        sided = entries.count * (np.abs(entries.score - 0.5) > neutral + SLACK)
        share = entries.success_share()
        self._count, self._positive, self._negative = (
            totals(entries.service, x, services)
            for x in (entries.count, sided * share, sided * (1 - share))
        )
        total = self._positive - self._negative
        # Unlike a logistic curve, this does not round to 1 and lose the order of large sums.
        self._trust: Floats = 0.5 + 0.5 * total / (np.abs(total) + scale)

    def services(self, view: View, which: Ints) -> Estimates:
        return Estimates(trust=self._trust[which], confidence=certainty(self._count[which]))

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        positive = round(self._positive[service])
        negative = round(self._positive[service] + self._negative[service]) - positive
        return [
            f"Its feedback score is {positive - negative:+,}: {positive:,} positive, "
            f"{negative:,} negative and {self._count[service] - positive - negative:,.0f} neutral.",
            f"Trust {self._trust[service]:.3f} is that score, squeezed into 0..1.",
        ]


class Ebay:
    name = "ebay"
    summary = "Baseline: positive entries minus negative ones, squeezed into 0..1."
    parameters = (
        Parameter("neutral", 0.0, "A score within this of 0.5 counts as neutral.", high=0.5),
        Parameter("scale", 10.0, "The sum at which trust is 0.75.", low=1, high=1e6),
    )

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> EbayFit:
        return EbayFit(Entries.of(feedback, weights), len(feedback.services), **params)


_PRECISION = 1e-12
_CACHED_VIEWERS = 8
_NAMED_RATERS = 5

_NO_VIEWER = "The viewer has praised and vouched for nobody, so trust starts from every peer alike."
_NO_LINKS = (
    "No rater has been praised or vouched for, so trust cannot travel between raters and "
    "mostly counts praise."
)


@dataclass(frozen=True, eq=False)
class _Stationary:
    """The stationary distribution from one start."""

    share: Floats
    typical: float
    """The mean share of the services that have feedback."""


class EigenTrustFit:
    """Holds the graph of local trust, and runs PageRank from each viewer when it first asks."""

    def __init__(self, feedback: Feedback, weights: Floats, restart: float) -> None:
        self._raters, self._label = len(feedback.raters), feedback.rater_label
        self._peer, peers = entities(feedback)
        self._count = totals(feedback.service, feedback.observations, len(feedback.services))
        local = _local_trust(feedback, Entries.of(feedback, weights), self._peer, peers)
        self._trusts_someone = np.diff(local.indptr) > 0
        self._inflow = local.T.tocsr()
        self._linked = bool(self._inflow.indptr[len(feedback.raters)])
        flow = partial(_flow, self._inflow, self._peer[self._count > 0], restart)
        self._flow = lru_cache(_CACHED_VIEWERS)(flow)

    def services(self, view: View, which: Ints) -> Estimates:
        flow, count = self._flow(self._start(view)), self._count[which]
        share = flow.share[self._peer[which]]
        trust = np.where(count > 0, ratio(share, share + flow.typical, 0.0), 0.5)
        return Estimates(trust, confidence=certainty(count), notes=self._notes(view))

    def raters(self, view: View) -> Standings:
        share = self._flow(self._start(view)).share[: self._raters]
        credibility = ratio(share, share + share.sum() / max(len(share), 1), 0.0)
        return Standings(credibility, details={"share": share}, notes=self._notes(view))

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        flow, peer = self._flow(self._start(view)), self._peer[service]
        row = slice(*self._inflow.indptr[peer : peer + 2])
        source = self._inflow.indices[row]
        passed = self._inflow.data[row] * flow.share[source]
        lines = [
            f"It holds {flow.share[peer]:.3g} of all the trust there is. The average rated "
            f"service holds {flow.typical:.3g}, which would read as trust 0.5."
        ]
        if not passed.any():
            return [*lines, "No rater that trust reaches has praised it on balance."]
        return lines + [
            f"{self._label(source[i])} passes on {passed[i] / passed.sum():.0%} of what it gets "
            "from raters."
            for i in np.argsort(-passed, kind="stable")[:_NAMED_RATERS]
            if passed[i]
        ]

    def _start(self, view: View) -> int | None:
        usable = view.viewer is not None and self._trusts_someone[view.viewer]
        return view.viewer if usable else None

    def _notes(self, view: View) -> list[str]:
        lacks = ((_NO_VIEWER, self._start(view) is None), (_NO_LINKS, not self._linked))
        return [note for note, applies in lacks if applies]


def _local_trust(feedback: Feedback, entries: Entries, peer: Ints, peers: int) -> "csr_array":
    """Good minus bad entries, plus vouches. Negative sums become 0, and each row sums to 1."""
    from scipy.sparse import csr_array

    vouches = feedback.vouches
    source = np.concatenate((entries.rater, np.array([v.source for v in vouches], int)))
    target = np.concatenate((peer[entries.service], np.array([v.target for v in vouches], int)))
    balance = entries.count * (2 * entries.success_share() - 1)
    value = np.concatenate((balance, [v.weight for v in vouches]))
    value[source == target] = 0
    local = csr_array((value, (source, target)), shape=(peers, peers))
    local.data = np.maximum(local.data, 0)
    local.eliminate_zeros()
    local.data /= np.repeat(local.sum(axis=1), np.diff(local.indptr))
    return local


def _flow(inflow: "csr_array", rated: Ints, restart: float, start: int | None) -> _Stationary:
    """Power iteration. A peer that trusts nobody hands its share back to the start."""
    peers = inflow.shape[0]
    origin = np.full(peers, 1 / max(peers, 1)) if start is None else np.arange(peers) == start
    share = origin.astype(float)
    for _ in range(math.ceil(math.log(_PRECISION) / math.log(1 - restart))):
        passed = (1 - restart) * (inflow @ share)
        before, share = share, passed + (1 - passed.sum()) * origin
        if np.abs(share - before).sum() < _PRECISION:
            break
    return _Stationary(share, float(share[rated].mean()) if len(rated) else 0.0)


class EigenTrust:
    name = "eigentrust"
    summary = "Baseline: trust flows from the viewer along praise and vouches, as in PageRank."
    parameters = (
        Parameter(
            "restart",
            0.15,
            "The share of trust that returns to the viewer at each step.",
            low=0.05,
            high=0.95,
        ),
    )

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> EigenTrustFit:
        return EigenTrustFit(feedback, weights, **params)


MODELS: dict[str, Model] = {model.name: model for model in (Mean(), Beta(), Ebay(), EigenTrust())}
