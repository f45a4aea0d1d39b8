"""Read leases, which let a busy replica answer many queries on one poll of the others.

A replica that answers a poll names the poller in every acknowledgement it gives for the next
`LEASE_SECONDS`. A writer does not report success until each replica so named has the record too,
or its lease has run out. So for that long the poller misses no acknowledged write. A lease is
shorter than a hedge, so a replica that freezes while it holds one delays writes no further.
"""

from overlay import limits
from overlay.runtime import now, remember

LEASE_SECONDS = 0.07
RELIED_ON_SECONDS = 0.9 * LEASE_SECONDS
"""Counted from before the poll was sent, and short by far more than two clocks can drift."""


class Leases:
    """Those that this node has granted."""

    def __init__(self) -> None:
        self._ends: dict[bytes, dict[bytes, float]] = {}

    def grant(self, key: bytes, holder: bytes) -> None:
        ends = self._ends.get(key, {})
        remember(self._ends, key, ends, limits.TRACKED_KEYS)
        remember(ends, holder, now() + LEASE_SECONDS, 4 * limits.REPLICAS)

    def holders(self, key: bytes) -> list[bytes]:
        moment = now()
        return [holder for holder, end in self._ends.get(key, {}).items() if end > moment]
