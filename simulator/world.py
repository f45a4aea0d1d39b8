"""Simulated machines that run real nodes, and can crash, leave, pause or keep bad time."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any, TypeVar

from nodes.community import kinds
from nodes.server.handlers import Handlers
from overlay.client import OverlayClient
from overlay.identity import ID_BYTES, Identity
from overlay.network import Contact, Network, closest
from overlay.peer import Peer, PeerSetup
from overlay.runtime import Runtime, now
from simulator.clock import Process
from simulator.disk import Disk
from simulator.wires import SimTransport, Wires

T = TypeVar("T")
EPOCH = 1_700_000_000
_THREAD_SECONDS = 0.002


class SimRuntime(Runtime):
    """One machine's wall clock, which is `skew` seconds off, and its threads."""

    def __init__(self, random: Random) -> None:
        super().__init__(random)
        self.skew = 0.0

    def wall_time(self) -> float:
        return EPOCH + now() + self.skew

    def off_loop(self, work: Callable[[], T], executor: object = None) -> Awaitable[T]:
        """Time passes on both sides of the work, so that other things can happen in between."""
        loop = asyncio.get_running_loop()
        done: asyncio.Future[T] = loop.create_future()

        def finish(settle: Callable[[Any], None], outcome: object) -> None:
            if not done.cancelled():
                settle(outcome)

        def begin() -> None:
            if not done.cancelled():
                try:
                    loop.call_later(self._moment(), finish, done.set_result, work())
                except Exception as error:
                    loop.call_later(self._moment(), finish, done.set_exception, error)

        loop.call_later(self._moment(), begin)
        return done

    def _moment(self) -> float:
        return self.random.random() * _THREAD_SECONDS


@dataclass(frozen=True, eq=False)
class RunningNode:
    """A node from one start to the next stop."""

    peer: Peer
    handlers: Handlers | None
    transport: SimTransport
    process: Process


@dataclass(eq=False)
class Host:
    """A machine, on which a node may be running."""

    contact: Contact
    runtime: SimRuntime
    disk: Disk = field(default_factory=Disk)
    running: RunningNode | None = None

    @property
    def peer(self) -> Peer:
        assert self.running
        return self.running.peer


class World:
    """The hosts and clients of one network. Without `handlers`, nodes are bare overlay peers."""

    def __init__(self, seed: int, network: Network | None = None, *, handlers: bool = True) -> None:
        self.random = Random(seed)
        self.wires = Wires(network or Network(), self.fork())
        self.hosts: list[Host] = []
        self.retired: list[Host] = []
        """Those that are to be revoked. They go on running, and no fault touches them."""
        self.undialable: list[Host] = []
        """Those whose port is filtered. No fault touches them either."""
        self.longest_round_trip = 0.0
        """If it is set, each new address is put at some distance from the others."""
        self._handlers = handlers
        self._machines = 0
        self._client_transports: list[SimTransport] = []

    @property
    def live(self) -> list[Host]:
        return [host for host in self.hosts if host.running]

    @property
    def addresses(self) -> list[str]:
        """Of the hosts and the clients."""
        clients = (transport.me for transport in self._client_transports)
        contacts = (*(host.contact for host in self.hosts), *clients)
        return list(dict.fromkeys(each.address for each in contacts))

    def fork(self) -> Random:
        return Random(self.random.getrandbits(64))

    def identity(self) -> Identity:
        return Identity.from_seed(self.random.randbytes(32))

    def true_replicas(self, key: bytes) -> list[Contact]:
        return closest(key, (host.contact for host in self.live), self.wires.network.replicas)

    def some_live(self) -> list[Host]:
        live = self.live
        return self.random.sample(live, min(2, len(live)))

    async def add(self, through: Sequence[Host] | None = None, id_: bytes = b"") -> Host:
        self.hosts.append(host := self._new_host(id_))
        await self.start(host, self.some_live() if through is None else through)
        return host

    async def add_undialable(self, id_: bytes = b"") -> Host:
        self.undialable.append(host := self._new_host(id_))
        self.wires.filtered.add(host.contact.address)
        await self.start(host, self.hosts)
        return host

    async def start(self, host: Host, through: Sequence[Host] = ()) -> None:
        process = Process()
        transport = SimTransport(self.wires, host.contact, process, is_node=True)
        peer = Peer(
            PeerSetup(
                me=host.contact,
                network=self.wires.network,
                transport=transport,
                database=host.disk,
                book=host.disk,
                runtime=host.runtime,
                check=kinds.check,
                lineage=kinds.lineage,
                seeds=[seed.contact.address for seed in through],
            )
        )
        handlers = Handlers(peer, host.runtime, cpu_time=now) if self._handlers else None
        self.wires.dark.discard(host.contact.address)
        host.disk.failing = False
        await process.start(peer.store.open())
        await process.start(peer.start(handlers))
        host.running = RunningNode(peer, handlers, transport, process)

    async def crash(self, host: Host, *, dark: bool = False) -> None:
        """With `dark` the whole machine goes, and callers meet silence instead of a refusal."""
        assert host.running
        node, host.running = host.running, None
        node.transport.cut()
        host.disk.failing = True
        if dark:
            self.wires.dark.add(host.contact.address)
        node.process.resume()
        if node.handlers:
            await node.handlers.close()
        await node.peer.close()

    async def leave(self, host: Host) -> None:
        assert host.running
        host.running.process.resume()
        await host.peer.leave()
        await self.crash(host)

    def client(self, through: Sequence[Host]) -> OverlayClient:
        transport = self.client_transport(self.random.randbytes(ID_BYTES))
        seeds = [host.contact.address for host in through]
        return OverlayClient(transport, seeds, runtime=SimRuntime(self.fork()))

    def client_transport(self, id_: bytes, address: str = "") -> SimTransport:
        me = Contact(id_, address or f"client-{len(self._client_transports)}:0")
        self._place(me.address)
        self._client_transports.append(SimTransport(self.wires, me, Process(), is_node=False))
        return self._client_transports[-1]

    async def close(self) -> None:
        for transport in self._client_transports:
            await transport.close()
        await asyncio.gather(*map(self.crash, [*self.live, *self.retired, *self.undialable]))

    def _new_host(self, id_: bytes) -> Host:
        contact = Contact(id_ or self.random.randbytes(ID_BYTES), f"host-{self._machines}:7400")
        self._machines += 1
        self._place(contact.address)
        return Host(contact, SimRuntime(self.fork()))

    def _place(self, address: str) -> None:
        """Near the middle or at the rim, so that one party has both near and far peers."""
        if self.longest_round_trip and address not in self.wires.distance:
            rim = max(0.0, self.longest_round_trip - sum(self.wires.delay)) / 4
            self.wires.distance[address] = self.random.choice([0, rim, rim])
