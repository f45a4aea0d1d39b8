"""Asking a node of format 1, the first release. It has no `query`, so it takes no tokens."""

from collections.abc import Sequence
from typing import Any

from overlay import limits, wire
from overlay.errors import Unavailable, UnknownOperation
from overlay.network import Contact
from overlay.supersession import Lineage, Superseders
from overlay.transport.hedging import ANSWER_SECONDS, Hedger

_LAST_ID = b"\xff" * 32
"""A fresh read from here returns no record, but makes the node catch up."""


def lacks_query(error: Exception) -> bool:
    """Whether this failure of a `query` shows that the node is of format 1."""
    return isinstance(error, UnknownOperation) and error.op == "query"


async def query(
    hedger: Hedger,
    peer: Contact,
    key: bytes,
    records: Sequence[Lineage],
    op: str,
    args: Sequence[object],
) -> list[Any]:
    """What a later node would answer to a `query` that must count these records."""
    await _require(hedger, peer, key, records)
    return [None, await hedger.call(peer, op, *args, timeout=ANSWER_SECONDS)]


async def _require(hedger: Hedger, peer: Contact, key: bytes, records: Sequence[Lineage]) -> None:
    """Have the node show that it holds each record.

    It is asked for the narrowest range of ids around each, which spares sending the records.
    """
    superseders = Superseders(records)
    ids = sorted({record.id for record in records if not superseders.supersedes(record)})
    if ids:
        await hedger.call(peer, "read", key, _LAST_ID, True, timeout=ANSWER_SECONDS)
    for start in range(0, len(ids), limits.SURVEY_RANGES):
        wanted = ids[start : start + limits.SURVEY_RANGES]
        reply = await hedger.call(peer, "survey", key, [id_.hex()[:-1] for id_ in wanted])
        for id_, found in zip(wanted, wire.fields(reply, "a survey", len(wanted)), strict=True):
            if id_ not in wire.items(wire.fields(found, "a range", 2)[0], "ids"):
                raise Unavailable(f"{peer.address} lacks a write that the answer must count")
