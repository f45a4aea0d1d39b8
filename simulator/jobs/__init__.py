"""Jobs that some runs add to the workload. Each has a community and a check of its own."""

from typing import Protocol

from simulator.history import Violation


class Job(Protocol):
    async def step(self) -> None:
        """Wait a while, and then do the job once. This is repeated while faults go on."""

    async def finish(self) -> None:
        """Write what is still to be written, now that the network is whole."""

    async def check(self) -> list[Violation]:
        """Called once the disks are right."""
