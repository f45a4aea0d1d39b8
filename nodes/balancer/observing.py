"""Turning one call to a service into one observation."""

import math
import secrets
import time
from collections.abc import Callable
from typing import Self, TypeAlias

from nodes.balancer.experience import Experience
from nodes.community import kinds
from nodes.community.values import entry_steps, normal_name, number_in, spelling_of
from overlay.errors import BadInput
from overlay.runtime import now

SUCCESS, LATENCY = "success", "latency"
SLOW_SECONDS = 1.0
SHORTEST_SECONDS, LONGEST_SECONDS = 0.001, 86_400

Errors: TypeAlias = type[BaseException] | tuple[type[BaseException], ...]


def latency_score(seconds: float, slow: float) -> float:
    """1 at once, 0.5 at `slow`, and never level, so that the faster of two always scores more."""
    return slow / (slow + seconds)


class Observation:
    """A context manager for one call. It never waits, and lets every exception through."""

    def __init__(
        self,
        send: Callable[[str, kinds.OwnEntry, bool], None],
        experience: Callable[[str], Experience],
        community: str,
        service: str,
        slow: float,
        criterion: str,
        rollup: bool,
        errors: Errors,
    ) -> None:
        self._send = send
        self._community = normal_name(community, "community")
        self._service = normal_name(service, "service")
        self._spelling, self._rollup = spelling_of(service, self._service), rollup
        self._slow = number_in(slow, SHORTEST_SECONDS, LONGEST_SECONDS, "slow, in seconds,")
        self._criterion = normal_name(criterion, "criterion")
        if self._criterion == LATENCY:
            raise BadInput(f"{LATENCY!r} is rated already; name another criterion for success")
        classes = errors if isinstance(errors, tuple) else (errors,)
        if not all(isinstance(c, type) and issubclass(c, BaseException) for c in classes):
            raise BadInput(f"`errors` is an exception class or a tuple of them, not {errors!r}")
        self._errors, self._experience = errors, experience(self._community)
        self._failed = self._discarded = self._ignored = False
        self._stopped: float | None = None
        self.seconds = 0.0
        """How long the call took, once it has ended."""
        self.after_rating: Callable[[], None] | None = None
        """Set by the client, and called once the observation has been handed over for sending."""

    def fail(self) -> None:
        """Count the call as a failure though nothing was raised, as for an HTTP 500."""
        self._failed = True

    def discard(self) -> None:
        """Publish nothing, as when the fault was the caller's own."""
        self._discarded = True

    def ignore(self) -> None:
        """Learn nothing from the call, not even for this client's picks, as for an honest 404."""
        self._ignored = True

    def answered(self, seconds: float | None = None) -> None:
        """End the latency now, or give it, though the block goes on and may still fail."""
        seconds = now() - self._call.started if seconds is None else seconds
        self._stopped = number_in(seconds, 0, math.inf, "the latency, in seconds,")
        self._experience.answered(self._service, self._call, self._stopped)

    def __enter__(self) -> Self:
        self._failed = self._discarded = self._ignored = False
        self._stopped, self._call = None, self._experience.begin(self._service, self._slow)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.seconds = now() - self._call.started if self._stopped is None else self._stopped
        failed = self._failed or isinstance(error, self._errors)
        if self._ignored:
            self._experience.forget(self._service, self._call)
        elif self._discarded or (error is not None and not failed):
            self._experience.abandon(self._service, self._call)
        elif failed:  # However fast it failed, the caller never got its answer.
            self._rate(0, 0)
        else:
            self._experience.answered(self._service, self._call, self.seconds)
            self._rate(1, latency_score(self.seconds, self._slow))

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.__exit__(kind, error, trace)

    def _rate(self, success: float, latency: float) -> None:
        scores = {self._criterion: success, LATENCY: latency}
        self._experience.rate(self._service, scores, self._call)
        now_ms, tag = time.time_ns() // 1_000_000, secrets.token_bytes(kinds.TAG_BYTES)
        entry = kinds.OwnEntry(self._service, now_ms, entry_steps(scores), tag, self._spelling)
        self._send(self._community, entry, self._rollup)
        if self.after_rating:
            self.after_rating()
