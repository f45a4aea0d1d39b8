"""What a client looks up before or after a write: services, raters, entries and imports."""

from itertools import islice
from typing import Any

import numpy as np

from nodes.community import kinds
from nodes.community.ledger import Ledger
from nodes.community.ledger.snapshot import Vocabulary
from nodes.community.rater_names import KEY_ID, find_rater, has_entries, importer_of
from nodes.community.spelling import near_names
from nodes.community.values import normal_name
from nodes.server.community_cache import CommunityCache, key_named
from nodes.server.compute_pool import ComputePool
from overlay import limits, wire
from overlay.application import Host, Operation, Reading
from overlay.errors import NotFound
from overlay.records import Record

_OPERATIONS = (
    "listed",
    "names",
    "rater",
    "tag",
    "entry",
    "imports",
    "authors",
    "answerable",
    "latest",
)


class Lookups:
    """Answers the requests that need a community's records, but no model."""

    def __init__(self, host: Host, cache: CommunityCache, pool: ComputePool) -> None:
        self._host, self._cache, self._pool = host, cache, pool
        self.operations = {
            op: Operation.of(getattr(self, f"_on_{op}"), key_named) for op in _OPERATIONS
        }

    async def _on_listed(self, reading: Reading, name: str, service: str) -> bool:
        community = await self._cache.community(key_named(name))
        return bool(community and await community.is_listed(normal_name(service, "service")))

    async def _on_names(self, reading: Reading, name: str, service: str) -> dict[str, Any]:
        """What a client needs to catch a typing mistake in a rating of this service."""
        service, allows = normal_name(service, "service"), self._host.roster.allows
        found = await self._cache.inspect(name, lambda ledger: ledger.vocabulary(allows))
        services, criteria, scales = found or Vocabulary({}, {}, {})

        def near() -> list[str]:
            return [] if service in services else near_names(service, services.values())

        shown = dict(islice(criteria.items(), limits.CRITERIA))
        return {
            "known": service in services,
            "near": await self._pool.run(near, len(services), reading.caller),
            "criteria": shown,
            "scales": {key: ends for key, ends in scales.items() if key in shown},
        }

    async def _on_rater(self, reading: Reading, name: str, rater: str) -> list[Any]:
        """The key, and the imported name if any, of the rater that a vouch means."""
        if KEY_ID.fullmatch(wire.text(rater, "the rater")):
            return [bytes.fromhex(rater), None]
        community = await self._cache.existing(name, reading.degraded)
        feedback = (await community.snapshot()).feedback
        index = find_rater(feedback, has_entries(feedback), rater, reading.caller.id.hex())
        assert index is not None
        importer = importer_of(feedback, index)
        if importer is None:
            return [bytes.fromhex(feedback.raters[index]), None]
        return [bytes.fromhex(importer), feedback.raters[index]]

    async def _on_tag(self, reading: Reading, name: str, tag: object) -> list[Any]:
        """Of the caller's entry or import: is it here, is it retracted, and what does it add?"""
        mine = reading.caller.id, wire.blob(tag, "a tag", kinds.TAG_BYTES)
        allows = self._host.roster.allows
        held = await self._cache.inspect(
            name, lambda ledger: (ledger.has_tag(*mine), ledger.owed_to(*mine, allows))
        )
        found, adds = held or (False, 0)
        erased = self._host.store.shard(key_named(name)).superseders.erased
        return [found, b"".join(mine) in erased, adds]

    async def _on_entry(self, reading: Reading, name: str, tag: object) -> list[Any]:
        """Of the caller's tag: what its entry says, and how many rows contradict its import."""
        mine = reading.caller.id, wire.blob(tag, "a tag", kinds.TAG_BYTES)

        def look(ledger: Ledger) -> list[Any]:
            entry = ledger.own_entry(*mine)
            said = entry and [entry.service, entry.spelling, entry.steps, entry.comment, entry.ref]
            return [said, ledger.conflicts(*mine, self._host.roster.allows)]

        return await self._cache.inspect(name, look) or [None, 0]

    async def _on_imports(self, reading: Reading, name: str) -> Any:
        community = await self._cache.existing(name, reading.degraded)
        found = await community.inspect(lambda ledger: ledger.imports(reading.caller.id))
        return [{"id": tag.hex(), "rows": rows, "retracted": gone} for tag, rows, gone in found]

    async def _on_answerable(self, reading: Reading, name: str, service: str, to: object) -> None:
        """Raises unless a reply to this service, or to this entry on it, would be shown."""
        community = await self._cache.existing(name, reading.degraded)
        snapshot, service = await community.snapshot(), normal_name(service, "service")
        if (index := snapshot.feedback.service_index(service)) is None:
            raise NotFound(f"community {name!r} has no service {service!r}")
        if to is not None:
            id_ = wire.blob(to, "an entry's id", kinds.TAG_BYTES).hex()
            rows = np.flatnonzero(snapshot.feedback.service == index)[::-1].tolist()

            def has_entry() -> bool:
                return id_ in map(snapshot.entry_id, rows)

            if not await self._pool.run(has_entry, len(rows), reading.caller):
                raise NotFound(f"service {service!r} has no entry {id_}")

    async def _on_latest(self, reading: Reading, name: str, record: object) -> int:
        """The time of the caller's record that this one must be later than to replace it, or 0."""
        draft = Record.parse(record)
        _, body = kinds.read(draft)
        found = await self._cache.inspect(name, lambda ledger: ledger.latest_ms(draft.author, body))
        return found or 0

    async def _on_authors(self, reading: Reading, name: str, tag: object) -> list[bytes]:
        wanted = wire.blob(tag, "a tag", kinds.TAG_BYTES)
        return await self._cache.inspect(name, lambda ledger: ledger.authors_of(wanted)) or []
