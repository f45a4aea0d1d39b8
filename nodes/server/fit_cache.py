"""A community loaded on a node: its ledger, and the fits that are kept up with it.

Every answer counts every record stored before the query. It comes from a fit of exactly those
records or, where waiting for one would cost too much, from the last fit advanced by the entries
since. Such an answer is marked provisional, and a refit follows in the background.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, TypeAlias, TypeVar

from nodes.community import kinds
from nodes.community.answers import FittedModel, Request
from nodes.community.ledger import Ledger, Snapshot
from nodes.community.query import ModelChoice
from nodes.results import plain
from nodes.server.backlog import Backlog
from nodes.server.compute_pool import ComputePool, release_memory
from nodes.trust.model import View
from overlay import limits
from overlay.errors import Busy, TrustmeshError
from overlay.records import Record
from overlay.roster import Roster
from overlay.runtime import now, remember
from overlay.supersession import Superseders

T = TypeVar("T")
_FitKey: TypeAlias = tuple[ModelChoice, float | None]
_Version: TypeAlias = int

_INLINE_BYTES = 16_384
_INLINE_SECONDS = 0.002
"""Records of fewer bytes, and answers of less time, are handled on the event loop."""
_WARM_VIEWERS = 4
_RECENT_ANSWERS = 128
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


class Exactness(Enum):
    """How a query trades waiting against being provisional."""

    EXACT = auto()
    WHOLE = auto()
    """A ranking: provisional only where the fit is costly."""
    HOT = auto()
    """One service's trust: provisional under load as well."""


@dataclass(eq=False)
class _CachedFit:
    """One fit of a community, from when it is asked for. It has a `model` once it is made."""

    version: _Version
    roster_version: int
    started: float
    backlog: Backlog
    model: FittedModel | None = None
    cost: float = 0.0
    waiters: int = 0
    quick: dict[int | None, bool] = field(default_factory=dict)
    """By viewer, whether its last answer was quick enough to work out on the event loop."""
    recent: dict[str, tuple[Request, dict[str, Any]]] = field(default_factory=dict)
    """By service, the last question and its answer."""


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
        self._fitting: dict[_FitKey, tuple[_CachedFit, asyncio.Task[FittedModel]]] = {}
        self._recent_viewers: dict[str, Request] = {}
        """The latest viewers, for whom a new fit is made ready before it takes over."""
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
        for fitted in [*self._fits.values(), *(fitted for fitted, _ in self._fitting.values())]:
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
        self, request: Request, need: Exactness, work: Callable[[FittedModel, View], T]
    ) -> T:
        _, model = await self._fit_for(request, need)
        return await self._run(lambda: work(model, model.view(request)))

    async def trust(self, request: Request, service: str) -> dict[str, Any]:
        """The hot path, kept on the event loop whenever it is known to be quick."""
        remember(
            self._recent_viewers, request.query.viewer or request.caller, request, _WARM_VIEWERS
        )
        fitted, model = await self._fit_for(request, Exactness.HOT)
        asked, known = fitted.recent.get(service, (None, {}))
        if asked == request and fitted.model is model:
            return known
        view = model.view(request)

        def timed() -> tuple[dict[str, Any], bool]:
            started = self._pool.cpu_time()
            reply = plain(model.trust(view, service))
            return reply, self._pool.cpu_time() - started < _INLINE_SECONDS

        inline = fitted.quick.get(view.viewer)
        reply, quick = timed() if inline else await self._run(timed)
        remember(fitted.quick, view.viewer, quick, _WARM_VIEWERS)
        if fitted.model is model:
            remember(fitted.recent, service, (request, reply), _RECENT_ANSWERS)
        return reply

    async def _run(self, work: Callable[[], T]) -> T:
        return await self._pool.run(work, len(self.ledger))

    async def _fit_for(self, request: Request, need: Exactness) -> tuple[_CachedFit, FittedModel]:
        """A fit that counts every record received so far, up to the request's time."""
        until, wanted = request.until, self.version
        while True:
            key = request.query.method, until if until < self.ledger.newest else None
            fitted = self._fits.get(key)
            if fitted is None or not self._serves(key, fitted, wanted, request, need):
                try:
                    fitted, model = await self._refit(key)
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
        if self._pool.can_wait_for(fitted.cost, hot=need is Exactness.HOT):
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
            rated = [entry.service for entry in late]
            for service in rated if fitted.model.provisional else list(fitted.recent):
                fitted.recent.pop(service, None)
            fitted.model = successor
        if overdue and key not in self._fitting:
            self._pool.background.start(self._refit(key))
        return fitted.model.can_view(request)

    async def _refit(self, key: _FitKey) -> tuple[_CachedFit, FittedModel]:
        """The fit under way, or else a new one."""
        async with self._lock:
            if key not in self._fitting:
                backlog = Backlog(self.ledger, self._roster)
                fitted = _CachedFit(self.version, self._roster.version, now(), backlog)
                task = self._pool.background.start(self._fit(key, fitted, self._current_snapshot()))
                self._fitting[key] = fitted, task
            fitted, task = self._fitting[key]
        fitted.waiters += 1
        try:
            return fitted, await asyncio.shield(task)
        finally:
            fitted.waiters -= 1

    async def _fit(
        self, key: _FitKey, fitted: _CachedFit, making: asyncio.Task[Snapshot]
    ) -> FittedModel:
        def fit(snapshot: Snapshot) -> None:
            if not fitted.waiters:
                raise _Abandoned
            started = self._pool.cpu_time()
            fitted.model = FittedModel(self.ledger.community, snapshot, *key)
            for request in viewers:
                with suppress(TrustmeshError):
                    fitted.model.prepare(fitted.model.view(request))
            fitted.cost = self._pool.cpu_time() - started
            if len(snapshot.feedback) > _LARGE_ENTRIES:
                release_memory()

        viewers = [r for r in self._recent_viewers.values() if (r.query.method, None) == key]
        try:
            snapshot = await asyncio.shield(making)
            fitted.backlog.tag_index = snapshot.tag_index
            await self._run(lambda: fit(snapshot))
        finally:
            del self._fitting[key]
        remember(self._fits, key, fitted, limits.FITS_A_COMMUNITY)
        assert fitted.model
        return fitted.model

    def _current_snapshot(self) -> asyncio.Task[Snapshot]:
        """Shared by all the fits of one version. The caller holds the lock."""
        version, task = self._snapshot or (None, None)
        if task is None or version != self.version or (task.done() and task.exception()):
            ledger, roster = self.ledger.frozen(), self._roster
            task = self._pool.background.start(self._run(lambda: ledger.snapshot_under(roster)))
            self._snapshot = self.version, task
        return task
