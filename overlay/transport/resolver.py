"""DNS look-ups that do not hold each other up.

The system's resolver blocks, and cannot be cancelled. An event loop runs it on a few shared threads
(two under uvloop), so two names that hang would stop every other look-up. Here each name has its
own thread, which all who ask for that name share, and which does not keep the process from ending.
"""

import asyncio
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeAlias

from overlay import platform

Place: TypeAlias = tuple[socket.AddressFamily, socket.SocketKind, int, str, tuple[Any, ...]]
"""One item of what `socket.getaddrinfo` returns."""

_MOST_LOOKUPS = 512
"""Threads that may wait on DNS at once. More than a node has connections to other nodes."""
_running: dict[tuple[str, int, int], Future[list[Place]]] = {}
_lock = threading.Lock()


async def resolve(host: str, port: int, family: int = socket.AF_UNSPEC) -> list[Place]:
    """The TCP addresses of a host. It fails as `socket.getaddrinfo` does, and can be cancelled."""
    for numeric in socket.AF_INET, socket.AF_INET6:
        with suppress(OSError):
            socket.inet_pton(numeric, host)
            return list(socket.getaddrinfo(host, port, family, socket.SOCK_STREAM))
    query = host, port, family
    with _lock:
        if (answer := _running.get(query)) is None:
            if len(_running) >= _MOST_LOOKUPS:
                raise socket.gaierror(socket.EAI_AGAIN, "too many look-ups are waiting for DNS")
            answer = Future()
            answer.set_running_or_notify_cancel()  # So that one caller cannot cancel it for all.
            with suppress(RuntimeError):
                threading.Thread(target=_look_up, args=(query, answer), daemon=True).start()
                _running[query] = answer
        started = query in _running
    if not started:  # From Python 3.12, no thread starts while the program exits.
        return list(socket.getaddrinfo(*query, socket.SOCK_STREAM))
    return await asyncio.wrap_future(answer)


def is_unknown_name(error: BaseException) -> bool:
    """Whether DNS said that there is no such name. Its other failures may pass."""
    unknown = socket.EAI_NONAME, getattr(socket, "EAI_NODATA", socket.EAI_NONAME)
    if isinstance(error, socket.gaierror):
        return error.errno in unknown
    return isinstance(error, UnicodeError)


def _look_up(query: tuple[str, int, int], answer: Future[list[Place]]) -> None:
    try:
        try:
            places: list[Place] = list(socket.getaddrinfo(*query, socket.SOCK_STREAM))
        finally:
            with _lock:
                del _running[query]
    except Exception as error:
        answer.set_exception(error)
    else:
        answer.set_result(places)


def _forget_look_ups() -> None:
    """Their threads do not exist in a forked child, which would wait for them for ever."""
    global _lock
    _lock = threading.Lock()
    _running.clear()


platform.after_fork(_forget_look_ups)
