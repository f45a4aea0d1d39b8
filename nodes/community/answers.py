"""A model fitted to a community, and the answers it gives.

A node, `score` on a file and a verifying client all answer through this one class.
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from nodes.community.ledger import Snapshot
from nodes.community.ledger.snapshot import Remark
from nodes.community.model_choice import model_of, reweighs, weights_of
from nodes.community.query import ModelChoice, Page, Query
from nodes.community.rater_names import find_rater, has_entries, importer_of, key_index
from nodes.results import (
    Answer,
    Change,
    Entry,
    History,
    Moment,
    ProviderReply,
    Ranking,
    Raters,
    Standing,
    Trust,
)
from nodes.scale import Scale
from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.model import Advancing, Arrivals, Estimates, Reweighing, View
from overlay import limits
from overlay.errors import NotFound

_HISTORY_ENTRIES = 500
_HISTORY_MOMENTS = 24
_HISTORY_WORK = 400_000
"""Each moment of a history is a fit, so larger communities get fewer: this many entries in all."""
_HISTORY_REPLIES = 100
_MOST_NAMES_COMPARED = 20_000
"""A larger community gets no "did you mean", as that compares the name with every other."""
_MOST_COUNTED = 2**53
"""Counts are their authors' claims, so their sum is capped at what a float holds exactly."""


@dataclass(frozen=True, slots=True)
class Request:
    """A query, with the caller and the time, which are its default viewer and `at`."""

    query: Query
    caller: str
    now: float

    @property
    def until(self) -> float:
        """Entries later than this are left out: by request, or because their date must be wrong."""
        if self.query.at is not None:
            return self.query.at
        # In whole minutes, so that one fit serves for a while.
        return (self.now + limits.DATED_AHEAD_SECONDS) // 60 * 60


@dataclass(frozen=True, slots=True)
class LateEntry:
    """An entry that its own rater signed, and that arrived after the fit."""

    rater: str
    service: str
    time: float
    scores: Mapping[str, float]


