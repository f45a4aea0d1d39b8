"""Ed25519 identities. An id is the first 160 bits of the SHA-256 of the public key."""

import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from nacl.exceptions import BadSignatureError
from nacl.signing import VerifyKey

from overlay import platform
from overlay.errors import BadInput, Unavailable

ID_BYTES = 20
PUBLIC_KEY_BYTES = 32
SIGNATURE_BYTES = 64


class Identity:
    """A private key: a node's, a rater's or a founder's."""

    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key = key
        self.public_key = key.public_key().public_bytes_raw()
        self.id = id_of(self.public_key).hex()

    def __repr__(self) -> str:
        return f"Identity({self.id})"

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        """So that `multiprocessing` can hand it to a child. The pickle holds the private key."""
        return Identity.from_seed, (self._key.private_bytes_raw(),)

    @classmethod
    def generate(cls) -> "Identity":
        return cls(Ed25519PrivateKey.generate())

    @classmethod
    def from_seed(cls, seed: bytes) -> "Identity":
        """The identity whose private key is these 32 secret bytes."""
        return cls(Ed25519PrivateKey.from_private_bytes(seed))

    @classmethod
    def open(cls, path: str | Path) -> "Identity":
        """The key in this file, made with mode 0600 if there is none."""
        path = Path(path)
        try:
            if not path.exists():
                cls.generate()._save_unless_present(path)
            pem = path.read_bytes()
        except OSError as error:
            raise Unavailable(f"cannot keep a key in {path}: {error.strerror}") from None
        try:
            key = serialization.load_pem_private_key(pem, password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise BadInput(f"{path} does not hold an unencrypted Ed25519 private key in PEM")
        return cls(key)

    def sign(self, message: bytes) -> bytes:
        return self._key.sign(message)

    def private_pem(self) -> bytes:
        return self._key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )

    def _save_unless_present(self, path: Path) -> None:
        # Two first uses at once must end up with one whole key.
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with platform.draft_beside(path, private=True) as draft:
            with draft.open("wb") as file:
                file.write(self.private_pem())
                file.flush()
                os.fsync(file.fileno())
            platform.place_unless_present(draft, path)


def id_of(public_key: bytes) -> bytes:
    return sha256(public_key).digest()[:ID_BYTES]


def parse_id(text: str) -> bytes:
    """An id as people see it, 40 hex digits, as bytes."""
    with suppress(ValueError):
        if len(raw := bytes.fromhex(text)) == ID_BYTES:
            return raw
    raise BadInput(f"{text!r} is not a key's id, which is 40 hex digits as `trustmesh id` prints")


def is_signed(public_key: bytes, signature: bytes, message: bytes) -> bool:
    """By libsodium, which is twice as fast as OpenSSL and refuses keys anyone can sign for."""
    try:
        VerifyKey(public_key).verify(message, signature)
    except (BadSignatureError, ValueError):
        return False
    return True
