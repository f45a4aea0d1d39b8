"""A ledger's entries as columns, in order of arrival, and which of them repeat another."""

from array import array
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.community import kinds
from nodes.community.deduplicate import may_repeat, repeats
from nodes.community.ledger.details import Details, spellings_in
from nodes.community.ledger.raters import RaterIndex
from nodes.community.ledger.scores import Scores
from nodes.community.values import NO_SCORE
from nodes.trust.feedback import OWN_KEY, Bools, Feedback, Ints, sorting
from overlay.identity import id_of

NAME_BYTES = 150
"""About what a name takes in memory, with its place in an index."""

_ENTRY_COLUMNS = {"rater": "i", "service": "i", "time_ms": "q", "tag": "Q", "spelling": "i"}
_SCORE_COLUMNS = {"entry": "i", "criterion": "i", "steps": "H"}
"""These have a row for each score, which names the entry that it belongs to."""


class _Names(dict[str, int]):
    """Numbers names in order of first use."""

    def __missing__(self, name: str) -> int:
        self[name] = number = len(self)
        return number


class Columns:
    """A row for each entry, whether or not it counts. `columns[name]` is one column, as a view."""

    def __init__(self) -> None:
        self.raters, self.details = RaterIndex(), Details()
        self.services, self.criteria, self.spellings = _Names(), _Names(), _Names({"": 0})
        self.newest_ms = 0
        self._arrays = {n: array(code) for n, code in (_ENTRY_COLUMNS | _SCORE_COLUMNS).items()}
        self._first_rollup_row: int | None = None

    def __len__(self) -> int:
        return len(self._arrays["rater"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.frombuffer(self._arrays[name], self._arrays[name].typecode)

    def __copy__(self) -> "Columns":
        twin = Columns()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        twin._arrays = {name: column[:] for name, column in self._arrays.items()}
        return twin

    @property
    def size(self) -> int:
        """About how many bytes they take."""
        numbers = sum(column.itemsize * len(column) for column in self._arrays.values())
        names = len(self.raters.names) + len(self.services) + len(self.criteria)
        return numbers + NAME_BYTES * names + self.details.size

    def append(self, author: int, batch: kinds.Batch) -> None:
        """Roll-ups must be appended after all other batches."""
        count, first, arrays = len(batch), len(self), self._arrays
        services = [self.services[name] for name in batch.services]
        criteria = [self.criteria[name] for name in batch.criteria]
        spellings = spellings_in(batch) if batch.details else {}
        spelled = [self.spellings[spellings.get(name, "")] for name in batch.services]
        if batch.raters or batch.details.keys() - {"spellings"}:
            self.details.add(first, batch, spellings)
        self._append_times(batch.time_ms)
        arrays["tag"] += kinds.column("Q", batch.tags) * (count if batch.has_one_tag else 1)
        if not batch.has_one_tag:
            # A busy node adds these one or two at a time, where numpy costs more than it saves.
            arrays["rater"].extend([author] * count)
            for i in kinds.column("H", batch.service):
                arrays["service"].append(services[i])
                arrays["spelling"].append(spelled[i])
            for at, steps in enumerate(kinds.column("H", batch.steps)):
                if steps != NO_SCORE:
                    arrays["entry"].append(first + at // len(criteria))
                    arrays["criterion"].append(criteria[at % len(criteria)])
                    arrays["steps"].append(steps)
            return
        self._append_scores(first, criteria, np.frombuffer(batch.steps, "<u2").reshape(count, -1))
        rater, service = np.full(count, author), np.frombuffer(batch.service, "<u2")
        if batch.raters:
            raters = self.raters.imported_by(author, batch.raters)
            rater = np.array(raters)[np.frombuffer(batch.rater, "<u2")]
        elif self._first_rollup_row is None:
            self._first_rollup_row = first
        self._extend(
            rater=rater, service=np.array(services)[service], spelling=np.array(spelled)[service]
        )

    def append_singles(
        self, criteria: Sequence[str], ratings: list[tuple[bytes, list[Any]]]
    ) -> None:
        """Each is a public key, and the body of a record with one entry and these criteria."""
        keys, bodies = zip(*ratings, strict=True)
        authors = {key: self.raters.key(id_of(key)) for key in dict.fromkeys(keys)}
        first, arrays = len(self), self._arrays
        services, spellings, times, steps, tags = kinds.single_ratings(bodies)
        arrays["rater"].extend(map(authors.__getitem__, keys))
        arrays["service"].extend(map(self.services.__getitem__, services))
        arrays["spelling"].extend(map(self.spellings.__getitem__, spellings))
        self._append_times(times)
        arrays["tag"] += kinds.column("Q", tags)
        scores = np.frombuffer(steps, "<u2").reshape(len(keys), -1)
        self._append_scores(first, [self.criteria[name] for name in criteria], scores)

    def authors(self) -> Ints:
        """The key that wrote each entry."""
        return self.raters.authors(self["rater"])

    def scores(self, which: Bools) -> Scores:
        entry, criterion, steps = (self[name] for name in _SCORE_COLUMNS)
        return Scores(list(self.criteria), len(self), entry, criterion, steps).select(which)

    def tagged(self, author: bytes, tag: bytes) -> Bools:
        same: Bools = self["tag"] == np.uint64(kinds.tag_number(tag))
        same &= self.authors() == self.raters.keys.get(author, OWN_KEY)
        return same

    def own_rows(self) -> Bools:
        """The entries that have a tag each: a key's own, but not rolled up."""
        own: Bools = self.raters.importer[self["rater"]] == OWN_KEY
        if self._first_rollup_row is not None:
            own[self._first_rollup_row :] = False
        return own

    def own_entry(self, author: bytes, tag: bytes) -> kinds.OwnEntry | None:
        """The earliest entry that this key gave in its own name with this tag."""
        rows = np.flatnonzero(self.tagged(author, tag) & self.own_rows())
        if not len(rows):
            return None
        row = int(rows[self["time_ms"][rows].argmin()])
        cells, criteria = self["entry"] == row, list(self.criteria)
        scores = zip(self["criterion"][cells].tolist(), self["steps"][cells].tolist(), strict=True)
        return kinds.OwnEntry(
            list(self.services)[self._arrays["service"][row]],
            self._arrays["time_ms"][row],
            {criteria[criterion]: steps for criterion, steps in scores},
            tag,
            list(self.spellings)[self._arrays["spelling"][row]] or None,
            *self.details.remarks.get(row, ()),
        )

    def without_repeats(self, eligible: Bools, yielding: Bools | None = None) -> Bools:
        """The earliest of a key's own entries with one tag, and one of equal imported rows.

        An imported row that is `yielding` is kept only if every row equal to it is yielding too.
        """
        rater, service, time_ms, tag = (self[n] for n in ("rater", "service", "time_ms", "tag"))
        kept, resent = eligible.copy(), eligible & self.own_rows()
        resent[resent] = may_repeat(rater[resent], tag[resent])
        if len(rows := np.flatnonzero(resent)):
            by_name = sorting(list(self.services))[1][service[rows]]
            scores, remarks = self.scores(resent).sort_keys(), self.details.remark_order(rows)
            precedence = [time_ms[rows], by_name, *scores, remarks]
            kept[rows[repeats([rater[rows], tag[rows]], precedence)]] = False
        reimported = eligible & (self.raters.importer[rater] != OWN_KEY)
        reimported[reimported] = may_repeat(*(c[reimported] for c in (rater, service, time_ms)))
        if len(rows := np.flatnonzero(reimported)):
            optional = (self.details.column(name, len(self)) for name in ("count", "repeat"))
            columns = [rater, service, time_ms, *(c for c in optional if c is not None)]
            same = [*(column[rows] for column in columns), *self.scores(reimported).sort_keys()]
            precedence = [] if yielding is None else [yielding[rows]]
            kept[rows[repeats(same, [*precedence, self.details.remark_order(rows)])]] = False
        return kept

    def ties_broken(self, rows: Ints, feedback: Feedback) -> Ints:
        """`rows` gives each entry of `feedback`. Equal ones are put in order of id and remark.

        The models cannot tell such entries apart, but an answer that lists some of them can.
        """
        time, service, rater = feedback.time, feedback.service, feedback.rater
        equal = (time[1:] == time[:-1]) & (service[1:] == service[:-1]) & (rater[1:] == rater[:-1])
        before = np.flatnonzero(equal)
        for column in (*feedback.scores.T, *([] if feedback.count is None else [feedback.count])):
            a, b = column[before], column[before + 1]
            before = before[(a == b) | (np.isnan(a) & np.isnan(b))]
        if not len(before):
            return rows
        places = np.union1d(before, before + 1)
        group, tied = np.cumsum(~np.isin(places, before + 1)), rows[places]
        # An imported row has the tag of whichever import brought it first, so that is left out.
        is_own = self.raters.importer[self["rater"][tied]] == OWN_KEY
        order = np.lexsort([self.details.remark_order(tied), self["tag"][tied] * is_own, group])
        rows = rows.copy()
        rows[places] = tied[order]
        return rows

    def _append_times(self, data: bytes) -> None:
        times = kinds.column("q", data)
        self._arrays["time_ms"] += times
        self.newest_ms = max(self.newest_ms, max(times))

    def _append_scores(self, first: int, criteria: list[int], scores: NDArray[Any]) -> None:
        row, place = np.nonzero(scores != NO_SCORE)
        self._extend(
            entry=first + row, criterion=np.array(criteria)[place], steps=scores[row, place]
        )

    def _extend(self, **columns: NDArray[Any]) -> None:
        for name, values in columns.items():
            self._arrays[name].frombytes(values.astype(self._arrays[name].typecode).tobytes())
