"""The kinds of record in a community's shard, and the one in the directory of communities.

Every body is a list that starts with the community's name. Reading a body checks it whole, and
the check never looks at another record. Clients use this module too, so it does without numpy.

Format 2 adds `details` to some kinds. A body that has any ends with a map of them, and its kind
gets a "+". A body that has none is written exactly as in format 1, which every node takes.
Format 3 adds confirmations, and a scale on a key's own rating. `format_needed` tells them apart.
"""

import math
import struct
import sys
from array import array
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, ClassVar, Self, TypeAlias, get_args

from nodes.community.values import NO_SCORE, SCORE_STEPS, Ends, normal_name, require_normal
from overlay import limits, supersession, wire
from overlay.errors import BadInput, Malformed
from overlay.identity import ID_BYTES
from overlay.network import key_for
from overlay.records import RECORD_ID_BYTES, Record
from overlay.roster import Role
from overlay.supersession import Lineage

DIRECTORY_KEY = key_for("directory", "communities")
TAG_BYTES = supersession.TAG_BYTES
"""A tag is the id of an entry, an import, a reply or a stream, among those of its author."""
VOUCH_STEPS = 10_000
_CHECKED_NAMES = 4_096
"""Single ratings repeat a few names, and checking those again would be half of their cost."""
_SERVICES, _RATERS, _SERVICE, _RATER, _TIME, _STEPS, _TAGS, _DETAILS = range(2, 10)
"""Places in a feedback body, which starts with the community and the criteria."""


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
    spelling: str | None = None
    """Of the service."""
    comment: str = ""
    ref: str = ""
    scales: Mapping[str, Ends] = field(default_factory=dict, compare=False)
    """By criterion, the scale that its score was given on, where that was stated."""

    @property
    def shares_a_record(self) -> bool:
        """A record is erased only when all its entries are retracted, so one with words goes alone.

        So does one with a scale, which holds for a whole record.
        """
        return not (self.comment or self.ref or self.scales)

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
    """One for each entry, or one for all of an import or a roll-up."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Any of these:

    - `spellings`: how people spelled the names in this record, as a list.
    - `comments`, `refs`: a text for each entry.
    - `count`: a column of int64, the observations that each entry stands for.
    - `repeat`: in an import, a column of int32 that tells otherwise equal entries apart.
    - `scales`: by criterion, the worst and the best score of the scale that people rated on. It is
      for an import or, from format 3, for one entry of the author's own.
    - `sequence`: makes it a roll-up, the record with this number in the stream that its tag names.
    """

    def __len__(self) -> int:
        return len(self.service) // 2

    @property
    def sequence(self) -> int:
        number: int = self.details.get("sequence", 0)
        return number

    @property
    def has_one_tag(self) -> bool:
        return bool(self.raters or self.sequence)

    @classmethod
    def of(cls, entries: Sequence[OwnEntry]) -> Self:
        criteria = list(dict.fromkeys(name for entry in entries for name in entry.steps))
        services = {name: i for i, name in enumerate(dict.fromkeys(e.service for e in entries))}
        steps = [entry.steps.get(name, NO_SCORE) for entry in entries for name in criteria]
        spellings = {entry.service: entry.spelling for entry in entries if entry.spelling}
        details: dict[str, Any] = {
            "spellings": list(spellings.values()),
            "comments": [entry.comment for entry in entries],
            "refs": [entry.ref for entry in entries],
            "scales": {c: list(ends) for entry in entries for c, ends in entry.scales.items()},
        }
        return cls(
            criteria=criteria,
            services=list(services),
            raters=None,
            service=struct.pack(f"<{len(entries)}H", *(services[e.service] for e in entries)),
            rater=b"",
            time_ms=struct.pack(f"<{len(entries)}q", *(entry.time_ms for entry in entries)),
            steps=struct.pack(f"<{len(steps)}H", *steps),
            tags=b"".join(entry.tag for entry in entries),
            details={name: texts for name, texts in details.items() if any(texts)},
        )

    def own_entries(self) -> Iterator[OwnEntry]:
        """The reverse of `of`, without the details."""
        rows = struct.iter_unpack(f"<{len(self.criteria)}H", self.steps)
        columns = zip(column("H", self.service), column("q", self.time_ms), rows, strict=True)
        for i, (service, time_ms, row) in enumerate(columns):
            steps = {c: s for c, s in zip(self.criteria, row, strict=True) if s != NO_SCORE}
            tag = self.tags[TAG_BYTES * i : TAG_BYTES * (i + 1)]
            yield OwnEntry(self.services[service], time_ms, steps, tag)

    @classmethod
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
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
        batch = cls(criteria, services, raters, service, rater, time_ms, steps, tags, details)
        wire.blob(tags, "the tag column", TAG_BYTES * (1 if batch.has_one_tag else count))
        times = column("q", wire.blob(time_ms, "the time column", 8 * count))
        if min(times) < 0 or max(times) > record.time_ms:
            raise BadInput("an entry's time is before 1970, or after its record's")
        _check_scores(steps, count, _names(criteria, "criterion", limits.CRITERIA))
        if details:
            batch._check_details()
        return batch

    def _check_details(self) -> None:
        if self.raters:
            _only(self.details, "spellings", "comments", "refs", "count", "repeat", "scales")
        elif "sequence" in self.details:
            _only(self.details, "spellings", "count", "sequence")
            wire.whole(self.sequence, "a roll-up's number", 1, supersession.LAST_SEQUENCE)
        elif len(self) == 1:
            _only(self.details, "spellings", "comments", "refs", "scales")
        else:
            _only(self.details, "spellings", "comments", "refs")
        _check_spellings(self.details, {*self.criteria, *self.services, *(self.raters or ())})
        for name, limit in ("comments", limits.TEXT_CHARACTERS), ("refs", limits.NAME_CHARACTERS):
            if name in self.details:
                for text in wire.fields(self.details[name], name, len(self)):
                    wire.text(text, f"one of the {name}", limit)
        for name, code, low, high in (
            ("count", "q", 1, limits.OBSERVATIONS),
            ("repeat", "i", 0, limits.FILE_LINES),
        ):
            if name in self.details:
                size = array(code).itemsize * len(self)
                values = column(code, wire.blob(self.details[name], f"the {name} column", size))
                if not low <= min(values) <= max(values) <= high:
                    raise BadInput(f"a {name} is outside the range {low}..{high}")
        scales = self.details.get("scales", {})
        if type(scales) is not dict or not scales.keys() <= set(self.criteria):
            raise Malformed("scales must be a map from the record's criteria")
        for ends in scales.values():
            if not all(
                type(x) is float and math.isfinite(x) for x in wire.fields(ends, "a scale", 2)
            ):
                raise Malformed("a scale is two finite floats")


