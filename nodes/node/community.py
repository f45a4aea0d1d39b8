"""A community loaded on a node: its ledger, and the fits that are kept up with it.

Every answer counts every record stored before the query. It comes from a fit of exactly those
records or, where waiting for one would cost too much, from the last fit advanced by the entries
since. Such an answer is marked provisional, and a refit follows in the background.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, TypeAlias, TypeVar

from nodes.assessment import Asking, Assessment
from nodes.ledger import Contents, Ledger
from nodes.node.backlog import Backlog
from nodes.node.workshop import Workshop, release_memory
from nodes.query import Method
from nodes.results import plain
from nodes.trust.model import View
from overlay import limits
from overlay.errors import TrustmeshError
from overlay.records import Record
from overlay.roster import Roster
from overlay.runtime import now, remember

T = TypeVar("T")
_FitKey: TypeAlias = tuple[Method, float | None]
_Version: TypeAlias = int

_INLINE_BYTES = 16_384
_INLINE_SECONDS = 0.002
_WARM_VIEWERS = 4
_RECENT_ANSWERS = 128
_REFRESH_SECONDS = 10.0
_REFRESH_FACTOR = 30
"""A fit that is being advanced is redone after 10 s and 30 times what it cost."""
_LARGE_ENTRIES = 50_000


class Need(Enum):
    """How a query trades waiting against being provisional."""

    EXACT = auto()
    WHOLE = auto()
    """A ranking: provisional only where the fit is costly."""
    HOT = auto()
    """One service's trust: provisional under load as well."""


@dataclass(eq=False)
class _Fitted:
    version: _Version
    roster_version: int
    started: float
    backlog: Backlog
    assessment: Assessment | None = None
    cost: float = 0.0
    quick: dict[int | None, bool] = field(default_factory=dict)
    """By viewer, whether its last answer was quick enough to work out on the event loop."""
    recent: dict[str, tuple[Asking, dict[str, Any]]] = field(default_factory=dict)
    """By service, the last question and its answer."""


