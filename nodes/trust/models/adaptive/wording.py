"""Short sentences: alerts, notes, and the reason for each rater's standing."""

from collections.abc import Iterator

import numpy as np

from nodes.scale import Scale
from nodes.trust import phrases
from nodes.trust.feedback import Feedback
from nodes.trust.grouping import SLACK, ratio
from nodes.trust.model import Standings, View
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.community import Perspective
from nodes.trust.models.adaptive.table import disagreement

DOUBTED = 0.5
"""A rater with less credibility is said to count less."""

NOTABLE_OFFSET = 0.075
"""A smaller offset is not worth a word."""

OFTEN = 0.25
"""A rater disagrees often if more than this share of its votes is far from the others."""

LOW_FROM_AGE = "A score deserves less confidence where the service's latest rating is old."


def criterion_of(feedback: Feedback, view: View, criterion: int) -> tuple[str, Scale]:
    """A criterion's name as people spelled it, and its scale."""
    scale = view.scales[criterion] if view.scales else Scale()
    return feedback.spelled(feedback.criteria[criterion]), scale


def alert(row: np.void, feedback: Feedback, view: View) -> str:
    """For a row of the table whose alarm is set. It names the criterion that is furthest out."""
    criterion = int(np.argmax(disagreement(row).round(6)))
    name, scale = criterion_of(feedback, view, criterion)
    latest, overall = row["latest"][criterion], row["by_criterion"][criterion]
    scores = "scores" if len(feedback.criteria) == 1 else f"scores for {name}"
    return (
        f"The latest {scores}, from {phrases.count(row['latest_raters'][criterion], 'rater')}, "
        f"average {scale.text(latest)}: far {'worse' if latest < overall else 'better'} than the "
        f"rest. With the earlier scores that still count, it stands at {scale.text(overall)}."
    )


def notes(seen: Assessment, low_from_age: bool) -> list[str]:
    found = [LOW_FROM_AGE] if low_from_age else []
    if seen.of_camp:
        found.append("Raters form camps. These answers follow the one that agrees with you.")
    elif seen.camps:
        found.append(
            f"Raters form camps, about {seen.camps.gap:.0%} of the scale apart on some services. "
            f"These answers {'average over them' if seen.camps.honest else 'follow the majority'}; "
            "a viewer who has rated enough services gets its own camp's."
        )
    return found


def standings(perspective: Perspective, view: View) -> Standings:
    """Credibility is shown times voice, so that it is what a rater's votes really weigh."""
    seen, scale = perspective.everyone, Scale.shared(view.scales)
    records, judgement = seen.records, seen.judgement
    credibility = np.where(records.heard > 0, judgement.credibility * records.voice, 0)
    offset = np.where((records.checked > 0) & ~records.newcomer, judgement.offset, np.nan)
    reasons = ["; ".join(_reasons(perspective, rater, scale)) for rater in range(len(offset))]
    if view.viewer is not None and records.services[view.viewer]:
        credibility[view.viewer] = 1
        reasons[view.viewer] = "you: your own experience is taken as true"
    persistence = ratio(2 * records.agreed - records.checked, records.checked, np.nan).clip(-1, 1)
    return Standings(credibility, persistence, reasons, {"voice": records.voice}, offset=offset)


def _reasons(perspective: Perspective, rater: int, scale: Scale) -> Iterator[str]:
    seen, circle = perspective.everyone, perspective.circle
    records, offset = seen.records, seen.judgement.offset[rater]
    heard, checked = records.heard[rater], records.checked[rater]
    if heard < 1:
        yield "you or your circle vouched against it or its importer"
    elif circle and circle.members[rater]:
        yield "you vouch for it" if circle.named[rater] else "it is in your circle"
    elif circle and circle.friends[rater]:
        yield "your circle vouches for it"
    if not records.services[rater]:
        yield "no feedback" if heard else "left out"
        return

    agreed = records.agreed[rater] / checked if checked else 1
    if checked:
        yield f"{agreed:.0%} of its scores are close to the others'"
    else:
        yield "nobody else has rated the same services at the same time"
    doubted = seen.judgement.credibility[rater] < DOUBTED
    if records.newcomer[rater]:
        yield "no record on other services"
        if doubted:
            yield "raters with no record often disagree with the others here"
    elif not doubted:
        if checked and abs(offset) > NOTABLE_OFFSET:
            kind = "stricter" if offset < 0 else "more generous"
            yield f"{kind} than they are ({scale.difference_text(offset)}), which is allowed for"
    elif seen.of_camp:
        yield "sees services differently from you"
    elif 1 - agreed > OFTEN:
        yield "often disagrees with the others"
    else:
        yield "follows the others less closely than most do"
    if records.voice[rater] < heard - SLACK:
        yield "shares its vote, as one of unusually many new raters"
