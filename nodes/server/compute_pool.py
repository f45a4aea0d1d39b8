"""Where a node computes: threads beside the event loop, and the rule for when to refit."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from nodes.server.turns import THREADS, Lane, Shares
from overlay.runtime import Background, Runtime, ignore_result, now
from overlay.transport import Caller

T = TypeVar("T")

_HEAVY_ENTRIES = 20_000
"""Work on a larger community has threads of its own, so that small queries never wait behind it."""
_COSTLY_SECONDS = 0.5
"""No query waits for a refit that takes longer, if it can have a provisional answer."""
_LOAD_SECONDS = 10.0
"""How long a node counts as under load after the last sign of it."""
_ALLOWANCE_SECONDS = 0.1
_ALLOWANCE_SHARE = 0.005
"""Under load, queries may wait for refits this share of the time, and save up the seconds above."""


class ComputePool:
    """Runs fits and answers in threads, so that the event loop stays free."""

    def __init__(self, runtime: Runtime, cpu_time: Callable[[], float]) -> None:
        self.background, self.cpu_time = Background(), cpu_time
        self._runtime = runtime
        self._threads = [ThreadPoolExecutor(THREADS, name) for name in ("light", "heavy")]
        self._lanes, self.shares = [Lane(), Lane()], Shares()
        self._queried_this_turn = False
        self._loaded_at = float("-inf")
        self._allowance, self._allowance_at = _ALLOWANCE_SECONDS, now()

    async def close(self) -> None:
        await self.background.close()
        for threads in self._threads:
            threads.shutdown(wait=False, cancel_futures=True)

    async def run(self, work: Callable[[], T], entries: int, caller: Caller) -> T:
        """Work for one query on a community of this size, unless its party is over its share."""
        async with self.shares.admitted(caller):
            return await self.run_in_turn(work, entries, caller, shared=False)

    async def run_in_turn(
        self, work: Callable[[], T], entries: int, caller: Caller | None, *, shared: bool
    ) -> T:
        """Work that is never refused. If it is cancelled before its turn, it never begins.

        It is `shared` if most queries need it, as they do the default fit. A guest pays for all the
        work that it starts, shared or not.
        """
        spent = 0.0

        def timed() -> T:
            nonlocal spent
            started = self.cpu_time()
            try:
                return work()
            finally:
                spent = self.cpu_time() - started

        def finished(running: asyncio.Future[T]) -> None:
            ignore_result(running)
            turn.close()
            if caller and caller.guest:
                self.shares.charge(caller, spent)

        heavy = entries > _HEAVY_ENTRIES
        turn = await self._lanes[heavy].turn(caller, shared)
        running = asyncio.ensure_future(self._runtime.off_loop(timed, self._threads[heavy]))
        running.add_done_callback(finished)
        # A caller that leaves does not stop the thread, so its turn lasts until the work ends.
        return await asyncio.shield(running)

    async def run_at_once(self, work: Callable[[], T]) -> T:
        """Short work that must be neither refused nor queued."""
        return await self._runtime.off_loop(work)

    def note_query(self) -> None:
        """Two queries in one turn of the event loop mean load. A lone caller never causes that."""
        if self._queried_this_turn:
            self._loaded_at = now()
        else:
            self._queried_this_turn = True
            asyncio.get_running_loop().call_soon(self._end_turn)

    def _end_turn(self) -> None:
        self._queried_this_turn = False

    def can_wait_for(self, cost: float, *, hot: bool) -> bool:
        """Whether a query should wait for a refit of this cost, or take a provisional answer.

        It waits unless the fit is costly, or it is a `hot` kind of query under load, and such
        queries have used up the small share of time that they may spend waiting.
        """
        moment = now()
        if cost > _COSTLY_SECONDS:
            return False
        if not hot or moment - self._loaded_at > _LOAD_SECONDS:
            return True
        earned = (moment - self._allowance_at) * _ALLOWANCE_SHARE
        self._allowance = min(_ALLOWANCE_SECONDS, self._allowance + earned)
        self._allowance_at = moment
        if self._allowance < cost:
            return False
        self._allowance -= cost
        return True
