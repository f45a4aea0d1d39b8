"""A node's data folder: its key, its database, its peers, and the lock that makes it one node's."""

import json
import logging
import os
import time
from pathlib import Path

from overlay import platform
from overlay.errors import BadInput, Unavailable
from overlay.identity import Identity
from overlay.network import Address, Contact, Network
from overlay.routing.partitions import KnownPeers
from overlay.storage.database import Database
from overlay.storage.sqlite_file import Carver

log = logging.getLogger(__name__)

KEY_FILE = "node.key"
PEERS_FILE = "peers.json"
_LOCK_FILE = "lock"
_DATABASE_FILE = "records.sqlite3"


class DataFolder:
    """A node's folder, locked for as long as this object is open."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise BadInput(f"the data folder {path} is a file")
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.path = path
        (path / _LOCK_FILE).touch()
        self._lock = (path / _LOCK_FILE).open("r+b", buffering=0)
        if not _take(self._lock.fileno()):
            self._lock.close()
            raise Unavailable(f"the data folder {path} is in use by another node")
        try:
            # Over the last one, which needs no room on a full disk.
            self._lock.write(b"%-10d" % os.getpid())
        except OSError:
            self._lock.truncate(0)
        self.database = Database(path / _DATABASE_FILE)

    def close(self) -> None:
        self._lock.close()

    def identity(self) -> Identity:
        return Identity.open(self.path / KEY_FILE)

    def network(self) -> Network | None:
        return read_network(self.path)

    def bind_to(self, network: Network) -> None:
        founders = sorted(founder.hex() for founder in network.founders)
        kept = {"name": network.name, "replicas": network.replicas, "founders": founders}
        self._replace("network.json", kept)

    def load(self) -> KnownPeers:
        path = self.path / PEERS_FILE
        try:
            kept = json.loads(path.read_bytes())
            seeds = tuple(str(Address.parse(seed)) for seed in kept.get("seeds", ()))
            return KnownPeers(_contacts(kept["neighbours"]), _contacts(kept["lost"]), seeds)
        except FileNotFoundError:
            return KnownPeers()
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            log.warning("%s is damaged (%s), so no peers are remembered", path, error)
            return KnownPeers()

    def peer_addresses(self) -> set[str]:
        known = self.load()
        return {*known.seeds, *(contact.address for contact in known.neighbours | known.lost)}

    def save(self, known: KnownPeers) -> None:
        neighbours, lost = (
            {c.id.hex(): c.address for c in each} for each in (known.neighbours, known.lost)
        )
        kept = {"neighbours": neighbours, "lost": lost, "seeds": known.seeds}
        self._replace(PEERS_FILE, kept)

    def _replace(self, name: str, document: object) -> None:
        draft = self.path / f"{name}.new"
        with draft.open("w", encoding="utf-8") as file:
            json.dump(document, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        platform.replace(draft, self.path / name)


def _contacts(kept: dict[str, str]) -> frozenset[Contact]:
    return frozenset(Contact.from_wire([bytes.fromhex(id_), at]) for id_, at in kept.items())


def _take(lock: int) -> bool:
    # More than once, for `holder_of` holds the lock for an instant to test it.
    for _ in range(5):
        if platform.try_lock(lock):
            return True
        time.sleep(0.02)
    return False


def holder_of(path: Path) -> int | None:
    """The id of the process that has this data folder open, if one has."""
    try:
        with (path / _LOCK_FILE).open("rb") as lock:
            if not platform.try_lock(lock.fileno(), shared=True):
                return int(lock.read() or 0) or None
    except FileNotFoundError:
        pass
    return None


def read_network(folder: Path) -> Network | None:
    """The network that the folder's records are signed for, once it has been bound to one."""
    path = folder / "network.json"
    if not path.exists():
        return None
    try:
        kept = json.loads(path.read_bytes())
        founders = frozenset(bytes.fromhex(founder) for founder in kept["founders"])
        return Network(kept["name"], kept["replicas"], founders)
    except (ValueError, KeyError, TypeError) as error:
        raise Unavailable(
            f"{path} is damaged ({error}): remove it, and start with the network's settings"
        ) from None


def require_same_network(folder: Path, network: Network) -> None:
    """Until it holds a record, a folder started with the wrong settings can be put right.

    This takes no lock and changes nothing. Call it before this process opens the database.
    """
    kept = read_network(folder)
    if kept and kept.tag != network.tag:
        for file in folder.glob(f"{_DATABASE_FILE}*"):
            if any(Carver(file.with_name(file.name.removesuffix("-wal")), lambda *_: True).rows()):
                raise BadInput(f"{folder} holds records of network {kept}, not of {network}")