class Community:
    def __init__(self, roster: Roster, workshop: Workshop) -> None:
        self.ledger = Ledger()
        self.waiting_bytes = 0
        self._roster, self._workshop = roster, workshop
        self._waiting: list[Record] = []
        self._absorbed = 0
        self._turn = asyncio.Lock()
        self._fits: dict[_FitKey, _Fitted] = {}
        self._fitting: dict[_FitKey, tuple[_Fitted, asyncio.Task[Assessment]]] = {}
        self._regulars: dict[str, Asking] = {}
        """The latest viewers, for whom a new fit is made ready before it takes over."""
        self._contents: tuple[_Version, asyncio.Task[Contents]] | None = None

    @property
    def version(self) -> _Version:
        """Rises with anything that could change an answer."""
        return self._absorbed + self._roster.version

    def receive(self, record: Record) -> None:
        self._waiting.append(record)
        self.waiting_bytes += len(record.data)

    async def load(self, page: list[bytes]) -> None:
        """Take in stored records, before the first query."""
        # The store tells of a record before any read can return it, so one that was stored since
        # the load began is waiting already, and is left to `absorb`.
        waiting = self._waiting[:]

        def add() -> None:
            received = {record.id for record in waiting}
            for record in map(Record.parse, page):
                if record.id not in received:
                    self.ledger.add(record)

        await self._workshop.run(add)

    async def absorb(self) -> None:
        """Bring the ledger up to date with what has been received."""
        if not (self._waiting or self._turn.locked()):
            return
        async with self._turn:
            records, size = self._waiting, self.waiting_bytes
            self._waiting, self.waiting_bytes = [], 0
            if size < _INLINE_BYTES:
                bodies = [self.ledger.add(record) for record in records]
            else:
                # Past the workshop's limit, for a refusal here would lose the records.
                bodies = await asyncio.to_thread(lambda: [self.ledger.add(r) for r in records])
            self._absorbed += len(records)
            for fitted in [*self._fits.values(), *(fitted for fitted, _ in self._fitting.values())]:
                for record, body in zip(records, bodies, strict=True):
                    if fitted.backlog.needs_refit:
                        break
                    fitted.backlog.note(record.author, body)

    async def is_listed(self, service: str) -> bool:
        async with self._turn:
            return self.ledger.is_listed(service, self._roster.allows)

    async def inspect(self, work: Callable[[Ledger], T]) -> T:
        async with self._turn:
            return await self._workshop.run(lambda: work(self.ledger))

    async def contents(self) -> Contents:
        async with self._turn:
            task = self._contents_now()
        return await asyncio.shield(task)

    async def answer(self, asking: Asking, need: Need, work: Callable[[Assessment, View], T]) -> T:
        _, assessment = await self._assess(asking, need)
        return await self._workshop.run(lambda: work(assessment, assessment.view(asking)))

    async def trust(self, asking: Asking, service: str) -> dict[str, Any]:
        """The hot path, kept on the event loop whenever it is known to be quick."""
        remember(self._regulars, asking.query.viewer or asking.caller, asking, _WARM_VIEWERS)
        fitted, assessment = await self._assess(asking, Need.HOT)
        asked, known = fitted.recent.get(service, (None, {}))
        if asked == asking and fitted.assessment is assessment:
            return known
        view = assessment.view(asking)

        def timed() -> tuple[dict[str, Any], bool]:
            started = time.thread_time()
            reply = plain(assessment.trust(view, service))
            return reply, time.thread_time() - started < _INLINE_SECONDS

        inline = fitted.quick.get(view.viewer)
        reply, quick = timed() if inline else await self._workshop.run(timed)
        remember(fitted.quick, view.viewer, quick, _WARM_VIEWERS)
        if fitted.assessment is assessment:
            remember(fitted.recent, service, (asking, reply), _RECENT_ANSWERS)
        return reply

    async def _assess(self, asking: Asking, need: Need) -> tuple[_Fitted, Assessment]:
        at, wanted = asking.query.at, self.version
        while True:
            key = asking.query.method, at if at is not None and at < self.ledger.newest else None
            fitted = self._fits.get(key)
            if fitted is None or not self._serves(key, fitted, wanted, asking, need):
                fitted, assessment = await self._refit(key)
                if fitted.version < wanted:
                    continue  # It began before this query did. The next will not have.
            else:
                assert fitted.assessment
                assessment = fitted.assessment
            if at is None or assessment.newest <= at:
                return fitted, assessment

    def _serves(
        self, key: _FitKey, fitted: _Fitted, wanted: _Version, asking: Asking, need: Need
    ) -> bool:
        assert fitted.assessment
        if fitted.version >= wanted and not fitted.assessment.provisional:
            return True
        loose = need is not Need.EXACT and asking.query.at is None
        return loose and self._advance(key, fitted, asking, need)

    def _advance(self, key: _FitKey, fitted: _Fitted, asking: Asking, need: Need) -> bool:
        assert fitted.assessment
        overdue = now() - fitted.started > _REFRESH_SECONDS + _REFRESH_FACTOR * fitted.cost
        if fitted.backlog.needs_refit or fitted.roster_version != self._roster.version:
            return False
        if self._workshop.can_wait_for(fitted.cost, hot=need is Need.HOT):
            return False
        late = fitted.backlog.take(fitted.assessment)
        if fitted.backlog.needs_refit:
            return False
        if late:
            successor = fitted.assessment.advanced(late)
            if successor is None:
                fitted.backlog.give_up()
                return False
            # Advancing changes the services rated, and makes every exact answer provisional.
            rated = [entry.service for entry in late]
            for service in rated if fitted.assessment.provisional else list(fitted.recent):
                fitted.recent.pop(service, None)
            fitted.assessment = successor
        if overdue and key not in self._fitting:
            self._workshop.background.start(self._refit(key))
        return fitted.assessment.can_view(asking)

    async def _refit(self, key: _FitKey) -> tuple[_Fitted, Assessment]:
        """The fit under way, or else a new one."""
        async with self._turn:
            if key not in self._fitting:
                backlog = Backlog(self.ledger, self._roster)
                fitted = _Fitted(self.version, self._roster.version, now(), backlog)
                task = self._workshop.background.start(self._fit(key, fitted, self._contents_now()))
                self._fitting[key] = fitted, task
            fitted, task = self._fitting[key]
        return fitted, await asyncio.shield(task)

    async def _fit(
        self, key: _FitKey, fitted: _Fitted, making: asyncio.Task[Contents]
    ) -> Assessment:
        def fit(contents: Contents) -> None:
            started = time.thread_time()
            fitted.assessment = Assessment(self.ledger.community, contents, *key)
            for asking in regulars:
                with suppress(TrustmeshError):
                    fitted.assessment.prepare(fitted.assessment.view(asking))
            fitted.cost = time.thread_time() - started
            if len(contents.feedback) > _LARGE_ENTRIES:
                release_memory()

        regulars = [a for a in self._regulars.values() if (a.query.method, None) == key]
        try:
            contents = await asyncio.shield(making)
            fitted.backlog.originals = contents.originals
            await self._workshop.run(lambda: fit(contents))
        finally:
            del self._fitting[key]
        remember(self._fits, key, fitted, limits.FITS_A_COMMUNITY)
        assert fitted.assessment
        return fitted.assessment

    def _contents_now(self) -> asyncio.Task[Contents]:
        """Shared by all the fits of one version. The caller has the turn."""
        version, task = self._contents or (None, None)
        if task is None or version != self.version or (task.done() and task.exception()):
            ledger, allows = self.ledger.frozen(), self._roster.allows
            task = self._workshop.background.start(
                self._workshop.run(lambda: ledger.contents(allows))
            )
            self._contents = self.version, task
        return task
