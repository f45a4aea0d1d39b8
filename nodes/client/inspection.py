"""Looking at the network itself: its communities, nodes, replicas and members."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from nodes.community import kinds
from nodes.community.query import Page
from nodes.community.values import normal_name
from nodes.results import (
    Communities,
    Holding,
    Location,
    Member,
    Members,
    Neighbour,
    Replica,
    Status,
    Summary,
    typed,
)
from nodes.session import Session
from overlay import wire
from overlay.errors import Unavailable
from overlay.identity import parse_id
from overlay.network import Address, Contact


async def communities(session: Session, search: str | None, page: Page) -> Communities:
    part = normal_name(search, "community") if search and search.strip() else ""
    names, degraded = await session.directory()
    names = [name for name in names if part in name]

    async def summarise(name: str) -> tuple[Summary, bool]:
        try:
            summary, doubt = wire.fields(await session.ask(name, "summary"), "a summary", 2)
        except Unavailable:
            return Summary(community=name, services=0, raters=0, feedback=0), True
        return typed(Summary, summary), bool(doubt)

    found = await asyncio.gather(*map(summarise, names[page.slice]))
    return Communities(
        # A community is listed just before its first write, which may have failed.
        communities=[summary for summary, _ in found if summary.community],
        degraded=degraded or any(doubt for _, doubt in found),
        total=len(names) - sum(not summary.community for summary, _ in found),
    )


async def status(session: Session, top: int | None) -> Status:
    peer, _ = await session.overlay.routes.meet()
    if Page(top=top).top and not await session.formats.is_first_release(peer):
        found = typed(Status, await session.overlay.ask_node(peer, "overview", top))
    else:
        found = typed(Status, await session.overlay.ask_node(peer, "status"))
    neighbours = [Contact.from_wire([parse_id(each.id), each.address]) for each in found.leaf_set]
    unreachable = sorted(each.address for each in await session.overlay.unreachable(neighbours))
    if not unreachable:
        return found
    warning = (
        f"this client cannot reach {', '.join(unreachable)}. Unless those nodes have just stopped, "
        "check the firewall and their --advertise: a client must be able to dial every node"
    )
    return replace(found, unreachable=unreachable, warnings=[*found.warnings, warning])


async def locate(session: Session, community: str) -> Location:
    key = kinds.community_key(community)
    route = await session.overlay.routes.trace(key)

    async def inspect(peer: Contact) -> Replica:
        try:
            held = typed(Holding, await session.overlay.ask_node(peer, "holding", community))
        except Unavailable:
            return Replica(id=peer.id.hex(), address=peer.address, feedback=None, digest=None)
        return Replica(
            id=peer.id.hex(), address=peer.address, feedback=held.feedback, digest=held.digest
        )

    return Location(
        community=community,
        key=key.hex(),
        route=[Neighbour(id=peer.id.hex(), address=peer.address) for peer in route.path],
        replicas=await asyncio.gather(*map(inspect, route.replicas)),
        warnings=_shared_hosts(route.replicas),
    )


def _shared_hosts(replicas: Sequence[Contact]) -> list[str]:
    hosts = Counter(Address.parse(replica.address).host.lower() for replica in replicas)
    return [
        f"{count} replicas are on the host {host}, so its failure would take them all"
        for host, count in hosts.items()
        if count > 1 and not Address(host, 0).is_loopback
    ]


async def members(session: Session) -> Members:
    roster = await session.roster()
    labels, standing = roster.labels, roster.standing
    listed = {*standing.admitted, *standing.revoked, *standing.contested, *standing.former_founders}
    return Members(
        network=roster.network.name,
        replicas=roster.network.replicas,
        founders=sorted(founder.hex() for founder in standing.founders),
        labels=labels,
        members=[
            Member(
                id=id_.hex(),
                roles=sorted(role.value for role in standing.admitted.get(id_, ())),
                revoked=id_ in standing.revoked,
                label=labels.get(id_.hex()),
                contested=id_ in standing.contested and id_ not in standing.admitted,
                former_founder=id_ in standing.former_founders,
            )
            for id_ in sorted(listed)
        ],
        guests=standing.guests.value,
        by_majority=standing.has_charter,
    )
