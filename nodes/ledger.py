"""A community's records folded into columns, and from those, the feedback that counts.

Adding is cheap and only appends. What counts is decided afterwards, over the whole set, so that
neither order nor repetition matters. An entry does not count if it was retracted, if its author
provides the service or lacks the role to write it, or if it repeats another.
"""

from array import array
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from nodes import kinds
from nodes.sifting import among, resent, without_reimports
from nodes.trust.feedback import OWN_KEY, Bools, Feedback, Floats, Ints, Profile, Vouch
from nodes.values import NO_SCORE, SCORE_STEPS
from overlay import limits
from overlay.records import Record
from overlay.roster import Role

Allows: TypeAlias = Callable[[bytes, Role], bool]

POOLED_CRITERION = "(others)"
"""Where a community has more criteria than a record may, the rarest are averaged under this."""

_COLUMNS = {"rater": "i", "service": "i", "time_ms": "q", "tag": "Q"}
_SCORE_COLUMNS = {"entry": "i", "criterion": "i", "steps": "H"}
_Stamp: TypeAlias = tuple[int, bytes]
"""A record's time and id. Of two that say different things, the greater stamp wins."""


@dataclass(frozen=True)
class Contents:
    """What counts in a community."""

    feedback: Feedback
    listings: dict[str, kinds.Listing]


class _Names(dict[str, int]):
    """Numbers names in order of first use."""

    def __missing__(self, name: str) -> int:
        self[name] = number = len(self)
        return number


