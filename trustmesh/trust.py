"""What a model is given and returns, and a check that it keeps the contract."""

from nodes.trust import *  # noqa: F403
