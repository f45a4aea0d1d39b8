"""What the client returns. Field names are those of the JSON, and of the maps on the wire."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache
from math import isfinite
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from overlay.errors import Unavailable

T = TypeVar("T")
_SCALARS = {str, int, float, bool, type(None)}


@dataclass(frozen=True, kw_only=True)
class Change:
    """A clear step in a service's scores on one criterion."""

    criterion: str
    before: float
    after: float
    since: float
    """The time of the first rating at the new level."""
    raters: int
    """How many raters bear it out: those whose scores since then are nearer the new level."""


@dataclass(frozen=True, kw_only=True)
class Answer:
    """One service's standing. A quantity that the model does not define is None."""

    service: str
    trust: float
    direct: float | None
    indirect: float | None
    confidence: float | None
    risk: float | None
    raters: int
    feedback: int
    interval: list[float] | None = None
    """The two ends of a 90% interval for the service's quality."""
    url: str | None = None
    """As somebody listed it. Nothing has checked it."""
    description: str | None = None
    other_urls: list[str] = field(default_factory=list)
    """What other keys have listed for it instead. One of them may be the true one."""
    name: str = ""
    """As people spelled it. `service` is the form in which names match."""
    by_criterion: dict[str, float] = field(default_factory=dict)
    """Its score on each criterion, weighed as `trust` is."""
    margin: int | None = None
    """Fewer new raters than this cannot move `trust` by more than 0.15. It errs low."""
    alert: str | None = None
    """A sentence, when the latest raters disagree with `trust`."""
    recent: float | None = None
    """Trust by the latest period alone, however few raters stand behind it."""
    changes: list[Change] = field(default_factory=list)
    """Each criterion's latest clear step, while it is still news."""

    def __post_init__(self) -> None:
        _default_name(self, self.service)


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What a verifying client made of one replica."""

    id: str
    address: str
    verdict: str
    """One of: honest, behind, stale, unreachable, unchecked, withheld, forged, false."""
    detail: str

    @property
    def is_dishonest(self) -> bool:
        return self.verdict in ("withheld", "forged", "false")


@dataclass(frozen=True, kw_only=True)
class Reply:
    """What every answer to a query says about itself."""

    community: str
    model: str
    at: float
    degraded: bool = False
    """Fewer replicas stood behind it than a write needs, so it may miss the latest feedback."""
    provisional: bool = False
    """It counts all feedback, but raters are weighed as they were a few seconds ago."""
    notes: list[str] = field(default_factory=list)
    verification: list[Finding] | None = None
    scales: dict[str, list[float]] = field(default_factory=dict)
    """By criterion, the worst and the best score of the scale that its ratings came on."""
    criterion_names: dict[str, str] = field(default_factory=dict)
    """By criterion, how it was spelled, where that is another way."""
    criteria: list[str] = field(default_factory=list)
    """All that the community's ratings use."""


@dataclass(frozen=True, kw_only=True)
class Trust(Reply, Answer):
    explanation: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Ranking(Reply):
    services: list[Answer]
    total: int
    """How many services have at least `min_raters`, however many are shown."""

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each service, best first, and the fields of `Answer`.

        `interval` becomes the columns low and high, and `by_criterion` becomes columns such as
        by_criterion.quality. It needs pandas, which trustmesh does not install.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas() needs pandas: run `pip install pandas`") from None

        names = [each.name for each in fields(Answer)]
        table = pandas.DataFrame([vars(each) for each in self.services], columns=names)
        intervals = [each or (None, None) for each in table.pop("interval")]
        for end, name in enumerate(("low", "high")):
            values = pandas.Series([each[end] for each in intervals], dtype=float)
            table.insert(table.columns.get_loc("trust") + 1 + end, name, values)
        by_criterion = pandas.DataFrame([*table.pop("by_criterion")], dtype=float)
        return table.join(by_criterion.add_prefix("by_criterion."))


@dataclass(frozen=True, kw_only=True)
class Standing:
    rater: str
    credibility: float | None
    persistence: float | None
    feedback: int
    importer: str | None = None
    """The key that imported this rater, if one did."""
    reason: str | None = None
    details: dict[str, float | None] = field(default_factory=dict)
    name: str = ""
    """As it was spelled, or the label that a founder gave the key."""
    offset: float | None = None
    """How much higher than others it scores the same services."""

    def __post_init__(self) -> None:
        _default_name(self, self.rater)


@dataclass(frozen=True, kw_only=True)
class Raters(Reply):
    raters: list[Standing]
    total: int


