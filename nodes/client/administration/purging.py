"""Erasing anyone's records from a community, as its network's founders."""

from contextlib import suppress
from functools import partial

from nodes.client.administration.members import is_known
from nodes.client.administration.signing import Signer
from nodes.client.administration.wording import describe_purge
from nodes.community import kinds
from nodes.community.values import parse_tag
from nodes.results import Decision, Summary, typed
from nodes.session import Session, token_of
from overlay import wire
from overlay.errors import BadInput, NotFound, Unavailable
from overlay.identity import ID_BYTES, parse_id
from overlay.records import RECORD_ID_BYTES, Record
from overlay.replication.reconciliation import id_pages
from overlay.roster import Roster, acts

_AUTHORS_SHOWN = 10


async def purge(session: Session, community: str, id_: str) -> Decision:
    from nodes.client.importing import note_purge  # It needs numpy, which most commands do not.

    if not (network := await session.overlay.network()).founders:
        raise BadInput(f"network {network} has no founders; there, only authors can retract")
    signer = await Signer.founder(session)
    await session.formats.require(kinds.community_key(community), 2)
    label = await _label_of(session, signer.roster, community, id_)
    signer.warnings += await note_purge(session, community, label)
    record = await session.sign(community, kinds.Purge([label]), session.next_time_ms())
    if signer.standing.has_charter:
        return signer.outcome(await signer.write(signer.draft(acts.PURGE, record.data)))
    return Decision(
        id=id_.lower(),
        copies=await session.write(community, record),
        token=token_of([record]),
        what=describe_purge(signer.standing, record),
        warnings=signer.warnings,
    )


async def stored_purges(session: Session) -> list[Record]:
    """The founders' purges in every community, which a network's first charter must keep."""
    names, in_doubt = await session.directory()
    purges = []
    for name in names:
        _, degraded = wire.fields(await session.ask(name, "summary"), "a summary", 2)
        in_doubt |= bool(degraded)
        tombstones = await _tombstones(session, kinds.community_key(name))
        purges += [record for record in tombstones if not kinds.lineage(record).erases_only_its_own]
    if in_doubt:
        raise Unavailable("too few replicas answered to be sure of finding every earlier purge")
    return purges


async def _tombstones(session: Session, key: bytes) -> list[Record]:
    async def ask(op: str, argument: object) -> object:
        return (await session.overlay.query(key, op, key, argument))[1]

    network, found = await session.overlay.network(), dict[bytes, Record]()
    async for wanted in id_pages(partial(ask, "tombstones")):
        while wanted:
            page = wire.items(await ask("fetch", wanted), "records")
            found |= {record.id: record for record in (Record.verify(d, network) for d in page)}
            left = [id_ for id_ in wanted if id_ not in found]
            wanted = left if len(left) < len(wanted) else []  # The rest have been erased.
    return list(found.values())


async def _label_of(session: Session, roster: Roster, community: str, id_: str) -> bytes:
    """What a tombstone must name to erase `id_`, once that is known to exist."""
    key, given = kinds.community_key(community), b""
    author, _, tag = str(id_).rpartition(":")
    with suppress(ValueError):
        given = bytes.fromhex(tag)
    if len(given) == ID_BYTES and not author:
        has_had_guests = any(act.kind == acts.GUESTS for act in roster.standing.counting)
        if not (has_had_guests or is_known(roster, given)):
            raise NotFound(
                f"key {given.hex()} was never admitted; `trustmesh network members` lists those "
                "that were"
            )
        summary, _ = wire.fields(await session.ask(community, "summary"), "a summary", 2)
        if not typed(Summary, summary).community:
            raise NotFound(f"there is no community {community!r}")
        return given
    if len(given) == RECORD_ID_BYTES and not author:
        _, found = await session.overlay.query(key, "fetch", key, [given])
        for record in map(Record.parse, wire.items(found, "records")):
            kinds.check(record)
            if not ((lineage := kinds.lineage(record)).erases or lineage.sequence):
                return given
        raise NotFound(f"community {community!r} has no record {id_} that can be purged by its id")
    reply = await session.ask(community, "authors", parse_tag(tag))
    authors = [wire.blob(each, "an author", ID_BYTES) for each in wire.items(reply, "authors")]
    authors = [each for each in authors if not author or each == parse_id(author)]
    if not authors:
        raise NotFound(
            f"community {community!r} has no entry, import or reply {id_}. One row of an import "
            "cannot be purged alone: give the import's id or its importer's key"
        )
    if len(authors) > 1:
        choices = ", ".join(f"{each.hex()}:{tag}" for each in authors[:_AUTHORS_SHOWN])
        raise BadInput(f"several keys have used the id {tag}; say which: {choices}")
    return authors[0] + given
