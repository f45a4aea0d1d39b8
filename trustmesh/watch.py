"""Sending a notice when a service falls or recovers."""

from nodes.watch import *  # noqa: F403
