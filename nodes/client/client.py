"""The client: one call for each thing that can be done with a network."""

import asyncio
import io
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Self, TextIO, TypeVar, Unpack, cast

from nodes import results
from nodes.client import inspection
from nodes.client.batching import RatingBatcher
from nodes.client.observing import (
    FLUSH_SECONDS,
    SLOW_SECONDS,
    SUCCESS,
    Delivery,
    Observation,
    ObservationSender,
)
from nodes.client.picking import EXPLORE, Picker
from nodes.client.session import Session
from nodes.cluster import LocalCluster
from nodes.community import kinds
from nodes.community.query import Page, Query, QueryOptions, rater_name
from nodes.community.values import entry_steps, normal_name, number_in, path_of
from nodes.config import own_identity, peers_from_environment
from nodes.files import FileOptions
from nodes.results import Receipt, typed
from overlay import wire
from overlay.client import OverlayClient
from overlay.errors import BadInput, NotFound, Unavailable
from overlay.identity import Identity, parse_id
from overlay.network import Address
from overlay.records import Record
from overlay.roster import ADMISSION, REVOCATION, ROSTER_KEY, Roster
from overlay.runtime import Runtime
from overlay.transport.tcp import TcpTransport

if TYPE_CHECKING:
    from nodes.community.answers import FittedModel
    from nodes.trust.model import View

R = TypeVar("R", bound=results.Reply)

Progress = Callable[[int, int], None]


