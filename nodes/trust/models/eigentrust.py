"""`eigentrust`: trust flows from the viewer along positive feedback and vouches.

Raters and services are the peers of one graph. A service and the first rater of the same name
are one peer, which is what lets trust travel further than one step.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, ratio
from nodes.trust.model import Estimates, Model, Parameter, Params, Standings, View
from nodes.trust.weighing import certainty

_PRECISION = 1e-12
_CACHED_VIEWERS = 8
_NAMED_RATERS = 5

_NO_VIEWER = "The viewer has praised and vouched for nobody, so trust starts from every peer alike."
_NO_LINKS = (
    "No rater has been praised or vouched for, so trust cannot travel between raters and "
    "mostly counts praise."
)


@dataclass(frozen=True, eq=False)
class _Flow:
    """The stationary distribution from one start."""

    share: Floats
    typical: float
    """The mean share of the services that have feedback."""


class EigenTrustFit:
    def __init__(self, feedback: Feedback, weights: Floats, restart: float) -> None:
        self._names = feedback.raters
        self._peer, peers = _peers(feedback)
        self._count = np.bincount(feedback.service, minlength=len(feedback.services))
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
        share = self._flow(self._start(view)).share[: len(self._names)]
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
            f"{self._names[source[i]]} passes on {passed[i] / passed.sum():.0%} of what it gets "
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


def _peers(feedback: Feedback) -> tuple[Ints, int]:
    """Each service's peer, and the number of peers. Raters keep their own indexes."""
    raters = len(feedback.raters)
    first = {name: i for i, name in reversed(list(enumerate(feedback.raters)))}
    peer = np.array([first.get(name, -1) for name in feedback.services], int)
    apart = np.flatnonzero(peer < 0)
    peer[apart] = raters + np.arange(len(apart))
    return peer, raters + len(apart)


def _local_trust(feedback: Feedback, entries: Entries, peer: Ints, peers: int) -> sparse.csr_array:
    """Satisfactory minus unsatisfactory dealings, plus vouches: positive parts, rows of sum 1."""
    vouches = feedback.vouches
    source = np.concatenate((entries.rater, np.array([v.source for v in vouches], int)))
    target = np.concatenate((peer[entries.service], np.array([v.target for v in vouches], int)))
    value = np.concatenate((np.where(entries.score >= 0.5, 1.0, -1.0), [v.weight for v in vouches]))
    value[source == target] = 0
    local = sparse.csr_array((value, (source, target)), shape=(peers, peers))
    local.data = np.maximum(local.data, 0)
    local.eliminate_zeros()
    local.data /= np.repeat(local.sum(axis=1), np.diff(local.indptr))
    return local


def _flow(inflow: sparse.csr_array, rated: Ints, restart: float, start: int | None) -> _Flow:
    """Power iteration. A peer that trusts nobody hands its share back to the start."""
    peers = inflow.shape[0]
    origin = np.full(peers, 1 / max(peers, 1)) if start is None else np.arange(peers) == start
    share = origin.astype(float)
    for _ in range(math.ceil(math.log(_PRECISION) / math.log(1 - restart))):
        passed = (1 - restart) * (inflow @ share)
        before, share = share, passed + (1 - passed.sum()) * origin
        if np.abs(share - before).sum() < _PRECISION:
            break
    return _Flow(share, float(share[rated].mean()) if len(rated) else 0.0)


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


MODEL: Model = EigenTrust()