class FittedModel:
    """One model fitted to one snapshot of a community. It answers for any viewer."""

    def __init__(
        self, community: str, snapshot: Snapshot, method: ModelChoice, until: float | None
    ):
        self.community = community
        self._model, self._params = model_of(method)
        # Before any entry is left out, so that a name means one rater in every query.
        self._active = has_entries(snapshot.feedback)
        self._snapshot, self._until = snapshot, math.inf if until is None else until
        self._fitted = snapshot.feedback if until is None else snapshot.feedback.until(until)
        """What the model is given. Only one that reweighs gets the entries that weigh nothing."""
        self._weigh(method)
        if not reweighs(self._model):
            self._fitted = self.feedback
        self.newest = float(self._fitted.time[-1]) if len(self._fitted) else 0.0
        self._fit = self._model.fit(self._fitted, self.weights, self._params)

    def reweighed(self, method: ModelChoice) -> "FittedModel":
        """The same as a new fit with these weights, for an exact fit of a model that reweighs."""
        fit: Reweighing = self._fit  # type: ignore[assignment]
        twin = copy(self)
        twin._weigh(method)
        twin._fit = fit.reweighed(twin.weights)  # type: ignore[assignment]
        return twin

    def _weigh(self, method: ModelChoice) -> None:
        """Take the weights, and count the entries that have a criterion of some weight."""
        self.weights = weights_of(method, self._snapshot.feedback, self._snapshot.pooled)
        feedback = self._fitted
        self._places: Ints | None = None
        """Where each entry is in the snapshot, if that is not its own place."""
        if not self.weights.all():
            weighs = feedback.weighing(self.weights)
            feedback, self._places = feedback.select(weighs), np.flatnonzero(weighs)
        self.feedback = feedback
        # Not `np.unique`, which holds the interpreter for as long as it runs.
        pairs = np.sort(feedback.service.astype(np.int64) << 32 | feedback.rater)
        self._pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        self._raters_of = np.bincount(self._pairs >> 32, minlength=len(feedback.services))
        self._entries_of = _observations(feedback.service, feedback.count, len(feedback.services))
        self.provisional = False
        self._late_raters: dict[str, int] = {}
        self._late_pairs: set[int] = set()

    def advanced(self, late: Sequence[LateEntry]) -> "FittedModel | None":
        """A successor that also counts these, if that can be done without a refit.

        From the first successor on, counts are shared and only rise.
        """
        feedback = self.feedback
        services = [feedback.service_index(entry.service) for entry in late]
        weighing = {c for c, w in zip(feedback.criteria, self.weights.tolist(), strict=True) if w}
        fitting = all(
            e.scores.keys() <= set(feedback.criteria)
            and weighing & e.scores.keys()
            and e.time <= self._until
            for e in late
        )
        if None in services or not fitting or not hasattr(self._fit, "advance"):
            return None
        fit: Advancing = self._fit  # type: ignore[assignment]
        successor = copy(self)
        if not self.provisional:
            successor._raters_of = self._raters_of.copy()
            successor._entries_of = self._entries_of.copy()
            successor._late_raters, successor._late_pairs = {}, set()
        raters = [successor._late_rater(entry.rater) for entry in late]
        scores = [[entry.scores.get(name, np.nan) for name in feedback.criteria] for entry in late]
        times = [entry.time for entry in late]
        arrivals = Arrivals(np.array(raters), np.array(services), np.array(times), np.array(scores))
        successor._fit = fit.advance(arrivals)  # type: ignore[assignment]
        successor.newest, successor.provisional = max(self.newest, *times), True
        for rater, service in zip(raters, arrivals.service.tolist(), strict=True):
            successor._count(rater, service)
        return successor

    def can_view(self, request: Request) -> bool:
        """False for a viewer whose first entries came after the fit: its experience needs one."""
        return (request.query.viewer or request.caller) not in self._late_raters

    def view(self, request: Request) -> View:
        query = request.query
        # A rater's clock may run a little ahead of ours, and its feedback still counts "now".
        at = max(request.now, self.newest) if query.at is None else query.at
        if query.viewer is None:
            viewer = key_index(self.feedback, request.caller)
        else:
            viewer = find_rater(self.feedback, self._active, query.viewer, request.caller)
        return View(at, viewer, query.direct_weight, self.scales)

    @cached_property
    def scales(self) -> tuple[Scale, ...]:
        """For each criterion, the scale that its scores came on."""
        return tuple(Scale.of(self._snapshot.scales.get(c)) for c in self.feedback.criteria)

    def prepare(self, view: View) -> None:
        """Let the model work out ahead whatever it keeps for this viewer."""
        self._fit.services(view, np.arange(min(1, len(self.feedback.services))))

    def trust(self, view: View, service: str, explain: bool = False) -> Trust:
        index = self.service_index(service)
        which = np.array([index])
        estimates = self._fit.services(view, which)
        return Trust(
            **self._answers(estimates, which, slice(None))[0],
            **self._reply(view, estimates.notes),
            explanation=self.explanation(view, service) if explain else None,
        )

    def explanation(self, view: View, service: str) -> list[str]:
        return list(self._fit.explain(view, self.service_index(service)))

    @property
    def rankable(self) -> Bools:
        """For each service, whether a ranking may have it."""
        withdrawn = np.zeros(len(self.feedback.services), bool)
        withdrawn[[self.service_index(name) for name in self._snapshot.withdrawn]] = True
        # One that has been rated again since the fit is back.
        rankable: Bools = ~withdrawn | (self._entries_of > 0)
        return rankable

    def rank(self, view: View, page: Page, min_raters: int = 0) -> Ranking:
        which = np.flatnonzero(self.rankable & (self._raters_of >= min_raters))
        estimates = self._fit.services(view, which)
        # Stable, so ties go by name.
        order = np.argsort(-estimates.trust, kind="stable")[page.slice]
        return Ranking(
            **self._reply(view, estimates.notes),
            services=[Answer(**fields) for fields in self._answers(estimates, which, order)],
            total=len(which),
        )

    def raters(self, view: View, page: Page, most_active_first: bool = False) -> Raters:
        """Or else the most credible first. Ties go by name."""
        feedback, standings = self.feedback, self._fit.raters(view)
        counts = _observations(feedback.rater, feedback.count, len(feedback.raters))
        order = active = np.flatnonzero(counts)
        if most_active_first:
            order = active[np.argsort(-counts[active], kind="stable")]
        elif standings.credibility is not None:
            order = active[np.argsort(-standings.credibility[active], kind="stable")]
        order = order[page.slice]
        credibility = _optional(standings.credibility, order, len(order))
        persistence = _optional(standings.persistence, order, len(order))
        offset = _optional(standings.offset, order, len(order))
        details = {k: _optional(v, order, len(order)) for k, v in standings.details.items()}
        rows = [
            Standing(
                rater=feedback.raters[rater],
                name=feedback.rater_label(rater),
                offset=offset[row],
                credibility=credibility[row],
                persistence=persistence[row],
                feedback=int(counts[rater]),
                importer=importer_of(feedback, rater),
                reason=None if standings.reasons is None else standings.reasons[rater],
                details={name: values[row] for name, values in details.items()},
            )
            for row, rater in enumerate(order.tolist())
        ]
        return Raters(**self._reply(view, standings.notes), raters=rows, total=len(active))

    def history(self, view: View, service: str) -> History:
        feedback, index = self.feedback, self.service_index(service)
        rows = np.flatnonzero(feedback.service == index)
        count = min(_HISTORY_MOMENTS, max(3, _HISTORY_WORK // max(1, len(feedback))))
        shares = np.linspace(0, 1, count)
        times = np.quantile(feedback.time[rows], shares).tolist() if len(rows) else []
        moments = [self._moment(view, index, at) for at in sorted({*times, view.at})]
        entries = self.entries(view, rows[-_HISTORY_ENTRIES:])
        return History(
            **self._reply(view, ()),
            service=service,
            moments=moments,
            # Entries that differ only in their words are in order of arrival until here.
            entries=sorted(entries, key=lambda e: (e.time, e.rater, e.score, e.count, e.id)),
            replies=self.replies(view, service),
        )

    def entries(self, view: View, rows: Ints) -> list[Entry]:
        """These entries of `feedback`, with what their raters wrote."""
        feedback = self.feedback.select(rows)
        credibility = _optional(self._fit.raters(view).credibility, feedback.rater, len(rows))
        overall = feedback.overall(self.weights).tolist() if len(rows) else []
        counts, entries = feedback.observations, []
        for i, (row, rater) in enumerate(zip(rows.tolist(), feedback.rater, strict=True)):
            scores = zip(feedback.criteria, feedback.scores[i].tolist(), strict=True)
            comment, ref = self.remark(row)
            entries.append(
                Entry(
                    id=self.entry_id(row),
                    rater=feedback.raters[rater],
                    name=feedback.rater_label(rater),
                    time=float(feedback.time[i]),
                    score=overall[i],
                    scores={name: value for name, value in scores if value == value},
                    count=int(counts[i]),
                    credibility=credibility[i],
                    comment=comment or None,
                    ref=ref or None,
                )
            )
        return entries

    def entry_id(self, row: int) -> str:
        return self._snapshot.entry_id(self._place(row))

    def remark(self, row: int) -> Remark:
        return self._snapshot.remarks.get(self._place(row), Remark())

    def remarked(self, rows: Ints) -> Ints:
        """Those of these entries that have a comment or a reference."""
        return rows[self._has_remark[rows if self._places is None else self._places[rows]]]

    @cached_property
    def _has_remark(self) -> Bools:
        """For each entry of the snapshot."""
        marked = np.zeros(len(self._snapshot.feedback), bool)
        marked[list(self._snapshot.remarks)] = True
        return marked

    def _place(self, row: int) -> int:
        return row if self._places is None else int(self._places[row])

    def replies(self, view: View, service: str) -> list[ProviderReply]:
        """The latest, oldest first. Other keys' replies cannot crowd out the provider's."""
        speakers = self._speakers(view, service)
        replies = [
            ProviderReply(
                id=body.tag.hex(),
                author=author,
                name=self.feedback.labels.get(author, author),
                time=time,
                text=body.text,
                to=body.to.hex() if body.to else None,
                from_provider=author in speakers,
            )
            for time, author, body in self._snapshot.replies.get(service, ())
        ]
        kept = sorted(replies, key=lambda reply: reply.from_provider)[-_HISTORY_REPLIES:]
        return sorted(kept, key=lambda reply: reply.time)

    def _speakers(self, view: View, service: str) -> set[str]:
        """The keys whose replies are marked as the provider's.

        A founder or the viewer has confirmed such a key. Or the key has registered as the provider,
        and is one of them or has a vouch from one of them.
        """
        snapshot, names = self._snapshot, self.feedback.raters
        believed = {*snapshot.founders, *([] if view.viewer is None else [names[view.viewer]])}
        vouched = {
            names[vouch.target]
            for vouch in self.feedback.vouches
            if vouch.weight > 0 and names[vouch.source] in believed
            if importer_of(self.feedback, vouch.target) is None
        }
        registered = {key for key in believed | vouched if (key, service) in snapshot.providers}
        return registered | {
            key for by, key, of in snapshot.confirmations if of == service and by in believed
        }

    def _moment(self, view: View, service: int, at: float) -> Moment:
        fit = self._fit
        if at < self.newest:
            fit = self._model.fit(self._fitted.until(at), self.weights, self._params)
        which = np.array([service])
        estimates = fit.services(replace(view, at=at), which)
        (answer,) = self._answers(estimates, which, slice(None))
        return Moment(at=at, trust=answer["trust"], interval=answer["interval"])

    def service_index(self, name: str) -> int:
        index = self.feedback.service_index(name)
        if index is None:
            names = self.feedback.services[:_MOST_NAMES_COMPARED]
            names = [each for each in names if each not in self._snapshot.withdrawn]
            near = [repr(self.feedback.spelled(each)) for each in get_close_matches(name, names)]
            hint = f"; did you mean {' or '.join(near)}?" if near else ""
            raise NotFound(f"community {self.community!r} has no service {name!r}{hint}")
        return index

    def _reply(self, view: View, notes: Sequence[str]) -> dict[str, Any]:
        return {
            "community": self.community,
            "model": self._model.name,
            "at": view.at,
            "provisional": self.provisional,
            "notes": list(notes),
            "scales": {name: list(ends) for name, ends in self._snapshot.scales.items()},
            "criteria": list(self.feedback.criteria),
            "criterion_names": {
                c: name for c in self.feedback.criteria if (name := self.feedback.spelled(c)) != c
            },
        }

    def _answers(self, e: Estimates, which: Ints, order: Ints | slice) -> list[dict[str, Any]]:
        services = which[order].tolist()
        columns = (e.trust, e.recent, e.direct, e.indirect, e.confidence, e.risk, e.low, e.high)
        values = [_optional(column, order, len(services)) for column in columns]
        places, criteria = np.arange(len(which))[order].tolist(), self.feedback.criteria
        answers = []
        for index, place, trust, recent, direct, indirect, confidence, risk, low, high in zip(
            services, places, *values, strict=True
        ):
            name = self.feedback.services[index]
            listing = self._snapshot.listings.get(name)
            scores = [] if e.by_criterion is None else e.by_criterion[place].tolist()
            if e.by_criterion is None and len(criteria) == 1 and self._entries_of[index]:
                scores = [trust]
            # Some models compute with a neutral 0.5 where nobody else has rated. It is no opinion.
            others = self._raters_of[index] - (direct is not None)
            answers.append(
                {
                    "service": name,
                    "name": self.feedback.spelled(name),
                    "trust": trust,
                    "by_criterion": {
                        c: x for c, x in zip(criteria, scores, strict=False) if x == x
                    },
                    "margin": None if e.margin is None else int(e.margin[place]),
                    "alert": None if e.alerts is None else e.alerts[place],
                    "recent": recent,
                    "changes": [
                        Change(**vars(step) | {"criterion": criteria[step.criterion]})
                        for step in (() if e.changes is None else e.changes[place])
                    ],
                    "other_urls": self._snapshot.other_urls.get(name, []),
                    "direct": direct,
                    "indirect": indirect if others > 0 else None,
                    "confidence": confidence,
                    "risk": risk,
                    "raters": int(self._raters_of[index]),
                    "feedback": int(self._entries_of[index]),
                    "interval": None if low is None or high is None else [low, high],
                    "url": (listing and listing.url) or None,
                    "description": (listing and listing.description) or None,
                }
            )
        return answers

    def _late_rater(self, id_: str) -> int:
        known = key_index(self.feedback, id_)
        if known is not None:
            return known
        return self._late_raters.setdefault(id_, len(self.feedback.raters) + len(self._late_raters))

    def _count(self, rater: int, service: int) -> None:
        self._entries_of[service] += 1
        pair = service << 32 | rater
        place = int(self._pairs.searchsorted(pair))
        fitted = place < len(self._pairs) and self._pairs[place] == pair
        if not fitted and pair not in self._late_pairs:
            self._late_pairs.add(pair)
            self._raters_of[service] += 1


def total_observations(feedback: Feedback) -> int:
    return int(min(feedback.observations.sum(dtype=float), _MOST_COUNTED))


def _observations(index: Ints, count: Ints | None, length: int) -> Ints:
    return np.minimum(np.bincount(index, count, length), _MOST_COUNTED).astype(np.int64)


def _optional(values: Floats | Ints | None, order: Ints | slice, count: int) -> list[float | None]:
    if values is None:
        return [None] * count
    return [None if value != value else value for value in values[order].tolist()]
