"""trustmesh for programs: pool experience of services, and ask which one to use and why.

What this module exports is the public interface, with `nodes.results` for the types of answers
and `nodes.trust` for writing a model. Names are loaded on first use, so importing it is cheap.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nodes.client.blocking import BlockingClient
    from nodes.client.client import Client
    from nodes.client.offline import score, score_raters
    from nodes.files import FileOptions
    from overlay.errors import BadInput, NotFound, Refused, TrustmeshError, Unavailable
    from overlay.identity import Identity

__all__ = [
    "BadInput",
    "BlockingClient",
    "Client",
    "FileOptions",
    "Identity",
    "NotFound",
    "Refused",
    "TrustmeshError",
    "Unavailable",
    "score",
    "score_raters",
]

_HOMES = {
    "BlockingClient": "nodes.client.blocking",
    "Client": "nodes.client.client",
    "FileOptions": "nodes.files",
    "Identity": "overlay.identity",
    "score": "nodes.client.offline",
    "score_raters": "nodes.client.offline",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nodes' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "overlay.errors")), name)
