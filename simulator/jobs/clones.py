"""A program that observes and exits, on a machine that is cloned again and again."""

import asyncio
import os
import shutil
import time
from collections import Counter
from contextvars import ContextVar
from pathlib import Path
from tempfile import TemporaryDirectory

from nodes.client.delivery import ObservationSender
from nodes.community import kinds
from nodes.community.values import SCORE_STEPS
from overlay.identity import Identity
from simulator.history import History, Tally, Violation
from simulator.users import User
from simulator.world import World

HOME: ContextVar[Path] = ContextVar("home")
"""Stands in for the user's home folder, so that each clone has its own."""
_COMMUNITY = "fleet"
_SECONDS_BETWEEN_RUNS = 4.0
_FLUSH_SECONDS = 30.0


class Clones:
    """Each copy of the home observes a service of its own, so a loss cannot hide a doubling."""

    def __init__(self, world: World, history: History, identity: Identity, judge: User) -> None:
        self._world, self._history, self._identity, self._judge = world, history, identity, judge
        self._random = world.fork()
        self._folder = TemporaryDirectory()
        self._original = Path(self._folder.name, "original")
        self._original.mkdir()
        self._observed: Counter[str] = Counter()
        self._sent: Counter[str] = Counter()

    async def step(self) -> None:
        await asyncio.sleep(self._random.expovariate(1 / _SECONDS_BETWEEN_RUNS))
        first = len(self._observed)
        homes = [self._copy(f"run-{first + n}") for n in range(self._random.randint(1, 2))]
        await asyncio.gather(*(self._run(number, home) for number, home in enumerate(homes)))
        self._original = self._random.choice(homes)

    async def finish(self) -> None:
        self._folder.cleanup()

    async def check(self) -> list[Violation]:
        if self._history.has_destroyed(kinds.community_key(_COMMUNITY)):
            return []
        counts = (await self._judge.rank(_COMMUNITY)).counts
        self._history.counts[Tally.CLONES] += len(self._sent)
        return [
            Violation("miscounted", f"{run} sent {self._sent[run]} of {made}; {counts[run]} count")
            for run, made in self._observed.items()
            if not self._sent[run] <= counts[run] <= made
        ]

    def _copy(self, name: str) -> Path:
        home: Path = shutil.copytree(self._original, Path(self._folder.name, name))
        moment = time.time()
        for path in home.rglob("*"):  # Or the real clock would decide which file is tried first.
            os.utime(path, (moment, moment))
        return home

    async def _run(self, machine: int, home: Path) -> None:
        HOME.set(home)
        user = User(self._world, self._identity, self._history, f"clone-{machine}:0")
        sender, service = ObservationSender(lambda: user), home.name
        self._observed[service] = self._random.randint(1, 20)
        for _ in range(self._observed[service]):
            steps = {"success": SCORE_STEPS}
            sender.add(_COMMUNITY, kinds.OwnEntry(service, user.next_time_ms(), steps, b""))
        try:
            self._sent[service] = (await sender.flush(_FLUSH_SECONDS)).sent
        finally:
            await sender.close()
            await user.close()
