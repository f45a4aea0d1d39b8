"""What users do all through a run: rate, retract, observe, purge and ask."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from functools import partial

from nodes.client import administration
from nodes.client.delivery import ObservationSender
from nodes.community import kinds
from nodes.community.values import SCORE_STEPS
from overlay.errors import NotFound, OverLimit, TrustmeshError
from overlay.identity import Identity
from overlay.records import Record
from overlay.roster import Role
from overlay.runtime import Background
from simulator.history import History, Tally, Violation, Write, standing
from simulator.jobs import Job
from simulator.jobs.charters import Charters
from simulator.jobs.clones import Clones
from simulator.jobs.imports import Imports
from simulator.jobs.revocations import Revocations
from simulator.users import User, rating
from simulator.world import World

COMMUNITIES = ("storage", "mail")
OBSERVED = COMMUNITIES[0]
_ENDPOINTS = ("east", "west")
_RETRACTING_SHARE = 0.2
_TOKENS_PASSED = 3


class Workload:
    """Two raters, a program that observes, and the founder, who mostly asks."""

    def __init__(self, world: World, history: History, founder: Identity) -> None:
        self._world, self._history = world, history
        self.founder = User(world, founder, history)
        *self._raters, self._observer = (User(world, world.identity(), history) for _ in range(3))
        self.users = [self.founder, *self._raters, self._observer]
        self.sender = ObservationSender(lambda: self._observer)
        self.observed: Counter[str] = Counter()
        self.successes: Counter[str] = Counter()
        self.unmarked_stale: list[Violation] = []
        self.jobs: list[Job] = []
        self._charters: Charters | None = None
        self._background = Background()

    async def add_jobs(self, features: Collection[str]) -> None:
        world, history = self._world, self._history
        if "cloned homes" in features:
            identity = world.identity()
            await self.admit([bytes.fromhex(identity.id)], Role.RATER)
            self.jobs.append(Clones(world, history, identity, self.founder))
        if "imports" in features:
            importer = User(world, world.identity(), history)
            await self.admit([importer.id], Role.IMPORTER)
            may_purge = "closed network" in features and "charters" not in features
            self.jobs.append(Imports(history, importer, self.founder if may_purge else None))
        if "revocations" in features:
            rater = User(world, world.identity(), history)
            await self.admit([rater.id], Role.RATER)
            self.jobs.append(Revocations(world, history, self.founder, rater))
        if "charters" in features:
            self._charters = Charters(world, history, self.founder)
            self.jobs.append(self._charters)
            await self._charters.set_up()

    def start(self, features: Collection[str]) -> None:
        for user in self.users:
            self._repeat(user, self._ask, each_second=0.6)
        for user in self._raters:
            self._repeat(user, self._rate, each_second=0.7)
            if "retractions" in features:
                self._repeat(user, self._retract, each_second=0.7 * _RETRACTING_SHARE)
        if "roll-ups" in features:
            self._repeat(self._observer, self._observe, each_second=0.7)
        if "closed network" in features and "charters" not in features:
            self._repeat(self.founder, self._purge, each_second=0.15)
        for job in self.jobs:
            self._background.repeat(partial(_despite_errors, job.step))

    async def stop(self) -> None:
        await self._background.close()

    async def admit(self, ids: Collection[bytes], role: Role) -> None:
        if self._world.wires.network.founders:
            keys = [id_.hex() for id_ in ids]
            admission = await administration.admit(self.founder, keys, role, None)
            if admission.pending and self._charters:
                await administration.approve(self._charters.second, admission.id)

    async def preload(self, count: int) -> None:
        """Put that many small communities straight on their replicas, which is far cheaper."""
        user = self._raters[0]
        for number in range(count):
            record = user.sign_for(
                self._world.wires.network, f"c{number}", rating(user), user.next_time_ms()
            )
            replicas = self._world.true_replicas(record.key)
            self._history.attempt(record).acknowledged = True
            for host in (host for host in self._world.live if host.contact in replicas):
                host.peer.store.add([record])
        await asyncio.sleep(1)

    def write_again(self, records: Collection[Record]) -> None:
        """As `restore` does with an old export."""

        async def restore() -> None:
            for record in records:
                with suppress(TrustmeshError):
                    await self.founder.overlay.put(record)

        self._background.start(restore())

    def _repeat(
        self, user: User, step: Callable[[User], Awaitable[None]], each_second: float
    ) -> None:
        async def wait_and_step() -> None:
            await asyncio.sleep(user.random.expovariate(each_second))
            with suppress(TrustmeshError):
                await step(user)

        self._background.repeat(wait_and_step)

    async def _ask(self, user: User) -> None:
        community = user.random.choice(COMMUNITIES)
        latest = self._history.acknowledged(kinds.community_key(community))[-_TOKENS_PASSED:]
        after = latest if user.random.random() < 0.3 else []
        stale = await user.judge_answer(community, after)
        self.unmarked_stale += stale

    async def _rate(self, user: User) -> None:
        await user.publish(user.random.choice(COMMUNITIES), rating(user), user.next_time_ms())

    async def _retract(self, user: User) -> None:
        community = user.random.choice(COMMUNITIES)
        if not (mine := [w for w in self._ratings(community) if w.record.author == user.id]):
            return
        write = user.random.choice(mine)
        try:
            await user.retract(community, write.lineage.tags)
            self._history.counts[Tally.ERASURES] += 1
        except OverLimit as error:
            self._history.violations.append(Violation("refused", f"a retraction: {error}"))
        except NotFound as error:
            if write in self._ratings(community):
                self._history.violations.append(Violation("stale", str(error)))

    async def _purge(self, founder: User) -> None:
        community = founder.random.choice(COMMUNITIES)
        if ratings := self._ratings(community):
            entry = founder.random.choice(ratings).lineage
            labels = [entry.author + entry.tags, entry.id, entry.author]
            await founder.post(community, kinds.Purge(founder.random.choices(labels, [5, 5, 1])))
            self._history.counts[Tally.ERASURES] += 1

    async def _observe(self, user: User) -> None:
        for _ in range(user.random.randint(1, 20)):
            service, success = user.random.choice(_ENDPOINTS), user.random.random() < 0.8
            steps = {"success": SCORE_STEPS * success}
            self.sender.add(OBSERVED, kinds.OwnEntry(service, user.next_time_ms(), steps, b""))
            self.observed[service] += 1
            self.successes[service] += success

    def _ratings(self, community: str) -> list[Write]:
        """Those that were acknowledged, and that nobody has tried to erase."""
        key = kinds.community_key(community)
        rated = (w for w in self._history.acknowledged(key) if w.counts and not w.lineage.sequence)
        return standing(rated, self._history.writes(key))


async def _despite_errors(step: Callable[[], Awaitable[None]]) -> None:
    with suppress(TrustmeshError):
        await step()
