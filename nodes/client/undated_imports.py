"""Importing an anonymous file with no times again, after it was saved again.

Its rows take the time at which the file was saved, so each saving would make them new entries.
But an anonymous rater stands for one row of one file, so the row's first time can be looked up.
"""

import asyncio
from dataclasses import replace

import numpy as np

from nodes.audit.backup import verified
from nodes.community import kinds
from nodes.community.ledger import Ledger
from nodes.files.table import Table
from nodes.session import Session
from overlay.errors import NotFound


async def with_first_times(session: Session, community: str, table: Table) -> Table:
    """The rows that this key has imported before get the times that they had then."""
    try:
        if not await session.imports(community):
            return table
    except NotFound:
        return table
    network, roster = await session.overlay.network(), await session.roster()
    batch, _ = await session.overlay.read(kinds.community_key(community))
    records = await asyncio.to_thread(verified, batch, network, community)
    own = [record for record in records if record.author.hex() == session.identity.id]
    snapshot = await asyncio.to_thread(lambda: Ledger(own).snapshot(roster.allows))
    earlier = Table.of(snapshot.feedback)
    first = dict(zip((earlier.raters[i] for i in earlier.rater), earlier.time_ms, strict=True))
    times = [first.get(name, table.time_ms[0]) for name in table.raters]
    return replace(table, time_ms=np.array(times, np.int64)[table.rater])
