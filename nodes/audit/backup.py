"""Taking feedback out of a network, as CSV or as signed records, and putting those back.

A signed archive is JSON Lines in sections. Each is a header that names the format, the network and
a community and counts the records, then each record in base64. A closed network's roster is a
section whose community is null. Every header but the last says `more`, so a cut-off file shows.
A section's version is the first format that can read it. Version 1 has only one section.
"""

import asyncio
import base64
import io
import json
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, compress, islice
from pathlib import Path
from typing import TextIO, TypeAlias, cast

from nodes.community import kinds
from nodes.community.ledger import Ledger, Remark, Snapshot
from nodes.community.rater_names import has_entries, importer_of
from nodes.community.values import path_of, qualified_name
from nodes.config import read_bytes
from nodes.files import Table, write_csv
from nodes.files.source import ARCHIVE_FORMAT, is_archive, unpacked
from nodes.files.writer import require_text_name, save_text
from nodes.results import Restored, Transferred
from nodes.session import Session, in_parallel
from overlay import wire
from overlay.client.roster import restore_roster
from overlay.errors import BadInput, NotFound, OverLimit, Refused, Superseded, Unavailable
from overlay.formats import FORMAT
from overlay.network import Network
from overlay.records import Record
from overlay.roster import ROSTER_KEY, Role, Roster, acts

FORMAT_VERSION = FORMAT
_FIRST_VERSION = 1
_RECORDS_IN_FLIGHT = 16
_IDS_SHOWN = 20
ALL_COMMUNITIES = "(all)"
"""In a result, stands for the community where there are several."""

_Sections: TypeAlias = dict[str | None, list[Record]]
"""Records by community, with the roster's under None."""


def verified(batch: Sequence[bytes], network: Network, community: str | None) -> list[Record]:
    """Records that are signed and well formed. `require_authority` has the rest of the check."""
    records = [Record.verify(data, network) for data in batch]
    key = ROSTER_KEY if community is None else kinds.community_key(community)
    for record in records:
        if record.key != key:
            raise BadInput(f"record {record.id.hex()[:16]} is not of community {community!r}")
        if community is None:
            Roster(network).read(record)
        else:
            kinds.check(record)
    return records


async def require_authority(session: Session, records: Iterable[Record]) -> None:
    """Raises `BadInput` if the roster, as it is now, does not authorise a purge among these."""
    if purges := [record for record in records if record.kind == kinds.Purge.KIND]:
        _require_authorised(purges, await session.roster())


def _require_authorised(records: Iterable[Record], roster: Roster) -> None:
    try:
        for record in records:
            roster.require_authority(kinds.lineage(record))
    except Refused as error:
        raise BadInput(str(error)) from None


async def save(
    out: str | Path | TextIO, export: Callable[[TextIO], Awaitable[Transferred]]
) -> Transferred:
    """Export to a stream or a path. A file there stays whole until the new one is."""
    if hasattr(out, "write"):
        return await export(cast("TextIO", out))
    path, text = path_of(out), io.StringIO(newline="")
    require_text_name(path)
    result = await export(text)
    await asyncio.to_thread(save_text, path, text.getvalue())
    return result


async def export_csv(session: Session, community: str, out: TextIO) -> Transferred:
    records, degraded = await _existing(session, community)
    roster = await session.roster()
    table = await asyncio.to_thread(lambda: _table(Ledger(records).snapshot(roster.allows)))
    write_csv(table, out)
    return Transferred(community=community, count=len(table), degraded=degraded)


async def export_signed(session: Session, community: str, out: TextIO) -> Transferred:
    records, degraded = await _existing(session, community)
    roster = await session.roster()
    _write_section(out, roster, community, records, more=bool(roster.records))
    if roster.records:
        _write_section(out, roster, None, roster.records.values(), more=False)
    return Transferred(community=community, count=len(records), degraded=degraded)


async def export_network(session: Session, out: TextIO) -> Transferred:
    names, degraded = await session.directory()
    roster, count = await session.roster(), 0
    for name in names:
        records, doubt = await _standing(session, name)
        degraded, count = degraded or doubt, count + len(records)
        if records:
            _write_section(out, roster, name, records, more=True)
    _write_section(out, roster, None, roster.records.values(), more=False)
    return Transferred(community=ALL_COMMUNITIES, count=count, degraded=degraded)


