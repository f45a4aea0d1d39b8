import asyncio
import os
import resource
import socket
import threading
from contextlib import suppress
from itertools import pairwise

import pytest

from nodes import Client
from nodes.balancer.verdicts import Sign
from nodes.probe import Check, link, probe, running
from nodes.probe.fetching import Fetch, Finding
from overlay.runtime import now
from tests.harness import closed_port, until


@pytest.fixture
async def client(mesh):
    await mesh.grow(1)
    return mesh.client()


async def once(client, urls, **settings):
    outcomes = {}
    checks = [Check(community="c", service=s, url=url, **settings) for s, url in urls.items()]
    await probe(client, checks, lambda _, each: outcomes.update({each.service: each}), once=True)
    return outcomes


async def observations(client):
    delivery = await client.flush()
    return delivery.sent + delivery.waiting


async def test_a_dead_service_is_rated_while_the_overlay_can_be_reached(client):
    outcome = (await once(client, {"a": f"http://{closed_port()}"}))["a"]
    assert (outcome.rated, outcome.fault) == (True, "Connection refused")
    assert await observations(client) == 1


async def test_checks_that_fail_while_nothing_can_be_reached_are_dropped():
    async with Client(closed_port()) as client:
        outcomes = await once(client, {name: f"http://{closed_port()}" for name in "ab"})
        assert [each.rated for each in outcomes.values()] == [False, False]
        assert "nothing else could be reached" in outcomes["a"].fault
        assert await observations(client) == 0


async def test_another_service_shows_that_the_link_works(serve):
    async with Client(closed_port()) as client:
        prober = running._Prober(client, await running.prepare())
        for url in serve().url, f"http://{closed_port()}":
            _, outcome = await prober.run(Check(community="c", service="s", url=url))
            assert outcome.rated


async def test_this_machine_is_no_witness_for_the_way_to_another(client, serve):
    own = link.Link(client)
    own.note_answer(serve().server_address)
    assert await own.works(None, beyond_machine=False)
    assert not await own.works(None, beyond_machine=True)


async def test_a_timeout_is_dropped_if_the_link_came_back_just_before_it(
    client, serve, monkeypatch
):
    answers = iter([False, True])
    monkeypatch.setattr(link.Link, "works", lambda *_: asyncio.sleep(0, next(answers)))
    assert not (await once(client, {"a": f"{serve().url}/stall"}, timeout=0.3))["a"].rated


async def test_running_out_of_descriptors_is_not_published(client, serve):
    prober, url = running._Prober(client, await running.prepare()), serve().url
    check = Check(community="c", service="s", url=url)
    assert (await prober.run(check))[1].available
    await client.flush()
    limits, held = resource.getrlimit(resource.RLIMIT_NOFILE), []
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        with suppress(OSError):
            while True:
                held.append(os.open(os.devnull, os.O_RDONLY))
        _, outcome = await prober.run(check)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        for each in held:
            os.close(each)
    assert (outcome.rated, outcome.fault) == (False, "Too many open files")
    assert await observations(client) == 1


async def test_names_that_hang_in_dns_hold_up_no_other(client, serve, monkeypatch):
    system, ended, port = socket.getaddrinfo, threading.Event(), serve().server_port

    def look_up(host, *args, **options):
        if host.startswith("hung"):
            ended.wait()
        if host.startswith(("hung", "gone")):
            raise socket.gaierror(socket.EAI_NONAME, "no such name")
        return system("127.0.0.1", *args, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    names = [*(f"hung{i}" for i in range(8)), "gone", "healthy"]
    try:
        outcomes = await once(client, {n: f"http://{n}.test:{port}" for n in names}, timeout=1)
    finally:
        ended.set()
    assert outcomes["healthy"].available
    assert (outcomes["gone"].rated, outcomes["gone"].fault) == (True, "DNS: no such name")
    assert not outcomes["hung0"].rated
    assert outcomes["hung0"].fault.startswith("no answer from DNS in 1 s")


async def test_quick_checks_never_share_the_processor(client, monkeypatch):
    spans = []

    async def run(_):
        started = now()
        await asyncio.sleep(0.001)
        spans.append((started, now()))
        return Finding(sign=Sign.USABLE, place=("127.0.0.1", 1))

    monkeypatch.setattr(Fetch, "run", run)
    monkeypatch.setattr(running, "_HEAD_START_SECONDS", 60)
    await once(client, {str(i): "http://a.test" for i in range(16)})
    assert [a[1] <= b[0] for a, b in pairwise(spans)] == [True] * 15


async def test_slow_checks_overlap(client, serve):
    site = serve()
    probing = asyncio.create_task(once(client, dict.fromkeys("abc", f"{site.url}/stall")))
    await until(lambda: len(site.seen) == 3, seconds=5)
    probing.cancel()
    await asyncio.wait([probing])


@pytest.mark.parametrize(("rollup", "entries"), [(True, 12), (False, 20)])
async def test_a_check_can_keep_one_entry_each_time(client, rollup, entries):
    prober = running._Prober(client, None)
    for _ in range(20):
        prober._rate(Check(community="c", service="a", url="", rollup=rollup), Finding())
    await client.flush()
    assert len((await client.history("c", "a")).entries) == entries