class Client:
    """A way into a network, as one key. Use it in `async with`, from one event loop.

    Without `peers` it takes `TRUSTMESH_PEERS`, or else the local cluster. Without an `identity` it
    takes the user's own key. It connects on first use. Every error is a `TrustmeshError`.
    """

    def __init__(
        self, peers: Iterable[str] | str | None = None, identity: Identity | None = None
    ) -> None:
        given = [peers] if isinstance(peers, str) else list(peers or ())
        self._peers = [str(Address.parse(peer)) for peer in given]
        if not isinstance(identity, Identity | None):
            raise BadInput("the identity must be an Identity, such as Identity.open(path)")
        self.identity = identity or own_identity()
        self._open: tuple[Session, RatingBatcher] | None = None
        self._picker, self._sender = Picker(self.rank), ObservationSender(lambda: self._session)

    async def __aenter__(self) -> Self:
        self._sender.attach()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Give waiting observations a last chance of a few seconds, and disconnect."""
        try:
            await self._picker.close()
            await self._sender.close()
        finally:
            self._picker, self._sender = Picker(self.rank), ObservationSender(lambda: self._session)
            if self._open:
                (session, _), self._open = self._open, None
                await session.close()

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
        return await self._write(community, kinds.VouchRecord(key, name, steps))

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
        profile = kinds.ProfileRecord(
            None if rater is None else normal_name(rater, "rater"),
            _names(groups, "group"),
            _names(tags, "tag"),
            _names(followers, "follower"),
            posts,
        )
        return await self._write(community, profile)

    async def admit(self, ids: Iterable[str], role: str) -> Receipt:
        """As a founder, admit keys as `node`, `rater` or `importer`."""
        return await self._amend_roster(ADMISSION, role, ids)

    async def revoke(self, ids: Iterable[str]) -> Receipt:
        """As a founder, shut keys out for good. What they wrote stops counting."""
        return await self._amend_roster(REVOCATION, None, ids)

    async def trust(
        self,
        community: str,
        service: str,
        *,
        explain: bool = False,
        verify: bool = False,
        **options: Unpack[QueryOptions],
    ) -> results.Trust:
        """One service's trust. With `verify`, computed here from every replica's records."""
        args = normal_name(service, "service"), bool(explain)
        return await self._query(
            results.Trust, "trust", community, options, args, verify, lambda a, v: a.trust(v, *args)
        )

    async def rank(
        self,
        community: str,
        *,
        top: int | None = None,
        offset: int = 0,
        verify: bool = False,
        **options: Unpack[QueryOptions],
    ) -> results.Ranking:
        """A community's services, best first."""
        page, args = Page(offset, top), (offset, top)
        return await self._query(
            results.Ranking, "rank", community, options, args, verify, lambda a, v: a.rank(v, page)
        )

    async def raters(
        self,
        community: str,
        *,
        top: int | None = None,
        offset: int = 0,
        verify: bool = False,
        **options: Unpack[QueryOptions],
    ) -> results.Raters:
        """A community's raters, the most credible first."""
        page, args = Page(offset, top), (offset, top)
        return await self._query(
            results.Raters,
            "raters",
            community,
            options,
            args,
            verify,
            lambda a, v: a.raters(v, page),
        )

    async def history(
        self, community: str, service: str, *, verify: bool = False, **options: Unpack[QueryOptions]
    ) -> results.History:
        """A service's trust over time, and its latest feedback."""
        args = (normal_name(service, "service"),)
        return await self._query(
            results.History,
            "history",
            community,
            options,
            args,
            verify,
            lambda a, v: a.history(v, *args),
        )

    async def is_listed(self, community: str, service: str) -> bool:
        community, service = normal_name(community, "community"), normal_name(service, "service")
        return bool(await self._session.ask(community, "listed", service))

    async def pick(
        self,
        community: str,
        *,
        among: Iterable[str] | None = None,
        explore: float = EXPLORE,
        random: Random | None = None,
        **options: Unpack[QueryOptions],
    ) -> str:
        """A service to use: mostly the best, and now and then one that may be better.

        With `among`, it is one of those names as spelled there, whatever state the overlay is in.
        A wrong model or parameter is `BadInput`. A weight waits until its criterion has feedback.
        A share `explore` of the picks is blind, so that a service which has recovered is noticed.
        """
        return await self._picker.pick(community, among, explore, random, options)

    def observe(
        self, community: str, service: str, *, slow: float = SLOW_SECONDS, criterion: str = SUCCESS
    ) -> Observation:
        """Wrap one call to a service, in `with` or `async with`, and rate it in the background.

        It scores 1 or 0 for `criterion`. A call that takes `slow` seconds scores 0.5 for latency.
        """
        return Observation(self._sender, community, service, slow, criterion)

    async def flush(self, timeout: float = FLUSH_SECONDS) -> Delivery:
        """Try to send the waiting observations now, and say what has become of them all."""
        return await self._sender.flush(timeout)

    async def import_file(
        self,
        community: str,
        path: str | Path,
        file_options: FileOptions | None = None,
        *,
        progress: Progress | None = None,
    ) -> results.Imported:
        """Check a file whole, then add its rows. Rows that this key imported before add nothing."""
        from nodes.client.importing import import_table
        from nodes.files import read_table

        community = normal_name(community, "community")
        table = await asyncio.to_thread(read_table, path, file_options or FileOptions())
        return await import_table(self._session, community, table, progress or _quiet)

    async def export(
        self, community: str, out: str | Path | TextIO, *, signed: bool = False
    ) -> results.Transferred:
        """Write the feedback that counts as CSV or, `signed`, every record, for `restore`.

        `out` is a text stream or a path. A file there stays whole until the new one is.
        """
        from nodes.client.backup import export
        from nodes.files.writer import require_text_name, save_text

        community = normal_name(community, "community")
        if hasattr(out, "write"):
            return await export(self._session, community, cast("TextIO", out), signed)
        path, text = path_of(out), io.StringIO(newline="")
        require_text_name(path)
        result = await export(self._session, community, text, signed)
        await asyncio.to_thread(save_text, path, text.getvalue())
        return result

    async def restore(
        self, path: str | Path, *, progress: Progress | None = None
    ) -> results.Restored:
        """Check a signed export whole, then write its records, which keep their authors."""
        from nodes.client.backup import restore

        return await restore(self._session, path_of(path), progress or _quiet)

    async def communities(self) -> results.Communities:
        return await inspection.communities(self._session)

    async def status(self) -> results.Status:
        """Of the first of the peers that answers."""
        return await inspection.status(self._session)

    async def locate(self, community: str) -> results.Location:
        return await inspection.locate(self._session, normal_name(community, "community"))

    async def members(self) -> results.Members:
        """The network's founders and, if it is closed, whom they have admitted and revoked."""
        return await inspection.members(self._session)

    async def _query(
        self,
        kind: type[R],
        op: str,
        community: str,
        options: QueryOptions,
        args: Sequence[object],
        verify: bool,
        work: "Callable[[FittedModel, View], R]",
    ) -> R:
        community, query = normal_name(community, "community"), Query.of(**options)
        if verify:
            from nodes.client.audit import Audit, Question

            return await Audit(self._session, Question(community, query, op, args, work)).run()
        reply = await self._session.ask(community, op, query.to_wire(), *args)
        if op == "trust":
            return typed(kind, reply)
        # A list can be long enough to stall the caller's event loop.
        return await asyncio.to_thread(typed, kind, reply)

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

    @property
    def _parts(self) -> tuple[Session, RatingBatcher]:
        if self._open is None:
            peers = self._peers or _default_peers()
            transport = TcpTransport(self.identity, Runtime())
            session = Session(OverlayClient(transport, peers), self.identity)
            self._open = session, RatingBatcher(session)
        return self._open

    @property
    def _session(self) -> Session:
        return self._parts[0]


def _default_peers() -> list[str]:
    peers = peers_from_environment() or LocalCluster().addresses()
    if not peers:
        raise Unavailable(
            "no peer to ask: give --peer HOST:PORT, set TRUSTMESH_PEERS, or start a local cluster "
            "with `trustmesh cluster up`"
        )
    return [str(Address.parse(peer)) for peer in peers]


def _tag(id_: str) -> bytes:
    with suppress(ValueError, TypeError):
        if len(tag := bytes.fromhex(id_)) == kinds.TAG_BYTES:
            return tag
    raise BadInput(f"{id_!r} is not an id as `rate` and `import` give, which is 16 hex digits")


def _names(names: Iterable[str], what: str) -> list[str]:
    return sorted(
        {normal_name(name, what) for name in ([names] if isinstance(names, str) else names)}
    )


def _quiet(done: int, total: int) -> None:
    pass
