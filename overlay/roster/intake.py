"""The rules by which a node takes a new roster record from a client.

They depend on the clock and on what the node holds already. So they never apply to what another
admitted node passes on, and they have no part in what counts, which `rules` alone decides. They
keep out records that would be of no use or would do harm: a late or second use of a code, a late
approval, a rival to a charter that is in force, and whatever a removed founder signs.
"""

from datetime import UTC, datetime

from overlay import limits
from overlay.errors import NotFound, OverLimit, Refused
from overlay.roster import acts
from overlay.roster.acts import Act
from overlay.roster.roster import Roster
from overlay.roster.rules import Standing

_CLOSED = {
    "used": "has been used already",
    "contested": "has been used already",
    "withdrawn": "has been withdrawn",
    "expired": "expired at {expiry}",
    "lapsed": "lapsed when the founders changed",
}
_LAST_SECOND = 32_503_679_999
"""The end of the year 2999. Every platform can show it as a date."""


def require_acceptable(roster: Roster, act: Act, caller: bytes, now_ms: float) -> None:
    """Raises unless the node should store this act, which the client with this key has sent."""
    if act.kind == acts.ACCEPTANCE:
        _require_open_invitation(roster, act, caller, now_ms)
        return
    if act.id in roster.records and caller == act.record.author:
        return  # Even from a founder whom this very record has removed.
    roster.require(caller)
    if act.id in roster.records:
        return
    if act.kind == acts.APPROVAL:
        _require_open_proposal(roster, act)
        return
    roster.require_founder(act.record.author)
    if act.record.kind not in (*acts.EARLIER_KINDS, acts.UPGRADE) and not roster.is_upgraded:
        raise Refused("the network has not switched to format 3: run `trustmesh network upgrade`")
    standing = roster.standing
    if act.under not in (None, standing.charter):
        raise Refused("the founders have changed since this was proposed; propose it again")
    if standing.has_charter:
        if act.is_grave and act.under is None:
            raise Refused(f"this {act.kind} needs a majority of the founders, and must be proposed")
        _require_room(standing, act)
    if act.kind == acts.REVOCATION and not standing.founders.isdisjoint(act.ids):
        raise acts.founder_is_not_revocable()


def state_of(standing: Standing, invitation: Act, now_ms: float) -> str:
    """One of: used, contested, withdrawn, expired, pending, lapsed and open."""
    if newcomers := standing.newcomers.get(invitation.ids[0]):
        return "used" if len(newcomers) == 1 else "contested"
    if invitation.id in standing.withdrawn:
        return "withdrawn"
    if now_ms > invitation.expires_ms:
        return "expired"
    if invitation.id in standing.pending:
        return "pending"
    # Its author knows the code, and must not come back with it after being removed.
    is_open = standing.counts(invitation) and invitation.record.author in standing.founders
    return "open" if is_open else "lapsed"


def expiry_text(invitation: Act) -> str:
    seconds = min(invitation.expires_ms // 1000, _LAST_SECOND)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _require_open_invitation(roster: Roster, acceptance: Act, caller: bytes, now_ms: float) -> None:
    standing, key = roster.standing, acceptance.record.author
    if acceptance.ids[0] != caller:
        raise Refused("only the key that an acceptance names may hand it in")
    if acceptance.id in roster.records:
        return
    invitations = [a for a in standing.acts if a.kind == acts.INVITATION and a.ids[0] == key]
    if not invitations:
        raise NotFound("this node knows no invitation with that code")
    # Each of them, or a founder could reopen a code by inviting its key again in another role.
    for invitation in invitations:
        state = state_of(standing, invitation, now_ms)
        if state == "pending":
            raise Refused("the invitation still waits for a majority of the founders to approve it")
        if state != "open":
            reason = _CLOSED[state].format(expiry=expiry_text(invitation))
            raise Refused(f"the invitation {reason}; ask a founder for a new code")


def _require_open_proposal(roster: Roster, approval: Act) -> None:
    standing, author = roster.standing, approval.record.author
    proposal = standing.proposals.get(approval.ids[0])
    # One that counts already is taken too, for two founders may approve at the same moment.
    if not (proposal and (proposal.id in standing.pending or standing.counts(proposal))):
        raise Refused("that proposal is unknown here, was withdrawn, or is out of date")
    if not any(author in voters for voters in standing.electorates(proposal)):
        raise roster.not_a_founder(author)
    if author in standing.signers(proposal):
        raise Refused(f"key {author.hex()} has approved that proposal already")


def _require_room(standing: Standing, act: Act) -> None:
    """Every node holds the whole roster in memory, and one stolen key must not fill that."""
    author = act.record.author
    size = sum(len(each.record.data) for each in standing.acts if each.record.author == author)
    if size + len(act.record.data) > limits.ROSTER_BYTES_A_FOUNDER:
        raise OverLimit(
            f"this founder's records in the roster are at their limit of "
            f"{limits.ROSTER_BYTES_A_FOUNDER:,} bytes; another founder must do this"
        )
