"""What a set of roster records adds up to.

`Standing` is a pure function of the set. It reads no clock, and no date that an author chose gives
that author any power. So every node and client that holds the same records has the same roster,
in whatever order they came.

Founders

1. The first founders are those in the network's tag. A *charter* names the founders from now on,
   and the charter that it follows. It is *complete* once a majority of the founders before it, and
   a majority of those that it names, have signed it or an approval of it.
2. Complete charters that follow the same one are *rivals*, and one of them holds. A rival gives
   way if it owes its majority to founders whom another rival, or the charters after that one,
   removed. So a removed founder cannot undo its removal by approving some forgotten proposal.
   Among the rest, the lowest id holds. The charters that hold form one *line*.

What counts

3. An act is *grave* if it revokes, purges, admits or invites a node, or sets the guests' policy.
   Without a charter, any act of any first founder counts.
4. With a charter, a grave act counts if it was proposed, and has the signatures both of a majority
   under the charter that it names and of a majority of the founders now. Any other act counts if
   its author is a founder now.
5. A charter lists by id the records that counted when it was drafted and that rule 4 would drop:
   those of the founders it removes, and in the first charter the grave acts and the purges. A
   record that a charter in the line *keeps* counts for good. So what a removed founder had done
   stays done, while nothing that it signs or approves later counts, however it is dated.
6. A purge lies in a community's shard. With a charter it may be stored only if it is kept, or is
   in a proposal that counts. As its effect cannot be undone, a node refuses it until then.

Members

7. A key has the roles of the admissions that count. A revocation that counts beats them all.
8. An invitation that counts gives its role to the one key that accepted it. If several did, they
   are *contested*, and it gives none of them anything: a founder decides by admitting one.
9. Of the labels for a key, and of the policies for guests, the latest that counts holds.

A withdrawal takes nothing back, or one founder could undo what needs a majority. It only makes
nodes refuse the acceptances or approvals that come later; `intake` has that, and expiry.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass

from overlay.network import Network
from overlay.records import Record
from overlay.roster import acts
from overlay.roster.acts import NO_CHARTER, Act, GuestPolicy, Role


@dataclass(frozen=True)
class Charter:
    """A complete charter, or the first founders under the id `NO_CHARTER`."""

    id: bytes
    founders: frozenset[bytes]
    keeps: frozenset[bytes] = frozenset()


def majority(founders: Set[bytes]) -> int:
    return len(founders) // 2 + 1


def is_majority(signers: Set[bytes], founders: Set[bytes]) -> bool:
    return len(signers & founders) >= majority(founders)


class Standing:
    """Who is who, by these acts. Nothing changes it once it is made."""

    def __init__(self, network: Network, given: Iterable[Act]) -> None:
        self.acts = sorted(given, key=lambda act: (act.record.time_ms, act.id))
        self.proposals = {act.id: act for act in self.acts if act.under is not None}
        self._signers = _signers(self.acts)
        first = Charter(NO_CHARTER, network.founders)
        self._complete, self.line = _charters(first, self.proposals.values(), self._signers)
        self.charter = self.line[-1].id
        self.founders = self.line[-1].founders
        self.former_founders = {key for each in self.line for key in each.founders} - self.founders
        self.kept = {id_ for charter in self.line for id_ in charter.keeps}
        self.counting = [act for act in self.acts if self.counts(act)]
        self.withdrawn = self._withdrawn()
        self.overtaken = self._overtaken()
        self.pending = {id_: act for id_, act in self.proposals.items() if self._is_pending(act)}
        self.nominees = {
            key for act in self.pending.values() if act.kind == acts.CHARTER for key in act.ids
        }
        """The keys that a pending charter names. They must be let in to approve it."""

        self.admitted: dict[bytes, set[Role]] = {}
        self.revoked: dict[bytes, Act] = {}
        """By key, an act that revokes it."""
        self.contested: set[bytes] = set()
        self.guests = GuestPolicy.NONE
        self.purges: dict[bytes, Record] = {}
        """By id, the tombstones in the proposals that count."""
        self.newcomers: dict[bytes, set[bytes]] = {}
        """By the id of an invitation's key, the keys that have accepted it."""
        for act in self.acts:
            if act.kind == acts.ACCEPTANCE:
                self.newcomers.setdefault(act.record.author, set()).update(act.ids)
        for act in self.counting:
            self._apply(act)
        for founder in self.founders:
            self.revoked.pop(founder, None)
        self.labels = self._labels()
        """By key, or by the id of an invitation's key."""

    @property
    def has_charter(self) -> bool:
        return self.charter != NO_CHARTER

    def signers(self, act: Act) -> Set[bytes]:
        """Its author, and every key that has approved it."""
        return self._signers.get(act.id) or {act.record.author}

    def electorates(self, proposal: Act) -> list[frozenset[bytes]]:
        """The sets of keys of each of which a pending proposal needs a majority."""
        return [
            self.founders,
            *([frozenset(proposal.ids)] if proposal.kind == acts.CHARTER else []),
        ]

    def counts(self, act: Act) -> bool:
        """Whether a founder's act has its effect. Approvals and the like have none of their own."""
        if act.kind == acts.CHARTER:
            return any(charter.id == act.id for charter in self.line)
        if act.kind in _WITHOUT_EFFECT:
            return False
        if self.has_charter:
            return self._counts_under(act, self.founders)
        return act.under is None and act.record.author in self.founders

    def would_lapse(self, founders: Set[bytes]) -> list[Act]:
        """The acts that count now, and that a charter of these founders must keep or drop."""
        return [
            act
            for act in self.counting
            if act.kind != acts.CHARTER and not self._counts_under(act, founders)
        ]

    def _counts_under(self, act: Act, founders: Set[bytes]) -> bool:
        if act.id in self.kept:
            return True
        if not act.is_grave:
            return act.record.author in founders
        if act.under is None or act.under not in self._complete:
            return False
        signers, then = self.signers(act), self._complete[act.under].founders
        return is_majority(signers, then) and is_majority(signers, founders)

    def _withdrawn(self) -> set[bytes]:
        """Only its author withdraws a proposal, or a founder could block its own removal."""
        by_id, withdrawn = {act.id: act for act in self.acts}, set()
        for act in self.acts:
            target = by_id.get(act.ids[0]) if act.kind == acts.WITHDRAWAL else None
            if target and (
                target.kind == acts.INVITATION or target.record.author == act.record.author
            ):
                withdrawn.add(target.id)
        return withdrawn

    def _overtaken(self) -> set[bytes]:
        """Policies for guests that are older than the one in force. Approval cannot help them."""
        policies = [act for act in self.acts if act.kind == acts.GUESTS]
        while policies and not self.counts(policies[-1]):
            policies.pop()
        return {act.id for act in policies[:-1]}

    def _is_pending(self, proposal: Act) -> bool:
        is_current = proposal.under == self.charter and proposal.record.author in self.founders
        is_over = proposal.id in self.withdrawn or proposal.id in self.overtaken
        return is_current and not is_over and not self.counts(proposal)

    def _apply(self, act: Act) -> None:
        if act.kind == acts.ADMISSION:
            self._admit(act.ids, act.role)
        elif act.kind == acts.INVITATION:
            newcomers = self.newcomers.get(act.ids[0], set())
            if len(newcomers) > 1:
                self.contested |= newcomers
            else:
                self._admit(newcomers, act.role)
        elif act.kind == acts.REVOCATION:
            self.revoked.update(dict.fromkeys(act.ids, act))
        elif act.kind == acts.GUESTS:
            self.guests = act.value
        elif act.kind == acts.PURGE:
            self.purges[act.value.id] = act.value

    def _admit(self, keys: Iterable[bytes], role: Role) -> None:
        for key in keys:
            self.admitted.setdefault(key, set()).add(role)

    def _labels(self) -> dict[bytes, str]:
        labels = {
            key: act.value for act in self.counting if act.kind == acts.LABEL for key in act.ids
        }
        for invitation, newcomers in self.newcomers.items():
            if invitation in labels and len(newcomers) == 1:
                labels.setdefault(min(newcomers), labels[invitation])
        return labels


