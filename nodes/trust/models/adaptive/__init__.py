"""The default model: one estimator, in five steps. An *item* is one criterion of one service.

For an item, let rater i's latest vote be xᵢ: its mean score in the latest period in which it spoke.

    1. voice        vᵢ ≤ 1        less only for unknown raters who come in unusual numbers
    2. periods                    the history is cut wherever its scores show a step
    3. credibility  cᵢ ≤ 1, oᵢ    from regressing the rater's votes on the others'; oᵢ is its offset
    4. memory       rᵢ ≤ 1        each vote for a new level retires two old ones
                    wᵢ = vᵢ cᵢ rᵢ, eased toward vᵢ until Σ w ≥ Σ v / 4
    5. estimate     (Σ wᵢ (xᵢ − oᵢ) + p × centre) / (Σ wᵢ + p)

Steps 2 and 3 alternate. The centre is the criterion's mean over all services, and its weight p is
greater where votes are noisy. Trust is the weighted mean of a service's items. `recent` is the same
from the last period alone.

**The promise.** No wᵢ is above vᵢ, and Σ w ≥ Σ v / 4. So beside n other voices, k keys hold at most
4k / (n + k) of the say on a service, whatever records, dates and counts they forge.

The steps, each with its own constants:

    observations, votes, ballots    the data: scores; a rater's mean in a period; its latest vote
    voice, periods, credibility     steps 1 to 3, which `estimator` runs and `assessment` keeps
    memory, estimate                steps 4 and 5, which `table` runs and weighs by criterion

What else an answer has:

    news, margin, risk, confidence  `changes` and alerts; `margin`; `risk`; `confidence`
    circle, camps, community        whom a viewer trusts, and the assessments that it needs
    viewpoint, answers              a viewer's trust, and the tables that are kept for viewers
    late                            entries that arrive between fits
    wording, explanation, fit       sentences, and the model contract
"""

from collections.abc import Sequence

from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Parameter, Params
from nodes.trust.models.adaptive.answers import Answers
from nodes.trust.models.adaptive.community import Community
from nodes.trust.models.adaptive.fit import AdaptiveFit

__all__ = ["MODEL"]


class Adaptive:
    name = "adaptive"
    summary = (
        "One vote a rater; learns who is reliable, and follows a change as raters bear it out."
    )
    parameters: Sequence[Parameter] = (
        Parameter(
            "quorum",
            0,
            "The most raters that a change needs, for closed networks. With 0 there is no limit.",
            high=1_000,
        ),
    )
    reweighs = True

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> AdaptiveFit:
        return AdaptiveFit(Answers(Community(feedback, int(params.get("quorum", 0))), weights))


MODEL = Adaptive()
