"""The demo's story: five nodes, feedback with liars in it, and a root that dies."""

import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from nodes.client.client import Client
from nodes.cluster import LocalCluster
from nodes.files import write_csv
from nodes.lab import Run, Scenario, generate
from nodes.results import Standing
from overlay.errors import Unavailable
from overlay.platform import require_posix

COMMUNITY = "demo-storage"
NODES = 5
_SCENARIO = Scenario(lie="invert", liars=0.35, services=10, raters=40, entries=1_500, seed=1)
_LIAR_BELOW = 0.5


@dataclass(frozen=True)
class Row:
    service: str
    trust: float
    mean: float
    truth: float


@dataclass(frozen=True)
class DemoResult:
    entries: int
    ranking: list[Row]
    suspects: list[Standing]
    liars: list[str]
    """Who really lied, which no node is told."""
    killed: str
    seconds_to_answer: float
    largest_change: float
    degraded: bool
    dashboard: str | None = None


@contextmanager
def stage(keep: bool) -> Iterator[LocalCluster]:
    """A cluster that is gone however we leave, unless it is to be kept and all went well."""
    require_posix("the demo", "try `trustmesh serve examples/suppliers.csv` instead")
    with ExitStack() as stack:
        if keep:
            cluster = LocalCluster()
            if cluster.addresses():
                raise Unavailable("the local cluster is running; `trustmesh cluster down` stops it")
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="trustmesh-demo-"))
            cluster = LocalCluster(Path(folder))
        stack.callback(_take_down, cluster)
        for ending in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            signal.signal(ending, signal.default_int_handler)
        cluster.up(NODES, http=keep)
        yield cluster
        if keep:
            stack.pop_all()


async def play(cluster: LocalCluster, client: Client, tell: Callable[[str], None]) -> DemoResult:
    run = generate(_SCENARIO)
    tell(f"Importing {len(run.feedback):,} generated ratings; {run.liars.sum()} raters lie ...")
    await _load(client, run)
    at = run.view().at
    ranking = (await client.rank(COMMUNITY, at=at)).services
    plain = {a.service: a.trust for a in (await client.rank(COMMUNITY, model="mean")).services}
    truth = dict(zip(run.feedback.services, run.truth().tolist(), strict=True))
    raters = (await client.raters(COMMUNITY)).raters

    root_id = (await client.locate(COMMUNITY)).replicas[0].id
    root = next(node for node in cluster.nodes() if node.id == root_id)
    tell(f"Killing the community's root, node {root.node} at {root.address} ...")
    cluster.stop([root.node], signal.SIGKILL)
    started = time.perf_counter()
    again = await client.rank(COMMUNITY, at=at)
    seconds = time.perf_counter() - started
    after = {answer.service: answer.trust for answer in again.services}
    return DemoResult(
        entries=len(run.feedback),
        ranking=[Row(a.service, a.trust, plain[a.service], truth[a.service]) for a in ranking],
        suspects=[r for r in raters if r.credibility is not None and r.credibility < _LIAR_BELOW],
        liars=[name for name, lied in zip(run.feedback.raters, run.liars, strict=True) if lied],
        killed=f"node {root.node}",
        seconds_to_answer=seconds,
        largest_change=max(abs(after[answer.service] - answer.trust) for answer in ranking),
        degraded=again.degraded,
    )


def revive(cluster: LocalCluster, outcome: DemoResult) -> DemoResult:
    cluster.up(NODES, http=True)
    return replace(outcome, dashboard=cluster.node(1).http)


async def _load(client: Client, run: Run) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".csv", newline="", encoding="utf-8") as file:
        write_csv(run.table(), file)  # type: ignore[arg-type]
        file.flush()
        await client.import_file(COMMUNITY, file.name)


def _take_down(cluster: LocalCluster) -> None:
    # A second Ctrl-C must not leave nodes behind.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    cluster.down()
