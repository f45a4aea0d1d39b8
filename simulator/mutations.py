"""Ways to take one mechanism out of the product, to see that runs fail or get worse without it.

They patch the product from here, so that it needs no switches.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from unittest.mock import AsyncMock, patch

from nodes.client.delivery import ObservationSender, _Writer
from nodes.client.rollups import Stream
from overlay import limits
from overlay.errors import TrustmeshError
from overlay.peer import Peer
from overlay.records import Record
from overlay.replication.leases import Leases
from overlay.replication.quorum import Quorum
from overlay.replication.repair import Repair
from overlay.routing.partitions import PartitionDetector
from overlay.storage.recovery import Recovery

_verify_replicated = Peer._verify_replicated


async def _refuse_whole_batches(peer: Peer, batch: list[bytes]) -> list[Record | TrustmeshError]:
    """As the first release did with a batch that held one record dated ahead."""
    wall_time = peer._setup.runtime.wall_time()
    for data in batch:
        Record.parse(data).require_not_ahead(wall_time, limits.DATED_AHEAD_SECONDS)
    return await _verify_replicated(peer, batch)


def _empty_whole_database(recovery: Recovery) -> None:
    """As the first release did when one row was damaged."""
    with recovery._database._connection() as db:
        db.execute("DELETE FROM records")


async def _continue_unclaimed(sender: ObservationSender, feed: object, parked: Stream) -> _Writer:
    """As the second release did with a parked stream."""
    return _Writer(parked)


def _never(*_: object) -> bool:
    return False


MUTATIONS: dict[str, Callable[[], AbstractContextManager[object]]] = {
    "repair": lambda: patch.multiple(Repair, start=_never, hand_over=AsyncMock()),
    "repair-by-record": lambda: patch.object(Peer, "_verify_replicated", _refuse_whole_batches),
    "quarantine": lambda: patch.object(Recovery, "mend", _empty_whole_database),
    "claims": lambda: patch.object(ObservationSender, "_claim", _continue_unclaimed),
    "leases": lambda: patch.object(Leases, "holders", lambda *_: []),
    "strangers": lambda: patch.object(PartitionDetector, "met_stranger", _never),
    "tokens": lambda: patch.object(Quorum, "require", AsyncMock()),
    "orphans": lambda: patch.object(PartitionDetector, "may_hide_shard", _never),
    "partition-doubt": lambda: patch.multiple(
        PartitionDetector, looks_partitioned=False, may_hide_writes=_never
    ),
}
