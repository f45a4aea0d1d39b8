"""The checks on disks: that repair goes on during faults, and what is left when they are over."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass

from nodes.community import kinds
from nodes.community.values import SCORE_STEPS
from overlay import limits
from overlay.errors import TrustmeshError
from overlay.roster import ROSTER_KEY
from overlay.runtime import now
from simulator.history import History, Tally, Violation, Write, standing, total
from simulator.users import User
from simulator.workload import COMMUNITIES, OBSERVED, Workload
from simulator.world import EPOCH, Host, World

REPAIR_SECONDS = 15.0
"""Two rounds of offers, and time for a call that began before the link was sound to fail."""
_REPAIR_ROUND_TRIPS = 30
"""What a long link adds to that."""
_SAMPLE_SECONDS = 0.25
_FLUSH_SECONDS = 30.0


@dataclass(frozen=True)
class _Debt:
    """What a replica lacked of a holder's copy, at a time since which it could have fetched it."""

    since: float
    nodes: tuple[object, object]
    ids: set[bytes]


async def watch_repair(world: World, history: History) -> None:
    """Whatever else is broken, a replica must get the records of a holder that it can talk to."""
    debts: dict[tuple[bytes, Host, Host], _Debt] = {}
    allowed = REPAIR_SECONDS + _REPAIR_ROUND_TRIPS * world.longest_round_trip
    while True:
        await asyncio.sleep(_SAMPLE_SECONDS)
        earlier, debts = debts, {}
        for pair in _repairable(world):
            key, holder, replica = pair
            debt, nodes = earlier.get(pair), (holder.running, replica.running)
            if debt and debt.nodes == nodes:
                if now() - debt.since < allowed:
                    debts[pair] = debt
                    continue
                history.counts[Tally.REPAIRS] += bool(debt.ids)
                owed = debt.ids - replica.disk.ids(key) - holder.disk.flipped - replica.disk.flipped
                if late := standing(history.writes(key, owed), history.writes(key)):
                    detail = (
                        f"from {debt.since:.1f} s to {now():.1f} s {replica.contact} did not get "
                        f"{len(late)} records from {holder.contact}"
                    )
                    history.violations.append(Violation("stalled", detail))
            debts[pair] = _Debt(now(), nodes, holder.disk.ids(key) - replica.disk.ids(key))


def _repairable(world: World) -> Iterator[tuple[bytes, Host, Host]]:
    awake = [host for host in world.hosts if host.running and not host.running.process.paused]
    for key in map(kinds.community_key, COMMUNITIES):
        holders = [host for host in awake if key in host.peer.store.shards]
        replicas = [host for host in awake if host.contact in host.peer.view.replicas(key)]
        for holder, replica in ((a, b) for a in holders for b in replicas if a is not b):
            if (
                replica.contact in holder.peer.view.replicas(key)
                and world.wires.is_sound(holder.contact.address, replica.contact.address)
                and not (replica.disk.failing or _is_at_copy_limit(replica, key))
            ):
                yield key, holder, replica


def _is_at_copy_limit(host: Host, key: bytes) -> bool:
    return host.peer.store.shard(key).size > (limits.SHARD_COPY_FACTOR - 0.25) * limits.SHARD_BYTES


def check_disks(world: World, history: History) -> Iterator[Violation]:
    """For a network that is whole again and has had time."""
    for key in list(history.shards):
        true = world.true_replicas(key)
        copies = {host: host.disk.ids(key) for host in world.hosts}
        for write in history.writes(key, set().union(*copies.values())):
            if 0 < write.attempts == write.refusals:
                yield Violation("misreported", "a write that was reported as not taken is stored")
        replicas = [host for host in copies if key == ROSTER_KEY or host.contact in true]
        destroyed = [write for write in history.writes(key) if write.destroyed]
        due = [write for write in history.acknowledged(key) if not write.destroyed]
        for host, ids in copies.items():
            where = f"shard {key.hex()[:8]} on {host.contact}"
            if host not in replicas:
                if ids:
                    yield Violation("stray", f"{where} was never handed over")
                continue
            held = history.writes(key, ids)
            if lost := standing((w for w in due if w.record.id not in ids), [*held, *destroyed]):
                yield Violation("lost", f"{where} lacks {len(lost)} acknowledged writes")
            if kept := len(held) - len(standing(held, held)):
                yield Violation("kept", f"{where} still has {kept} superseded records")
            if ids != copies[replicas[0]]:
                yield Violation("diverged", f"{where} differs from {replicas[0].contact}")


def check_dialling(world: World, history: History) -> Iterator[Violation]:
    """Exactly the nodes that nobody can dial must say so, and no other may miss them."""
    for host in [*world.hosts, *world.undialable]:
        if bool(host.peer.dialling_trouble) != (host in world.undialable):
            yield Violation("misreported", f"{host.contact} says {host.peer.dialling_trouble}")
    for host in world.hosts:
        partitions = host.peer.membership.partitions
        if any(partitions.is_silent(each.contact) for each in world.undialable):
            yield Violation("misreported", f"{host.contact} misses a node that never answered")
    history.counts[Tally.UNDIALABLE] = len(world.undialable)


def _on_disks(world: World, history: History, key: bytes) -> list[Write]:
    return history.writes(key, set().union(*(host.disk.ids(key) for host in world.hosts)))


async def check_answers(world: World, history: History, workload: Workload) -> list[Violation]:
    """Once the disks are right, every user must get an answer that counts exactly what is there."""
    found = []
    for community in COMMUNITIES:
        key = kinds.community_key(community)
        held = _on_disks(world, history, key)
        early = total(w for w in held if w.record.time_ms > (EPOCH + now()) * 1000)
        for user in workload.users:
            if history.has_destroyed(key):
                break
            try:
                counts = (await user.rank(community)).counts
            except TrustmeshError as error:
                found.append(Violation("refused", f"a query about {community}: {error}"))
                continue
            # A write that was never acknowledged may still land while the question is asked.
            before, after = total(held), total(_on_disks(world, history, key))
            wrong = (
                s for s in {*counts, *before, *after} if counts[s] not in (before[s], after[s])
            )
            if services := sorted(set(wrong) - early.keys()):
                found.append(Violation("miscounted", f"{community} is wrong about {services}"))
    return found


async def check_observations(history: History, workload: Workload, user: User) -> list[Violation]:
    """Roll-ups must keep counts and means, unless the program was told of a loss."""
    delivery = await workload.sender.flush(_FLUSH_SECONDS)
    writes = history.writes(kinds.community_key(OBSERVED))
    unsure = any(w.destroyed or w.record.time_ms > (EPOCH + now()) * 1000 for w in writes)
    if unsure or not workload.observed:
        return []
    answer, found = await user.rank(OBSERVED), []
    counted = sum(answer.counts[service] for service in workload.observed)
    if not delivery.sent <= counted <= workload.observed.total():
        found.append(Violation("miscounted", f"{counted} observations count, after {delivery}"))
    if delivery.sent == workload.observed.total():
        history.counts[Tally.OBSERVATIONS] += counted
        for service, calls in workload.observed.items():
            error = abs(answer.means.get(service, -1) - workload.successes[service] / calls)
            if answer.counts[service] != calls or error > 1 / SCORE_STEPS:
                found.append(Violation("miscounted", f"the count or mean of {service} is wrong"))
    return found
