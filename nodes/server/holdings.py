"""What a node says about what it holds: its status, the directory, and communities' counts."""

from typing import Any

import numpy as np

from nodes.community import kinds
from nodes.community.answers import total_observations
from nodes.community.query import Page
from nodes.results import Holding, Neighbour, Status, Summary, plain
from nodes.server.community_cache import CommunityCache, key_named
from overlay import limits
from overlay.application import Host, Operation, Reading
from overlay.roster import ROSTER_KEY
from overlay.runtime import remember
from overlay.transport import Caller


class Holdings:
    """Answers the requests about this node's shards. A summary is kept until its shard changes."""

    def __init__(self, host: Host, cache: CommunityCache) -> None:
        self._host, self._cache = host, cache
        self._summaries: dict[bytes, tuple[tuple[bytes, int], Summary]] = {}
        self.operations = {
            "summary": Operation.of(self._on_summary, key_named),
            "directory": Operation.of(self._on_directory, lambda: kinds.DIRECTORY_KEY),
            "exists": Operation.of(self._on_exists),
            "holding": Operation.of(self._on_holding),
            "status": Operation.of(self._on_status),
            "overview": Operation.of(self._on_overview),
        }

    async def _on_summary(self, reading: Reading, name: str) -> list[Any]:
        return [plain(await self._summary(key_named(name))), reading.degraded]

    async def _on_directory(self, reading: Reading) -> list[Any]:
        return [sorted(await self._cache.directory()), reading.degraded]

    def _on_exists(self, caller: Caller, name: str) -> bool:
        return key_named(name) in self._host.store.shards

    async def _on_holding(self, caller: Caller, name: str) -> Any:
        """This node's own copy, as it is."""
        return plain(await self._holding(key_named(name)))

    async def _on_status(self, caller: Caller) -> Any:
        return await self._on_overview(caller, None)

    async def _on_overview(self, caller: Caller, top: int | None) -> Any:
        """The status, with only the `top` largest communities."""
        host = self._host
        keys = [key for key in host.store.shards if key not in (ROSTER_KEY, kinds.DIRECTORY_KEY)]
        keys.sort(key=lambda key: -host.store.shards[key].size)
        holdings = [await self._holding(key) for key in keys[Page(top=top).slice]]
        return plain(
            Status(
                id=host.me.id.hex(),
                address=host.me.address,
                network=host.network.name,
                replicas=host.network.replicas,
                peers=sum(1 for _ in host.view),
                leaf_set=[Neighbour(id=c.id.hex(), address=c.address) for c in host.view.leaf_set],
                communities=sorted((h for h in holdings if h.community), key=lambda h: h.community),
                total=len(keys),
                warnings=[host.dialling_trouble] if host.dialling_trouble else [],
            )
        )

    async def _holding(self, key: bytes) -> Holding:
        digest = self._host.store.shard(key).digest
        summary = await self._summary(key)
        return Holding(community=summary.community, feedback=summary.feedback, digest=digest.hex())

    async def _summary(self, key: bytes) -> Summary:
        state = self._host.store.shard(key).digest, self._host.roster.version
        known_state, summary = self._summaries.get(key, (None, None))
        if summary and known_state == state:
            return summary
        community = await self._cache.community(key)
        if community is None:
            return Summary(community="", services=0, raters=0, feedback=0)
        snapshot = await community.snapshot()
        feedback = snapshot.feedback
        summary = Summary(
            community=community.ledger.community,
            services=len(feedback.services) - len(snapshot.withdrawn),
            raters=int(np.count_nonzero(np.bincount(feedback.rater))),
            feedback=total_observations(feedback),
        )
        remember(self._summaries, key, (state, summary), limits.TRACKED_KEYS)
        return summary
