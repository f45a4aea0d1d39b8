"""The kinds of record in a community's shard, and the one in the directory of communities.

Every body is a list that starts with the community's name. Reading a body checks it whole, and
the check never looks at another record. Clients use this module too, so it does without numpy.
"""

import struct
import sys
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, Self, TypeAlias

from nodes.community.values import NO_SCORE, SCORE_STEPS, require_normal
from overlay import limits, wire
from overlay.errors import BadInput, Malformed
from overlay.identity import ID_BYTES
from overlay.network import key_for
from overlay.records import Record
from overlay.roster import Role

DIRECTORY_KEY = key_for("directory", "communities")
TAG_BYTES = 8
"""A tag is the id of an entry or of an import, among those of its author."""
VOUCH_STEPS = 10_000


@lru_cache(limits.LOADED_COMMUNITIES)
def community_key(community: str) -> bytes:
    return key_for("community", community)


@dataclass(frozen=True, slots=True)
class OwnEntry:
    """One entry in its author's own name."""

    service: str
    time_ms: int
    steps: Mapping[str, int]
    tag: bytes

    @property
    def scores(self) -> dict[str, float]:
        return {criterion: steps / SCORE_STEPS for criterion, steps in self.steps.items()}


@dataclass(frozen=True, slots=True)
class Batch:
    """Entries as little-endian columns. With `raters` it is part of an import."""

    KIND: ClassVar[str] = "feedback"
    criteria: Sequence[str]
    services: Sequence[str]
    raters: Sequence[str] | None
    service: bytes
    rater: bytes
    time_ms: bytes
    steps: bytes
    tags: bytes
    """One for each entry, or one for all of an import."""

    def __len__(self) -> int:
        return len(self.service) // 2

    @classmethod
    def of(cls, entries: Sequence[OwnEntry]) -> Self:
        criteria = list(dict.fromkeys(name for entry in entries for name in entry.steps))
        services = {name: i for i, name in enumerate(dict.fromkeys(e.service for e in entries))}
        steps = [entry.steps.get(name, NO_SCORE) for entry in entries for name in criteria]
        return cls(
            criteria=criteria,
            services=list(services),
            raters=None,
            service=struct.pack(f"<{len(entries)}H", *(services[e.service] for e in entries)),
            rater=b"",
            time_ms=struct.pack(f"<{len(entries)}q", *(entry.time_ms for entry in entries)),
            steps=struct.pack(f"<{len(steps)}H", *steps),
            tags=b"".join(entry.tag for entry in entries),
        )

    def own_entries(self) -> Iterator[OwnEntry]:
        """The reverse of `of`."""
        rows = struct.iter_unpack(f"<{len(self.criteria)}H", self.steps)
        columns = zip(column("H", self.service), column("q", self.time_ms), rows, strict=True)
        for i, (service, time_ms, row) in enumerate(columns):
            steps = {c: s for c, s in zip(self.criteria, row, strict=True) if s != NO_SCORE}
            tag = self.tags[TAG_BYTES * i : TAG_BYTES * (i + 1)]
            yield OwnEntry(self.services[service], time_ms, steps, tag)

    @classmethod
    def read(cls, fields: list[Any], record: Record) -> Self:
        criteria, services, raters, service, rater, time_ms, steps, tags = wire.fields(
            fields, "feedback", 8
        )
        count = len(wire.blob(service, "the service column")) // 2
        wire.whole(count, "the number of entries in a record", 1, limits.RECORD_ENTRIES)
        _indexed(service, count, services, "service")
        if raters is None:
            wire.blob(rater, "the rater column of an author's own entries", 0)
        else:
            _indexed(rater, count, raters, "rater")
        wire.blob(tags, "the tag column", TAG_BYTES * (count if raters is None else 1))
        times = column("q", wire.blob(time_ms, "the time column", 8 * count))
        if min(times) < 0 or max(times) > record.time_ms:
            raise BadInput("an entry's time is before 1970, or after its record's")
        _check_scores(steps, count, _names(criteria, "criterion", limits.CRITERIA))
        return cls(criteria, services, raters, service, rater, time_ms, steps, tags)


@dataclass(frozen=True, slots=True)
class Listing:
    KIND: ClassVar[str] = "listing"
    service: str
    url: str
    description: str
    provider: bool

    @classmethod
    def read(cls, fields: list[Any], record: Record) -> Self:
        service, url, description, provider = wire.fields(fields, "a listing", 4)
        if type(provider) is not bool:
            raise Malformed("a listing's provider flag must be true or false")
        url, description = wire.text(url, "the URL"), wire.text(description, "the description")
        return cls(_name(service, "service"), url, description, provider)


@dataclass(frozen=True, slots=True)
class Retraction:
    KIND: ClassVar[str] = "retraction"
    tag: bytes

    @classmethod
    def read(cls, fields: list[Any], record: Record) -> Self:
        (tag,) = wire.fields(fields, "a retraction", 1)
        return cls(wire.blob(tag, "a tag", TAG_BYTES))


