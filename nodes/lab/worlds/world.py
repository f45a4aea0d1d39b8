"""What a world is: a way to deal, and a way to judge a model."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from nodes.lab.dealings import Dealings
from nodes.lab.run import Fitter, Run
from nodes.lab.scenario import Scenario
from nodes.lab.trace import Outcome


@dataclass(frozen=True)
class World:
    deal: Callable[[Scenario, Generator], Dealings]
    """Honest dealings, marked where their raters would lie."""
    measure: Callable[[Run, Fitter], Outcome]
    lie: str
    """The lie told unless another is named."""
    models: tuple[str, ...]
    """The models compared unless others are named."""
    binary: bool = False
    """Raters other than the viewer say only yes or no."""
