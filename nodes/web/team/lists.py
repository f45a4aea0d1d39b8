"""The services and criteria that the rating form offers, and the page where a manager sets them.

Whatever the community has ratings of is on the lists, unless a manager takes it off. What a
manager adds stays at the gateway until somebody rates it, so a typing mistake leaves no trace.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fastapi import APIRouter, Response

from nodes.community.values import PLAIN_CRITERION, POOLED_CRITERION, normal_name
from nodes.scale import Scale
from nodes.web.team.slips import likely_slips
from nodes.web.team.store import Choice
from nodes.web.team.visit import ByManager, Form, Visit, number_in_field
from overlay import limits
from overlay.errors import BadInput, NotFound, OverLimit

router = APIRouter()

FIVE_POINTS = Scale(1, 5)
"""The scale that is suggested until a community has one of its own."""
_MOST_SERVICES = 5_000
_MOST_BUTTONS = 11


@dataclass(frozen=True)
class Item:
    """A service or a criterion. Only a criterion's scale means anything."""

    key: str
    name: str
    scale: Scale = Scale()  # noqa: RUF009 (immutable)
    offered: bool = True
    in_network: bool = False
    added: bool = False
    """A manager typed it, so it stays on the lists even when it has no ratings."""

    @property
    def points(self) -> list[int]:
        """The scores to offer as buttons, worst first. Empty if the score has to be typed."""
        worst, best = self.scale.worst, self.scale.best
        if worst % 1 or best % 1 or not 1 < abs(best - worst) < _MOST_BUTTONS:
            return []
        step = -1 if self.scale.is_reversed else 1
        return list(range(int(worst), int(best) + step, step))


@dataclass(frozen=True)
class Lists:
    """Both are by normal name."""

    services: Mapping[str, Item]
    criteria: Mapping[str, Item]

    @property
    def usual_scale(self) -> Scale:
        """The one to suggest for a new criterion or a sheet."""
        scales = [criterion.scale for criterion in self.criteria.values()]
        return max(scales, key=scales.count, default=FIVE_POINTS)

    def offered(self) -> "Lists":
        """With no criteria at all, people give one overall score."""
        overall = {PLAIN_CRITERION: Item(PLAIN_CRITERION, "Score", FIVE_POINTS)}
        criteria = self.criteria or overall
        return Lists(
            {key: item for key, item in self.services.items() if item.offered},
            {key: item for key, item in criteria.items() if item.offered},
        )


async def lists_of(visit: Visit) -> Lists:
    try:
        ranking = await visit.call(lambda deputy: deputy.rank(visit.community, top=_MOST_SERVICES))
    except NotFound:
        services, criteria = [], []
    else:
        services = [Item(each.service, each.name, in_network=True) for each in ranking.services]
        criteria = [
            Item(
                key,
                ranking.criterion_names.get(key, key),
                Scale.of(ranking.scales.get(key)),
                in_network=True,
            )
            for key in ranking.criteria
            if key != POOLED_CRITERION
        ]
    return Lists(_as_chosen(visit, "service", services), _as_chosen(visit, "criterion", criteria))


def _as_chosen(visit: Visit, kind: str, in_network: Sequence[Item]) -> dict[str, Item]:
    items = {item.key: item for item in in_network}
    for key, choice in visit.store.choices(visit.community, kind).items():
        if key in items:
            items[key] = replace(items[key], offered=choice.offered, added=choice.offered)
        elif choice.offered:
            items[key] = Item(key, choice.name, Scale(choice.worst, choice.best), added=True)
    return dict(sorted(items.items()))


@router.get("/team/lists")
async def lists_page(visit: ByManager) -> Response:
    lists = await lists_of(visit)
    slips = _slips_among(lists.services) | _slips_among(lists.criteria)
    return visit.show("lists", lists=lists, form=Form(), slips=slips)


def _slips_among(items: Mapping[str, Item]) -> dict[str, str]:
    rated = {key: item for key, item in items.items() if item.in_network}
    return likely_slips(names_of(items), names_of(rated))


def names_of(items: Mapping[str, Item]) -> dict[str, str]:
    return {key: item.name for key, item in items.items()}


@router.post("/team/lists")
async def save_lists(visit: ByManager) -> Response:
    form, lists = await visit.form(), await lists_of(visit)
    try:
        services = _as_edited(form, "service", lists.services, Scale())
        criteria = _as_edited(form, "criterion", lists.criteria, scale_in(form))
        _require_usable(criteria)
    except BadInput as error:
        return visit.show("lists", error, lists=lists, form=form, slips={})
    visit.store.keep_choices(visit.community, "service", _decisions(services))
    visit.store.keep_choices(visit.community, "criterion", _decisions(criteria))
    return visit.go("lists", done="saved")


def scale_in(form: Form) -> Scale:
    worst, best = (number_in_field(form.get(e, ""), f"the {e} score") for e in ("worst", "best"))
    if Scale.of((worst, best)) != Scale(worst, best):
        raise BadInput("the worst score and the best must be two different numbers")
    return Scale(worst, best)


def unticked(form: Form, kind: str) -> set[str]:
    """Only among those that the page showed, for a sheet may have brought others since."""
    return set(form.getlist(f"shown-{kind}")) - set(form.getlist(kind))


def _as_edited(form: Form, kind: str, known: Mapping[str, Item], scale: Scale) -> list[Item]:
    taken_off, shown = unticked(form, kind), set(form.getlist(f"shown-{kind}"))
    items = {
        key: replace(item, offered=key not in taken_off) if key in shown else item
        for key, item in known.items()
    }
    for name in filter(None, map(str.strip, form.get(f"new-{kind}", "").splitlines())):
        key = normal_name(name, kind)
        if key in items and items[key].in_network:
            items[key] = replace(items[key], offered=True, added=True)
        else:
            items[key] = Item(key, name, scale, added=True)
    return [item for item in items.values() if item.offered or item.in_network]


def _decisions(items: Sequence[Item]) -> list[Choice]:
    """Nothing else is kept, so what a sheet brought leaves the lists when the sheet does."""
    return [
        Choice(item.key, item.name, item.offered, item.scale.worst, item.scale.best)
        for item in items
        if item.added or not item.offered
    ]


def _require_usable(criteria: Sequence[Item]) -> None:
    offered = sum(criterion.offered for criterion in criteria)
    if criteria and not offered:
        raise BadInput("keep at least one criterion, or there is nothing to give a score for")
    if offered > limits.CRITERIA:
        raise OverLimit(f"that makes {offered} criteria; the limit is {limits.CRITERIA}")
