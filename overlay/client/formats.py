"""Which format of records and operations each node takes, as far as a client has learned."""

from collections.abc import Iterable

from overlay import limits, wire
from overlay.errors import BadInput, is_unknown_operation
from overlay.formats import FORMAT
from overlay.network import Contact
from overlay.runtime import now, remember
from overlay.transport.hedging import Hedger

FIRST_FORMAT = 1
"""That of the first release, whose nodes have neither the `format` nor the `query` operation."""
_UPGRADE_SECONDS = 10.0
"""How long a node of an earlier release is taken to be one, before it is asked again."""


class Formats:
    """The newest format that each node said it takes."""

    def __init__(self, hedger: Hedger) -> None:
        self._hedger = hedger
        self._said: dict[bytes, tuple[int, float]] = {}
        """By node, its format and when it said so."""

    def known(self, nodes: Iterable[Contact]) -> list[int]:
        """The formats of those nodes that have ever said theirs."""
        return [self._said[node.id][0] for node in nodes if node.id in self._said]

    def is_current(self, node: Contact) -> bool:
        """Whether there is no need to ask the node."""
        return self._current(node) is not None

    def is_first_release(self, node: Contact) -> bool:
        return self._current(node) == FIRST_FORMAT

    def newer_than(self, node: Contact, others: Iterable[Contact]) -> list[Contact]:
        """Those of `others` that are known to take a newer format than `node`."""
        own = min(self.known([node]), default=FORMAT)
        return [other for other in others if min(self.known([other]), default=own) > own]

    def note_first_release(self, node: Contact) -> None:
        self.note(node, FIRST_FORMAT)

    async def ask(self, node: Contact) -> int:
        try:
            version = wire.whole(await self._hedger.call(node, "format"), "a format", FIRST_FORMAT)
        except BadInput as error:
            if not is_unknown_operation(error):
                raise
            version = FIRST_FORMAT
        self.note(node, version)
        return version

    def note(self, node: Contact, version: int) -> None:
        remember(self._said, node.id, (version, now()), limits.TRACKED_KEYS)

    def _current(self, node: Contact) -> int | None:
        version, at = self._said.get(node.id, (None, 0.0))
        may_have_changed = version is not None and version < FORMAT
        return None if may_have_changed and now() - at > _UPGRADE_SECONDS else version
