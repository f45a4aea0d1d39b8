"""Looking at the network itself: its communities, nodes, replicas and members."""

import asyncio

from nodes.client.session import Session
from nodes.community import kinds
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
from overlay import wire
from overlay.errors import Unavailable
from overlay.network import Contact


async def communities(session: Session) -> Communities:
    _, reply = await session.overlay.ask(kinds.DIRECTORY_KEY, "directory")
    names, degraded = wire.fields(reply, "the directory", 2)

    async def summarise(name: str) -> tuple[Summary, bool]:
        try:
            summary, doubt = wire.fields(await session.ask(name, "summary"), "a summary", 2)
        except Unavailable:
            return Summary(community=name, services=0, raters=0, feedback=0), True
        return typed(Summary, summary), bool(doubt)

    found = await asyncio.gather(*map(summarise, typed(list[str], names)))
    return Communities(
        # A community is listed just before its first write, which may have failed.
        communities=[summary for summary, _ in found if summary.community],
        degraded=bool(degraded) or any(doubt for _, doubt in found),
    )


async def status(session: Session) -> Status:
    peer, _ = await session.overlay.routes.meet()
    return typed(Status, await session.overlay.ask_node(peer, "status"))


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
    )


async def members(session: Session) -> Members:
    roster = await session.roster()
    return Members(
        network=roster.network.name,
        replicas=roster.network.replicas,
        founders=sorted(founder.hex() for founder in roster.network.founders),
        members=[
            Member(
                id=id_.hex(),
                roles=sorted(role.value for role in roster.admitted.get(id_, ())),
                revoked=id_ in roster.revoked,
            )
            for id_ in sorted(roster.admitted.keys() | roster.revoked.keys())
        ],
    )
