"""Putting an archive's records back into a network.

The file is read twice: once to check it whole, and once to send it. The few kinds of record that
must be sent in a certain order wait in a temporary file in between.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from nodes.audit.archive import ALL_COMMUNITIES, Archive
from nodes.audit.checks import format_needed, require_authorised, verified
from nodes.audit.spool import RecordFile, in_pages
from nodes.community import kinds
from nodes.results import Restored
from nodes.session import Session, in_parallel
from nodes.trust.phrases import count
from overlay.client.roster import restore_roster
from overlay.errors import BadInput, Refused, Superseded, Unavailable
from overlay.network import Network
from overlay.records import Record
from overlay.roster import ROSTER_KEY, Role, Roster
from overlay.runtime import in_thread
from overlay.supersession import Superseders

_RECORDS_IN_FLIGHT = 16
_IDS_SHOWN = 20


@dataclass
class _Order:
    """One community's records that must be sent in order, by their numbers in the waiting file.

    Tombstones go first, so that a restore cut short revives nothing. Listings follow in one run,
    oldest first, as a closed network's nodes require. Each stream of roll-ups is also a run,
    because a node refuses a number that is lower than one it has. All others go in any order.
    """

    tombstones: list[int] = field(default_factory=list)
    listings: list[tuple[int, int]] = field(default_factory=list)
    streams: dict[bytes, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    format: int = 1

    @staticmethod
    def covers(record: Record) -> bool:
        lineage = kinds.lineage(record)
        return bool(lineage.erases or lineage.sequence) or record.kind.startswith(
            kinds.Listing.KIND
        )

    def add(self, record: Record, number: int) -> None:
        if (lineage := kinds.lineage(record)).erases:
            self.tombstones.append(number)
        elif lineage.sequence:
            self.streams[lineage.author + lineage.tags][lineage.sequence] = number
        else:
            self.listings.append((record.time_ms, number))

    def stages(self) -> list[list[list[int]]]:
        """Stages are taken in turn. Each has runs, which may be sent side by side."""
        return [
            [[number] for number in self.tombstones],
            [[number for _, number in sorted(self.listings)]],
            [[stream[n] for n in sorted(stream)] for stream in self.streams.values()],
        ]


class _Contents:
    """What the first reading learns of an archive, which it checks whole."""

    def __init__(self, archive: Archive, network: Network, waiting: RecordFile) -> None:
        self.orders: dict[str, _Order] = defaultdict(_Order)
        self.roster: list[Record] = []
        self.roles: dict[bytes, Role] = {}
        """In a closed network, the role that each author's records need."""
        self.count, self.incomplete = 0, False
        purges = []
        for header, records in archive.sections():
            self.incomplete |= header.incomplete
            order = None if header.community is None else self.orders[header.community]
            for data in records:
                try:
                    (record,) = verified([data], network, header.community)
                except (BadInput, Refused) as error:
                    raise archive.damaged_line(error) from None
                if order is None:
                    self.roster.append(record)
                    continue
                self.count += 1
                order.format = max(order.format, format_needed(record))
                if order.covers(record):
                    order.add(record, len(waiting))
                    waiting.extend([data])
                if record.kind == kinds.Purge.KIND:
                    purges.append(record)
                if network.founders and self.roles.get(record.author) is not Role.IMPORTER:
                    self.roles[record.author] = kinds.role_for(kinds.reread(record)[1])
        try:
            require_authorised(purges, Roster(network, self.roster))
        except (BadInput, Refused) as error:
            raise archive.damaged(error) from None


class _Sender:
    """Writes records, and counts what becomes of them."""

    def __init__(self, session: Session, total: int, progress: Callable[[int, int], None]) -> None:
        self._session, self._total, self._progress = session, total, progress
        self._community, self._tombstones = "", Superseders()
        self.done = self.erased = self.refused = 0
        self.refusal: BadInput | None = None

    async def turn_to(self, community: str, needed_format: int) -> None:
        key = kinds.community_key(community)
        await self._session.formats.require(key, needed_format)
        network = await self._session.overlay.network()
        self._community, self._tombstones = community, Superseders()
        async for page in self._session.overlay.superseding(key):
            for record in await in_thread(verified, page, network, community):
                self._tombstones.add(kinds.lineage(record))

    async def send_runs(self, runs: Iterator[list[int]], waiting: RecordFile) -> None:
        for run in runs:
            for number in run:
                await self.send(Record.parse(waiting[number]))

    async def send_each(self, take: Callable[[], Awaitable[Record | None]]) -> None:
        while record := await take():
            await self.send(record)

    async def send(self, record: Record) -> None:
        try:
            if self._tombstones.is_erased(kinds.lineage(record)):
                self.erased += 1
            else:
                await self._session.write(self._community, record)
        except Superseded:
            pass  # A later roll-up holds these observations.
        except BadInput as error:
            self.refused, self.refusal = self.refused + 1, self.refusal or error
        self.done += 1
        self._progress(self.done, self._total)


