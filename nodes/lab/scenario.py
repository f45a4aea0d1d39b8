"""Everything that decides a simulated run: the same scenario gives the same run."""

from dataclasses import dataclass

from overlay.errors import BadInput

_BOUNDS = {
    "liars": (0, 1),
    "seed": (0, 2**63),
    "entries": (1, 5_000_000),
    "raters": (2, 1_000_000),
    "services": (2, 100_000),
    "own": (0, 1_000_000),
    "flood": (1, 1_000_000),
    "adapt": (0, 1),
    "steps": (1, 200),
}


@dataclass(frozen=True)
class Scenario:
    """What is left as None takes the world's own value."""

    world: str = "market"
    lie: str | None = None
    liars: float = 0.4
    """The share of raters who lie. The viewer never does."""
    seed: int = 0
    entries: int | None = None
    raters: int | None = None
    services: int | None = None
    own: int = 0
    """Entries of the viewer's, beyond those it has as one rater among the others."""
    flood: int | None = None
    """The entries of `stuffing` (1,000) or the new raters of a `sybil` lie (2,000)."""
    adapt: float = 0.0
    """In `honesty`: the share of its coming lies that a rater drops on hearing of a bad action."""
    steps: int = 20
    """How many times in the run a model is fitted and judged."""

    def __post_init__(self) -> None:
        for name, (low, high) in _BOUNDS.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise BadInput(f"{name} is {value}, outside the range {low:,}..{high:,}")
        if self.adapt and self.world != "honesty":
            raise BadInput(f"raters adapt only in the honesty world, not in {self.world}")

    def size(self, default: int) -> int:
        """The number of entries, given the world's own."""
        return self.entries or min(default, _BOUNDS["entries"][1])
