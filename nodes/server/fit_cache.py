"""A community loaded on a node: its ledger, and the fits that are kept up with it.

Every answer counts every record stored before the query. It comes from a fit of exactly those
records or, where waiting for one would cost too much, from the last fit advanced by the entries
since. Such an answer is marked provisional, and a refit follows in the background.

Where the model allows it, a fit with weights is derived from the one without, at far less cost.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Coroutine
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

from nodes.community import kinds
from nodes.community.answers import FittedModel, Request
from nodes.community.ledger import Ledger, Snapshot
from nodes.community.model_choice import model_of, reweighs
from nodes.community.query import ModelChoice
from nodes.queries import Exactness, Question
from nodes.results import plain
from nodes.server.backlog import Backlog
from nodes.server.compute_pool import ComputePool
from nodes.trust.registry import DEFAULT_MODEL
from overlay import limits
from overlay.errors import Busy, TrustmeshError
from overlay.platform import release_memory
from overlay.records import Record
from overlay.roster import Roster
from overlay.runtime import now, remember
from overlay.supersession import Superseders
from overlay.transport import Caller

T = TypeVar("T")
_FitKey: TypeAlias = tuple[ModelChoice, float | None]
_Version: TypeAlias = int

_DEFAULT = ModelChoice()
_INLINE_BYTES = 16_384
_INLINE_SECONDS = 0.002
"""Records of fewer bytes, and answers of less time, are handled on the event loop."""
_WARM_VIEWERS = 4
_RECENT_ANSWERS = 256
_REFRESH_SECONDS = 10.0
_REFRESH_FACTOR = 30
"""A fit that is being advanced is redone after 10 s and 30 times what it cost."""
_LARGE_ENTRIES = 50_000
"""After a fit of more entries, its scratch memory is given back to the system."""
_EMPTY_BYTES = 50_000
"""About what a community takes in memory whatever its size."""
_LEDGER_COPIES = 3
"""The ledger, its snapshot, and the copy from which the next snapshot is made."""
_FIT_BYTES = 160
"""For each entry. The default model's fits keep about this much."""


class _Abandoned(Busy):
    """Everyone who asked for a fit had left before it began."""


@dataclass(eq=False)
class _CachedFit:
    """One fit of a community, from when it is asked for. It has a `model` once it is made."""

    version: _Version
    roster_version: int
    started: float
    backlog: Backlog
    owner: Caller | None
    """Who first asked for it. The default fit belongs to nobody."""
    making: asyncio.Task[FittedModel] = field(init=False)
    model: FittedModel | None = None
    cost: float = 0.0
    waiters: int = 0
    viewers: dict[int | None, tuple[Request, bool]] = field(default_factory=dict)
    """The latest viewers, each with its last request, and whether that was quick enough to answer
    on the event loop. The fit that replaces this one is made ready for them before it does."""
    answers: dict[tuple[Question[Any], str], dict[str, Any]] = field(default_factory=dict)
    """By question and caller, the answers to `trust` as of `answers_at`."""
    answers_at: float = 0.0

    async def made(self) -> FittedModel:
        self.waiters += 1
        try:
            return await asyncio.shield(self.making)
        finally:
            self.waiters -= 1


