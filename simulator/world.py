"""Simulated machines that run real peers, and can crash, leave, lose a disk or keep bad time."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from random import Random
from typing import TypeVar

from nodes.community import kinds
from overlay.client import OverlayClient
from overlay.errors import Unavailable
from overlay.identity import Identity
from overlay.network import Contact, Network, closest
from overlay.peer import Peer, PeerSetup
from overlay.records import Record
from overlay.routing.partitions import KnownPeers
from overlay.runtime import Runtime, now
from overlay.storage.database import Database
from simulator.wires import SimTransport, Wires

T = TypeVar("T")
EPOCH = 1_700_000_000


class SimRuntime(Runtime):
    def __init__(self, random: Random) -> None:
        super().__init__(random)
        self.skew = 0.0

    def wall_time(self) -> float:
        return EPOCH + now() + self.skew

    async def off_loop(self, work: Callable[[], T], executor: Executor | None = None) -> T:
        # Time passes on both sides of the work, so that other things can happen in between.
        await asyncio.sleep(self.random.uniform(0, 0.002))
        result = work()
        await asyncio.sleep(self.random.uniform(0, 0.002))
        return result


class Disk(Database):
    """SQLite in memory, outliving the peers that use it. It also holds their remembered peers."""

    def __init__(self) -> None:
        super().__init__(None)
        self.failing = False
        self._known = KnownPeers()

    def insert(self, records: Sequence[Record]) -> list[bool]:
        if self.failing:
            raise Unavailable("the node's storage failed: database or disk is full")
        return super().insert(records)

    def close(self) -> None:
        pass

    def ids(self, key: bytes) -> set[bytes]:
        return set(self.ids_between(key, b"", b"\xff" * 33))

    def load(self) -> KnownPeers:
        return self._known

    def save(self, known: KnownPeers) -> None:
        self._known = known


@dataclass(eq=False)
class Host:
    contact: Contact
    runtime: SimRuntime
    disk: Disk = field(default_factory=Disk)
    running: tuple[Peer, SimTransport] | None = None

    @property
    def peer(self) -> Peer:
        assert self.running
        return self.running[0]


class World:
    def __init__(self, seed: int, network: Network | None = None, *, repair: bool = True) -> None:
        self.random = Random(seed)
        self.wires = Wires(network or Network(), self._fork())
        self.hosts: list[Host] = []
        self._repair = repair
        self._clients: list[OverlayClient] = []

    @property
    def live(self) -> list[Host]:
        return [host for host in self.hosts if host.running]

    def identity(self) -> Identity:
        return Identity.from_seed(self.random.randbytes(32))

    def true_replicas(self, key: bytes) -> list[Contact]:
        return closest(key, (host.contact for host in self.live), self.wires.network.replicas)

    async def add(self, through: Sequence[Host] | None = None, id_: bytes = b"") -> Host:
        contact = Contact(id_ or self.random.randbytes(20), f"host-{len(self.hosts)}:7400")
        host = Host(contact, SimRuntime(self._fork()))
        self.hosts.append(host)
        await self.start(host, self.some_live() if through is None else through)
        return host

    async def start(self, host: Host, through: Sequence[Host] = ()) -> None:
        transport = SimTransport(self.wires, host.contact, is_node=True)
        seeds = [seed.contact.address for seed in through]
        network, disk = self.wires.network, host.disk
        peer = Peer(
            PeerSetup(
                host.contact,
                network,
                transport,
                disk,
                disk,
                host.runtime,
                kinds.check,
                kinds.lineage,
                seeds,
            )
        )
        self.wires.dark.discard(host.contact.address)
        disk.failing = False
        await peer.store.open()
        await peer.start()
        if not self._repair:
            await peer.repair.close()
        host.running = peer, transport

    async def crash(self, host: Host, *, dark: bool = False) -> None:
        """With `dark` the whole machine goes, and callers meet silence instead of a refusal."""
        assert host.running
        (peer, transport), host.running = host.running, None
        transport.cut()
        host.disk.failing = True
        if dark:
            self.wires.dark.add(host.contact.address)
        await peer.close()

    async def leave(self, host: Host) -> None:
        if self._repair:
            await host.peer.leave()
        await self.crash(host)

    def client(self, through: Sequence[Host]) -> OverlayClient:
        me = Contact(self.random.randbytes(20), f"client-{len(self._clients)}:0")
        transport = SimTransport(self.wires, me, is_node=False)
        self._clients.append(OverlayClient(transport, [host.contact.address for host in through]))
        return self._clients[-1]

    async def close(self) -> None:
        for client in self._clients:
            await client.close()
        await asyncio.gather(*(self.crash(host) for host in self.live))

    def some_live(self) -> list[Host]:
        live = self.live
        return self.random.sample(live, min(2, len(live)))

    def _fork(self) -> Random:
        return Random(self.random.getrandbits(64))
