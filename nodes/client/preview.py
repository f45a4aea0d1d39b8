"""What a rating would add to a community, found out before it is sent, to catch typing mistakes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from nodes.community import kinds
from nodes.community.spelling import in_quotes, near_names
from nodes.community.values import PLAIN_CRITERION, Ends, entry_steps, normal_name
from nodes.results import typed
from nodes.scale import Scale
from nodes.session import Session


@dataclass(frozen=True, kw_only=True)
class RatingPreview:
    new_service: bool
    warnings: list[str]
    """On new names that are close to existing ones, and on scores that seem to lack their scale."""


@dataclass(frozen=True, kw_only=True)
class _Names:
    """A node's answer to `names`."""

    known: bool
    """Whether the community's rankings have the service."""
    near: list[str]
    """If they do not, the services with names close to it."""
    criteria: dict[str, str]
    """Those in use, each with its spelling."""
    scales: dict[str, list[float]]


async def preview_rating(
    session: Session,
    community: str,
    service: str,
    scores: float | Mapping[str, float],
    scale: Ends | Mapping[str, Ends] | None,
) -> RatingPreview:
    community, name = normal_name(community, "community"), normal_name(service, "service")
    entry_steps(scores, scale)
    if await session.formats.has_earlier_release(kinds.community_key(community)):
        listed = await session.ask(community, "listed", name)
        return RatingPreview(new_service=not listed, warnings=[])
    names = typed(_Names, await session.ask(community, "names", name))
    warnings = [_did_you_mean(service, "service", names.near)] if names.near else []
    given = scores if isinstance(scores, Mapping) else {PLAIN_CRITERION: scores}
    for criterion, score in given.items():
        warnings += _on_criterion(criterion, names)
        if scale is None:
            warnings += _on_missing_scale(criterion, float(score), names)
    return RatingPreview(new_service=not names.known, warnings=warnings)


def _on_criterion(criterion: str, names: _Names) -> Iterator[str]:
    key, spelled = normal_name(criterion, "criterion"), list(names.criteria.values())
    if key in names.criteria or not names.criteria:
        return
    if key == PLAIN_CRITERION:
        yield (
            f"a score without a criterion makes a new one called {PLAIN_CRITERION!r}; the others "
            f"here rate {', '.join(map(in_quotes, spelled))}"
        )
    elif near := near_names(key, spelled):
        yield _did_you_mean(criterion, "criterion", near)


def _on_missing_scale(criterion: str, score: float, names: _Names) -> Iterator[str]:
    """A 1 is the best score without a scale, and the worst on a scale of 1 to 5."""
    key = normal_name(criterion, "criterion")
    scale = Scale.of(names.scales.get(key))
    low, high = scale.ends((0, 1))
    if low <= score <= high and scale.value(score) != score:
        yield (
            f"{in_quotes(names.criteria.get(key, key))} is on a scale of {scale} here. As no scale "
            f"was given, {score:g} is read on 0 to 1, and counts as {scale.text(score)}"
        )


def _did_you_mean(name: str, what: str, near: list[str]) -> str:
    others = " or ".join(map(in_quotes, near))
    return f"{in_quotes(name)} is a new {what} here; did you mean {others}?"
