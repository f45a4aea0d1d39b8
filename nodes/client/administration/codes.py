"""An invitation's code: all that a newcomer needs, as one word that can be pasted into a message.

Its secret is a private key that is made for this invitation alone. The roster names that key's id.
The newcomer signs its own key's id with it, so the secret itself is never sent to any node.
No error quotes a code, and neither does a code's `repr`.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from hashlib import sha256

from overlay import wire
from overlay.errors import BadInput
from overlay.identity import Identity
from overlay.network import Address, Network
from overlay.roster import Role

PREFIX = "trustmesh1"
SECRET_BYTES = 32
_CHECKSUM_BYTES = 4
"""Enough to tell a code that was cut short or mistyped from one that a node does not know."""


@dataclass(frozen=True)
class Code:
    network: Network
    peers: Sequence[str]
    role: Role
    secret: bytes = field(repr=False)

    @property
    def key(self) -> Identity:
        return Identity.from_seed(self.secret)

    def text(self) -> str:
        """Letters and digits only, so that no shell, chat or double click breaks it up."""
        data = wire.pack([self.network.to_wire(), list(self.peers), self.role, self.secret])
        return PREFIX + base64.b32encode(data + _checksum(data)).decode().rstrip("=").lower()

    @classmethod
    def parse(cls, text: object) -> "Code":
        """Spaces and line breaks, which mail programs add to a long word, are passed over."""
        word = "".join(text.split()).lower() if isinstance(text, str) else ""
        if not word.startswith(PREFIX):
            raise BadInput(f"that is not an invitation's code, which begins with {PREFIX}")
        digits = word.removeprefix(PREFIX).upper()
        try:
            data = base64.b32decode(digits + "=" * (-len(digits) % 8))
            data, checksum = data[:-_CHECKSUM_BYTES], data[-_CHECKSUM_BYTES:]
            if checksum == _checksum(data):
                network, peers, role, secret = wire.fields(wire.unpack(data), "a code", 4)
                return cls(
                    Network.from_wire(network),
                    [str(Address.parse(peer)) for peer in wire.items(peers, "peers")],
                    Role(role),
                    wire.blob(secret, "the secret", SECRET_BYTES),
                )
        except ValueError:
            pass
        raise BadInput("the code is cut short or mistyped; copy all of it again")


def _checksum(data: bytes) -> bytes:
    return sha256(data).digest()[:_CHECKSUM_BYTES]
