"""Automatic feedback of bounded size: rows of counts and sums, merged as they age.

A client keeps a *stream* for each community (see `overlay.supersession`). Each send is the stream's
next record. It holds the new observations, and also those of the records that it replaces. A record
has at most `ROWS` rows for a service, and after n sends at most log2(n) + 1 records stand. Merging
two rows adds their counts and their sums, so only detail in time is ever lost.

Only one process at a time may write a stream. A client that closes *parks* its streams in files,
and the next process with the same key takes them over, so that runs from cron add to one stream.

A file can be copied, as when a machine is cloned, so having it does not make a process the only
writer. The process first writes a *claim*: a record that replaces the stream's latest ones with the
same observations, and adds none. All copies of a file lead to claims with the same number, and a
replica acknowledges only one record for each number. So at most one claim reaches a majority, and
the other processes start new streams. The counts are the same whichever claim the replicas keep.
"""

import logging
import secrets
import struct
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from hashlib import sha256
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from nodes.community import kinds
from nodes.community.values import NO_SCORE, SCORE_STEPS
from nodes.config import home
from overlay import wire
from overlay.supersession import LAST_SEQUENCE

log = logging.getLogger(__name__)

ROWS = 12
"""For each service in one record: enough to keep a few outages apart from the calm between them."""
SERVICES = 256
"""In one stream, so that its largest record stays under the limit with the longest names."""
_WIDEST_VARIANCE = SCORE_STEPS**2 / 4
"""That of scores which are 0 half of the time, and 1 otherwise."""
_CHECKSUM_BYTES = sha256().digest_size
_PARKED_SECONDS = 90 * 86_400
"""A parked stream that nobody has taken over for this long is taken to have ended."""


class Row(NamedTuple):
    """Consecutive observations of one service."""

    observations: int
    time_ms: int
    """Of the last."""
    sums: tuple[int, ...]
    """Of the scores, by criterion."""

    def __add__(self, other: "Row") -> "Row":  # type: ignore[override]
        sums = tuple(a + b for a, b in zip(self.sums, other.sums, strict=True))
        return Row(self.observations + other.observations, max(self.time_ms, other.time_ms), sums)

    @property
    def means(self) -> list[int]:
        return [round(total / self.observations) for total in self.sums]


Series: TypeAlias = Mapping[str, Sequence[Row]]
"""By service, its rows, oldest first."""


