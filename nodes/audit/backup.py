"""Taking feedback out of a network, as CSV or as signed records.

Signed records pass through a temporary file, one community at a time, so that memory stays small
however large the network is.
"""

import io
import os
import shutil
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import aclosing, closing, suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TextIO, TypeAlias, cast

from nodes.audit.archive import ALL_COMMUNITIES, FIRST_VERSION, Archive, Header, write_section
from nodes.audit.checks import format_needed, require_authority, verified
from nodes.audit.spool import RecordFile
from nodes.community import kinds
from nodes.community.ledger import Ledger, Remark, Snapshot
from nodes.community.rater_names import has_entries, importer_of
from nodes.community.values import path_of, qualified_name
from nodes.files import Table, write_csv
from nodes.files.writer import require_text_name
from nodes.results import Transferred
from nodes.session import Session
from overlay import platform
from overlay.errors import BadInput, NotFound, Refused, Unavailable
from overlay.formats import FORMAT
from overlay.network import Network
from overlay.records import Record
from overlay.roster import Roster
from overlay.runtime import in_thread
from overlay.supersession import Superseders

_Export: TypeAlias = Callable[[TextIO, Path | None], Awaitable[Transferred]]
"""It is given the stream to write to, and the folder for its temporary file if there is one."""
_Out: TypeAlias = str | Path | TextIO
_IN_DOUBT = (
    "the copy may be incomplete, because a replica that it was read from may lack records, or "
    "the network lacks a community that the old file has"
)


async def export(session: Session, community: str, out: _Out, signed: bool) -> Transferred:
    async def as_archive(stream: TextIO, folder: Path | None) -> Transferred:
        with closing(_Shard(community, folder)) as shard:
            await shard.read(session, must_exist=True)
            roster = await session.roster()
            await in_thread(shard.write, stream, roster, more=bool(roster.records))
            if roster.records:
                _write_roster(stream, roster, incomplete=False)
            return Transferred(community=community, count=shard.count, degraded=shard.degraded)

    async def as_csv(stream: TextIO, folder: Path | None) -> Transferred:
        with closing(_Shard(community, folder)) as shard:
            await shard.read(session, must_exist=True)
            roster, ledger = await session.roster(), Ledger()
            for page in shard.pages():
                await in_thread(ledger.add_stored, page)
        table = await in_thread(lambda: _table(ledger.snapshot(roster.allows)))
        write_csv(table, text := io.StringIO(newline=""))
        # Without the mark, Excel reads a file in UTF-8 as the local code page.
        needs_mark = not (hasattr(out, "write") or text.getvalue().isascii())
        stream.write("\ufeff" * needs_mark + text.getvalue())
        return Transferred(community=community, count=len(table), degraded=shard.degraded)

    return await _save(out, as_archive if signed else as_csv, must_be_whole=False)


async def back_up(session: Session, out: _Out) -> Transferred:
    async def as_archive(stream: TextIO, folder: Path | None) -> Transferred:
        names, degraded = await session.directory()
        roster, count = await session.roster(), 0
        # A community never goes, for even a purge leaves a record.
        missing = set() if hasattr(out, "write") else await in_thread(_saved, out, roster.network)
        for name in names:
            with closing(_Shard(name, folder)) as shard:
                await shard.read(session)
                degraded, count = degraded or shard.degraded, count + shard.count
                if shard.count:
                    missing.discard(name)
                    await in_thread(shard.write, stream, roster, more=True)
        degraded = degraded or bool(missing)
        # Read again, so that it authorises every purge that was made in the meantime.
        _write_roster(stream, await session.roster(), incomplete=degraded)
        return Transferred(community=ALL_COMMUNITIES, count=count, degraded=degraded)

    return await _save(out, as_archive, must_be_whole=True)


def _saved(out: object, network: Network) -> set[str]:
    """The communities in the file that a backup will replace, if that is of this network."""
    names, path = set(), path_of(out)
    with suppress(BadInput, Refused, OSError):
        if path.is_file():
            with closing(Archive(path, network)) as archive:
                for header, _ in archive.sections():
                    if header.community is not None and header.records:
                        names.add(header.community)
    return names


