"""Writing a founder's acts to the roster, or proposing them where they need a majority."""

from collections.abc import Sequence
from typing import Any

from nodes.client.administration.wording import describe
from nodes.results import Decision
from nodes.session import Session
from overlay.records import Record
from overlay.roster import ROSTER_KEY, Roster, acts
from overlay.roster.acts import Act
from overlay.roster.rules import Standing, is_majority, majority
from overlay.tokens import Token


class Signer:
    """One key's view of the roster, kept up with what the key writes there."""

    def __init__(self, session: Session, roster: Roster) -> None:
        self.session, self.roster = session, roster
        self.id = bytes.fromhex(session.identity.id)
        self.warnings: list[str] = []
        self._written: list[Record] = []
        self._copies: list[int] = []

    @classmethod
    async def founder(cls, session: Session) -> "Signer":
        """Raises unless the session's key is a founder now."""
        signer = cls(session, await session.roster())
        signer.roster.require_founder(signer.id)
        return signer

    @property
    def standing(self) -> Standing:
        return self.roster.standing

    def draft(self, kind: str, value: Any, ids: Sequence[bytes] = ()) -> Act:
        """A signed and checked act, which is a proposal if it needs approvals."""
        standing = self.standing
        # Of labels and policies the latest holds, even if the clock has been set back since.
        earlier = (act.record.time_ms + 1 for act in standing.counting if act.kind == kind)
        time_ms = self.session.next_time_ms()
        if kind in (acts.LABEL, acts.GUESTS):
            time_ms = max([time_ms, *earlier])
        if kind == acts.CHARTER or (standing.has_charter and acts.is_grave(kind, value)):
            kind, value = acts.PROPOSAL, [standing.charter, kind, value]
        identity, network = self.session.identity, self.roster.network
        record = Record.sign(identity, network, ROSTER_KEY, kind, time_ms, [value, list(ids)])
        return self.roster.read(record)

    async def write(self, act: Act) -> Act:
        """Returns the act that stands for it: if the same is pending already, that is approved."""
        for pending in self.standing.pending.values():
            if act.under is not None and self._can_stand_for(pending, act):
                await self.approve(pending)
                return pending
        self._copies.append(await self.session.overlay.put(act.record))
        self._written.append(act.record)
        self.roster.add(act.record)
        return act

    def _can_stand_for(self, pending: Act, act: Act) -> bool:
        """A founder must not be left able to withdraw the only proposal that removes it."""
        if _substance(pending) != _substance(act):
            return False
        if act.kind != acts.CHARTER or pending.record.author in (self.id, *act.ids):
            return True
        signers = {*self.standing.signers(pending), self.id}
        return all(is_majority(signers, voters) for voters in self.standing.electorates(pending))

    async def approve(self, proposal: Act) -> None:
        if self.id not in self.standing.signers(proposal):
            await self.write(self.draft(acts.APPROVAL, None, [proposal.id]))

    def outcome(self, act: Act) -> Decision:
        """Where the act stands, with a receipt for all that this signer has written."""
        approvals, needed = tally(self.standing, act)
        lineages = tuple(map(Roster.lineage, self._written))
        return Decision(
            id=act.id.hex(),
            copies=min(self._copies, default=0),
            token=str(Token(ROSTER_KEY, lineages)) if lineages else "",
            what=describe(self.standing, act),
            approvals=approvals,
            needed=needed,
            pending=act.id in self.standing.pending,
            warnings=self.warnings,
        )


def tally(standing: Standing, act: Act) -> tuple[int, int]:
    """How many have signed the act, and the fewest signatures with which it could count."""
    signers = standing.signers(act)
    if act.id not in standing.pending:
        return len(signers), len(signers)
    electorates = standing.electorates(act)
    lacking = [max(0, majority(voters) - len(signers & voters)) for voters in electorates]
    # A founder who stays counts toward both of a charter's majorities.
    in_all = frozenset.intersection(*electorates) - signers
    more = max(*lacking, sum(lacking) - len(in_all))
    return len(signers), len(signers) + more


def _substance(act: Act) -> object:
    """What two proposals share if they ask for the same thing."""
    value = act.value
    if act.kind == acts.PURGE:
        value = value.key, value.kind, value.body
    return act.kind, value, set(act.ids)