@dataclass(frozen=True, slots=True)
class VouchRecord:
    KIND: ClassVar[str] = "vouch"
    key: bytes
    name: str | None
    """With a name, the vouch is for the rater that `key` imported under it."""
    steps: int

    @classmethod
    def read(cls, fields: list[Any], record: Record) -> Self:
        key, name, steps = wire.fields(fields, "a vouch", 3)
        if name is None and key == record.author:
            raise BadInput("a rater cannot vouch for itself")
        return cls(
            wire.blob(key, "a key's id", ID_BYTES),
            None if name is None else _name(name, "rater"),
            wire.whole(steps, "a vouch's weight", -VOUCH_STEPS, VOUCH_STEPS),
        )


@dataclass(frozen=True, slots=True)
class ProfileRecord:
    KIND: ClassVar[str] = "profile"
    name: str | None
    """With a name, the profile is of the rater that the author imported under it."""
    groups: Sequence[str]
    tags: Sequence[str]
    followers: Sequence[str]
    posts: int | None

    @classmethod
    def read(cls, fields: list[Any], record: Record) -> Self:
        name, groups, tags, followers, posts = wire.fields(fields, "a profile", 5)
        return cls(
            None if name is None else _name(name, "rater"),
            _names(groups, "group", limits.RECORD_NAMES),
            _names(tags, "tag", limits.RECORD_NAMES),
            _names(followers, "follower", limits.RECORD_NAMES),
            None if posts is None else wire.whole(posts, "the number of posts", 0, 2**32),
        )


@dataclass(frozen=True, slots=True)
class DirectoryEntry:
    """Lists its community in the directory."""

    KIND: ClassVar[str] = "community"

    @classmethod
    def read(cls, fields: list[Any], record: Record) -> Self:
        wire.fields(fields, "a directory entry", 0)
        return cls()


Body: TypeAlias = Batch | Listing | Retraction | VouchRecord | ProfileRecord | DirectoryEntry
_KINDS: dict[str, type[Body]] = {
    kind.KIND: kind
    for kind in (Batch, Listing, Retraction, VouchRecord, ProfileRecord, DirectoryEntry)
}


def key_of(community: str, body: Body) -> bytes:
    return DIRECTORY_KEY if isinstance(body, DirectoryEntry) else community_key(community)


def to_wire(community: str, body: Body) -> list[Any]:
    return [community, *(getattr(body, name) for name in body.__slots__)]


def read(record: Record) -> tuple[str, Body]:
    """A record's community and body, checked."""
    if record.kind not in _KINDS:
        raise BadInput(f"there is no kind of record called {record.kind!r}")
    community, *fields = wire.items(record.body, "a record's body") or [None]
    body = _KINDS[record.kind].read(fields, record)
    if record.key != key_of(_name(community, "community"), body):
        raise BadInput(f"a record of community {community!r} is filed under another key")
    return community, body


def reread(record: Record) -> tuple[str, Body]:
    """The same, for a record that has passed `read` before."""
    community, *fields = record.body
    return community, _KINDS[record.kind](*fields)


def role_for(body: Body) -> Role:
    imported = (isinstance(body, Batch) and body.raters) or (
        isinstance(body, ProfileRecord) and body.name
    )
    return Role.IMPORTER if imported else Role.RATER


def check(record: Record) -> Role:
    return role_for(read(record)[1])


def tag_number(tag: bytes) -> int:
    """A tag as it stands in a column."""
    return int.from_bytes(tag, "little")


def column(typecode: str, data: bytes) -> "array[int]":
    values = array(typecode, data)
    if sys.byteorder == "big":
        values.byteswap()
    return values


def _name(value: object, what: str) -> str:
    return require_normal([value], what)[0]


def _names(value: object, what: str, limit: int) -> list[str]:
    names = require_normal(wire.items(value, f"the list of {what} names", limit), what)
    if len(set(names)) != len(names):
        raise BadInput(f"a {what} is named twice")
    return names


def _indexed(data: object, count: int, names: object, what: str) -> None:
    used = set(column("H", wire.blob(data, f"the {what} column", 2 * count)))
    if not max(used) + 1 == len(used) == len(_names(names, what, limits.RECORD_ENTRIES)):
        raise Malformed(f"the {what} column must use every {what} named, and no other")


def _check_scores(data: object, count: int, criteria: list[str]) -> None:
    width = 2 * len(criteria)
    steps = wire.blob(data, "the score column", width * count)
    used = set(column("H", steps))
    if max(used - {NO_SCORE}, default=0) > SCORE_STEPS:
        raise BadInput("a score is outside the range 0..1")
    blank = b"\xff" * width
    if not used or (
        NO_SCORE in used
        and any(steps[at : at + width] == blank for at in range(0, len(steps), width))
    ):
        raise BadInput("an entry has no score")
