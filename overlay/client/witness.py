"""Asking a node that answers about nodes that do not.

By itself, a client cannot tell a node that is down from one that is only far away, or from one
that its own firewall hides. A neighbour of that node can.
"""

from collections.abc import Sequence

from overlay import wire
from overlay.errors import Malformed
from overlay.network import Contact
from overlay.routing.route_cache import PATIENCE_SECONDS, Route
from overlay.transport.hedging import Hedger


async def ask_witness(
    hedger: Hedger, route: Route, silent: Sequence[Contact]
) -> dict[Contact, int] | None:
    """The format of each of these nodes that another node on the route can reach.

    None if no node says, which those of earlier releases cannot.
    """
    others = dict.fromkeys((*route.path, *route.replicas, *route.stand_ins))
    replies = await hedger.hedged(
        [node for node in others if node not in silent],
        lambda witness: hedger.call(witness, "reach", [node.id for node in silent]),
        patience=PATIENCE_SECONDS,
        hasty=True,
    )
    if not replies.answers:
        return None
    try:
        formats = zip(silent, wire.fields(replies.sole(), "formats", len(silent)), strict=True)
        return {node: wire.whole(each, "a format", 1) for node, each in formats if each is not None}
    except Malformed:
        return None
