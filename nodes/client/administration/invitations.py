"""Making, listing and withdrawing invitations."""

import secrets
import time

from nodes.client.administration.codes import PREFIX, SECRET_BYTES, Code
from nodes.client.administration.members import checked_label, relabel
from nodes.client.administration.proposals import find
from nodes.client.administration.signing import Signer
from nodes.client.administration.upgrading import require_format_3
from nodes.community.values import parse_duration
from nodes.results import Decision, Invitation, Invitations, InvitationState
from nodes.session import Session
from overlay.errors import BadInput, NotFound, Refused
from overlay.identity import Identity
from overlay.network import Address
from overlay.roster import ROSTER_KEY, Role, acts
from overlay.roster.acts import Act
from overlay.roster.intake import state_of
from overlay.roster.rules import Standing

_PEERS_IN_A_CODE = 3
_LONGEST_DAYS = 366


async def invite(
    session: Session, role: str, label: str | None, expires: float | str
) -> Invitation:
    label, seconds = checked_label(label or ""), parse_duration(expires)
    if not 0 < seconds <= _LONGEST_DAYS * 86_400:
        raise BadInput(f"an invitation must last longer than 0 s, and at most {_LONGEST_DAYS} days")
    secret, signer = secrets.token_bytes(SECRET_BYTES), await Signer.founder(session)
    key = bytes.fromhex(Identity.from_seed(secret).id)
    invitation = signer.draft(acts.INVITATION, [role, int((time.time() + seconds) * 1000)], [key])
    await require_format_3(signer)
    peers = await _peers(signer)
    await signer.write(invitation)
    await relabel(signer, [key], label)
    return Invitation(
        code=Code(signer.roster.network, peers, invitation.role, secret).text(),
        role=invitation.role.value,
        expires=invitation.expires_ms / 1000,
        **vars(signer.outcome(invitation)),
    )


async def list_invitations(session: Session) -> Invitations:
    standing, now_ms = (await session.roster()).standing, time.time() * 1000
    return Invitations(
        invitations=[
            InvitationState(
                id=act.id.hex(),
                role=act.role.value,
                label=standing.labels.get(act.ids[0]),
                expires=act.expires_ms / 1000,
                state=state_of(standing, act, now_ms),
                keys=sorted(key.hex() for key in standing.newcomers.get(act.ids[0], ())),
            )
            for act in standing.acts
            if act.kind == acts.INVITATION
        ]
    )


async def withdraw(session: Session, id_or_code: str) -> Decision:
    signer = await Signer.founder(session)
    standing = signer.standing
    target = _named(standing, id_or_code)
    if target.kind != acts.INVITATION:
        if standing.counts(target):
            raise Refused("that proposal has taken effect already")
        if target.record.author != signer.id:
            raise Refused("only the founder who made a proposal can withdraw it")
    elif keys := " ".join(sorted(key.hex() for key in standing.newcomers.get(target.ids[0], ()))):
        raise Refused(
            f"that invitation has been used; `trustmesh network revoke {keys}` shuts its user out"
        )
    withdrawal = await signer.write(signer.draft(acts.WITHDRAWAL, None, [target.id]))
    if target.kind == acts.INVITATION:
        await relabel(signer, target.ids, "")
    return signer.outcome(withdrawal)


def _named(standing: Standing, id_or_code: str) -> Act:
    invited = [act for act in standing.acts if act.kind == acts.INVITATION]
    if not str(id_or_code).strip().lower().startswith(PREFIX):
        among = {act.id: act for act in invited} | standing.proposals
        return find(among.values(), id_or_code, "invitation or proposal", "invitations")
    key = bytes.fromhex(Code.parse(id_or_code).key.id)
    for act in invited:
        if act.ids[0] == key:
            return act
    raise NotFound("this network has no invitation with that code")


async def _peers(signer: Signer) -> list[str]:
    """Some nodes' addresses. Every node can take an acceptance, and is tried in this order."""
    route = await signer.session.overlay.routes.route(ROSTER_KEY, anew=True)
    peers = [node.address for node in (*route.replicas, *route.stand_ins)][:_PEERS_IN_A_CODE]
    signer.warnings += [
        f"other nodes will refuse the one at {node.address} until a founder runs "
        f"`trustmesh network admit --role node {node.id.hex()}`"
        for node in route.replicas
        if not signer.roster.is_member(node.id, Role.NODE)
    ]
    if all(Address.parse(peer).is_loopback for peer in peers):
        signer.warnings.append(
            "the nodes advertise loopback addresses, so the code works only on this machine"
        )
    return peers
