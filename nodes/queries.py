"""The table of queries that a trust model answers, shared by the client, the node and `verify`.

A row says how a query's arguments are checked, what it returns, and how a fitted model answers it.
To add a query, add a row here and a method to the client.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from inspect import signature
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from nodes import results
from nodes.community.query import Page, Query
from nodes.community.values import normal_name
from nodes.report.options import ReportOptions

if TYPE_CHECKING:
    from nodes.community.answers import FittedModel
    from nodes.trust.model import View

R = TypeVar("R", bound=results.Reply)


class Exactness(Enum):
    """How a query trades waiting for a refit against being provisional."""

    EXACT = auto()
    WHOLE = auto()
    """A ranking: provisional only where the fit is costly."""
    HOT = auto()
    """One service's trust: provisional under load as well."""


@dataclass(frozen=True, eq=False)
class QueryKind(Generic[R]):
    """One row of the table. On the wire it is `op(community, options, *arguments)`."""

    op: str
    result: type[R]
    check: Callable[..., tuple[Any, ...]]
    """Raises on bad arguments, or else gives them in their normal form."""
    answer: Callable[..., R]
    """Takes a fitted model, a view, the options and the checked arguments."""
    exactness: Callable[..., Exactness] = lambda *_: Exactness.EXACT
    """Takes the checked arguments."""

    @property
    def arity(self) -> int:
        return 2 + len(signature(self.check).parameters)

    def question(self, community: str, query: Query, *args: object) -> "Question[R]":
        return Question(self, normal_name(community, "community"), query, self.check(*args))


class Question(NamedTuple, Generic[R]):
    """One query, checked. `QueryKind.question` makes it."""

    kind: QueryKind[R]
    community: str
    query: Query
    args: tuple[Any, ...]

    @property
    def exactness(self) -> Exactness:
        return self.kind.exactness(*self.args)

    def answer(self, model: "FittedModel", view: "View") -> R:
        return self.kind.answer(model, view, self.query, *self.args)


def _check_page(offset: int, top: int | None) -> tuple[int, int | None]:
    page = Page(offset, top)
    return page.offset, page.top


def _check_report(details: int, zone: str | None) -> tuple[int, str | None]:
    options = ReportOptions(details, zone)
    return options.details, options.zone


def _report(
    model: "FittedModel", view: "View", query: Query, details: int, zone: str | None
) -> results.Report:
    # Imported here, so that a client which only asks does not load the models.
    from nodes.report.contents import report_of

    return report_of(model, view, query.min_raters, ReportOptions(details, zone))


TRUST = QueryKind(
    "trust",
    results.Trust,
    check=lambda service, explain: (normal_name(service, "service"), bool(explain)),
    answer=lambda model, view, query, service, explain: model.trust(view, service, explain),
    exactness=lambda service, explain: Exactness.EXACT if explain else Exactness.HOT,
)
RANK = QueryKind(
    "rank",
    results.Ranking,
    check=_check_page,
    answer=lambda model, view, query, *page: model.rank(view, Page(*page), query.min_raters),
    exactness=lambda *page: Exactness.WHOLE,
)
RATERS = QueryKind(
    "raters",
    results.Raters,
    check=_check_page,
    answer=lambda model, view, query, *page: model.raters(view, Page(*page)),
)
HISTORY = QueryKind(
    "history",
    results.History,
    check=lambda service: (normal_name(service, "service"),),
    answer=lambda model, view, query, service: model.history(view, service),
)
REPORT = QueryKind("report", results.Report, check=_check_report, answer=_report)

QUERIES: tuple[QueryKind[Any], ...] = TRUST, RANK, RATERS, HISTORY, REPORT
