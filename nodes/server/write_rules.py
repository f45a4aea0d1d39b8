"""A closed network's rules for writes. Its nodes are trusted, so they can keep them.

The rules depend on what a shard holds already. So they apply to a client's writes, and never to
repair, which must take any valid record in any order.
"""

from collections.abc import Sequence
from pathlib import Path

from nodes.community import kinds
from nodes.community.ledger import Ledger
from nodes.community.values import require_normal
from nodes.server.community_cache import CommunityCache, key_named
from nodes.server.guest_rules import GuestRules
from overlay import limits, wire
from overlay.application import Host, Operation, Reading
from overlay.errors import BadInput, Refused
from overlay.records import Record
from overlay.transport import Caller


class WriteRules:
    """Refuses back-dated listings and, with `registered_only`, ratings of other services."""

    def __init__(
        self, host: Host, cache: CommunityCache, registered_only: bool, folder: Path | None
    ) -> None:
        self._guests = GuestRules(host, cache, registered_only, folder)
        self._host, self._roster, self._cache = host, host.roster, cache
        self._registered_only = registered_only and bool(host.network.founders)
        self.operations = {"unratable": Operation.of(self._on_unratable, key_named)}

    async def vet(self, caller: Caller, record: Record) -> None:
        """Raises to refuse the record. An open network has no rules."""
        if not self._host.network.founders:
            return
        name, body = kinds.reread(record)
        if caller.guest:
            await self._guests.vet(name, record, body)
        if isinstance(body, kinds.Batch) and self._registered_only:
            await self._host.freshen(record.key)
            if reasons := await self._unratable(name, body.services):
                raise BadInput(next(iter(reasons.values())))
        elif isinstance(body, kinds.Listing) and caller.id not in self._roster.founders:
            await self._host.freshen(record.key)
            await self._vet_listing(name, record, body)

    async def _vet_listing(self, name: str, record: Record, listing: kinds.Listing) -> None:
        def displaces(ledger: Ledger) -> bool:
            return ledger.would_displace(record, listing, self._roster.allows)

        if await self._cache.inspect(name, displaces):
            raise Refused(
                f"another key listed {listing.service!r} before this listing arrived, and an "
                "earlier date cannot displace that"
            )

    async def _on_unratable(self, reading: Reading, name: str, services: object) -> dict[str, str]:
        names = require_normal(wire.items(services, "services", limits.BATCH_ITEMS), "service")
        return await self._unratable(name, names)

    async def _unratable(self, name: str, services: Sequence[str]) -> dict[str, str]:
        """Those of these services whose ratings are refused, each with the reason."""
        if not self._registered_only:
            return {}

        def unregistered(ledger: Ledger) -> list[str]:
            return [s for s in services if not ledger.is_registered(s, self._roster.allows)]

        found = await self._cache.inspect(name, unregistered)
        return {
            service: f"this network takes ratings only of registered services, and {service!r} is "
            "not one: run `trustmesh register` first"
            for service in (services if found is None else found)
        }
