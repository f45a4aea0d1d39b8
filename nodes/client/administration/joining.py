"""Using an invitation's code, as a person or as a node."""

from contextlib import suppress

from nodes.client.administration.codes import Code
from nodes.config import peers_from_environment, save_peers, saved_peers
from nodes.results import Joined
from overlay.client import OverlayClient
from overlay.client.roster import read_roster_on
from overlay.errors import BadInput, NotFound, Unavailable
from overlay.identity import Identity
from overlay.network import Contact, contacts_from_wire
from overlay.records import Record
from overlay.roster import ROSTER_KEY, Role, acts
from overlay.runtime import Runtime
from overlay.transport.tcp import TcpTransport


async def join(text: str, identity: Identity, save: bool) -> Joined:
    """As a person or a program. With `save`, later commands go to this network."""
    code = Code.parse(text)
    require_role(code, for_node=False)
    joined = await accept(code, identity)
    if save:
        with suppress(BadInput):  # A damaged file is simply replaced.
            if (earlier := saved_peers()) and set(earlier).isdisjoint(joined.peers):
                joined.warnings.append(
                    f"commands went to {earlier[0]} before; that now needs --peer"
                )
        if peers_from_environment():
            joined.warnings.append("TRUSTMESH_PEERS is set, and is used before the saved peers")
        save_peers(joined.peers)
    return joined


def require_role(code: Code, *, for_node: bool) -> None:
    """A code that is used in the wrong place would be spent on the wrong key."""
    if for_node and code.role is not Role.NODE:
        raise BadInput(f"this code invites a {code.role}, not a node: use `trustmesh join CODE`")
    if code.role is Role.NODE and not for_node:
        raise BadInput("this code invites a node: use `trustmesh node --join CODE --data DIR`")


async def accept(code: Code, identity: Identity) -> Joined:
    """Bind this key to the invitation. Doing it again with the same key changes nothing.

    The peers are tried in the code's order. So two who use one code at once meet at the same node,
    which takes only the first.
    """
    # With no date, so that every attempt sends the same record.
    body = [None, [bytes.fromhex(identity.id)]]
    acceptance = Record.sign(code.key, code.network, ROSTER_KEY, acts.ACCEPTANCE, 0, body)
    transport, causes = TcpTransport(identity, Runtime(), code.network), []
    overlay = OverlayClient(transport, code.peers)
    try:
        for address in code.peers:
            try:
                node, _ = await transport.meet(address)
                await overlay.ask_node(node, "put", acceptance.data)
                return await _joined(overlay, node, code, identity)
            except (Unavailable, NotFound) as error:
                causes.append(str(error))
    finally:
        await overlay.close()
    raise Unavailable(f"no node in the code could take it: {'; '.join(causes)}")


async def _joined(overlay: OverlayClient, node: Contact, code: Code, identity: Identity) -> Joined:
    roster = await read_roster_on(overlay, node)
    roster.require(bytes.fromhex(identity.id), code.role)  # It may have been contested.
    nodes = contacts_from_wire(await overlay.ask_node(node, "find", ROSTER_KEY))
    return Joined(
        network=code.network.name,
        replicas=roster.network.replicas,
        id=identity.id,
        role=code.role.value,
        label=roster.labels.get(identity.id),
        peers=list(dict.fromkeys([*code.peers, *(each.address for each in nodes)])),
    )
