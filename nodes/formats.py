"""What a client can write and ask while some nodes still run an earlier release.

Format 1 is the first release's. Format 2 added details to records, replies, purges, labels and
roll-ups. Format 3 added confirmations, and scales on single ratings. `kinds.format_needed` says
which format a record needs, and `overlay.client.format1` how a node of format 1 is asked.
"""

from nodes.community import kinds
from overlay.client import OverlayClient
from overlay.client.formats import FIRST_FORMAT
from overlay.errors import Refused
from overlay.formats import FORMAT
from overlay.network import Contact

_SHORTCOMINGS = {
    2: "the first release, which has no comments, references, counts, replies, purges or labels",
    3: "an earlier release, which has no confirmations and no scales on single ratings",
}
"""By format, what the nodes that lack it run."""


class NodeFormats:
    """The formats of a shard's nodes: its replicas, and those that are next in line."""

    def __init__(self, overlay: OverlayClient) -> None:
        self._overlay = overlay

    async def supported(self, community: str, body: kinds.Body) -> kinds.Body:
        """`body` in a form that all the community's nodes take."""
        if (needed := kinds.format_needed(body)) == FIRST_FORMAT:
            return body
        version = await self._overlay.format_of(kinds.community_key(community))
        if (older := kinds.for_format(body, version)) is None:
            raise upgrade_first(needed)
        return older

    async def require(self, key: bytes, needed: int) -> None:
        """Refuses unless all the shard's nodes take that format."""
        if needed > FIRST_FORMAT and await self._overlay.format_of(key) < needed:
            raise upgrade_first(needed)

    async def has_first_release(self, key: bytes) -> bool:
        return await self._overlay.format_of(key) <= FIRST_FORMAT

    async def has_earlier_release(self, key: bytes) -> bool:
        return await self._overlay.format_of(key) < FORMAT

    async def is_first_release(self, node: Contact) -> bool:
        return await self._overlay.format_of_node(node) <= FIRST_FORMAT

    async def is_earlier_release(self, node: Contact) -> bool:
        return await self._overlay.format_of_node(node) < FORMAT


def upgrade_first(needed: int) -> Refused:
    """The refusal of something that needs this format."""
    return Refused(f"some nodes still run {_SHORTCOMINGS[needed]}: upgrade them first")
