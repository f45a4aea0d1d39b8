"""An event loop whose clock jumps to the next timer, instead of waiting for it."""

import asyncio
import selectors
from collections.abc import Coroutine
from contextvars import copy_context
from typing import Any, TypeVar

from overlay.runtime import CLOCK

T = TypeVar("T")


class _Jump(selectors.SelectSelector):
    time = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("deadlock: every task waits, and no timer is set")
        self.time += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._jump = _Jump()
        super().__init__(self._jump)

    def time(self) -> float:
        return self._jump.time


def run(main: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        context = copy_context()
        context.run(CLOCK.set, runner.get_loop().time)
        return runner.run(main, context=context)
