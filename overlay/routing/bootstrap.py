"""The addresses that a node was told to join through, and how that has gone."""

import logging
from collections.abc import Iterable, Iterator

from overlay.errors import Mismatch, TrustmeshError

log = logging.getLogger(__name__)


class Seeds:
    """The addresses to join through, each with the cause of its last failure."""

    def __init__(self, addresses: Iterable[str]) -> None:
        self.mismatch: Mismatch | None = None
        """Set if a seed has turned out to be in another network."""
        self._causes = dict.fromkeys(addresses, "not tried")
        """Each seed, and why it last failed; empty if it answered."""

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._causes))

    def __len__(self) -> int:
        return len(self._causes)

    @property
    def unreached(self) -> list[str]:
        """Behind these may be a part of the network that we have never met."""
        return [seed for seed, cause in self._causes.items() if cause]

    def reached(self, seed: str) -> None:
        self._causes[seed] = ""

    def discard(self, seed: str) -> None:
        self._causes.pop(seed, None)

    def failed(self, seed: str, error: TrustmeshError, *, alone: bool) -> None:
        if isinstance(error, Mismatch):
            self.mismatch = error
        # Logged once for each cause, however often it is tried; figures in it may change.
        cause = "".join(c for c in str(error) if not c.isdigit())
        if alone and self._causes.get(seed) != cause:
            # Waiting does not mend a mismatch, and a new node stops for one.
            outlook = "" if isinstance(error, Mismatch) else ", and will keep trying"
            log.warning("cannot join through %s%s: %s", seed, outlook, error)
        if alone or self._causes.get(seed):
            self._causes[seed] = cause
