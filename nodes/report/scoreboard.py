"""A report's services in their places, each with its changes and alerts, and the scales to use."""

from dataclasses import dataclass
from functools import cached_property

from nodes.report.contents import TIE_DECIMALS
from nodes.report.options import time_zone
from nodes.report.wording import Criterion, Sentence, falls, flag, news, trust_scale
from nodes.results import Answer, Period, Report, ServiceDetails

NAMED = 3
"""The most services or addresses that one sentence names."""


@dataclass(frozen=True)
class Row:
    """A service in the ranking. Ties share a place, and one that nobody has rated has none."""

    position: int
    place: int | None
    answer: Answer
    details: ServiceDetails | None
    news: list[Sentence]
    """On its falls and then on its rises, where it has any."""

    @property
    def periods(self) -> dict[str, Period]:
        return {period.label: period for period in self.details.trend} if self.details else {}

    @property
    def fallen(self) -> set[str]:
        """The criteria on which it has got worse."""
        return {change.criterion for change in falls(self.answer)}

    @property
    def warnings(self) -> list[str]:
        """All that calls for a reader's attention, apart from its changes."""
        warnings = [self.answer.alert] if self.answer.alert else []
        if self.answer.other_urls:
            urls = [*filter(None, [self.answer.url]), *self.answer.other_urls]
            more = f" and {len(urls) - NAMED:,} more" * (len(urls) > NAMED)
            warnings.append(f"It is listed at different addresses: {', '.join(urls[:NAMED])}{more}")
        return warnings

    @property
    def alerts(self) -> list[str]:
        """Its fall, less the name that starts that sentence, and its warnings."""
        fall = ["It" + "".join(self.news[0][1:])] if self.fallen else []
        return [*fall, *self.warnings]

    @property
    def flag(self) -> str | None:
        return flag(self.answer) or ("addresses differ" if self.answer.other_urls else None)


class Scoreboard:
    """The ranking as every format shows it."""

    def __init__(self, report: Report) -> None:
        self.report, self.zone = report, time_zone(report.zone)
        self.criteria = [Criterion.of(report, key, report.services) for key in report.criteria]
        self.scale = trust_scale(report, report.services)
        details = {each.service: each for each in report.details}
        places: dict[float, int] = {}
        self.rows: list[Row] = []
        for position, answer in enumerate(report.services, 1):
            place = places.setdefault(round(answer.trust, TIE_DECIMALS), position)
            told, detail = news(answer, report, self.zone), details.get(answer.service)
            self.rows.append(
                Row(position, place if answer.feedback else None, answer, detail, told)
            )
        self.rated = [row for row in self.rows if row.place]
        self.detailed = [row for row in self.rows if row.details]
        self.alerted = [row for row in self.rows if row.alerts]

    @cached_property
    def scored_criteria(self) -> list[Criterion]:
        """Those that get a column. A lone one would repeat the score, and some models give none."""
        scored = {key for row in self.rated for key in row.answer.by_criterion}
        return [c for c in self.criteria if c.key in scored and len(self.criteria) > 1]

    @property
    def follows_changes(self) -> bool:
        """Whether the model looks for changes, so that an empty list means that there are none."""
        return any(answer.recent is not None for answer in self.report.services)
