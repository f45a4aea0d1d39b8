"""What a model is given: one community's feedback, as columns in a canonical order.

Names are sorted and entries are ordered by (time, service, rater, scores), so two nodes that hold
the same records build the same arrays, whatever the order of arrival.
"""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]

OWN_KEY = -1
"""In `Feedback.importer`: this rater signs for itself."""


@dataclass(frozen=True, order=True)
class Vouch:
    """One rater's latest word on another, by index. The weight is in -1..1."""

    source: int
    target: int
    weight: float


@dataclass(frozen=True)
class Profile:
    """What a rater has published about itself. Followers are rater names."""

    rater: int
    groups: frozenset[str] = frozenset()
    tags: frozenset[str] = frozenset()
    followers: frozenset[str] = frozenset()
    posts: int | None = None


@dataclass(frozen=True, eq=False)
class Feedback:
    """One community's entries. Make one with `arrange` or `from_rows`.

    `raters` may hold some with no entries (importers, vouchers), and one name twice when two
    importers use it. `services` may hold listed services with no entries.
    """

    raters: Sequence[str]
    services: Sequence[str]
    criteria: Sequence[str]
    rater: Ints
    service: Ints
    time: Floats
    """Unix seconds."""
    scores: Floats
    """A row for each entry and a column for each criterion, in 0..1. NaN where it is left out."""
    importer: Ints
    """For each rater, the rater whose key imported it, or `OWN_KEY`."""
    vouches: Sequence[Vouch] = ()
    profiles: Sequence[Profile] = ()
    count: Ints | None = None
    """How many observations each entry stands for, with their mean scores. None means one each."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """How people spelled a service, criterion or imported rater, where that is not its name."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """By key, what a closed network's founders call it."""

    def __len__(self) -> int:
        return len(self.time)

    @property
    def observations(self) -> Ints:
        """`count`, with a 1 for each entry where there is none."""
        return np.ones(len(self), np.int64) if self.count is None else self.count

    @classmethod
    def arrange(
        cls,
        *,
        raters: Sequence[str],
        services: Sequence[str],
        criteria: Sequence[str],
        rater: Ints,
        service: Ints,
        time: Floats,
        scores: Floats,
        importer: Ints | None = None,
        vouches: Iterable[Vouch] = (),
        profiles: Iterable[Profile] = (),
        count: Ints | None = None,
    ) -> "Feedback":
        """Put names and entries, given in any order, into the canonical one."""
        if importer is None:
            importer = np.full(len(raters), OWN_KEY)
        scores = np.asarray(scores, float).reshape(len(rater), len(criteria))
        columns = rater, service, np.asarray(time, float), scores, importer
        given = cls(raters, services, criteria, *columns, [*vouches], [*profiles], count)
        return in_canonical_order(given)[0]

    @classmethod
    def from_rows(
        cls,
        rows: Iterable[tuple[str, str, float | Mapping[str, float], float]],
        *,
        listed: Iterable[str] = (),
        vouches: Iterable[tuple[str, str, float]] = (),
    ) -> "Feedback":
        """From (rater, service, score or scores by criterion, time), each rater its own key."""
        raters: dict[str, int] = {}
        services = {name: i for i, name in enumerate(dict.fromkeys(listed))}
        rater, service, time, given = [], [], [], []
        for who, what, score, when in rows:
            rater.append(raters.setdefault(who, len(raters)))
            service.append(services.setdefault(what, len(services)))
            time.append(when)
            given.append(score if isinstance(score, Mapping) else {"score": score})
        links = [
            Vouch(raters.setdefault(a, len(raters)), raters.setdefault(b, len(raters)), weight)
            for a, b, weight in vouches
        ]
        criteria = sorted({name for scores in given for name in scores})
        return cls.arrange(
            raters=list(raters),
            services=list(services),
            criteria=criteria,
            rater=np.array(rater, int),
            service=np.array(service, int),
            time=np.array(time, float),
            scores=np.array([[scores.get(name, np.nan) for name in criteria] for scores in given]),
            vouches=links,
        )

    def select(self, which: Bools | Ints | slice) -> "Feedback":
        """Some of the entries, under the same names and indexes."""
        return replace(
            self,
            rater=self.rater[which],
            service=self.service[which],
            time=self.time[which],
            scores=self.scores[which],
            count=None if self.count is None else self.count[which],
        )

    def until(self, at: float) -> "Feedback":
        """Without the entries later than `at`."""
        return self.select(slice(int(np.searchsorted(self.time, at, side="right"))))

    def overall(self, weights: Floats) -> Floats:
        """Each entry's weighted mean over the criteria it has."""
        return overall(self.scores, weights)

    def weighing(self, weights: Floats) -> Bools:
        """Which entries have a criterion whose weight is not 0."""
        weighs: Bools = np.count_nonzero(~np.isnan(self.scores) & (weights > 0), axis=1) > 0
        return weighs

    def rater_index(self, name: str) -> int | None:
        """The first rater with this name."""
        return _find(self.raters, name)

    def service_index(self, name: str) -> int | None:
        return _find(self.services, name)

    def spelled(self, name: str) -> str:
        """A service or a criterion, as people should see it."""
        return self.spellings.get(name, name)

    def rater_label(self, rater: int) -> str:
        """A rater, as people should see it."""
        name = self.raters[rater]
        return (self.labels if self.importer[rater] == OWN_KEY else self.spellings).get(name, name)


