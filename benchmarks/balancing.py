"""What the httpx transport adds to a call, and how good a new process's first pick is."""

import multiprocessing
import os
import socket
import tempfile
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, ExitStack, contextmanager, suppress
from random import Random
from statistics import mean, median
from threading import Thread
from unittest.mock import patch

import httpx

from benchmarks.delay import distant_nodes
from benchmarks.figures import Figure, Findings, Target
from benchmarks.systems import cluster_of
from nodes import AsyncTransport, BlockingClient, Client, Identity, Transport

_ENDPOINTS, _CALLS_IN_BLOCK = 3, 50
_MOST_ADDED_MS = 0.3
_ANSWER = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 5\r\n\r\nhello"

_SERVICES = [f"s{number}" for number in range(8)]
_ROUND_TRIP_SECONDS, _NEW_PROCESSES = 0.2, 8


async def transport(rounds: int, seconds: float) -> Findings:
    """Plain and balanced calls take turns in blocks, on open connections, beside a real node.

    The time is that of the median call. The processor time is this process's in all, so it includes
    sending the observations and refreshing the ranking.
    """
    samples: dict[str, list[float]] = defaultdict(list)
    for _ in range(rounds):
        with cluster_of(1) as cluster, _endpoints() as urls:
            for kind, compare in ("sync", _compare_sync), ("async", _compare_async):
                plain, balanced = await compare(cluster.addresses(), urls, seconds)
                samples[f"{kind}: a call with plain httpx"].append(plain[0])
                samples[f"{kind}: added by the transport"].append(balanced[0] - plain[0])
                samples[f"{kind}: processor time added"].append(balanced[1] - plain[1])
    figures = [Figure(what, "ms", each) for what, each in samples.items()]
    added = (each for each in figures if each.what.endswith("added by the transport"))
    targets = [Target(f"{f.what}, ms", f.median, _MOST_ADDED_MS, at_least=False) for f in added]
    return Findings(figures, targets)


async def _compare_sync(peers: list[str], urls: list[str], seconds: float) -> list[list[float]]:
    with ExitStack() as stack:
        ours = Transport(stack.enter_context(BlockingClient(peers)), "sync", urls)
        plain = stack.enter_context(httpx.Client(base_url=urls[0], trust_env=False))
        balanced = stack.enter_context(httpx.Client(transport=ours, base_url=ours.base_url))

        async def get(http: httpx.Client) -> httpx.Response:
            return http.get("/index.html")

        return await _in_turn([lambda: get(plain), lambda: get(balanced)], seconds)


async def _compare_async(peers: list[str], urls: list[str], seconds: float) -> list[list[float]]:
    async with AsyncExitStack() as stack:
        ours = AsyncTransport(await stack.enter_async_context(Client(peers)), "async", urls)
        plain = httpx.AsyncClient(base_url=urls[0], trust_env=False)
        balanced = httpx.AsyncClient(transport=ours, base_url=ours.base_url)
        for http in plain, balanced:
            await stack.enter_async_context(http)
        calls = [lambda: plain.get("/index.html"), lambda: balanced.get("/index.html")]
        return await _in_turn(calls, seconds)


async def _in_turn(
    calls: Sequence[Callable[[], Awaitable[httpx.Response]]], seconds: float
) -> list[list[float]]:
    """For each kind of call, its median time and its mean processor time, in milliseconds."""
    waits, costs = ([list[float]() for _ in calls] for _ in range(2))
    for call in [*calls] * _CALLS_IN_BLOCK:
        await call()
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline:
        for call, own_waits, own_costs in zip(calls, waits, costs, strict=True):
            used = time.process_time()
            for _ in range(_CALLS_IN_BLOCK):
                started = time.perf_counter()
                response = await call()
                own_waits.append(time.perf_counter() - started)
                response.raise_for_status()
            own_costs.append((time.process_time() - used) / _CALLS_IN_BLOCK)
    return [[1000 * median(w), 1000 * mean(c)] for w, c in zip(waits, costs, strict=True)]


@contextmanager
def _endpoints() -> Iterator[list[str]]:
    """Web servers that answer at once, in another process."""
    with ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(_ENDPOINTS)
        ]
        process = multiprocessing.get_context("fork").Process(target=_serve, args=[listeners])
        process.start()
        stack.callback(process.join)
        stack.callback(process.kill)
        yield [f"http://127.0.0.1:{each.getsockname()[1]}" for each in listeners]


def _serve(listeners: list[socket.socket]) -> None:
    def answer(connection: socket.socket) -> None:
        with connection, suppress(ConnectionError):
            while connection.recv(1 << 16):
                connection.sendall(_ANSWER)

    def accept(listener: socket.socket) -> None:
        while True:
            Thread(target=answer, args=[listener.accept()[0]]).start()

    threads = [Thread(target=accept, args=[each]) for each in listeners]
    for thread in threads:
        thread.start()
    threads[0].join()


async def first_pick(rounds: int, seconds: float) -> Findings:
    """Others have seen that one service of eight works. A blind pick finds it one time in eight."""
    right: dict[str, list[float]] = defaultdict(list)
    waits: dict[str, list[float]] = defaultdict(list)
    for seed in range(rounds):
        random = Random(seed)
        good = random.choice(_SERVICES)
        async with distant_nodes(3) as (addresses, proxies):
            for _ in range(3):
                await _observe_all(addresses, good)
            proxies.round_trip = _ROUND_TRIP_SECONDS
            for _ in range(_NEW_PROCESSES):
                with tempfile.TemporaryDirectory() as home:
                    for where in "a new home", "a home that has used the community":
                        with patch.dict(os.environ, TRUSTMESH_HOME=home):
                            picked, waited = await _first_pick(addresses[0], random)
                        right[where].append(100 * (picked == good))
                        waits[where].append(waited)
    figures = [Figure(f"the wait at 200 ms, in {where}", "s", s) for where, s in waits.items()]
    targets = [
        Target(f"% of first picks that are right, in {where}", mean(each), 90, at_least=True)
        for where, each in right.items()
    ]
    return Findings(figures, targets)


async def _observe_all(peers: list[str], good: str) -> None:
    async with Client(peers, Identity.generate()) as client:
        for service in _SERVICES * 20:
            with client.observe("apis", service) as call:
                if service != good:
                    call.fail()


async def _first_pick(peer: str, random: Random) -> tuple[str, float]:
    """A new client knows no more than a new process does: only what is in the home."""
    async with Client(peer) as client:
        started = time.perf_counter()
        picked = await client.pick("apis", among=_SERVICES, random=random)
        return picked, time.perf_counter() - started
