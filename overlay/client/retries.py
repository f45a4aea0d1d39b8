"""Whether a request that the replicas could not serve is worth another attempt."""

import asyncio
from typing import Any

from overlay.client.witness import ask_witness
from overlay.client.writing import REFUSALS
from overlay.errors import Busy, Moved, Restarted
from overlay.network import Contact
from overlay.routing.route_cache import Route
from overlay.runtime import Timing, now
from overlay.transport.hedging import Hedger, Replies

_HEALING_HEDGES = 4
"""On a long link, the time for a replacement to be found, to announce itself and to catch up."""


class Retries:
    """The attempts at one request.

    The first failure is always followed by a second attempt, on a new route. More follow while the
    network may be healing. It will not heal around nodes that only this client cannot reach.
    """

    def __init__(self, hedger: Hedger, timing: Timing) -> None:
        self.advice = ""
        """A sentence to end the error with, if the fault is on this client's side."""
        self._hedger, self._timing = hedger, timing
        self._started, self._failures = now(), 0
        self._alive: list[Contact] = []
        """The nodes that failed us in the last attempt, if another node could then reach all."""

    async def are_worthwhile(
        self, replies: Replies[Any], route: Route, changing: bool = False
    ) -> bool:
        """Raises a refusal that will stand. Otherwise it waits a little, if the answer is yes.

        `changing` says that the replica set is known to be changing.
        """
        errors, unreachable = [error for _, error in replies.failures], replies.unreachable()
        for error in errors:
            if isinstance(error, REFUSALS):
                raise error
        passing = any(isinstance(error, Moved | Busy | Restarted) for error in errors)
        if unreachable and not passing and await self._are_hidden(unreachable, route):
            addresses = ", ".join(sorted(node.address for node in unreachable))
            self.advice = (
                f". This client cannot reach {addresses}, though other nodes can: a client must be "
                "able to dial every node, so check the firewall and each node's --advertise"
            )
            return False
        may_heal = passing or changing or (unreachable and route.stand_ins)
        if self._failures and not (may_heal and now() - self._started < self._healing_time()):
            return False
        await asyncio.sleep(min(0.5, 0.05 * self._failures))
        self._failures += 1
        return True

    async def _are_hidden(self, unreachable: list[Contact], route: Route) -> bool:
        """Whether they have failed us both before and after another node reached them all."""
        if set(unreachable).issubset(self._alive):
            return True
        reached = await ask_witness(self._hedger, route, unreachable) or {}
        self._alive = unreachable if len(reached) == len(unreachable) else []
        return False

    def _healing_time(self) -> float:
        detection = self._timing.dead_after + 3 * self._timing.heartbeat
        return detection + _HEALING_HEDGES * self._hedger.hedge
