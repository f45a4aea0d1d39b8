"""The types of answers."""

from nodes.results import *  # noqa: F403
