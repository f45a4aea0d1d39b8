"""What a community has received since a fit began, for as long as the fit can be advanced by it."""

from nodes import kinds
from nodes.assessment import Assessment, LateEntry
from nodes.ledger import Ledger, Originals
from overlay.roster import Role, Roster

_MOST_WAITING = 2_000


class Backlog:
    def __init__(self, ledger: Ledger, roster: Roster) -> None:
        self.needs_refit = False
        """Something has come that only a refit can count."""
        self.originals = Originals()
        """Of the fit's own entries."""
        self._ledger, self._roster = ledger, roster
        self._waiting: list[tuple[bytes, kinds.OwnEntry]] = []
        self._taken: dict[int, int] = {}
        """The same as `originals`, of the entries that the fit has been advanced by."""

    def note(self, author: bytes, body: kinds.Body) -> None:
        room = 0 if self.needs_refit else _MOST_WAITING - len(self._waiting)
        if not (isinstance(body, kinds.Batch) and body.raters is None and len(body) <= room):
            self.give_up()
        elif self._roster.allows(author, Role.RATER):
            self._waiting += [(author, entry) for entry in body.own_entries()]

    def take(self, assessment: Assessment) -> list[LateEntry]:
        """The waiting entries that count, oldest first. Finding them may call for a refit."""
        waiting, self._waiting = sorted(self._waiting, key=lambda w: w[1].time_ms), []
        ledger, late = self._ledger, []
        for author, entry in waiting:
            fingerprint = Originals.fingerprint(author, kinds.tag_number(entry.tag))
            first = self._taken.get(fingerprint, self.originals.time_of(fingerprint))
            void = ledger.is_retracted(author, entry.tag) or ledger.is_provider(
                author, entry.service
            )
            if first is None and not void:
                self._taken[fingerprint] = entry.time_ms
                late.append(
                    LateEntry(author.hex(), entry.service, entry.time_ms / 1000, entry.scores)
                )
            # One that adds nothing may still take the place of its original, or list a service.
            elif (
                entry.time_ms < (first or 0)
                or assessment.feedback.service_index(entry.service) is None
            ):
                self.give_up()
                return []
        return late

    def give_up(self) -> None:
        self.needs_refit, self._waiting, self._taken = True, [], {}
        self.originals = Originals()
