"""Answering a query without trusting any node, and naming those that should not have been.

The client reads the shard from every replica, checks each signature and computes the answer from
the union. Honest replicas differ for a moment while writes land, so none is blamed for one look:

- it *withheld* a record if a fresh read has neither one that it or a majority had already shown,
  nor what supersedes that. If it said that the read was degraded, it is only *stale*;
- it answered *falsely* if its answer does not follow from its own records, and those were the same
  before and after it answered. In a closed network, it must also have had our roster. A replica's
  first answer is asked for while its records are being read, so that one can only clear it.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from nodes.audit.checks import require_authority, verified
from nodes.audit.spool import RecordSet, Spool, SpoolError
from nodes.community import kinds
from nodes.community.answers import FittedModel, Request
from nodes.community.ledger import Ledger
from nodes.queries import Question
from nodes.results import Finding, Reply, plain
from nodes.session import Session
from nodes.trust import phrases
from overlay.errors import BadInput, NotFound, OverLimit, TrustmeshError, Unavailable
from overlay.network import Contact
from overlay.records import record_id
from overlay.runtime import in_thread
from overlay.supersession import Lineage

R = TypeVar("R", bound=Reply)

_ATTEMPTS = 4
_TOLERANCE = 1e-7
"""Processors and numpy builds differ in their last digits."""
_READ_WHOLE = ("honest", "behind", "unchecked", "false")
"""The verdicts on replicas that gave all their records, whatever their own answers were."""
_NOT_COMPARED = ("degraded", "verification", "notes")
_NAMED_ROWS = {"services": ("service",), "raters": ("rater", "importer")}
"""Rows that tie may be in another order on another processor, so they are matched by name."""
_SORTED_BY = {"services": "trust", "raters": "credibility"}


@dataclass(frozen=True)
class _Copy:
    """One read of one replica."""

    ids: RecordSet
    degraded: bool


class _Forged(Unavailable):
    """A replica sent a record that fails its checks."""


class _TooLarge(OverLimit):
    """The community is over this client's limit. A replica's own `OverLimit` is not this."""


class Audit(Generic[R]):
    """One verified query: it reads every replica, computes the answer, and judges each."""

    def __init__(
        self, session: Session, question: Question[R], own: Iterable[Lineage], limit: int | None
    ) -> None:
        self._session, self._question, self._limit = session, question, limit
        self._key = kinds.community_key(question.community)
        given = (
            r for token in question.query.after if token.key == self._key for r in token.records
        )
        self._due = [*own, *given]
        self._spool, self._verifying = Spool(), asyncio.Lock()
        self._shown: dict[Contact, RecordSet] = defaultdict(int)
        """All that each replica has sent, even in a read that then failed."""
        self._answers: dict[RecordSet, R | TrustmeshError] = {}
        self._asked: dict[Contact, asyncio.Task[object]] = {}
        """The replicas are first asked all at once."""
        self._now = round(time.time(), 3)
        self._doubted = True
        """Whether the last replica to answer called its answer degraded."""

    def close(self) -> None:
        for asking in self._asked.values():
            asking.cancel()
        self._spool.close()

    async def run(self) -> R:
        overlay, question = self._session.overlay, self._question
        roster = self._session.background.start(self._session.roster())
        replicas = (await overlay.routes.route(self._key, anew=True)).replicas
        asked_at = self._now if question.query.at is None else question.query.at
        self._ask_all(replicas, asked_at)
        copies = await asyncio.gather(*map(self._try_to_read, replicas))
        network, self._roster = await overlay.network(), await roster
        if our_own := [copy for copy in copies if isinstance(copy, _TooLarge | SpoolError)]:
            raise our_own[0]
        if not any(isinstance(copy, _Copy) for copy in copies):
            raise Unavailable(f"no replica could be read ({'; '.join(map(str, copies))})")
        settled = _in_at_least(min(network.majority, len(replicas)), self._shown.values())
        union = self._spool.everything
        self._require_tokens(union)
        if not union:
            raise NotFound(f"there is no community {question.community!r}")
        answer = await self._own_answer(union)
        if isinstance(answer, TrustmeshError):
            raise answer
        # Ours is as of now, or of the newest entry that counts. Theirs must be as of the same time.
        self._question = _as_of(question, answer.at)
        if answer.at != asked_at:
            self._ask_all(replicas, answer.at)
        findings = []
        for replica, copy in zip(replicas, copies, strict=True):
            verdict, detail = await self._judge(replica, copy, settled, union)
            findings.append(
                Finding(
                    id=replica.id.hex(), address=replica.address, verdict=verdict, detail=detail
                )
            )
        sound = sum(finding.verdict in _READ_WHOLE for finding in findings)
        alone = len(replicas) == 1 and not self._doubted
        return replace(
            answer, degraded=sound < network.majority and not alone, verification=findings
        )

    def _ask_all(self, replicas: Iterable[Contact], at: float) -> None:
        question, start = _as_of(self._question, at), self._session.background.start
        self._asked = {replica: start(self._ask(replica, question)) for replica in replicas}

    async def _judge(
        self,
        replica: Contact,
        copy: _Copy | TrustmeshError,
        settled: RecordSet,
        union: RecordSet,
    ) -> tuple[str, str]:
        try:
            if isinstance(copy, TrustmeshError):
                raise copy
            if self._spool.unaccounted(settled, copy.ids):
                copy = await self._read(replica)
            for attempt in range(_ATTEMPTS):
                if shortfall := self._shortfall(replica, copy, settled):
                    return shortfall
                difference = _difference(
                    await self._its_answer(replica), await self._own_answer(copy.ids)
                )
                if difference is None:
                    behind = self._spool.unaccounted(union, copy.ids)
                    if behind:
                        return "behind", f"lacks {_records(behind)} that only a minority hold"
                    return "honest", "holds every record, and answered as we did"
                if await self._session.formats.is_earlier_release(replica):
                    return "unchecked", "it runs an earlier release, whose answers differ from ours"
                before, copy = copy, await self._read(replica)
                if not await self._has_our_roster(replica):
                    return "unchecked", "its roster differs from the one that we answered by"
                if copy.ids == before.ids and attempt > 0:
                    return "false", f"its answer does not follow from its records: {difference}"
        except SpoolError:
            raise
        except _Forged as error:
            return "forged", str(error)
        except TrustmeshError as error:
            return "unreachable", str(error)
        changing = "unchecked", "its records kept changing while its answer was compared"
        return self._shortfall(replica, copy, settled) or changing

    async def _has_our_roster(self, replica: Contact) -> bool:
        if not self._roster.network.founders:
            return True
        theirs = await self._session.roster_on(replica)
        return theirs.records.keys() == self._roster.records.keys()

    def _shortfall(
        self, replica: Contact, copy: _Copy, settled: RecordSet
    ) -> tuple[str, str] | None:
        """A fresh read has all that was seen before it, or what supersedes that."""
        for due, why in (settled, "a majority hold"), (self._shown[replica], "it had shown before"):
            if lacking := self._spool.unaccounted(due, copy.ids):
                if copy.degraded:
                    return "stale", f"said it may be out of date, and lacks {_records(lacking)}"
                return "withheld", f"left out {_records(lacking)} that {why}"
        return None

    def _require_tokens(self, union: RecordSet) -> None:
        supersedes = self._spool.superseders(union).supersedes
        if lacking := sum(not (r.id in self._spool.numbers or supersedes(r)) for r in self._due):
            raise Unavailable(f"no replica has {lacking} of the writes that the answer must count")

    async def _try_to_read(self, replica: Contact) -> _Copy | TrustmeshError:
        try:
            return await self._read(replica)
        except TrustmeshError as error:
            return error

    async def _read(self, replica: Contact) -> _Copy:
        held, degraded = 0, False
        async for page, doubt in self._session.overlay.read_from(replica, self._key, fresh=True):
            degraded |= doubt
            named = {record_id(data): data for data in page}
            await self._take_in(named)
            held |= self._spool.set_of([*named])
            self._shown[replica] |= held
        return _Copy(held, degraded)

    async def _take_in(self, named: dict[bytes, bytes]) -> None:
        network, spool = await self._session.overlay.network(), self._spool
        # One page at a time, so that a record which several replicas send is verified once.
        async with self._verifying:
            new = [data for id_, data in named.items() if id_ not in spool.numbers]
            if not new:
                return
            try:
                records = await in_thread(verified, new, network, self._question.community)
                await require_authority(self._session, records)
            except BadInput as error:
                raise _Forged(str(error)) from None
            if self._limit is not None and spool.size + sum(map(len, new)) > self._limit:
                raise _TooLarge(
                    f"the community is over the limit of {self._limit:,} bytes for verifying here; "
                    "run `trustmesh` with --verify on your own machine"
                )
            spool.add(records)

    async def _its_answer(self, replica: Contact) -> object:
        reply = await (self._asked.pop(replica, None) or self._ask(replica, self._question))
        if not isinstance(reply, TrustmeshError):
            self._doubted = isinstance(reply, dict) and bool(reply.get("degraded"))
        return reply

    async def _ask(self, replica: Contact, q: Question[R]) -> object:
        try:
            return await self._session.overlay.ask_node(
                replica, q.kind.op, q.community, q.query.to_wire(), *q.args
            )
        except (BadInput, NotFound) as error:
            return error

    async def _own_answer(self, ids: RecordSet) -> R | TrustmeshError:
        def compute() -> R | TrustmeshError:
            q = self._question
            try:
                ledger, superseders = Ledger(), self._spool.superseders(ids)
                for page in self._spool.pages(ids):
                    ledger.add_stored(kinds.without_erased(page, superseders))
                snapshot = ledger.snapshot_under(self._roster)
                request = Request(q.query, self._session.identity.id, self._now)
                model = FittedModel(q.community, snapshot, q.query.method, request.until)
                return q.answer(model, model.view(request))
            except (BadInput, NotFound) as error:
                return error

        if ids not in self._answers:
            self._answers[ids] = await in_thread(compute)
        return self._answers[ids]


def _as_of(question: Question[R], at: float) -> Question[R]:
    return question._replace(query=replace(question.query, at=at))


def _records(number: int) -> str:
    return phrases.count(number, "record")


def _in_at_least(count: int, sets: Iterable[RecordSet]) -> RecordSet:
    """The records that are in `count` or more of these sets."""
    at_least = [-1] + [0] * count  # Every record is in at least none, and -1 has every bit set.
    for each in sets:
        for n in range(count, 0, -1):
            at_least[n] |= at_least[n - 1] & each
    return at_least[count]


def _difference(theirs: object, ours: Reply | TrustmeshError) -> str | None:
    if isinstance(theirs, TrustmeshError) or isinstance(ours, TrustmeshError):
        both = isinstance(theirs, TrustmeshError) and isinstance(ours, TrustmeshError)
        return None if both else "one of us found no answer"
    expected = {key: value for key, value in plain(ours).items() if key not in _NOT_COMPARED}
    return _mismatch(theirs, expected, "the answer")


def _mismatch(theirs: Any, ours: Any, where: str) -> str | None:
    parts: list[tuple[Any, Any, str]] = []
    if isinstance(ours, dict) and isinstance(theirs, dict):
        parts = [(theirs.get(key), value, key) for key, value in ours.items()]
    elif where in _NAMED_ROWS and _same_shape(theirs, ours):
        parts = list(_matched_rows(theirs, ours, where))
    elif isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        parts = [(a, b, where) for a, b in zip(theirs, ours, strict=True)]
    elif isinstance(ours, float) and isinstance(theirs, int | float):
        if not math.isclose(theirs, ours, rel_tol=0, abs_tol=_TOLERANCE):
            return f"{where} is {theirs}, not {ours}"
    elif theirs != ours:
        return f"{where} is {str(theirs)[:60]}, not {str(ours)[:60]}"
    return next(filter(None, (_mismatch(*part) for part in parts)), None)


def _same_shape(theirs: Any, ours: Any) -> bool:
    both = isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs)
    return both and all(isinstance(row, dict) for row in theirs)


def _matched_rows(
    theirs: list[dict[str, Any]], ours: list[dict[str, Any]], where: str
) -> Iterator[tuple[Any, Any, str]]:
    """What must be equal: the sorted values place by place, and the rows name by name."""

    def name(row: dict[str, Any]) -> str:
        return repr([row.get(part) for part in _NAMED_ROWS[where]])

    by_name, value = {name(row): row for row in theirs}, _SORTED_BY[where]
    yield len(by_name), len(ours), f"the number of distinct {where}"
    for their_row, our_row in zip(theirs, ours, strict=True):
        yield their_row.get(value), our_row[value], value
        if name(our_row) in by_name:
            yield by_name[name(our_row)], our_row, "a row"
        else:
            # Only a tie at an end of the page can put another row in its place.
            ends = ours[0][value], ours[-1][value]
            if not any(
                _mismatch(our_row[value], end, value) is None for end in ends if end is not None
            ):
                yield None, name(our_row), "a row"
