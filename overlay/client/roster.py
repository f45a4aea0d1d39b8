"""Reading a closed network's roster from its nodes, and handing them one from a backup."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress

from overlay import limits
from overlay.client import OverlayClient
from overlay.errors import BadInput, Refused, TrustmeshError, Unavailable, Unconfirmed
from overlay.network import Contact
from overlay.records import Record
from overlay.roster import REVOCATION, ROSTER_KEY, Role, Roster, acts

_BATCH_BYTES = limits.REQUEST_BYTES // 2
_SPREADING_TRIES = 60
_SPREADING_PAUSE_SECONDS = 0.25


async def read_roster(overlay: OverlayClient) -> Roster:
    """All that the roster's replicas hold, but for copies with anything forged in them."""
    await overlay.routes.guess(ROSTER_KEY)
    network = await overlay.network()
    if not network.founders:
        return Roster(network)
    found: dict[bytes, Record] = {}
    errors: list[TrustmeshError] = []
    replicas = (await overlay.routes.route(ROSTER_KEY)).replicas

    async def take(replica: Contact) -> None:
        try:
            found.update(await _copy(overlay, replica, found))
        except TrustmeshError as error:
            errors.append(error)

    await asyncio.gather(*map(take, replicas))
    if len(errors) == len(replicas):
        raise errors[0]
    return Roster(network, found.values())


async def read_roster_on(overlay: OverlayClient, node: Contact) -> Roster:
    """One node's own copy, by which that node answers."""
    return Roster(await overlay.network(), (await _copy(overlay, node, {})).values())


async def restore_roster(overlay: OverlayClient, records: Sequence[Record]) -> None:
    """Write those of these records that the network lacks."""
    saved = Roster(await overlay.network(), records)
    peer, _ = await overlay.routes.meet()
    try:
        held = await read_roster(overlay)
    except Refused:
        if not saved.standing.has_charter:
            raise
        held = Roster(saved.network)  # A new node knows only the first founders.
    lacking = [r for r in saved.records.values() if not (r.id in held.records or held.is_erased(r))]
    if saved.is_upgraded and not held.standing.has_charter:
        if held.admitted:
            await _require_nodes_stay(
                overlay, Roster(saved.network, [*held.records.values(), *lacking])
            )
        # Together, for one by one a node would refuse used codes and former founders' records.
        for batch in _batches(_charters_outermost(saved, lacking)):
            await overlay.ask_node(peer, "roster", batch)
        # This waits until the nodes have found each other. Only a newcomer may put an acceptance.
        for record in [each for each in lacking if each.kind != acts.ACCEPTANCE][:1]:
            await _put_once_known(overlay, record)
    else:
        # Revocations go first, so that no revoked key is ever let in.
        lacking.sort(key=lambda record: (record.kind != REVOCATION, record.time_ms))
        # Nodes cannot form a quorum until they are admitted, so one gets the whole roster first.
        for record in lacking:
            await overlay.ask_node(peer, "put", record.data)
        for record in lacking:
            await overlay.put(record)


async def _put_once_known(overlay: OverlayClient, record: Record) -> None:
    """Write a record, and wait until each replica of the roster knows this client's key.

    One node has just been given the roster. Until the others have fetched it, they refuse a founder
    who is not among the first ones.
    """
    for _ in range(_SPREADING_TRIES):
        try:
            await overlay.put(record)
            for replica in (await overlay.routes.route(ROSTER_KEY)).replicas:
                with suppress(Unavailable):
                    await overlay.ask_node(replica, "format")
            return
        except (Refused, Unconfirmed) as error:
            if not isinstance(getattr(error, "refusal", error), Refused):
                raise
            await asyncio.sleep(_SPREADING_PAUSE_SECONDS)
    await overlay.put(record)


async def _require_nodes_stay(overlay: OverlayClient, restored: Roster) -> None:
    """A charter ends the admissions that one founder has made alone since it was drafted."""
    route = await overlay.routes.route(ROSTER_KEY, anew=True)
    nodes = [*route.replicas, *route.stand_ins]
    if len(nodes) > 1 and not all(restored.is_member(node.id, Role.NODE) for node in nodes):
        raise Refused(
            "the roster in this file would shut out nodes that are running. Restore it to one new "
            "node that has no peers, and then admit that node and the others"
        )


async def _copy(
    overlay: OverlayClient, replica: Contact, known: dict[bytes, Record]
) -> dict[bytes, Record]:
    """One replica's records by their bytes. Those that are `known` are not verified again."""
    network, copy = await overlay.network(), dict[bytes, Record]()
    pages = [page async for page, _ in overlay.read_from(replica, ROSTER_KEY, fresh=False)]
    try:
        for page in pages:
            copy |= {data: known.get(data) or Record.verify(data, network) for data in page}
        Roster(network, (known | copy).values())
    except (BadInput, Refused) as error:
        raise Unavailable(f"{replica.address} sent a forged roster: {error}") from None
    return copy


def _charters_outermost(saved: Roster, records: Sequence[Record]) -> list[Record]:
    """An order in which each record follows what it rests on, and a charter is complete last."""
    charters = {id_ for id_, act in saved.standing.proposals.items() if act.kind == acts.CHARTER}

    def stage(record: Record) -> int:
        if record.id in charters:
            return 0
        if record.kind == acts.APPROVAL and record.body[1][0] in charters:
            return 3
        return 2 if record.kind == acts.ACCEPTANCE else 1

    return sorted(records, key=stage)


def _batches(records: Sequence[Record]) -> Iterator[list[bytes]]:
    batch, size = [], 0
    for record in records:
        batch.append(record.data)
        size += len(record.data)
        if size > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
