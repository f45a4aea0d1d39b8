"""Who is who: a network's terms, addresses, contacts, and distance on the ring."""

import heapq
import ipaddress
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import Any, NamedTuple

from overlay import limits, wire
from overlay.errors import BadInput, Mismatch
from overlay.identity import ID_BYTES

DEFAULT_NETWORK = "trustmesh"
_IPV6_PREFIX = 56
"""What a provider commonly gives one customer."""


class OtherReplicaCount(Mismatch):
    """The other side is in the same network, and keeps another number of replicas."""


@dataclass(frozen=True)
class Network:
    """What all members must agree on. With founders it is closed."""

    name: str = DEFAULT_NETWORK
    replicas: int = 3
    founders: frozenset[bytes] = frozenset()

    def __post_init__(self) -> None:
        if not wire.text(self.name, "the network's name", limits.NAME_CHARACTERS).strip():
            raise BadInput("the network's name is empty")
        wire.whole(self.replicas, "the replica count", 1, limits.REPLICAS)

    def __str__(self) -> str:
        founders = ", ".join(sorted(founder.hex() for founder in self.founders))
        return f"{self.name!r} ({f'founded by {founders}' if founders else 'open'})"

    @property
    def majority(self) -> int:
        return self.replicas // 2 + 1

    @cached_property
    def tag(self) -> bytes:
        """Goes under every signature, so that nothing signed here is good anywhere else."""
        return sha256(wire.pack([self.name, sorted(self.founders)])).digest()

    def require_same(self, other: "Network", who: str) -> None:
        if other.tag != self.tag:
            raise Mismatch(f"{who} is in network {other}, not {self}")
        if other.replicas != self.replicas:
            raise OtherReplicaCount(
                f"{who} keeps {other.replicas} replicas, not {self.replicas}. All nodes must keep "
                "the same number. To change it, stop every node with SIGINT, and only then start "
                "each with the new --replicas"
            )

    def to_wire(self) -> list[Any]:
        return [self.name, self.replicas, sorted(self.founders)]

    @classmethod
    def from_wire(cls, value: object) -> "Network":
        name, replicas, founders = wire.fields(value, "a network", 3)
        ids = (wire.blob(f, "a founder", ID_BYTES) for f in wire.items(founders, "founders"))
        return cls(name, replicas, frozenset(ids))


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str) -> "Address":
        host, _, port = wire.text(text, "an address", 300).strip().rpartition(":")
        host = host.removeprefix("[").removesuffix("]")
        numeric = port.isascii() and port.isdigit() and int(port) <= 65_535
        if not (numeric and host and host.isprintable() and not {" ", "/"} & set(host)):
            raise BadInput(f"{text!r} is not an address: give HOST:PORT, such as 127.0.0.1:7400")
        return cls(host, int(port))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    @property
    def is_wildcard(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_unspecified
        except ValueError:
            return self.host == "0"


def source_of(host: str) -> str:
    """What a caller at this IP address is known by: its IPv4 address, or its IPv6 /56."""
    try:
        address = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return host
    if isinstance(address, ipaddress.IPv4Address):
        return str(address)
    return str(address.ipv4_mapped or ipaddress.IPv6Network((address, _IPV6_PREFIX), strict=False))


@dataclass(frozen=True, slots=True)
class Contact:
    """A node: its id, and the address it advertises."""

    id: bytes
    address: str
    position: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", int.from_bytes(self.id))

    def __str__(self) -> str:
        return f"{self.id.hex()[:8]} at {self.address}"

    def to_wire(self) -> list[Any]:
        return [self.id, self.address]

    @classmethod
    def from_wire(cls, value: object) -> "Contact":
        id_, address = wire.fields(value, "a contact", 2)
        return cls(wire.blob(id_, "an id", ID_BYTES), wire.text(address, "an address", 300))


def contacts_from_wire(value: object) -> list[Contact]:
    return [Contact.from_wire(each) for each in wire.items(value, "a list of contacts", 64)]


def key_for(space: str, name: str) -> bytes:
    """A place on the ring. Names in different spaces never meet."""
    return sha256(f"{space}\0{name}".encode()).digest()[:ID_BYTES]


def closest(key: bytes, contacts: Iterable[Contact], count: int) -> list[Contact]:
    """The `count` nearest by XOR, nearest first."""
    position = int.from_bytes(key)
    return heapq.nsmallest(count, contacts, key=lambda contact: contact.position ^ position)