@dataclass(frozen=True, slots=True)
class Listing:
    KIND: ClassVar[str] = "listing"
    service: str
    url: str
    description: str
    provider: bool
    details: Mapping[str, Any] = field(default_factory=dict)
    """May have `spellings`, of the service."""

    @classmethod
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
        service, url, description, provider = wire.fields(fields, "a listing", 4)
        if type(provider) is not bool:
            raise Malformed("a listing's provider flag must be true or false")
        url, description = wire.text(url, "the URL"), wire.text(description, "the description")
        _check_spellings(_only(details, "spellings"), {_name(service, "service")})
        return cls(service, url, description, provider, details)


@dataclass(frozen=True, slots=True)
class Retraction:
    KIND: ClassVar[str] = "retraction"
    tag: bytes
    details: Mapping[str, Any] = field(default_factory=dict)
    """For an import, `rows`: how many it had, which nothing else says once they are erased."""

    @classmethod
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
        (tag,) = wire.fields(fields, "a retraction", 1)
        wire.whole(_only(details, "rows").get("rows", 0), "the number of rows")
        return cls(wire.blob(tag, "a tag", TAG_BYTES), details)


@dataclass(frozen=True, slots=True)
class Purge:
    """A founder erases records: see `overlay.supersession` for the labels."""

    KIND: ClassVar[str] = "purge"
    labels: Sequence[bytes]

    @classmethod
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
        (labels,) = wire.fields(fields, "a purge", 1)
        sizes = {len(wire.blob(x, "a label")) for x in wire.items(labels, "labels")}
        if not sizes or not sizes <= {ID_BYTES, ID_BYTES + TAG_BYTES, RECORD_ID_BYTES}:
            raise Malformed("a purge names keys, keys with a tag, or records")
        return cls(labels)


