"""Checking URLs on a schedule, and rating them."""

from nodes.probe import *  # noqa: F403
