"""The client: one call for each thing that can be done with a network."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import Self, TextIO, TypeVar, Unpack
from weakref import WeakSet

from nodes import queries, results
from nodes.balancer.observing import SLOW_SECONDS, SUCCESS, Errors, Observation
from nodes.balancer.picking import EXPLORE, Picker
from nodes.client import administration, inspection
from nodes.client.batching import RatingBatcher
from nodes.client.delivery import Delivery, ObservationSender
from nodes.client.preview import RatingPreview, preview_rating
from nodes.cluster import LocalCluster
from nodes.community import kinds
from nodes.community.query import Page, Query, QueryOptions, rater_name
from nodes.community.values import (
    SCORE_STEPS,
    Ends,
    entry_scales,
    entry_steps,
    free_text,
    normal_name,
    number_in,
    parse_tag,
    path_of,
    spelling_of,
)
from nodes.config import home, own_identity, peers_from_environment, saved_peers
from nodes.files import FileOptions, Ratings
from nodes.report.options import DETAILED_SERVICES
from nodes.results import Decision, Receipt, typed
from nodes.session import Session
from overlay import limits, platform, wire
from overlay.client import OverlayClient
from overlay.errors import BadInput, Unavailable, Unconfirmed
from overlay.identity import Identity, parse_id
from overlay.network import Address
from overlay.runtime import Runtime, in_thread
from overlay.supersession import Lineage
from overlay.tokens import Token
from overlay.transport.tcp import TcpTransport

R = TypeVar("R", bound=results.Reply)

Progress = Callable[[int, int], None]


class Client:
    """A way into a network, as one key. Use it in `async with`, from one event loop.

    Without `peers` it takes `TRUSTMESH_PEERS`, or else the network that the user has joined, or
    else the local cluster. Without an `identity` it takes the user's own key. It connects on first
    use, and again in a forked child. Every error is a `TrustmeshError`.
    """

    def __init__(
        self, peers: Iterable[str] | str | None = None, identity: Identity | None = None
    ) -> None:
        given = [peers] if isinstance(peers, str) else list(peers or ())
        self._peers = [str(Address.parse(peer)) for peer in given]
        if not isinstance(identity, Identity | None):
            raise BadInput("the identity must be an Identity, such as Identity.open(path)")
        self.identity = identity or own_identity()
        self.verify_limit: int | None = None
        """The most bytes of records that a verified query may read."""
        self._open: tuple[Session, RatingBatcher] | None = None
        self._picker, self._sender = self._new_picker(), ObservationSender(lambda: self._session)
        _clients.add(self)

    async def __aenter__(self) -> Self:
        self._sender.attach()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Try for a few seconds to send any waiting observations, and then disconnect."""
        try:
            await self._picker.close()
            await self._sender.close()
        finally:
            self._picker = self._new_picker()
            self._sender = ObservationSender(lambda: self._session)
            await self._disconnect()

    async def register(
        self,
        community: str,
        service: str,
        url: str | None = None,
        *,
        description: str | None = None,
        provider: bool = False,
    ) -> Receipt:
        """List a service in a community, with its URL and a description.

        With `provider`, this key says that it provides the service, and its own ratings of the
        service then never count.
        """
        name = normal_name(service, "service")
        spelling = spelling_of(service, name)
        texts = wire.text(url or "", "the URL"), wire.text(description or "", "the description")
        listing = kinds.Listing(
            name, *texts, bool(provider), {"spellings": [spelling]} if spelling else {}
        )
        return await self._write(community, listing)

    async def rate(
        self,
        community: str,
        service: str,
        scores: float | Mapping[str, float],
        *,
        scale: Ends | Mapping[str, Ends] | None = None,
        id: str | None = None,
        comment: str | None = None,
        ref: str | None = None,
    ) -> Receipt:
        """Rate a service, with one score or with a mapping from criteria to scores.

        This lists the service if it is new. Scores run from 0 to 1, unless `scale` gives the worst
        score and the best, such as (1, 5). It may also map criteria to their scales, with "*" for
        the rest. `ref` is a reference, such as an order number.

        Ratings with the same `id` (16 hex digits) count once, so a failed call can be repeated.
        An id that was already used for a different rating is refused.
        """
        community = normal_name(community, "community")
        name = normal_name(service, "service")
        entry = kinds.OwnEntry(
            name,
            time.time_ns() // 1_000_000,
            entry_steps(scores, scale),
            secrets.token_bytes(kinds.TAG_BYTES) if id is None else parse_tag(id),
            spelling_of(service, name),
            free_text(comment, "the comment"),
            free_text(ref, "the reference", limits.NAME_CHARACTERS),
            entry_scales(scores, scale),
        )
        tag = entry.tag.hex()
        own = {criterion: steps / SCORE_STEPS for criterion, steps in entry.steps.items()}
        self._picker.experience(community).rate(name, own)
        try:
            if id is not None:
                await self._require_same_rating(community, entry)
            record, copies = await self._parts[1].send(community, entry)
        except Unconfirmed as error:
            raise type(error)(
                f"{error}. Sent again with id {tag}, it counts once", error.refusal
            ) from None
        except Unavailable as error:
            if type(error) is not Unavailable:
                raise
            raise Unavailable(f"{error}. Sent again with id {tag}, it counts once") from None
        token = Token(record.key, (Lineage(record.id, record.author, entry.tag),))
        return Receipt(id=tag, copies=copies, token=str(token))

    async def preview_rating(
        self,
        community: str,
        service: str,
        scores: float | Mapping[str, float],
        *,
        scale: Ends | Mapping[str, Ends] | None = None,
    ) -> RatingPreview:
        """Check a rating for typing mistakes, without sending it.

        The result has `new_service`, and `warnings` about new names that are close to existing
        ones and about scores that seem to lack their scale.
        """
        return await preview_rating(self._session, community, service, scores, scale)

    async def reply(
        self, community: str, service: str, text: str, *, to: str | None = None
    ) -> Receipt:
        """As a service's provider, answer its feedback, or only the entry with the id `to`.

        A reply is shown beside the feedback, and never counts in trust.
        """
        service, tag = normal_name(service, "service"), secrets.token_bytes(kinds.TAG_BYTES)
        answered = None if to is None else parse_tag(to)
        reply = kinds.ReplyRecord(service, free_text(text, "the reply"), answered, tag)
        community = normal_name(community, "community")
        await self._session.ask(community, "answerable", service, answered)
        return replace(await self._write(community, reply), id=tag.hex())

    async def confirm(
        self, community: str, service: str, key: str, *, withdraw: bool = False
    ) -> Receipt:
        """Say that the key with this id speaks for the service or, with `withdraw`, no longer does.

        Its replies are then marked as the provider's: for this key, and for everyone if this key is
        a founder. It has no effect on any rating.
        """
        community, service = normal_name(community, "community"), normal_name(service, "service")
        confirmation = kinds.Confirmation(service, parse_id(key), not withdraw)
        if not withdraw:
            await self._session.ask(community, "answerable", service, None)
        return await self._write(community, confirmation)

    async def retract(self, community: str, id: str) -> Receipt:
        """Withdraw one of this key's ratings, imports or replies, and erase it from the nodes."""
        community, tag = normal_name(community, "community"), parse_tag(id)
        if receipt := await self._session.retract_rating(community, tag):
            return receipt
        from nodes.client import importing

        return await importing.retract(self._session, community, tag)

    async def vouch(self, community: str, rater: str, weight: float = 1.0) -> Receipt:
        """Say how far to believe a rater, from -1 to 1. The latest vouch wins; 0 withdraws it.

        `rater` is a key's id or an imported rater's name. 40 hex digits always mean a key, so
        write `name@importer` for an imported rater who has such a name.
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

    async def join(self, code: str, *, save: bool = True) -> results.Joined:
        """Join a network as this key, with an invitation's code. The client then uses its nodes.

        With `save`, the nodes' addresses are kept. This user's later commands and clients then use
        them too, unless they are given other peers.
        """
        joined = await administration.join(code, self.identity, save)
        self._peers = joined.peers
        await self._disconnect()
        return joined

    async def invite(
        self, role: str = "rater", *, label: str | None = None, expires: float | str = "7d"
    ) -> results.Invitation:
        """As a founder, make a code with which one key can `join`, or one node can start.

        `expires` is in seconds, or is spelled as 90m, 12h or 7d.
        """
        return await administration.invite(self._session, role, label, expires)

    async def invitations(self) -> results.Invitations:
        """List every invitation, and what has become of it. Their codes are not kept."""
        return await administration.list_invitations(self._session)

    async def withdraw(self, id: str) -> Decision:
        """As a founder, withdraw an unused invitation, by its id or code, or your own proposal."""
        return await administration.withdraw(self._session, id)

    async def admit(self, ids: Iterable[str], role: str, *, label: str | None = None) -> Decision:
        """As a founder, admit keys as `node`, `rater` or `importer`.

        People then see the `label` in place of the key's id. An empty one removes it.
        """
        return await administration.admit(self._session, ids, role, label)

    async def revoke(self, ids: Iterable[str], *, force: bool = False) -> Decision:
        """As a founder, shut members or guests out permanently. What they wrote stops counting.

        A key that was never admitted gets a warning, unless `force` is set.
        """
        return await administration.revoke(self._session, ids, force)

    async def purge(self, community: str, id: str) -> Decision:
        """As a founder, erase records from every replica, permanently.

        `id` is that of an entry, an import, a reply or another record. If it is a key's, all that
        the key wrote in the community is erased, and it can write there no more.
        """
        return await administration.purge(self._session, normal_name(community, "community"), id)

    async def guests(self, policy: str) -> Decision:
        """As a founder, say what keys that are not admitted may do: "none", "read" or "rate"."""
        return await administration.guests(self._session, policy)

    async def founders(self, ids: Iterable[str], *, disown: bool = False) -> Decision:
        """As a founder, propose who the founders are from now on.

        Once that is approved, it takes a majority to revoke, to purge, to admit or invite a node
        and to change what guests may do. The result of such a call is `pending` until enough
        founders have approved it. With `disown`, what the removed founders did alone is undone.
        """
        return await administration.founders(self._session, ids, disown)

    async def pending(self) -> results.Pending:
        """List the proposals that wait for a majority of the founders."""
        return await administration.pending(self._session)

    async def approve(self, id: str) -> Decision:
        """Approve a proposal. This key must be a founder, or the proposal must name it as one."""
        return await administration.approve(self._session, id)

    async def upgrade(self, *, force: bool = False) -> Decision:
        """As a founder, switch the network to format 3. Calls that need it switch by themselves.

        Every admitted node must run a release that has that format. With `force`, the network is
        switched even if some of them do not answer.
        """
        return await administration.upgrade(self._session, force)

    async def trust(
        self,
        community: str,
        service: str,
        *,
        explain: bool = False,
        verify: bool = False,
        **options: Unpack[QueryOptions],
    ) -> results.Trust:
        """Ask how far to trust one service.

        With `explain`, the answer's `explanation` gives the reasons in sentences. With `verify`,
        the client checks every replica's records and computes the answer itself.
        """
        return await self._ask(queries.TRUST, community, options, verify, service, explain)

    async def rank(
        self,
        community: str,
        *,
        top: int | None = None,
        offset: int = 0,
        verify: bool = False,
        **options: Unpack[QueryOptions],
    ) -> results.Ranking:
        """Rank a community's services, best first. It skips `offset` and returns up to `top`."""
        return await self._ask(queries.RANK, community, options, verify, offset, top)

    async def raters(
        self,
        community: str,
        *,
        top: int | None = None,
        offset: int = 0,
        verify: bool = False,
        **options: Unpack[QueryOptions],
    ) -> results.Raters:
        """List a community's raters, the most credible first, with how far each is believed."""
        return await self._ask(queries.RATERS, community, options, verify, offset, top)

    async def history(
        self, community: str, service: str, *, verify: bool = False, **options: Unpack[QueryOptions]
    ) -> results.History:
        """Get a service's trust over time, and its latest feedback with comments and replies."""
        return await self._ask(queries.HISTORY, community, options, verify, service)

    async def report(
        self,
        community: str,
        output: str | Path | None = None,
        *,
        details: int = DETAILED_SERVICES,
        zone: str | None = None,
        verify: bool = False,
        **options: Unpack[QueryOptions],
    ) -> results.Report:
        """Make a report: the whole ranking, with trends, reasons and comments for the leaders.

        `details` says how many services get those, and `zone` is the time zone of its dates. The
        report is also written to `output`, if that is given: a path that ends in .html, .xlsx or
        .csv.
        """
        from nodes.report.output import Destination

        destination = None if output is None else Destination.of(output)
        report = await self._ask(queries.REPORT, community, options, verify, details, zone)
        if destination:
            await in_thread(destination.save, report)
        return report

    async def is_listed(self, community: str, service: str) -> bool:
        """Say whether the community has a service of this name."""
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
        """Choose a service to use: mostly the best, and now and then one that may be better.

        The choice combines the community's ranking with what this client has observed and rated.
        With `among`, it returns one of those names as it is spelled there, even while no node can
        be reached. `explore` is the share of picks that are made at random.

        A wrong model or parameter raises `BadInput`. A weight is ignored until its criterion has
        feedback.
        """
        return await self._picker.pick(community, among, explore, random, options)

    def observe(
        self,
        community: str,
        service: str,
        *,
        slow: float = SLOW_SECONDS,
        criterion: str = SUCCESS,
        rollup: bool = True,
        errors: Errors = Exception,
    ) -> Observation:
        """Wrap one call to a service, in `with` or `async with`, and rate it in the background.

        The call scores 1 for `criterion` if it succeeds, and 0 if it raises an exception of one of
        the classes in `errors`. Other exceptions are not published. It is also scored for latency,
        where a call that takes `slow` seconds gets 0.5.

        Calls are stored as counts and means. With `rollup=False`, each is an entry of its own.
        """
        send, experience = self._sender.add, self._picker.experience
        return Observation(send, experience, community, service, slow, criterion, rollup, errors)

    async def flush(self, timeout: float | None = None) -> Delivery:
        """Try to send the waiting observations now, and say what has become of them all.

        Without a `timeout`, it waits for 5 s, and for longer on a slow link.
        """
        return await self._sender.flush(timeout)

    async def import_file(
        self,
        community: str,
        path: Ratings,
        file_options: FileOptions | None = None,
        *,
        progress: Progress | None = None,
        replace: bool = False,
        revive: bool = False,
    ) -> results.Imported:
        """Add a file's ratings to a community. The whole file is checked before any is sent.

        Rows that this key imported before add nothing. `progress` is called with the amount that
        is done and the total.

        Rows that were retracted or purged are left out, with a warning. `revive` brings back those
        that this key retracted and, if it is a founder, those that were purged.

        With `replace`, this key's other imports in the community are then retracted. `replace` also
        brings back retracted rows, but never purged ones.
        """
        from nodes.client.importing import import_table
        from nodes.files import read_table

        community, options = normal_name(community, "community"), file_options or FileOptions()
        table = await in_thread(read_table, path, options)
        return await import_table(
            self._session,
            community,
            table,
            progress or _quiet,
            bool(replace),
            revive=revive,
            anonymous=options.anonymous,
        )

    async def imports(self, community: str) -> results.Imports:
        """List this key's imports in a community, with the ids that `retract` takes."""
        from nodes.client.importing import list_imports

        community = normal_name(community, "community")
        return results.Imports(imports=await list_imports(self._session, community))

    async def export(
        self, community: str, out: str | Path | TextIO, *, signed: bool = False
    ) -> results.Transferred:
        """Write a community's feedback as CSV. With `signed`, write its records for `restore`.

        `out` is a text stream or a path. An existing file is replaced only once the new one is
        written, and never by an export that may be incomplete.
        """
        from nodes.audit import backup

        return await backup.export(self._session, normal_name(community, "community"), out, signed)

    async def restore(
        self, path: str | Path, *, progress: Progress | None = None
    ) -> results.Restored:
        """Put back the records of a signed export or a backup. They keep their authors.

        The whole file is checked before any of it is sent.
        """
        from nodes.audit.restore import restore

        return await restore(self._session, path_of(path), progress or _quiet)

    async def backup(self, out: str | Path | TextIO) -> results.Transferred:
        """Write every community's signed records and the roster, for `restore`.

        If the backup may be incomplete, it fails and leaves the path `out` as it was. For a text
        stream, the result is marked `degraded` instead.
        """
        from nodes.audit import backup

        return await backup.back_up(self._session, out)

    async def communities(
        self, *, search: str | None = None, top: int | None = None, offset: int = 0
    ) -> results.Communities:
        """List the network's communities by name, or those whose name contains `search`."""
        return await inspection.communities(self._session, search, Page(offset, top))

    async def status(self, *, top: int | None = None) -> results.Status:
        """Describe the first of the peers that answers: its neighbours, and what it holds.

        With `top`, only that many of its largest communities are listed.
        """
        return await inspection.status(self._session, top)

    async def locate(self, community: str) -> results.Location:
        """Find the nodes that hold a community, and the route to them."""
        return await inspection.locate(self._session, normal_name(community, "community"))

    async def members(self) -> results.Members:
        """List the network's founders, and the keys that they have admitted and revoked."""
        return await inspection.members(self._session)

    async def _ask(
        self,
        kind: queries.QueryKind[R],
        community: str,
        options: QueryOptions,
        verify: bool,
        *args: object,
    ) -> R:
        query = Query.of(**options)
        question = kind.question(community, query, *args)
        if verify:
            return await self._audit(question)
        reply = await self._session.ask(
            question.community, kind.op, query.to_wire(), *question.args, after=query.after
        )
        if kind is queries.TRUST:
            return typed(kind.result, reply)
        # A list can be long enough to stall the caller's event loop.
        return await in_thread(typed, kind.result, reply)

    async def _audit(self, question: queries.Question[R]) -> R:
        from nodes.audit.verify import Audit

        own = self._session.overlay.own_writes(kinds.community_key(question.community))
        async with AsyncExitStack() as stack:
            session = self._session
            if self.verify_limit is not None:  # One huge reply must not get round the limit.
                session = self._new_session(limits.NODE_REPLY_BYTES)
                stack.push_async_callback(session.close)
            audit = Audit(session, question, own.latest, self.verify_limit)
            stack.callback(audit.close)
            return await audit.run()

    async def _write(self, community: str, body: kinds.Body) -> Receipt:
        return await self._session.post(normal_name(community, "community"), body)

    async def _require_same_rating(self, community: str, entry: kinds.OwnEntry) -> None:
        """Only the first entry with an id counts, so another one must not be acknowledged."""
        session, id_ = self._session, entry.tag.hex()
        (_, retracted, _), (first, _) = await asyncio.gather(
            session.tag_status(community, entry.tag), session.tag_details(community, entry.tag)
        )
        if retracted:
            raise BadInput(f"the rating with id {id_} was retracted for good; use another id")
        if first and replace(first, time_ms=entry.time_ms, spelling=entry.spelling) != entry:
            raise BadInput(
                f"id {id_} stands for another rating, of {first.service!r}; use another id"
            )

    def _new_picker(self) -> Picker:
        def heard_at() -> float:
            transport = self._open[0].overlay.hedger.transport if self._open else None
            return transport.heard_at() if isinstance(transport, TcpTransport) else float("-inf")

        return Picker(self.rank, heard_at=heard_at)

    def _leave_to_parent(self) -> None:
        """After a fork, the connections and the waiting observations belong to the parent."""
        _inherited.append((self._open, self._picker, self._sender))
        self._open = None
        self._picker, self._sender = self._new_picker(), ObservationSender(lambda: self._session)

    async def _disconnect(self) -> None:
        if self._open:
            (session, _), self._open = self._open, None
            await session.close()

    def _new_session(self, reply_limit: int | None = None) -> Session:
        peers = self._peers or _default_peers()
        transport = TcpTransport(self.identity, Runtime(), reply_limit=reply_limit)
        return Session(OverlayClient(transport, peers, hints=home() / "routes"), self.identity)

    @property
    def _parts(self) -> tuple[Session, RatingBatcher]:
        if self._open is None:
            session = self._new_session()
            self._open = session, RatingBatcher(session)
        return self._open

    @property
    def _session(self) -> Session:
        return self._parts[0]


_clients: WeakSet[Client] = WeakSet()
_inherited: list[object] = []
"""Kept for ever, because collecting them would shut down sockets that the parent still uses."""


def _start_afresh() -> None:
    for client in _clients:
        client._leave_to_parent()


platform.after_fork(_start_afresh)


def _default_peers() -> list[str]:
    peers = peers_from_environment() or saved_peers() or LocalCluster().addresses()
    if not peers:
        raise Unavailable(
            "no peer to ask: give --peer HOST:PORT, set TRUSTMESH_PEERS, use an invitation with "
            "`trustmesh join`, or start a local cluster with `trustmesh cluster up`"
        )
    return [str(Address.parse(peer)) for peer in peers]


def _names(names: Iterable[str], what: str) -> list[str]:
    return sorted(
        {normal_name(name, what) for name in ([names] if isinstance(names, str) else names)}
    )


def _quiet(done: int, total: int) -> None:
    pass