async def restore(session: Session, path: Path, progress: Callable[[int, int], None]) -> Restored:
    sections = await asyncio.to_thread(_read, path, await session.overlay.network())
    await _restore_roster(session, sections.pop(None, []))
    everything = [record for records in sections.values() for record in records]
    unadmitted, warnings = await asyncio.to_thread(not_counting, everything, await session.roster())
    sent, refused, refusal = 0, 0, None

    async def send(community: str, runs: Iterator[list[Record]]) -> None:
        nonlocal sent, refused, refusal
        for record in chain.from_iterable(runs):
            try:
                with suppress(Superseded):
                    await session.write(community, record)
            except BadInput as error:
                refused, refusal = refused + 1, refusal or error
            sent += 1
            progress(sent, len(everything))

    for community, records in cast("dict[str, list[Record]]", sections).items():
        await _require_format(session, kinds.community_key(community), records)
        for runs in _stages(records):
            await in_parallel(partial(send, community, iter(runs)), _RECORDS_IN_FLIGHT)
    if refusal:
        raise type(refusal)(
            f"{refused:,} of {len(everything):,} records were refused, and any others are "
            f"restored. The first reason: {refusal}"
        )
    return Restored(
        community=str(next(iter(sections))) if len(sections) == 1 else ALL_COMMUNITIES,
        count=len(everything),
        unadmitted=unadmitted,
        warnings=warnings,
    )


def _stages(records: list[Record]) -> list[list[list[Record]]]:
    """The order of a restore: stages in turn, each with runs of records that are sent in order.

    Tombstones go first, so that a restore cut short revives nothing. Listings follow in one run,
    oldest first, as a closed network's nodes require. Each stream of roll-ups is also a run,
    because a node refuses a number that is lower than one it has.
    """
    tombstones, listings, others = [], [], []
    streams: dict[bytes, dict[int, Record]] = defaultdict(dict)
    for record in sorted(records, key=lambda record: record.time_ms):
        lineage = kinds.lineage(record)
        if lineage.erases:
            tombstones.append([record])
        elif lineage.sequence:
            streams[lineage.author + lineage.tags][lineage.sequence] = record
        elif record.kind.startswith(kinds.Listing.KIND):
            listings.append(record)
        else:
            others.append([record])
    rollups = [[stream[number] for number in sorted(stream)] for stream in streams.values()]
    return [tombstones, [listings], rollups + others]


async def _restore_roster(session: Session, records: list[Record]) -> None:
    # A new node may not know this key before it has the roster, and then says nothing of formats.
    if max(map(_format_needed, records), default=1) == 2:
        await _require_format(session, ROSTER_KEY, records)
    await restore_roster(session.overlay, records)


async def _require_format(session: Session, key: bytes, records: Iterable[Record]) -> None:
    await session.require_format(key, max(map(_format_needed, records), default=1))


def _format_needed(record: Record) -> int:
    if record.key == ROSTER_KEY:
        return acts.format_needed(record)
    return kinds.format_needed(kinds.reread(record)[1])


async def _standing(session: Session, community: str) -> tuple[list[Record], bool]:
    """A community's records, verified and without the superseded, and whether that is in doubt."""
    network = await session.overlay.network()
    batch, degraded = await session.overlay.read(kinds.community_key(community))
    try:
        records = await asyncio.to_thread(verified, batch, network, community)
        await require_authority(session, records)
    except BadInput as error:
        raise Unavailable(f"a replica sent a record that fails its checks: {error}") from None
    return await asyncio.to_thread(kinds.standing, records), degraded


async def _existing(session: Session, community: str) -> tuple[list[Record], bool]:
    records, degraded = await _standing(session, community)
    if not records:
        raise NotFound(f"there is no community {community!r}{' in reach' if degraded else ''}")
    return records, degraded


def _write_section(
    out: TextIO, roster: Roster, community: str | None, records: Collection[Record], more: bool
) -> None:
    # The roster's format goes in every header, so that an earlier release stops at the first.
    least = FORMAT if roster.is_upgraded else 2 if more or community is None else _FIRST_VERSION
    version = max([least, *map(_format_needed, records)])
    header = {"format": ARCHIVE_FORMAT, "version": version, "network": str(roster.network)}
    header |= {"community": community, "records": len(records)} | ({"more": True} if more else {})
    out.write(json.dumps(header) + "\n")
    out.writelines(f'"{base64.b64encode(record.data).decode()}"\n' for record in records)


