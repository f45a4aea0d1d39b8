"""Simulated worlds, for comparing models."""

from nodes.lab import *  # noqa: F403
