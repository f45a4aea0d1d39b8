"""The in-memory network: delay, loss and partitions, as they look from above TCP."""

import asyncio
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from random import Random
from types import CoroutineType
from typing import Any

from overlay import limits, wire
from overlay.errors import Gone, TrustmeshError, Unreachable, from_wire
from overlay.network import Contact, Network
from overlay.runtime import Background, ignore_result
from overlay.transport import Caller, Handler

_RETRANSMIT_SECONDS = 0.2
_MEET = "meet"


@dataclass
class Wires:
    network: Network
    random: Random
    delay: tuple[float, float] = (0.002, 0.02)
    loss: float = 0.0
    """A lost packet is sent again later. One time in four, the call is lost with it."""
    sides: dict[str, int] = field(default_factory=dict)
    """By address. Only those on the same side hear each other."""
    dark: set[str] = field(default_factory=set)
    """Addresses whose machine is off, and so does not even refuse."""
    listeners: dict[str, "SimTransport"] = field(default_factory=dict)
    calls: Counter[str] = field(default_factory=Counter)
    bytes_sent: int = 0

    def carry(self, source: str, target: str, size: int, arrive: Callable[[], None]) -> bool:
        """Whether the message will arrive."""
        self.bytes_sent += size
        delay = self.random.uniform(*self.delay)
        if self.loss and self.random.random() < self.loss:
            if self.random.random() < 0.25:
                return False
            delay += _RETRANSMIT_SECONDS
        if target in self.dark or self.sides.get(source, 0) != self.sides.get(target, 0):
            return False
        asyncio.get_running_loop().call_later(delay, arrive)
        return True


class SimTransport:
    def __init__(self, wires: Wires, me: Contact, *, is_node: bool) -> None:
        self.me = me
        self._wires = wires
        self._caller = Caller(me.id, me if is_node else None)
        self._handler: Handler | None = None
        self._background = Background()
        self._cut = False

    async def meet(self, address: str) -> tuple[Contact, Network]:
        reply = await self.call(Contact(b"", address), _MEET, (), limits.HANDSHAKE_SECONDS)
        return Contact.from_wire(reply), self._wires.network

    def call(
        self, peer: Contact, op: str, args: Sequence[object], timeout: float
    ) -> asyncio.Future[Any]:
        call = _Call(peer, op, timeout)
        request = wire.pack(args)
        self._wires.calls[op] += 1
        if self._cut or not self._wires.carry(
            self.me.address, peer.address, len(request), lambda: self._deliver(call, request)
        ):
            call.expire_in_time()
        return call.future

    def progressed_at(self, peer: Contact) -> float:
        """Messages here arrive whole."""
        return float("-inf")

    def serve(self, handler: Handler) -> None:
        self._handler = handler
        self._wires.listeners[self.me.address] = self

    def cut(self) -> None:
        """From now on nothing gets in or out."""
        self._cut = True
        if self._wires.listeners.get(self.me.address) is self:
            del self._wires.listeners[self.me.address]

    async def close(self) -> None:
        self.cut()
        await self._background.close()

    def _deliver(self, call: "_Call", request: bytes) -> None:
        listener = self._wires.listeners.get(call.peer.address)
        if (
            listener is None
            or listener._handler is None
            or call.peer.id not in (b"", listener.me.id)
        ):
            self._reply(call, Gone(f"cannot reach {call.peer.address}: connection refused"))
        elif call.op == _MEET:
            self._reply(call, listener.me.to_wire())
        else:
            try:
                result = listener._handler(self._caller, call.op, wire.unpack(request))
            except TrustmeshError as error:
                result = from_wire(error.code, str(error))
            if isinstance(result, CoroutineType):
                call.expire_in_time()
                task = listener._background.start(self._finish(call, listener, result))
                task.add_done_callback(lambda _: result.close())
            else:
                self._reply(call, result)

    async def _finish(
        self, call: "_Call", listener: "SimTransport", work: Coroutine[Any, Any, Any]
    ) -> None:
        try:
            result = await work
        except TrustmeshError as error:
            result = from_wire(error.code, str(error))
        if not listener._cut:
            self._reply(call, result)

    def _reply(self, call: "_Call", result: object) -> None:
        size = 0
        if not isinstance(result, TrustmeshError):
            packed = wire.pack(result)
            result, size = wire.unpack(packed), len(packed)
        if not self._wires.carry(
            call.peer.address, self.me.address, size, lambda: call.end(result)
        ):
            call.expire_in_time()


class _Call:
    """Has a timer only once it might need one, which saves most of them."""

    def __init__(self, peer: Contact, op: str, timeout: float) -> None:
        self.peer, self.op = peer, op
        self._loop = asyncio.get_running_loop()
        self.future: asyncio.Future[Any] = self._loop.create_future()
        self._deadline = self._loop.time() + timeout
        self._timer: asyncio.TimerHandle | None = None

    def expire_in_time(self) -> None:
        if self._timer is None:
            error = Unreachable(f"{self.peer.address} did not answer in time")
            self._timer = self._loop.call_at(self._deadline, self.end, error)

    def end(self, result: object) -> None:
        if self._timer:
            self._timer.cancel()
        if self.future.done():
            return
        if isinstance(result, TrustmeshError):
            self.future.set_exception(result)
            ignore_result(self.future)
        else:
            self.future.set_result(result)
