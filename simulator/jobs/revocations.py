"""A founder who revokes a rater and a node, both of which go on as before."""

import asyncio
from collections.abc import Iterator

from nodes.client import administration
from overlay.errors import Refused
from simulator.history import History, Tally, Violation
from simulator.users import User, rating
from simulator.world import World

_COMMUNITY = "disputed"
_SECONDS_BETWEEN_RATINGS = 2.0
_LONGEST_PEACE = 30.0


class Revocations:
    """The node is the one that the nemesis has retired, if it has."""

    def __init__(self, world: World, history: History, founder: User, rater: User) -> None:
        self._world, self._history, self._founder, self._rater = world, history, founder, rater
        self._ratings_left = rater.random.randint(1, int(_LONGEST_PEACE / _SECONDS_BETWEEN_RATINGS))
        self._revoked: list[bytes] = []

    async def step(self) -> None:
        await asyncio.sleep(self._rater.random.expovariate(1 / _SECONDS_BETWEEN_RATINGS))
        self._ratings_left -= 1
        await self._revoke([id_ for id_ in self._due() if id_ not in self._revoked])
        await self._rate()

    async def finish(self) -> None:
        """All are revoked once more, for a fault may have destroyed the first revocation."""
        self._ratings_left = 0
        await self._revoke(self._due())

    async def check(self) -> list[Violation]:
        self._history.counts[Tally.REVOCATIONS] += len(self._due())
        found = list(self._still_known())
        if counts := (await self._founder.rank(_COMMUNITY)).counts:
            found.append(Violation("miscounted", f"{counts.total()} revoked ratings count"))
        try:
            await self._rate()
        except Refused:
            return found
        return [*found, Violation("admitted", "a revoked key's rating was acknowledged")]

    def _due(self) -> list[bytes]:
        nodes = [host.contact.id for host in self._world.retired]
        return [*nodes, self._rater.id] if self._ratings_left <= 0 else nodes

    def _still_known(self) -> Iterator[Violation]:
        for host in self._world.hosts:
            for retired in self._world.retired:
                if host.peer.view.knows(retired.contact):
                    yield Violation("admitted", f"{host.contact} still counts a revoked node")

    async def _revoke(self, ids: list[bytes]) -> None:
        if ids:
            await administration.revoke(self._founder, [id_.hex() for id_ in ids], force=True)
            self._revoked += ids

    async def _rate(self) -> None:
        await self._rater.publish(_COMMUNITY, rating(self._rater), self._rater.next_time_ms())
