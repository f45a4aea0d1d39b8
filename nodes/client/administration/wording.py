"""What an act asks for, in words. All but the quoted labels come from the signed record."""

from collections.abc import Iterable

from nodes.community import kinds
from overlay.errors import BadInput
from overlay.identity import ID_BYTES
from overlay.records import RECORD_ID_BYTES, Record
from overlay.roster import acts
from overlay.roster.acts import Act, GuestPolicy, Role
from overlay.roster.intake import expiry_text
from overlay.roster.rules import Standing

_GUESTS = {
    GuestPolicy.NONE: "let no guests in",
    GuestPolicy.READ: "let any key read as a guest",
    GuestPolicy.RATE: "let any key read and rate as a guest",
}


def describe(standing: Standing, act: Act) -> str:
    match act.kind:
        case acts.ADMISSION:
            return f"admit as {act.role}: {_keys(standing, act.ids)}"
        case acts.REVOCATION:
            return f"revoke {', '.join(_revoked(standing, key) for key in act.ids)}"
        case acts.INVITATION:
            label = f" {standing.labels[act.ids[0]]!r}" if act.ids[0] in standing.labels else ""
            return f"invite{label} as {act.role}, until {expiry_text(act)}"
        case acts.GUESTS:
            return _GUESTS[act.value]
        case acts.PURGE:
            return describe_purge(standing, act.value)
        case acts.UPGRADE:
            return f"switch to format {act.value}"
        case acts.CHARTER:
            return _charter(standing, act)
    return f"withdraw {act.ids[0].hex()}" if act.kind == acts.WITHDRAWAL else act.kind


def describe_purge(standing: Standing, record: Record) -> str:
    try:
        community, body = kinds.read(record)
    except BadInput:
        body = None
    if not isinstance(body, kinds.Purge):
        return "store a record that is not a purge"
    return f"purge from {community!r}: {'; '.join(_erased(standing, x) for x in body.labels)}"


def _erased(standing: Standing, label: bytes) -> str:
    if len(label) == RECORD_ID_BYTES:
        return f"the record {label.hex()}"
    author, tag = _keys(standing, [label[:ID_BYTES]]), label[ID_BYTES:]
    return f"{tag.hex()} by {author}" if tag else f"all that {author} wrote"


def _charter(standing: Standing, charter: Act) -> str:
    founders = set(charter.ids)
    words = f"make these the founders: {_keys(standing, sorted(founders))}"
    if charter.id not in standing.pending:
        return words
    if leaving := standing.founders - founders:
        words += f"; remove {_keys(standing, sorted(leaving))}"
    lapsing = [act for act in standing.would_lapse(founders) if act.id not in charter.value]
    return words + (f"; let {len(lapsing):,} of the earlier acts lapse" if lapsing else "")


def _keys(standing: Standing, keys: Iterable[bytes]) -> str:
    return ", ".join(_key(standing, key) for key in keys)


def _key(standing: Standing, key: bytes) -> str:
    label = f" ({standing.labels[key]!r})" if key in standing.labels else ""
    return key.hex() + label


def _revoked(standing: Standing, key: bytes) -> str:
    """Any one founder can change a label, so it must not be all that tells a node from a rater."""
    is_node = Role.NODE in standing.admitted.get(key, ())
    return ("the node " if is_node else "") + _key(standing, key)
