"""Trust on top of the overlay: communities, models, the node, the client and the front ends.

Programs import `trustmesh`, which offers the names exported here. Each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nodes.balancer.endpoints import Endpoint
    from nodes.balancer.transport import AsyncTransport, Transport
    from nodes.client.blocking import BlockingClient
    from nodes.client.client import Client
    from nodes.client.offline import report_file, score, score_raters, score_service
    from nodes.files import FileOptions
    from nodes.serving import manager_link, serve
    from overlay.errors import BadInput, NotFound, Refused, TrustmeshError, Unavailable, Unconfirmed
    from overlay.identity import Identity

__all__ = [
    "AsyncTransport",
    "BadInput",
    "BlockingClient",
    "Client",
    "Endpoint",
    "FileOptions",
    "Identity",
    "NotFound",
    "Refused",
    "Transport",
    "TrustmeshError",
    "Unavailable",
    "Unconfirmed",
    "manager_link",
    "report_file",
    "score",
    "score_raters",
    "score_service",
    "serve",
]

_HOMES = {
    "AsyncTransport": "nodes.balancer.transport",
    "BlockingClient": "nodes.client.blocking",
    "Client": "nodes.client.client",
    "Endpoint": "nodes.balancer.endpoints",
    "FileOptions": "nodes.files",
    "Identity": "overlay.identity",
    "manager_link": "nodes.serving",
    "report_file": "nodes.client.offline",
    "Transport": "nodes.balancer.transport",
    "score": "nodes.client.offline",
    "score_raters": "nodes.client.offline",
    "score_service": "nodes.client.offline",
    "serve": "nodes.serving",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nodes' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "overlay.errors")), name)
