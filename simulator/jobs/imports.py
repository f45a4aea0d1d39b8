"""A nightly import of a file that grows and is corrected, and is sometimes withdrawn."""

import asyncio
from collections import Counter

import numpy as np

from nodes.client import administration
from nodes.client.importing import import_table, retract
from nodes.community import kinds
from nodes.community.values import SCORE_STEPS
from nodes.files.table import Table
from nodes.results import Imported
from overlay.errors import OverLimit
from simulator.history import History, Tally, Violation, total
from simulator.users import User
from simulator.world import EPOCH

_COMMUNITY = "orders"
_SECONDS_BETWEEN_RUNS = 4.0


class Imports:
    """Each row rates a service of its own, so an answer shows how often each row counts.

    Any import may fail half way. The last one, on a whole network, must leave exactly its rows,
    less those that `founder` has purged.
    """

    def __init__(self, history: History, importer: User, founder: User | None) -> None:
        self._founder = founder
        self._history, self._importer, self._random = history, importer, importer.random
        self._rows = [0]
        self._next_row = 1
        self._purged: set[str] = set()
        self._maybe_purged: set[str] = set()

    async def step(self) -> None:
        random = self._random
        await asyncio.sleep(random.expovariate(1 / _SECONDS_BETWEEN_RUNS))
        if len(self._rows) > 1 and random.random() < 0.3:
            self._rows.remove(random.choice(self._rows))
        for _ in range(random.randint(0, 3)):
            self._rows.append(self._next_row)
            self._next_row += 1
        imported = await self._import(replacing=random.random() < 0.5)
        if random.random() < 0.15:
            await retract(self._importer, _COMMUNITY, bytes.fromhex(imported.id))
        elif self._founder and random.random() < 0.25:
            await self._purge(self._founder, bytes.fromhex(imported.id))

    async def finish(self) -> None:
        pass

    async def check(self) -> list[Violation]:
        if self._history.has_destroyed(kinds.community_key(_COMMUNITY)):
            return []
        try:
            await self._import(replacing=True)
        except OverLimit:  # In a run with small shards, the community may be full.
            return []
        counts = (await self._importer.rank(_COMMUNITY)).counts
        left_out = self._purged | {service for service in self._maybe_purged if not counts[service]}
        expected = Counter(service for service in self._services() if service not in left_out)
        self._history.counts[Tally.IMPORTED_ROWS] += len(expected)
        wrong = sorted((counts - expected) + (expected - counts))
        return [Violation("miscounted", f"the import is wrong about {wrong}")] if wrong else []

    async def _purge(self, founder: User, tag: bytes) -> None:
        """It must take out the rows that no other import ever tried to store."""
        writes = self._history.writes(kinds.community_key(_COMMUNITY))
        own = [write for write in writes if write.lineage.tags == tag]
        elsewhere = total(write for write in writes if write not in own)
        self._maybe_purged.update(total(own))
        await administration.purge(founder, _COMMUNITY, f"{self._importer.id.hex()}:{tag.hex()}")
        self._purged |= (
            total(write for write in own if write.acknowledged).keys() - elsewhere.keys()
        )

    def _services(self) -> list[str]:
        return [f"row-{row}" for row in self._rows]

    async def _import(self, replacing: bool) -> Imported:
        rows = np.array(self._rows)
        table = Table(
            raters=["buyer"],
            services=self._services(),
            criteria=["score"],
            rater=np.zeros(len(rows), np.int32),
            service=np.arange(len(rows), dtype=np.int32),
            time_ms=(EPOCH - 86_400 * 365 + rows.astype(np.int64)) * 1000,
            steps=np.full((len(rows), 1), SCORE_STEPS, np.uint16),
            rows=len(rows),
        )
        return await import_table(self._importer, _COMMUNITY, table, lambda *_: None, replacing)
