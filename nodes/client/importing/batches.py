"""A table's rows as batches, and back. The same rows always make the same batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import compress

import numpy as np

from nodes.community import kinds
from nodes.community.ledger.details import spellings_in
from nodes.files.table import Table
from nodes.trust.feedback import Bools, Ints, canonical_order, sorting
from overlay import limits, wire

_BATCH_ROWS = 25_000
"""An import's tag depends on where its batches are cut, so this must never change."""
_ENVELOPE_BYTES = 2_048
"""Room in a record for its key, signature and community."""


def batches_of(table: Table) -> tuple[bytes, list[kinds.Batch]]:
    """The import's tag, which is a hash of its entries, and its batches."""
    raters, rater = _by_name(table.raters, table.rater)
    services, service = _by_name(table.services, table.service)
    criteria = sorted(table.criteria)
    steps = table.steps[:, [table.criteria.index(name) for name in criteria]]
    numbers = {"count": (table.count, "<i8"), "repeat": (table.repeat, "<i4")}
    columns = {name: c.astype(kind) for name, (c, kind) in numbers.items() if c is not None}
    # By rater first, so that each name is sent about once.
    pair = rater.astype(np.int64) << 32 | service
    order = canonical_order(pair, table.time_ms, *steps.T, *columns.values())

    def batch_of(rows: Ints) -> kinds.Batch:
        used_raters, rater_column = np.unique(rater[rows], return_inverse=True)
        used_services, service_column = np.unique(service[rows], return_inverse=True)
        details: dict[str, object] = {name: c[rows].tobytes() for name, c in columns.items()}
        for name, texts in ("comments", table.comments), ("refs", table.refs):
            if texts and any(chosen := [texts[row] for row in rows.tolist()]):
                details[name] = chosen
        return kinds.Batch(
            criteria=criteria,
            services=[services[i] for i in used_services.tolist()],
            raters=[raters[i] for i in used_raters.tolist()],
            service=service_column.astype("<u2").tobytes(),
            rater=rater_column.astype("<u2").tobytes(),
            time_ms=table.time_ms[rows].astype("<i8").tobytes(),
            steps=steps[rows].astype("<u2").tobytes(),
            tags=b"",
            details=details,
        )

    def with_legend(batch: kinds.Batch) -> kinds.Batch:
        names = dict.fromkeys([*batch.criteria, *batch.services, *(batch.raters or ())])
        legend = {
            "spellings": [table.spellings[name] for name in names if name in table.spellings],
            "scales": {c: [*map(float, table.scales[c])] for c in criteria if c in table.scales},
        }
        return replace(batch, details={**batch.details, **{k: v for k, v in legend.items() if v}})

    def cut(rows: Ints, make: Callable[[Ints], kinds.Batch]) -> Iterator[tuple[Ints, kinds.Batch]]:
        batch = make(rows)
        if len(_packed(batch)) > limits.RECORD_BYTES - _ENVELOPE_BYTES:
            yield from cut(rows[: len(rows) // 2], make)
            yield from cut(rows[len(rows) // 2 :], make)
        else:
            yield rows, batch

    # The tag leaves spellings and scales out, so a file has the tag that the first release gave it.
    content, batches = sha256(), []
    for start in range(0, len(order), _BATCH_ROWS):
        for rows, batch in cut(order[start : start + _BATCH_ROWS], batch_of):
            content.update(_packed(batch))
            if table.spellings or table.scales:
                batches += [each for _, each in cut(rows, lambda r: with_legend(batch_of(r)))]
            else:
                batches.append(batch)
    tag = content.digest()[: kinds.TAG_BYTES]
    return tag, [replace(batch, tags=tag) for batch in batches]


def table_of(batch: kinds.Batch) -> Table:
    """The rows of one batch of an import, in its order."""
    details = batch.details
    return Table(
        raters=batch.raters or (),
        services=batch.services,
        criteria=batch.criteria,
        rater=np.frombuffer(batch.rater, "<u2").astype(np.int32),
        service=np.frombuffer(batch.service, "<u2").astype(np.int32),
        time_ms=np.frombuffer(batch.time_ms, "<i8"),
        steps=np.frombuffer(batch.steps, "<u2").reshape(len(batch), -1),
        rows=len(batch),
        spellings=spellings_in(batch),
        scales=details.get("scales", {}),
        comments=details.get("comments"),
        refs=details.get("refs"),
        count=np.frombuffer(details["count"], "<i8") if "count" in details else None,
        repeat=np.frombuffer(details["repeat"], "<i4") if "repeat" in details else None,
    )


def subset(table: Table, chosen: Bools) -> Table:
    return replace(
        table,
        rater=table.rater[chosen],
        service=table.service[chosen],
        time_ms=table.time_ms[chosen],
        steps=table.steps[chosen],
        comments=table.comments and list(compress(table.comments, chosen.tolist())),
        refs=table.refs and list(compress(table.refs, chosen.tolist())),
        count=None if table.count is None else table.count[chosen],
        repeat=None if table.repeat is None else table.repeat[chosen],
    )


def _packed(batch: kinds.Batch) -> bytes:
    return wire.pack(kinds.to_wire("", batch))


def _by_name(names: Sequence[str], column: Ints) -> tuple[list[str], Ints]:
    order, place = sorting(names)
    return [names[i] for i in order.tolist()], place[column]
