"""Taking in records, and deciding which of their entries count.

Adding is cheap and only appends. What counts is decided afterwards, over the whole set, so that
neither order nor repetition matters. An entry does not count if it was retracted, if its author
provides the service or lacks the role to write it, or if it repeats another.

Replicas delete superseded records at different moments, so a snapshot must not depend on whether
the ledger still has them. The ledger applies retractions, roll-ups and purges of a tag itself.
After a purge of a key or of a record, which is rare, it must be built anew from those that stand.
"""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from nodes.community import kinds
from nodes.community.deduplicate import among, may_repeat
from nodes.community.ledger.columns import NAME_BYTES, Columns
from nodes.community.ledger.details import spellings_in
from nodes.community.ledger.listings import Listings, Stamp, has_detail
from nodes.community.ledger.raters import Allows
from nodes.community.ledger.snapshot import PostedReply, Snapshot, TagIndex, Vocabulary
from nodes.community.values import normal_name
from nodes.trust.feedback import (
    OWN_KEY,
    Bools,
    Feedback,
    Ints,
    Profile,
    Vouch,
    in_canonical_order,
)
from overlay import wire
from overlay.identity import ID_BYTES, PUBLIC_KEY_BYTES
from overlay.records import PAYLOAD_AT, Record
from overlay.roster import Role, Roster
from overlay.supersession import Superseders

_FEEDBACK_KINDS = (kinds.Batch.KIND, f"{kinds.Batch.KIND}+")
_Tagged: TypeAlias = tuple[int, int]
"""An author's number, and a tag as it stands in a column."""


