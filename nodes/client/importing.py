"""Sending a file's entries as signed batches. The same entries always make the same records."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from hashlib import sha256

import numpy as np

from nodes.client.session import Session, in_parallel
from nodes.community import kinds
from nodes.files.table import Table
from nodes.results import Imported
from nodes.trust.feedback import Ints, canonical_order, sorting
from overlay import limits, wire

_BATCH_ROWS = 25_000
_BATCHES_IN_FLIGHT = 4
_ENVELOPE_BYTES = 2_048


async def import_table(
    session: Session, community: str, table: Table, progress: Callable[[int, int], None]
) -> Imported:
    tag, batches = await asyncio.to_thread(_batches, table)
    _, retracted, before = await session.tag_status(community, tag)
    remaining, sent = iter([] if retracted else batches), 0

    async def send() -> None:
        nonlocal sent
        for batch in remaining:
            newest = int(np.frombuffer(batch.time_ms, "<i8").max())
            await session.write(community, await session.sign(community, batch, newest))
            sent += len(batch)
            progress(sent, len(table))

    await in_parallel(send, _BATCHES_IN_FLIGHT)
    added = max(0, (await session.tag_status(community, tag))[2] - before)
    return Imported(
        id=tag.hex(),
        rows=table.rows,
        added=added,
        duplicates=table.rows - added,
        retracted=retracted,
        warnings=list(table.warnings),
    )


def _batches(table: Table) -> tuple[bytes, list[kinds.Batch]]:
    """The import's tag, which is a hash of its entries, and its batches."""
    raters, rater = _by_name(table.raters, table.rater)
    services, service = _by_name(table.services, table.service)
    criteria = sorted(table.criteria)
    steps = table.steps[:, [table.criteria.index(name) for name in criteria]]
    # By rater first, so that each name is sent about once.
    order = canonical_order(rater.astype(np.int64) << 32 | service, table.time_ms, *steps.T)

    def cut(rows: Ints) -> Iterator[kinds.Batch]:
        used_raters, rater_column = np.unique(rater[rows], return_inverse=True)
        used_services, service_column = np.unique(service[rows], return_inverse=True)
        batch = kinds.Batch(
            criteria=criteria,
            services=[services[i] for i in used_services.tolist()],
            raters=[raters[i] for i in used_raters.tolist()],
            service=service_column.astype("<u2").tobytes(),
            rater=rater_column.astype("<u2").tobytes(),
            time_ms=table.time_ms[rows].astype("<i8").tobytes(),
            steps=steps[rows].astype("<u2").tobytes(),
            tags=b"",
        )
        packed = wire.pack(kinds.to_wire("", batch))
        if len(packed) > limits.RECORD_BYTES - _ENVELOPE_BYTES:
            yield from cut(rows[: len(rows) // 2])
            yield from cut(rows[len(rows) // 2 :])
        else:
            content.update(packed)
            yield batch

    content = sha256()
    starts = range(0, len(order), _BATCH_ROWS)
    batches = [batch for start in starts for batch in cut(order[start : start + _BATCH_ROWS])]
    tag = content.digest()[: kinds.TAG_BYTES]
    return tag, [replace(batch, tags=tag) for batch in batches]


def _by_name(names: Sequence[str], column: Ints) -> tuple[list[str], Ints]:
    order, place = sorting(names)
    return [names[i] for i in order.tolist()], place[column]