class FitCache:
    """One community in memory: its ledger, and a fit for each choice of model."""

    def __init__(self, roster: Roster, pool: ComputePool) -> None:
        self.ledger = Ledger()
        self.waiting_bytes = 0
        self._roster, self._pool = roster, pool
        self._waiting: list[Record] = []
        self._added = 0
        self._lock = asyncio.Lock()
        self._fits: dict[_FitKey, _CachedFit] = {}
        self._fitting: dict[_FitKey, _CachedFit] = {}
        self._snapshot: tuple[_Version, asyncio.Task[Snapshot]] | None = None

    @property
    def version(self) -> _Version:
        """Rises with anything that could change an answer."""
        return self._added + self._roster.version

    def receive(self, record: Record) -> None:
        self._waiting.append(record)
        self.waiting_bytes += len(record.data)

    @property
    def size(self) -> int:
        """About how many bytes it takes, with at least one fit."""
        ledger, fits = self.ledger, max(1, len(self._fits))
        return _EMPTY_BYTES + _LEDGER_COPIES * ledger.size + fits * _FIT_BYTES * len(ledger)

    async def load(self, page: list[bytes], superseders: Superseders) -> None:
        """Take in stored records, before the first query. Some may be waiting for deletion."""
        # The store tells of a record before any read can return it, so one that was stored since
        # the load began is waiting already, and is left to `catch_up`.
        waiting = self._waiting[:]

        def add() -> None:
            received = {record.data for record in waiting}
            new = [data for data in page if data not in received] if received else page
            self.ledger.add_stored(kinds.without_erased(new, superseders))

        await self._pool.run_at_once(add)

    async def catch_up(self) -> None:
        """Bring the ledger up to date with what has been received."""
        if self.waiting_bytes >= _INLINE_BYTES or self._lock.locked():
            await self._to_the_end(self._add_waiting())
        elif self._waiting:
            records = self._take_waiting()
            self._note_added(records, [*map(self.ledger.add, records)])

    async def _add_waiting(self) -> None:
        async with self._lock:
            if records := self._take_waiting():
                bodies = await self._pool.run_at_once(lambda: [*map(self.ledger.add, records)])
                self._note_added(records, bodies)

    def _take_waiting(self) -> list[Record]:
        records, self._waiting, self.waiting_bytes = self._waiting, [], 0
        return records

    def _note_added(self, records: list[Record], bodies: list[kinds.Body]) -> None:
        self._added += len(records)
        for fitted in [*self._fits.values(), *self._fitting.values()]:
            for record, body in zip(records, bodies, strict=True):
                if fitted.backlog.needs_refit:
                    break
                fitted.backlog.note(record.author, body)

    async def _to_the_end(self, work: Coroutine[Any, Any, T]) -> T:
        """A caller that leaves must not free the lock while a thread still uses the ledger."""
        return await asyncio.shield(self._pool.background.start(work))

    async def is_listed(self, service: str) -> bool:
        async with self._lock:
            return self.ledger.is_listed(service, self._roster.allows)

    async def inspect(self, work: Callable[[Ledger], T]) -> T:
        async def locked() -> T:
            async with self._lock:
                return await self._pool.run_at_once(lambda: work(self.ledger))

        return await self._to_the_end(locked())

    async def snapshot(self) -> Snapshot:
        async with self._lock:
            task = self._current_snapshot()
        return await asyncio.shield(task)

    async def answer(
        self, question: Question[Any], request: Request, caller: Caller
    ) -> dict[str, Any]:
        """One service's trust is kept for a second, and worked out on the event loop if it is
        known to be quick. Every other answer is worked out in a thread."""

        def work_out() -> tuple[dict[str, Any], int | None, bool]:
            started, view = self._pool.cpu_time(), model.view(request)
            reply = plain(question.answer(model, view))
            return reply, view.viewer, self._pool.cpu_time() - started < _INLINE_SECONDS

        need = question.exactness
        if need is Exactness.HOT:
            self._pool.note_query()
        if caller.guest:
            # Guests always take a turn, so that their time is counted and they displace no member.
            async with self._pool.shares.admitted(caller):
                fitted, model = await self._fit_for(request, need, caller)
                answering = self._pool.run_in_turn(work_out, len(self.ledger), caller, shared=False)
                return (await answering)[0]
        fitted, model = await self._fit_for(request, need, caller)
        if need is not Exactness.HOT:
            return (await self._pool.run(work_out, len(self.ledger), caller))[0]
        if fitted.answers_at != request.now:
            fitted.answers, fitted.answers_at = {}, request.now
        if fitted.model is model and (known := fitted.answers.get((question, request.caller))):
            return known
        _, quick = fitted.viewers.get(model.view(request).viewer, (None, False))
        reply, viewer, quick = (
            work_out() if quick else await self._pool.run(work_out, len(self.ledger), caller)
        )
        remember(fitted.viewers, viewer, (request, quick), _WARM_VIEWERS)
        if fitted.model is model and fitted.answers_at == request.now:
            remember(fitted.answers, (question, request.caller), reply, _RECENT_ANSWERS)
        return reply

    async def _fit_for(
        self, request: Request, need: Exactness, caller: Caller
    ) -> tuple[_CachedFit, FittedModel]:
        """A fit that counts every record received so far, up to the request's time."""
        until, wanted, method = request.until, self.version, request.query.method
        if method.model == DEFAULT_MODEL:
            method = replace(method, model=None)
        while True:
            key = method, until if until < self.ledger.newest else None
            fitted = self._fits.get(key)
            if fitted is None or not self._serves(key, fitted, wanted, request, need):
                of_the_past = request.query.at is not None and key[1] is not None
                try:
                    # A guest's query has been counted as waiting since it was admitted.
                    with nullcontext() if caller.guest else self._pool.shares.waiting(caller):
                        fitted, model = await self._refit(key, caller, of_the_past)
                except _Abandoned:
                    continue  # This query joined it just as it was dropped.
                if fitted.version < wanted:
                    continue  # That fit began before this query did, so it may lack records.
            else:
                assert fitted.model
                model = fitted.model
            if model.newest <= until:
                return fitted, model

    def _serves(
        self, key: _FitKey, fitted: _CachedFit, wanted: _Version, request: Request, need: Exactness
    ) -> bool:
        """Whether this fit can answer, as it is or once it is advanced."""
        assert fitted.model
        if fitted.version >= wanted and not fitted.model.provisional:
            return True
        loose = need is not Exactness.EXACT and request.query.at is None
        return loose and self._advance(key, fitted, request, need)

    def _advance(self, key: _FitKey, fitted: _CachedFit, request: Request, need: Exactness) -> bool:
        """Advance the fit by its backlog. False if the query should wait for a refit instead."""
        assert fitted.model
        overdue = now() - fitted.started > _REFRESH_SECONDS + _REFRESH_FACTOR * fitted.cost
        if fitted.backlog.needs_refit or fitted.roster_version != self._roster.version:
            return False
        # Guests' ratings alone keep queries waiting for refits for only a share of the time.
        is_recent = now() - fitted.started < fitted.cost / limits.GUEST_CPU_SHARE
        too_soon = fitted.backlog.only_guests and is_recent
        if not too_soon and self._pool.can_wait_for(fitted.cost, hot=need is Exactness.HOT):
            return False
        late = fitted.backlog.take(fitted.model)
        if fitted.backlog.needs_refit:
            return False
        if late:
            successor = fitted.model.advanced(late)
            if successor is None:
                fitted.backlog.give_up()
                return False
            # Advancing changes the services rated, and makes every exact answer provisional.
            rated = {entry.service for entry in late}
            fitted.answers = {
                asked: reply
                for asked, reply in fitted.answers.items()
                if reply["provisional"] and reply["service"] not in rated
            }
            fitted.model = successor
        if overdue and key not in self._fitting:
            self._pool.background.start(self._refit(key, fitted.owner, of_the_past=False))
        return fitted.model.can_view(request)

    async def _refit(
        self, key: _FitKey, caller: Caller | None, of_the_past: bool
    ) -> tuple[_CachedFit, FittedModel]:
        """The fit under way, or else a new one."""
        async with self._lock:
            fitted = self._fitting.get(key) or self._start(key, caller, of_the_past)
        return fitted, await fitted.made()

    def _start(self, key: _FitKey, caller: Caller | None, of_the_past: bool) -> _CachedFit:
        """Begin a fit of the present version. The lock is held."""
        base = self._base_for(key, caller, of_the_past)
        owner = None if _is_default(key, of_the_past) else caller
        if caller and caller.guest and owner is None and not self._fits:
            caller = (
                None  # Somebody has to ask first, so no guest pays for a community's first fit.
            )
        backlog = Backlog(self.ledger, self._roster)
        fitted = _CachedFit(self.version, self._roster.version, now(), backlog, owner)
        fitting = self._fit(key, fitted, self._current_snapshot(caller), base, caller)
        fitted.making = self._pool.background.start(fitting)
        self._fitting[key] = fitted
        return fitted

    def _base_for(
        self, key: _FitKey, caller: Caller | None, of_the_past: bool
    ) -> _CachedFit | None:
        """The fit of the present version, without weights, from which this one can be derived."""
        method, until = key
        if not (method.weights and reweighs(model_of(method)[0])):
            return None
        key = replace(method, weights=()), until
        base = self._fitting.get(key) or self._fits.get(key)
        if base and base.version == self.version:
            if key not in self._fitting:
                self._keep(key, base)  # Or the fits that are derived from it would push it out.
            return base
        return None if key in self._fitting else self._start(key, caller, of_the_past)

    async def _fit(
        self,
        key: _FitKey,
        fitted: _CachedFit,
        snapshot_made: asyncio.Task[Snapshot],
        base: _CachedFit | None,
        caller: Caller | None,
    ) -> FittedModel:
        def fit() -> FittedModel:
            if not fitted.waiters:
                raise _Abandoned
            started = self._pool.cpu_time()
            if unweighted:
                model = unweighted.reweighed(key[0])
            else:
                model = FittedModel(self.ledger.community, snapshot, *key)
            for request in viewers:
                with suppress(TrustmeshError):
                    model.prepare(view := model.view(request))
                    fitted.viewers[view.viewer] = request, False
            fitted.cost = self._pool.cpu_time() - started + (base.cost if base else 0)
            if len(snapshot.feedback) > _LARGE_ENTRIES:
                release_memory()
            return model

        earlier = self._fits[key].viewers if key in self._fits else {}
        viewers = [request for request, _ in earlier.values()]
        try:
            unweighted = await base.made() if base else None
            snapshot = await asyncio.shield(snapshot_made)
            fitted.backlog.tag_index = snapshot.tag_index
            shared = fitted.owner is None
            fitted.model = await self._pool.run_in_turn(
                fit, len(self.ledger), caller, shared=shared
            )
        finally:
            del self._fitting[key]
        self._keep(key, fitted)
        return fitted.model

    def _keep(self, key: _FitKey, fitted: _CachedFit) -> None:
        """To make room, the party that has the most fits loses its oldest.

        The latest default fit always stays.
        """
        self._fits.pop(key, None)
        self._fits[key] = fitted
        if len(self._fits) > limits.FITS_A_COMMUNITY:
            parties = {k: fit.owner and fit.owner.party for k, fit in self._fits.items()}
            counts = Counter(parties.values())
            if counts[None] == 1:
                del counts[None]
            del self._fits[max(parties, key=lambda k: counts[parties[k]])]

    def _current_snapshot(self, caller: Caller | None = None) -> asyncio.Task[Snapshot]:
        """Shared by all the fits of one version. The lock is held."""
        version, task = self._snapshot or (None, None)
        if task is None or version != self.version or (task.done() and task.exception()):
            ledger, roster = self.ledger.frozen(), self._roster
            making = self._pool.run_in_turn(
                lambda: ledger.snapshot_under(roster), len(ledger), caller, shared=True
            )
            task = self._pool.background.start(making)
            self._snapshot = self.version, task
        return task


def _is_default(key: _FitKey, of_the_past: bool) -> bool:
    """Whether this is the fit that answers a query with no options."""
    return key[0] == _DEFAULT and not of_the_past
