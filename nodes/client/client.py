"""The client: one call for each thing that can be done with a network."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self, TextIO, TypeVar, Unpack

from nodes import kinds, results
from nodes.client import survey
from nodes.client.outbox import Outbox
from nodes.client.session import Session
from nodes.cluster import LocalCluster
from nodes.files import FileOptions
from nodes.query import Page, Query, QueryOptions
from nodes.results import Receipt, typed
from nodes.settings import own_identity, peers_from_environment
from nodes.values import entry_steps, normal_name, number_in
from overlay import wire
from overlay.client import OverlayClient
from overlay.errors import BadInput, NotFound, Unavailable
from overlay.identity import Identity, parse_id
from overlay.network import Address
from overlay.records import Record
from overlay.roster import ADMISSION, REVOCATION, ROSTER_KEY, Roster
from overlay.runtime import Runtime
from overlay.tcp import TcpTransport

if TYPE_CHECKING:
    from nodes.assessment import Assessment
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
        self.identity = identity or own_identity()
        self._open: tuple[Session, Outbox] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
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
        listing = kinds.Listing(service, url or "", description or "", bool(provider))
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
        """Say how far to believe a rater, from -1 to 1. The latest vouch wins; 0 withdraws it."""
        steps = round(number_in(weight, -1, 1, "the vouch's weight") * kinds.VOUCH_STEPS)
        community, rater = normal_name(community, "community"), str(Query.of(viewer=rater).viewer)
        try:
            key, name = wire.fields(
                await self._session.ask(community, "rater", rater), "a rater", 2
            )
        except NotFound as unknown:
            # A key can be vouched for in a community that has no records yet.
            try:
                key, name = parse_id(rater), None
            except BadInput:
                raise unknown from None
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
        self, community: str, out: TextIO, *, signed: bool = False
    ) -> results.Transferred:
        """Write the feedback that counts as CSV or, `signed`, every record, for `restore`."""
        from nodes.client.archive import export

        return await export(self._session, normal_name(community, "community"), out, signed)

    async def restore(
        self, path: str | Path, *, progress: Progress | None = None
    ) -> results.Transferred:
        """Check a signed export whole, then write its records, which keep their authors."""
        from nodes.client.archive import restore

        return await restore(self._session, Path(path), progress or _quiet)

    async def communities(self) -> results.Communities:
        return await survey.communities(self._session)

    async def status(self) -> results.Status:
        """Of the first of the peers that answers."""
        return await survey.status(self._session)

    async def locate(self, community: str) -> results.Location:
        return await survey.locate(self._session, normal_name(community, "community"))

    async def members(self) -> results.Members:
        """The network's founders and, if it is closed, whom they have admitted and revoked."""
        return await survey.members(self._session)

    async def admit(self, ids: Iterable[str], role: str) -> Receipt:
        """As a founder, admit keys as `node`, `rater` or `importer`."""
        return await self._amend_roster(ADMISSION, role, ids)

    async def revoke(self, ids: Iterable[str]) -> Receipt:
        """As a founder, shut keys out for good. What they wrote stops counting."""
        return await self._amend_roster(REVOCATION, None, ids)

    @property
    def _parts(self) -> tuple[Session, Outbox]:
        if self._open is None:
            peers = self._peers or _default_peers()
            transport = TcpTransport(self.identity, Runtime())
            session = Session(OverlayClient(transport, peers), self.identity)
            self._open = session, Outbox(session)
        return self._open

    @property
    def _session(self) -> Session:
        return self._parts[0]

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

    async def _query(
        self,
        kind: type[R],
        op: str,
        community: str,
        options: QueryOptions,
        args: Sequence[object],
        verify: bool,
        work: "Callable[[Assessment, View], R]",
    ) -> R:
        community, query = normal_name(community, "community"), Query.of(**options)
        if verify:
            from nodes.client.audit import Audit, Question

            return await Audit(self._session, Question(community, query, op, args, work)).run()
        return typed(kind, await self._session.ask(community, op, query.to_wire(), *args))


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
