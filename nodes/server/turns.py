"""Fair turns at a node's threads, by party: a member's key, or a guest's address.

A lane has one first-come queue, in which a party may have only two places at a time. The rest of
its work waits in a queue of its own. So parties take turns, however much each of them asks for.
All guests together have one place, and each may use only a share of the processor's time.
"""

import asyncio
import math
from collections import Counter
from collections.abc import AsyncIterator, Hashable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from weakref import WeakValueDictionary

from overlay import limits
from overlay.allowance import Allowance
from overlay.errors import Busy, Throttled
from overlay.transport import Caller

_PLACES = 2
THREADS = _PLACES + 1
"""In a lane. One party's queries leave a thread free for the others."""


class Lane:
    """Decides whose work gets the next free thread."""

    def __init__(self) -> None:
        self._threads, self._guests = asyncio.Semaphore(THREADS), asyncio.Semaphore(1)
        self._places: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()

    async def turn(self, caller: Caller | None, shared: bool) -> ExitStack:
        """Wait for a thread. It is held until the result is closed.

        Other parties may wait for `shared` work too, so it does not queue behind the caller's
        own. Without a caller, the work is the node's.
        """
        own_guest_work = caller is not None and caller.guest and not shared
        places = self._places.setdefault(
            (caller and caller.party, shared), asyncio.Semaphore(1 if own_guest_work else _PLACES)
        )
        with ExitStack() as held:
            for queue in places, *([self._guests] if own_guest_work else []), self._threads:
                await queue.acquire()
                held.callback(queue.release)
            return held.pop_all()


class Shares:
    """Refuses a party that has too many queries waiting, or a guest that has used up its time."""

    def __init__(self) -> None:
        self._waiting: Counter[Hashable] = Counter()
        self._cpu_seconds = Allowance(limits.GUEST_CPU_SHARE, limits.GUEST_CPU_SECONDS)
        self._guests: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def admitted(self, caller: Caller) -> AsyncIterator[None]:
        """Let one query compute, or raise if its party is over a limit.

        A query's cost is known only afterwards. So the queries from a guest's address begin one at
        a time, and none begins while the address is in debt. One that has begun is answered.
        """
        with self.waiting(caller):
            if caller.guest:
                async with self._guests.setdefault(caller.party, asyncio.Lock()):
                    self._require_time_left(caller.party)
                    yield
            else:
                yield

    @contextmanager
    def waiting(self, caller: Caller) -> Iterator[None]:
        """Count one query as waiting for a computation, or raise if its party has too many."""
        party = caller.party
        most = limits.GUEST_WAITING_QUERIES if caller.guest else limits.WAITING_QUERIES
        # A member's client tries again for a while. A guest's is told to stop.
        refusal = Throttled if caller.guest else Busy
        if self._waiting[party] >= most:
            who = "guest's address" if caller.guest else "key"
            raise refusal(f"over the limit of {most} waiting queries for one {who}")
        # A party's first query always gets a place. Otherwise a few could keep everyone out.
        if party in self._waiting and self._waiting.total() >= limits.WAITING_COMPUTATIONS:
            raise refusal(f"over the limit of {limits.WAITING_COMPUTATIONS} waiting computations")
        self._waiting[party] += 1
        try:
            yield
        finally:
            self._waiting[party] -= 1
            if not self._waiting[party]:
                del self._waiting[party]

    def charge(self, guest: Caller, cpu_seconds: float) -> None:
        self._cpu_seconds.spend(guest.party, cpu_seconds)

    def _require_time_left(self, party: Hashable) -> None:
        if wait := self._cpu_seconds.wait(party, 0):
            raise Throttled(
                f"guests at this address are over their limit of {limits.GUEST_CPU_SHARE:.0%} of "
                f"a processor's time for queries; try again in {math.ceil(wait)} s"
            )
