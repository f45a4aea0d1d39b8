"""Picking a service: the arguments, and the ranking that is refreshed in the background.

`beliefs` has the rule that chooses, and `experience` what this process has seen for itself.
"""

import asyncio
import logging
import math
import threading
from collections.abc import Awaitable, Callable, Iterable, Mapping
from random import Random
from typing import NamedTuple

from nodes.balancer.beliefs import Chooser
from nodes.balancer.experience import Experience
from nodes.community.query import ModelChoice, Query, QueryOptions
from nodes.community.values import normal_name, number_in
from nodes.results import Ranking
from overlay.errors import BadInput, NotFound, TrustmeshError
from overlay.runtime import Background, in_thread, now, remember

log = logging.getLogger(__name__)

EXPLORE = 0.0
_FRESH_SECONDS, _LONGEST_FRESH_SECONDS = 1.0, 16.0
"""A ranking may cost its node a fit, so the interval doubles after each that brings no news."""
_STALE_SECONDS = 30.0
"""A ranking this old is worth a short wait for the next."""
_PATIENCE_SECONDS = 1.0
_FIRST_PATIENCE_SECONDS = 5.0
"""Without any ranking a pick is blind, and the first takes several round trips to new nodes. So it
is worth this longer wait, for as long as the nodes are never silent for the usual one."""
_MOST_RANKINGS = 256


class Picker:
    """Chooses among a community's services, from cached rankings and its own experience.

    `heard_at` says when anything last came from a node.
    """

    def __init__(
        self,
        rank: Callable[..., Awaitable[Ranking]],
        random: Random | None = None,
        heard_at: Callable[[], float] = lambda: -math.inf,
    ) -> None:
        self._rank, self._heard_at = rank, heard_at
        self._rankings: dict[tuple[str, Query], _CachedRanking] = {}
        self._experiences: dict[str, Experience] = {}
        self._lock = threading.Lock()
        self._random = random or Random()
        self._background = Background()

    async def close(self) -> None:
        await self._background.close()

    def experience(self, community: str) -> Experience:
        """Of a community, by its normal name. Any thread may ask."""
        with self._lock:
            experience = self._experiences.get(community) or Experience()
            remember(self._experiences, community, experience, _MOST_RANKINGS)
        return experience

    async def pick(
        self,
        community: str,
        among: Iterable[str] | None,
        explore: float,
        random: Random | None,
        options: QueryOptions,
    ) -> str:
        wish = _Wish.of(community, among, explore, random or self._random, options)
        ranking = await self._ranking(wish.community, wish.query)
        await ranking.refresh(needed=wish.spellings is None)
        return wish.choose(ranking.chooser)

    def pick_at_once(
        self,
        community: str,
        among: Iterable[str] | None,
        explore: float,
        random: Random | None,
        options: QueryOptions,
    ) -> str | None:
        """The same from any thread, or None if `pick` must first ask or wait for a ranking."""
        wish = _Wish.of(community, among, explore, random or self._random, options)
        ranking = self._rankings.get((wish.community, wish.query))
        if ranking is None or not ranking.is_ready(needed=wish.spellings is None):
            return None
        if ranking.chooser.experience is not self.experience(wish.community):
            return None
        return wish.choose(ranking.chooser)

    async def _ranking(self, community: str, query: Query) -> "_CachedRanking":
        key = community, query
        if key not in self._rankings and (query.method.model or query.method.params):
            await in_thread(_check_model, query.method)
        ranking, experience = self._rankings.get(key), self.experience(community)
        if ranking is None or ranking.chooser.experience is not experience:
            chooser = Chooser(experience, dict(query.method.weights))
            ask = _Question(self._rank, community, query).ask
            ranking = _CachedRanking(ask, chooser, self._background, self._heard_at)
        remember(self._rankings, key, ranking, _MOST_RANKINGS)
        return ranking


class _Wish(NamedTuple):
    """The checked arguments of one pick."""

    community: str
    spellings: dict[str, str] | None
    explore: float
    random: Random
    query: Query

    @classmethod
    def of(
        cls,
        community: str,
        among: Iterable[str] | None,
        explore: float,
        random: Random,
        options: QueryOptions,
    ) -> "_Wish":
        community = normal_name(community, "community")
        explore = number_in(explore, 0, 1, "the share to explore")
        spellings = None if among is None else _spellings(among)
        if not isinstance(random, Random):
            raise BadInput(f"`random` is a random.Random, not {random!r}")
        return cls(community, spellings, explore, random, Query.of(**options))

    def choose(self, chooser: Chooser) -> str:
        community, spellings, explore, random, _ = self
        if not (spellings or chooser.answers):
            raise NotFound(f"community {community!r} has no services; name some with `among`")
        if random.random() < explore:
            chosen = random.choice(sorted(spellings or chooser.answers))
        else:
            names = sorted(spellings) if spellings else chooser.listed(random)
            chosen = chooser.choose(names, random)
        return spellings[chosen] if spellings else chosen


