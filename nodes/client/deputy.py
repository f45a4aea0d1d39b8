"""A client that writes for people who have no key.

Each rating is an import of one row. So its rater is the same as the rater of that name in a sheet
that this key imported, and the rating can be retracted without touching any other.
"""

import asyncio
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256

from nodes.client.client import Client
from nodes.client.importing import import_table
from nodes.community import kinds
from nodes.community.values import entry_steps, free_text, normal_name, spelling_of
from nodes.files.table import Table
from nodes.results import Imported, Receipt
from nodes.scale import Scale
from overlay import limits, wire
from overlay.errors import Refused
from overlay.identity import Identity
from overlay.records import Record


@dataclass(frozen=True)
class Rating:
    """One person's rating. Names are as people spell them."""

    rater: str
    service: str
    scores: Mapping[str, float]
    """By criterion, in 0..1."""
    scales: Mapping[str, Scale]
    """By criterion, the scale that the person gave the score on."""
    comment: str = ""
    ref: str = ""


class Deputy(Client):
    """In a closed network its key needs the role `importer`."""

    def __init__(self, peers: Iterable[str], identity: Identity) -> None:
        super().__init__(peers, identity)
        self._changing_imports = asyncio.Lock()
        """Imports borrow each other's rows, so each change must see the one before it."""

    async def rating_id(self, community: str, request: str) -> str:
        """The same id for the same request, until that rating is retracted, which is for good."""
        tag = sha256(request.encode()).digest()[: kinds.TAG_BYTES]
        while (await self._session.tag_status(community, tag))[1]:
            tag = sha256(tag).digest()[: kinds.TAG_BYTES]
        return tag.hex()

    async def signed(self, community: str, rating: Rating, id: str, time_ms: int) -> Record:
        """The record of a rating, checked. The same arguments always give the same record."""
        batch = _batch_of(rating, bytes.fromhex(id), time_ms)
        body = await self._session.formats.supported(community, batch)
        record = await self._session.sign(community, body, time_ms)
        kinds.check(record)
        return record

    async def send(self, community: str, record: Record) -> None:
        await self._session.write(community, record)

    async def ratings(self, community: str, record_ids: Sequence[bytes]) -> dict[bytes, Rating]:
        """By record id, those of these ratings that are neither retracted nor purged."""
        if not record_ids:
            return {}
        key = kinds.community_key(community)
        _, found = await self._session.overlay.query(key, "fetch", key, list(record_ids))
        records = map(Record.parse, wire.items(found, "records"))
        return {record.id: _rating_in(record) for record in records}

    async def reply_as_supplier(
        self, community: str, service: str, text: str, to: str | None
    ) -> None:
        """Reply, and confirm that this key speaks for the service, so that the reply is marked.

        This key cannot register as the provider, for its ratings would then stop counting.
        """
        await self.reply(community, service, text, to=to)
        with suppress(Refused):  # Nodes of earlier releases take the reply, but no confirmation.
            await self.confirm(community, service, self.identity.id)

    async def import_sheet(
        self, community: str, table: Table, replacing: Collection[str], *, revive: bool
    ) -> Imported:
        """Add a sheet's rows in place of the imports with these ids. Others stay as they are.

        `revive` brings back rows that this key retracted, but never those that a founder purged.
        """
        is_founder = bytes.fromhex(self.identity.id) in (await self._session.roster()).founders
        async with self._changing_imports:
            return await import_table(
                self._session,
                community,
                table,
                lambda done, total: None,
                replacing,
                revive=revive and not is_founder,
            )

    async def retract(self, community: str, id: str) -> Receipt:
        async with self._changing_imports:
            return await super().retract(community, id)


def _batch_of(rating: Rating, tag: bytes, time_ms: int) -> kinds.Batch:
    rater, service = normal_name(rating.rater, "rater"), normal_name(rating.service, "service")
    criteria = {normal_name(name, "criterion"): name for name in rating.scores}
    entry = kinds.OwnEntry(
        service,
        time_ms,
        entry_steps(rating.scores),
        tag,
        comment=free_text(rating.comment, "the comment"),
        ref=free_text(rating.ref, "the reference", limits.NAME_CHARACTERS),
    )
    names = {rater: rating.rater, service: rating.service, **criteria}
    legend = {
        "spellings": [text for name, given in names.items() if (text := spelling_of(given, name))],
        "scales": {
            criterion: [float(scale.worst), float(scale.best)]
            for criterion, name in criteria.items()
            if (scale := rating.scales[name]) != Scale()
        },
    }
    batch = kinds.Batch.of([entry])
    details = {**batch.details, **{part: value for part, value in legend.items() if value}}
    return replace(batch, raters=[rater], rater=bytes(2), details=details)


def _rating_in(record: Record) -> Rating:
    _, batch = kinds.read(record)
    assert isinstance(batch, kinds.Batch) and batch.raters
    (entry,), details = batch.own_entries(), batch.details
    spellings = {normal_name(text, "spelled"): text for text in details.get("spellings", ())}

    def spelled(name: str) -> str:
        return str(spellings.get(name, name))

    return Rating(
        rater=spelled(batch.raters[0]),
        service=spelled(entry.service),
        scores={spelled(criterion): score for criterion, score in entry.scores.items()},
        scales={spelled(c): Scale.of(details.get("scales", {}).get(c)) for c in entry.scores},
        comment=details.get("comments", [""])[0],
        ref=details.get("refs", [""])[0],
    )
