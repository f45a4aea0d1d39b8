"""What the overlay takes from the world, handed in so that the simulator can run the same code.

Durations are measured on `CLOCK` and the running event loop, which the simulator replaces as well.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import Executor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import Any, ParamSpec, TypeVar

from overlay import platform
from overlay.errors import TrustmeshError
from overlay.worker import Worker

P = ParamSpec("P")
T = TypeVar("T")
log = logging.getLogger(__name__)

CLOCK: ContextVar[Callable[[], float]] = ContextVar("clock", default=platform.monotonic)
"""Not the loop's own: uvloop's stands still during a turn, which would stretch a lease."""


class Runtime:
    """The real wall clock, randomness (never used for keys or nonces) and threads."""

    def __init__(self, random: Random | None = None) -> None:
        self.random = random or Random()

    def wall_time(self) -> float:
        return time.time()

    def off_loop(
        self, work: Callable[[], T], executor: Executor | Worker | None = None
    ) -> Awaitable[T]:
        if isinstance(executor, Worker):
            return executor.run(work)
        return asyncio.get_running_loop().run_in_executor(executor, work)


@dataclass(frozen=True)
class Timing:
    """Intervals, in seconds."""

    hedge: float = 0.08
    """The least wait before a second replica is asked. It grows with measured round trips."""
    heartbeat: float = 2.0
    dead_after: float = 5.5
    compare: float = 5.0
    """Between comparisons of digests with the other replicas."""
    explore: float = 30.0
    """Between the lookups that keep the routing table and the replica sets true."""
    hand_over: float = 15.0
    """The most that a leaving node waits for its successors."""


@dataclass
class Background:
    """Tasks that outlive their caller and end with their owner."""

    _tasks: dict[asyncio.Task[Any], None] = field(default_factory=dict)
    _closed: bool = False

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.get_running_loop().create_task(work)
        self._tasks[task] = None
        task.add_done_callback(self._finished)
        if self._closed:
            task.cancel()
        return task

    def repeat(self, step: Callable[[], Awaitable[None]]) -> None:
        """Run `step`, which does its own waiting, for good. One failure does not end upkeep."""

        async def forever() -> None:
            while True:
                try:
                    await step()
                except Exception:
                    log.exception("upkeep failed, and will be tried again")
                    await asyncio.sleep(1)

        self.start(forever())

    def _finished(self, task: asyncio.Task[Any]) -> None:
        del self._tasks[task]
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, TrustmeshError):
            log.error("a background task failed", exc_info=error)

    async def close(self) -> None:
        self._closed = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


async def in_thread(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """`asyncio.to_thread`, for code that runs inside other people's programs.

    Once the main thread has ended, Python's thread pools take no more work, though other threads
    and exit functions still run. The work is then done here.
    """
    call = partial(copy_context().run, work, *args, **kwargs)
    try:
        result = asyncio.get_running_loop().run_in_executor(None, call)
    except RuntimeError:
        return call()
    return await result


def now() -> float:
    """Monotonic seconds."""
    return CLOCK.get()()


async def any_done(futures: list[asyncio.Future[Any]], timeout: float) -> bool:
    """`asyncio.wait` for the first, at a third of the cost. Every query waits in this way."""
    loop = asyncio.get_running_loop()
    woken: asyncio.Future[None] = loop.create_future()

    def wake(_: object = None) -> None:
        if not woken.done():
            woken.set_result(None)

    timer = loop.call_later(timeout, wake)
    for future in futures:
        future.add_done_callback(wake)
    try:
        await woken
    finally:
        timer.cancel()
        running = [future for future in futures if not future.done()]
        for future in running:
            future.remove_done_callback(wake)
    return len(running) < len(futures)


def ignore_result(future: asyncio.Future[Any]) -> None:
    """A done-callback for a call whose failure nobody needs to hear of."""
    if not future.cancelled():
        future.exception()


def remember(table: dict[Any, T], key: object, value: T, limit: int) -> None:
    """Set a key in a dict that forgets its oldest beyond `limit`."""
    table.pop(key, None)
    table[key] = value
    if len(table) > limit:
        del table[next(iter(table))]


def run(main: Coroutine[Any, Any, T]) -> T:
    """Run a command or a node on the best event loop that this system has."""
    with asyncio.Runner(loop_factory=platform.new_event_loop) as runner:
        return runner.run(main)
