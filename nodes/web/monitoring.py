"""Health, and Prometheus metrics. No label takes its values from a request or from the network."""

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

router = APIRouter(tags=["monitoring"])

_ANSWER_KINDS = ("exact", "provisional", "degraded")
_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10)


@dataclass(frozen=True)
class Health:
    status: Literal["ok", "joining", "leaving"]
    id: str
    peers: int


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
        shards = self._node.peer.store.shards.values()
        for name, meaning, value in (
            ("peers", "Other nodes known to be alive.", _peers(self._node)),
            ("shards", "Shards held, the directory and the roster included.", len(shards)),
            ("records", "Signed records held.", sum(shard.count for shard in shards)),
            ("stored_bytes", "The size of those records.", sum(shard.size for shard in shards)),
        ):
            yield GaugeMetricFamily(f"trustmesh_{name}", meaning, value)
        answers = CounterMetricFamily(
            "trustmesh_answers", "Queries that this node answered as a replica.", labels=["kind"]
        )
        for kind in _ANSWER_KINDS:
            answers.add_metric([kind], self._node.handlers.answers[kind])
        yield answers


def _peers(node: Node) -> int:
    return sum(1 for _ in node.peer.view)
