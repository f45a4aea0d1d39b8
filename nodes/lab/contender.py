"""Models as the lab names them: `beta`, or `credibility:period=7d,rounds=3`."""

from collections.abc import Sequence
from dataclasses import dataclass

from nodes.community.values import parse_duration
from nodes.lab.interpretations import INTERPRETATIONS
from nodes.trust import Feedback, Fit, Model, ModelError, Params, fit, get_model, model_names
from nodes.trust.model import settle


@dataclass(frozen=True)
class Contender:
    """A model with its parameters chosen: a `Fitter` with a name."""

    name: str
    model: Model
    params: Params

    def __call__(self, feedback: Feedback) -> Fit:
        return fit(self.model, feedback, self.params)

    @property
    def interpretation(self) -> bool:
        return self.model.name in INTERPRETATIONS

    @property
    def label(self) -> str:
        return f"{self.name} (interpretation)" if self.interpretation else self.name


def lab_model_names() -> list[str]:
    return [*model_names(), *INTERPRETATIONS]


def contenders(names: Sequence[str], params: Sequence[str] = ()) -> list[Contender]:
    """`all` stands for every model. Each KEY=VALUE of `params` goes to the models that take it."""
    shared = _settings(params)
    spelled = [each for name in names for each in (lab_model_names() if name == "all" else [name])]
    chosen = [_contender(name, shared) for name in dict.fromkeys(spelled)]
    taken = dict.fromkeys(key for contender in chosen for key in contender.params)
    for key in shared:
        if key not in taken:
            takes = ", ".join(taken) or "none"
            raise ModelError(f"no chosen model has a parameter {key!r}; they take {takes}")
    return chosen


def _contender(spelled: str, shared: dict[str, str]) -> Contender:
    name, _, own = spelled.partition(":")
    if name not in lab_model_names():
        raise ModelError(f"there is no model {name!r}; choose from {', '.join(lab_model_names())}")
    model = INTERPRETATIONS.get(name) or get_model(name)
    is_duration = {parameter.name: parameter.duration for parameter in model.parameters}
    given = {key: value for key, value in shared.items() if key in is_duration}
    given |= _settings(own.split(",") if own else [])
    values = {k: parse_duration(v) if is_duration.get(k) else v for k, v in given.items()}
    try:
        return Contender(spelled, model, settle(model, values))
    except ModelError as error:
        raise ModelError(f"{spelled}: {error}") from None


def _settings(pairs: Sequence[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise ModelError(f"a parameter is KEY=VALUE, not {pair!r}")
        settings[key.strip()] = value.strip()
    return settings
