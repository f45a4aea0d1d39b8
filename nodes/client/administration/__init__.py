"""What a closed network's founders do, and how a newcomer joins.

`overlay.roster.rules` says what these records add up to. Here they are drafted, checked so that a
mistake gets a clear error before anything is written, and sent.

- `signing` writes an act, or proposes it where it needs a majority.
- `members` admits, labels and revokes keys, and sets the policy for guests.
- `invitations` makes and withdraws `codes`, and `joining` uses one.
- `purging` erases records, and `charters` changes the founders.
- `proposals` lists and approves what waits for a majority, which `wording` describes.
- `upgrading` switches a network to format 3.
"""

from nodes.client.administration.charters import founders
from nodes.client.administration.invitations import invite, list_invitations, withdraw
from nodes.client.administration.joining import join
from nodes.client.administration.members import admit, guests, revoke
from nodes.client.administration.proposals import approve, pending
from nodes.client.administration.purging import purge
from nodes.client.administration.upgrading import upgrade

__all__ = [
    "admit",
    "approve",
    "founders",
    "guests",
    "invite",
    "join",
    "list_invitations",
    "pending",
    "purge",
    "revoke",
    "upgrade",
    "withdraw",
]