@dataclass(frozen=True, slots=True)
class ReplyRecord:
    """Words about a service, or about one entry on it. They never count in trust."""

    KIND: ClassVar[str] = "reply"
    service: str
    text: str
    to: bytes | None
    tag: bytes

    @classmethod
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
        service, text, to, tag = wire.fields(fields, "a reply", 4)
        if not wire.text(text, "the reply"):
            raise BadInput("the reply is empty")
        to = None if to is None else wire.blob(to, "an entry's id", TAG_BYTES)
        return cls(_name(service, "service"), text, to, wire.blob(tag, "a tag", TAG_BYTES))


@dataclass(frozen=True, slots=True)
class VouchRecord:
    KIND: ClassVar[str] = "vouch"
    key: bytes
    name: str | None
    """With a name, the vouch is for the rater that `key` imported under it."""
    steps: int

    @classmethod
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
        key, name, steps = wire.fields(fields, "a vouch", 3)
        if name is None and key == record.author:
            raise BadInput("a rater cannot vouch for itself")
        return cls(
            wire.blob(key, "a key's id", ID_BYTES),
            None if name is None else _name(name, "rater"),
            wire.whole(steps, "a vouch's weight", -VOUCH_STEPS, VOUCH_STEPS),
        )


@dataclass(frozen=True, slots=True)
class Confirmation:
    """Its author says that a key speaks for a service, or no longer does. No model sees it."""

    KIND: ClassVar[str] = "confirmation"
    service: str
    key: bytes
    holds: bool

    @classmethod
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
        service, key, holds = wire.fields(fields, "a confirmation", 3)
        if type(holds) is not bool:
            raise Malformed("a confirmation must end with true or false")
        return cls(_name(service, "service"), wire.blob(key, "a key's id", ID_BYTES), holds)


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
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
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
    def read(cls, fields: list[Any], details: dict[str, Any], record: Record) -> Self:
        wire.fields(fields, "a directory entry", 0)
        return cls()


Body: TypeAlias = (
    Batch
    | Listing
    | Retraction
    | Purge
    | ReplyRecord
    | VouchRecord
    | Confirmation
    | ProfileRecord
    | DirectoryEntry
)
_KINDS: dict[str, type[Body]] = {kind.KIND: kind for kind in get_args(Body)}
_KINDS |= {f"{kind.KIND}+": kind for kind in (Batch, Listing, Retraction)}


def key_of(community: str, body: Body) -> bytes:
    return DIRECTORY_KEY if isinstance(body, DirectoryEntry) else community_key(community)


def kind_of(body: Body) -> str:
    return f"{body.KIND}+" if getattr(body, "details", None) else body.KIND


def format_needed(body: Body) -> int:
    """The first format that can hold it."""
    if isinstance(body, Confirmation) or _has_own_scales(body):
        return 3
    return 2 if isinstance(body, Purge | ReplyRecord) or getattr(body, "details", None) else 1


def for_format(body: Body, version: int) -> Body | None:
    """Without the details that only say how to show it, where that format lacks them.

    None if the format cannot hold it without a change in its meaning.
    """
    if format_needed(body) > version and isinstance(body, Batch | Listing | Retraction):
        dropped = {"scales"} if version == 2 else {"spellings", "scales", "rows"}
        body = replace(body, details={k: v for k, v in body.details.items() if k not in dropped})
    return body if format_needed(body) <= version else None


def _has_own_scales(body: Body) -> bool:
    return isinstance(body, Batch) and not body.raters and "scales" in body.details


def to_wire(community: str, body: Body) -> list[Any]:
    fields = [getattr(body, name) for name in body.__slots__]
    if getattr(body, "details", None) == {}:
        fields.pop()  # Details are the last field, and are left out if there are none.
    return [community, *fields]


