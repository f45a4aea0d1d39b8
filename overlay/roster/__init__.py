"""Who may take part. An open network admits any key; a closed one, those that its roster names.

The roster is one shard that every node holds.

- `acts` has its kinds of record.
- `rules` says what a set of those records adds up to. Read that first.
- `roster` holds the records, and answers who may do what.
- `intake` has the further rules by which a node takes a new record from a client.
"""

from overlay.roster.acts import (
    ADMISSION,
    LABEL,
    REVOCATION,
    ROSTER_KEY,
    UNLABEL,
    GuestPolicy,
    Role,
)
from overlay.roster.roster import Roster

__all__ = [
    "ADMISSION",
    "LABEL",
    "REVOCATION",
    "ROSTER_KEY",
    "UNLABEL",
    "GuestPolicy",
    "Role",
    "Roster",
]
