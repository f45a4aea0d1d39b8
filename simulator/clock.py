"""An event loop whose clock jumps to the next timer, and processes on it that can be paused."""

import asyncio
import gc
import selectors
from collections import deque
from collections.abc import Coroutine
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from overlay.runtime import CLOCK

T = TypeVar("T")
_PROCESS: ContextVar["Process | None"] = ContextVar("process", default=None)


class Process:
    """The tasks, timers and callbacks that descend from `context`. They stop and go together."""

    def __init__(self) -> None:
        self.context = copy_context()
        self.context.run(_PROCESS.set, self)
        self.paused = False
        self.held: list[asyncio.Handle] = []

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        return asyncio.get_running_loop().create_task(work, context=self.context.copy())

    def resume(self) -> None:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, VirtualLoop)
        self.paused = False
        loop.ready.extend(self.held)
        self.held.clear()


class _ReadyQueue(deque[asyncio.Handle]):
    """What the loop runs next. The callbacks of a paused process are held back."""

    def append(self, handle: asyncio.Handle) -> None:
        process = handle._context.get(_PROCESS)  # type: ignore[attr-defined]
        if process and process.paused:
            process.held.append(handle)
        else:
            super().append(handle)


class _Jump(selectors.SelectSelector):
    time = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("deadlock: every task waits, and no timer is set")
        self.time += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """Never waits: when nothing is ready, its time moves on to the next timer."""

    def __init__(self) -> None:
        self._jump = _Jump()
        super().__init__(self._jump)
        self.ready = self._ready = _ReadyQueue()

    def time(self) -> float:
        return self._jump.time

    def run_in_executor(  # type: ignore[override]
        self, executor: Any, func: Any, *args: Any
    ) -> asyncio.Future[Any]:
        """At once and with no thread, whose timing no seed would fix."""
        done = self.create_future()
        try:
            done.set_result(func(*args))
        except Exception as error:
            done.set_exception(error)
        return done


def run(main: Coroutine[Any, Any, T]) -> T:
    # Collections would cost much of a run, and would run finalizers at moments that no seed fixes.
    gc.disable()
    try:
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            context = copy_context()
            context.run(CLOCK.set, runner.get_loop().time)
            return runner.run(main, context=context)
    finally:
        gc.enable()
