"""The client's calls that sign a record."""

import secrets
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from nodes import kinds
from nodes.client.base import Base
from nodes.query import rater_name
from nodes.results import Receipt
from nodes.values import entry_steps, normal_name, number_in
from overlay import wire
from overlay.errors import BadInput, NotFound, Unavailable
from overlay.identity import parse_id
from overlay.records import Record
from overlay.roster import ADMISSION, REVOCATION, ROSTER_KEY, Roster


class Writing(Base):
    async def register(
        self,
        community: str,
        service: str,
        url: str | None = None,
        *,
        description: str | None = None,
        provider: bool = False,
    ) -> Receipt:
        """List a service. Once a key lists it as `provider`, its feedback on it never counts."""
        service = normal_name(service, "service")
        texts = wire.text(url or "", "the URL"), wire.text(description or "", "the description")
        listing = kinds.Listing(service, *texts, bool(provider))
        return await self._write(community, listing)

    async def rate(
        self,
        community: str,
        service: str,
        scores: float | Mapping[str, float],
        *,
        id: str | None = None,
    ) -> Receipt:
        """Give a score in 0..1, or one for each criterion. This lists the service if it is new.

        Entries with the same `id` (16 hex digits) count once, so a failed call can be repeated.
        """
        community = normal_name(community, "community")
        tag = secrets.token_bytes(kinds.TAG_BYTES) if id is None else _tag(id)
        service, now_ms = normal_name(service, "service"), time.time_ns() // 1_000_000
        entry = kinds.OwnEntry(service, now_ms, entry_steps(scores), tag)
        try:
            copies = await self._parts[1].send(community, entry)
        except Unavailable as error:
            if type(error) is not Unavailable:
                raise
            raise Unavailable(f"{error}. Sent again with id {tag.hex()}, it counts once") from None
        return Receipt(id=tag.hex(), copies=copies)

    async def retract(self, community: str, id: str) -> Receipt:
        """Withdraw one of this key's entries or imports, for good."""
        community, tag = normal_name(community, "community"), _tag(id)
        found, retracted, _ = await self._session.tag_status(community, tag)
        if not (found or retracted):
            raise NotFound(
                f"this key has no entry or import {tag.hex()} in community {community!r}; "
                "only its author can retract one"
            )
        return replace(await self._write(community, kinds.Retraction(tag)), id=tag.hex())

    async def vouch(self, community: str, rater: str, weight: float = 1.0) -> Receipt:
        """Say how far to believe a rater, from -1 to 1. The latest vouch wins; 0 withdraws it.

        A bare id is always that key. An imported rater with such a name is `name@importer`.
        """
        steps = round(number_in(weight, -1, 1, "the vouch's weight") * kinds.VOUCH_STEPS)
        community, rater = normal_name(community, "community"), rater_name(rater, "rater")
        try:
            key, name = parse_id(rater), None
        except BadInput:
            reply = await self._session.ask(community, "rater", rater)
            key, name = wire.fields(reply, "a rater", 2)
        return await self._write(community, kinds.Vouching(key, name, steps))

    async def profile(
        self,
        community: str,
        *,
        groups: Iterable[str] = (),
        tags: Iterable[str] = (),
        followers: Iterable[str] = (),
        posts: int | None = None,
        rater: str | None = None,
    ) -> Receipt:
        """Publish a profile, of this key or of a `rater` it imported, for the evidence model."""
        portrait = kinds.Portrait(
            None if rater is None else normal_name(rater, "rater"),
            _names(groups, "group"),
            _names(tags, "tag"),
            _names(followers, "follower"),
            posts,
        )
        return await self._write(community, portrait)

    async def admit(self, ids: Iterable[str], role: str) -> Receipt:
        """As a founder, admit keys as `node`, `rater` or `importer`."""
        return await self._amend_roster(ADMISSION, role, ids)

    async def revoke(self, ids: Iterable[str]) -> Receipt:
        """As a founder, shut keys out for good. What they wrote stops counting."""
        return await self._amend_roster(REVOCATION, None, ids)

    async def _write(self, community: str, body: kinds.Body) -> Receipt:
        community, session = normal_name(community, "community"), self._session
        record = await session.sign(community, body, session.next_time_ms())
        kinds.check(record)
        return Receipt(id=record.id.hex(), copies=await session.write(community, record))

    async def _amend_roster(self, kind: str, role: str | None, ids: Iterable[str]) -> Receipt:
        body = [role, [parse_id(id_) for id_ in ([ids] if isinstance(ids, str) else ids)]]
        session = self._session
        network = await session.overlay.network()
        record = Record.sign(self.identity, network, ROSTER_KEY, kind, session.next_time_ms(), body)
        Roster(network).check(record)
        return Receipt(id=record.id.hex(), copies=await session.overlay.put(record))


def _tag(id_: str) -> bytes:
    with suppress(ValueError, TypeError):
        if len(tag := bytes.fromhex(id_)) == kinds.TAG_BYTES:
            return tag
    raise BadInput(f"{id_!r} is not an id as `rate` and `import` give, which is 16 hex digits")


def _names(names: Iterable[str], what: str) -> list[str]:
    return sorted(
        {normal_name(name, what) for name in ([names] if isinstance(names, str) else names)}
    )
