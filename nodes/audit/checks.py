"""What a client checks of records that come from a replica or from a file."""

from collections.abc import Iterable, Sequence

from nodes.community import kinds
from nodes.session import Session
from overlay.errors import BadInput, Refused
from overlay.network import Network
from overlay.records import Record
from overlay.roster import ROSTER_KEY, Roster, acts


def verified(batch: Sequence[bytes], network: Network, community: str | None) -> list[Record]:
    """Records that are signed and well formed. `require_authority` has the rest of the check."""
    records = [Record.verify(data, network) for data in batch]
    key = ROSTER_KEY if community is None else kinds.community_key(community)
    for record in records:
        if record.key != key:
            raise BadInput(f"record {record.id.hex()[:16]} is not of community {community!r}")
        if community is None:
            Roster(network).read(record)
        else:
            kinds.check(record)
    return records


async def require_authority(session: Session, records: Iterable[Record]) -> None:
    """Raises `BadInput` if the roster, as it is now, does not authorise a purge among these."""
    if purges := [record for record in records if record.kind == kinds.Purge.KIND]:
        require_authorised(purges, await session.roster())


def require_authorised(records: Iterable[Record], roster: Roster) -> None:
    try:
        for record in records:
            roster.require_authority(kinds.lineage(record))
    except Refused as error:
        raise BadInput(str(error)) from None


def format_needed(record: Record) -> int:
    if record.key == ROSTER_KEY:
        return acts.format_needed(record)
    return kinds.format_needed(kinds.reread(record)[1])
