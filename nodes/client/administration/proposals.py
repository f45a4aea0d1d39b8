"""What waits for a majority of the founders: listing it, and approving it."""

import re
from collections.abc import Iterable

from nodes.client.administration.charters import require_sound
from nodes.client.administration.members import relabel
from nodes.client.administration.signing import Signer, tally
from nodes.client.administration.wording import describe
from nodes.results import Decision, Pending, Proposal
from nodes.session import Session
from overlay.errors import BadInput, NotFound, Refused
from overlay.roster import acts
from overlay.roster.acts import Act
from overlay.roster.rules import Standing

_ID_OR_ITS_START = re.compile(r"[0-9a-f]{16,64}")


async def pending(session: Session) -> Pending:
    standing = (await session.roster()).standing
    return Pending(pending=[_shown(standing, act) for act in standing.pending.values()])


async def approve(session: Session, id_: str) -> Decision:
    signer = Signer(session, await session.roster())
    standing = signer.standing
    proposal = find(standing.proposals.values(), id_, "proposal", "pending")
    if not any(signer.id in voters for voters in standing.electorates(proposal)):
        raise signer.roster.not_a_founder(signer.id)
    if proposal.id in standing.pending:
        if proposal.kind == acts.CHARTER:
            await require_sound(signer, proposal)
        await signer.approve(proposal)
    elif not standing.counts(proposal):
        why = "is of earlier founders"
        if proposal.id in standing.withdrawn:
            why = "was withdrawn"
        elif proposal.id in standing.overtaken:
            why = "is older than the guests' policy that is in force"
        raise Refused(f"the proposal {proposal.id.hex()} {why}; it must be proposed again")
    outcome = signer.outcome(proposal)
    if proposal.kind == acts.REVOCATION and not outcome.pending:
        await relabel(signer, proposal.ids, "")
    return outcome


def find(among: Iterable[Act], id_: str, what: str, command: str) -> Act:
    """The act whose id is this, or begins so. `command` is the one that lists them."""
    start = str(id_).strip().lower()
    if not _ID_OR_ITS_START.fullmatch(start):
        # It is not quoted, for it may be a damaged code.
        raise BadInput(f"that is not the id of any {what}, as `trustmesh network {command}` prints")
    found = [act for act in among if act.id.hex().startswith(start)]
    if not found:
        raise NotFound(f"there is no {what} {start}; `trustmesh network {command}` lists them")
    if len(found) > 1:
        raise BadInput(f"several ids begin with {start}; give the whole one")
    return found[0]


def _shown(standing: Standing, proposal: Act) -> Proposal:
    approvals, needed = tally(standing, proposal)
    signers, voters = standing.signers(proposal), frozenset.union(*standing.electorates(proposal))
    return Proposal(
        id=proposal.id.hex(),
        what=describe(standing, proposal),
        approvals=approvals,
        needed=needed,
        proposed_by=proposal.record.author.hex(),
        approved_by=sorted(key.hex() for key in signers),
        may_approve=sorted(key.hex() for key in voters - signers),
    )
