"""Taking a community out of a network, as CSV or as its signed records, and putting those back.

A signed archive is JSON Lines: a header that names the format, network and community and counts
the records, then each record in base64.
"""

import asyncio
import base64
import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TextIO

from nodes.client.session import Session, in_parallel
from nodes.community import kinds
from nodes.community.ledger import Ledger
from nodes.community.rater_names import has_entries, importer_of
from nodes.community.values import qualified_name
from nodes.config import read_bytes
from nodes.files import Table, write_csv
from nodes.files.source import ARCHIVE_FORMAT, is_archive, unpacked
from nodes.results import Restored, Transferred
from nodes.trust.feedback import Feedback
from overlay.errors import BadInput, NotFound, OverLimit, Refused, Unavailable
from overlay.network import Network
from overlay.records import Record
from overlay.roster import Role, Roster

FORMAT_VERSION = 1
_RECORDS_IN_FLIGHT = 16


def verified(batch: Sequence[bytes], network: Network, community: str) -> list[Record]:
    records = [Record.verify(data, network) for data in batch]
    for record in records:
        if kinds.read(record)[0] != community or record.key != kinds.community_key(community):
            raise BadInput(f"record {record.id.hex()[:16]} is not of community {community!r}")
    return records


async def export(session: Session, community: str, out: TextIO, signed: bool) -> Transferred:
    network = await session.overlay.network()
    batch, degraded = await session.overlay.read(kinds.community_key(community))
    if not batch:
        raise NotFound(f"there is no community {community!r}{' in reach' if degraded else ''}")
    try:
        records = await asyncio.to_thread(verified, batch, network, community)
    except BadInput as error:
        raise Unavailable(f"a replica sent a record that fails its checks: {error}") from None
    if signed:
        header = {"format": ARCHIVE_FORMAT, "version": FORMAT_VERSION, "network": str(network)}
        out.write(json.dumps(header | {"community": community, "records": len(records)}) + "\n")
        out.writelines(f'"{base64.b64encode(record.data).decode()}"\n' for record in records)
        return Transferred(community=community, count=len(records), degraded=degraded)
    allows = (await session.roster()).allows
    table = await asyncio.to_thread(lambda: _table(Ledger(records).snapshot(allows).feedback))
    write_csv(table, out)
    return Transferred(community=community, count=len(table), degraded=degraded)


async def restore(session: Session, path: Path, progress: Callable[[int, int], None]) -> Restored:
    community, records = await asyncio.to_thread(_read, path, await session.overlay.network())
    unadmitted, warnings = await asyncio.to_thread(not_counting, records, await session.roster())
    # Retractions first, so that a restore cut short revives nothing that was withdrawn.
    retractions = [record for record in records if record.kind == kinds.Retraction.KIND]
    sent = 0

    async def send() -> None:
        nonlocal sent
        for record in remaining:
            await session.write(community, record)
            sent += 1
            progress(sent, len(records))

    for part in retractions, [r for r in records if r.kind != kinds.Retraction.KIND]:
        remaining = iter(part)
        await in_parallel(send, _RECORDS_IN_FLIGHT)
    return Restored(
        community=community, count=len(records), unadmitted=unadmitted, warnings=warnings
    )


def _text(path: Path) -> str:
    data = read_bytes(path)
    try:
        data = unpacked(data)
    except OverLimit:
        raise OverLimit(f"{path} is too large to read while gzipped; unpack it first") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    # Bytes that are no text fail as the header or as a record, which says more.
    return data.decode(json.detect_encoding(data), "replace")


def _read(path: Path, network: Network) -> tuple[str, list[Record]]:
    text, damaged = _text(path), f"{path} is cut off or damaged"
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
    try:
        header = json.loads(lines[0][1])
        known, version, community = (
            header["format"] == ARCHIVE_FORMAT,
            header["version"],
            header["community"],
        )
        signed_for, count = header["network"], header["records"]
    except (ValueError, LookupError, TypeError, RecursionError):
        known = False
    if not known and is_archive(text):
        raise BadInput(f"{damaged}: its header cannot be read")
    if not known:
        raise BadInput(f"{path} was not written by `export --signed`; other files go to `import`")
    if version != FORMAT_VERSION:
        raise BadInput(
            f"{path} has format version {version}; this trustmesh reads {FORMAT_VERSION}"
        )
    if signed_for != str(network):
        raise Refused(f"{path} holds records signed for network {signed_for}, not {network}")
    if count != len(lines) - 1:
        raise BadInput(f"{damaged}: it should hold {count} records but has {len(lines) - 1}")
    records = []
    for number, line in lines[1:]:
        try:
            data = base64.b64decode(line.strip().strip('"'), validate=True)
            records += verified([data], network, community)
        except ValueError as error:
            cause = error if isinstance(error, BadInput) else "it is not a whole record"
            raise BadInput(f"{damaged}: line {number}: {cause}") from None
    return community, records


def _table(feedback: Feedback) -> Table:
    uses = Counter(compress(feedback.raters, has_entries(feedback).tolist()))
    raters = [
        qualified_name(name, importer)
        if uses[name] > 1 and (importer := importer_of(feedback, i))
        else name
        for i, name in enumerate(feedback.raters)
    ]
    return replace(Table.of(feedback), raters=raters)


_IDS_SHOWN = 20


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