class _Question:
    """A query whose weights wait for their criteria: a program picks before it first observes."""

    def __init__(
        self, rank: Callable[..., Awaitable[Ranking]], community: str, query: Query
    ) -> None:
        self._rank, self._community, self._options = rank, community, query.to_wire()
        if query.after:
            self._options["after"] = [str(token) for token in query.after]
        self._warned: set[str] = set()

    async def ask(self) -> Ranking:
        try:
            return await self._rank(self._community, **self._options)
        except NotFound as error:
            if self._options.get("viewer"):
                self._warn_once("picking without the viewer's ranking", error)
            raise
        except BadInput as error:
            if not self._options.get("weights"):
                raise
            ranking = await self._weighed({})
            self._warn_once("picking without the weights that cannot apply yet", error)
        weights = {c: w for c, w in self._options["weights"].items() if c in ranking.criteria}
        if weights and any(weights.get(criterion, 1) for criterion in ranking.criteria):
            return await self._weighed(weights)
        return ranking

    def _warn_once(self, what: str, error: TrustmeshError) -> None:
        if what not in self._warned:
            self._warned.add(what)
            log.warning("%s: %r", what, str(error))

    async def _weighed(self, weights: Mapping[str, float]) -> Ranking:
        return await self._rank(self._community, **self._options | {"weights": weights})


class _CachedRanking:
    """Keeps a chooser supplied with answers. The last one serves until a newer one can be had."""

    def __init__(
        self,
        fetch: Callable[[], Awaitable[Ranking]],
        chooser: Chooser,
        background: Background,
        heard_at: Callable[[], float],
    ) -> None:
        self._heard_at = heard_at
        self._fetch, self.chooser, self._background = fetch, chooser, background
        self._error: TrustmeshError | None = None
        self._asking: asyncio.Task[None] | None = None
        self._asked_at = self._answered_at = -math.inf
        self._interval = _FRESH_SECONDS

    def is_ready(self, needed: bool) -> bool:
        """Whether `refresh` would neither ask nor wait."""
        return not (self._is_helpless(needed) or self._is_due() or self._patience() > 0)

    async def refresh(self, needed: bool) -> None:
        """Unless an answer is `needed`, none at all is better than an error or a long wait."""
        helpless = self._is_helpless(needed)
        if self._asking is None or self._is_due() or (helpless and self._asking.done()):
            self._asked_at, self._asking = now(), self._background.start(self._ask())
        asking = self._asking
        if helpless:
            await asyncio.wait([asking])
        while not asking.done() and (patience := self._patience()) > 0:
            await asyncio.wait([asking], timeout=patience)
        if needed and self._error and not self.chooser.answers:
            raise self._error.with_traceback(None)

    def _is_helpless(self, needed: bool) -> bool:
        return needed and not self.chooser.answers

    def _is_due(self) -> bool:
        idle = self._asking is None or self._asking.done()
        return idle and now() - self._asked_at > self._interval

    def _patience(self) -> float:
        """For how much longer a pick should wait for the ranking that has been asked for."""
        if self._error or now() - self._answered_at <= _STALE_SECONDS:
            return 0
        # From when it was asked, so that a frozen overlay costs this once and not at each pick.
        until = self._asked_at + _PATIENCE_SECONDS
        if self._answered_at == -math.inf:
            longest = self._asked_at + _FIRST_PATIENCE_SECONDS
            until = max(until, min(self._heard_at() + _PATIENCE_SECONDS, longest))
        return until - now()

    async def _ask(self) -> None:
        try:
            ranking = await self._fetch()
        except TrustmeshError as error:
            # A community that nobody has rated yet is no trouble.
            if not isinstance(error, NotFound) and isinstance(self._error, NotFound | None):
                log.warning("picking without a new ranking: %r", str(error))
            self._error = error
            return
        self._error, self._answered_at = None, now()
        longer = min(2 * self._interval, _LONGEST_FRESH_SECONDS)
        self._interval = _FRESH_SECONDS if self.chooser.hear(ranking) else longer


def _check_model(method: ModelChoice) -> None:
    """Here, for a node's refusal might come late or never. The models are slow to import."""
    from nodes.community.model_choice import model_of

    model_of(method)


def _spellings(among: Iterable[str]) -> dict[str, str]:
    if not isinstance(among, Iterable):
        raise BadInput(f"`among` is a list of names, not {among!r}")
    given = [among] if isinstance(among, str) else among
    spellings = {normal_name(name, "service"): name for name in given}
    if not spellings:
        raise BadInput("there is nothing to pick: `among` is empty")
    return spellings
