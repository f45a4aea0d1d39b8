"""Turning one call to a service into one observation."""

import secrets
import time
from typing import Self

from nodes.client.delivery import ObservationSender
from nodes.community import kinds
from nodes.community.values import entry_steps, normal_name, number_in, spelling_of
from overlay.errors import BadInput

SUCCESS, LATENCY = "success", "latency"
SLOW_SECONDS = 1.0
SHORTEST_SECONDS, LONGEST_SECONDS = 0.001, 86_400


def latency_score(seconds: float, slow: float) -> float:
    """1 at once, 0.5 at `slow`, and never level, so that the faster of two always scores more."""
    return slow / (slow + seconds)


class Observation:
    """A context manager for one call. It never waits, and lets every exception through."""

    def __init__(
        self,
        sender: ObservationSender,
        community: str,
        service: str,
        slow: float,
        criterion: str,
        rollup: bool,
    ) -> None:
        self._sender = sender
        self._community = normal_name(community, "community")
        self._service = normal_name(service, "service")
        self._spelling, self._rollup = spelling_of(service, self._service), rollup
        self._slow = number_in(slow, SHORTEST_SECONDS, LONGEST_SECONDS, "slow, in seconds,")
        self._criterion = normal_name(criterion, "criterion")
        if self._criterion == LATENCY:
            raise BadInput(f"{LATENCY!r} is rated already; name another criterion for success")
        self._failed = self._discarded = False
        self.seconds = 0.0
        """How long the call took, once it has ended."""

    def fail(self) -> None:
        """Count the call as a failure though nothing was raised, as for an HTTP 500."""
        self._failed = True

    def discard(self) -> None:
        """Rate nothing, as when the fault was the caller's own."""
        self._discarded = True

    def __enter__(self) -> Self:
        self._failed = self._discarded = False
        self._started = time.perf_counter()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.seconds = time.perf_counter() - self._started
        if self._discarded:
            return
        if self._failed or isinstance(error, Exception):
            # However fast it failed, the caller never got its answer.
            self._rate(0, 0)
        elif error is None:  # Cancellation, Ctrl-C and exit say nothing about the service.
            self._rate(1, latency_score(self.seconds, self._slow))

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.__exit__(kind, error, trace)

    def _rate(self, success: float, latency: float) -> None:
        steps = entry_steps({self._criterion: success, LATENCY: latency})
        now_ms, tag = time.time_ns() // 1_000_000, secrets.token_bytes(kinds.TAG_BYTES)
        entry = kinds.OwnEntry(self._service, now_ms, steps, tag, self._spelling)
        self._sender.add(self._community, entry, self._rollup)
