"""The in-memory network: delay, loss and broken links, as they look from above TCP."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from functools import partial
from random import Random
from types import CoroutineType
from typing import Any

from overlay import limits, wire
from overlay.errors import Gone, TrustmeshError, Unreachable, from_wire
from overlay.network import Contact, Network
from overlay.runtime import Background, ignore_result, now
from overlay.transport import Caller, Handler
from simulator.clock import Process

_RETRANSMIT_SECONDS = 0.2
RESET_SECONDS = 10.0
"""A call whose message was lost fails after this long at most, as its connection would."""
_MEET = "meet"
_HANDSHAKE_ROUND_TRIPS = 3


@dataclass
class Wires:
    """The state of every link. Links are named by the addresses at their ends."""

    network: Network
    random: Random
    delay: tuple[float, float] = (0.002, 0.02)
    loss: float = 0.0
    """A lost packet is sent again later. One time in four, the call is lost with it."""
    sides: dict[str, int] = field(default_factory=dict)
    """Only those on the same side hear each other."""
    dark: set[str] = field(default_factory=set)
    """Addresses whose machine is off, and so does not even refuse."""
    dropping: set[tuple[str, str]] = field(default_factory=set)
    """No message gets from the first to the second, be it a request or a reply."""
    firewalled: set[tuple[str, str]] = field(default_factory=set)
    """The first cannot call the second, but can answer it."""
    slow: dict[str, float] = field(default_factory=dict)
    """The delay that is added to every message to or from an address."""
    distance: dict[str, float] = field(default_factory=dict)
    """The same, for a delay that is no fault and lasts the whole run."""
    filtered: set[str] = field(default_factory=set)
    """Addresses that nobody can call, though they can call others."""
    listeners: dict[str, "SimTransport"] = field(default_factory=dict)
    calls: Counter[str] = field(default_factory=Counter)
    bytes_sent: int = 0
    context: Context = field(default_factory=copy_context)
    """Of no process, so that messages go on moving while their sender is paused."""

    def mend(self) -> None:
        self.loss, self.sides, self.slow = 0.0, {}, {}
        self.dropping, self.firewalled = set(), set()

    def is_sound(self, a: str, b: str) -> bool:
        """Whether calls between the two get through, both ways and in the usual time."""
        links = {(a, b), (b, a)}
        cut = self._is_cut(a, b) or self._is_cut(b, a) or links & self.firewalled
        return not (cut or self.loss or a in self.slow or b in self.slow)

    def round_trip(self, a: str, b: str) -> float:
        """On average, with no fault."""
        return sum(self.delay) + 2 * (self.distance.get(a, 0) + self.distance.get(b, 0))

    def carry(
        self, source: str, target: str, size: int, arrive: Callable[[], None], wait: float = 0
    ) -> bool:
        """Whether the message, which leaves after `wait`, will arrive."""
        self.bytes_sent += size
        delay = wait + self.random.uniform(*self.delay)
        if self.distance:
            delay += self.distance.get(source, 0) + self.distance.get(target, 0)
        if self.slow:
            delay += self.slow.get(source, 0) + self.slow.get(target, 0)
        if self.loss and self.random.random() < self.loss:
            if self.random.random() < 0.25:
                return False
            delay += _RETRANSMIT_SECONDS
        if self._is_cut(source, target):
            return False
        asyncio.get_running_loop().call_later(delay, arrive, context=self.context)
        return True

    def _is_cut(self, source: str, target: str) -> bool:
        apart = self.sides.get(source, 0) != self.sides.get(target, 0)
        return apart or target in self.dark or (source, target) in self.dropping


class SimTransport:
    """One party's end of the wires. Requests are answered in its `process`."""

    def __init__(self, wires: Wires, me: Contact, process: Process, *, is_node: bool) -> None:
        self.me = me
        self._wires, self._process = wires, process
        self._caller = Caller(me.id, me if is_node else None)
        self._handler: Handler | None = None
        self._background = Background()
        self._cut = False
        self._connections: dict[str, tuple[SimTransport | None, float]] = {}
        """By address, who listened there when it was dialled, and when the handshake is through."""

    async def meet(self, address: str) -> tuple[Contact, Network]:
        reply = await self.call(Contact(b"", address), _MEET, (), limits.HANDSHAKE_SECONDS)
        return Contact.from_wire(reply), self._wires.network

    def call(
        self, peer: Contact, op: str, args: Sequence[object], timeout: float
    ) -> asyncio.Future[Any]:
        wires, link = self._wires, (self.me.address, peer.address)
        call = _Call(self._caller, self.me.address, peer, op, timeout, wires)
        request = wire.pack(args)
        wires.calls[op] += 1
        blocked = self._cut or link in wires.firewalled or peer.address in wires.filtered
        deliver, wait = partial(self._deliver, call, request), self._connect(peer.address, op)
        if blocked or not wires.carry(*link, len(request), deliver, wait):
            call.lose()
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

    def _connect(self, address: str, op: str) -> float:
        """How long a call must wait for its connection. A `meet` is the handshake's last step."""
        listener, ready_at = self._connections.get(address, (None, 0.0))
        if listener is not (current := self._wires.listeners.get(address)):
            steps = _HANDSHAKE_ROUND_TRIPS - (op == _MEET) if current else 0
            ready_at = now() + steps * self._wires.round_trip(self.me.address, address)
            self._connections[address] = current, ready_at
        return max(0.0, ready_at - now())

    def _deliver(self, call: "_Call", request: bytes) -> None:
        listener = self._wires.listeners.get(call.peer.address)
        if listener is None or call.peer.id not in (b"", listener.me.id):
            call.reply(Gone(f"cannot reach {call.peer.address}: connection refused"))
        elif listener._process.paused:
            call.expire_in_time()
            context = listener._process.context
            asyncio.get_running_loop().call_soon(listener._answer, call, request, context=context)
        else:
            listener._process.context.run(listener._answer, call, request)

    def _answer(self, call: "_Call", request: bytes) -> None:
        if self._cut:
            self._hang_up(call)
        elif isinstance(result := self._result(call, request), CoroutineType):
            call.expire_in_time()
            self._background.start(result).add_done_callback(partial(self._finish, call))
        else:
            call.reply(result)

    def _result(self, call: "_Call", request: bytes) -> object:
        assert self._handler
        if call.op == _MEET:
            return self.me.to_wire()
        try:
            return self._handler(call.caller, call.op, wire.unpack(request))
        except TrustmeshError as error:
            return from_wire(error.code, str(error))

    def _finish(self, call: "_Call", work: asyncio.Task[Any]) -> None:
        if self._cut or work.cancelled():
            self._hang_up(call)
        elif isinstance(error := work.exception(), TrustmeshError):
            call.reply(from_wire(error.code, str(error)))
        else:
            call.reply(TrustmeshError("the node failed") if error else work.result())

    def _hang_up(self, call: "_Call") -> None:
        if self.me.address in self._wires.dark:
            call.lose()
        else:
            call.reply(Unreachable(f"{self.me.address} closed the connection"))


