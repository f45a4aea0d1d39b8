"""Fair turns: what one party asks for must not keep the others waiting, or cost them their fit."""

import asyncio
import threading
from collections import Counter

import pytest

from nodes.community.answers import FittedModel
from nodes.community.query import ModelChoice
from nodes.server import turns
from nodes.server.compute_pool import ComputePool
from overlay import allowance, limits
from overlay.errors import Busy, Throttled
from overlay.runtime import Runtime
from overlay.transport import Caller
from tests.harness import until


def member(number):
    return Caller(bytes([number]) * 20, None)


def guest(number, source="192.0.2.1"):
    return Caller(bytes([number]) * 20, None, source, guest=True)


@pytest.fixture
async def pool():
    pool = ComputePool(Runtime(), lambda: pool.cpu_seconds)
    pool.cpu_seconds = 0
    yield pool
    await pool.close()


@pytest.fixture
def release():
    release = threading.Event()
    yield release
    release.set()


@pytest.fixture
def fits(monkeypatch):
    """The choice of model of each fit that is made."""
    made, fit = [], FittedModel.__init__

    def counted(self, name, snapshot, method, until):
        made.append(method)
        fit(self, name, snapshot, method, until)

    monkeypatch.setattr(FittedModel, "__init__", counted)
    return made


@pytest.mark.parametrize("parties", [2, 3, 7])
async def test_parties_take_turns_however_much_each_asks(parties):
    lane, order = turns.Lane(), []

    async def work(number):
        with await lane.turn(member(number), shared=False):
            order.append(number)
            await asyncio.sleep(0)

    await asyncio.gather(*(work(n) for n in range(parties) for _ in range(100 if n == 0 else 10)))
    first = Counter(order[: 10 * parties])
    assert all(8 <= first[number] <= 12 for number in range(parties))


async def test_guests_have_one_thread_between_them(pool, release):
    begun = []

    def hold():
        begun.append(release.wait(60))

    asked = asyncio.gather(*(pool.run(hold, 1, guest(n, f"192.0.2.{n}")) for n in range(9)))
    both = threading.Barrier(2)
    await asyncio.gather(*(pool.run(lambda: both.wait(60), 1, member(1)) for _ in range(2)))
    release.set()
    await asked
    assert begun == [True] * 9


async def test_a_full_lane_still_takes_a_new_party(pool, release):
    parties = range(limits.WAITING_COMPUTATIONS // limits.WAITING_QUERIES)
    callers = [member(n) for n in parties for _ in range(limits.WAITING_QUERIES)]
    asked = asyncio.gather(*(pool.run(lambda: release.wait(60), 1, each) for each in callers))
    first = asyncio.ensure_future(pool.run(lambda: "answered", 1, member(99)))
    await asyncio.sleep(0)
    with pytest.raises(Busy, match="512 waiting computations"):
        await pool.run(lambda: None, 1, member(99))
    release.set()
    assert await first == "answered" and all(await asked)


async def test_a_guest_pays_by_address_for_all_work_that_it_starts(pool, monkeypatch):
    def work():
        pool.cpu_seconds += 0.75 * limits.GUEST_CPU_SECONDS

    monkeypatch.setattr(allowance, "now", lambda: moment)
    moment = 0
    await pool.run_in_turn(work, 1, guest(1), shared=True)
    await pool.run(work, 1, guest(1))
    with pytest.raises(Throttled, match=r"5% of a processor's time .* in 5 s"):
        await pool.run(work, 1, guest(2))
    for caller in guest(2, "192.0.2.2"), member(1), member(1), member(1):
        await pool.run(work, 1, caller)
    moment = 5.1
    await pool.run(work, 1, guest(3))


@pytest.mark.parametrize("queries", [3, 8, limits.GUEST_WAITING_QUERIES])
async def test_queries_sent_together_overdraw_a_guests_time_only_once(pool, queries):
    def work():
        pool.cpu_seconds += 10 * limits.GUEST_CPU_SECONDS

    asked = (pool.run(work, 1, guest(n)) for n in range(queries))
    first, *others = await asyncio.gather(*asked, return_exceptions=True)
    assert first is None and all(isinstance(other, Throttled) for other in others)


async def test_two_connections_of_one_key_cannot_fill_a_lane(mesh, release, monkeypatch):
    node = await mesh.start(0)
    await mesh.client().rate("c", "s", 1)
    monkeypatch.setattr(FittedModel, "raters", lambda *_: release.wait(60))
    transports = [mesh.client("greedy")._session.overlay.hedger.transport for _ in range(2)]
    calls = [
        transport.call(node.peer.me, "raters", ["c", {}, 0, None], 60)
        for transport in transports
        for _ in range(limits.REQUESTS_IN_FLIGHT)
    ]
    await until(lambda: sum(not call.done() for call in calls) == limits.WAITING_QUERIES)
    refusals = {str(call.exception()) for call in calls if call.done()}
    assert refusals == {"over the limit of 128 waiting queries for one key"}
    assert (await mesh.client().rank("c", model="mean")).services[0].trust == 1
    assert sum(not call.done() for call in calls) == limits.WAITING_QUERIES


async def test_varied_queries_evict_neither_the_default_fit_nor_anothers(mesh, fits):
    await mesh.start(0)
    steady, restless = mesh.client("steady"), mesh.client("restless")
    await steady.rate("c", "s", 1)
    await restless.rank("c")
    await steady.rank("c", model="beta")
    for number in range(1, 3 * limits.FITS_A_COMMUNITY):
        await restless.rank("c", model="mean", weights={"score": number})
        await restless.rank("c", at=number)
    fits.clear()
    for model in None, "adaptive", "beta":
        await steady.rank("c", model=model)
    for number in range(2 * limits.FITS_A_COMMUNITY):
        await mesh.client(number).rank("c", at=number)
    await steady.rank("c")
    assert len(fits) == 2 * limits.FITS_A_COMMUNITY


async def test_all_weightings_share_one_fit_and_answer_as_their_own_would(mesh, fits):
    await mesh.start(0)
    client, weights = mesh.client(), (2, 0, 5, 0.5, 7, 2)
    for rater, scores in enumerate(({"speed": 0.2, "price": 1}, {"price": 0.7}, {"speed": 0.4})):
        await mesh.client(rater).rate("c", "s", scores)
        fits.clear()
        shared = [await client.rank("c", weights={"price": each}) for each in weights]
        assert fits == [ModelChoice()]
        for weight, ranking in zip(weights, shared, strict=True):
            own = await client.rank("c", weights={"price": weight}, at=ranking.at, verify=True)
            assert own.services == ranking.services
    assert [ranking.services[0].feedback for ranking in shared[:2]] == [3, 2]


async def test_a_guest_with_too_many_queries_waiting_is_told_to_stop(pool, release):
    most = limits.GUEST_WAITING_QUERIES
    asked = asyncio.gather(*(pool.run(lambda: release.wait(60), 1, guest(n)) for n in range(most)))
    await asyncio.sleep(0)
    with pytest.raises(Throttled, match=f"limit of {most} waiting queries for one guest's address"):
        await pool.run(lambda: None, 1, guest(99))
    release.set()
    assert all(await asked)
