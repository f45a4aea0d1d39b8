"""Reading and writing files of feedback."""

from nodes.files import *  # noqa: F403