class Ledger:
    def __init__(self, records: Iterable[Record] = ()) -> None:
        self.community = ""
        self.newest = 0.0
        self._raters: list[str] = []
        self._importer = array("i")
        self._keys: dict[bytes, int] = {}
        self._imported: dict[int, dict[str, int]] = {}
        self._services, self._criteria = _Names(), _Names()
        self._columns = {name: array(code) for name, code in (_COLUMNS | _SCORE_COLUMNS).items()}
        self._retracted: set[tuple[int, int]] = set()
        self._providers: set[tuple[int, int]] = set()
        self._listings: dict[tuple[int, int], tuple[_Stamp, _Stamp, kinds.Listing]] = {}
        self._vouches: dict[tuple[int, int], tuple[_Stamp, int]] = {}
        self._profiles: dict[int, tuple[_Stamp, kinds.Portrait]] = {}
        for record in records:
            self.add(record)

    def __len__(self) -> int:
        """Entries held, whether or not they count."""
        return len(self._columns["rater"])

    def add(self, record: Record) -> kinds.Body:
        """Take in a record that has been verified."""
        self.community, body = kinds.reread(record)
        author, stamp = self._key(record.author), (record.time_ms, record.id)
        match body:
            case kinds.Batch():
                self._append(author, body)
            case kinds.Retraction():
                self._retracted.add((author, _tag(body.tag)))
            case kinds.Listing():
                self._list(author, stamp, body)
            case kinds.Vouching():
                link = author, self._rater(self._key(body.key), body.name)
                if stamp >= self._vouches.get(link, (stamp,))[0]:
                    self._vouches[link] = stamp, body.steps
            case kinds.Portrait():
                rater = self._rater(author, body.name)
                if stamp >= self._profiles.get(rater, (stamp,))[0]:
                    self._profiles[rater] = stamp, body
        return body

    def frozen(self) -> "Ledger":
        """A copy that another thread can read while this one grows."""
        twin = copy(self)
        twin._imported = {}  # Needed only for adding, and large.
        twin._columns = {name: column[:] for name, column in self._columns.items()}
        for name, value in vars(twin).items():
            if name not in ("_columns", "_imported"):
                setattr(twin, name, copy(value))
        return twin

    def has_service(self, service: str) -> bool:
        return service in self._services

    def has_tag(self, author: bytes, tag: bytes) -> bool:
        return bool(self._tagged(author, tag).any())

    def is_retracted(self, author: bytes, tag: bytes) -> bool:
        return (self._keys.get(author), _tag(tag)) in self._retracted

    def is_provider(self, author: bytes, service: str) -> bool:
        return (self._keys.get(author), self._services.get(service)) in self._providers

    def owed_to(self, author: bytes, tag: bytes, allows: Allows) -> int:
        """How many entries count only because of this import."""
        tagged = self._tagged(author, tag)
        if not tagged.any():
            return 0
        counted = self._counted(allows)[0] & (self._authors() == self._keys[author])
        if not (counted & ~tagged).any():
            return int(counted.sum())
        return len(self._feedback(counted, allows)) - len(self._feedback(counted & ~tagged, allows))

    def contents(self, allows: Allows) -> Contents:
        counted, listed = self._counted(allows)
        names, may_write = list(self._services), self._may(allows, Role.RATER)
        listings: dict[str, kinds.Listing] = {}
        # The first to list a service with some detail has the say, and may change its mind.
        for (author, service), (_, _, listing) in sorted(
            self._listings.items(), key=lambda i: i[1][0]
        ):
            if may_write[author]:
                listed[service] = True
                if listing.url or listing.description:
                    listings.setdefault(names[service], listing)
        return Contents(self._feedback(counted, allows, listed), listings)

    def _key(self, id_: bytes) -> int:
        if id_ not in self._keys:
            self._keys[id_] = len(self._raters)
            self._raters.append(id_.hex())
            self._importer.append(OWN_KEY)
        return self._keys[id_]

    def _rater(self, key: int, name: str | None) -> int:
        return key if name is None else self._imported_by(key, [name])[0]

    def _imported_by(self, key: int, names: Sequence[str]) -> list[int]:
        known = self._imported.setdefault(key, {})
        new = [name for name in names if name not in known]
        known.update(zip(new, range(len(self._raters), len(self._raters) + len(new)), strict=True))
        self._raters += new
        self._importer.extend([key] * len(new))
        return [known[name] for name in names]

    def _list(self, author: int, stamp: _Stamp, listing: kinds.Listing) -> None:
        pair = author, self._services[listing.service]
        first, last, kept = self._listings.get(pair, (stamp, stamp, listing))
        self._listings[pair] = (
            min(first, stamp),
            max(last, stamp),
            listing if stamp > last else kept,
        )
        if listing.provider:
            self._providers.add(pair)

    def _append(self, author: int, batch: kinds.Batch) -> None:
        count, first, columns = len(batch), len(self), self._columns
        services = [self._services[name] for name in batch.services]
        criteria = [self._criteria[name] for name in batch.criteria]
        times = kinds.column("q", batch.time_ms)
        columns["time_ms"] += times
        self.newest = max(self.newest, max(times) / 1000)
        columns["tag"] += kinds.column("Q", batch.tags) * (count if batch.raters else 1)
        if batch.raters is None:
            # A busy node adds these one or two at a time, where numpy costs more than it saves.
            columns["rater"].extend([author] * count)
            columns["service"].extend([services[i] for i in kinds.column("H", batch.service)])
            for at, steps in enumerate(kinds.column("H", batch.steps)):
                if steps != NO_SCORE:
                    columns["entry"].append(first + at // len(criteria))
                    columns["criterion"].append(criteria[at % len(criteria)])
                    columns["steps"].append(steps)
            return
        scores = np.frombuffer(batch.steps, "<u2").reshape(count, -1)
        row, place = np.nonzero(scores != NO_SCORE)
        raters = self._imported_by(author, batch.raters)
        for name, values in {
            "rater": np.array(raters)[np.frombuffer(batch.rater, "<u2")],
            "service": np.array(services)[np.frombuffer(batch.service, "<u2")],
            "entry": first + row,
            "criterion": np.array(criteria)[place],
            "steps": scores[row, place],
        }.items():
            columns[name].frombytes(values.astype(columns[name].typecode).tobytes())

    def _column(self, name: str) -> np.typing.NDArray[Any]:
        return np.frombuffer(self._columns[name], self._columns[name].typecode)

    def _author_of_rater(self) -> Ints:
        importer = np.array(self._importer, np.int32)
        return np.where(importer == OWN_KEY, np.arange(len(importer), dtype=np.int32), importer)

    def _authors(self) -> Ints:
        authors: Ints = self._author_of_rater()[self._column("rater")]
        return authors

    def _tagged(self, author: bytes, tag: bytes) -> Bools:
        same: Bools = self._column("tag") == np.uint64(_tag(tag))
        same &= self._authors() == self._keys.get(author, OWN_KEY)
        return same

    def _may(self, allows: Allows, role: Role) -> Bools:
        """For each rater, whether it is a key with this role."""
        may = np.zeros(len(self._raters), bool)
        may[[rater for id_, rater in self._keys.items() if allows(id_, role)]] = True
        return may

    def _admitted(self, allows: Allows) -> Bools:
        """For each rater, whether what it says may count."""
        author = self._author_of_rater()
        own = author == np.arange(len(author))
        return np.where(
            own, self._may(allows, Role.RATER), self._may(allows, Role.IMPORTER)[author]
        )

    def _counted(self, allows: Allows) -> tuple[Bools, Bools]:
        """Which entries count, repeats aside, and which services they leave listed."""
        rater, service, author = self._column("rater"), self._column("service"), self._authors()
        admitted = self._admitted(allows)[rater]
        standing = admitted & ~among(author, self._column("tag"), self._retracted)
        # Rating a service lists it for good. An import's services go when it is retracted.
        listed = np.zeros(len(self._services), bool)
        listed[service[standing | (admitted & (author == rater))]] = True
        return standing & ~among(author, service, self._providers), listed

    def _feedback(self, counted: Bools, allows: Allows, listed: Bools | None = None) -> Feedback:
        criteria, scores = self._scores(counted)
        rater, service, time_ms, tag = (self._column(name)[counted] for name in _COLUMNS)
        importer = np.array(self._importer, np.int32)
        names = list(self._services)
        own = importer[rater] == OWN_KEY
        keep = ~resent(
            own, rater, tag, lambda rows: self._precedence(rows, time_ms, service, scores)
        )
        shown = np.flatnonzero(np.ones(len(names), bool) if listed is None else listed)
        admitted = self._admitted(allows)
        feedback = Feedback.arrange(
            raters=self._raters,
            services=[names[i] for i in shown.tolist()],
            criteria=criteria,
            rater=rater[keep],
            service=np.searchsorted(shown, service[keep]),
            time=time_ms[keep] / 1000,
            scores=scores[keep],
            importer=importer,
            vouches=[
                Vouch(source, target, steps / kinds.VOUCH_STEPS)
                for (source, target), (_, steps) in self._vouches.items()
                if steps and admitted[source] and admitted[target]
            ],
            profiles=[
                Profile(i, frozenset(p.groups), frozenset(p.tags), frozenset(p.followers), p.posts)
                for i, (_, p) in self._profiles.items()
                if admitted[i]
            ],
        )
        return without_reimports(feedback)

    def _precedence(self, rows: Ints, time_ms: Ints, service: Ints, scores: Floats) -> list[Any]:
        """Sort keys, least significant first, that do not depend on the order of arrival."""
        names = list(self._services)
        return [*scores[rows].T, np.array([names[i] for i in service[rows]]), time_ms[rows]]

    def _scores(self, counted: Bools) -> tuple[list[str], Floats]:
        """The criteria that these entries use, by name, and a column of scores for each."""
        entry, criterion, steps = (self._column(name) for name in _SCORE_COLUMNS)
        if not counted.all():
            given = counted[entry]
            entry, criterion, steps = (
                (np.cumsum(counted) - 1)[entry[given]],
                criterion[given],
                steps[given],
            )
        uses = np.bincount(criterion, minlength=len(self._criteria))
        used = sorted((-int(uses[i]), name) for name, i in self._criteria.items() if uses[i])
        labels = {name: name for _, name in used}
        if len(used) > limits.CRITERIA:
            labels |= {name: POOLED_CRITERION for _, name in used[limits.CRITERIA - 1 :]}
        criteria = sorted(set(labels.values()))
        place = [criteria.index(labels[name]) if name in labels else 0 for name in self._criteria]
        cell = entry.astype(np.int64) * len(criteria) + np.array(place, np.int64)[criterion]
        size = int(counted.sum()) * len(criteria)
        with np.errstate(invalid="ignore"):
            mean = np.bincount(cell, steps, size) / np.bincount(cell, minlength=size)
        return criteria, (np.round(mean) / SCORE_STEPS).reshape(int(counted.sum()), len(criteria))


def _tag(tag: bytes) -> int:
    return int.from_bytes(tag, "little")