def merged(rows: Sequence[Row], most: int = ROWS) -> list[Row]:
    """At most `most` rows. Old neighbours are joined first, unless their outcomes differ."""
    rows = list(rows)
    while len(rows) > most:
        costs, later = [], sum(row.observations for row in rows)
        for a, b in pairwise(rows):
            costs.append(_cost(a, b, later))
            later -= a.observations
        # Many at a time, so that a long list takes few passes.
        cheapest = sorted(range(len(costs)), key=costs.__getitem__)[: (len(rows) - most + 1) // 2]
        starts: set[int] = set()
        for i in cheapest:
            if i - 1 not in starts and i + 1 not in starts:
                starts.add(i)
        for i in sorted(starts, reverse=True):
            rows[i : i + 2] = [rows[i] + rows[i + 1]]
    return rows


def _cost(a: Row, b: Row, since: int) -> float:
    """What is lost by joining two neighbours. `since` counts the observations from `a` onwards.

    It is low for rows that are small for their age, and high where their means differ by more than
    chance would give.
    """
    m, n = a.observations, b.observations
    gap = max(abs(x / m - y / n) for x, y in zip(a.sums, b.sums, strict=True))
    return (m + n) / since * (1 + m * n / (m + n) * gap**2 / _WIDEST_VARIANCE)


def observations_in(series: Series) -> int:
    return sum(row.observations for rows in series.values() for row in rows)


@dataclass(frozen=True)
class Stream:
    """The state of one stream after its latest record."""

    tag: bytes = field(default_factory=lambda: secrets.token_bytes(kinds.TAG_BYTES))
    sequence: int = 0
    standing: tuple[Series, ...] = ()
    """The rows of each record that stands, oldest first."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """Of its services. A record carries them on from the records that it replaces."""

    @property
    def services(self) -> set[str]:
        return {service for series in self.standing for service in series}

    def advanced(self, new: Series, spellings: Mapping[str, str] | None = None) -> "Stream":
        """The stream with one more record."""
        given = {name: text for name, text in (spellings or {}).items() if name in new}
        return replace(self._at(self.sequence + 1, new), spellings={**self.spellings, **given})

    def claimed(self) -> "Stream":
        """The stream after a claim, which has the next number that replaces the latest record."""
        return self._at(self.sequence + (self.sequence & -self.sequence), {})

    def latest_batch(self, criteria: Sequence[str]) -> kinds.Batch:
        rows = [(service, row) for service, each in self.standing[-1].items() for row in each]
        batch = kinds.Batch.of([entry_of(s, row, criteria, b"", self.spellings) for s, row in rows])
        count = struct.pack(f"<{len(rows)}q", *(row.observations for _, row in rows))
        details = {**batch.details, "count": count, "sequence": self.sequence}
        return replace(batch, tags=self.tag, details=details)

    def latest_as_claim(self, criteria: Sequence[str]) -> kinds.Batch:
        """The latest record, made different from the claim of any other process.

        Equal records would be one record, which the replicas would acknowledge to every process.
        So a claim names a random criterion. It has no score for it, and no answer shows it.
        """
        batch = self.latest_batch(criteria)
        rows = struct.iter_unpack(f"<{len(criteria)}H", batch.steps)
        steps = b"".join(struct.pack(f"<{len(row) + 1}H", *row, NO_SCORE) for row in rows)
        nonce = f"claim {secrets.token_hex(kinds.TAG_BYTES)}"
        return replace(batch, criteria=[*criteria, nonce], steps=steps)

    def _at(self, sequence: int, new: Series) -> "Stream":
        # One record stands for each 1 in the binary form of the number, the new one included.
        kept = sequence.bit_count() - 1
        rows: dict[str, list[Row]] = {}
        for series in (*self.standing[kept:], new):
            for service, each in series.items():
                rows.setdefault(service, []).extend(each)
        latest = {service: merged(each) for service, each in rows.items()}
        return replace(self, sequence=sequence, standing=(*self.standing[:kept], latest))


def entry_of(
    service: str, row: Row, criteria: Sequence[str], tag: bytes, spellings: Mapping[str, str]
) -> kinds.OwnEntry:
    steps = dict(zip(criteria, row.means, strict=True))
    return kinds.OwnEntry(service, row.time_ms, steps, tag, spellings.get(service))


class Parking:
    """The parked streams of one key, network, community and list of criteria.

    It is only an economy. If a file is lost, the next process starts a new stream.

    The second release parks its streams in the same folder, under other names. It continues them
    without a claim, so no claim could shut it out. Those streams are left to it, and still count.
    """

    def __init__(self, *owner: object) -> None:
        self._folder = home() / "rollups"
        self._prefix = sha256(wire.pack(["claimed", *owner])).hexdigest()[:32]

    def park(self, stream: Stream, head: bytes) -> None:
        """`head` is the id of its latest record."""
        if stream.sequence > LAST_SEQUENCE // 4:  # A claim can double the number.
            return
        data = wire.pack([stream.tag, stream.sequence, stream.standing, stream.spellings, head])
        # With the number in the name, a process that read an earlier state cannot take this one.
        path = self._folder / f"{self._prefix}-{stream.tag.hex()}-{stream.sequence}"
        try:
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            path.write_bytes(sha256(data).digest() + data)
            for old in self._folder.iterdir():
                with suppress(FileNotFoundError):
                    if time.time() - old.stat().st_mtime > _PARKED_SECONDS:
                        old.unlink()
        except OSError as error:
            log.warning(
                "cannot keep roll-ups in %s (%s), so each run adds its own records: set "
                "TRUSTMESH_HOME to a lasting folder",
                self._folder,
                error.strerror,
            )

    def parked(self) -> Iterator[tuple[Path, Stream, bytes]]:
        """Each whole file, with its stream and its head, the latest first."""
        found = []
        with suppress(OSError):  # The folder cannot be read, which `park` reports.
            for path in self._folder.glob(f"{self._prefix}-*"):
                with suppress(OSError):  # Another process has just taken it.
                    found.append((path.stat().st_mtime, path, path.read_bytes()))
        for _, path, data in sorted(found, reverse=True):
            checksum, packed = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if sha256(packed).digest() == checksum:
                tag, sequence, standing, spellings, head = wire.unpack(packed)
                yield path, Stream(tag, sequence, tuple(map(_series_of, standing)), spellings), head

    @staticmethod
    def take(path: Path) -> bool:
        """Of processes that share the folder, one gets it. That spares the others a lost claim."""
        try:
            path.unlink()
        except OSError:
            return False
        return True


def _series_of(unpacked: Mapping[str, Any]) -> Series:
    return {
        service: [Row(count, time_ms, tuple(sums)) for count, time_ms, sums in rows]
        for service, rows in unpacked.items()
    }
