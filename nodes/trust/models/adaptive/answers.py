"""Each viewer's table of answers, worked out once and kept, for this is a node's hot path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.model import View
from nodes.trust.models.adaptive.community import VIEWERS_KEPT, Community
from nodes.trust.models.adaptive.late import Late
from nodes.trust.models.adaptive.table import Table
from nodes.trust.models.adaptive.viewpoint import Viewpoint, Weighed


@dataclass(frozen=True, eq=False)
class Prepared:
    """One viewer's answers."""

    viewpoint: Viewpoint
    direct_weight: float
    table: Table
    own_rows: Mapping[int, Table] | None = None
    """If `table` is the strangers': by service, the rows in which this viewer's answers differ."""

    def rows(self, which: Ints, late: Mapping[int, Late]) -> Table:
        rows, own = self.table.take(which), self.own_rows or {}
        for place, service in enumerate(which.tolist() if late or own else ()):
            if service in late:
                rows[place] = self._advanced(service, late[service])[0]
            elif service in own:
                rows[place] = own[service]
        return rows

    def _advanced(self, service: int, late: Late) -> Table:
        """A service's row with its late entries. Viewers who see it as strangers do share one."""
        viewpoint, own = self.viewpoint, self.own_rows
        as_strangers = own is not None and service not in own and viewpoint.viewer not in late.rater
        key = viewpoint.everyone if as_strangers else self
        if (row := late.rows.get(key)) is None:
            row = viewpoint.table(np.array([service]), self.direct_weight, late)
            row["last_rated"] = np.maximum(row["last_rated"], late.time)
            if len(late.rows) < VIEWERS_KEPT:
                late.rows[key] = row
        return row


class Answers:
    """A community's answers under one choice of weights, for the viewers who have asked lately."""

    def __init__(self, community: Community, weights: Floats) -> None:
        self.community = community
        common = Weighed(community.common, weights if len(weights) else np.ones(1))
        # The caches hold no reference to self, so a replaced fit is freed at once.
        self._stranger = stranger = lru_cache(1)(partial(_for_stranger, community, common))
        self._plain = lru_cache(VIEWERS_KEPT)(partial(_for_plain_viewer, community, stranger))
        self._own = lru_cache(community.viewers_kept)(partial(_for_own_viewer, community, common))

    def of(self, view: View) -> Prepared:
        if view.viewer is None:
            return self._stranger()
        asked = view.viewer, view.direct_weight
        return self._plain(*asked) or self._own(*asked)


def _for_stranger(community: Community, common: Weighed) -> Prepared:
    viewpoint = Viewpoint(None, community.stranger, common)
    return Prepared(viewpoint, 0, viewpoint.table(_all_services(community), 0), own_rows={})


def _for_plain_viewer(
    community: Community, stranger: Callable[[], Prepared], viewer: int, direct_weight: float
) -> Prepared | None:
    """The strangers' answers but for the services that the viewer has rated, if those will do."""
    if not community.is_plain(viewer):
        return None
    viewpoint, feedback = replace(stranger().viewpoint, viewer=viewer), community.common.feedback
    rated = np.unique(feedback.service[feedback.rater == viewer])
    rows = dict(zip(rated.tolist(), viewpoint.table(rated, direct_weight), strict=True))
    return Prepared(viewpoint, direct_weight, stranger().table, rows)


def _for_own_viewer(
    community: Community, common: Weighed, viewer: int, direct_weight: float
) -> Prepared:
    seen, weights = community.perspective(viewer), common.weights
    everyone = common if seen.everyone is common.assessment else Weighed(seen.everyone, weights)
    members, friends = (
        None if circle is None else Weighed(circle, weights, outsiders=False)
        for circle in (seen.members, seen.friends)
    )
    viewpoint = Viewpoint(viewer, seen, everyone, members, friends)
    return Prepared(
        viewpoint, direct_weight, viewpoint.table(_all_services(community), direct_weight)
    )


def _all_services(community: Community) -> Ints:
    return np.arange(len(community.common.feedback.services))
