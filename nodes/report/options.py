"""What can be chosen about a report, beyond the options of any query."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

from nodes.files import FileOptions
from overlay import limits, wire
from overlay.errors import OverLimit

DETAILED_SERVICES = 20
MOST_DETAILED_SERVICES = 500
"""Each costs the node an explanation, and the reader most of a page."""


@dataclass(frozen=True)
class ReportOptions:
    """How many services get details, and the time zone of dates and of the trend's periods."""

    details: int = DETAILED_SERVICES
    zone: str | None = None

    def __post_init__(self) -> None:
        if wire.whole(self.details, "the number of services with details") > MOST_DETAILED_SERVICES:
            raise OverLimit(f"a report has details for at most {MOST_DETAILED_SERVICES} services")
        if self.zone is not None:
            time_zone(wire.text(self.zone, "the time zone", limits.NAME_CHARACTERS))


def time_zone(name: str | None) -> tzinfo:
    return FileOptions(zone=name).time_zone() or UTC