_WITHOUT_EFFECT = (acts.UNLABEL, acts.UPGRADE, acts.ACCEPTANCE, acts.APPROVAL, acts.WITHDRAWAL)


def _signers(given: Sequence[Act]) -> dict[bytes, set[bytes]]:
    """By proposal, the keys that have signed it or an approval of it."""
    signers = {act.id: {act.record.author} for act in given if act.under is not None}
    for act in given:
        if act.kind == acts.APPROVAL and act.ids[0] in signers:
            signers[act.ids[0]].add(act.record.author)
    return signers


def _charters(
    first: Charter, proposals: Iterable[Act], signers: Mapping[bytes, Set[bytes]]
) -> tuple[dict[bytes, Charter], list[Charter]]:
    """The complete charters by id, and the line of those that hold. Both begin with `first`."""
    proposed: dict[bytes | None, list[Act]] = defaultdict(list)
    for act in proposals:
        if act.kind == acts.CHARTER:
            proposed[act.under].append(act)
    complete, followers = [first], defaultdict[bytes, list[Charter]](list)
    for before in complete:  # The list grows meanwhile, so each charter comes after its parent.
        for act in proposed[before.id]:
            charter, signed = Charter(act.id, frozenset(act.ids), act.value), signers[act.id]
            if is_majority(signed, before.founders) and is_majority(signed, charter.founders):
                complete.append(charter)
                followers[before.id].append(charter)
    lines: dict[bytes, list[Charter]] = {}
    for before in reversed(complete):
        rivals = [lines[charter.id] for charter in followers[before.id]]
        lines[before.id] = [before, *_line_that_holds(before, rivals, signers)]
    return {charter.id: charter for charter in complete}, lines[first.id]


def _line_that_holds(
    before: Charter, rivals: Sequence[list[Charter]], signers: Mapping[bytes, Set[bytes]]
) -> list[Charter]:
    """Rule 2. Each rival is given with the charters that would hold after it."""

    def rank(line: list[Charter]) -> tuple[bool, bytes]:
        unremoved = set(signers[line[0].id])
        for other in rivals:
            if other is not line:
                unremoved &= other[-1].founders
        return not is_majority(unremoved, before.founders), line[0].id

    return min(rivals, key=rank, default=[])
