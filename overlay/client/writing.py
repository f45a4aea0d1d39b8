"""What the replicas' replies to a write add up to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from overlay.errors import (
    BadInput,
    Busy,
    Gone,
    Moved,
    OverLimit,
    Refused,
    Superseded,
    Throttled,
    TrustmeshError,
    Unconfirmed,
    UnconfirmedBadInput,
    UnconfirmedOverLimit,
    UnconfirmedRefused,
    UnconfirmedSuperseded,
    Unreachable,
)
from overlay.network import Network
from overlay.replication.leases import LEASE_SECONDS
from overlay.routing.route_cache import Route
from overlay.transport.hedging import Replies

REFUSALS = (BadInput, Refused, Throttled)
"""Errors that trying again would only repeat."""
_UNCONFIRMED_REFUSALS: dict[type[TrustmeshError], type[Unconfirmed]] = {
    BadInput: UnconfirmedBadInput,
    OverLimit: UnconfirmedOverLimit,
    Refused: UnconfirmedRefused,
    Superseded: UnconfirmedSuperseded,
}


@dataclass(frozen=True)
class Tally:
    """The acknowledgements of one attempt."""

    needed: int
    agreed: bool
    """Whether they all see the replica set as we do."""
    lease_end: float
    """Until then, a replica that lacks the record may answer queries without asking for it."""

    @classmethod
    def of(cls, replies: Replies[Any], route: Route, network: Network) -> "Tally":
        alone, agreed, lease_end = len(route.replicas) == 1 and bool(replies.answers), True, 0.0
        stored = [peer.id for peer, _ in replies.answers]
        for (_, reply), received in zip(replies.answers, replies.times, strict=True):
            well_formed = type(reply) is list and len(reply) == 3 and type(reply[2]) is list
            needed, ids, lease_holders = reply if well_formed else (None, None, [None])
            alone &= needed == 1
            agreed &= ids == [contact.id for contact in route.replicas]
            if any(holder not in stored for holder in lease_holders):
                lease_end = max(lease_end, received + LEASE_SECONDS)
        return cls(1 if alone else network.majority, agreed, lease_end)


def may_have_stored(replies: Replies[Any]) -> bool:
    """False only if every replica is known not to have taken the record."""
    return bool(replies.answers) or any(_leaves_doubt(error) for _, error in replies.failures)


def unconfirmed(error: TrustmeshError, attempts: Sequence[Replies[Any]]) -> Unconfirmed:
    """The error for a write that failed with `error`, and that a replica may have all the same.

    Unless a replica acknowledged the write, a refusal keeps its kind. Otherwise one machine that is
    switched off would turn every refusal into an error that asks to be tried again.
    """
    acknowledged = any(replies.answers for replies in attempts)
    kind = Unconfirmed if acknowledged else _UNCONFIRMED_REFUSALS.get(type(error), Unconfirmed)
    return kind(
        f"{error}. A replica may have the write, so it may still spread and take effect",
        error if isinstance(error, REFUSALS) else None,
    )


def _leaves_doubt(error: TrustmeshError) -> bool:
    """A node can be displaced, shed a connection or fail just after it has committed."""
    if isinstance(error, Gone):
        return False
    return isinstance(error, Unreachable | Moved | Busy) or type(error) is TrustmeshError
