"""Short sentences: alerts, notes on camps, and each rater's standing with its reason."""

from collections.abc import Iterator

import numpy as np

from nodes.scale import Scale
from nodes.trust import phrases
from nodes.trust.feedback import Floats
from nodes.trust.grouping import SLACK, ratio, totals
from nodes.trust.model import Standings
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.circle import Circle
from nodes.trust.models.adaptive.constants import CLOSE, FAR
from nodes.trust.models.adaptive.viewpoint import ALARM, ALARMED, QUORUM, TRUST


def alert(row: Floats, scale: Scale) -> str:
    """From a service's row of finished answers."""
    raters, margin = int(row[ALARMED]), int(row[QUORUM])
    why = f"it takes at least {margin} raters"
    if raters == 1:
        why = "they are too few"
    elif raters >= margin:
        why = "they carry too little weight"
    return (
        f"The latest scores, from {phrases.count(raters, 'rater')}, average "
        f"{scale.text(row[ALARM])}: far {'worse' if row[ALARM] < row[TRUST] else 'better'} than "
        f"the rest, but {why} to confirm a change."
    )


def notes(seen: Assessment, common: Assessment) -> list[str]:
    """`seen` is the viewer's assessment, and `common` a stranger's."""
    if seen.judgement.of_camp:
        return ["Raters form camps. These answers follow the one that agrees with you."]
    if common.camps is None:
        return []
    return [
        f"Raters form camps, about {common.camps.gap:.0%} of the scale apart on some services. "
        f"These answers {'average over them' if common.camps.mild else 'follow the majority'}; "
        "a viewer who has rated enough services gets its own camp's."
    ]


def standings(
    seen: Assessment, viewer: int | None, circle: Circle | None, scale: Scale
) -> Standings:
    history, votes, judgement = seen.history, seen.votes, seen.judgement
    raters, active = len(history.breadth), history.breadth > 0
    checked = np.bincount(votes.period)[votes.period] > 1
    near = np.abs(seen.miss) < np.clip(2 * np.sqrt(seen.noise), FAR, 0.5) + SLACK
    cast, voice, judged, agreed = (
        totals(votes.rater, x, raters)
        for x in (votes.voice > 0, votes.voice, checked, checked & near)
    )
    voice = ratio(voice, cast, np.nan)
    heard = np.ones(raters) if circle is None else circle.heard
    credibility = judgement.credibility * np.where(history.newcomer, 0.5, 1) * heard
    credibility[~active & (heard > 0)] = np.nan
    offset = np.where((judged > 0) & ~history.newcomer, judgement.offset, np.nan)

    def reason(rater: int) -> Iterator[str]:
        if heard[rater] < 1:
            yield "you or your circle vouched against it or its importer"
        elif circle is not None and (circle.inner[rater] or circle.outer[rater]):
            yield "you vouch for it" if circle.inner[rater] else "your circle vouches for it"
        if not active[rater]:
            yield "no feedback" if heard[rater] else "left out"
            return
        yield (
            f"{agreed[rater] / judged[rater]:.0%} of its scores are close to the others'"
            if judged[rater]
            else "nobody else has rated the same services"
        )
        if history.newcomer[rater]:
            yield "no record on other services"
        elif judgement.credibility[rater] > 0.5:
            if abs(offset[rater]) > CLOSE / 2:
                kind = "stricter" if offset[rater] < 0 else "more generous"
                by = scale.difference_text(offset[rater])
                yield f"{kind} than they are ({by}), which is allowed for"
        elif judgement.of_camp:
            yield "sees services differently from you"
        elif 4 * agreed[rater] < 3 * judged[rater]:
            yield "often disagrees with the others"
        else:
            yield "follows the others less closely than most do"
        if voice[rater] < 0.5 * heard[rater]:
            yield "has less than a full vote"

    reasons = ["; ".join(reason(rater)) for rater in range(raters)]
    if viewer is not None and active[viewer]:
        credibility[viewer], reasons[viewer] = 1, "you: your own experience is taken as true"
    persistence = ratio(2 * agreed - judged, judged, np.nan)
    return Standings(credibility, persistence, reasons, {"voice": voice}, offset=offset)
