"""Models by name: ours, and those that other packages add through an entry point."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points

import numpy as np

from nodes.trust.feedback import Feedback
from nodes.trust.model import Fit, Model, ModelError, settle

DEFAULT_MODEL = "adaptive"
ENTRY_POINT_GROUP = "trustmesh.models"

# Each of these is a module in `models` with a `MODEL`. Importing on first use keeps nodes small.
_MODULES = ("adaptive", "credibility", "electre", "entropy", "fuzzy", "evidence")
_BASELINES = ("mean", "beta", "ebay", "eigentrust")
_BUILT_IN = (*_MODULES, *_BASELINES)


def model_names() -> list[str]:
    added = {point.name for point in entry_points(group=ENTRY_POINT_GROUP)}
    return [*_BUILT_IN, *sorted(added - set(_BUILT_IN))]


@cache
def get_model(name: str) -> Model:
    model: Model
    if name in _BASELINES:
        from nodes.trust.models.baselines import MODELS

        return MODELS[name]
    if name in _MODULES:
        model = import_module(f"nodes.trust.models.{name}").MODEL
        return model
    for point in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            model = point.load()
        except Exception as error:
            raise ModelError(
                f"model {name!r} failed to load from {point.value}: {error}"
            ) from error
        return model
    raise ModelError(f"there is no model {name!r}; choose from {', '.join(model_names())}")


def fit(model: Model | str, feedback: Feedback, params: Mapping[str, object] | None = None) -> Fit:
    """Fit a model with every criterion weighing the same."""
    if isinstance(model, str):
        model = get_model(model)
    return model.fit(feedback, np.ones(len(feedback.criteria)), settle(model, params or {}))
