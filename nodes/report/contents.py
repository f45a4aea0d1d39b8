"""What a report says, worked out from one fit. A node and a file both come through here."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice

import numpy as np

from nodes.community.answers import FittedModel, total_observations
from nodes.community.query import Page
from nodes.report.options import ReportOptions, time_zone
from nodes.report.trend import Calendar
from nodes.report.wording import falls
from nodes.results import Answer, Entry, ProviderReply, Report, ServiceDetails
from nodes.trust.feedback import Feedback, Ints
from nodes.trust.model import View

RECENT_COMMENTS = 10
RECENT_REPLIES = 10
MOST_RATERS = 1_000
TIE_DECIMALS = 9
"""Trusts that are equal to this many decimals are a tie. Processors differ in later ones."""
_ANSWERABLE_ENTRIES = 1_000
"""How many of a service's latest entries are searched for those that its replies answer."""


def report_of(model: FittedModel, view: View, min_raters: int, options: ReportOptions) -> Report:
    feedback = model.feedback
    ranking = model.rank(view, Page(), min_raters)
    # A service that nobody has rated has a neutral trust, which must not outrank a known one.
    services = sorted(
        ranking.services, key=lambda a: (not a.feedback, -round(a.trust, TIE_DECIMALS), a.service)
    )
    calendar = Calendar.of(feedback.time, time_zone(options.zone))
    raters = model.raters(view, Page(top=MOST_RATERS), most_active_first=True)
    summary = vars(ranking) | {
        "services": services,
        "notes": list(dict.fromkeys([*ranking.notes, *raters.notes])),
    }
    return Report(
        **summary,
        left_out=int(model.rankable.sum()) - ranking.total,
        weights=dict(zip(feedback.criteria, model.weights.tolist(), strict=True)),
        viewer=_viewer_name(feedback, view.viewer),
        feedback=total_observations(feedback),
        span=feedback.time[[0, -1]].tolist() if len(feedback) else None,
        zone=options.zone,
        period=calendar.unit,
        periods=list(calendar.labels),
        details=_details(model, view, _detailed(services, options.details), calendar),
        raters=raters.raters,
        total_raters=raters.total,
    )


def _viewer_name(feedback: Feedback, viewer: int | None) -> str | None:
    if viewer is None or viewer not in feedback.rater:
        return None
    return feedback.rater_label(viewer)


def _detailed(services: Sequence[Answer], count: int) -> list[str]:
    """The first so many, and as many again of the others that have an alert or a fall."""
    alerted = islice((a for a in services[count:] if a.alert or falls(a)), count)
    return [answer.service for answer in (*services[:count], *alerted)]


def _details(
    model: FittedModel, view: View, services: Sequence[str], calendar: Calendar
) -> list[ServiceDetails]:
    feedback = model.feedback
    rows = {
        name: np.flatnonzero(feedback.service == model.service_index(name)) for name in services
    }
    replies = {name: _recent_replies(model.replies(view, name)) for name in services}
    shown = [row for name in services for row in _shown_rows(model, rows[name], replies[name])]
    # In one call, as each call has the model judge all the raters.
    entries: dict[str, list[Entry]] = defaultdict(list)
    for row, entry in zip(shown, model.entries(view, np.array(shown, int)), strict=True):
        entries[feedback.services[feedback.service[row]]].append(entry)
    return [
        ServiceDetails(
            service=name,
            explanation=model.explanation(view, name),
            trend=calendar.trend(feedback.select(rows[name]), model.weights),
            entries=entries[name],
            replies=replies[name],
        )
        for name in services
    ]


def _recent_replies(replies: Sequence[ProviderReply]) -> list[ProviderReply]:
    """Oldest first. Other keys' replies cannot crowd out the provider's."""
    kept = sorted(replies, key=lambda reply: reply.from_provider)[-RECENT_REPLIES:]
    return sorted(kept, key=lambda reply: reply.time)


def _shown_rows(model: FittedModel, rows: Ints, replies: Sequence[ProviderReply]) -> list[int]:
    """The latest entries with a comment, and those that the replies answer. The latest is first."""
    feedback = model.feedback

    def recency(row: int) -> tuple[object, ...]:
        # Entries that differ only in their words are in order of arrival, which nodes do not share.
        return feedback.time[row], -feedback.rater[row], model.remark(row), row

    commented = [row for row in model.remarked(rows).tolist() if model.remark(row).comment]
    shown = set(sorted(commented, key=recency)[-RECENT_COMMENTS:])
    if answered := {reply.to for reply in replies if reply.to}:
        latest = rows[-_ANSWERABLE_ENTRIES:].tolist()
        shown |= {row for row in latest if model.entry_id(row) in answered}
    return sorted(shown, key=recency, reverse=True)