@dataclass(frozen=True, kw_only=True)
class Moment:
    at: float
    trust: float
    interval: list[float] | None


@dataclass(frozen=True, kw_only=True)
class Entry:
    rater: str
    time: float
    score: float
    scores: dict[str, float]
    credibility: float | None
    id: str | None = None
    name: str = ""
    """The rater's, as in `Standing`."""
    count: int = 1
    """How many observations it stands for. Its scores are their means."""
    comment: str | None = None
    ref: str | None = None

    def __post_init__(self) -> None:
        _default_name(self, self.rater)


@dataclass(frozen=True, kw_only=True)
class ProviderReply:
    """Words shown beside a service's feedback. They never count in trust."""

    id: str
    author: str
    name: str
    time: float
    text: str
    to: str | None
    """The id of the entry that it answers, if it answers one."""
    from_provider: bool
    """A founder or the viewer has confirmed its key, or vouches for it as the provider."""


@dataclass(frozen=True, kw_only=True)
class History(Reply):
    service: str
    moments: list[Moment]
    """The trust that would have been answered at each of some times."""
    entries: list[Entry]
    """The latest, oldest first."""
    replies: list[ProviderReply] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Period:
    """One service's mean scores in a calendar period, with one vote for each rater."""

    label: str
    score: float
    deviation: float | None
    """The standard deviation of the votes, if there are several."""
    raters: int
    by_criterion: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class ServiceDetails:
    """What a report says of a service besides its standing."""

    service: str
    explanation: list[str]
    trend: list[Period]
    entries: list[Entry]
    """The latest with a comment, and those that `replies` answer. The latest is first."""
    replies: list[ProviderReply]


@dataclass(frozen=True, kw_only=True)
class Report(Ranking):
    """A whole ranking, and all else that a written report shows. Unrated services come last."""

    left_out: int
    """How many services have fewer than `min_raters`."""
    weights: dict[str, float]
    viewer: str | None
    """The name of the rater whose view this is, if it has given feedback."""
    feedback: int
    span: list[float] | None
    """The times of the first entry and the last."""
    zone: str | None
    period: str
    """The length of the trend's periods: hour, day, week, month, quarter or year."""
    periods: list[str]
    """Their labels, oldest first."""
    details: list[ServiceDetails]
    raters: list[Standing]
    """The most active first. A large community's list is cut short."""
    total_raters: int


@dataclass(frozen=True, kw_only=True)
class Receipt:
    id: str
    copies: int
    token: str = ""
    """Give it to a query as `after`, and the answer counts this write or is an error."""


@dataclass(frozen=True, kw_only=True)
class Imported:
    id: str
    rows: int
    added: int
    duplicates: int
    retracted: bool = False
    """This very import, or every row of it, was retracted or purged before, so it adds nothing."""
    withheld: int = 0
    """The rows that were left out, because they were retracted or purged before."""
    warnings: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    """The ids of the imports that `replace` retracted."""
    token: str = ""


@dataclass(frozen=True, kw_only=True)
class ImportSummary:
    id: str
    rows: int
    retracted: bool


@dataclass(frozen=True, kw_only=True)
class Imports:
    imports: list[ImportSummary]


@dataclass(frozen=True, kw_only=True)
class Transferred:
    community: str
    count: int
    """Entries in a CSV file; records in a signed one."""
    degraded: bool = False


@dataclass(frozen=True, kw_only=True)
class Restored(Transferred):
    erased: int = 0
    """The file's records that stay erased, because they were retracted or purged since."""
    unadmitted: dict[str, list[str]] = field(default_factory=dict)
    """By role, the authors whose records do not count until a founder gives them that role."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Summary:
    community: str
    services: int
    raters: int
    feedback: int


@dataclass(frozen=True, kw_only=True)
class Communities:
    communities: list[Summary]
    degraded: bool
    total: int = 0
    """How many match the search, however many are shown."""


@dataclass(frozen=True, kw_only=True)
class Neighbour:
    id: str
    address: str


@dataclass(frozen=True, kw_only=True)
class Holding:
    community: str
    feedback: int
    digest: str


@dataclass(frozen=True, kw_only=True)
class Status(Neighbour):
    network: str
    replicas: int
    peers: int
    leaf_set: list[Neighbour]
    communities: list[Holding]
    total: int | None = None
    """How many communities it holds, however many are shown."""
    unreachable: list[str] = field(default_factory=list)
    """The addresses of those of its neighbours that this client cannot reach."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Replica(Neighbour):
    feedback: int | None
    digest: str | None
    """None, like `feedback`, where the replica did not answer."""


