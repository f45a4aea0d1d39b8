"""Switching a closed network to format 3, once every one of its nodes is known to take it."""

import asyncio

from nodes.client.administration.signing import Signer
from nodes.results import Decision
from nodes.session import Session
from overlay.errors import Refused, Unavailable
from overlay.formats import FORMAT
from overlay.network import Contact
from overlay.roster import Role, acts
from overlay.runtime import now

_JOINING_SECONDS = 5.0
"""A node that was admitted or started a moment ago may take this long to be found."""


async def upgrade(session: Session, force: bool) -> Decision:
    signer = await Signer.founder(session)
    await require_format_3(signer, force)
    return signer.outcome(next(act for act in signer.standing.acts if act.kind == acts.UPGRADE))


async def require_format_3(signer: Signer, force: bool = False) -> None:
    """Switch the network unless that has been done. With `force`, pass over nodes out of reach."""
    if signer.roster.is_upgraded:
        return
    overlay, roster = signer.session.overlay, signer.roster
    admitted = [
        id_
        for id_, roles in roster.admitted.items()
        if Role.NODE in roles and id_ not in roster.revoked
    ]
    seed, _ = await overlay.routes.meet()
    end = now() + (0 if force else _JOINING_SECONDS)
    while True:
        # Until there is a charter, a node may also run with a founder's key.
        running = {seed.id: seed} | await running_nodes(signer, [*admitted, *roster.founders])
        formats = await asyncio.gather(*(_format_of(signer, node) for node in running.values()))
        known = {id_: version for id_, version in zip(running, formats, strict=True) if version}
        if known.keys() >= {*admitted} or now() >= end:
            break
        await asyncio.sleep(_JOINING_SECONDS / 10)
    if old := [running[id_].address for id_, version in known.items() if version < FORMAT]:
        raise Refused(
            f"this needs format {FORMAT} on every node, and an earlier release runs at "
            f"{', '.join(sorted(old))}: upgrade those nodes first"
        )
    if (unknown := sorted({*admitted, *running} - known.keys())) and not force:
        raise Unavailable(
            f"this needs format {FORMAT} on every node, and these did not answer: "
            f"{', '.join(id_.hex() for id_ in unknown)}. Start or revoke them. If they will never "
            "run an earlier release again, `trustmesh network upgrade --force` passes over them"
        )
    if not (admitted or roster.is_member(seed.id, Role.NODE) or seed.id in roster.revoked):
        # The network's first node. Without this, the nodes that it lets in would refuse it.
        await signer.write(signer.draft(acts.ADMISSION, Role.NODE, [seed.id]))
        signer.warnings.append(f"admitted {seed.id.hex()} at {seed.address} as the first node")
    await signer.write(signer.draft(acts.UPGRADE, FORMAT))


async def running_nodes(signer: Signer, ids: list[bytes]) -> dict[bytes, Contact]:
    """Those of these keys that are nodes in the network's view now."""
    routes = signer.session.overlay.routes
    found = await asyncio.gather(*(routes.route(id_, anew=True) for id_ in ids))
    return {node.id: node for route in found for node in route.replicas if node.id in ids}


async def _format_of(signer: Signer, node: Contact) -> int | None:
    try:
        version: int = await signer.session.overlay.format_of_node(node)
    except Unavailable:
        return None
    return version
