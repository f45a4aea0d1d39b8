"""The client's calls that put a question to a community."""

import asyncio
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar, Unpack

from nodes import results
from nodes.client.base import Base
from nodes.query import Page, Query, QueryOptions
from nodes.results import typed
from nodes.values import normal_name

if TYPE_CHECKING:
    from nodes.assessment import Assessment
    from nodes.trust.model import View

R = TypeVar("R", bound=results.Reply)


class Asking(Base):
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
        reply = await self._session.ask(community, op, query.to_wire(), *args)
        if op == "trust":
            return typed(kind, reply)
        # A list can be long enough to stall the caller's event loop.
        return await asyncio.to_thread(typed, kind, reply)
