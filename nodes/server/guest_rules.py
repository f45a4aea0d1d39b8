"""What a guest may not write, beyond the allowances that the overlay's gate keeps.

A guest adds to what members have made, and only while that leaves them plenty of room. Like every
rule for writes, these apply to a client's request and never to repair.
"""

import shutil
from pathlib import Path

from nodes.community import kinds
from nodes.server.community_cache import CommunityCache
from overlay import limits
from overlay.application import Host
from overlay.errors import OverLimit, Refused
from overlay.records import Record


class GuestRules:
    """`folder` is where the node keeps its records, or None if they are in memory."""

    def __init__(
        self, host: Host, cache: CommunityCache, registered_only: bool, folder: Path | None
    ) -> None:
        self._host, self._cache = host, cache
        self._registered_only, self._folder = registered_only, folder

    async def vet(self, community: str, record: Record, body: kinds.Body) -> None:
        """Raises to refuse a guest's record."""
        if isinstance(body, kinds.DirectoryEntry) or not await self._exists(record.key):
            raise Refused(f"there is no community {community!r}, and a guest cannot create one")
        if isinstance(body, kinds.Purge):
            raise Refused("a guest cannot purge, but it can retract what it has written")
        if isinstance(body, kinds.Retraction):
            # It makes room, and there is at most one for each entry that was let in.
            await self._require_entry(community, record, body.tag)
            return
        self._require_room(record)
        if isinstance(body, kinds.Listing) and self._registered_only:
            await self._require_registered(community, record.key, body.service)

    async def _exists(self, key: bytes) -> bool:
        if key not in self._host.store.shards:
            await self._host.freshen(key)
        return key in self._host.store.shards

    async def _require_entry(self, community: str, record: Record, tag: bytes) -> None:
        await self._host.freshen(record.key)
        found = await self._cache.inspect(community, lambda it: it.has_tag(record.author, tag))
        superseders = self._host.store.shard(record.key).superseders
        if record.id in superseders.tombstones:
            return  # Another replica has passed it on already.
        if record.author + tag in superseders.erased:
            raise Refused(f"{tag.hex()} is erased already, and a guest cannot retract it again")
        if not found:
            raise Refused(f"this guest has written no {tag.hex()}, and so cannot retract it")

    async def _require_registered(self, community: str, key: bytes, service: str) -> None:
        await self._host.freshen(key)
        allows = self._host.roster.allows
        if not await self._cache.inspect(community, lambda it: it.is_registered(service, allows)):
            raise Refused(
                f"in this network only members can register a service such as {service!r}"
            )

    def _require_room(self, record: Record) -> None:
        share, store = limits.GUEST_SHARE_OF_ROOM, self._host.store
        if store.shard(record.key).size + len(record.data) > share * limits.SHARD_BYTES:
            raise OverLimit(
                f"the community is over the limit for guests, which is {share:.0%} of its "
                f"{limits.SHARD_BYTES:,} bytes; the rest is kept for members"
            )
        if self._folder:
            # Other programs' files do not count, for the node never had their room.
            used = sum(shard.size for shard in store.shards.values())
            if used + len(record.data) > share * (used + shutil.disk_usage(self._folder).free):
                raise OverLimit(
                    f"the node is over the limit for guests, which is {share:.0%} of the room that "
                    "it has on its disk; the rest is kept for members"
                )
