"""The features of a viewer and a service. None of them sees that pair's own rating."""

import numpy as np

from nodes.trust.entities import entities
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, locate, totals
from nodes.trust.models.evidence.sets import Sets
from nodes.trust.models.evidence.settings import Settings
from nodes.trust.weighing import PRIOR_WEIGHT

FEATURES = ("activity", "followers", "groups", "reputation")
REPUTATION = FEATURES.index("reputation")


class Network:
    """Who trusts whom: an edge for each rater and service that it rated, other than itself.

    Entities are numbered as `entities` has them, with one more, of whom nothing is known.
    """

    def __init__(self, feedback: Feedback, weights: Floats, settings: Settings) -> None:
        self._settings = settings
        self.entity, self.stranger = entities(feedback)
        self.size = self.stranger + 1
        entries = Entries.of(feedback, weights)
        entries, pairs = entries.take(entries.rater != self.entity[entries.service]).by_pair()
        self.viewer, self.service = entries.rater[pairs.start], entries.service[pairs.start]
        # Rounded, or the last bit would decide whether a mean of exactly 0.5 is trust.
        self._rating = np.round(pairs.mean(entries.score), 12)
        self.trusted = self._rating >= 0.5
        self._keys = self._key(self.viewer, self.service)

        target = self.entity[self.service]
        self.given, self.received = (
            np.bincount(e, minlength=self.size) for e in (self.viewer, target)
        )
        self._trust_given = totals(self.viewer, self.trusted, self.size)
        self._trust_received = totals(target, self.trusted, self.size)
        self._trust_in_all = int(self.trusted.sum())

        self._activity = _activity(entries.rater, feedback, self.size)
        self._followers = _followers(
            target[self.trusted], self.viewer[self.trusted], feedback, self.size
        )
        self._groups = Sets.named(((p.rater, p.groups) for p in feedback.profiles), self.size)
        self._tags = Sets.named(((p.rater, p.tags) for p in feedback.profiles), self.size)

    def rating(self, viewer: Ints, service: Ints) -> Floats:
        """Each viewer's mean score for the service, or NaN."""
        rating = np.full(len(viewer), np.nan)
        found, edge = locate(self._keys, self._key(viewer, service))
        rating[found] = self._rating[edge]
        return rating

    def habit(self, viewer: Ints) -> Floats:
        """(9) The share of its edges that each viewer trusts, leaning on the population's."""
        usual, lean = _share(self._trust_in_all, len(self.trusted), 0.5), self._settings.lean
        return (self._trust_given[viewer] + lean * usual) / (self.given[viewer] + lean)

    def features(self, viewer: Ints, service: Ints) -> Floats:
        """A row for each of `FEATURES` and a column for each pair. NaN without data."""
        target = self.entity[service]
        followers = self._followers.jaccard(viewer, target, without=viewer)
        return np.array(
            [
                self._activity[target],
                np.sqrt(followers),  # (2)
                np.sqrt(self._affinity(viewer, target)),
                self._reputation(viewer, target, self.rating(viewer, service)),
            ]
        )

    def _affinity(self, viewer: Ints, target: Ints) -> Floats:
        """(3) The product for groups and tags, or the one of them that both have."""
        groups, tags = (sets.jaccard(viewer, target) for sets in (self._groups, self._tags))
        return np.where(np.isnan(groups * tags), np.fmax(groups, tags), groups * tags)

    def _reputation(self, viewer: Ints, target: Ints, own: Floats) -> Floats:
        """(4) With the pair's own rating taken out of every sum, the population's included."""
        rated, trusted = ~np.isnan(own), own >= 0.5
        usual = _share(self._trust_in_all - trusted, len(self.trusted) - rated, 0.5)
        theirs = _share(
            self._trust_received[target] - trusted, self.received[target] - rated, usual
        )
        if self._settings.reputation == "given":
            mine = _share(self._trust_given[viewer] - trusted, self.given[viewer] - rated, usual)
        else:
            mine = _share(self._trust_received[viewer], self.received[viewer], usual)
        return (theirs + mine) / 2

    def _key(self, viewer: Ints, service: Ints) -> Ints:
        return service.astype(np.int64) * self.size + viewer


def _share(trusted: Floats | Ints | int, edges: Ints | int, usual: Floats | float) -> Floats:
    return np.asarray((trusted + PRIOR_WEIGHT * usual) / (edges + PRIOR_WEIGHT))


def _activity(rater: Ints, feedback: Feedback, size: int) -> Floats:
    """(1) From a profile's posts, else from entries given. A service that is no rater has none."""
    posts = totals(rater, np.ones(len(rater)), size)
    for profile in feedback.profiles:
        if profile.posts is not None:
            posts[profile.rater] = profile.posts
    posts[len(feedback.raters) :] = np.nan
    return np.log1p(posts)


def _followers(trusted: Ints, truster: Ints, feedback: Feedback, size: int) -> Sets:
    """Those that an entity's profile names, else those that trust it."""
    listing = [profile for profile in feedback.profiles if profile.followers]
    names = sorted({name for profile in listing for name in profile.followers})
    known = (feedback.rater_index(name) for name in names)
    number = {
        name: size + i if k is None else k
        for i, (name, k) in enumerate(zip(names, known, strict=True))
    }
    listed = [(p.rater, number[name]) for p in listing for name in p.followers]
    owner, member = np.array([(o, m) for o, m in listed if o != m], int).reshape(-1, 2).T
    unlisted = ~np.isin(trusted, owner)
    return Sets(np.append(trusted[unlisted], owner), np.append(truster[unlisted], member), size)
