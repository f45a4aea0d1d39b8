"""A program that uses the client in one of the ways that Python programs run.

Its arguments are a node's address and the name of a way. Each way makes 40 observations in the
community of its own name.
"""

import asyncio
import atexit
import multiprocessing
import os
import signal
import socket
import sys
import threading

from trustmesh import BlockingClient, Client

ADDRESS, WAY = sys.argv[1:]
client = BlockingClient(ADDRESS)


def observe(count=10, given=None):
    for _ in range(count):
        with (given or client).observe(WAY, "MirrorA"):
            pass


def observe_in_a_thread(count):
    (thread := threading.Thread(target=observe, args=[count])).start()
    thread.join()


def after_the_main_thread(work):
    threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()


def observe_late():
    observe(5)
    after_the_main_thread(lambda: observe(5))


def processes(context):
    observe()  # These wait in the parent during the forks, and only the parent may send them.
    work = (observe, ()), (observe, (10, client)), (observe_late, ())
    children = [context.Process(target=target, args=args) for target, args in work]
    for child in children:
        child.start()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0] * 3


def pool(context):
    with context.Pool(2) as workers:
        workers.starmap(observe, [(4, None), (4, client)] * 5)


def threads_in_a_pool(context):
    with context.Pool(2) as workers:
        workers.map(observe_in_a_thread, [10] * 4)


def forked(work):
    if not (child := os.fork()):
        work()
        sys.exit()
    return child


def server():
    """Its workers end by SIGTERM, as each would without the client."""
    ready, say_ready = os.pipe()

    def serve():
        observe(20)
        os.write(say_ready, b".")
        threading.Event().wait()

    workers = [forked(serve), forked(serve)]
    assert os.read(ready, 1) + os.read(ready, 1) == b".."
    for worker in workers:
        os.kill(worker, signal.SIGTERM)
        assert os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]) in (-15, 128 + 15)


def late_thread():
    async def with_asyncio():
        async with Client(ADDRESS) as other:
            assert (await other.rank(WAY)).services

    def work():
        observe(40)
        client.flush()
        assert client.pick(WAY, model="mean").lower() == "mirrora"
        assert client.rank(WAY, verify=True).services[0].feedback == 40
        asyncio.run(with_asyncio())

    after_the_main_thread(work)


def exit_function():
    atexit.register(observe, 40)


def asynchronous():
    """The parent's client is open, and has observations waiting."""
    shared = Client(ADDRESS)

    async def work():
        async with shared:
            observe(10, shared)

    async def parent():
        async with shared:
            await shared.status()
            observe(30, shared)
            child = multiprocessing.get_context("fork").Process(target=lambda: asyncio.run(work()))
            child.start()
            child.join()

    asyncio.run(parent())


def fork_during_a_look_up():
    parent, look_up = os.getpid(), socket.getaddrinfo
    asked, answered = threading.Event(), threading.Event()

    def slowly(host, *args, **options):
        if host == "node.test" and os.getpid() == parent:
            asked.set()
            answered.wait()
        return look_up("127.0.0.1", *args, **options)

    socket.getaddrinfo = slowly
    named = BlockingClient(ADDRESS.replace("127.0.0.1", "node.test"))
    observe(20, named)
    asked.wait()
    assert os.waitpid(forked(lambda: observe(20, named)), 0)[1] == 0
    answered.set()


if __name__ == "__main__":
    name, *methods = WAY.split()
    globals()[name](*map(multiprocessing.get_context, methods))
