"""The roster's kinds of record. Each is one *act*: a kind, a value and a list of ids.

A record's body is `[value, ids]`. A *proposal* wraps an act that needs approvals, and its body is
`[[the id of the charter in force, kind, value], ids]`. Reading one never looks at another record.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from overlay import limits, wire
from overlay.errors import BadInput
from overlay.identity import ID_BYTES
from overlay.network import Network, key_for
from overlay.records import RECORD_ID_BYTES, Record
from overlay.supersession import TAG_BYTES

ROSTER_KEY = key_for("overlay", "roster")
NO_CHARTER = b""
"""Stands for a charter's id in a network that has none."""

# Formats 1 and 2.
ADMISSION = "admission"
"""A role, and the keys that get it."""
REVOCATION = "revocation"
"""The keys that are shut out for good."""
LABEL = "label"
"""A name, and the keys or invitations that are shown by it."""
UNLABEL = "unlabel"
"""A tombstone for label records, as labels are people's names."""

# Format 3.
UPGRADE = "upgrade"
"""The format that every admitted node was found to take."""
INVITATION = "invitation"
"""A role and the time of expiry, and the id of the key whose secret is in the code."""
ACCEPTANCE = "acceptance"
"""The newcomer's own key. It is signed by an invitation's key, and not by a founder."""
GUESTS = "guests"
"""What keys that are not admitted may do."""
PROPOSAL = "proposal"
APPROVAL = "approval"
"""The record of a proposal."""
WITHDRAWAL = "withdrawal"
"""The record of an invitation or a proposal."""
CHARTER = "charter"
"""The records that it keeps, and the founders from now on. It is always in a proposal."""
PURGE = "purge"
"""A signed tombstone for another shard. It is always in a proposal."""

EARLIER_KINDS = (ADMISSION, REVOCATION, LABEL, UNLABEL)
"""Those that the releases before format 3 know."""


class Role(StrEnum):
    NODE = "node"
    """Holds shards and routes."""
    RATER = "rater"
    """Writes in its own name."""
    IMPORTER = "importer"
    """A rater that may also bring in other people's feedback."""


class GuestPolicy(StrEnum):
    NONE = "none"
    READ = "read"
    RATE = "rate"


@dataclass(frozen=True, slots=True)
class Act:
    """A roster record, as it was read and checked."""

    record: Record
    kind: str
    value: Any
    ids: Sequence[bytes]
    under: bytes | None = None
    """For a proposal, the charter under which it was made. None for any other record."""

    @property
    def id(self) -> bytes:
        return self.record.id

    @property
    def role(self) -> Role:
        """Of an admission or an invitation."""
        return Role(self.value[0] if self.kind == INVITATION else self.value)

    @property
    def expires_ms(self) -> int:
        """Of an invitation."""
        return int(self.value[1])

    @property
    def is_grave(self) -> bool:
        return is_grave(self.kind, self.value)

    @classmethod
    def read(cls, record: Record, network: Network) -> "Act":
        value, ids = wire.fields(record.body, "a roster record", 2)
        kind, under = record.kind, None
        if kind == PROPOSAL:
            under, kind, value = wire.fields(value, "a proposal", 3)
            if wire.blob(under, "a charter's id") != NO_CHARTER:
                wire.blob(under, "a charter's id", RECORD_ID_BYTES)
        value = _read_value(wire.text(kind, "a kind", 32), value, network)
        act = cls(record, kind, value, _read_ids(kind, ids), under)
        if under is None:
            if kind in (CHARTER, PURGE):
                raise BadInput(f"a {kind} must be proposed")
            if kind == REVOCATION and not network.founders.isdisjoint(ids):
                raise founder_is_not_revocable()
        elif not act.is_grave or (under == NO_CHARTER and kind != CHARTER):
            raise BadInput(f"this {kind} needs no approval, and cannot be proposed")
        return act


def is_grave(kind: str, value: Any) -> bool:
    """Whether a charter makes this act need a majority of the founders."""
    if kind in (ADMISSION, INVITATION):
        return bool((value[0] if kind == INVITATION else value) == Role.NODE)
    return kind in (REVOCATION, PURGE, GUESTS, CHARTER)


def format_needed(record: Record) -> int:
    """The first format that can hold this roster record."""
    if record.kind not in EARLIER_KINDS:
        return 3
    return 2 if record.kind in (LABEL, UNLABEL) else 1


def founder_is_not_revocable() -> BadInput:
    return BadInput(
        "a founder cannot be revoked: first remove it with `trustmesh network founders`"
    )


def _read_value(kind: str, value: object, network: Network) -> Any:
    if kind == ADMISSION:
        return _one_of(Role, value, "a role")
    if kind == GUESTS:
        return _one_of(GuestPolicy, value, "what guests may do")
    if kind == LABEL:
        return wire.text(value, "a label", limits.NAME_CHARACTERS)
    if kind == UPGRADE:
        return wire.whole(value, "the format", 3, 3)
    if kind == INVITATION:
        role, expires_ms = wire.fields(value, "an invitation", 2)
        return _one_of(Role, role, "a role"), wire.whole(expires_ms, "the time of expiry")
    if kind == CHARTER:
        kept = wire.items(value, "the records that a charter keeps", limits.KEPT_RECORDS)
        return frozenset(wire.blob(id_, "a record's id", RECORD_ID_BYTES) for id_ in kept)
    if kind == PURGE:
        return Record.verify(value, network)
    if kind not in (REVOCATION, UNLABEL, ACCEPTANCE, APPROVAL, WITHDRAWAL):
        raise BadInput(f"the roster has no kind of record called {kind!r}")
    if value is not None:
        raise BadInput(f"a roster record of the kind {kind!r} has no value")
    return None


def _read_ids(kind: str, ids: object) -> list[bytes]:
    if kind in (UPGRADE, GUESTS, PURGE):
        return wire.fields(ids, "ids", 0)
    if kind in (APPROVAL, WITHDRAWAL):
        return [wire.blob(wire.fields(ids, "ids", 1)[0], "a record's id", RECORD_ID_BYTES)]
    if kind in (INVITATION, ACCEPTANCE):
        wire.fields(ids, "ids", 1)
    if kind == CHARTER:
        wire.whole(len(wire.items(ids, "ids")), "the number of founders", 1, limits.FOUNDERS)
    size = ID_BYTES + TAG_BYTES if kind == UNLABEL else ID_BYTES
    return [wire.blob(id_, "an id", size) for id_ in wire.items(ids, "ids", limits.RECORD_NAMES)]


def _one_of(choices: type[StrEnum], value: object, what: str) -> StrEnum:
    if value not in tuple(choices):
        raise BadInput(f"{what} must be one of: {', '.join(choices)}")
    return choices(str(value))
