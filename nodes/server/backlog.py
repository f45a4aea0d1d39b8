"""The entries that arrive after a fit began, and which of them it can count without a refit."""

from nodes.community import kinds
from nodes.community.answers import FittedModel, LateEntry
from nodes.community.ledger import Ledger, TagIndex
from overlay.roster import Role, Roster

_MOST_WAITING = 2_000
"""A fit is advanced on the event loop, so more entries than this call for a refit."""


class Backlog:
    """The entries that came after a fit began, by which it can be advanced."""

    def __init__(self, ledger: Ledger, roster: Roster) -> None:
        self.needs_refit = False
        """Something has come that only a refit can count."""
        self.only_guests = True
        """Whether no member has written since the fit began."""
        self.tag_index = TagIndex()
        """The entries that the fit was made from."""
        self._ledger, self._roster = ledger, roster
        self._waiting: list[tuple[bytes, kinds.OwnEntry]] = []
        self._taken: dict[int, int] = {}
        """The same as `tag_index`, of the entries that the fit has been advanced by."""

    def note(self, author: bytes, body: kinds.Body) -> None:
        self.only_guests = self.only_guests and not self._roster.is_member(author, Role.RATER)
        room = 0 if self.needs_refit else _MOST_WAITING - len(self._waiting)
        if not (isinstance(body, kinds.Batch) and not body.has_one_tag and len(body) <= room):
            self.give_up()
        elif self._roster.allows(author, Role.RATER):
            self._waiting += [(author, entry) for entry in body.own_entries()]

    def take(self, model: FittedModel) -> list[LateEntry]:
        """The waiting entries that count, oldest first. Finding them may call for a refit."""
        waiting, self._waiting = sorted(self._waiting, key=lambda w: w[1].time_ms), []
        ledger, late = self._ledger, []
        for author, entry in waiting:
            fingerprint = TagIndex.fingerprint(author, kinds.tag_number(entry.tag))
            first = self._taken.get(fingerprint, self.tag_index.time_of(fingerprint))
            retracted = ledger.is_retracted(author, entry.tag)
            if first is None and not (retracted or ledger.is_provider(author, entry.service)):
                self._taken[fingerprint] = entry.time_ms
                late.append(
                    LateEntry(author.hex(), entry.service, entry.time_ms / 1000, entry.scores)
                )
            # One that adds nothing may still take the place of its original, or list a service.
            elif (
                entry.time_ms < (first or 0) or model.feedback.service_index(entry.service) is None
            ):
                self.give_up()
                return []
        return late

    def give_up(self) -> None:
        self.needs_refit, self._waiting, self._taken = True, [], {}
        self.tag_index = TagIndex()