@dataclass(frozen=True, kw_only=True)
class Location:
    community: str
    key: str
    route: list[Neighbour]
    replicas: list[Replica]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Member:
    id: str
    roles: list[str]
    revoked: bool
    label: str | None = None
    contested: bool = False
    """Whether it shares an invitation with another key, and waits for a founder to admit it."""
    former_founder: bool = False


@dataclass(frozen=True, kw_only=True)
class Members:
    network: str
    replicas: int
    founders: list[str]
    members: list[Member]
    labels: dict[str, str] = field(default_factory=dict)
    """By key, for founders too."""
    guests: str = "none"
    """What keys that are not admitted may do: none, read or rate."""
    by_majority: bool = False
    """Whether the network has a charter."""


@dataclass(frozen=True, kw_only=True)
class Decision(Receipt):
    """A founder's act. While it is `pending` it has no effect, and `id` is the one to approve."""

    what: str
    pending: bool = False
    approvals: int = 1
    needed: int = 1
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Proposal:
    id: str
    what: str
    approvals: int
    """How many have signed it, its author included."""
    needed: int
    proposed_by: str
    approved_by: list[str]
    may_approve: list[str]


@dataclass(frozen=True, kw_only=True)
class Pending:
    pending: list[Proposal]


@dataclass(frozen=True, kw_only=True)
class Invitation(Decision):
    code: str = field(repr=False)
    """A secret. Whoever uses it first joins the network."""
    role: str
    expires: float


@dataclass(frozen=True, kw_only=True)
class InvitationState:
    id: str
    role: str
    label: str | None
    expires: float
    state: str
    """One of: open, pending, used, contested, withdrawn, expired and lapsed."""
    keys: list[str]
    """Those that have used its code."""


@dataclass(frozen=True, kw_only=True)
class Invitations:
    invitations: list[InvitationState]


@dataclass(frozen=True, kw_only=True)
class Joined:
    network: str
    replicas: int
    id: str
    role: str
    label: str | None
    peers: list[str]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class ModelParameter:
    name: str
    default: float | str
    accepts: str
    help: str


@dataclass(frozen=True, kw_only=True)
class ModelDescription:
    model: str
    summary: str
    default: bool
    parameters: list[ModelParameter]


def _default_name(result: object, name: str) -> None:
    """A node of the first release sends none."""
    if not vars(result)["name"]:
        vars(result)["name"] = name


def plain(value: Any) -> Any:
    """A result as maps and lists."""
    if type(value) is list:
        return [plain(each) for each in value]
    if not hasattr(value, "__dataclass_fields__"):
        return value
    return {key: plain(v) if type(v) is list else v for key, v in vars(value).items()}


def typed(kind: type[T], value: object) -> T:
    """The reverse, for what a node sent. Fields that a later version adds are passed over."""
    try:
        result: T = _reader(kind)(value)  # type: ignore[arg-type]
    except (TypeError, AttributeError) as error:
        raise Unavailable(f"a node sent a malformed {kind.__name__}: {error}") from None
    return result


@cache
def _reader(kind: Any) -> Callable[[Any], Any]:
    origin, args = get_origin(kind), get_args(kind)
    if origin is UnionType:
        some = _reader(args[0])
        return lambda value: None if value is None else some(value)
    if origin is list:
        each = _reader(args[0])
        return lambda value: [*map(each, _exactly(list, value))]
    if origin is dict:
        each = _reader(args[1])
        return lambda value: {_exactly(str, k): each(v) for k, v in value.items()}
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return _dataclass_reader(kind, {f.name: hints[f.name] for f in fields(kind)})
    return _number if kind is float else lambda value: _exactly(kind, value)


def _dataclass_reader(kind: type, hints: dict[str, Any]) -> Callable[[Any], Any]:
    """Most fields are scalars. They are checked in place, as a call for each would double the
    cost of reading an answer."""
    readers = {name: _reader(hint) for name, hint in hints.items()}
    scalars = {
        name: {*(get_args(hint) if get_origin(hint) is UnionType else [hint])} & _SCALARS
        for name, hint in hints.items()
    }

    def read(value: Any) -> Any:
        given = {}
        for name, each in value.items():
            if name in readers:
                sound = type(each) in scalars[name] and (type(each) is not float or isfinite(each))
                given[name] = each if sound else readers[name](each)
        return kind(**given)

    return read


def _number(value: Any) -> Any:
    if not isfinite(value):
        raise TypeError(f"{value} is not a finite number")
    return value


def _exactly(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value
