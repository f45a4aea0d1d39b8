"""Sending a file's entries as signed batches. The same entries always make the same records."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from hashlib import sha256

import numpy as np

from nodes.community import kinds
from nodes.files.table import Table
from nodes.results import Imported, ImportSummary
from nodes.session import Session, in_parallel
from nodes.trust.feedback import Ints, canonical_order, sorting
from overlay import limits, wire
from overlay.errors import BadInput, NotFound
from overlay.supersession import Lineage
from overlay.tokens import Token

_BATCH_ROWS = 25_000
"""An import's tag depends on where its batches are cut, so this must never change."""
_BATCHES_IN_FLIGHT = 4
_ENVELOPE_BYTES = 2_048
"""Room in a record for its key, signature and community."""


async def import_table(
    session: Session,
    community: str,
    table: Table,
    progress: Callable[[int, int], None],
    replacing: bool = False,
) -> Imported:
    """Rows that were retracted are sent again only when `replacing`."""
    if reasons := await session.unratable(community, table.services):
        raise BadInput(next(iter(reasons.values())))
    file_tag, batches = await asyncio.to_thread(batches_of, table)
    tag, retracted = file_tag, False
    found, is_void, before = await session.tag_status(community, tag)
    while is_void:  # A retraction is for good, so going back to a file takes another id.
        tag = sha256(tag).digest()[: kinds.TAG_BYTES]
        found, is_void, before = await session.tag_status(community, tag)
    earlier: list[ImportSummary] = []
    if replacing:
        with suppress(NotFound):
            earlier = await session.imports(community)
    elif not found:
        old_tag = (
            file_tag
            if tag != file_tag
            else await _retracted_without_words(session, community, table)
        )
        tag, retracted = old_tag or tag, old_tag is not None
    bodies, warnings = await _supported(session, community, batches)
    remaining, sent = iter([] if retracted else bodies), 0
    written: list[Lineage] = []

    async def send() -> None:
        nonlocal sent
        for batch in remaining:
            newest = int(np.frombuffer(batch.time_ms, "<i8").max())
            record = await session.sign(community, replace(batch, tags=tag), newest)
            await session.write(community, record)
            written.append(kinds.lineage(record))
            sent += len(batch)
            progress(sent, len(table))

    await in_parallel(send, _BATCHES_IN_FLIGHT)
    added = max(0, (await session.tag_status(community, tag))[2] - before)
    # The earlier imports are retracted last, so a failure loses no row, and a second run finishes.
    replaced = [each for each in earlier if not each.retracted and each.id != tag.hex()]
    for each in replaced:
        retraction = kinds.Retraction(bytes.fromhex(each.id), {"rows": each.rows})
        record, _ = await session.publish(community, retraction, session.next_time_ms())
        written.append(kinds.lineage(record))
    if conflicts := (await session.tag_details(community, tag))[1]:
        warnings.append(
            f"{conflicts:,} of these rows and an earlier import give two scores for one rater, "
            "service and time, and both count. If this file corrects the earlier ones, import it "
            "with --replace"
        )
    return Imported(
        id=tag.hex(),
        rows=table.rows,
        added=added,
        duplicates=max(0, table.rows - added),
        retracted=retracted,
        warnings=[*table.warnings, *warnings],
        replaced=[each.id for each in replaced],
        token=str(Token(kinds.community_key(community), tuple(written))),
    )


async def _retracted_without_words(session: Session, community: str, table: Table) -> bytes | None:
    """The tag under which the first release imported this file, if it then retracted it.

    That release dropped comments and references, so a file that has any had another tag.
    """
    if not (table.comments or table.refs):
        return None
    tag, _ = await asyncio.to_thread(batches_of, replace(table, comments=None, refs=None))
    if not (await session.tag_status(community, tag))[1]:
        return None
    if await session.has_old_nodes(kinds.community_key(community)):
        return tag
    # An import that a later release retracted stays on this list, and was another file.
    return None if tag.hex() in [each.id for each in await session.imports(community)] else tag


async def _supported(
    session: Session, community: str, batches: list[kinds.Batch]
) -> tuple[list[kinds.Batch], list[str]]:
    """The batches as the replicas can take them, and a warning if that leaves words out."""
    used = {name for batch in batches for name in batch.details}
    key = kinds.community_key(community)
    if used & {"count", "repeat"}:
        await session.require_new_nodes(key)
        return batches, []
    if not used or not await session.has_old_nodes(key):
        return batches, []
    warning = (
        "comments and references are left out, as some nodes still run the first release. Import "
        "the file again once they are upgraded"
    )
    has_words = "comments" in used or "refs" in used
    return [replace(batch, details={}) for batch in batches], [warning] if has_words else []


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


def _packed(batch: kinds.Batch) -> bytes:
    return wire.pack(kinds.to_wire("", batch))


def _by_name(names: Sequence[str], column: Ints) -> tuple[list[str], Ints]:
    order, place = sorting(names)
    return [names[i] for i in order.tolist()], place[column]
