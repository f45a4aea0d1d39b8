"""Choosing a service by Thompson sampling, from a ranking that is refreshed in the background."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from random import Random

from nodes.community.query import ModelChoice, Query, QueryOptions
from nodes.community.values import normal_name, number_in
from nodes.results import Answer, Ranking
from overlay.errors import BadInput, NotFound, TrustmeshError
from overlay.runtime import Background, now, remember

log = logging.getLogger(__name__)

EXPLORE = 0.05
_FRESH_SECONDS = 1.0
_STALE_SECONDS = 30.0
"""A ranking this old is worth a short wait for the next."""
_PATIENCE_SECONDS = 1.0
_MOST_RANKINGS = 256
_DEVIATIONS_IN_INTERVAL = 3.29
"""The width of a normal distribution's middle 90%."""


@dataclass(frozen=True, slots=True)
class Belief:
    """A normal distribution over a service's quality."""

    mean: float
    deviation: float

    @classmethod
    def of(cls, answer: Answer) -> "Belief":
        if answer.interval:
            width = max(answer.interval) - min(answer.interval)
            return cls(answer.trust, width / _DEVIATIONS_IN_INTERVAL)
        return cls(answer.trust, UNKNOWN.deviation / math.sqrt(1 + max(answer.feedback, 0)))


UNKNOWN = Belief(0.5, math.sqrt(1 / 12))
"""The mean and deviation of a quality that could be anywhere in 0..1."""


def choose(beliefs: Sequence[Belief], explore: float, random: Random) -> int:
    """Draw a quality for each and take the best, so each wins as often as it may be the best."""
    if random.random() < explore:
        return random.randrange(len(beliefs))
    draws = [random.normalvariate(belief.mean, belief.deviation) for belief in beliefs]
    return draws.index(max(draws))


class Picker:
    """Chooses among a community's services, from cached rankings."""

    def __init__(self, rank: Callable[..., Awaitable[Ranking]]) -> None:
        self._rank = rank
        self._rankings: dict[tuple[str, Query], _CachedRanking] = {}
        self._random = Random()
        self._background = Background()

    async def close(self) -> None:
        await self._background.close()

    async def pick(
        self,
        community: str,
        among: Iterable[str] | None,
        explore: float,
        random: Random | None,
        options: QueryOptions,
    ) -> str:
        community = normal_name(community, "community")
        explore = number_in(explore, 0, 1, "the share to explore")
        spellings = None if among is None else _spellings(among)
        if not isinstance(random, Random | None):
            raise BadInput(f"`random` is a random.Random, not {random!r}")
        query = Query.of(**options)
        key = community, query
        if key not in self._rankings and (query.method.model or query.method.params):
            await asyncio.to_thread(_check_model, query.method)
        ranking = self._rankings.get(key) or _CachedRanking(
            _Question(self._rank, community, query).ask, self._background
        )
        remember(self._rankings, key, ranking, _MOST_RANKINGS)
        beliefs = await ranking.beliefs(needed=spellings is None)
        names = sorted(spellings or beliefs)
        if not names:
            raise NotFound(f"community {community!r} has no services; name some with `among`")
        candidates = [beliefs.get(name, UNKNOWN) for name in names]
        chosen = names[choose(candidates, explore, random or self._random)]
        return spellings[chosen] if spellings else chosen


class _Question:
    """A query whose weights wait for their criteria: a program picks before it first observes."""

    def __init__(
        self, rank: Callable[..., Awaitable[Ranking]], community: str, query: Query
    ) -> None:
        self._rank, self._community, self._options = rank, community, query.to_wire()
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
    """The last answer to one query, kept for as long as no newer one can be had."""

    def __init__(self, fetch: Callable[[], Awaitable[Ranking]], background: Background) -> None:
        self._fetch, self._background = fetch, background
        self._beliefs: dict[str, Belief] = {}
        self._error: TrustmeshError | None = None
        self._asking: asyncio.Task[None] | None = None
        self._asked_at = self._answered_at = -math.inf

    async def beliefs(self, needed: bool) -> Mapping[str, Belief]:
        """By service. Unless they are `needed`, none at all is better than an error or a wait."""
        helpless = needed and not self._beliefs
        asking = self._refresh(at_once=helpless)
        # From when it was asked, so that a frozen overlay costs this once and not at each pick.
        patience = self._asked_at + _PATIENCE_SECONDS - now()
        if helpless:
            await asyncio.wait([asking])
        elif patience > 0 and not self._error and now() - self._answered_at > _STALE_SECONDS:
            await asyncio.wait([asking], timeout=patience)
        if needed and self._error and not self._beliefs:
            raise self._error.with_traceback(None)
        return self._beliefs

    def _refresh(self, at_once: bool) -> asyncio.Task[None]:
        due = at_once or now() - self._asked_at > _FRESH_SECONDS
        if self._asking is None or (due and self._asking.done()):
            self._asked_at, self._asking = now(), self._background.start(self._ask())
        return self._asking

    async def _ask(self) -> None:
        try:
            ranking = await self._fetch()
        except TrustmeshError as error:
            # A community that nobody has rated yet is no trouble.
            if not isinstance(error, NotFound) and isinstance(self._error, NotFound | None):
                log.warning("picking without a new ranking: %r", str(error))
            self._error = error
            return
        beliefs = {answer.service: Belief.of(answer) for answer in ranking.services}
        self._beliefs, self._error, self._answered_at = beliefs, None, now()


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
