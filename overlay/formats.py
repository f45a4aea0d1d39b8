"""The formats of records and operations, and how a node knows which one a reader takes.

Each format adds kinds of record to the one before. A node refuses a kind that it does not know, and
a client calls one forged. So a new kind is written only where all the nodes take it, and a client
of an earlier release that would meet one in a `read` is told to upgrade.
"""

from overlay.errors import Refused

FORMAT = 3
"""The newest format that this release takes. The handshake stays at version 1."""


def fresh_to_wire(fresh: bool) -> int:
    """The last argument of a `read`.

    Clients of formats 1 and 2 send a boolean. Later ones send 0 or 1, which every node takes to
    mean the same. So a node can tell them apart, though no request has room for another argument.
    """
    return int(fresh)


def is_earlier_reader(fresh: object) -> bool:
    """Whether a `read` with this last argument came from a client of format 1 or 2."""
    return type(fresh) is bool


def upgrade_needed(what: str) -> Refused:
    """The refusal for a client that could not check what it asks to read."""
    return Refused(
        f"{what} has records of format {FORMAT}, which this client cannot read: upgrade trustmesh "
        "on this machine. Until then it can still rate and ask"
    )
