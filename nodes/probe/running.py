"""The schedule: every check at its own interval, each rated as an observation."""

import asyncio
import ssl
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nodes.client.client import Client
from nodes.client.session import in_parallel
from nodes.probe.config import Check
from nodes.probe.fetching import fault_of, prepare
from overlay.runtime import now

AVAILABILITY = "availability"
_MOST_AT_ONCE = 16


@dataclass(frozen=True, kw_only=True)
class Outcome:
    community: str
    service: str
    available: bool
    seconds: float
    fault: str | None


async def probe(
    client: Client,
    checks: Sequence[Check],
    report: Callable[[Check, Outcome], None],
    *,
    once: bool = False,
) -> None:
    """Run until cancelled or, `once`, until each has been checked."""
    tls, slots = await prepare(), asyncio.Semaphore(_MOST_AT_ONCE)
    remaining = iter(checks)

    async def watch() -> None:
        check = next(remaining)
        while True:
            async with slots:
                started = now()
                report(check, await _rate(client, check, tls))
            if once:
                return
            await asyncio.sleep(started + check.interval - now())

    await in_parallel(watch, len(checks))


async def _rate(client: Client, check: Check, tls: ssl.SSLContext) -> Outcome:
    community, service = check.community, check.service
    with client.observe(community, service, slow=check.slow, criterion=AVAILABILITY) as call:
        if fault := await fault_of(check, tls):
            call.fail()
    return Outcome(
        community=community, service=service, available=not fault, seconds=call.seconds, fault=fault
    )
