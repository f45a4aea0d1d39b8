"""What a closed network's founders do: admit, label and revoke keys, and purge records."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from nodes.community import kinds
from nodes.community.values import free_text, parse_tag
from nodes.results import Receipt, Summary, typed
from nodes.session import Session
from overlay import limits, wire
from overlay.errors import BadInput, NotFound, Refused
from overlay.identity import ID_BYTES, parse_id
from overlay.records import RECORD_ID_BYTES, Record
from overlay.roster import ADMISSION, LABEL, REVOCATION, ROSTER_KEY, UNLABEL, Roster
from overlay.tokens import Token

_AUTHORS_SHOWN = 10


async def admit(session: Session, ids: Iterable[str], role: str, label: str | None) -> Receipt:
    keys = _keys(ids)
    admission = await _sign(session, ADMISSION, role, keys)
    roster = await session.roster()
    if revoked := [key for key in keys if key in roster.revoked]:
        raise Refused(f"key {revoked[0].hex()} was revoked for good; its owner needs a new key")
    records = [admission]
    if label is not None:
        label = free_text(label, "the label", limits.NAME_CHARACTERS)
        if not label.isprintable():
            raise BadInput(f"the label {label!r} has a control character")
        await session.require_new_nodes(ROSTER_KEY)
        records += [await _sign(session, LABEL, label, [key]) for key in keys if label]
        records += await _unlabelling(session, roster, keys)
    return await _put(session, records)


async def revoke(session: Session, ids: Iterable[str], force: bool) -> Receipt:
    keys = _keys(ids)
    revocation = await _sign(session, REVOCATION, None, keys)
    roster = await session.roster()
    for key in () if force else keys:
        _require_known(roster, key, "; --force revokes it all the same")
    return await _put(session, [revocation, *await _unlabelling(session, roster, keys)])


async def purge(session: Session, community: str, id_: str) -> Receipt:
    roster = await session.roster()
    if not roster.network.founders:
        raise BadInput(f"network {roster.network} has no founders; there, only authors can retract")
    if bytes.fromhex(session.identity.id) not in roster.network.founders:
        raise Refused(f"key {session.identity.id} is not a founder of network {roster.network}")
    await session.require_new_nodes(kinds.community_key(community))
    label = await _label_of(session, roster, community, id_)
    return replace(await session.post(community, kinds.Purge([label])), id=id_.lower())


async def _label_of(session: Session, roster: Roster, community: str, id_: str) -> bytes:
    """What a tombstone must name to erase `id_`, once that is known to exist."""
    key, given = kinds.community_key(community), b""
    author, _, tag = str(id_).rpartition(":")
    with suppress(ValueError):
        given = bytes.fromhex(tag)
    if len(given) == ID_BYTES and not author:
        _require_known(roster, given)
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


def _keys(ids: Iterable[str]) -> list[bytes]:
    return [parse_id(id_) for id_ in ([ids] if isinstance(ids, str) else ids)]


def _require_known(roster: Roster, key: bytes, advice: str = "") -> None:
    if key not in {*roster.admitted, *roster.revoked, *roster.network.founders}:
        raise NotFound(
            f"key {key.hex()} was never admitted; `trustmesh network members` lists those that were"
            + advice
        )


async def _unlabelling(session: Session, roster: Roster, keys: list[bytes]) -> list[Record]:
    """A tombstone for these keys' labels, if they have any."""
    labels = [r for r in roster.records.values() if r.kind == LABEL and set(r.body[1]) <= set(keys)]
    erased = [record.author + Roster.lineage(record).tags for record in labels]
    return [await _sign(session, UNLABEL, None, erased)] if erased else []


async def _sign(session: Session, kind: str, value: str | None, ids: list[bytes]) -> Record:
    network, time_ms = await session.overlay.network(), session.next_time_ms()
    record = Record.sign(session.identity, network, ROSTER_KEY, kind, time_ms, [value, ids])
    Roster(network).check(record)
    return record


async def _put(session: Session, records: list[Record]) -> Receipt:
    copies = [await session.overlay.put(record) for record in records]
    token = Token(ROSTER_KEY, tuple(map(Roster.lineage, records)))
    return Receipt(id=records[0].id.hex(), copies=min(copies), token=str(token))
