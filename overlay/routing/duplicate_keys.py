"""Two live nodes with one key, as when a data folder or a machine is cloned.

A node that turns up at a new address has usually moved. So its peers look at the old address, and
take the new one only if the node is no longer there. Otherwise they go on naming the old one, from
which the second node learns of the first. It calls the first, and so both know.
"""

import logging
from collections.abc import Callable
from contextlib import suppress

from overlay import limits
from overlay.errors import TrustmeshError
from overlay.network import Contact
from overlay.runtime import Background, Timing, now, remember
from overlay.transport.hedging import Hedger

log = logging.getLogger(__name__)

_REMINDER_SECONDS = 600.0


class DuplicateKeyDetector:
    """Tells a node that has moved from two that share a key, and reports those."""

    def __init__(self, me: Contact, hedger: Hedger, timing: Timing, background: Background) -> None:
        self._me, self._hedger, self._timing, self._background = me, hedger, timing, background
        self._looked_at: dict[Contact, float] = {}
        self._reported_at: dict[bytes, float] = {}

    def check_move(self, old: Contact, new: Contact, moved: Callable[[Contact], None]) -> None:
        """Call `moved` with the new contact, unless the node still runs at the old address."""

        async def check() -> None:
            if await self._is_running(old):
                self._report(old, new)
            else:
                self._looked_at.pop(old, None)
                moved(new)

        if self._is_due(old):
            self._background.start(check())

    def check_own(self, contact: Contact) -> None:
        """This node's id was named at another address, which may be only where it ran before."""

        async def check() -> None:
            if await self._is_running(contact):
                self.met_own(contact)
                await self._hedger.call(contact, "ping")

        if contact != self._me and self._is_due(contact):
            self._background.start(check())

    def met_own(self, contact: Contact) -> None:
        """A node has proved that it holds this node's key."""
        if contact != self._me:
            self._report(self._me, contact)

    def _is_due(self, contact: Contact) -> bool:
        if due := now() - self._looked_at.get(contact, float("-inf")) > self._timing.explore / 2:
            remember(self._looked_at, contact, now(), limits.REMEMBERED_PEERS)
        return due

    async def _is_running(self, contact: Contact) -> bool:
        with suppress(TrustmeshError):
            return (await self._hedger.transport.meet(contact.address))[0] == contact
        return False

    def _report(self, one: Contact, other: Contact) -> None:
        if now() - self._reported_at.get(one.id, float("-inf")) > _REMINDER_SECONDS:
            remember(self._reported_at, one.id, now(), limits.REMEMBERED_PEERS)
            log.error(
                "two running nodes have the same key, %s: %s at %s, and one at %s. Stop the newer "
                "one, delete node.key in its data folder, and start it again",
                one.id.hex(),
                "this one" if one == self._me else "one",
                one.address,
                other.address,
            )
