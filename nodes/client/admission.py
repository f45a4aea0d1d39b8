"""Which records a closed network holds without counting them, and what would make them count."""

from collections.abc import Iterable

from nodes import kinds
from overlay.records import Record
from overlay.roster import Role, Roster

_IDS_SHOWN = 20


def not_counting(
    records: Iterable[Record], roster: Roster
) -> tuple[dict[str, list[str]], list[str]]:
    """The authors who could be admitted, by the role that they lack, and warnings to show."""
    lacking: dict[bytes, Role] = {}
    for record in records:
        author = record.author
        if roster.allows(author, Role.IMPORTER) or lacking.get(author) is Role.IMPORTER:
            continue
        if not roster.allows(author, role := kinds.check(record)):
            lacking[author] = role
    unadmitted: dict[str, list[str]] = {}
    for author in sorted(lacking.keys() - roster.revoked.keys()):
        unadmitted.setdefault(lacking[author].value, []).append(author.hex())
    warnings = [_advice(role, ids) for role, ids in sorted(unadmitted.items())]
    if revoked := len(lacking.keys() & roster.revoked.keys()):
        warnings.append(f"records by {_authors(revoked)} whom a founder has revoked do not count")
    return unadmitted, warnings


def _advice(role: str, ids: list[str]) -> str:
    few = len(ids) <= _IDS_SHOWN
    keys = " ".join(ids) if few else "ID..."
    return (
        f"records by {_authors(len(ids))} not admitted as {role} do not count. If they should, a "
        f"founder can run `trustmesh network admit --role {role} {keys}`"
        + ("" if few else "; restore --json lists the ids")
    )


def _authors(count: int) -> str:
    return f"{count:,} author{'s' * (count != 1)}"
