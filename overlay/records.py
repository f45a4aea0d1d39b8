"""Signed records: immutable, bound to one network, and named by the hash of their bytes.

A record is `public key | signature | payload`, and the payload is `[key, kind, time, body]`.
"""

from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from overlay import limits, wire
from overlay.errors import BadInput, Malformed, OverLimit
from overlay.identity import ID_BYTES, PUBLIC_KEY_BYTES, SIGNATURE_BYTES, Identity, id_of, is_signed
from overlay.network import Network

RECORD_ID_BYTES = 32
_DOMAIN = b"trustmesh record 1\0"
PAYLOAD_AT = PUBLIC_KEY_BYTES + SIGNATURE_BYTES


@dataclass(frozen=True, slots=True)
class Record:
    """A signed record. `data` is its bytes, and `id` their hash."""

    id: bytes
    author: bytes
    key: bytes
    kind: str
    time_ms: int
    body: Any
    data: bytes

    @classmethod
    def sign(
        cls, author: Identity, network: Network, key: bytes, kind: str, time_ms: int, body: object
    ) -> "Record":
        payload = wire.pack([key, kind, time_ms, body])
        signature = author.sign(_DOMAIN + network.tag + payload)
        return cls.parse(author.public_key + signature + payload)

    @classmethod
    def parse(cls, value: object) -> "Record":
        """Read a record without checking its signature: for bytes that were checked before."""
        data = wire.blob(value, "a record")
        if len(data) > limits.RECORD_BYTES:
            raise OverLimit(
                f"a record of {len(data):,} bytes is over the limit of {limits.RECORD_BYTES:,}"
            )
        if len(data) <= PAYLOAD_AT:
            raise Malformed("a record is too short to hold a key, a signature and a payload")
        key, kind, time_ms, body = wire.fields(wire.unpack(data[PAYLOAD_AT:]), "a record", 4)
        return cls(
            record_id(data),
            id_of(data[:PUBLIC_KEY_BYTES]),
            wire.blob(key, "a record's key", ID_BYTES),
            wire.text(kind, "a record's kind", 32),
            wire.whole(time_ms, "a record's time"),
            body,
            data,
        )

    @classmethod
    def verify(cls, value: object, network: Network) -> "Record":
        """Read a record from a stranger."""
        record = cls.parse(value)
        data = record.data
        message = _DOMAIN + network.tag + data[PAYLOAD_AT:]
        if not is_signed(data[:PUBLIC_KEY_BYTES], data[PUBLIC_KEY_BYTES:PAYLOAD_AT], message):
            raise BadInput(
                f"record {record.id.hex()[:16]} has a bad signature: it was forged, altered, "
                f"or signed for a network other than {network}"
            )
        return record

    def require_not_ahead(self, wall_time: float, slack: float) -> None:
        ahead = self.time_ms / 1000 - wall_time
        if ahead > slack:
            raise BadInput(
                f"a record's time is {ahead:,.0f} s ahead of the node's clock, and the limit is "
                f"{slack:.0f} s: check the clock on both machines"
            )


def record_id(data: bytes) -> bytes:
    return sha256(data).digest()
