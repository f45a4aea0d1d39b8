"""From a query's spelling of a model, its parameters and its weights, to what the models take."""

import numpy as np

from nodes.community.query import ModelChoice
from nodes.community.values import POOLED_CRITERION, parse_duration
from nodes.results import ModelDescription, ModelParameter
from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Model, ModelError, Parameter, Params, settle
from nodes.trust.registry import DEFAULT_MODEL, get_model, model_names
from overlay import limits
from overlay.errors import BadInput


def model_of(method: ModelChoice) -> tuple[Model, Params]:
    try:
        model = get_model(method.model or DEFAULT_MODEL)
        durations = {parameter.name for parameter in model.parameters if parameter.duration}
        given = {
            k: parse_duration(v) if k.partition(".")[0] in durations else v
            for k, v in method.params
        }
        return model, settle(model, given)
    except ModelError as error:
        raise BadInput(str(error)) from None


def reweighs(model: Model) -> bool:
    """Whether the model's fits are `Reweighing`, which must be known before one is made."""
    return bool(getattr(model, "reweighs", False))


def weights_of(method: ModelChoice, feedback: Feedback, pooled: frozenset[str]) -> Floats:
    given = dict(method.weights)
    unknown = sorted(given.keys() - set(feedback.criteria))
    if unknown and feedback.criteria:
        known = ", ".join(feedback.criteria)
        cause = f"no feedback has the criterion {unknown[0]!r}"
        if unknown[0] in pooled:
            cause = (
                f"the criterion {unknown[0]!r} is pooled in {POOLED_CRITERION!r}, for the "
                f"community has more than {limits.CRITERIA}"
            )
        raise BadInput(f"{cause}; the criteria are: {known}")
    weights = np.array([given.get(name, 1.0) for name in feedback.criteria], float)
    if len(weights) and not weights.any():
        raise BadInput("every criterion has weight 0; give at least one some weight")
    return weights


def describe_models(only: str | None = None) -> list[ModelDescription]:
    models = {name: model_of(ModelChoice(name))[0] for name in ([only] if only else model_names())}
    return [
        ModelDescription(
            model=name,
            summary=model.summary,
            default=name == DEFAULT_MODEL,
            parameters=[
                ModelParameter(name=p.name, default=p.default, accepts=_accepts(p), help=p.help)
                for p in model.parameters
            ],
        )
        for name, model in models.items()
    ]


def _accepts(parameter: Parameter) -> str:
    if parameter.choices:
        return " | ".join(parameter.choices)
    numbers = f"{parameter.low:g}..{parameter.high:g}{' s' if parameter.duration else ''}"
    return f"{numbers}; also {parameter.name}.CRITERION" if parameter.per_criterion else numbers