class _Call:
    """A request on its way. It has a timer only once it might need one, which saves most."""

    def __init__(
        self, caller: Caller, source: str, peer: Contact, op: str, timeout: float, wires: Wires
    ) -> None:
        self.caller, self.peer, self.op = caller, peer, op
        self._source, self._wires, self._loop = source, wires, asyncio.get_running_loop()
        self.future: asyncio.Future[Any] = self._loop.create_future()
        self._deadline = self._loop.time() + timeout
        self._timer: asyncio.TimerHandle | None = None

    def reply(self, result: object) -> None:
        size = 0
        if not isinstance(result, TrustmeshError):
            packed = wire.pack(result)
            result, size = wire.unpack(packed), len(packed)
        if not self._wires.carry(self.peer.address, self._source, size, partial(self._end, result)):
            self.lose()

    def lose(self) -> None:
        self._deadline = min(self._deadline, self._loop.time() + RESET_SECONDS)
        self.expire_in_time()

    def expire_in_time(self) -> None:
        if self._timer:
            self._timer.cancel()
        error = Unreachable(f"{self.peer.address} did not answer in time")
        context = self._wires.context
        self._timer = self._loop.call_at(self._deadline, self._end, error, context=context)

    def _end(self, result: object) -> None:
        if self._timer:
            self._timer.cancel()
        if self.future.done():
            return
        if isinstance(result, TrustmeshError):
            self.future.set_exception(result)
            ignore_result(self.future)
        else:
            self.future.set_result(result)
