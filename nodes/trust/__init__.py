"""The trust models. Arrays in, numbers out: no I/O, no clock, and nothing from the overlay."""

from nodes.trust.check import check_model
from nodes.trust.feedback import Feedback, Profile, Vouch
from nodes.trust.model import (
    Estimates,
    Fit,
    Model,
    ModelError,
    Parameter,
    Params,
    Standings,
    View,
)
from nodes.trust.registry import fit, get_model, model_names

__all__ = [
    "Estimates",
    "Feedback",
    "Fit",
    "Model",
    "ModelError",
    "Parameter",
    "Params",
    "Profile",
    "Standings",
    "View",
    "Vouch",
    "check_model",
    "fit",
    "get_model",
    "model_names",
]
