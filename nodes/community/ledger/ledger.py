"""Taking in records, and deciding which of their entries count.

Adding is cheap and only appends. What counts is decided afterwards, over the whole set, so that
neither order nor repetition matters. An entry does not count if it was retracted, if its author
provides the service or lacks the role to write it, or if it repeats another.

Replicas delete superseded records at different moments, so a snapshot must not depend on whether
the ledger still has them. The ledger applies retractions and roll-ups itself. It does not apply
purges, which are rare: it must be built anew from the records that stand.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from nodes.community import kinds
from nodes.community.deduplicate import among, may_repeat, repeats
from nodes.community.ledger.details import Details, spellings_in
from nodes.community.ledger.listings import Listings, Stamp, has_detail
from nodes.community.ledger.raters import Allows, RaterIndex
from nodes.community.ledger.scores import Scores
from nodes.community.ledger.snapshot import PostedReply, Snapshot, TagIndex
from nodes.community.values import NO_SCORE, normal_name
from nodes.trust.feedback import (
    OWN_KEY,
    Bools,
    Feedback,
    Ints,
    Profile,
    Vouch,
    in_canonical_order,
    sorting,
)
from overlay import wire
from overlay.identity import PUBLIC_KEY_BYTES, id_of
from overlay.records import PAYLOAD_AT, Record
from overlay.roster import Role, Roster
from overlay.supersession import Superseders

_COLUMNS = {"rater": "i", "service": "i", "time_ms": "q", "tag": "Q", "spelling": "i"}
_SCORE_COLUMNS = {"entry": "i", "criterion": "i", "steps": "H"}
_PLAIN_KINDS = (kinds.Batch.KIND, f"{kinds.Batch.KIND}+")
_NAME_BYTES = 150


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
        self._spellings = _Names({"": 0})
        self._details = Details()
        self._columns = {name: array(code) for name, code in (_COLUMNS | _SCORE_COLUMNS).items()}
        self._retracted: set[tuple[int, int]] = set()
        self._providers: set[tuple[int, int]] = set()
        self._vouches: dict[tuple[int, int], tuple[Stamp, int]] = {}
        self._profiles: dict[int, tuple[Stamp, kinds.ProfileRecord]] = {}
        self._replies: dict[bytes, tuple[int, PostedReply]] = {}
        self._imports: dict[tuple[int, int], int] = {}
        """By author and tag, the rows that its retraction says it had, or 0."""
        self._streams = Superseders()
        self._rollups: dict[bytes, tuple[int, kinds.Batch]] = {}
        """They are replaced so often that they join the columns only in a snapshot's copy."""
        self._first_rollup_row: int | None = None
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
            case kinds.Batch() if body.sequence:
                self._rollups[record.id] = author, body
                self.newest = max(self.newest, record.time_ms / 1000)
                self._drop_rollups(record)
            case kinds.Batch():
                self._append(author, body)
            case kinds.Retraction():
                self._retracted.add(tagged := (author, kinds.tag_number(body.tag)))
                if "rows" in body.details:
                    self._imports[tagged] = max(self._imports.get(tagged, 0), body.details["rows"])
                self._drop_rollups(record)
            case kinds.ReplyRecord():
                posted = PostedReply(record.time_ms / 1000, record.author.hex(), body)
                self._replies[record.id] = author, posted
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

    def add_stored(self, stored: Iterable[bytes]) -> None:
        """The same for many records' bytes. It is several times faster for single ratings."""
        singles: dict[tuple[str, ...], list[tuple[bytes, list[Any]]]] = defaultdict(list)
        for data in stored:
            _, kind, _, body = wire.unpack(data[PAYLOAD_AT:])
            if kind in _PLAIN_KINDS and kinds.is_single_rating(body):
                singles[tuple(body[1])].append((data[:PUBLIC_KEY_BYTES], body))
            else:
                self.add(Record.parse(data))
        for criteria, ratings in singles.items():
            self._append_singles(criteria, ratings)

    @property
    def size(self) -> int:
        """About how many bytes it takes."""
        columns = sum(column.itemsize * len(column) for column in self._columns.values())
        names = len(self._raters.names) + len(self._services) + len(self._replies)
        rolled_up = sum(len(batch) for _, batch in [*self._rollups.values()])
        return columns + _NAME_BYTES * (names + rolled_up) + self._details.size

    def frozen(self) -> "Ledger":
        """A copy that another thread can read while this one grows."""
        twin = copy(self)
        for name, value in vars(self).items():
            setattr(twin, name, copy(value))
        twin._streams = Superseders()
        twin._columns = {name: column[:] for name, column in self._columns.items()}
        return twin

    def is_listed(self, service: str, allows: Allows) -> bool:
        """Whether `snapshot` would have the service, at the cost of a pass over one column."""
        rolled_up = (
            author for author, batch in self._rollups.values() if service in batch.services
        )
        if self._any_has(rolled_up, Role.RATER, allows):
            return True
        number = self._services.get(service)
        if number is None:
            return False
        if self._any_has(self._listings.authors(number), Role.RATER, allows):
            return True
        rows = np.flatnonzero(self._column("service") == number)
        return self._any_lists(rows[:1], allows) or self._any_lists(rows[1:], allows)

    def has_tag(self, author: bytes, tag: bytes) -> bool:
        key = self._raters.keys.get(author)
        return (
            any((a, batch.tags) == (key, tag) for a, batch in self._rollups.values())
            or any((a, posted.body.tag) == (key, tag) for a, posted in self._replies.values())
            or bool(self._tagged(author, tag).any())
        )

    def authors_of(self, tag: bytes) -> list[bytes]:
        """The keys that have an entry, an import, a reply or a stream with this tag."""
        keys = {*np.unique(self._authors()[self._column("tag") == kinds.tag_number(tag)]).tolist()}
        keys |= {author for author, batch in self._rollups.values() if batch.tags == tag}
        keys |= {author for author, posted in self._replies.values() if posted.body.tag == tag}
        return sorted(bytes.fromhex(self._raters.names[key]) for key in keys)

    def own_entry(self, author: bytes, tag: bytes) -> kinds.OwnEntry | None:
        """The earliest entry that this key gave in its own name with this tag."""
        own = self._column("rater") == self._raters.keys.get(author, OWN_KEY)
        rows = np.flatnonzero(own & (self._column("tag") == np.uint64(kinds.tag_number(tag))))
        if not len(rows):
            return None
        row = int(rows[self._column("time_ms")[rows].argmin()])
        cells, criteria = self._column("entry") == row, list(self._criteria)
        scores = zip(
            *(self._column(c)[cells].tolist() for c in ("criterion", "steps")), strict=True
        )
        return kinds.OwnEntry(
            list(self._services)[self._columns["service"][row]],
            self._columns["time_ms"][row],
            {criteria[criterion]: steps for criterion, steps in scores},
            tag,
            list(self._spellings)[self._columns["spelling"][row]] or None,
            *self._details.remarks.get(row, ()),
        )

    def imports(self, author: bytes) -> list[tuple[bytes, int, bool]]:
        """The tag of each of this key's imports, its distinct rows, and whether it is retracted."""
        key, found = self._raters.keys.get(author), []
        for (importer, number), rows in sorted(self._imports.items()):
            if importer == key:
                tag = number.to_bytes(kinds.TAG_BYTES, "little")
                rows = rows or int(self._without_repeats(self._tagged(author, tag)).sum())
                found.append((tag, rows, (key, number) in self._retracted))
        return found

    def conflicts(self, author: bytes, tag: bytes, allows: Allows) -> int:
        """How many of this import's rows another gives a second score, by rater, service, time."""
        tagged = self._tagged(author, tag)
        if not tagged.any():
            return 0
        counted = self._without_repeats(self._eligible_of(author, allows), yielding=~tagged)
        same = [self._column(name)[counted] for name in ("rater", "service", "time_ms")]
        suspects = may_repeat(*same)
        keys = list(zip(*(column[suspects].tolist() for column in same), strict=True))
        ours = tagged[counted][suspects].tolist()
        theirs = {key for key, own in zip(keys, ours, strict=True) if not own}
        return sum(own and key in theirs for key, own in zip(keys, ours, strict=True))

    def would_displace(self, record: Record, listing: kinds.Listing, allows: Allows) -> bool:
        """Whether this listing's URL would be shown in place of another key's."""
        if (service := self._services.get(listing.service)) is None:
            return False
        author = self._raters.keys.get(record.author, len(self._raters.names))

        def may_write(key: int) -> bool:
            return key == author or self._raters.has_role(key, Role.RATER, allows)

        before, after = self._listings.in_order(service, may_write), copy(self._listings)
        after.add(author, service, (record.time_ms, record.id), listing)
        held = [key for key, shown in before.items() if has_detail(shown)][:1]
        return (
            held not in ([], [author]) and next(iter(after.in_order(service, may_write))) == author
        )

    def is_registered(self, service: str, allows: Allows) -> bool:
        authors = self._listings.authors(self._services.get(service, -1))
        return self._any_has(authors, Role.RATER, allows)

    def is_retracted(self, author: bytes, tag: bytes) -> bool:
        return (self._raters.keys.get(author), kinds.tag_number(tag)) in self._retracted

    def is_provider(self, author: bytes, service: str) -> bool:
        return (self._raters.keys.get(author), self._services.get(service)) in self._providers

    def owed_to(self, author: bytes, tag: bytes, allows: Allows) -> int:
        """How many entries count only because of this import."""
        tagged = self._tagged(author, tag)
        if not tagged.any():
            return 0
        eligible = self._eligible_of(author, allows)
        return int((self._without_repeats(eligible, yielding=tagged) & tagged).sum())

    def snapshot_under(self, roster: Roster) -> Snapshot:
        """With a closed network's founders and labels."""
        snapshot = self.snapshot(roster.allows)
        return replace(
            snapshot,
            feedback=replace(snapshot.feedback, labels=roster.labels),
            founders=frozenset(founder.hex() for founder in roster.network.founders),
        )

    def snapshot(self, allows: Allows) -> Snapshot:
        if self._rollups:
            return self._with_rollups().snapshot(allows)
        admitted, names = self._raters.admitted(allows), list(self._services)
        valid = self._valid(admitted)
        counted = self._without_repeats(self._eligible(valid))
        listings = {names[i]: each for i, each in self._listings.shown(admitted.item).items()}
        given, pooled = self._feedback(admitted, valid, counted, listings)
        feedback, order = in_canonical_order(given)
        rows = np.flatnonzero(counted)[order]
        return Snapshot(
            feedback,
            {name: each[0] for name, each in listings.items() if has_detail(each[0])},
            pooled,
            self._tag_index(counted),
            self._column("tag")[rows],
            self._details.remarks_of(rows),
            self._details.scales(valid),
            {
                name: sorted(urls)
                for name, each in listings.items()
                if (urls := {listing.url for listing in each} - {"", each[0].url})
            },
            self._replies_by_service(admitted),
            frozenset((self._raters.names[key], names[i]) for key, i in self._providers),
        )

    def _with_rollups(self) -> "Ledger":
        twin = self.frozen()
        twin._rollups, twin._first_rollup_row = {}, len(self)
        for author, batch in self._rollups.values():
            twin._append(author, batch)
        return twin

    def _drop_rollups(self, record: Record) -> None:
        for id_ in self._streams.add(kinds.lineage(record)):
            self._rollups.pop(id_, None)

    def _feedback(
        self,
        admitted: Bools,
        valid: Bools,
        counted: Bools,
        listings: dict[str, list[kinds.Listing]],
    ) -> tuple[Feedback, frozenset[str]]:
        """In order of arrival, and the criteria that were pooled."""
        rater, service = self._column("rater"), self._column("service")
        listed = np.zeros(len(self._services), bool)
        listed[service[valid]] = listed[[self._services[name] for name in listings]] = True
        vouches = [
            (source, target, steps / kinds.VOUCH_STEPS)
            for (source, target), (_, steps) in self._vouches.items()
            if steps and admitted[source] and admitted[target]
        ]
        profiles = {i: profile for i, (_, profile) in self._profiles.items() if admitted[i]}
        # The names that only a retracted import had are left out, as they will be erased.
        importer = self._raters.importer
        known = importer == OWN_KEY
        known[rater[valid]] = known[[*(target for _, target, _ in vouches), *profiles]] = True
        number = np.cumsum(known, dtype=np.int32) - 1
        scores = self._scores(counted)
        pooled = scores.pooled(self._raters.authors(rater[counted]), rater[counted])
        criteria, table = scores.table(pooled)
        count = self._details.column("count", len(self))
        feedback = Feedback(
            raters=list(compress(self._raters.names, known.tolist())),
            services=list(compress(self._services, listed.tolist())),
            criteria=criteria,
            rater=number[rater[counted]],
            service=(np.cumsum(listed) - 1)[service[counted]],
            time=self._column("time_ms")[counted] / 1000,
            scores=table,
            importer=np.where(importer == OWN_KEY, OWN_KEY, number[importer])[known],
            vouches=[Vouch(number[a], number[b], weight) for a, b, weight in vouches],
            profiles=[
                Profile(
                    number[i],
                    frozenset(p.groups),
                    frozenset(p.tags),
                    frozenset(p.followers),
                    p.posts,
                )
                for i, p in profiles.items()
            ],
            count=None if count is None or (count[counted] == 1).all() else count[counted],
            spellings=self._details.spellings(valid) | self._service_spellings(valid, listings),
        )
        return feedback, pooled

    def _service_spellings(
        self, valid: Bools, listings: dict[str, list[kinds.Listing]]
    ) -> dict[str, str]:
        """As a service was listed, or else as most entries that give a spelling have it."""
        uses = np.bincount(self._column("spelling")[valid], minlength=len(self._spellings)).tolist()
        rarest_first = sorted((n, text) for text, n in zip(self._spellings, uses, strict=True) if n)
        found = {normal_name(text, "service"): text for _, text in rarest_first if text}
        for each in listings.values():
            for listing in reversed(each):
                found |= spellings_in(listing)
        return found

    def _tag_index(self, counted: Bools) -> TagIndex:
        rater, keys = self._column("rater"), self._raters.keys
        own = counted & self._own_rows()
        base = np.zeros(len(self._raters.names), np.uint64)
        base[list(keys.values())] = [TagIndex.fingerprint(id_) for id_ in keys]
        return TagIndex.of(
            base[rater[own]] + self._column("tag")[own], self._column("time_ms")[own]
        )

    def _replies_by_service(self, admitted: Bools) -> dict[str, list[PostedReply]]:
        found = defaultdict(list)
        for _, (author, posted) in sorted(
            self._replies.items(), key=lambda r: (r[1][1].time, r[0])
        ):
            if (
                admitted[author]
                and (author, kinds.tag_number(posted.body.tag)) not in self._retracted
            ):
                found[posted.body.service].append(posted)
        return dict(found)

    def _append(self, author: int, batch: kinds.Batch) -> None:
        count, first, columns = len(batch), len(self), self._columns
        services = [self._services[name] for name in batch.services]
        criteria = [self._criteria[name] for name in batch.criteria]
        spellings = spellings_in(batch) if batch.details else {}
        spelled = [self._spellings[spellings.get(name, "")] for name in batch.services]
        if batch.raters or batch.details.keys() - {"spellings"}:
            self._details.add(first, batch, spellings)
        times = kinds.column("q", batch.time_ms)
        columns["time_ms"] += times
        self.newest = max(self.newest, max(times) / 1000)
        columns["tag"] += kinds.column("Q", batch.tags) * (count if batch.has_one_tag else 1)
        if not batch.has_one_tag:
            # A busy node adds these one or two at a time, where numpy costs more than it saves.
            columns["rater"].extend([author] * count)
            for i in kinds.column("H", batch.service):
                columns["service"].append(services[i])
                columns["spelling"].append(spelled[i])
            for at, steps in enumerate(kinds.column("H", batch.steps)):
                if steps != NO_SCORE:
                    columns["entry"].append(first + at // len(criteria))
                    columns["criterion"].append(criteria[at % len(criteria)])
                    columns["steps"].append(steps)
            return
        self._append_scores(first, criteria, np.frombuffer(batch.steps, "<u2").reshape(count, -1))
        rater, service = np.full(count, author), np.frombuffer(batch.service, "<u2")
        if batch.raters:
            self._imports.setdefault((author, kinds.tag_number(batch.tags)), 0)
            raters = self._raters.imported_by(author, batch.raters)
            rater = np.array(raters)[np.frombuffer(batch.rater, "<u2")]
        self._extend(
            rater=rater, service=np.array(services)[service], spelling=np.array(spelled)[service]
        )

    def _append_singles(
        self, criteria: Sequence[str], ratings: list[tuple[bytes, list[Any]]]
    ) -> None:
        """Each is a public key, and the body of a record with one entry and these criteria."""
        keys, bodies = zip(*ratings, strict=True)
        authors = {key: self._raters.key(id_of(key)) for key in dict.fromkeys(keys)}
        first, columns = len(self), self._columns
        self.community = bodies[0][0]
        columns["rater"].extend(map(authors.__getitem__, keys))
        columns["service"].extend(self._services[body[2][0]] for body in bodies)
        columns["spelling"].extend(self._spellings[kinds.service_spelling(b)] for b in bodies)
        times = kinds.column("q", b"".join(body[6] for body in bodies))
        columns["time_ms"] += times
        self.newest = max(self.newest, max(times) / 1000)
        columns["tag"] += kinds.column("Q", b"".join(body[8] for body in bodies))
        steps = np.frombuffer(b"".join(body[7] for body in bodies), "<u2")
        self._append_scores(
            first, [self._criteria[c] for c in criteria], steps.reshape(len(keys), -1)
        )

    def _append_scores(
        self, first: int, criteria: list[int], scores: np.typing.NDArray[Any]
    ) -> None:
        row, place = np.nonzero(scores != NO_SCORE)
        self._extend(
            entry=first + row, criterion=np.array(criteria)[place], steps=scores[row, place]
        )

    def _extend(self, **columns: np.typing.NDArray[Any]) -> None:
        for name, values in columns.items():
            self._columns[name].frombytes(values.astype(self._columns[name].typecode).tobytes())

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
        """The rule of `_valid`, for a few entries."""
        rater = self._column("rater")[rows]
        author = self._raters.authors(rater)
        kept = ~among(author, self._column("tag")[rows], self._retracted)
        return any(
            self._any_has(np.flatnonzero(np.bincount(author[kept & which])), role, allows)
            for which, role in ((author == rater, Role.RATER), (author != rater, Role.IMPORTER))
        )

    def _valid(self, admitted: Bools) -> Bools:
        """The entries that are not retracted, and whose key has the role. They list services."""
        retracted = among(self._authors(), self._column("tag"), self._retracted)
        valid: Bools = admitted[self._column("rater")] & ~retracted
        return valid

    def _eligible(self, valid: Bools) -> Bools:
        """The entries that count, unless they repeat another."""
        return valid & ~among(self._authors(), self._column("service"), self._providers)

    def _eligible_of(self, author: bytes, allows: Allows) -> Bools:
        eligible = self._eligible(self._valid(self._raters.admitted(allows)))
        eligible &= self._authors() == self._raters.keys[author]
        return eligible

    def _own_rows(self) -> Bools:
        """The entries that have a tag each: a key's own, but not rolled up."""
        own: Bools = self._raters.importer[self._column("rater")] == OWN_KEY
        if self._first_rollup_row is not None:
            own[self._first_rollup_row :] = False
        return own

    def _without_repeats(self, eligible: Bools, yielding: Bools | None = None) -> Bools:
        """The earliest of a key's own entries with one tag, and one of equal imported rows.

        A row that is `yielding` is kept only if all that equal it are.
        """
        rater, service, time_ms, tag, _ = map(self._column, _COLUMNS)
        kept, resent = eligible.copy(), eligible & self._own_rows()
        resent[resent] = may_repeat(rater[resent], tag[resent])
        if len(rows := np.flatnonzero(resent)):
            by_name = sorting(list(self._services))[1][service[rows]]
            scores, remarks = self._scores(resent).sort_keys(), self._details.remark_order(rows)
            precedence = [time_ms[rows], by_name, *scores, remarks]
            kept[rows[repeats([rater[rows], tag[rows]], precedence)]] = False
        reimported = eligible & (self._raters.importer[rater] != OWN_KEY)
        reimported[reimported] = may_repeat(*(c[reimported] for c in (rater, service, time_ms)))
        if len(rows := np.flatnonzero(reimported)):
            optional = (self._details.column(name, len(self)) for name in ("count", "repeat"))
            columns = [rater, service, time_ms, *(c for c in optional if c is not None)]
            same = [*(column[rows] for column in columns), *self._scores(reimported).sort_keys()]
            precedence = [] if yielding is None else [yielding[rows]]
            kept[rows[repeats(same, [*precedence, self._details.remark_order(rows)])]] = False
        return kept
