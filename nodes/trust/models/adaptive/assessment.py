"""What a fit keeps: the ballots, and what is known of the community, its raters and its entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.grouping import SLACK, Runs, quantile, ratio, totals
from nodes.trust.model import Step
from nodes.trust.models.adaptive import memory, news
from nodes.trust.models.adaptive.ballots import Ballots
from nodes.trust.models.adaptive.camps import Camps
from nodes.trust.models.adaptive.credibility import Judgement
from nodes.trust.models.adaptive.estimate import Background
from nodes.trust.models.adaptive.estimator import Division, Estimator
from nodes.trust.models.adaptive.votes import Consensus, Votes

NEAR = (0.3, 0.5)
"""A vote is near the others within two standard deviations of votes, kept between these two."""


@dataclass(frozen=True, eq=False)
class Records:
    """Each array has a value for each rater."""

    services: Ints
    """How many services it has rated."""
    newcomer: Bools
    heard: Floats
    """What a viewer's vouches leave of its voice."""
    voice: Floats
    """Its mean voice, or NaN without entries."""
    checked: Floats
    """How many of its votes have others beside them."""
    agreed: Floats
    """How many of those are near the others."""
    missed: Floats
    """The sum of their squared distances from the others."""


@dataclass(frozen=True, eq=False)
class Shares:
    """Each array has a value for each entry of the feedback."""

    voice: NDArray[np.float32]
    """Its rater's voice on the service."""
    of_vote: NDArray[np.float32]
    """The entry's share of its vote."""
    remembered: NDArray[np.float32]
    """How much of that vote still counts, on the criterion where that is least."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """A community, as seen with one judgement of its raters. No criterion has been weighed yet."""

    feedback: Feedback
    ballots: Ballots
    background: Background
    judgement: Judgement
    records: Records
    shares: Shares
    part: Floats
    """For each item, the part of a whole vote that one voice is."""
    latest: news.Latest
    steps: Mapping[int, Sequence[Step]]
    room: Floats
    """For each service, the voice that further newcomers would have between them."""
    judges_lacking: Floats
    """For each service, the further raters who could have a crowd there taken for a flood."""
    last_rated: Floats
    """For each item, the time of its latest score."""
    camps: Camps | None
    quorum: int
    of_camp: bool
    """Whether raters were judged by one viewer's experience, and not by everyone's."""

    @property
    def least_share(self) -> float:
        """The quarter does not bind a viewer whose experience overrules the majority."""
        return 0 if self.of_camp else memory.LEAST_SHARE


def assess(
    estimator: Estimator,
    judgement: Judgement,
    division: Division,
    camps: Camps | None,
    of_camp: bool = False,
) -> Assessment:
    observations, votes = estimator.observations, division.votes
    latest = _latest(estimator, judgement, division)
    steps = news.steps(observations, division.series, division.cuts, votes)
    newest = np.sort(observations.pairs.newest)
    ballots = _ballots(estimator, judgement, votes, newest)
    part = estimator.part.reshape(ballots.shape)
    least = memory.least_weight(ballots, 0 if of_camp else memory.LEAST_SHARE)
    remembered = np.zeros(len(votes.score))
    remembered[votes.of_observation[newest]] = memory.remembered(ballots, least, estimator.quorum)

    consensus = estimator.consensus(votes, judgement)
    support = (ballots.sum(ballots.voice) * part).sum(axis=1)
    background = Background(
        centre=consensus.centre,
        noise=consensus.noise,
        freedom=consensus.freedom,
        prior=consensus.prior,
        usual_support=quantile(support, support),
        usual_repeats=observations.usual_repeats,
        correlation=_correlation(estimator, judgement, votes, consensus),
    )
    last_rated = np.full(observations.items, -np.inf)
    np.maximum.at(last_rated, observations.item, observations.time)
    return Assessment(
        feedback=observations.feedback,
        ballots=ballots,
        background=background,
        judgement=judgement,
        records=_records(estimator, votes, consensus),
        shares=_shares(estimator, votes, remembered),
        part=part,
        latest=latest,
        steps=steps,
        room=estimator.voices.room,
        judges_lacking=estimator.voices.judges_lacking,
        last_rated=last_rated.reshape(ballots.shape),
        camps=camps,
        quorum=estimator.quorum,
        of_camp=of_camp,
    )


def _latest(estimator: Estimator, judgement: Judgement, division: Division) -> news.Latest:
    """The first sign of a change is looked for in all that is said, however little it weighs."""
    observations = estimator.observations
    all_said = estimator.series(estimator.heard[observations.rater], judgement.offset)
    return news.latest(observations, all_said, division.cuts)


def _ballots(estimator: Estimator, judgement: Judgement, votes: Votes, newest: Ints) -> Ballots:
    """`newest` holds the row of each pair's latest observation, in order."""
    observations, vote = estimator.observations, votes.of_observation[newest]
    distance = observations.score - votes.score[votes.of_observation]
    squares = votes.counted * (distance**2 + observations.hidden_variance())
    # Of several observations at the same moment, none is the latest.
    final = votes.counted * (
        observations.time == observations.time[observations.pairs.newest][observations.pair]
    )
    last_score = ratio(
        totals(observations.pair, final * observations.score), totals(observations.pair, final), 0
    )
    items, rater = Runs.of(observations.item[newest]), observations.rater[newest]
    period, voice = votes.period[vote], estimator.voice[observations.pair[newest]]
    return Ballots(
        shape=(len(observations.feedback.services), observations.criteria),
        item=observations.item[newest].astype(np.int32),
        rater=rater.astype(np.int32),
        age=(period[items.last][items.index] - period).astype(np.int16),
        voice=voice,
        weight=voice * judgement.credibility[rater],
        score=votes.score[vote],
        last_score=last_score[observations.pair[newest]],
        offset=judgement.offset[rater],
        observed=votes.observed[vote],
        squares=totals(votes.of_observation, squares)[vote],
    )


