"""Taking in records, and deciding which of their entries count.

Adding is cheap and only appends. What counts is decided afterwards, over the whole set, so that
neither order nor repetition matters. An entry does not count if it was retracted, if its author
provides the service or lacks the role to write it, or if it repeats another.
"""

from array import array
from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np

from nodes.community import kinds
from nodes.community.deduplicate import among, may_repeat, repeats
from nodes.community.ledger.listings import Listings, Stamp
from nodes.community.ledger.raters import Allows, RaterIndex
from nodes.community.ledger.scores import Scores
from nodes.community.ledger.snapshot import Snapshot, TagIndex
from nodes.community.values import NO_SCORE
from nodes.trust.feedback import OWN_KEY, Bools, Feedback, Ints, Profile, Vouch, sorting
from overlay.records import Record
from overlay.roster import Role

_COLUMNS = {"rater": "i", "service": "i", "time_ms": "q", "tag": "Q"}
_SCORE_COLUMNS = {"entry": "i", "criterion": "i", "steps": "H"}


class _Names(dict[str, int]):
    """Numbers names in order of first use."""

    def __missing__(self, name: str) -> int:
        self[name] = number = len(self)
        return number


class Ledger:
    """A community's records as columns, from which `snapshot` selects what counts."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self.community = ""
        self.newest = 0.0
        self._raters, self._listings = RaterIndex(), Listings()
        self._services, self._criteria = _Names(), _Names()
        self._columns = {name: array(code) for name, code in (_COLUMNS | _SCORE_COLUMNS).items()}
        self._retracted: set[tuple[int, int]] = set()
        self._providers: set[tuple[int, int]] = set()
        self._vouches: dict[tuple[int, int], tuple[Stamp, int]] = {}
        self._profiles: dict[int, tuple[Stamp, kinds.ProfileRecord]] = {}
        for record in records:
            self.add(record)

    def __len__(self) -> int:
        """Entries held, whether or not they count."""
        return len(self._columns["rater"])

    def add(self, record: Record) -> kinds.Body:
        """Take in a record that has been verified."""
        self.community, body = kinds.reread(record)
        author, stamp = self._raters.key(record.author), (record.time_ms, record.id)
        match body:
            case kinds.Batch():
                self._append(author, body)
            case kinds.Retraction():
                self._retracted.add((author, kinds.tag_number(body.tag)))
            case kinds.Listing():
                service = self._services[body.service]
                self._listings.add(author, service, stamp, body)
                if body.provider:
                    self._providers.add((author, service))
            case kinds.VouchRecord():
                link = author, self._raters.named(self._raters.key(body.key), body.name)
                if stamp >= self._vouches.get(link, (stamp,))[0]:
                    self._vouches[link] = stamp, body.steps
            case kinds.ProfileRecord():
                rater = self._raters.named(author, body.name)
                if stamp >= self._profiles.get(rater, (stamp,))[0]:
                    self._profiles[rater] = stamp, body
        return body

    def frozen(self) -> "Ledger":
        """A copy that another thread can read while this one grows."""
        twin = copy(self)
        for name, value in vars(self).items():
            setattr(twin, name, copy(value))
        twin._columns = {name: column[:] for name, column in self._columns.items()}
        return twin

    def is_listed(self, service: str, allows: Allows) -> bool:
        """Whether `snapshot` would have the service, at the cost of a pass over one column."""
        number = self._services.get(service)
        if number is None:
            return False
        if self._any_has(self._listings.authors(number), Role.RATER, allows):
            return True
        rows = np.flatnonzero(self._column("service") == number)
        return self._any_lists(rows[:1], allows) or self._any_lists(rows[1:], allows)

    def has_tag(self, author: bytes, tag: bytes) -> bool:
        return bool(self._tagged(author, tag).any())

    def is_retracted(self, author: bytes, tag: bytes) -> bool:
        return (self._raters.keys.get(author), kinds.tag_number(tag)) in self._retracted

    def is_provider(self, author: bytes, service: str) -> bool:
        return (self._raters.keys.get(author), self._services.get(service)) in self._providers

    def owed_to(self, author: bytes, tag: bytes, allows: Allows) -> int:
        """How many entries count only because of this import."""
        tagged = self._tagged(author, tag)
        if not tagged.any():
            return 0
        eligible, _ = self._eligible(self._raters.admitted(allows))
        eligible &= self._authors() == self._raters.keys[author]
        return int((self._without_repeats(eligible, yielding=tagged) & tagged).sum())

    def snapshot(self, allows: Allows) -> Snapshot:
        admitted, names = self._raters.admitted(allows), list(self._services)
        eligible, listed = self._eligible(admitted)
        listings = self._listings.shown(admitted.item)
        listed[list(listings)] = True
        shown, counted = np.flatnonzero(listed), self._without_repeats(eligible)
        rater, service, time_ms, tag = (self._column(name)[counted] for name in _COLUMNS)
        author, scores = self._raters.authors(rater), self._scores(counted)
        pooled = scores.pooled(author, rater)
        criteria, table = scores.table(pooled)
        feedback = Feedback.arrange(
            raters=self._raters.names,
            services=[names[i] for i in shown.tolist()],
            criteria=criteria,
            rater=rater,
            service=np.searchsorted(shown, service),
            time=time_ms / 1000,
            scores=table,
            importer=self._raters.importer.copy(),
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
        own, keys = author == rater, self._raters.keys
        base = np.zeros(len(admitted), np.uint64)
        base[list(keys.values())] = [TagIndex.fingerprint(id_) for id_ in keys]
        tag_index = TagIndex.of(base[rater[own]] + tag[own], time_ms[own])
        detail = {names[i]: listing for i, listing in listings.items() if listing}
        return Snapshot(feedback, detail, pooled, tag_index)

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
        raters = self._raters.imported_by(author, batch.raters)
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

    def _authors(self) -> Ints:
        return self._raters.authors(self._column("rater"))

    def _scores(self, which: Bools) -> Scores:
        entry, criterion, steps = map(self._column, _SCORE_COLUMNS)
        return Scores(list(self._criteria), len(self), entry, criterion, steps).select(which)

    def _tagged(self, author: bytes, tag: bytes) -> Bools:
        same: Bools = self._column("tag") == np.uint64(kinds.tag_number(tag))
        same &= self._authors() == self._raters.keys.get(author, OWN_KEY)
        return same

    def _any_has(self, keys: Iterable[int], role: Role, allows: Allows) -> bool:
        return any(self._raters.has_role(key, role, allows) for key in keys)

    def _any_lists(self, rows: Ints, allows: Allows) -> bool:
        """The rule of `_eligible`, for a few entries."""
        rater = self._column("rater")[rows]
        author = self._raters.authors(rater)
        own = author == rater
        if self._any_has(np.flatnonzero(np.bincount(author[own])), Role.RATER, allows):
            return True
        kept = ~own & ~among(author, self._column("tag")[rows], self._retracted)
        return self._any_has(np.flatnonzero(np.bincount(author[kept])), Role.IMPORTER, allows)

    def _eligible(self, admitted: Bools) -> tuple[Bools, Bools]:
        """Which entries count, repeats aside, and which services they leave listed."""
        rater, service, author = self._column("rater"), self._column("service"), self._authors()
        allowed = admitted[rater]
        eligible = allowed & ~among(author, self._column("tag"), self._retracted)
        # Rating a service lists it for good. An import's services go when it is retracted.
        listed = np.zeros(len(self._services), bool)
        listed[service[eligible | (allowed & (author == rater))]] = True
        return eligible & ~among(author, service, self._providers), listed

    def _without_repeats(self, eligible: Bools, yielding: Bools | None = None) -> Bools:
        """The earliest of a key's own entries with one tag, and one of equal imported rows.

        A row that is `yielding` is kept only if all that equal it are.
        """
        rater, service, time_ms, tag = map(self._column, _COLUMNS)
        own, kept = self._raters.importer[rater] == OWN_KEY, eligible.copy()
        resent, reimported = eligible & own, eligible & ~own
        resent[resent] = may_repeat(rater[resent], tag[resent])
        if len(rows := np.flatnonzero(resent)):
            by_name = sorting(list(self._services))[1][service[rows]]
            precedence = [time_ms[rows], by_name, *self._scores(resent).sort_keys()]
            kept[rows[repeats([rater[rows], tag[rows]], precedence)]] = False
        reimported[reimported] = may_repeat(*(c[reimported] for c in (rater, service, time_ms)))
        if len(rows := np.flatnonzero(reimported)):
            same = [
                rater[rows],
                service[rows],
                time_ms[rows],
                *self._scores(reimported).sort_keys(),
            ]
            kept[rows[repeats(same, [] if yielding is None else [yielding[rows]])]] = False
        return kept
