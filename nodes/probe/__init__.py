"""Checking the URLs of the user's own configuration, and rating what they do.

Nothing here reads the overlay, so no record can make it fetch anything.
"""

from nodes.probe.config import Check, read_checks
from nodes.probe.running import Outcome, probe

__all__ = ["Check", "Outcome", "probe", "read_checks"]
