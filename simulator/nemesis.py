"""The faults that a run can meet."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from itertools import permutations

from nodes.community import kinds
from overlay.errors import TrustmeshError
from overlay.identity import ID_BYTES
from overlay.roster import ROSTER_KEY, Role
from overlay.routing.partitions import KnownPeers
from simulator.disk import Disk
from simulator.history import History, Tally
from simulator.workload import COMMUNITIES, Workload
from simulator.world import Host, World

GENTLE = (
    *("crash", "leave", "join", "pause", "destroy"),
    *("fill_disk", "flip_bits", "restore_disk", "write_again", "skew_clocks", "join_undialable"),
)
"""One of these at a time leaves a majority of every replica set sound and in touch."""
FAULTS = (
    *GENTLE,
    *("crash_replicas", "blackout", "partition", "lose_packets", "one_way_links", "slow_link"),
)
_SECONDS_BETWEEN_FAULTS = 3.0
_RECOVERY_SECONDS = 8.0
_SKEWS = (120.0, 3 * 86_400.0, 30 * 86_400.0)
_MOST_HOSTS = 9
_MOST_UNDIALABLE = 3


class Nemesis:
    """Breaks things. Each name in `FAULTS` is a method."""

    def __init__(self, world: World, workload: Workload, history: History) -> None:
        self._world, self._workload, self._history = world, workload, history
        self._wires, self._random = world.wires, world.fork()
        self._backups = {host: host.disk.copy() for host in world.hosts}

    async def strike(self, faults: Collection[str], *, gentle: bool) -> None:
        """One fault. If `gentle` it is then mended; else it may last, on top of the others."""
        host = self._random.choice(self._world.hosts)
        self._backups[host] = host.disk.copy()
        fault: Callable[[], Awaitable[None]] = getattr(self, self._random.choice(list(faults)))
        self._history.counts[Tally.FAULTS] += 1
        await fault()
        await asyncio.sleep(self._random.expovariate(1 / _SECONDS_BETWEEN_FAULTS))
        if gentle:
            await self.recover()
            await asyncio.sleep(_RECOVERY_SECONDS)
        elif self._random.random() < 0.5:
            await self._random.choice([self._restart, self._restart, self._mend])()

    async def recover(self) -> None:
        await self._mend()
        for machine in [
            *(h.runtime for h in self._world.hosts),
            *(u.clock for u in self._workload.users),
        ]:
            machine.skew = 0.0
        while len(self._world.live) < len(self._world.hosts):
            await self._restart()

    async def crash(self) -> None:
        if host := self._victim():
            await self._world.crash(host, dark=self._random.random() < 0.5)

    async def crash_replicas(self) -> None:
        """All of one community's at once, as if they shared a machine."""
        replicas = self._world.true_replicas(self._busy_key())
        if len(self._world.live) >= len(replicas) + self._wires.network.majority:
            dark = self._random.random() < 0.5
            doomed = [host for host in self._world.live if host.contact in replicas]
            await asyncio.gather(*(self._world.crash(host, dark=dark) for host in doomed))

    async def blackout(self) -> None:
        await asyncio.gather(*map(self._world.crash, self._world.live))
        await asyncio.sleep(self._random.uniform(0, 5))
        while len(self._world.live) < len(self._world.hosts) - 1:
            await self._restart()

    async def leave(self) -> None:
        if host := self._victim():
            await self._world.leave(host)

    async def join(self) -> None:
        room = min(self._random.randint(1, 3), _MOST_HOSTS - len(self._world.hosts))
        ids = [self._random.randbytes(ID_BYTES) for _ in range(room)]
        with suppress(TrustmeshError):
            await self._workload.admit(ids, Role.NODE)
            for id_ in ids:
                await self._world.add(self._random.sample(self._world.hosts, 2), id_)

    async def join_undialable(self) -> None:
        """Nodes whose ports are filtered, and stay so."""
        room = min(self._random.randint(1, 3), _MOST_UNDIALABLE - len(self._world.undialable))
        ids = [self._random.randbytes(ID_BYTES) for _ in range(room)]
        with suppress(TrustmeshError):
            await self._workload.admit(ids, Role.NODE)
            for id_ in ids:
                await self._world.add_undialable(id_)

    async def retire(self) -> None:
        """A node is to be revoked, so its copies count as destroyed. It happens once in a run."""
        if (host := self._victim()) and host.running and not self._world.retired:
            host.disk.failing, host.runtime.skew = False, 0.0
            host.running.process.resume()
            self._world.hosts.remove(host)
            self._world.retired.append(host)
            for key in list(self._history.shards):
                self._excuse(key, host.disk.ids(key))

    async def pause(self) -> None:
        """As by SIGSTOP, a long collection of garbage, or a suspended virtual machine."""
        if (host := self._victim()) and host.running:
            host.running.process.paused = True
            seconds = self._random.choice([0.1, 2, 20]) * self._random.random()
            asyncio.get_running_loop().call_later(seconds, host.running.process.resume)

    async def destroy(self) -> None:
        if host := self._victim():
            await self._replace_disk(host, Disk())

    async def restore_disk(self) -> None:
        """A node's disk is put back to an old copy of itself."""
        if (host := self._victim()) and host in self._backups:
            await self._replace_disk(host, self._backups[host].copy())
            await self._start(host)

    async def write_again(self) -> None:
        """Old records, of which some have been superseded since, are written once more."""
        writes = self._history.acknowledged(self._busy_key())
        chosen = self._random.sample(writes, min(10, len(writes)))
        self._workload.write_again([write.record for write in chosen])

    async def fill_disk(self) -> None:
        if host := self._victim():
            host.disk.failing = True

    async def flip_bits(self) -> None:
        """In a different record on each disk that has a shard."""
        closed = self._wires.network.founders and self._random.random() < 0.2
        key = ROSTER_KEY if closed else self._busy_key()
        untouched = set(self._history.shards[key])
        for host in self._world.hosts:
            if ids := sorted(host.disk.ids(key) & untouched):
                untouched.remove(id_ := self._random.choice(ids))
                host.disk.flip_bit(key, id_, self._random)
                self._excuse(key, {id_})

    async def skew_clocks(self) -> None:
        """Of a node, of a client, or of both, as if they shared a machine."""
        skew = self._random.choice(_SKEWS) * self._random.choice([-1, 1])
        clocks = (
            self._random.choice(self._world.hosts).runtime,
            self._random.choice(self._workload.users).clock,
        )
        for clock in self._random.choice([clocks, clocks, clocks[:1], clocks[1:]]):
            clock.skew = skew

    async def partition(self) -> None:
        count = self._random.choice([2, 2, 3])
        self._wires.sides = {each: self._random.randrange(count) for each in self._world.addresses}

    async def lose_packets(self) -> None:
        self._wires.loss = self._random.uniform(0.01, 0.2)

    async def one_way_links(self) -> None:
        """Some links at random, or all that lead to one node."""
        links = list(permutations(self._world.addresses, 2))
        target = self._random.choice(self._world.hosts).contact.address
        some = self._random.sample(links, len(links) // 8)
        broken = self._random.choice([self._wires.dropping, self._wires.firewalled])
        broken.update(self._random.choice([some, [link for link in links if link[1] == target]]))

    async def slow_link(self) -> None:
        address = self._random.choice(self._world.addresses)
        self._wires.slow[address] = self._random.choice([0.05, 0.3, 2]) * self._random.random()

    async def _mend(self) -> None:
        self._wires.mend()
        for host in self._world.live:
            assert host.running
            host.disk.failing = False
            host.running.process.resume()

    async def _restart(self) -> None:
        if stopped := [host for host in self._world.hosts if not host.running]:
            await self._start(self._random.choice(stopped))

    async def _start(self, host: Host) -> None:
        """One that remembers its peers finds its way back alone."""
        others = [other for other in self._world.hosts if other is not host]
        await self._world.start(host, others if host.disk.load() == KnownPeers() else [])

    async def _replace_disk(self, host: Host, disk: Disk) -> None:
        await self._world.crash(host, dark=True)
        old, host.disk = host.disk, disk
        for key in list(self._history.shards):
            self._excuse(key, old.ids(key))

    def _excuse(self, key: bytes, ids: set[bytes]) -> None:
        """A fault has taken a copy of these. If it was the last, nobody can be blamed."""
        last = ids and ids.difference(*(host.disk.ids(key) for host in self._world.hosts))
        for write in self._history.writes(key, last):
            write.destroyed = True

    def _busy_key(self) -> bytes:
        return kinds.community_key(self._random.choice(COMMUNITIES))

    def _victim(self) -> Host | None:
        live = self._world.live
        return self._random.choice(live) if len(live) > 2 else None
