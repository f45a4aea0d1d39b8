"""The interface between the overlay and the application that runs on a node.

The application gives a peer an `Application`, and uses nothing of that peer but `Host`.
"""

from collections.abc import AsyncIterator, Callable, Collection, Mapping
from inspect import signature
from typing import Any, NamedTuple, Protocol

from overlay.network import Contact, Network
from overlay.records import Record
from overlay.roster import Roster
from overlay.routing.leaf_set import RingView
from overlay.storage.shard import Shard
from overlay.transport import Caller


class Reading(NamedTuple):
    """Who reads a shard, and whether this node's copy may lack an acknowledged write."""

    caller: Caller
    degraded: bool


class Operation(NamedTuple):
    """How a node answers one kind of request. The handler may be a coroutine function."""

    handler: Callable[..., Any]
    arity: int
    shard: Callable[..., bytes | None] | None = None
    """Given the request's arguments, the key of the shard that must be made fresh for it, if any.

    With this, the handler's first argument is a `Reading`. Without it, it is the `Caller`.
    """

    @classmethod
    def of(
        cls, handler: Callable[..., Any], shard: Callable[..., bytes | None] | None = None
    ) -> "Operation":
        """An operation that takes as many arguments as the handler does after its first."""
        return cls(handler, len(signature(handler).parameters) - 1, shard)


class Application(Protocol):
    """What the application adds to a peer."""

    @property
    def operations(self) -> Mapping[str, Operation]: ...

    @property
    def reserved_kinds(self) -> Collection[str]:
        """The kinds of record that may use a full shard's reserve."""

    def format_needed(self, record: Record) -> int:
        """The first format that can hold this record, which has passed its checks."""

    async def vet(self, caller: Caller, record: Record) -> None:
        """Raises to refuse a client's write. Records that come by repair are never vetted."""

    def added(self, record: Record) -> None:
        """The record has been stored. This is called before any read can return it."""

    def dropped(self, key: bytes) -> None:
        """The shard has been handed over, or has lost records."""


class Shards(Protocol):
    """A node's stored records, for reading."""

    @property
    def shards(self) -> Mapping[bytes, Shard]: ...

    def shard(self, key: bytes) -> Shard:
        """An empty one, if the node holds nothing under this key."""

    def pages(self, key: bytes) -> AsyncIterator[list[bytes]]: ...


class Host(Protocol):
    """What the application may use of its peer."""

    @property
    def me(self) -> Contact: ...

    @property
    def network(self) -> Network: ...

    @property
    def roster(self) -> Roster: ...

    @property
    def view(self) -> RingView: ...

    @property
    def store(self) -> Shards: ...

    @property
    def dialling_trouble(self) -> str | None:
        """Why no other node can dial this one, if that is so."""

    async def freshen(self, key: bytes) -> bool:
        """Get every write acknowledged before this call. False if that cannot be made sure."""
