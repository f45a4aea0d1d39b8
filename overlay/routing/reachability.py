"""Whether other nodes can dial this one.

A node behind a firewall, or one that advertises a wrong address, can call its neighbours and so
believes that it has joined. A node that nobody has called for a while therefore asks its neighbours
to call it back. If they all fail, it says so, and stands aside: it counts itself among no key's
replicas, as the others do not either. The first call from another node ends that.
"""

import asyncio
import logging
from collections.abc import Callable
from math import inf

from overlay.routing.leaf_set import RingView
from overlay.runtime import Timing, now
from overlay.transport.hedging import Hedger

log = logging.getLogger(__name__)

_CAUSE_CHARACTERS = 300


class Reachability:
    """`changed` is called when the node stands aside, and when it comes back."""

    def __init__(
        self, view: RingView, hedger: Hedger, timing: Timing, changed: Callable[[], None]
    ) -> None:
        self.trouble: str | None = None
        """Why nobody can dial this node, if that is so."""
        self._view, self._hedger, self._timing, self._changed = view, hedger, timing, changed
        self._called_at = -inf

    def called(self) -> None:
        """Another node has reached us."""
        self._called_at = now()
        if self.trouble:
            log.info("other nodes can dial this node again")
            self._set(None)

    async def test_when_due(self) -> None:
        await asyncio.sleep(self._timing.heartbeat / 2)
        if not self._view.leaf_set:
            self._set(None)  # With nobody to defer to, its own copies are better than none.
        elif not self.trouble and now() - self._called_at > self._timing.dead_after:
            await self._ask_for_calls()

    async def _ask_for_calls(self) -> None:
        neighbours, called_at = self._view.leaf_set, self._called_at
        replies = await self._hedger.hedged(
            neighbours,
            lambda peer: self._hedger.call(peer, "call_back"),
            need=len(neighbours),
            patience=self._timing.heartbeat,
        )
        if not replies.answers:  # Nodes of earlier releases do not call back.
            await asyncio.sleep(self._timing.explore)
        elif self._called_at == called_at and all(cause for _, cause in replies.answers):
            witness, cause = replies.answers[0]
            self._set(
                f"no other node can dial {self._view.me.address}. The node at {witness.address} "
                f"says {str(cause)[:_CAUSE_CHARACTERS]!r}. Open that port, or give --advertise an "
                "address that they can reach"
            )
            log.error("%s", self.trouble)

    def _set(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            self._view.set_undialable(trouble is not None)
            self._changed()
