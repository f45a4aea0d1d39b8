"""The default model: a weighted mean in which each rater has one vote.

A service's history is cut where a quorum of raters bears out a change. Its trust is the mean of
the votes since. Raters are judged by how well their votes follow the others', and the two steps
alternate. Dates, counts and records are all claims, so none of these bounds rests on them:

1. No vote weighs more than 1, and a count only says how precise a vote is. With the others'
   weights W as they are, k keys hold at most k / (W + k) of a mean. Where W has shrunk, through a
   change or through discounts, the few votes furthest from the mean shrink with it.
2. A change must stand without its q - 1 keenest supporters, so fewer than q raters make none.
   On a service of n voices the quorum q is at least 3, above √n/2, and at least ⌊√n⌋ - 3.
3. A rater is discounted on a service of n raters only by services of more than √n, where √n/2
   keys are a minority. Offsets move a level by at most 0.15/√n. So a few keys gain little by
   framing a service's raters.
4. Far more newcomers than is usual share 4% of the others' weight, however many they are.
5. Where a viewer's circle has rated a service, trust is within 0.045 of what their entries alone
   give. Nobody else enters that figure, so nobody else can move trust by as much as 0.1.

Bound 2 has an edge, as any quorum has: where honest raters have nearly made one, a few keys can
complete it or hold it up. Without a viewer, enough keys with forged records beat any model.

    constants    every tuned number
    history      entries by service, and each rater's voice: newcomers, floods and imports
    changes      change points, in one rater's scores and in a service's
    votes        periods between confirmed changes, and each rater's vote in one
    credibility  offsets, credibility and camps
    risk         the chance of a bad next score
    assessment   a row for each service
    circle       whom a viewer trusts
    outlook      a viewer's own experience, and entries that came after the fit
    viewpoint    a viewer's camp, and the bound that its circle sets
    wording      alerts, notes and the reasons for raters' standing
    explanation  why a service has its trust
    fit          the model contract
"""

from collections.abc import Sequence

from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Parameter, Params
from nodes.trust.models.adaptive.fit import AdaptiveFit

__all__ = ["MODEL"]


class Adaptive:
    name = "adaptive"
    summary = "One vote a rater; learns who is reliable, and needs a quorum to believe a change."
    parameters: Sequence[Parameter] = (
        Parameter(
            "quorum",
            0,
            "The most raters that a change needs, for closed networks. With 0 there is no limit.",
            high=1_000,
        ),
    )

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> AdaptiveFit:
        return AdaptiveFit.of(feedback, weights, int(params.get("quorum", 0)))


MODEL = Adaptive()