class Ledger:
    """A community's records as columns, from which `snapshot` selects what counts."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self.community = ""
        self._columns, self._listings = Columns(), Listings()
        self._retracted: set[_Tagged] = set()
        """Retracted or purged. An entry stays here while its record has others that count."""
        self._providers: set[tuple[int, int]] = set()
        self._vouches: dict[tuple[int, int], tuple[Stamp, int]] = {}
        self._confirmations: dict[tuple[int, bytes, str], tuple[Stamp, bool]] = {}
        self._profiles: dict[int, tuple[Stamp, kinds.ProfileRecord]] = {}
        self._replies: dict[bytes, tuple[int, PostedReply]] = {}
        self._imports: dict[_Tagged, int] = {}
        """By author and tag, the rows that its retraction says it had, or 0."""
        self._streams = Superseders()
        self._rollups: dict[bytes, tuple[int, kinds.Batch]] = {}
        """They are replaced so often that they join the columns only in a snapshot's copy."""
        self._newest_rollup_ms = 0
        self._other_bytes = 0
        """About what the records that are not feedback take in memory."""
        for record in records:
            self.add(record)

    def __len__(self) -> int:
        """Entries held, whether or not they count."""
        return len(self._columns)

    def add(self, record: Record) -> kinds.Body:
        """Take in a record that has been verified."""
        self.community, body = kinds.reread(record)
        author, stamp = self._columns.raters.key(record.author), (record.time_ms, record.id)
        if not isinstance(body, kinds.Batch):
            self._other_bytes += NAME_BYTES + len(record.data)
        match body:
            case kinds.Batch() if body.sequence:
                self._rollups[record.id] = author, body
                self._newest_rollup_ms = max(self._newest_rollup_ms, record.time_ms)
                self._drop_rollups(record)
            case kinds.Batch():
                self._columns.append(author, body)
                if body.raters:
                    self._imports.setdefault((author, kinds.tag_number(body.tags)), 0)
            case kinds.Retraction():
                self._retracted.add(tagged := (author, kinds.tag_number(body.tag)))
                if "rows" in body.details:
                    self._imports[tagged] = max(self._imports.get(tagged, 0), body.details["rows"])
                self._drop_rollups(record)
            case kinds.Purge():
                for label in body.labels:
                    if len(label) == ID_BYTES + kinds.TAG_BYTES:
                        key = self._columns.raters.key(label[:ID_BYTES])
                        self._retracted.add((key, kinds.tag_number(label[ID_BYTES:])))
            case kinds.ReplyRecord():
                posted = PostedReply(record.time_ms / 1000, record.author.hex(), body)
                self._replies[record.id] = author, posted
            case kinds.Listing():
                service = self._columns.services[body.service]
                self._listings.add(author, service, stamp, body)
                if body.provider:
                    self._providers.add((author, service))
            case kinds.VouchRecord():
                link = (
                    author,
                    self._columns.raters.named(self._columns.raters.key(body.key), body.name),
                )
                if stamp >= self._vouches.get(link, (stamp,))[0]:
                    self._vouches[link] = stamp, body.steps
            case kinds.Confirmation():
                subject = author, body.key, body.service
                if stamp >= self._confirmations.get(subject, (stamp,))[0]:
                    self._confirmations[subject] = stamp, body.holds
            case kinds.ProfileRecord():
                rater = self._columns.raters.named(author, body.name)
                if stamp >= self._profiles.get(rater, (stamp,))[0]:
                    self._profiles[rater] = stamp, body
        return body

    def add_stored(self, stored: Iterable[bytes]) -> None:
        """The same for many records' bytes. It is several times faster for single ratings."""
        singles: dict[tuple[str, ...], list[tuple[bytes, list[Any]]]] = defaultdict(list)
        for data in stored:
            _, kind, _, body = wire.unpack(data[PAYLOAD_AT:])
            if kind in _FEEDBACK_KINDS and kinds.is_single_rating(body):
                singles[tuple(body[1])].append((data[:PUBLIC_KEY_BYTES], body))
            else:
                self.add(Record.parse(data))
        for criteria, ratings in singles.items():
            self.community = ratings[0][1][0]
            self._columns.append_singles(criteria, ratings)

    @property
    def newest(self) -> float:
        """No entry that it holds is later than this time."""
        return max(self._columns.newest_ms, self._newest_rollup_ms) / 1000

    @property
    def size(self) -> int:
        """About how many bytes it takes."""
        rolled_up = sum(len(batch) for _, batch in [*self._rollups.values()])
        return self._columns.size + NAME_BYTES * rolled_up + self._other_bytes

    def frozen(self) -> "Ledger":
        """A copy that another thread can read while this one grows."""
        twin = copy(self)
        for name, value in vars(self).items():
            setattr(twin, name, copy(value))
        twin._streams = Superseders()
        return twin

    def is_listed(self, service: str, allows: Allows) -> bool:
        """Whether `snapshot` would have the service, at the cost of a pass over one column."""
        rolled_up = (
            author for author, batch in self._rollups.values() if service in batch.services
        )
        if self._any_has(rolled_up, Role.RATER, allows):
            return True
        number = self._columns.services.get(service)
        if number is None:
            return False
        if self._any_has(self._listings.authors(number), Role.RATER, allows):
            return True
        rows = np.flatnonzero(self._columns["service"] == number)
        # The first row nearly always settles it.
        return self._any_lists(rows[:1], allows) or self._any_lists(rows[1:], allows)

    def vocabulary(self, allows: Allows) -> Vocabulary:
        """It costs a few passes over the columns, where a snapshot would sort them."""
        if self._rollups:
            return self._with_rollups().vocabulary(allows)
        columns = self._columns
        admitted = columns.raters.admitted(allows)
        valid = self._valid(admitted)
        spelled = self._spellings(valid, self._shown_listings(admitted))
        used = np.bincount(
            columns["criterion"][valid[columns["entry"]]], None, len(columns.criteria)
        )
        return Vocabulary(
            {name: spelled.get(name, name) for name in sorted(self._in_use(valid, admitted))},
            {name: spelled.get(name, name) for name in sorted(compress(columns.criteria, used))},
            columns.details.scales(valid),
        )

    def has_tag(self, author: bytes, tag: bytes) -> bool:
        key = self._columns.raters.keys.get(author)
        return (
            any((a, batch.tags) == (key, tag) for a, batch in self._rollups.values())
            or any((a, posted.body.tag) == (key, tag) for a, posted in self._replies.values())
            or bool(self._columns.tagged(author, tag).any())
        )

    def authors_of(self, tag: bytes) -> list[bytes]:
        """The keys that have an entry, an import, a reply or a stream with this tag."""
        keys = {
            *np.unique(
                self._columns.authors()[self._columns["tag"] == kinds.tag_number(tag)]
            ).tolist()
        }
        keys |= {author for author, batch in self._rollups.values() if batch.tags == tag}
        keys |= {author for author, posted in self._replies.values() if posted.body.tag == tag}
        return sorted(bytes.fromhex(self._columns.raters.names[key]) for key in keys)

    def own_entry(self, author: bytes, tag: bytes) -> kinds.OwnEntry | None:
        """The earliest entry in this key's own name with this tag, unless that is retracted."""
        return None if self.is_retracted(author, tag) else self._columns.own_entry(author, tag)

    def imports(self, author: bytes) -> list[tuple[bytes, int, bool]]:
        """The tag of each of this key's imports, its distinct rows, and whether it is retracted.

        A retracted import is erased, so it is listed only if its retraction gives its rows.
        """
        key, found = self._columns.raters.keys.get(author), []
        for (importer, number), rows in sorted(self._imports.items()):
            retracted = (importer, number) in self._retracted
            if importer == key and (rows or not retracted):
                tag = number.to_bytes(kinds.TAG_BYTES, "little")
                rows = rows or int(
                    self._columns.without_repeats(self._columns.tagged(author, tag)).sum()
                )
                found.append((tag, rows, retracted))
        return found

    def conflicts(self, author: bytes, tag: bytes, allows: Allows) -> int:
        """How many of this import's rows share rater, service and time with another import's."""
        tagged = self._columns.tagged(author, tag)
        if not tagged.any():
            return 0
        counted = self._columns.without_repeats(self._eligible_of(author, allows), yielding=~tagged)
        same = [self._columns[name][counted] for name in ("rater", "service", "time_ms")]
        suspects = may_repeat(*same)
        keys = list(zip(*(column[suspects].tolist() for column in same), strict=True))
        ours = tagged[counted][suspects].tolist()
        theirs = {key for key, own in zip(keys, ours, strict=True) if not own}
        return sum(own and key in theirs for key, own in zip(keys, ours, strict=True))

    def would_displace(self, record: Record, listing: kinds.Listing, allows: Allows) -> bool:
        """Whether this listing's URL would be shown in place of another key's."""
        if (service := self._columns.services.get(listing.service)) is None:
            return False
        author = self._columns.raters.keys.get(record.author, len(self._columns.raters.names))

        def may_write(key: int) -> bool:
            return key == author or self._columns.raters.has_role(key, Role.RATER, allows)

        return self._listings.would_displace(
            author, service, (record.time_ms, record.id), listing, may_write
        )

    def latest_ms(self, author: bytes, body: kinds.Body) -> int:
        """The time of the record that this one would replace if it were later, or 0."""
        raters = self._columns.raters
        key, stamp = raters.keys.get(author, -1), None
        match body:
            case kinds.Listing():
                return self._listings.latest_ms(key, self._columns.services.get(body.service, -1))
            case kinds.VouchRecord():
                rater = raters.find(raters.keys.get(body.key, -1), body.name)
                stamp, _ = self._vouches.get((key, rater), (None, None))
            case kinds.Confirmation():
                stamp, _ = self._confirmations.get((key, body.key, body.service), (None, None))
            case kinds.ProfileRecord():
                stamp, _ = self._profiles.get(raters.find(key, body.name), (None, None))
        return stamp[0] if stamp else 0

    def is_registered(self, service: str, allows: Allows) -> bool:
        authors = self._listings.authors(self._columns.services.get(service, -1))
        return self._any_has(authors, Role.RATER, allows)

    def is_retracted(self, author: bytes, tag: bytes) -> bool:
        return (self._columns.raters.keys.get(author), kinds.tag_number(tag)) in self._retracted

    def is_provider(self, author: bytes, service: str) -> bool:
        return (
            self._columns.raters.keys.get(author),
            self._columns.services.get(service),
        ) in self._providers

    def owed_to(self, author: bytes, tag: bytes, allows: Allows) -> int:
        """How many entries count only because of this import."""
        tagged = self._columns.tagged(author, tag)
        if not tagged.any():
            return 0
        eligible = self._eligible_of(author, allows)
        return int((self._columns.without_repeats(eligible, yielding=tagged) & tagged).sum())

    def snapshot_under(self, roster: Roster) -> Snapshot:
        """With a closed network's founders and labels."""
        snapshot = self.snapshot(roster.allows)
        return replace(
            snapshot,
            feedback=replace(snapshot.feedback, labels=roster.labels),
            founders=frozenset(founder.hex() for founder in roster.founders),
        )

    def snapshot(self, allows: Allows) -> Snapshot:
        if self._rollups:
            return self._with_rollups().snapshot(allows)
        admitted, names = self._columns.raters.admitted(allows), list(self._columns.services)
        valid = self._valid(admitted)
        counted = self._columns.without_repeats(self._eligible(valid))
        listings = self._shown_listings(admitted)
        given, pooled = self._feedback(admitted, valid, counted, listings)
        feedback, order = in_canonical_order(given)
        rows = self._columns.ties_broken(np.flatnonzero(counted)[order], feedback)
        return Snapshot(
            feedback,
            {name: each[0] for name, each in listings.items() if has_detail(each[0])},
            pooled,
            self._tag_index(counted),
            self._columns["tag"][rows],
            self._columns.details.remarks_of(rows),
            self._columns.details.scales(valid),
            {
                name: sorted(urls)
                for name, each in listings.items()
                if (urls := {listing.url for listing in each} - {"", each[0].url})
            },
            self._replies_by_service(admitted),
            frozenset((self._columns.raters.names[key], names[i]) for key, i in self._providers),
            confirmations=frozenset(
                (self._columns.raters.names[author], key.hex(), service)
                for (author, key, service), (_, holds) in self._confirmations.items()
                if holds and admitted[author]
            ),
            withdrawn=frozenset(listings.keys() - self._in_use(valid, admitted)),
        )

    def _shown_listings(self, admitted: Bools) -> dict[str, list[kinds.Listing]]:
        names = list(self._columns.services)
        return {names[i]: each for i, each in self._listings.shown(admitted.item).items()}

    def _in_use(self, valid: Bools, admitted: Bools) -> set[str]:
        """The services that have a valid entry, or were registered."""
        used = np.zeros(len(self._columns.services), bool)
        used[self._columns["service"][valid]] = True
        used[self._listings.registered(admitted.item)] = True
        return set(compress(self._columns.services, used.tolist()))

    def _with_rollups(self) -> "Ledger":
        twin = self.frozen()
        twin._rollups = {}
        for author, batch in self._rollups.values():
            twin._columns.append(author, batch)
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
        rater, service = self._columns["rater"], self._columns["service"]
        listed = np.zeros(len(self._columns.services), bool)
        listed[service[valid]] = listed[[self._columns.services[name] for name in listings]] = True
        vouches = [
            (source, target, steps / kinds.VOUCH_STEPS)
            for (source, target), (_, steps) in self._vouches.items()
            if steps and admitted[source] and admitted[target]
        ]
        profiles = {i: profile for i, (_, profile) in self._profiles.items() if admitted[i]}
        # The names that only a retracted import had are left out, as they will be erased.
        importer = self._columns.raters.importer
        known = importer == OWN_KEY
        known[rater[valid]] = known[[*(target for _, target, _ in vouches), *profiles]] = True
        number = np.cumsum(known, dtype=np.int32) - 1
        scores = self._columns.scores(counted)
        pooled = scores.pooled(self._columns.raters.authors(rater[counted]), rater[counted])
        criteria, table = scores.table(pooled)
        count = self._columns.details.column("count", len(self))
        feedback = Feedback(
            raters=list(compress(self._columns.raters.names, known.tolist())),
            services=list(compress(self._columns.services, listed.tolist())),
            criteria=criteria,
            rater=number[rater[counted]],
            service=(np.cumsum(listed) - 1)[service[counted]],
            time=self._columns["time_ms"][counted] / 1000,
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
            spellings=self._spellings(valid, listings),
        )
        return feedback, pooled

    def _spellings(self, valid: Bools, listings: dict[str, list[kinds.Listing]]) -> dict[str, str]:
        """A service's is as it was listed, or else as most entries that give one have it."""
        uses = np.bincount(
            self._columns["spelling"][valid], minlength=len(self._columns.spellings)
        ).tolist()
        rarest_first = sorted(
            (n, text) for text, n in zip(self._columns.spellings, uses, strict=True) if n
        )
        found = {normal_name(text, "service"): text for _, text in rarest_first if text}
        for each in listings.values():
            for listing in reversed(each):
                found |= spellings_in(listing)
        return self._columns.details.spellings(valid) | found

    def _tag_index(self, counted: Bools) -> TagIndex:
        rater, keys = self._columns["rater"], self._columns.raters.keys
        own = counted & self._columns.own_rows()
        base = np.zeros(len(self._columns.raters.names), np.uint64)
        base[list(keys.values())] = [TagIndex.fingerprint(id_) for id_ in keys]
        return TagIndex.of(
            base[rater[own]] + self._columns["tag"][own], self._columns["time_ms"][own]
        )

    def _replies_by_service(self, admitted: Bools) -> dict[str, list[PostedReply]]:
        found = defaultdict(list)
        for id_ in sorted(self._replies, key=lambda id_: (self._replies[id_][1].time, id_)):
            author, posted = self._replies[id_]
            retracted = (author, kinds.tag_number(posted.body.tag)) in self._retracted
            if admitted[author] and not retracted:
                found[posted.body.service].append(posted)
        return dict(found)

    def _any_has(self, keys: Iterable[int], role: Role, allows: Allows) -> bool:
        return any(self._columns.raters.has_role(key, role, allows) for key in keys)

    def _any_lists(self, rows: Ints, allows: Allows) -> bool:
        """Whether any of these entries is valid, as `_valid` would find."""
        rater = self._columns["rater"][rows]
        author = self._columns.raters.authors(rater)
        kept = ~among(author, self._columns["tag"][rows], self._retracted)
        return any(
            self._any_has(np.flatnonzero(np.bincount(author[kept & which])), role, allows)
            for which, role in ((author == rater, Role.RATER), (author != rater, Role.IMPORTER))
        )

    def _valid(self, admitted: Bools) -> Bools:
        """The entries that are not retracted, and whose key has the role. They list services."""
        retracted = among(self._columns.authors(), self._columns["tag"], self._retracted)
        valid: Bools = admitted[self._columns["rater"]] & ~retracted
        return valid

    def _eligible(self, valid: Bools) -> Bools:
        """The entries that count, unless they repeat another."""
        return valid & ~among(self._columns.authors(), self._columns["service"], self._providers)

    def _eligible_of(self, author: bytes, allows: Allows) -> Bools:
        eligible = self._eligible(self._valid(self._columns.raters.admitted(allows)))
        eligible &= self._columns.authors() == self._columns.raters.keys[author]
        return eligible
