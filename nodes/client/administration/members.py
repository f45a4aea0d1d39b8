"""Admitting, labelling and revoking keys, and saying what guests may do."""

from collections.abc import Collection, Iterable

from nodes.client.administration.signing import Signer
from nodes.client.administration.upgrading import require_format_3
from nodes.community.spelling import printable
from nodes.community.values import free_text
from nodes.results import Decision
from nodes.session import Session
from overlay import limits
from overlay.errors import BadInput, Refused
from overlay.identity import parse_id
from overlay.roster import ROSTER_KEY, GuestPolicy, Roster, acts


async def admit(session: Session, ids: Iterable[str], role: str, label: str | None) -> Decision:
    keys, label = parse_ids(ids), None if label is None else checked_label(label)
    signer = await Signer.founder(session)
    admission = signer.draft(acts.ADMISSION, role, keys)
    require_unrevoked(signer.roster, keys)
    if label is not None:
        await session.formats.require(ROSTER_KEY, 2)
    admission = await signer.write(admission)
    if label is not None:
        await relabel(signer, keys, label)
    return signer.outcome(admission)


async def revoke(session: Session, ids: Iterable[str], force: bool) -> Decision:
    keys, signer = parse_ids(ids), await Signer.founder(session)
    if not signer.roster.founders.isdisjoint(keys):
        raise acts.founder_is_not_revocable()
    signer.warnings += [
        f"key {key.hex()} was never admitted; check its id, unless it is a guest's"
        for key in keys
        if not (force or is_known(signer.roster, key))
    ]
    revocation = await signer.write(signer.draft(acts.REVOCATION, None, keys))
    if signer.standing.counts(revocation):
        await relabel(signer, keys, "")
    return signer.outcome(revocation)


async def guests(session: Session, policy: str) -> Decision:
    signer = await Signer.founder(session)
    act = signer.draft(acts.GUESTS, policy)
    await require_format_3(signer)
    if signer.standing.guests == GuestPolicy.RATE != act.value:
        signer.warnings.append(
            "guests' ratings count only while guests may rate; to keep one's, admit its key"
        )
    return signer.outcome(await signer.write(act))


async def relabel(signer: Signer, keys: Collection[bytes], label: str) -> None:
    """Give these keys this label, or with an empty one none, and have their earlier ones erased."""
    standing = signer.standing
    named = {*keys, *(code for code, used in standing.newcomers.items() if used <= set(keys))}
    earlier = [a.record for a in standing.acts if a.kind == acts.LABEL and set(a.ids) <= named]
    for key in keys if label else ():
        await signer.write(signer.draft(acts.LABEL, label, [key]))
    if erased := [record.author + Roster.lineage(record).tags for record in earlier]:
        await signer.write(signer.draft(acts.UNLABEL, None, erased))


def checked_label(label: str) -> str:
    label = free_text(label, "the label", limits.NAME_CHARACTERS)
    if printable(label) != label:
        raise BadInput(f"the label {label!r} has a control character")
    return label


def parse_ids(ids: Iterable[str]) -> list[bytes]:
    return [parse_id(id_) for id_ in ([ids] if isinstance(ids, str) else ids)]


def is_known(roster: Roster, key: bytes) -> bool:
    standing = roster.standing
    known = standing.admitted, standing.revoked, standing.contested
    return roster.is_named_as_founder(key) or any(key in keys for keys in known)


def require_unrevoked(roster: Roster, keys: Iterable[bytes]) -> None:
    if revoked := [key for key in keys if key in roster.revoked]:
        raise Refused(f"key {revoked[0].hex()} was revoked for good; its owner needs a new key")
