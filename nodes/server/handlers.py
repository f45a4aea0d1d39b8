"""The application that a node runs on the overlay: communities, and all that can be asked of them.

The queries of `nodes.queries` are answered here, and the others in `lookups` and `holdings`.
"""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nodes.community import kinds
from nodes.community.answers import Request
from nodes.community.query import Query
from nodes.queries import QUERIES, QueryKind
from nodes.server.community_cache import CommunityCache, key_named
from nodes.server.compute_pool import ComputePool
from nodes.server.fit_cache import FitCache
from nodes.server.holdings import Holdings
from nodes.server.lookups import Lookups
from nodes.server.write_rules import WriteRules
from overlay import limits
from overlay.application import Host, Operation, Reading
from overlay.records import Record
from overlay.runtime import Runtime
from overlay.transport import Caller


class Handlers:
    """Answers clients' requests about communities. It is the overlay's `Application`."""

    reserved_kinds = (kinds.VouchRecord.KIND,)

    def __init__(
        self,
        host: Host,
        runtime: Runtime,
        registered_only: bool = False,
        cache_bytes: int = limits.CACHE_BYTES,
        cpu_time: Callable[[], float] = time.thread_time,
        folder: Path | None = None,
    ) -> None:
        self._host, self._runtime = host, runtime
        self._pool = ComputePool(runtime, cpu_time)
        self.cache = CommunityCache(host.store, host.roster, self._pool, cache_bytes)
        self.answers: Counter[str] = Counter()
        """How many answers were exact, provisional and degraded."""
        self._rules = WriteRules(host, self.cache, registered_only, folder)
        self.operations = {
            **{q.op: Operation(partial(self._on_query, q), q.arity, key_named) for q in QUERIES},
            **Lookups(host, self.cache, self._pool).operations,
            **Holdings(host, self.cache).operations,
            **self._rules.operations,
        }

    async def close(self) -> None:
        await self._pool.close()

    def format_needed(self, record: Record) -> int:
        return kinds.format_needed(kinds.reread(record)[1])

    async def vet(self, caller: Caller, record: Record) -> None:
        await self._rules.vet(caller, record)

    def added(self, record: Record) -> None:
        self.cache.added(record)

    def dropped(self, key: bytes) -> None:
        self.cache.dropped(key)

    async def _on_query(
        self, kind: QueryKind[Any], reading: Reading, name: str, options: object, *args: object
    ) -> dict[str, Any]:
        question = kind.question(name, Query.from_wire(options), *args)
        community = await self.cache.existing(name, reading.degraded)
        # "Now" is rounded down to the second, so that a question asked again is the same question.
        request = Request(question.query, reading.caller.id.hex(), self._runtime.wall_time() // 1)
        reply = await community.answer(question, request, reading.caller)
        return self._marked(reply, reading.degraded, community, request)

    def _marked(
        self, reply: dict[str, Any], degraded: bool, community: FitCache, request: Request
    ) -> dict[str, Any]:
        """With what this replica knows about its own copy."""
        kind = "degraded" if degraded else "provisional" if reply["provisional"] else "exact"
        self.answers[kind] += 1
        notes, ledger = [], community.ledger
        shard = self._host.store.shard(kinds.community_key(ledger.community))
        fill = shard.size / limits.SHARD_BYTES
        if fill >= limits.SHARD_WARNING:
            notes.append(
                f"This community's storage is {min(fill, 1):.0%} full. A full one takes no more "
                "ratings or imports, until some are retracted or purged."
            )
        if request.query.at is None and ledger.newest > request.until:
            notes.append("Entries dated ahead of this node's clock are left out until their time.")
        if degraded or notes:
            return reply | {"degraded": degraded, "notes": [*reply["notes"], *notes]}
        return reply
