"""Who may take part. An open network admits any key; a closed one, those its founders admit.

Admissions and revocations are records in one shard that every node holds. A revocation is for
good and beats any admission, so the outcome does not depend on the order in which they arrive.
"""

from collections.abc import Iterable
from enum import StrEnum

from overlay import limits, wire
from overlay.errors import BadInput, Refused
from overlay.identity import ID_BYTES
from overlay.network import Network, key_for
from overlay.records import Record

ROSTER_KEY = key_for("overlay", "roster")
ADMISSION = "admission"
REVOCATION = "revocation"


class Role(StrEnum):
    NODE = "node"
    """Holds shards and routes."""
    RATER = "rater"
    """Writes in its own name."""
    IMPORTER = "importer"
    """A rater that may also bring in other people's feedback."""


class Roster:
    """The keys that a closed network's founders have admitted and revoked."""

    def __init__(self, network: Network, records: Iterable[Record] = ()) -> None:
        self.network = network
        self.admitted: dict[bytes, set[Role]] = {}
        self.revoked: dict[bytes, Record] = {}
        """By key, a record that revokes it."""
        self.version = 0
        for record in records:
            self.add(record)

    def check(self, record: Record) -> tuple[Role | None, list[bytes]]:
        """The role that a roster record grants (None: it revokes), and the keys it names."""
        if not self.network.founders:
            raise BadInput(f"network {self.network} has no founders, and admits every key")
        if record.author not in self.network.founders:
            raise Refused(f"key {record.author.hex()} is not a founder of network {self.network}")
        role, ids = wire.fields(record.body, "a roster record", 2)
        granted = record.kind == ADMISSION and role in list(Role)
        if not (granted or (record.kind == REVOCATION and role is None)):
            raise BadInput(f"a roster record revokes, or admits as one of: {', '.join(Role)}")
        ids = [wire.blob(i, "an id", ID_BYTES) for i in wire.items(ids, "ids", limits.RECORD_NAMES)]
        if not granted and not self.network.founders.isdisjoint(ids):
            raise BadInput("a founder cannot be revoked: founders are part of the network's name")
        return Role(role) if granted else None, ids

    def add(self, record: Record) -> None:
        role, ids = self.check(record)
        self.version += 1
        if role is None:
            self.revoked.update(dict.fromkeys(ids, record))
        else:
            for id_ in ids:
                self.admitted.setdefault(id_, set()).add(role)

    def allows(self, id_: bytes, role: Role | None = None) -> bool:
        """Whether the key has this role, or with None, any."""
        if not self.network.founders or id_ in self.network.founders:
            return True
        roles = set() if id_ in self.revoked else self.admitted.get(id_, set())
        if role is None:
            return bool(roles)
        return role in roles or (role is Role.RATER and Role.IMPORTER in roles)

    def require(self, id_: bytes, role: Role | None = None) -> None:
        if self.allows(id_, role):
            return
        if id_ in self.revoked:
            raise Refused(f"key {id_.hex()} has been revoked in the network {self.network.name!r}")
        admit = f"trustmesh network admit --role {role or Role.RATER} {id_.hex()}"
        raise Refused(
            f"key {id_.hex()} is not admitted{f' as {role}' if role else ''} to the closed network "
            f"{self.network.name!r}; a founder can run `{admit}`"
        )
