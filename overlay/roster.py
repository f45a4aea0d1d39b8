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
from overlay.supersession import TAG_BYTES, Lineage, Superseders

ROSTER_KEY = key_for("overlay", "roster")
ADMISSION = "admission"
REVOCATION = "revocation"
LABEL = "label"
UNLABEL = "unlabel"
"""A tombstone for label records, as labels are people's names."""


class Role(StrEnum):
    NODE = "node"
    """Holds shards and routes."""
    RATER = "rater"
    """Writes in its own name."""
    IMPORTER = "importer"
    """A rater that may also bring in other people's feedback."""


_VALUES: dict[str, tuple[Role | None, ...]] = {
    ADMISSION: tuple(Role),
    REVOCATION: (None,),
    UNLABEL: (None,),
}
"""What the first field of each kind of record may be."""


class Roster:
    """The keys that a closed network's founders have admitted and revoked."""

    def __init__(self, network: Network, records: Iterable[Record] = ()) -> None:
        self.network = network
        self.admitted: dict[bytes, set[Role]] = {}
        self.revoked: dict[bytes, Record] = {}
        """By key, a record that revokes it."""
        self.records: dict[bytes, Record] = {}
        """By id, all that are not superseded."""
        self._superseders = Superseders()
        self.version = 0
        for record in records:
            self.add(record)

    @property
    def labels(self) -> dict[str, str]:
        """By key in hex, the latest label that a founder gave it."""
        records = sorted(self.records.values(), key=lambda r: (r.time_ms, r.id))
        return {id_.hex(): r.body[0] for r in records if r.kind == LABEL for id_ in r.body[1]}

    @staticmethod
    def lineage(record: Record) -> Lineage:
        """Only labels have a tag, the start of their id, so no admission can be erased."""
        if record.kind == UNLABEL:
            return Lineage(record.id, record.author, erases=tuple(record.body[1]))
        return Lineage(record.id, record.author, record.id[:TAG_BYTES] * (record.kind == LABEL))

    def check(self, record: Record) -> None:
        if not self.network.founders:
            raise BadInput(f"network {self.network} has no founders, and admits every key")
        if record.author not in self.network.founders:
            raise Refused(f"key {record.author.hex()} is not a founder of network {self.network}")
        value, ids = wire.fields(record.body, "a roster record", 2)
        if record.kind == LABEL:
            wire.text(value, "a label", limits.NAME_CHARACTERS)
        elif value not in _VALUES.get(record.kind, ()):
            raise BadInput(f"a roster record revokes, or admits as one of: {', '.join(Role)}")
        size = ID_BYTES + TAG_BYTES if record.kind == UNLABEL else ID_BYTES
        ids = [wire.blob(i, "an id", size) for i in wire.items(ids, "ids", limits.RECORD_NAMES)]
        if record.kind == REVOCATION and not self.network.founders.isdisjoint(ids):
            raise BadInput("a founder cannot be revoked: founders are part of the network's name")

    def add(self, record: Record) -> None:
        self.check(record)
        value, ids = record.body
        self.version += 1
        if record.kind == REVOCATION:
            self.revoked.update(dict.fromkeys(ids, record))
        elif record.kind == ADMISSION:
            for id_ in ids:
                self.admitted.setdefault(id_, set()).add(Role(value))
        elif record.kind == UNLABEL:
            self._superseders.add(self.lineage(record))
            self.records = {k: r for k, r in self.records.items() if self._stands(r)}
        if self._stands(record):
            self.records[record.id] = record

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

    def _stands(self, record: Record) -> bool:
        return not self._superseders.supersedes(self.lineage(record))
