"""Checking a community, and delivering what is news to each destination."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Unpack

from nodes.client.client import Client
from nodes.community.query import Query, QueryOptions
from nodes.community.values import normal_name, number_in, parse_duration, path_of
from nodes.config import home
from nodes.results import Answer, Entry, Ranking
from nodes.watch.destinations import Destination, destinations
from nodes.watch.events import Told, is_fall, news_on
from nodes.watch.notices import Notice, notice_of
from nodes.watch.state import State, StateFile
from overlay.errors import BadInput, TrustmeshError, Unavailable

CHECK_SECONDS = 15.0
_RETRY_PAUSES = (0.5, 2.0)
"""Seconds between the attempts to send a notice within one check."""
_LONGEST_BACKOFF_SECONDS = 600.0
"""While a destination fails, the time between its checks doubles up to this."""
_DAY = 86_400

log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class Checked:
    """What one check came to, over all its URLs."""

    sent: list[Notice] = field(default_factory=list)
    """A notice is here once for each URL that took it."""
    waiting: int = 0
    """How many notices could not be delivered. The next check tries them again."""
    errors: list[str] = field(default_factory=list)
    """Why the community could not be read, or a notice not delivered."""


async def watch(
    client: Client,
    community: str,
    urls: Iterable[str] | str,
    *,
    once: bool = False,
    every: float | str = CHECK_SECONDS,
    state: str | Path | None = None,
    on_sent: Callable[[Notice], None] = lambda notice: None,
    **options: Unpack[QueryOptions],
) -> Checked:
    """Send each URL one notice when a service falls, and one when it recovers.

    It checks `every` so many seconds until it is cancelled, and logs what fails meanwhile. With
    `once` it checks once and returns the outcome. What has been told is kept in the folder `state`,
    by default in the user's home, and watchers that share it never tell the same thing twice.
    """
    community = normal_name(community, "community")
    seconds = number_in(parse_duration(every), 0.01, _DAY, "the number of seconds between checks")
    folder = home() / "watch" if state is None else path_of(state)
    Query.of(**options)
    watchers = [
        _Watcher(client, community, options, destination, folder, on_sent)
        for destination in destinations(urls)
    ]
    # Each destination has a task of its own, so that one that is slow or down holds up no other.
    tasks = [asyncio.create_task(each.check() if once else each.run(seconds)) for each in watchers]
    try:
        outcomes = await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    return Checked(
        sent=[notice for each in outcomes for notice in each.sent],
        waiting=sum(each.waiting for each in outcomes),
        errors=list(dict.fromkeys(error for each in outcomes for error in each.errors)),
    )


class _Watcher:
    """Watches one community for one destination."""

    def __init__(
        self,
        client: Client,
        community: str,
        options: QueryOptions,
        destination: Destination,
        folder: Path,
        on_sent: Callable[[Notice], None],
    ) -> None:
        self._client, self._community, self._options = client, community, options
        self._destination, self._on_sent = destination, on_sent
        self._file = StateFile(folder, community, destination.key)
        self._entries: dict[str, Sequence[Entry]] = {}
        """By service, those that this check has asked for."""

    async def run(self, seconds: float) -> Checked:
        """Until it is cancelled. A fault is logged when it starts, and not at every check."""
        pause, logged = seconds, list[str]()
        while True:
            checked = await self.check()
            for error in checked.errors:
                if error not in logged:
                    log.warning("watching %s: %s", self._community, error)
            logged = checked.errors
            backoff = min(2 * pause, _LONGEST_BACKOFF_SECONDS) if checked.waiting else 0
            pause = max(seconds, backoff)
            await asyncio.sleep(pause)

    async def check(self) -> Checked:
        """It asks while it holds the lock, so it never acts on an older answer than another did."""
        checked = Checked()
        try:
            async with self._file.locked() as state:
                try:
                    await self._collect(state)
                except BadInput:
                    raise
                except TrustmeshError as error:  # Notices that wait can be sent all the same.
                    checked.errors.append(str(error))
                if state.outbox:
                    # What could not be saved is not sent, or every check would send it again.
                    self._file.save(state)
                await self._deliver(state, checked)
        except Unavailable as error:
            checked.errors.append(str(error))
        return checked

    async def _collect(self, state: State) -> None:
        """Put a notice in the outbox for each fall and recovery that is news."""
        ranking = await self._client.rank(self._community, **self._options)
        self._entries.clear()
        if ranking.services and all(answer.recent is None for answer in ranking.services):
            raise Unavailable(
                f"the {ranking.model} model of this network's nodes reports no changes; "
                "use the default model, and upgrade the nodes if they are old"
            )
        for answer in ranking.services:
            if answer.changes or answer.service in state.told:
                await self._collect_service(state, answer, ranking)

    async def _collect_service(self, state: State, answer: Answer, ranking: Ranking) -> None:
        told, entries = state.told.get(answer.service, {}), partial(self._entries_of, answer)
        news = [
            change
            for criterion in sorted({*told, *(change.criterion for change in answer.changes)})
            if (change := await news_on(criterion, answer, told.get(criterion), entries))
            # A replica that lacks the latest ratings would make a fall seem to be over.
            if is_fall(change) or not ranking.degraded
        ]
        if not news:
            return
        latest = await entries()
        through = max([*(entry.time for entry in latest), *(change.since for change in news)])
        for changes in [c for c in news if is_fall(c)], [c for c in news if not is_fall(c)]:
            if changes:
                state.outbox.append(notice_of(answer, changes, latest, ranking))
        state.told[answer.service] = told | {
            change.criterion: Told(change=change, through=through) for change in news
        }

    async def _entries_of(self, answer: Answer) -> Sequence[Entry]:
        if answer.service not in self._entries:
            # A history fits its model many times over, and every model has the same entries.
            options = self._options | {"model": "mean", "params": None}
            history = await self._client.history(self._community, answer.service, **options)
            self._entries[answer.service] = history.entries
        return self._entries[answer.service]

    async def _deliver(self, state: State, checked: Checked) -> None:
        """It stops at a failure, so that a recovery never arrives before its fall."""
        while state.outbox:
            try:
                await self._send(state.outbox[0])
            except Unavailable as error:
                checked.waiting = len(state.outbox)
                checked.errors.append(f"{self._destination.label} did not take a notice: {error}")
                return
            checked.sent.append(notice := state.outbox.pop(0))
            self._file.save(state)
            self._on_sent(notice)

    async def _send(self, notice: Notice) -> None:
        for pause in _RETRY_PAUSES:
            try:
                return await self._destination.send(notice)
            except Unavailable:
                await asyncio.sleep(pause)
        return await self._destination.send(notice)
