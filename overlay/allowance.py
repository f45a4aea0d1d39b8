"""Token buckets: how much each party may use of something, over time."""

from collections.abc import Hashable

from overlay import limits
from overlay.runtime import now, remember


class Allowance:
    """Each party gains `rate` units a second, and can save up to `burst` of them."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst = rate, burst
        self._balances: dict[Hashable, tuple[float, float]] = {}
        """By party, what it had left and when. One that is forgotten starts full again."""

    def wait(self, party: Hashable, amount: float = 1) -> float:
        """The seconds until the party can afford this amount, which is 0 if it can now."""
        return max(0.0, amount - self._balance(party)) / self._rate

    def spend(self, party: Hashable, amount: float = 1) -> None:
        """A negative amount gives back what was spent."""
        balance = self._balance(party) - amount
        remember(self._balances, party, (balance, now()), limits.TRACKED_KEYS)

    def spend_up_to(self, party: Hashable, amount: float) -> float:
        """Spend as much of this amount as the party can afford, and return how much that was."""
        amount = max(0.0, min(amount, self._balance(party)))
        self.spend(party, amount)
        return amount

    def _balance(self, party: Hashable) -> float:
        balance, since = self._balances.get(party, (self._burst, now()))
        return min(self._burst, balance + self._rate * (now() - since))
