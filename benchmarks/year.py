"""A year of automatic feedback, through the real roll-ups, records, ledger and default model.

A year has up to 126 million sends, too many to make one by one. But record n of a stream holds
just the observations of sends n - lowbit(n) + 1 to n. So each record that stands at the end is
built from the outcomes of its own sends, drawn in up to 200 windows. The run goes on past the year
to the next number of the form 2^k - 1, where the most records stand.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from benchmarks.figures import Figure, Findings, Target
from nodes import Identity
from nodes.client.rollups import Row, Stream, merged
from nodes.community import kinds
from nodes.community.answers import FittedModel, Request
from nodes.community.ledger import Ledger
from nodes.community.query import ModelChoice, Page, Query
from nodes.community.values import SCORE_STEPS
from overlay.network import Network
from overlay.records import Record

_YEAR, _START, _WINDOWS = 365 * 86_400, 1_700_000_000, 200


@dataclass(frozen=True)
class _Workload:
    name: str
    raters: int
    services: int
    calls_a_second: float
    """By one rater, to one service."""
    sends_a_second: float


_WORKLOADS = (
    _Workload("10 probers of 20 endpoints", 10, 20, 1 / 30, 20 / 30),
    _Workload("100 calls a second", 1, 10, 10, 4),
)


async def year(rounds: int, seconds: float) -> Findings:
    figures, targets = [], []
    for workload in _WORKLOADS:
        size, fit, lost, error = zip(
            *(_measure(workload, seed) for seed in range(rounds)), strict=True
        )
        for what, unit, samples, bound in (
            ("shard", "MB", size, 50),
            ("load and fit", "s", fit, 1),
            ("observations lost or gained", "", lost, 0),
            ("largest error of a mean", "", error, 1 / SCORE_STEPS),
        ):
            figures.append(figure := Figure(f"{workload.name}: {what}", unit, samples))
            targets.append(Target(figure.what, max(samples), bound, at_least=False))
    return Findings(figures, targets)


def _measure(workload: _Workload, seed: int) -> tuple[float, float, int, float]:
    random = np.random.default_rng(seed)
    raw = np.zeros((workload.services, 3), np.int64)
    """For each service: its calls, and the sums of their two scores."""
    records = [record for _ in range(workload.raters) for record in _stream(workload, random, raw)]
    started = time.process_time()
    snapshot = Ledger(records).snapshot(lambda *_: True)
    request = Request(Query(), "", _START + 2 * _YEAR)
    model = FittedModel("year", snapshot, ModelChoice(), None)
    model.rank(model.view(request), Page())
    elapsed = time.process_time() - started
    mean = FittedModel("year", snapshot, ModelChoice("mean"), None)
    lost, error = 0, 0.0
    for answer in mean.rank(mean.view(request), Page()).services:
        calls, *sums = raw[int(answer.service)].tolist()
        lost += abs(answer.feedback - calls)
        for criterion, total in zip(("success", "latency"), sums, strict=True):
            error = max(error, abs(answer.by_criterion[criterion] - total / calls / SCORE_STEPS))
    return sum(len(record.data) for record in records) / 1e6, elapsed, lost, error


def _stream(
    workload: _Workload, random: np.random.Generator, raw: np.typing.NDArray[np.int64]
) -> Iterator[Record]:
    """The records that stand at the end of one rater's year. Adds their outcomes to `raw`."""
    author, tag, sent = Identity.from_seed(random.bytes(32)), random.bytes(kinds.TAG_BYTES), 0
    for digit in reversed(range(int(_YEAR * workload.sends_a_second).bit_length())):
        ends = np.linspace(sent, sent := sent + 2**digit, _WINDOWS + 1) / workload.sends_a_second
        series: dict[str, list[Row]] = {}
        for service in range(workload.services):
            rows = []
            for start, end in pairwise(ends.tolist()):
                if calls := int(end * workload.calls_a_second) - int(
                    start * workload.calls_a_second
                ):
                    outage = random.random() < 0.005
                    good = int(random.binomial(calls, 0.2 if outage else 1 - service / 100))
                    sums = SCORE_STEPS * good, int(random.integers(7_000, 9_000)) * good
                    rows.append(Row(calls, int((_START + end) * 1000), sums))
                    raw[service] += calls, *sums
            series |= {str(service): merged(rows)} if rows else {}
        if series:
            batch = Stream(tag, sent, (series,)).latest_batch(("success", "latency"))
            body, time_ms = kinds.to_wire("year", batch), int((_START + ends[-1]) * 1000)
            key, kind = kinds.community_key("year"), kinds.kind_of(batch)
            yield Record.sign(author, Network(), key, kind, time_ms, body)
