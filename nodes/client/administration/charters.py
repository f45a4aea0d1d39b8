"""Changing who the founders are, and checking a change that another founder has proposed."""

from collections.abc import Iterable, Set

from nodes.client.administration.members import parse_ids, require_unrevoked
from nodes.client.administration.purging import stored_purges
from nodes.client.administration.signing import Signer
from nodes.client.administration.upgrading import require_format_3, running_nodes
from nodes.results import Decision
from nodes.session import Session
from overlay.errors import Refused
from overlay.records import Record
from overlay.roster import Role, acts
from overlay.roster.acts import Act

RECOMMENDED_FOUNDERS = 3
"""The fewest of whom one can be lost or stolen, and the others still make a majority."""


async def founders(session: Session, ids: Iterable[str], disown: bool) -> Decision:
    keys, signer = set(parse_ids(ids)), await Signer.founder(session)
    signer.draft(acts.CHARTER, [], sorted(keys))  # Bad input is reported before any write.
    require_unrevoked(signer.roster, keys)
    await require_format_3(signer)
    await _require_no_founders_node(signer)
    kept = _to_keep(signer, await _purges(signer), keys, disown)
    signer.warnings += _advice(signer, keys, disown)
    return signer.outcome(
        await signer.write(signer.draft(acts.CHARTER, sorted(kept), sorted(keys)))
    )


async def require_sound(signer: Signer, charter: Act) -> None:
    """Raises unless the charter changes the founders and nothing else of weight.

    What a charter keeps counts without any further approval. So it may keep only what counts now,
    and it must keep each grave act that one of its founders has signed.
    """
    standing, purges = signer.standing, await _purges(signer)
    in_effect = {*(act.id for act in standing.counting), *(purge.id for purge in purges)}
    minor = {act.id for act in standing.counting if not act.is_grave}
    again = "run `trustmesh network founders` again, with --disown if a thief is at work"
    if not charter.value <= in_effect:
        raise Refused(f"this charter would give effect to records that have none now; {again}")
    if _to_keep(signer, purges, set(charter.ids), disown=True) - minor - charter.value:
        raise Refused(f"this charter would undo what founders have done since its draft; {again}")


def _to_keep(signer: Signer, purges: list[Record], keys: Set[bytes], disown: bool) -> set[bytes]:
    """The ids of the records that count now, and that a charter of these founders should keep."""
    standing = signer.standing

    def is_kept(act: Act) -> bool:
        is_unused_code = act.kind == acts.INVITATION and act.ids[0] not in standing.newcomers
        if is_unused_code and act.record.author not in keys:
            return False  # Its author knows the code, and must not come back with it.
        return not (disown and keys.isdisjoint(standing.signers(act)))

    kept = {act.id for act in standing.would_lapse(keys) if is_kept(act)}
    return kept | {purge.id for purge in purges if not disown or purge.author in keys}


async def _purges(signer: Signer) -> list[Record]:
    """Those that one founder made alone. Later ones are in the roster, as proposals or as kept."""
    return [] if signer.standing.has_charter else await stored_purges(signer.session)


async def _require_no_founders_node(signer: Signer) -> None:
    roster = signer.roster
    unadmitted = [key for key in roster.founders if Role.NODE not in roster.admitted.get(key, ())]
    for node in (await running_nodes(signer, unadmitted)).values():
        raise Refused(
            f"the node at {node.address} runs with a founder's key, and would be shut out. Replace "
            "it with a node that has a key of its own, or else first run "
            f"`trustmesh network admit --role node {node.id.hex()}`"
        )


def _advice(signer: Signer, keys: Set[bytes], disown: bool) -> list[str]:
    advice = []
    if len(keys) < RECOMMENDED_FOUNDERS:
        advice.append(
            f"with fewer than {RECOMMENDED_FOUNDERS} founders, one lost key leaves no majority, "
            "and then the founders can never be changed again"
        )
    if leaving := " ".join(key.hex() for key in sorted(signer.roster.founders - keys)):
        stays = "its ratings" if disown else "its ratings and the keys that it admitted"
        advice.append(
            f"a removed founder keeps any role to which it was admitted, and {stays} go on "
            f"counting. If its key was stolen, also run `trustmesh network revoke {leaving}` once "
            "this has taken effect"
        )
    return advice