def _correlation(
    estimator: Estimator, judgement: Judgement, votes: Votes, consensus: Consensus
) -> float:
    """Between a rater's errors on the criteria of one service, or 1 where nothing shows it."""
    pairs = estimator.observations.pairs
    vote = votes.of_observation[pairs.newest]
    error = np.sqrt(estimator.voice * judgement.credibility[pairs.rater]) * (
        consensus.residual[vote] + judgement.offset[pairs.rater]
    )
    squares = totals(pairs.visit, error**2)
    products = (totals(pairs.visit, error) ** 2 - squares).sum()
    possible = ((np.bincount(pairs.visit) - 1) * squares).sum()
    return float(np.clip((products + SLACK) / (possible + SLACK), 0, 1))


def _records(estimator: Estimator, votes: Votes, consensus: Consensus) -> Records:
    observations, raters = estimator.observations, len(estimator.heard)
    visits = observations.visits
    services = np.bincount(visits.rater, minlength=raters)
    checked = estimator.part[observations.pairs.item[votes.pair]] * (
        np.bincount(votes.period)[votes.period] > 1
    )
    miss = consensus.miss
    near = np.abs(miss) < np.clip(2 * np.sqrt(consensus.noise), *NEAR)[votes.criterion] + SLACK
    return Records(
        services=services,
        newcomer=estimator.voices.newcomer,
        heard=estimator.heard,
        voice=ratio(totals(visits.rater, estimator.voices.of_visit, raters), services, np.nan),
        checked=totals(votes.rater, checked, raters),
        agreed=totals(votes.rater, checked * near, raters),
        missed=totals(votes.rater, checked * miss**2, raters),
    )


def _shares(estimator: Estimator, votes: Votes, remembered: Floats) -> Shares:
    """`remembered` has a value for each vote."""
    observations, vote = estimator.observations, votes.of_observation
    entries, entry = len(observations.feedback), observations.entry
    voice, of_vote, least = np.zeros(entries), np.zeros(entries), np.ones(entries)
    voice[entry] = estimator.voices.of_visit[observations.pairs.visit[observations.pair]]
    np.maximum.at(
        of_vote, entry, observations.count / np.maximum(votes.observed[vote], observations.count)
    )
    np.minimum.at(least, entry, remembered[vote] * (votes.counted > 0))
    return Shares(*(each.astype(np.float32) for each in (voice, of_vote, least)))
