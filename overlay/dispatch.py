"""The one way from a request to its handler.

A request is admitted once and looked up once. If it reads a shard, that shard is made fresh first.
A client may wrap any request in a `query`, which adds its terms: the writes that the answer must
count, and whether a degraded replica should decline. A bare request has the weakest terms.
"""

from collections.abc import Callable, Mapping, Sequence
from types import CoroutineType
from typing import Any, NamedTuple

from overlay import wire
from overlay.application import Operation, Reading
from overlay.errors import BadInput, Malformed, NotFound, Restarted, UnknownOperation
from overlay.formats import FORMAT
from overlay.identity import ID_BYTES
from overlay.replication.quorum import Quorum
from overlay.roster import ROSTER_KEY
from overlay.runtime import Runtime
from overlay.storage.store import Store
from overlay.tokens import Token
from overlay.transport import Caller

QUERY = "query"


class _Terms(NamedTuple):
    """What a client asks of the copy that answers it."""

    tokens: Sequence[object] = ()
    incarnation: object = None
    """The one in which this replica was last seen to hold the client's other writes."""
    client_ms: int = 0
    strict: bool = False


_BARE = _Terms()


class Dispatcher:
    """Answers requests from a table of operations. `admit` raises to refuse a caller."""

    def __init__(
        self,
        operations: Mapping[str, Operation],
        admit: Callable[[Caller, str], Caller],
        address: str,
        store: Store,
        quorum: Quorum,
        runtime: Runtime,
    ) -> None:
        self._operations, self._admit, self._address = operations, admit, address
        self._store, self._quorum, self._runtime = store, quorum, runtime
        self.run_id = runtime.random.getrandbits(62) ^ int(runtime.wall_time() * 1e6)
        """Differs each time that the node starts."""

    def dispatch(self, caller: Caller, op: str, args: list[Any]) -> Any:
        """The result, or a coroutine for it."""
        key, terms = None, _BARE
        if op == QUERY:
            key, terms, op, args = _unwrap(args)
        caller = self._admit(caller, op)
        operation = self._operations.get(op)
        if operation is None:
            raise UnknownOperation.named(op)
        if len(args) != operation.arity:
            raise Malformed(f"{op} takes {operation.arity} arguments, not {len(args)}")
        if operation.shard:
            key = operation.shard(*args) or key
        if key is None:
            return operation.handler(Reading(caller, False) if operation.shard else caller, *args)
        return self._answer_fresh(caller, key, terms, operation, args)

    async def _answer_fresh(
        self, caller: Caller, key: bytes, terms: _Terms, operation: Operation, args: list[Any]
    ) -> Any:
        incarnation = [self.run_id, loss := self._store.last_loss(key), FORMAT]
        if terms.incarnation not in (None, incarnation):
            raise Restarted(f"{self._address} must be asked about all the writes again")
        if terms.strict:
            await self._quorum.freshen_or_decline(key)
        degraded = not (terms.strict or await self._quorum.freshen(key))
        for token in map(Token.from_wire, terms.tokens):
            if token.key in (key, ROSTER_KEY):
                await self._quorum.require(token.key, token.records)
        self._quorum.require_clock(key, terms.client_ms, self._runtime.wall_time() * 1000)
        try:
            asker = Reading(caller, degraded) if operation.shard else caller
            result = operation.handler(asker, *args)
            if isinstance(result, CoroutineType):
                result = await result
        except NotFound:
            self._require_no_loss(key, loss)
            raise
        self._require_no_loss(key, loss)
        return result if terms is _BARE else [incarnation, result]

    def _require_no_loss(self, key: bytes, loss: int) -> None:
        if loss != self._store.last_loss(key):
            raise Restarted(f"{self._address} lost records while it answered")


def _unwrap(query: list[Any]) -> tuple[bytes, _Terms, str, list[Any]]:
    """A query's key and terms, and the operation and arguments that it holds."""
    key, tokens, incarnation, time_ms, strict, op, args = wire.fields(query, "a query", 7)
    if op == QUERY:
        raise BadInput("a query cannot hold another")
    client_ms = wire.whole(time_ms, "the client's time")
    terms = _Terms(wire.items(tokens, "tokens"), incarnation, client_ms, bool(strict))
    return (
        wire.blob(key, "a key", ID_BYTES),
        terms,
        wire.text(op, "op", 32),
        wire.items(args, "args"),
    )
