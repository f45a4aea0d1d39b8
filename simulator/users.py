"""A user of the network: the product's session, with writes noted and answers judged."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nodes.community import kinds
from nodes.community.query import Query
from nodes.community.values import SCORE_STEPS
from nodes.session import Session, token_of
from overlay.client import OverlayClient
from overlay.errors import NotFound, TrustmeshError, Unconfirmed
from overlay.identity import Identity
from overlay.records import Record
from overlay.runtime import now
from overlay.supersession import Lineage
from simulator.history import History, Tally, Violation, Write, standing, total
from simulator.wires import SimTransport
from simulator.world import SimRuntime, World


@dataclass(frozen=True)
class Ranking:
    """What checks need from an answer, by service."""

    counts: Counter[str]
    means: dict[str, float]
    degraded: bool


class _NotingClient(OverlayClient):
    def __init__(
        self, world: World, transport: SimTransport, clock: SimRuntime, history: History
    ) -> None:
        super().__init__(transport, [host.contact.address for host in world.hosts], runtime=clock)
        self._history = history

    async def put(self, record: Record, lineage: Lineage | None = None) -> int:
        write = self._history.attempt(record)
        write.attempts += 1
        try:
            copies = await super().put(record, lineage)
        except TrustmeshError as error:
            self._history.counts[Tally.FAILED_WRITES] += 1
            write.refusals += not isinstance(error, Unconfirmed)
            raise
        self._history.counts[Tally.ACKNOWLEDGED] += not write.acknowledged
        write.acknowledged = True
        return copies


class User(Session):
    """One key on a machine of its own."""

    def __init__(
        self, world: World, identity: Identity, history: History, address: str = ""
    ) -> None:
        self.id, self.random = bytes.fromhex(identity.id), world.fork()
        self.clock, self._history = SimRuntime(world.fork()), history
        transport = world.client_transport(self.id, address)
        super().__init__(_NotingClient(world, transport, self.clock, history), identity)

    def next_time_ms(self) -> int:
        return int(self.clock.wall_time() * 1000)

    async def rank(self, community: str, after: Sequence[Write] = ()) -> Ranking:
        query = Query.of(model="mean", after=[token_of([write.record]) for write in after])
        try:
            reply: Any = await self.ask(
                community, "rank", query.to_wire(), 0, None, after=query.after
            )
        except NotFound:
            return Ranking(Counter(), {}, degraded=False)
        return Ranking(
            Counter({each["service"]: each["feedback"] for each in reply["services"]}),
            {each["service"]: each["trust"] for each in reply["services"]},
            reply["degraded"],
        )

    async def judge_answer(self, community: str, after: Sequence[Write]) -> list[Violation]:
        """Ask, and return how an unmarked answer missed the writes of others, if it did."""
        history, key = self._history, kinds.community_key(community)
        due, asked_at = history.acknowledged(key), self.next_time_ms()
        try:
            answer = await self.rank(community, after)
        except TrustmeshError:
            history.counts[Tally.FAILED_QUERIES] += 1
            return []
        attempted, until = history.writes(key), min(asked_at, self.next_time_ms())
        where = f"at {now():.1f} s an answer about {community}"
        promised = [w for w in due if w.record.author == self.id or w in after]
        history.counts[Tally.TOKENS] += bool(promised)
        if missed := _missed(promised, attempted, answer.counts, until):
            history.violations.append(Violation("stale", f"{where} ignored tokens for {missed}"))
        most = total(standing(attempted, [w for w in attempted if w.lineage.sequence]))
        if excess := answer.counts - most:
            history.violations.append(Violation("miscounted", f"{where} added {dict(excess)}"))
        missed = _missed([w for w in due if not w.destroyed], attempted, answer.counts, until)
        history.counts[Tally.DEGRADED if answer.degraded else Tally.UNMARKED] += 1
        if missed:
            history.counts[Tally.DEGRADED_STALE if answer.degraded else Tally.UNMARKED_STALE] += 1
        unmarked = missed and not answer.degraded
        return [Violation("stale", f"{where} missed {missed}")] if unmarked else []


def _missed(
    due: list[Write], attempted: list[Write], counts: Counter[str], until_ms: int
) -> list[str]:
    """The services whose counts do not show these writes.

    A write that failed may still have taken effect, so its erasures are allowed for. Entries that
    are dated ahead of the asker's own clock may be left out.
    """
    tombstones = [write for write in attempted if write.lineage.erases]
    lacking = total(standing(due, [*due, *tombstones])) - counts
    early = total(write for write in attempted if write.record.time_ms > until_ms)
    ratings = [write for write in attempted if not write.lineage.sequence]
    erased = total(ratings) - total(standing(ratings, (w for w in due if w.lineage.erases)))
    return sorted({*(lacking.keys() - early.keys()), *(erased & counts)})


def rating(user: User) -> kinds.Batch:
    """Of a service of its own, so that an answer shows whether this very rating counts."""
    tag, steps = user.random.randbytes(kinds.TAG_BYTES), user.random.randint(0, SCORE_STEPS)
    return kinds.Batch.of([kinds.OwnEntry(tag.hex(), user.next_time_ms(), {"score": steps}, tag)])
