"""Clients that rate, retract and read all through a run, and the checks on what became of it."""

import asyncio
from collections import Counter, defaultdict
from dataclasses import dataclass
from random import Random

from nodes.community import kinds
from nodes.community.ledger import Ledger
from overlay.client import OverlayClient
from overlay.errors import Unavailable
from overlay.identity import Identity
from overlay.records import Record, record_id
from overlay.runtime import now
from simulator.world import EPOCH, Host, World

COMMUNITIES = ("storage", "mail", "maps", "payments")
_KEYS = {kinds.community_key(name): name for name in COMMUNITIES}


@dataclass(frozen=True)
class Violation:
    kind: str
    """One of: lost, undone, diverged, stray, stale, error."""
    detail: str


class Workload:
    def __init__(self, world: World) -> None:
        self.counts: Counter[str] = Counter()
        self.stale: list[Violation] = []
        self._world = world
        self._acknowledged: dict[bytes, set[bytes]] = defaultdict(set)
        self._retracted: dict[bytes, dict[bytes, str]] = defaultdict(dict)
        """By key and retraction, the service of the entry withdrawn. Each entry has its own."""
        self._destroyed: set[bytes] = set()
        self._erased: set[bytes] = set()
        """The records that their authors have tried to retract, which replicas may delete."""

    async def write(self, client: OverlayClient, author: Identity, random: Random) -> None:
        mine: list[tuple[str, kinds.OwnEntry]] = []
        ids: dict[bytes, bytes] = {}
        while True:
            await asyncio.sleep(random.expovariate(1.5))
            time_ms = int((EPOCH + now()) * 1000)
            retracting = bool(mine) and random.random() < 0.2
            body: kinds.Body
            if retracting:
                community, entry = mine.pop(random.randrange(len(mine)))
                body = kinds.Retraction(entry.tag)
                self._erased.add(ids[entry.tag])
            else:
                community, tag = random.choice(COMMUNITIES), random.randbytes(kinds.TAG_BYTES)
                entry = kinds.OwnEntry(tag.hex(), time_ms, {"score": random.randrange(10_001)}, tag)
                mine.append((community, entry))
                body = kinds.Batch.of([entry])
            key, fields = kinds.community_key(community), kinds.to_wire(community, body)
            record = Record.sign(author, self._world.wires.network, key, body.KIND, time_ms, fields)
            ids.setdefault(entry.tag, record.id)
            try:
                await client.put(record)
            except Unavailable:
                self.counts["failed writes"] += 1
                continue
            self.counts["retractions" if retracting else "ratings"] += 1
            self._acknowledged[key].add(record.id)
            if retracting:
                self._retracted[key][record.id] = entry.service

    async def read(self, client: OverlayClient, random: Random) -> None:
        while True:
            await asyncio.sleep(random.expovariate(1))
            key = random.choice(list(_KEYS))
            due = set(self._acknowledged[key])
            try:
                records, degraded = await client.read(key)
            except Unavailable:
                self.counts["failed reads"] += 1
                continue
            self.counts["degraded reads" if degraded else "fresh reads"] += 1
            missed = due - self._destroyed - self._erased - set(map(record_id, records))
            if missed and not degraded:
                detail = f"at {now():.1f} s a read of {_KEYS[key]} missed {len(missed)} writes"
                self.stale.append(Violation("stale", detail))

    def before_destroying(self, doomed: Host) -> None:
        """A write is excused if this disk holds its last copy."""
        for key in _KEYS:
            others = (host.disk.ids(key) for host in self._world.hosts if host is not doomed)
            self._destroyed |= doomed.disk.ids(key).difference(*others)

    def check(self) -> list[Violation]:
        """Looks at the disks themselves, once the faults are over and the network has had time."""
        self.counts["writes destroyed with their last disk"] = sum(
            len(ids & self._destroyed) for ids in self._acknowledged.values()
        )
        return [violation for key in _KEYS for violation in self._check(key)]

    def _check(self, key: bytes) -> list[Violation]:
        found, true = [], self._world.true_replicas(key)
        replicas = [host for host in self._world.live if host.contact in true]
        for host in self._world.live:
            where, held = f"{_KEYS[key]} on {host.contact}", host.disk.ids(key)
            if host not in replicas:
                if held:
                    found.append(Violation("stray", f"{where} was never handed over"))
                continue
            if lacking := self._acknowledged[key] - self._destroyed - self._erased - held:
                found.append(Violation("lost", f"{where} lacks {len(lacking)} acknowledged writes"))
            if held != replicas[0].disk.ids(key):
                found.append(Violation("diverged", f"{where} differs from {replicas[0].contact}"))
            if revived := self._revived(key, host, held):
                found.append(
                    Violation("undone", f"{where} counts {len(revived)} retracted entries")
                )
        return found

    def _revived(self, key: bytes, host: Host, held: set[bytes]) -> set[str]:
        records = (Record.parse(data) for id_ in held for data in host.disk.fetch(key, [id_]))
        feedback = Ledger(records).snapshot(lambda *_: True).feedback
        counted = {feedback.services[i] for i in feedback.service}
        return counted & {
            s for id_, s in self._retracted[key].items() if id_ not in self._destroyed
        }
