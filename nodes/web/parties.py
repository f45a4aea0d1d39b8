"""Whose turn and whose allowance an HTTP request uses: its token's, its link's or its address's."""

from fastapi import Request

from nodes.server.node import Node
from nodes.web.access import Caller
from overlay.network import Address, source_of
from overlay.roster import GuestPolicy

_ALWAYS_FREE = ("/healthz", "/readyz", "/metrics", "/dashboard/")


def admit(request: Request) -> str:
    """The party of a request whose caller is known. Raises if it is a guest over its allowance.

    In a network that takes guests, whoever comes with neither a token nor a link is one.
    """
    caller: Caller = request.state.caller
    if caller.link:
        return f"link {caller.link.id}"
    if caller.token:
        return f"token {caller.name or ''}"
    node: Node = request.app.state.node
    source, takes_guests = _source(request), node.peer.roster.standing.guests != GuestPolicy.NONE
    if takes_guests and not request.scope["path"].startswith(_ALWAYS_FREE):
        node.peer.gate.charge_request(source)
    return source


def _source(request: Request) -> str:
    """A reverse proxy on this machine is believed about the last address, which it added itself."""
    host = request.client.host if request.client else ""
    forwarded = ",".join(request.headers.getlist("x-forwarded-for")).rpartition(",")[2].strip()
    return source_of(forwarded[:64] if forwarded and Address(host, 0).is_loopback else host)
