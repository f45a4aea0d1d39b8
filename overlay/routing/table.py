"""The prefix routing table and the lookup, both the `kademlia` package's, over our transport."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from typing import Any

from kademlia.crawling import NodeSpiderCrawl
from kademlia.node import Node
from kademlia.routing import RoutingTable

from overlay.network import Contact

_PARALLEL_CALLS = 3
_MOST_CALLS = 200
"""A lookup in a million nodes takes some tens. Liars could otherwise lead one on for ever."""


class PrefixTable:
    """Contacts by id prefix. `doubt` is told of the oldest in a bucket that turns one away."""

    def __init__(self, me: Contact, width: int, doubt: Callable[[Contact], None]) -> None:
        self._table = RoutingTable(self, width, _node(me))
        self._doubt = doubt

    def __iter__(self) -> Iterator[Contact]:
        # kademlia's own `find_neighbors` returns the first contacts it walks past, not the closest.
        return (node.contact for bucket in self._table.buckets for node in bucket.nodes.values())

    def get(self, contact: Contact) -> Contact | None:
        """What the table, or its list of stand-ins, holds under this contact's id."""
        bucket = self._table.buckets[self._table.get_bucket_for(_node(contact))]
        node = bucket.nodes.get(contact.id) or bucket.replacement_nodes.get(contact.id)
        return node.contact if node else None

    def add(self, contact: Contact) -> None:
        self._table.add_contact(_node(contact))

    def remove(self, contact: Contact) -> None:
        self._table.remove_contact(_node(contact))

    def call_ping(self, node: Any) -> Awaitable[None]:
        """Called by kademlia's table."""
        self._doubt(node.contact)
        done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        done.set_result(None)
        return done


class Lookup:
    """Walks toward a key. `find` returns a peer's nearest contacts, or None if it gave none."""

    def __init__(self, find: Callable[[Contact], Awaitable[Sequence[Contact] | None]]) -> None:
        self._find = find
        self._failed: set[bytes] = set()
        self._calls = 0

    async def run(self, key: bytes, start: Iterable[Contact], width: int) -> list[Contact]:
        """The nearest nodes that answered."""
        crawl = NodeSpiderCrawl(self, Node(key), [_node(c) for c in start], width, _PARALLEL_CALLS)
        return [Contact(node.id, node.ip) for node in await crawl.find()]

    async def call_find_node(self, node: Any, _key: object) -> tuple[bool, list[tuple[bytes, str]]]:
        """Called by kademlia's crawler."""
        self._calls += 1
        found = await self._find(Contact(node.id, node.ip)) if self._calls <= _MOST_CALLS else None
        if found is None:
            self._failed.add(node.id)
            return False, []
        # If a peer named a failed node again, the crawler would count it as having answered.
        return True, [(c.id, c.address) for c in found if c.id not in self._failed]


def _node(contact: Contact) -> Any:
    node = Node(contact.id, contact.address)
    node.contact = contact
    return node