async def _save(out: _Out, write: _Export, must_be_whole: bool) -> Transferred:
    """A file at `out` stays until the new one is on disk, and stays if the new one is in doubt."""
    if hasattr(out, "write"):
        return await write(cast("TextIO", out), None)
    require_text_name(path := path_of(out))
    try:
        if path.exists() and not path.is_file():
            with path.open("w", encoding="utf-8", newline="") as device:
                result = await write(device, None)
            if result.degraded and must_be_whole:
                raise Unavailable(_IN_DOUBT)
            return result
        return await _replace(path.resolve(), write, must_be_whole)
    except OSError as error:
        raise Unavailable(f"cannot write {path}: {error.strerror}") from None


async def _replace(path: Path, write: _Export, must_be_whole: bool) -> Transferred:
    with platform.draft_beside(path) as draft:
        with draft.open("w", encoding="utf-8", newline="") as file:
            with suppress(OSError):  # A file that was kept private stays so.
                shutil.copymode(path, draft)
            result = await write(file, path.parent)
            file.flush()
            await in_thread(os.fsync, file.fileno())
        if result.degraded and (must_be_whole or path.exists()):
            # If most replicas are lost for good, this is the best copy that there is.
            platform.replace(draft, aside := path.with_name(f"{path.name}.incomplete"))
            raise Unavailable(f"{_IN_DOUBT}. It was saved as {aside}, and {path} was not touched")
        platform.replace(draft, path)
        with suppress(OSError):  # Not every file system can do this.
            platform.sync_folder(path.parent)
        return result


class _Shard:
    """One community's records, verified, in a temporary file."""

    def __init__(self, community: str, folder: Path | None) -> None:
        self._community, self._file = community, RecordFile(folder)
        self.degraded = False
        self._start()

    def close(self) -> None:
        self._file.close()

    @property
    def count(self) -> int:
        """Of the records that no other supersedes."""
        return self._stands.count(True)

    async def read(self, session: Session, must_exist: bool = False) -> None:
        network, key = await session.overlay.network(), kinds.community_key(self._community)
        try:
            async with aclosing(session.overlay.scan(key)) as pages:
                async for page in pages:
                    if page.starts_over:
                        self._start()
                    self.degraded = page.degraded
                    await in_thread(self._add, page.records, network)
            await require_authority(session, self._purges)
        except BadInput as error:
            raise Unavailable(f"a replica sent a record that fails its checks: {error}") from None
        await in_thread(self._drop_superseded)
        if must_exist and not self.count:
            where = " in reach" if self.degraded else ""
            raise NotFound(f"there is no community {self._community!r}{where}")

    def pages(self) -> Iterator[list[bytes]]:
        return self._file.pages(compress(range(len(self._file)), self._stands))

    def write(self, out: TextIO, roster: Roster, more: bool) -> None:
        version = _version(roster, [self._format, 2 if more else FIRST_VERSION])
        header = Header(
            version, str(roster.network), self._community, self.count, more, self.degraded
        )
        write_section(out, header, (data for page in self.pages() for data in page))

    def _start(self) -> None:
        self._file.clear()
        self._stands, self._format = bytearray(), FIRST_VERSION
        self._superseders, self._purges = Superseders(), list[Record]()
        self._superseding: set[bytes] = set()
        """The ids of tombstones and roll-ups. Only these can come twice in one read."""

    def _add(self, page: list[bytes], network: Network) -> None:
        fresh = []
        for record in verified(page, network, self._community):
            if record.id in self._superseding:
                continue
            if (lineage := kinds.lineage(record)).erases or lineage.sequence:
                self._superseding.add(record.id)
                self._superseders.add(lineage)
            if record.kind == kinds.Purge.KIND:
                self._purges.append(record)
            self._format = max(self._format, format_needed(record))
            fresh.append(record.data)
        self._file.extend(fresh)
        self._stands += b"\1" * len(fresh)

    def _drop_superseded(self) -> None:
        if self._superseding:
            records = (Record.parse(data) for page in self.pages() for data in page)
            supersedes = self._superseders.supersedes
            self._stands = bytearray(not supersedes(kinds.lineage(record)) for record in records)


def _write_roster(out: TextIO, roster: Roster, incomplete: bool) -> None:
    records = roster.records.values()
    version = _version(roster, [2, *map(format_needed, records)])
    header = Header(version, str(roster.network), None, len(records), incomplete=incomplete)
    write_section(out, header, (record.data for record in records))


def _version(roster: Roster, needed: Iterable[int]) -> int:
    # The roster's format goes in every header, so that an earlier release stops at the first.
    return FORMAT if roster.is_upgraded else max(needed)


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
