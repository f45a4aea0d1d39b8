"""A thread that does one piece of work at a time for an event loop."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
_Job: TypeAlias = tuple[Callable[[], Any], asyncio.Future[Any]]


class Worker:
    """Like `run_in_executor` with a pool of one thread, at under half the cost for each call.

    Every write passes through one on each replica. Work that is cancelled before its turn is never
    begun.
    """

    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._closed = False

    def run(self, work: Callable[[], T]) -> asyncio.Future[T]:
        if self._closed:
            raise RuntimeError(f"the thread {self._thread.name!r} has been closed")
        if self._thread.ident is None:
            self._thread.start()
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._jobs.put((work, done))
        return done

    def close(self) -> None:
        """Returns once the work that was handed in has been done."""
        self._closed = True
        self._jobs.put(None)
        if self._thread.is_alive():
            self._thread.join()

    def _serve(self) -> None:
        while job := self._jobs.get():
            _do(*job)
            del job  # Or its result would stay in memory until the next one.


def _do(work: Callable[[], T], done: asyncio.Future[T]) -> None:
    def settle(how: Callable[[Any], None], outcome: object) -> None:
        if not done.cancelled():
            how(outcome)

    if done.cancelled():
        return
    try:
        ending: tuple[Callable[[Any], None], object] = done.set_result, work()
    except BaseException as error:
        ending = done.set_exception, error
    with suppress(RuntimeError):  # The loop has closed, so nobody is waiting.
        done.get_loop().call_soon_threadsafe(settle, *ending)