def _text(path: Path) -> str:
    data = read_bytes(path)
    try:
        data = unpacked(data)
    except OverLimit:
        raise OverLimit(f"{path} is too large to read while gzipped; unpack it first") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    # Bytes that are not text are replaced, so that the error can name the line that has them.
    return data.decode(json.detect_encoding(data), "replace")


def _read(path: Path, network: Network) -> _Sections:
    text, damaged = _text(path), f"{path} is cut off or damaged"
    lines = ((n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip())
    sections: _Sections = {}
    more = True
    while more:
        header = _header(next(lines, (0, ""))[1])
        if header is None and (sections or is_archive(text)):
            raise BadInput(f"{damaged}: {'a later' if sections else 'its'} header cannot be read")
        if header is None:
            raise BadInput(
                f"{path} was not written by `export --signed`; other files go to `import`"
            )
        version, signed_for, community, count, more = header
        if version not in range(_FIRST_VERSION, FORMAT_VERSION + 1):
            raise BadInput(
                f"{path} has format version {version}; this trustmesh reads up to {FORMAT_VERSION}"
            )
        if signed_for != str(network):
            raise Refused(f"{path} holds records signed for network {signed_for}, not {network}")
        body = list(islice(lines, count if more else None))
        if count != len(body):
            raise BadInput(f"{damaged}: it should hold {count} records but has {len(body)}")
        records = sections.setdefault(community, [])
        for number, line in body:
            try:
                data = base64.b64decode(line.strip().strip('"'), validate=True)
                records += verified([data], network, community)
            except ValueError as error:
                cause = error if isinstance(error, BadInput) else "it is not a whole record"
                raise BadInput(f"{damaged}: line {number}: {cause}") from None
    try:
        roster = Roster(network, sections.get(None, ()))
        for community in sections.keys() - {None}:
            _require_authorised(sections[community], roster)
    except (BadInput, Refused) as error:
        raise BadInput(f"{damaged}: {error}") from None
    return sections


def _header(line: str) -> tuple[object, object, str | None, int, bool] | None:
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        header = json.loads(line)
        if header["format"] == ARCHIVE_FORMAT and isinstance(header["community"], str | None):
            count, more = wire.whole(header["records"], "the count"), bool(header.get("more"))
            return header["version"], header["network"], header["community"], count, more
    return None


def _table(snapshot: Snapshot) -> Table:
    feedback = snapshot.feedback
    uses = Counter(compress(feedback.raters, has_entries(feedback).tolist()))
    raters = [
        qualified_name(name, importer)
        if uses[name] > 1 and (importer := importer_of(feedback, i))
        else name
        for i, name in enumerate(feedback.raters)
    ]
    table = replace(Table.of(feedback), raters=raters)
    if not snapshot.remarks:
        return table
    remarks = [snapshot.remarks.get(entry, Remark()) for entry in range(len(feedback))]
    comments, refs = (texts if any(texts) else None for texts in zip(*remarks, strict=True))
    return replace(table, comments=comments, refs=refs)


def not_counting(
    records: Iterable[Record], roster: Roster
) -> tuple[dict[str, list[str]], list[str]]:
    """The authors who could be admitted, by the role that they lack, and warnings to show."""
    lacking: dict[bytes, Role] = {}
    for record in records:
        author = record.author
        if roster.allows(author, Role.IMPORTER) or lacking.get(author) is Role.IMPORTER:
            continue
        if not roster.allows(author, role := kinds.check(record)):
            lacking[author] = role
    unadmitted: dict[str, list[str]] = {}
    for author in sorted(lacking.keys() - roster.revoked.keys()):
        unadmitted.setdefault(lacking[author].value, []).append(author.hex())
    warnings = [_advice(role, ids) for role, ids in sorted(unadmitted.items())]
    if revoked := len(lacking.keys() & roster.revoked.keys()):
        warnings.append(f"records by {_authors(revoked)} whom a founder has revoked do not count")
    return unadmitted, warnings


def _advice(role: str, ids: list[str]) -> str:
    few = len(ids) <= _IDS_SHOWN
    keys = " ".join(ids) if few else "ID..."
    return (
        f"records by {_authors(len(ids))} not admitted as {role} do not count. If they should, a "
        f"founder can run `trustmesh network admit --role {role} {keys}`"
        + ("" if few else "; restore --json lists the ids")
    )


def _authors(count: int) -> str:
    return f"{count:,} author{'s' * (count != 1)}"
