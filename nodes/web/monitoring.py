"""Health, readiness and metrics. No label takes its values from a request or from the network."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from nodes.server.node import Node
from nodes.web.backend import respond
from overlay import limits
from overlay.peer import Peer

router = APIRouter(tags=["monitoring"])

_ANSWER_KINDS = ("exact", "provisional", "degraded")
_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10)


@dataclass(frozen=True)
class Health:
    status: Literal["ok", "joining", "leaving"]
    id: str
    peers: int


@dataclass(frozen=True)
class Readiness:
    ready: bool
    reasons: list[str]
    """Any of `not joined`, `cannot be dialled`, `cannot store` and `no write quorum`."""
    detail: str
    """Their causes, for people."""


@router.head("/healthz", include_in_schema=False)
@router.get(
    "/healthz",
    response_model=Health,
    responses={503: {"model": Health, "description": "The node is joining or leaving."}},
)
async def health(request: Request) -> Response:
    """Whether this node is serving. It asks no other node, and never waits its turn."""
    node: Node = request.app.state.node
    who = node.identity.id, _peers(node)
    if node.peer.view.leaving:
        return respond(Health("leaving", *who), 503)
    if not node.peer.membership.joined.is_set():
        return respond(Health("joining", *who), 503)
    return respond(Health("ok", *who))


@router.head("/readyz", include_in_schema=False)
@router.get(
    "/readyz",
    response_model=Readiness,
    responses={503: {"model": Readiness, "description": "The node cannot do its job."}},
)
async def readiness(request: Request) -> Response:
    """Whether this node can take writes, as far as it knows without asking another."""
    faults = _faults(request.app.state.node.peer)
    detail = "; ".join(f"{reason}: {cause}" for reason, cause in faults.items() if cause)
    reasons = [reason for reason, cause in faults.items() if cause]
    return respond(Readiness(not reasons, reasons, detail), 503 if reasons else 200)


def _faults(peer: Peer) -> dict[str, str | None]:
    """For each reason not to be ready, its cause, or None if it does not hold."""
    alive, needed = 1 + len(peer.view.watched), peer.quorum.needed
    too_few = f"a write needs {needed} nodes, and this one knows of {alive} alive"
    return {
        "not joined": _why_not_joined(peer),
        "cannot be dialled": peer.dialling_trouble,
        "cannot store": peer.store.write_error,
        "no write quorum": too_few if alive < needed else None,
    }


def _why_not_joined(peer: Peer) -> str | None:
    membership = peer.membership
    if peer.view.leaving:
        return "the node is leaving"
    if peer.me.id in peer.roster.revoked:
        return "the node's key has been revoked"
    if not membership.joined.is_set():
        return "the node is starting"
    if membership.seeds.unreached and not (peer.view.watched or membership.partitions.lost):
        return "none of the node's peers has let it in; its log says why"
    return None


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """This node's metrics, for Prometheus."""
    encode, media_type = choose_encoder(request.headers.get("accept", ""))
    return Response(encode(request.app.state.metrics.registry), media_type=media_type)


class Metrics(Collector):
    def __init__(self, node: Node) -> None:
        self._node = node
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self._requests = Counter(
            "trustmesh_http_requests", "HTTP requests.", ["route", "status"], registry=self.registry
        )
        self._latency = Histogram(
            "trustmesh_http_request_duration_seconds",
            "From a request's head to the end of its response.",
            ["route"],
            registry=self.registry,
            buckets=_BUCKETS,
        )

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._latency.labels(route).observe(seconds)

    def collect(self) -> Iterator[Metric]:
        peer = self._node.peer
        store, shards = peer.store, peer.store.shards.values()
        sizes = [shard.size for shard in shards]
        for name, meaning, value in (
            ("peers", "Other nodes known to be alive.", _peers(self._node)),
            ("shards", "Shards held, the directory and the roster included.", len(shards)),
            ("records", "Signed records held.", sum(shard.count for shard in shards)),
            ("stored_bytes", "The size of those records.", sum(sizes)),
            (
                "shard_fill_ratio",
                "The size of the largest shard here, as a share of the limit.",
                max(sizes, default=0) / limits.SHARD_BYTES,
            ),
            (
                "under_replicated_shards",
                "Shards here with too few replicas, or one that is silent or stays behind.",
                len(peer.repair.under_replicated),
            ),
            (
                "stalled_repairs",
                "Shards that a peer has more of, and that this node keeps failing to fetch.",
                len(peer.repair.stalled),
            ),
            (
                "refused_records",
                "Records that peers offered, and that this node found invalid.",
                len(peer.reconciler.refused),
            ),
            (
                "future_dated_records",
                "Records held that are dated ahead of this node's clock.",
                store.early_records,
            ),
        ):
            yield GaugeMetricFamily(f"trustmesh_{name}", meaning, value)
        for name, meaning, value in (
            ("failed_writes", "Records that could not be put on disk.", store.failed_writes),
            ("quarantined_records", "Records found damaged on disk.", store.quarantined),
            ("full_shard_writes", "Writes refused by a full shard.", peer.quorum.refused_for_size),
        ):
            yield CounterMetricFamily(f"trustmesh_{name}", meaning, value)
        unready = GaugeMetricFamily(
            "trustmesh_not_ready", "1 while /readyz gives this reason.", labels=["reason"]
        )
        for reason, cause in _faults(peer).items():
            unready.add_metric([reason], bool(cause))
        yield unready
        answers = CounterMetricFamily(
            "trustmesh_answers", "Queries that this node answered as a replica.", labels=["kind"]
        )
        for kind in _ANSWER_KINDS:
            answers.add_metric([kind], self._node.handlers.answers[kind])
        yield answers


def _peers(node: Node) -> int:
    return sum(1 for _ in node.peer.view)