def read(record: Record) -> tuple[str, Body]:
    """A record's community and body, checked."""
    if record.kind not in _KINDS:
        raise BadInput(f"there is no kind of record called {record.kind!r}")
    community, *fields = wire.items(record.body, "a record's body") or [None]
    details: Any = {}
    if record.kind.endswith("+"):
        details = fields.pop() if fields else None
        if type(details) is not dict or not details:
            raise Malformed(f"a {record.kind!r} record must end with a map of details")
    body = _KINDS[record.kind].read(fields, details, record)
    if record.key != key_of(_name(community, "community"), body):
        raise BadInput(f"a record of community {community!r} is filed under another key")
    return community, body


def reread(record: Record) -> tuple[str, Body]:
    """The same, for a record that has passed `read` before."""
    community, *fields = record.body
    return community, _KINDS[record.kind](*fields)


def is_single_rating(body: list[Any]) -> bool:
    """Whether a checked feedback body is one entry of its author's, with at most a spelling."""
    details = body[_DETAILS] if len(body) > _DETAILS else {}
    return body[_RATERS] is None and len(body[_SERVICE]) == 2 and details.keys() <= {"spellings"}


def single_ratings(bodies: Sequence[list[Any]]) -> tuple[list[str], list[str], bytes, bytes, bytes]:
    """Their services and the spellings of those, and then their times, steps and tags, joined."""
    times, steps, tags = (b"".join([body[i] for body in bodies]) for i in (_TIME, _STEPS, _TAGS))
    return [body[_SERVICES][0] for body in bodies], [*map(_spelling, bodies)], times, steps, tags


def _spelling(body: list[Any]) -> str:
    """How a single rating spells its service, or the empty string."""
    texts: Sequence[str] = body[_DETAILS]["spellings"] if len(body) > _DETAILS else ()
    for text in reversed(texts):
        if normal_name(text, "spelled") == body[_SERVICES][0]:
            return text
    return ""


def lineage(record: Record) -> Lineage:
    """What a record that has passed `read` supersedes, and what supersedes it."""
    if record.kind == Batch.KIND:  # By far the most common, so it is read in place.
        return Lineage(record.id, record.author, record.body[_TAGS])
    match body := reread(record)[1]:
        case Batch():
            return Lineage(record.id, record.author, body.tags, body.sequence)
        case ReplyRecord():
            return Lineage(record.id, record.author, body.tag)
        case Retraction():
            return Lineage(record.id, record.author, erases=(record.author + body.tag,))
        case Purge():
            return Lineage(record.id, record.author, erases=tuple(body.labels))
    return Lineage.plain(record)


def without_erased(stored: list[bytes], superseders: supersession.Superseders) -> list[bytes]:
    """Records that have passed `read`, less those that a tombstone erases."""
    if not superseders.erased:
        return stored
    return [data for data in stored if not superseders.is_erased(lineage(Record.parse(data)))]


def standing(records: Iterable[Record]) -> list[Record]:
    """Those that no other among them supersedes."""
    lineages = [(record, lineage(record)) for record in records]
    superseders = supersession.Superseders(each for _, each in lineages)
    return [record for record, each in lineages if not superseders.supersedes(each)]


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
    return _checked_name(value, what) if type(value) is str else require_normal([value], what)[0]


@lru_cache(_CHECKED_NAMES)
def _checked_name(name: str, what: str) -> str:
    return require_normal([name], what)[0]


def _names(value: object, what: str, limit: int) -> list[str]:
    names = wire.items(value, f"the list of {what} names", limit)
    if len(names) == 1:
        return [_name(names[0], what)]
    require_normal(names, what)
    if len(set(names)) != len(names):
        raise BadInput(f"a {what} is named twice")
    return names


def _only(details: Mapping[str, Any], *names: str) -> Mapping[str, Any]:
    if unknown := details.keys() - set(names):
        raise Malformed(f"this record cannot have the detail {str(unknown.pop())[:32]!r}")
    return details


def _check_spellings(details: Mapping[str, Any], names: Collection[str]) -> None:
    for text in wire.items(details.get("spellings", []), "spellings", len(names)):
        wire.text(text, "a spelling", limits.NAME_CHARACTERS)
        if normal_name(text, "spelled") not in names:
            raise BadInput(f"{text!r} is not a spelling of a name in its record")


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
