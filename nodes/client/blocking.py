"""The client for programs without asyncio: the same calls, run on a thread of its own."""

import asyncio
import atexit
import functools
import os
import threading
from collections.abc import Callable, Coroutine, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from random import Random
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from nodes.balancer.observing import SLOW_SECONDS, SUCCESS, Errors, Observation
from nodes.balancer.picking import EXPLORE
from nodes.client.client import Client
from nodes.community.query import QueryOptions
from overlay.errors import BadInput, Unavailable
from overlay.identity import Identity
from overlay.runtime import run

P = ParamSpec("P")
T = TypeVar("T")


class _Worker:
    """A client, open on an event loop in another thread."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._lock = threading.Lock()
        self._stopping = False
        self._stop = asyncio.Event()
        self._loop: Future[asyncio.AbstractEventLoop] = Future()
        self._thread = threading.Thread(target=self._run, name="trustmesh", daemon=True)
        self._thread.start()
        self._loop.result()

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
            raise Unavailable("the client was closed") from None
        finally:
            result.cancel()  # After Ctrl-C, the call must not go on unseen.

    def stop(self) -> None:
        with self._lock:
            if not self._stopping:
                self._stopping = True
                self._loop.result().call_soon_threadsafe(self._stop.set)
        self._thread.join()

    def _run(self) -> None:
        try:
            run(self._serve())
        except Exception as error:
            if self._loop.done():
                raise
            self._loop.set_exception(error)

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

    One that is left open is closed when the program exits. After a fork, the child connects anew.
    """

    def __init__(
        self, peers: Iterable[str] | str | None = None, identity: Identity | None = None
    ) -> None:
        self._peers = [peers] if isinstance(peers, str) else list(peers or ())
        client = Client(self._peers, identity)
        self.identity = client.identity
        self._workers = {os.getpid(): _Worker(client)}
        """By process, for threads do not survive a fork."""
        self._lock = threading.Lock()
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Give waiting observations a last chance of a few seconds, and disconnect for good."""
        atexit.unregister(self.close)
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
        return self._worker.client.observe(
            community, service, slow=slow, criterion=criterion, rollup=rollup, errors=errors
        )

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

    @property
    def _worker(self) -> _Worker:
        if (process := os.getpid()) not in self._workers:
            with self._lock:
                if process not in self._workers:
                    self._workers[process] = _Worker(Client(self._peers, self.identity))
        return self._workers[process]