def in_canonical_order(given: Feedback) -> tuple[Feedback, Ints]:
    """Feedback whose names and entries are in any order, sorted, and where each entry came from."""
    rater_order, new_rater = sorting(given.raters, ties=given.importer)
    service_order, new_service = sorting(given.services)
    importer = given.importer[rater_order]
    named = replace(
        given,
        raters=[given.raters[i] for i in rater_order.tolist()],
        services=[given.services[i] for i in service_order.tolist()],
        criteria=sorted(given.criteria),
        rater=new_rater[given.rater],
        service=new_service[given.service],
        scores=given.scores[:, sorting(given.criteria)[0]],
        importer=np.where(importer == OWN_KEY, OWN_KEY, new_rater[importer]),
        vouches=sorted(
            Vouch(int(new_rater[v.source]), int(new_rater[v.target]), v.weight)
            for v in given.vouches
        ),
        profiles=sorted(
            (replace(p, rater=int(new_rater[p.rater])) for p in given.profiles),
            key=lambda p: p.rater,
        ),
    )
    counts = [] if named.count is None else [named.count]
    order = canonical_order(named.time, named.service, named.rater, *named.scores.T, *counts)
    return named.select(order), order


def overall(scores: Floats, weights: Floats) -> Floats:
    """Each row's weighted mean over the criteria it has. Each row needs one that weighs."""
    if scores.shape[1] == 1:
        return scores[:, 0]
    present = ~np.isnan(scores)
    total = (np.where(present, scores, 0) * weights).sum(axis=1)
    # Rounded, or the last bit would decide whether a mean of exactly 0.5 is positive.
    mean: Floats = np.round(total / (present * weights).sum(axis=1), 12)
    return mean


def _find(names: Sequence[str], name: str) -> int | None:
    index = bisect_left(names, name)
    return index if index < len(names) and names[index] == name else None


def sorting(names: Sequence[str], ties: Ints | None = None) -> tuple[Ints, Ints]:
    """The order that sorts `names`, and each name's place in it. Ties go by a second name."""
    indexes = list(range(len(names)))
    if ties is not None:
        second = ["" if i == OWN_KEY else names[i] for i in ties.tolist()]
        indexes.sort(key=second.__getitem__)
    indexes.sort(key=names.__getitem__)
    order = np.array(indexes, np.int32)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return order, place


def canonical_order(first: NDArray[Any], *others: NDArray[Any]) -> Ints:
    """The order that sorts by each column in turn. The others cost only where `first` ties."""
    order = np.argsort(first)
    ordered = first[order]
    same = ordered[1:] == ordered[:-1]
    if same.any():
        tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
        rows = order[tied]
        order[tied] = rows[np.lexsort([column[rows] for column in (*others[::-1], first)])]
    return order
