"""The thread that does a store's work."""

import asyncio
import threading

import pytest

from overlay.worker import Worker


async def test_work_is_done_in_order_unless_it_was_cancelled():
    worker, release, done = Worker("test"), threading.Event(), []
    held = worker.run(lambda: release.wait(60))
    calls = [worker.run(lambda n=n: done.append(n)) for n in range(4)]
    failing = worker.run(lambda: 1 / 0)
    held.cancel()
    calls.pop(2).cancel()
    release.set()
    worker.close()
    assert done == [0, 1, 3]
    await asyncio.gather(*calls)
    with pytest.raises(ZeroDivisionError):
        await failing
    with pytest.raises(RuntimeError, match="closed"):
        worker.run(list)
