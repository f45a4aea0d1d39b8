"""What a URL can say: names in its path, and the commands' flags as its query."""

from collections.abc import Sequence
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import Path, Query
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from nodes.community.query import QueryOptions
from overlay.errors import BadInput

_MOST_ROWS = 2**31 - 1

_decoded = AfterValidator(lambda segment: unquote(segment, errors="strict"))
CommunityName = Annotated[str, Path(description="The community's name."), _decoded]
ServiceName = Annotated[str, Path(description="The service's name."), _decoded]
EntryId = Annotated[str, Path(description="The `id` of the receipt."), _decoded]
RowLimit = Annotated[int | None, Query(ge=1, le=_MOST_ROWS, description="The most rows to return.")]
_Flag = Annotated[bool, BeforeValidator(lambda given: given == "" or given)]
"""Like a flag, it is on when merely named."""


class _Strict(BaseModel):
    """A mistyped option is refused, for the answer without it would look just as right."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _spelled_as_flags(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name.replace("-", "_"): value for name, value in given.items()}


class Paging(_Strict):
    offset: int = Field(0, ge=0, le=_MOST_ROWS)
    """How many rows to skip."""
    limit: int | None = Field(None, ge=1, le=_MOST_ROWS)
    """The most rows to return. Default: all."""
    top: int | None = Field(None, ge=1, le=_MOST_ROWS)
    """Another name for `limit`."""

    @property
    def count(self) -> int | None:
        return min(filter(None, (self.limit, self.top)), default=None)


class SearchParameters(Paging):
    search: str | None = None
    """Only the names that hold this text."""


class _Options(_Strict):
    model: str | None = None
    """One of `/v1/models`. Default: adaptive."""
    param: list[str] = []
    """A parameter of the model, as `KEY=VALUE` or `KEY:VALUE`. Repeatable."""
    weight: list[str] = []
    """A criterion's weight, as `CRITERION=W` or `CRITERION:W`. Repeatable. Others weigh 1."""
    direct_weight: float | None = Field(None, ge=0, le=1)
    """The share of the viewer's own experience. Default: 0.5. Also spelled `direct-weight`."""
    at: str | None = None
    """Leave out feedback after this time, in ISO 8601 or Unix seconds. Default: now."""
    viewer: str | None = None
    """Whose view to take: a key's id or an imported rater's name. Default: the caller's."""
    min_raters: int | None = Field(None, ge=0, le=_MOST_ROWS)
    """Leave the services that fewer have rated out of a ranking. Also spelled `min-raters`."""
    after: list[str] = []
    """A receipt's `token`. The answer counts that write, or is an error. Repeatable."""

    @property
    def options(self) -> QueryOptions:
        return QueryOptions(
            model=self.model,
            params=_pairs(self.param, "param") or None,
            weights=_pairs(self.weight, "weight") or None,
            direct_weight=self.direct_weight,
            at=self.at,
            viewer=self.viewer,
            min_raters=self.min_raters,
            after=self.after or None,
        )


class QueryParameters(_Options):
    verify: _Flag = False
    """Check every replica's records, and compute the answer at the gateway."""


class PickParameters(_Options):
    among: list[str] = []
    """A service to choose from, rated or not. Repeatable. Default: all that are listed."""


class TrustParameters(QueryParameters):
    explain: _Flag = False
    """Say how the answer came about."""


class ListParameters(Paging, QueryParameters):
    pass


def _pairs(texts: Sequence[str], option: str) -> dict[str, Any]:
    found = {}
    for text in texts:
        # A name may hold either mark. A value holds neither.
        cut = max(text.rfind("="), text.rfind(":"))
        if cut < 0:
            raise BadInput(f"{option} takes NAME=VALUE or NAME:VALUE, not {text!r}")
        if text[:cut] in found:
            raise BadInput(f"{option} names {text[:cut]!r} twice")
        found[text[:cut]] = text[cut + 1 :]
    return found
