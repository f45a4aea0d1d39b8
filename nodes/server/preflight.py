"""Finding what would stop a node from starting, with no lock, socket or new file."""

import os
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from nodes.server.config import NodeConfig
from overlay.errors import BadInput, TrustmeshError
from overlay.identity import Identity
from overlay.network import Address, Network
from overlay.storage.data_folder import KEY_FILE, read_network


@dataclass(frozen=True)
class Checked:
    """What a node would start as. An id is None until its key is made, at the first start."""

    id: str | None
    network: str
    raters: dict[str, str | None]
    """The id of each named token."""
    warnings: list[str]


def check(config: NodeConfig) -> Checked:
    """Every fault is `BadInput`. Whether a port is free is not asked, for the node may hold it."""
    try:
        _require_usable(config.data)
        _require_addresses(config.listen, config.http)
        raters = {token.name: _id_in(token.key_file) for token in config.named_tokens}
        network = config.network()
        warnings = list(_warnings(config, network))
        return Checked(_id_in(config.data / KEY_FILE), str(network), raters, warnings)
    except TrustmeshError as error:
        raise BadInput(str(error)) from None
    except OSError as error:
        raise BadInput(f"cannot read {error.filename}: {error.strerror}") from None


def _warnings(config: NodeConfig, network: Network) -> Iterator[str]:
    if (kept := read_network(config.data)) and kept.replicas != network.replicas:
        yield (
            f"the replica count changes from {kept.replicas} to {network.replicas}, so stop every "
            "node before you start this one"
        )
    if "\n" in (config.http_token or ""):
        yield "no request can carry a token of several lines; several go in http_named_tokens"


def _require_usable(folder: Path) -> None:
    """It is a folder that this user may write in, or it can be made."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise BadInput(f"cannot use the folder {folder}: {nearest} is not a folder")
    files = [*folder.glob("records.sqlite3"), *folder.glob("lock")]
    for path in nearest, *files:
        if not os.access(path, os.R_OK | os.W_OK):
            raise BadInput(f"cannot use the folder {folder}: this user cannot write to {path}")


def _id_in(key_file: Path) -> str | None:
    if key_file.exists():
        return Identity.open(key_file).id
    _require_usable(key_file.parent)
    return None


def _require_addresses(listen: Address, http: Address | None) -> None:
    own = _resolved(listen)
    if http and (gateway := _resolved(http)).port == own.port != 0:
        same_family = (":" in own.host) == (":" in gateway.host)
        if own == gateway or (same_family and (own.is_wildcard or gateway.is_wildcard)):
            raise BadInput(f"listen and http both ask for port {own.port}")


def _resolved(address: Address) -> Address:
    try:
        *_, place = min(socket.getaddrinfo(*address, type=socket.SOCK_STREAM))
    except (socket.gaierror, UnicodeError):
        raise BadInput(f"cannot listen on {address}: the host name is not known") from None
    return Address(str(place[0]), address.port)
