"""What scripted runs of the simulator share."""

import asyncio

from nodes.community import kinds
from overlay.records import Record
from simulator.world import World

KEY = kinds.community_key("c")


def listing(world, author, number, community="c", description=""):
    body = kinds.to_wire(community, kinds.Listing(f"s{number}", "", description, False))
    key = kinds.community_key(community)
    return Record.sign(author, world.wires.network, key, "listing", 0, body)


async def grown(count, seed=0, **options):
    world = World(seed, **options)
    for _ in range(count):
        await world.add()
    await asyncio.sleep(10)
    return world


def by_nearness(world):
    """The hosts, from the root of `KEY` outward."""
    return sorted(world.hosts, key=lambda host: host.contact.position ^ int.from_bytes(KEY))