async def restore(session: Session, path: Path, progress: Callable[[int, int], None]) -> Restored:
    network = await session.overlay.network()
    with closing(await in_thread(Archive, path, network)) as archive, closing(RecordFile()) as file:
        contents = await in_thread(_Contents, archive, network, file)
        await _restore_roster(session, contents.roster)
        sender = _Sender(session, contents.count, progress)
        try:
            await _send_all(sender, archive, dict(contents.orders), file)
        except (Refused, Unavailable) as error:
            restored = sender.done - sender.erased - sender.refused
            error.args = (
                f"{error}. {restored:,} of {contents.count:,} records were restored before "
                "that, and restoring again is safe",
            )
            raise
    if sender.refusal:
        raise type(sender.refusal)(
            f"{sender.refused:,} of {contents.count:,} records were refused, and any others are "
            f"restored. The first reason: {sender.refusal}"
        )
    unadmitted, warnings = _not_counting(contents.roles, await session.roster())
    if sender.erased:
        warnings.append(
            f"left out {count(sender.erased, 'record')} that had been retracted or purged since "
            "the file was written: what was erased stays erased"
        )
    if contents.incomplete:
        warnings.append(f"{path} may be incomplete: it was read from a replica that was in doubt")
    return Restored(
        community=next(iter(contents.orders)) if len(contents.orders) == 1 else ALL_COMMUNITIES,
        count=contents.count - sender.erased,
        erased=sender.erased,
        unadmitted=unadmitted,
        warnings=warnings,
    )


async def _send_all(
    sender: _Sender, archive: Archive, orders: Mapping[str, _Order], waiting: RecordFile
) -> None:
    sections, begun = archive.sections(), set()
    while section := await in_thread(next, sections, None):
        header, records = section
        if header.community is None:
            continue
        await sender.turn_to(header.community, orders[header.community].format)
        for runs in () if header.community in begun else orders[header.community].stages():
            await in_parallel(partial(sender.send_runs, iter(runs), waiting), _RECORDS_IN_FLIGHT)
        begun.add(header.community)
        await in_parallel(partial(sender.send_each, _unordered(records)), _RECORDS_IN_FLIGHT)


def _unordered(records: Iterable[bytes]) -> Callable[[], Awaitable[Record | None]]:
    """A function that gives the next record which may go in any order, to tasks that share it."""
    pages, page, reading = in_pages(records), list[Record](), asyncio.Lock()

    def read_page() -> None:
        while not page and (stored := next(pages, None)):
            page.extend(r for r in map(Record.parse, reversed(stored)) if not _Order.covers(r))

    async def take() -> Record | None:
        async with reading:
            if not page:
                await in_thread(read_page)
            return page.pop() if page else None

    return take


async def _restore_roster(session: Session, records: list[Record]) -> None:
    # A new node may not know this key before it has the roster, and then says nothing of formats.
    if max(map(format_needed, records), default=1) == 2:
        await session.formats.require(ROSTER_KEY, 2)
    await restore_roster(session.overlay, records)


def _not_counting(
    roles: Mapping[bytes, Role], roster: Roster
) -> tuple[dict[str, list[str]], list[str]]:
    """The authors who could be admitted, by the role that they lack, and warnings to show."""
    lacking = {author: role for author, role in roles.items() if not roster.allows(author, role)}
    unadmitted: dict[str, list[str]] = {}
    for author in sorted(lacking.keys() - roster.revoked.keys()):
        unadmitted.setdefault(lacking[author].value, []).append(author.hex())
    warnings = [_advice(role, ids) for role, ids in sorted(unadmitted.items())]
    if revoked := len(lacking.keys() & roster.revoked.keys()):
        warnings.append(
            f"records by {count(revoked, 'author')} whom a founder has revoked do not count"
        )
    return unadmitted, warnings


def _advice(role: str, ids: list[str]) -> str:
    few = len(ids) <= _IDS_SHOWN
    keys = " ".join(ids) if few else "ID..."
    return (
        f"records by {count(len(ids), 'author')} not admitted as {role} do not count. If they "
        f"should, a founder can run `trustmesh network admit --role {role} {keys}`"
        + ("" if few else "; restore --json lists the ids")
    )
