"""Where a node computes: threads beside the event loop, and the rule for when to refit."""

import asyncio
import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from overlay import limits
from overlay.errors import Busy
from overlay.runtime import Background, Runtime, now

T = TypeVar("T")

_HEAVY_ENTRIES = 20_000
"""Work on a larger community has threads of its own, so that small queries never wait behind it."""
_THREADS = 2
"""For light work, and as many for heavy."""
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
        self._threads = [ThreadPoolExecutor(_THREADS, name) for name in ("light", "heavy")]
        self._waiting = [0, 0]
        self._queried_this_turn = False
        self._loaded_at = float("-inf")
        self._allowance, self._allowance_at = _ALLOWANCE_SECONDS, now()

    async def close(self) -> None:
        await self.background.close()
        for threads in self._threads:
            threads.shutdown(wait=False, cancel_futures=True)

    async def run(self, work: Callable[[], T], entries: int) -> T:
        """Work on a community of this size. If it is cancelled before it begins, it never does."""
        lane = entries > _HEAVY_ENTRIES
        if self._waiting[lane] >= limits.WAITING_COMPUTATIONS:
            raise Busy(f"over the limit of {limits.WAITING_COMPUTATIONS} waiting computations")
        self._waiting[lane] += 1
        try:
            return await self._runtime.off_loop(work, self._threads[lane])
        finally:
            self._waiting[lane] -= 1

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


def release_memory() -> None:
    """glibc would keep a large fit's scratch space, which is more than the community itself."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim:
        trim(0)
