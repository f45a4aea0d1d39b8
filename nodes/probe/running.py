"""The schedule: every check at its own interval, and rated unless the trouble was the probe's."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nodes.balancer.verdicts import Sign, Verdict, verdict
from nodes.client.client import Client
from nodes.probe.config import Check
from nodes.probe.fetching import Certificates, Fetch, Finding, OwnTrouble, prepare
from nodes.probe.link import Link, is_local
from nodes.session import in_parallel
from overlay.runtime import now

AVAILABILITY = "availability"
_MOST_AT_ONCE = 16
_HEAD_START_SECONDS = 0.02
"""A check runs alone for this long, or other checks' processor time would count as its latency."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The result of one check."""

    community: str
    service: str
    available: bool
    seconds: float
    fault: str | None
    rated: bool = True
    """False if the fault was the probe's own, or may have been. Then nothing is published."""


async def probe(
    client: Client,
    checks: Sequence[Check],
    report: Callable[[Check, Outcome], None],
    *,
    once: bool = False,
) -> None:
    """Run until cancelled or, `once`, until each has been checked."""
    prober, remaining = _Prober(client, await prepare()), iter(checks)

    async def watch() -> None:
        check = next(remaining)
        while True:
            started, outcome = await prober.run(check)
            report(check, outcome)
            if once:
                return
            await asyncio.sleep(started + check.interval - now())

    await in_parallel(watch, len(checks))


class _Prober:
    """Makes checks, a few at a time, and rates them."""

    def __init__(self, client: Client, certificates: Certificates) -> None:
        self._client, self._certificates, self._link = client, certificates, Link(client)
        self._slots, self._starting = asyncio.Semaphore(_MOST_AT_ONCE), asyncio.Lock()

    async def run(self, check: Check) -> tuple[float, Outcome]:
        """When the check started, and its outcome."""
        async with self._slots, asyncio.TaskGroup() as group, self._starting:
            started, finding = now(), group.create_task(self._find(check))
            await asyncio.wait([finding], timeout=_HEAD_START_SECONDS)
        found, rated = finding.result()
        if rated:
            self._rate(check, found)
        return started, Outcome(
            community=check.community,
            service=check.service,
            available=not found.fault,
            seconds=found.seconds,
            fault=found.fault,
            rated=rated,
        )

    async def _find(self, check: Check) -> tuple[Finding, bool]:
        """What was found, and whether it is rated.

        A check has no other attempts to be compared with. In their place the rule gets a witness:
        whether anything else could be reached, both halfway through the check and at its end.
        """
        fetch = Fetch(check, self._certificates)
        halfway = asyncio.create_task(self._link_works(fetch.finding, after=check.timeout / 2))
        try:
            found = await fetch.run()
            if found.answered and found.place:
                self._link.note_answer(found.place)
                return found, True
            worked = await halfway if found.seconds > check.timeout / 2 else True
            witness = Sign.USABLE if worked and await self._link_works(found) else Sign.SILENT
            if verdict(found.sign, [witness]) is Verdict.BLAME:
                return found, True
            found.fault = f"{found.fault}, and nothing else could be reached either"
            return found, False
        except OwnTrouble as trouble:
            return Finding(fault=str(trouble)), False
        finally:
            halfway.cancel()

    async def _link_works(self, found: Finding, after: float = 0) -> bool:
        await asyncio.sleep(after)
        # To reach this machine proves nothing about the way to another, which has been silent.
        beyond_machine = found.silent and not (found.place and is_local(found.place[0]))
        return await self._link.works(found.place, beyond_machine)

    def _rate(self, check: Check, found: Finding) -> None:
        with self._client.observe(
            check.community,
            check.service,
            slow=check.slow,
            criterion=AVAILABILITY,
            rollup=check.rollup,
        ) as call:
            if found.fault:
                call.fail()
            else:
                call.answered(found.seconds)
