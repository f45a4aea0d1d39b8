"""Sun et al.'s DMTC, as the authors of `fuzzy` describe it.

Trust counts successful interactions. Recommendations never weigh more than direct experience, and
a service's later recommenders weigh less than its first, however accurate they are.
"""

import numpy as np

from nodes.lab.interpretations.verdict import Interpretation, Verdict, places
from nodes.trust import Feedback, Parameter, Params
from nodes.trust.feedback import Floats

_DAY = 86_400.0
_MOST_HALVINGS = 100
_PARAMETERS = (
    Parameter("recommended", 0.4, "The weight of recommendations against experience.", 0, 0.5),
    Parameter("half_life", 30 * _DAY, "How fast interactions fade.", 1, 1e12, duration=True),
)


def _judge(feedback: Feedback, score: Floats, params: Params) -> Verdict:
    key = feedback.service.astype(np.int64) * len(feedback.raters) + feedback.rater
    _, first, pair = np.unique(key, return_index=True, return_inverse=True)
    arrival = np.argsort(first)
    rank = np.empty(len(first))
    rank[arrival] = 1 + places(feedback.service[first[arrival]])
    age = feedback.time.max(initial=0) - feedback.time
    weight = 0.5 ** np.minimum(age / params["half_life"], _MOST_HALVINGS) / rank[pair]
    method = "the faded share of successes, a service's n-th recommender weighing 1/n"
    success = (score >= 0.5).astype(float)
    return Verdict(feedback, success, weight, method, direct_weight=1 - params["recommended"])


MODEL = Interpretation("dmtc", "An interpretation of DMTC.", _PARAMETERS, _judge)
