"""How the two ends of a connection prove their ids.

The listener's TLS certificate holds its identity key, so TLS 1.3 itself proves that end. Python's
`ssl` takes no unknown client certificate, so the dialer signs the listener's key and a fresh nonce
instead. That proof is good for one connection to one listener, and cannot be relayed.
"""

import secrets
import ssl
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from overlay import limits, wire
from overlay.errors import Mismatch, Refused
from overlay.identity import PUBLIC_KEY_BYTES, SIGNATURE_BYTES, Identity, id_of, is_signed
from overlay.network import Address, Contact, Network
from overlay.platform import as_file
from overlay.transport import Caller

PROTOCOL_VERSION = 1
_DOMAIN = b"trustmesh hello 1\0"
_NONCE_BYTES = 32


@dataclass(frozen=True)
class Greeting:
    """The listener's first frame."""

    network: Network
    address: str
    time_ms: int
    nonce: bytes

    @classmethod
    def fresh(cls, network: Network, address: str, wall_time: float) -> "Greeting":
        return cls(network, address, int(wall_time * 1000), secrets.token_bytes(_NONCE_BYTES))

    def to_wire(self) -> list[Any]:
        return [PROTOCOL_VERSION, self.network.to_wire(), self.address, self.time_ms, self.nonce]

    @classmethod
    def from_wire(cls, frame: list[Any]) -> "Greeting":
        _require_version(frame)
        _, network, address, time_ms, nonce = wire.fields(frame, "a greeting", 5)
        return cls(
            Network.from_wire(network),
            str(Address.parse(address)),
            wire.whole(time_ms, "the greeting's time"),
            wire.blob(nonce, "the nonce", _NONCE_BYTES),
        )

    def require_same_clock(self, wall_time: float) -> None:
        """Nodes whose clocks are far apart would refuse each other's records."""
        apart = abs(self.time_ms / 1000 - wall_time)
        if apart > limits.CLOCK_AHEAD_SECONDS:
            raise Refused(
                f"the clock of {self.address} is {apart:,.0f} s from this node's, and the limit "
                f"is {limits.CLOCK_AHEAD_SECONDS} s: set both clocks"
            )

    def hello(self, dialer: Identity, listener_key: bytes, address: str | None) -> list[Any]:
        """The dialer's answer. Only nodes give an address."""
        signature = dialer.sign(self._challenge(listener_key))
        return [PROTOCOL_VERSION, self.network.to_wire(), address, dialer.public_key, signature]

    def check_hello(self, frame: list[Any], listener_key: bytes) -> Caller:
        _require_version(frame)
        _, network, address, key, signature = wire.fields(frame, "a hello", 5)
        self.network.require_same(Network.from_wire(network), "the caller")
        key = wire.blob(key, "the caller's key", PUBLIC_KEY_BYTES)
        signature = wire.blob(signature, "the caller's signature", SIGNATURE_BYTES)
        if not is_signed(key, signature, self._challenge(listener_key)):
            raise Refused(
                "bad signature in the handshake: the caller does not hold the key it names"
            )
        if address is None:
            return Caller(id_of(key), None)
        if Address.parse(address).is_wildcard:
            raise Refused(f"{address} is not an address that others can reach")
        return Caller(id_of(key), Contact(id_of(key), address))

    def _challenge(self, listener_key: bytes) -> bytes:
        return _DOMAIN + self.network.tag + listener_key + self.nonce


def _require_version(frame: list[Any]) -> None:
    version = wire.whole(frame[0] if wire.items(frame, "a frame") else None, "the protocol version")
    if version != PROTOCOL_VERSION:
        raise Mismatch(f"protocol version {version} was offered; only {PROTOCOL_VERSION} is spoken")


def listener_context(identity: Identity) -> ssl.SSLContext:
    key = serialization.load_pem_private_key(identity.private_pem(), password=None)
    assert isinstance(key, Ed25519PrivateKey)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, identity.id)])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=1,
        not_valid_before=datetime(2000, 1, 1),
        not_valid_after=datetime(9999, 12, 31),
    ).sign(key, None)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.num_tickets = 0
    public_pem = certificate.public_bytes(serialization.Encoding.PEM)
    with as_file(public_pem) as certificate_file, as_file(identity.private_pem()) as key_file:
        context.load_cert_chain(certificate_file, key_file)
    return context


def dialer_context() -> ssl.SSLContext:
    """No authority vouches for a node. The dialer checks the certificate's key against the id."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


def certified_key(certificate: bytes | None) -> bytes:
    try:
        key = x509.load_der_x509_certificate(certificate or b"").public_key()
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise Refused("its certificate holds no Ed25519 key, so it is not a trustmesh node")
    return key.public_bytes_raw()
