"""The client for programs without asyncio: the same calls, run on a thread of its own."""

import asyncio
import functools
import os
import threading
from collections.abc import Callable, Coroutine, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from random import Random
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from nodes.balancer.observing import SLOW_SECONDS, SUCCESS, Errors, Observation
from nodes.balancer.picking import EXPLORE
from nodes.client import lifetime
from nodes.client.batching import CLOSED_MEANWHILE
from nodes.client.client import Client
from nodes.community.query import QueryOptions
from nodes.results import Joined
from overlay import platform
from overlay.errors import BadInput, Unavailable, Unconfirmed
from overlay.identity import Identity
from overlay.runtime import now, run

P = ParamSpec("P")
T = TypeVar("T")

_REST_SECONDS = 30.0
"""After a failure, observations do not wait for the overlay for this long."""


class _Worker:
    """A client, open on an event loop in another thread."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._lock = threading.Lock()
        self._stopping = False
        self._stop = asyncio.Event()
        self._loop: Future[asyncio.AbstractEventLoop] = Future()
        self._thread = threading.Thread(target=self._run, name="trustmesh", daemon=True)
        self._failed_at: float | None = None
        try:
            self._thread.start()
        except RuntimeError as error:
            raise Unavailable(f"the client cannot start its thread: {error}") from None
        self._loop.result()
        lifetime.close_at_exit(self.stop)

    @property
    def is_stopped(self) -> bool:
        return self._stopping

    def call(self, job: Callable[[Client], Coroutine[Any, Any, T]]) -> T:
        if threading.current_thread() is self._thread:
            raise BadInput("a progress callback cannot call the client that is calling it")
        with self._lock:
            if self._stopping:
                raise Unavailable("the client was closed")
            result = asyncio.run_coroutine_threadsafe(job(self.client), self._loop.result())
        try:
            return result.result()
        except CancelledError:
            raise Unconfirmed(CLOSED_MEANWHILE) from None
        finally:
            result.cancel()  # After Ctrl-C, the call must not go on unseen.

    def send_now(self) -> None:
        """Wait until the observations are sent, unless the overlay has just failed."""
        if self._failed_at is None or now() - self._failed_at > _REST_SECONDS:
            with suppress(Unavailable):  # The client was closed.
                self._failed_at = now() if self.call(Client.flush).waiting else None

    def stop(self) -> None:
        with self._lock:
            if not self._stopping:
                self._stopping = True
                self._loop.result().call_soon_threadsafe(self._stop.set)
        self._thread.join()
        lifetime.forget(self.stop)

    def _run(self) -> None:
        try:
            run(self._serve())
        except Exception as error:
            if not self._loop.done():
                self._loop.set_exception(error)
            # A loop that ends starts one more thread, which Python may refuse as the program exits.
            elif not (self._stopping and isinstance(error, RuntimeError)):
                raise

    async def _serve(self) -> None:
        async with self.client:
            self._loop.set_result(asyncio.get_running_loop())
            await self._stop.wait()


def _blocking(
    call: Callable[Concatenate[Client, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["BlockingClient", P], T]:
    @functools.wraps(call)
    def method(self: "BlockingClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._worker.call(lambda client: call(client, *args, **kwargs))

    return method


class BlockingClient:
    """`Client` without `await`. Use it in `with`, from as many threads as you like.

    One that is left open is closed when its process ends. A child process may inherit it or be
    given it as an argument, and then connects anew.
    """

    def __init__(
        self, peers: Iterable[str] | str | None = None, identity: Identity | None = None
    ) -> None:
        self._peers = [peers] if isinstance(peers, str) else list(peers or ())
        client = Client(self._peers, identity)
        self.identity = client.identity
        self._workers = {os.getpid(): _Worker(client)}
        """By process, for threads do not survive a fork."""

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return _received, (tuple(self._peers), self.identity)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Give waiting observations a last chance of a few seconds, and disconnect for good."""
        if worker := self._workers.get(os.getpid()):
            worker.stop()

    def observe(
        self,
        community: str,
        service: str,
        *,
        slow: float = SLOW_SECONDS,
        criterion: str = SUCCESS,
        rollup: bool = True,
        errors: Errors = Exception,
    ) -> Observation:
        """Wrap one call to a service in `with`, and rate it in the background."""
        worker = self._worker
        observation = worker.client.observe(
            community, service, slow=slow, criterion=criterion, rollup=rollup, errors=errors
        )
        if not lifetime.prepare_for_exit():
            observation.after_rating = worker.send_now
        return observation

    def pick(
        self,
        community: str,
        *,
        among: Iterable[str] | None = None,
        explore: float = EXPLORE,
        random: Random | None = None,
        **options: Unpack[QueryOptions],
    ) -> str:
        """A service to use: mostly the best, and now and then one that may be better."""
        names = list(among) if isinstance(among, Iterator) else among
        worker, wish = self._worker, (community, names, explore, random, options)
        # Going to the client's thread and back would cost more than the pick itself.
        picked = worker.client._picker.pick_at_once(*wish)
        return picked or worker.call(lambda client: client._picker.pick(*wish))

    def join(self, code: str, *, save: bool = True) -> Joined:
        """Bind this key to an invitation. The client then goes through that network's nodes."""
        joined = self._worker.call(lambda client: client.join(code, save=save))
        self._peers = joined.peers  # For forked children too.
        return joined

    flush = _blocking(Client.flush)
    register = _blocking(Client.register)
    rate = _blocking(Client.rate)
    preview_rating = _blocking(Client.preview_rating)
    reply = _blocking(Client.reply)
    confirm = _blocking(Client.confirm)
    retract = _blocking(Client.retract)
    vouch = _blocking(Client.vouch)
    profile = _blocking(Client.profile)
    trust = _blocking(Client.trust)
    rank = _blocking(Client.rank)
    raters = _blocking(Client.raters)
    history = _blocking(Client.history)
    report = _blocking(Client.report)
    is_listed = _blocking(Client.is_listed)
    import_file = _blocking(Client.import_file)
    imports = _blocking(Client.imports)
    backup = _blocking(Client.backup)
    export = _blocking(Client.export)
    restore = _blocking(Client.restore)
    communities = _blocking(Client.communities)
    status = _blocking(Client.status)
    locate = _blocking(Client.locate)
    members = _blocking(Client.members)
    admit = _blocking(Client.admit)
    revoke = _blocking(Client.revoke)
    purge = _blocking(Client.purge)
    invite = _blocking(Client.invite)
    invitations = _blocking(Client.invitations)
    withdraw = _blocking(Client.withdraw)
    guests = _blocking(Client.guests)
    founders = _blocking(Client.founders)
    pending = _blocking(Client.pending)
    approve = _blocking(Client.approve)
    upgrade = _blocking(Client.upgrade)

    @property
    def _worker(self) -> _Worker:
        if (process := os.getpid()) not in self._workers:
            with _starting:
                if process not in self._workers:
                    self._workers[process] = _Worker(Client(self._peers, self.identity))
        return self._workers[process]


_starting = threading.Lock()
_copies: dict[tuple[tuple[str, ...], str], BlockingClient] = {}


def _received(peers: tuple[str, ...], identity: Identity) -> BlockingClient:
    """A client that came as a pickle. A pool sends one with each task, and they share one copy."""
    name = peers, identity.id
    if name not in _copies or _copies[name]._worker.is_stopped:
        _copies[name] = BlockingClient(peers, identity)
    return _copies[name]


def _renew_lock() -> None:
    """A thread that held it at a fork does not exist in the child."""
    global _starting
    _starting = threading.Lock()


platform.after_fork(_renew_lock)
