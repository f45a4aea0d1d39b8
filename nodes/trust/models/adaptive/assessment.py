"""A community's services and raters, judged for everyone or from one viewer's place."""

from dataclasses import dataclass, replace

import numpy as np

from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import totals
from nodes.trust.models.adaptive.circle import Circle
from nodes.trust.models.adaptive.conduct import HONEST, SLIPS
from nodes.trust.models.adaptive.entries import Entries, Groups
from nodes.trust.models.adaptive.learning import Learned, Learner
from nodes.trust.models.adaptive.regimes import SLIP, Regimes
from nodes.trust.models.adaptive.risk import forecast
from nodes.trust.models.adaptive.summary import RISK, UNRATED, Summary, summarise
from nodes.trust.models.adaptive.voices import Voices, hear

_MAJORITY_ODDS = 3.0
"""The log odds, before the viewer's own evidence, that the majority is the honest camp."""


@dataclass(frozen=True, eq=False)
class Assessment:
    entries: Entries
    """Without those of the raters that the viewer has silenced."""
    voices: Voices
    learned: Learned
    table: Floats
    """`Summary.table`, with a row for every service."""
    say: Floats
    """For each rater, the voice that it would have by itself on one more service."""
    circle: Circle | None

    def summarise(self, which: Ints | slice, without: int | None = None) -> Summary:
        """Some entries by themselves. Those of `without` are placed in time but have no weight."""
        entries, voices = self.entries.select(which), self.voices.select(which)
        heard = (entries.rater != without).astype(float)
        voices = replace(voices, voice=voices.voice * heard, pace=voices.pace * heard)
        conduct = self.learned.conduct[:, which]
        return summarise(Groups(entries), voices, self.learned.regimes, conduct)


def assess(feedback: Feedback, entries: Entries, circle: Circle | None = None) -> Assessment:
    if circle is not None and not circle.heard.all():
        entries = entries.select(circle.heard[entries.rater] > 0)
    if not len(entries):
        return _blank(feedback, entries, circle)
    groups = Groups(entries)
    voices = hear(groups, feedback.importer, circle)
    learned = Learner(groups, voices).majority()
    if circle is not None:
        learned = _anchor(groups, voices, learned, circle.flow[entries.rater]) or learned
    return _conclude(feedback, groups, voices, learned, circle)


def reassess(feedback: Feedback, common: Assessment, viewer: int) -> Assessment:
    """For a viewer without vouches: `common` itself, unless its own entries tell against it."""
    anchor = (common.entries.rater == viewer).astype(float)
    if not _doubt(common.learned, anchor):
        return common
    groups = Groups(common.entries)
    learned = _anchor(groups, common.voices, common.learned, anchor)
    return _conclude(feedback, groups, common.voices, learned, None) if learned else common


def _doubt(learned: Learned, anchor: Floats) -> bool:
    """Whether the consensus takes those known to be honest for anything else."""
    at = np.flatnonzero(anchor)
    contradicted = learned.agreement[at] < 0.2
    suspected = 1 - learned.conduct[HONEST, at]
    return bool(anchor[at] @ np.maximum(contradicted, suspected) > 0.15 * anchor.sum())


def _anchor(groups: Groups, voices: Voices, majority: Learned, anchor: Floats) -> Learned | None:
    """(17) The camp that bears the anchors out, if it does so far better than the majority."""
    if not _doubt(majority, anchor):
        return None
    voice, pace = np.maximum(voices.voice, anchor), np.maximum(voices.pace, anchor * groups.share)
    minority = Learner(groups, replace(voices, voice=voice, pace=pace)).minority(anchor, majority)
    weight = anchor * groups.evidence
    ours, theirs = (
        weight @ np.log(SLIP + (1 - SLIP) * camp.agreement) for camp in (minority, majority)
    )
    return minority if ours > theirs + _MAJORITY_ODDS and ours > 0.5 else None


def _conclude(
    feedback: Feedback, groups: Groups, voices: Voices, learned: Learned, circle: Circle | None
) -> Assessment:
    entries, raters = groups.entries, len(feedback.raters)
    table = np.tile(UNRATED, (len(feedback.services), 1))
    summary = summarise(groups, voices, learned.regimes, learned.conduct)
    summary.table[:, RISK] = forecast(groups, voices, summary.tracks)
    table[entries.service[groups.services.start]] = summary.table
    earned = voices.record * voices.voice * learned.conduct[HONEST]
    say = totals(entries.rater, earned, raters) / np.maximum(
        np.bincount(entries.rater, minlength=raters), 1
    )
    if circle is not None and (circle.flow.sum() > 1 or circle.adopted.any()):
        say = np.maximum(circle.flow, say * circle.adopted) * circle.heard
    # A node keeps this for as long as the community is asked about, so precision gives way.
    voices = Voices(*(_halved(column) for column in vars(voices).values()))
    learned = Learned(learned.regimes, _halved(learned.conduct), _halved(learned.agreement))
    return Assessment(entries, voices, learned, table, _halved(say), circle)


def _halved(values: Floats) -> Floats:
    return values.astype(np.float32)


def _blank(feedback: Feedback, entries: Entries, circle: Circle | None) -> Assessment:
    none = np.zeros(0)
    return Assessment(
        entries,
        Voices(none, none, none, none),
        Learned(Regimes.first_guess(none, none), np.zeros((len(SLIPS), 0)), none),
        np.tile(UNRATED, (len(feedback.services), 1)),
        np.zeros(len(feedback.raters)),
        circle,
    )
