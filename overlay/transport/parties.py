"""Sharing a node's connections fairly among those who want them.

A *party* is a member's key. Anyone else can make keys for free, so it is known by its address, as
is every connection until its handshake is through.
"""

import asyncio
import socket
from collections import Counter
from collections.abc import Callable, Collection
from weakref import WeakValueDictionary

from overlay import limits
from overlay.allowance import Allowance
from overlay.errors import Throttled
from overlay.transport.connection import Inbound


class Parties:
    """Decides whose handshake must wait, and whose connection is closed to make room."""

    def __init__(self) -> None:
        self.is_member: Callable[[bytes], bool] | None = None
        """Set in a closed network. In an open one everybody is a stranger, and nobody waits."""
        self.charge_stranger: Callable[[str], None] = lambda source: None
        """Called with the address of each handshake that turns out not to be a member's."""
        self._refusals = Allowance(limits.GUEST_REFUSALS_A_SECOND, limits.GUEST_REFUSALS_A_SECOND)
        rate = limits.GUEST_CONNECTIONS_A_SECOND
        self._handshakes = Allowance(rate, rate)
        self._queues: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def await_turn(self, link: Inbound, sock: socket.socket) -> None:
        """Return when this connection's handshake may begin, or raise and close its socket.

        Nobody is refused for the rate alone, as a member may share an address with a busy guest.
        """
        if self.is_member is None:
            return
        try:
            async with self._queues.setdefault(link.source, asyncio.Lock()):
                while not link.closed and (wait := self._handshakes.wait(link.source)):
                    await asyncio.sleep(wait)
                if link.closed:
                    raise TimeoutError("it waited too long for its turn")
                self._handshakes.spend(link.source)
        except BaseException:
            sock.close()
            raise

    def greeted(self, link: Inbound) -> None:
        """A member's handshake is not held against its address."""
        if self._party(link) != link.source:
            self._handshakes.spend(link.source, -1)
        else:
            self.charge_stranger(link.source)

    def throttled(self, link: Inbound, error: Throttled) -> None:
        """Even refusing takes time, so an address that is refused too often loses the connection.

        To go on, it must wait for its turn at a handshake.
        """
        if self._refusals.wait(link.source):
            link.dismiss(error)
        else:
            self._refusals.spend(link.source)

    def least_deserving(self, links: Collection[Inbound]) -> Inbound:
        """The idlest connection of the party that has the most."""
        parties = {link: self._party(link) for link in links}
        counts = Counter(parties.values())
        return min(
            links, key=lambda c: (-counts[parties[c]], bool(c.caller), c.is_working, c.last_used)
        )

    def _party(self, link: Inbound) -> bytes | str:
        if link.caller and self.is_member and self.is_member(link.caller.id):
            return link.caller.id
        return link.source
