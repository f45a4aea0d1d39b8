"""Noor et al.'s majority consensus: a rater is as credible as it is close to the general view."""

import numpy as np

from nodes.lab.interpretations.verdict import Interpretation, Verdict, means
from nodes.trust import Feedback, Params
from nodes.trust.feedback import Floats


def _judge(feedback: Feedback, score: Floats, params: Params) -> Verdict:
    equal = np.ones(len(feedback))
    majority = means(feedback.service, score, equal, len(feedback.services))
    squares = (score - majority[feedback.service]) ** 2
    credibility = 1 - np.sqrt(means(feedback.rater, squares, equal, len(feedback.raters)))
    method = "the mean score, each rater weighed by its closeness to the services' mean scores"
    return Verdict(feedback, score, credibility[feedback.rater], method, credibility)


MODEL = Interpretation(
    "consensus", "An interpretation of Noor et al.'s majority consensus.", (), _judge
)
