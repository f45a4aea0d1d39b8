"""Which format of records and operations each node takes, as far as a client has learned."""

import asyncio
from collections.abc import Iterable, Sequence
from contextlib import suppress

from overlay import limits, wire
from overlay.client.witness import ask_witness
from overlay.errors import Unavailable, UnknownOperation
from overlay.formats import FORMAT
from overlay.network import Contact
from overlay.routing.route_cache import PATIENCE_SECONDS, RouteCache
from overlay.runtime import Background, now, remember
from overlay.transport.hedging import Hedger

FIRST_FORMAT = 1
"""That of the first release, whose nodes have neither the `format` nor the `query` operation."""
_UPGRADE_SECONDS = 10.0
"""How long a node of an earlier release is taken to be one, before it is asked again."""


class Formats:
    """The newest format that each node said it takes."""

    def __init__(self, hedger: Hedger, routes: RouteCache, background: Background) -> None:
        self._hedger, self._routes, self._background = hedger, routes, background
        self._said: dict[bytes, tuple[int, float]] = {}
        """By node, its format and when it said so."""
        self._asking: dict[Contact, asyncio.Task[int]] = {}

    async def of_key(self, key: bytes) -> int:
        """The newest format that the key's replicas, and the nodes next in line, all take.

        The format of a majority of the replicas must be found out. A node is passed over only if
        it is down, and is not known to be older. If it is older after all, it cannot copy the
        shard until it is upgraded, and clients ask the others meanwhile.
        """
        if hint := await self._routes.guess(key, with_stand_ins=True):
            for node in self._unknown([*hint.replicas, *hint.stand_ins]):
                self._ask_once(node)
        for attempt in range(2):
            route = await self._routes.route(key, anew=attempt > 0)
            nodes = [*route.replicas, *route.stand_ins]
            await self._learn(nodes, patience=0)
            if silent := self._unknown(nodes):
                self._routes.suspect(key, route)
                if (reached := await ask_witness(self._hedger, route, silent)) is None:
                    await self._learn(silent, PATIENCE_SECONDS)
                for node, version in (reached or {}).items():
                    self.note(node, version)
            needed = min((await self._routes.network()).majority, len(route.replicas))
            if len(self._known(route.replicas)) >= needed:
                return min(self._known(nodes))
        addresses = ", ".join(node.address for node in self._unknown(route.replicas))
        raise Unavailable(f"no quorum: there is no answer from {addresses}")

    async def of_node(self, node: Contact) -> int:
        try:
            version = wire.whole(await self._hedger.call(node, "format"), "a format", FIRST_FORMAT)
        except UnknownOperation:
            version = FIRST_FORMAT
        self.note(node, version)
        return version

    def is_first_release(self, node: Contact) -> bool:
        return self._current(node) == FIRST_FORMAT

    def is_earlier_release(self, node: Contact) -> bool:
        """By what it last said, however long ago."""
        return node.id in self._said and self._said[node.id][0] < FORMAT

    async def are_mixed(self, key: bytes) -> bool:
        """Whether the key's replicas are known to differ in format."""
        return len(set(self._known(await self._asked_replicas(key)))) > 1

    async def newer_replicas(self, key: bytes, node: Contact) -> list[Contact]:
        """The key's replicas that are known to take a newer format than this node."""
        replicas = await self._asked_replicas(key)
        own = min(self._known([node]), default=FORMAT)
        return [other for other in replicas if min(self._known([other]), default=own) > own]

    def note(self, node: Contact, version: int) -> None:
        remember(self._said, node.id, (version, now()), limits.TRACKED_KEYS)

    async def _asked_replicas(self, key: bytes) -> Sequence[Contact]:
        replicas = (await self._routes.route(key)).replicas
        if self._unknown(replicas):
            with suppress(Unavailable):
                await self.of_key(key)
        return replicas

    async def _learn(self, nodes: Sequence[Contact], patience: float) -> None:
        if unsure := self._unknown(nodes):
            await self._hedger.hedged(unsure, self._ask_once, need=len(unsure), patience=patience)

    def _ask_once(self, node: Contact) -> asyncio.Task[int]:
        """The question to this node that is under way, or else a new one."""
        if node not in self._asking:
            self._asking[node] = self._background.start(self.of_node(node))
            self._asking[node].add_done_callback(lambda _: self._asking.pop(node))
        return self._asking[node]

    def _known(self, nodes: Iterable[Contact]) -> list[int]:
        """The formats of those nodes that have ever said theirs."""
        return [self._said[node.id][0] for node in nodes if node.id in self._said]

    def _unknown(self, nodes: Iterable[Contact]) -> list[Contact]:
        """Those that need to be asked."""
        return [node for node in nodes if self._current(node) is None]

    def _current(self, node: Contact) -> int | None:
        version, at = self._said.get(node.id, (None, 0.0))
        may_have_changed = version is not None and version < FORMAT
        return None if may_have_changed and now() - at > _UPGRADE_SECONDS else version


def is_answer_of_format_2(reply: object) -> bool:
    """Of a reply to `query`. From format 3, a node's incarnation has its format as a third item."""
    match reply:
        case [[_, _], _]:
            return True
    return False
