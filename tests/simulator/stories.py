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


def retracted_ratings(world, author, count):
    """Records that share a tag, as those of an import do, and the tombstone that erases them."""
    tag = bytes(kinds.TAG_BYTES)

    def signed(body):
        fields = kinds.to_wire("c", body)
        return Record.sign(author, world.wires.network, KEY, kinds.kind_of(body), 0, fields)

    entries = (kinds.OwnEntry(f"s{n}", 0, {"score": 1}, tag) for n in range(count))
    return [signed(kinds.Batch.of([each])) for each in entries], signed(kinds.Retraction(tag))


async def grown(count, seed=0, **options):
    world = World(seed, **options)
    for _ in range(count):
        await world.add()
    await asyncio.sleep(10)
    return world


def by_nearness(world):
    """The hosts, from the root of `KEY` outward."""
    return sorted(world.hosts, key=lambda host: host.contact.position ^ int.from_bytes(KEY))
