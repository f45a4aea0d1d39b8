"""Ratings on their way out, sent in rounds.

While one round is in flight the next gathers. A community's ratings in a round share a record and
a signature, and a node's records share a packet and a commit: the busier the client, the cheaper
each rating. A lone rating goes at once.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TypeAlias

from nodes.community import kinds
from nodes.session import Session
from overlay import limits
from overlay.errors import BadInput, Unconfirmed
from overlay.records import Record

_Written: TypeAlias = tuple[Record, int]
_Waiting: TypeAlias = list[tuple[kinds.OwnEntry, asyncio.Future[_Written]]]

CLOSED_MEANWHILE = "the client was closed during the call, so a write may still take effect"
_MOST_ENTRIES = 500
"""Few enough that the longest names still fit in a record."""
_ROUND_SECONDS = 0.08
"""The most that a slow community holds up the others."""


class RatingBatcher:
    """Puts ratings that wait at the same time into one record."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._waiting: dict[str, _Waiting] = defaultdict(list)
        self._round: set[asyncio.Task[_Written]] = set()
        """The writes of the latest round that have not ended."""
        self._next_round: asyncio.Handle | None = None

    def send(self, community: str, entry: kinds.OwnEntry) -> asyncio.Future[_Written]:
        """The record that has the entry, and how many copies were made."""
        done: asyncio.Future[_Written] = asyncio.get_running_loop().create_future()
        self._waiting[community].append((entry, done))
        if self._next_round is None:
            self._plan_round()
        return done

    def _plan_round(self) -> None:
        loop = asyncio.get_running_loop()
        if self._next_round:
            self._next_round.cancel()
        if self._round:
            self._next_round = loop.call_later(_ROUND_SECONDS, self._begin_round)
        else:
            self._next_round = loop.call_soon(self._begin_round)

    def _begin_round(self) -> None:
        waiting, self._waiting, self._next_round = self._waiting, defaultdict(list), None
        self._round = {
            self._start(name, part) for name in waiting for part in _parts(waiting[name])
        }

    def _start(self, community: str, part: _Waiting) -> asyncio.Task[_Written]:
        task = self._session.background.start(self._write(community, [e for e, _ in part]))
        task.add_done_callback(partial(self._finish, community, part))
        return task

    def _finish(self, community: str, part: _Waiting, write: asyncio.Task[_Written]) -> None:
        """A record may be refused for one of its services, so each is then sent on its own."""
        by_service: dict[str, _Waiting] = defaultdict(list)
        if not write.cancelled() and isinstance(write.exception(), BadInput):
            for entry, done in part:
                by_service[entry.service].append((entry, done))
        if len(by_service) > 1:
            for each in by_service.values():
                self._start(community, each)
        else:
            _settle(part, write)
        self._round.discard(write)
        if self._waiting and not self._round:
            self._plan_round()

    async def _write(self, community: str, entries: list[kinds.OwnEntry]) -> _Written:
        time_ms = max(entry.time_ms for entry in entries)
        return await self._session.publish(community, kinds.Batch.of(entries), time_ms)


def _settle(part: _Waiting, write: asyncio.Task[_Written]) -> None:
    error = Unconfirmed(CLOSED_MEANWHILE) if write.cancelled() else write.exception()
    for _, done in part:
        if done.done():
            continue
        if error:
            done.set_exception(error)
        else:
            done.set_result(write.result())


def _parts(waiting: _Waiting) -> Iterator[_Waiting]:
    """Runs of entries that can share a record."""
    yield from ([each] for each in waiting if not each[0].shares_a_record)
    waiting = [each for each in waiting if each[0].shares_a_record]
    start, criteria = 0, set[str]()
    for at, (entry, _) in enumerate(waiting):
        criteria.update(entry.steps)
        if at - start == _MOST_ENTRIES or len(criteria) > limits.CRITERIA:
            yield waiting[start:at]
            start, criteria = at, set(entry.steps)
    if waiting:
        yield waiting[start:]
