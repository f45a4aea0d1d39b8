"""Closing clients when the process ends, in each of the ways that Python processes end.

- An ordinary exit runs `atexit`, after the program's other threads have ended.
- A child of `multiprocessing` may skip `atexit`, and runs that module's finalizers instead.
- A pool or a pre-forking server ends its workers with SIGTERM. So in such a worker, unless the
  program handles that signal itself, we close the clients and then let the signal take its course.

Nothing can be done about SIGKILL or `os._exit`.
"""

import atexit
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from overlay import platform

_PAUSE_SECONDS = 1.0
"""How long SIGTERM stops the main thread. It must go on in the end, because it may have been
stopped while it held a lock that closing needs."""


class _Process:
    """What is open in this process, and which of its endings are provided for."""

    def __init__(self, forked: bool) -> None:
        self.forked = forked
        self.closers: dict[Callable[[], None], None] = {}
        self.has_finalizer = False
        self.termination: _Termination | None = None

    def close_all(self) -> None:
        for close in [*self.closers]:
            close()


class _Termination:
    """Turns SIGTERM into closing the clients, followed by the same signal.

    A thread does the work, and the signal wakes it through a socket. Python's handler alone would
    not do: it never runs if the signal comes just as the main thread starts to wait for a lock.
    """

    def __init__(self, close_all: Callable[[], None]) -> None:
        self._close_all = close_all
        self._signals, self._wakeup = socket.socketpair()
        self._wakeup.setblocking(False)
        self._thread = threading.Thread(target=self._watch, name="trustmesh-exit", daemon=True)
        self._thread.start()
        signal.signal(signal.SIGTERM, self._handle)
        if (earlier := signal.set_wakeup_fd(self._wakeup.fileno())) != -1:
            signal.set_wakeup_fd(earlier)

    def leave_to_parent(self) -> None:
        """After a fork, a signal to the child must not wake the parent's thread."""
        if signal.getsignal(signal.SIGTERM) == self._handle:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if (current := signal.set_wakeup_fd(-1)) != self._wakeup.fileno():
            signal.set_wakeup_fd(current)
        self._signals.close()
        self._wakeup.close()

    def _handle(self, number: int, _: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self._wakeup.send(bytes([number]))
        self._thread.join(_PAUSE_SECONDS)

    def _watch(self) -> None:
        while numbers := self._signals.recv(64):
            still_ours = signal.getsignal(signal.SIGTERM) in (self._handle, signal.SIG_DFL)
            if signal.SIGTERM in numbers and still_ours:
                try:
                    self._close_all()
                finally:
                    os.kill(os.getpid(), signal.SIGTERM)
                    os._exit(128 + signal.SIGTERM)  # If the handler has not run, we are still here.


_process = _Process(forked=False)


def close_at_exit(close: Callable[[], None]) -> None:
    """`close` may be called from any thread, and more than once."""
    _process.closers[close] = None


def forget(close: Callable[[], None]) -> None:
    _process.closers.pop(close, None)


def prepare_for_exit() -> bool:
    """Provide for each way in which this process may end. False if it may end without notice.

    Call it whenever there is something to lose. `multiprocessing` clears its finalizers as a child
    starts, and only the main thread can handle signals, so a first call may be too early.
    """
    process, multiprocessing = _process, sys.modules.get("multiprocessing")
    is_child = multiprocessing is not None and multiprocessing.parent_process() is not None
    if is_child and not process.has_finalizer:
        from multiprocessing.util import Finalize

        process.has_finalizer = True
        Finalize(None, _close_after_threads, exitpriority=0)
    if not (is_child or process.forked) or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        return True
    if threading.current_thread() is threading.main_thread() and not platform.WINDOWS:
        process.termination = process.termination or _Termination(process.close_all)
        return True
    # A pool's workers are daemons, and only daemons are terminated as a matter of course.
    return not (multiprocessing and multiprocessing.current_process().daemon)


def _close_after_threads() -> None:
    """Finalizers may run before the child's other threads have ended."""

    def others() -> list[threading.Thread]:
        own = threading.main_thread(), threading.current_thread()
        return [t for t in threading.enumerate() if not t.daemon and t not in own]

    def close_last() -> None:
        while threads := others():
            threads[0].join()
        _process.close_all()

    if others():
        with suppress(RuntimeError):  # Some versions of Python start no thread this late.
            threading.Thread(target=close_last, name="trustmesh-exit").start()
            return
    _process.close_all()


def _start_afresh() -> None:
    global _process
    if _process.termination:
        _process.termination.leave_to_parent()
    _process = _Process(forked=True)


platform.after_fork(_start_afresh)
# Now rather than with the first client, so that it runs after the program's own exit functions.
atexit.register(lambda: _process.close_all())
