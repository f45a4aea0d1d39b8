"""New names that may be typing mistakes for names that a community has already."""

from collections.abc import Mapping
from itertools import islice

from nodes.community.spelling import near_names

_MOST_COMPARISONS = 20_000
"""A page must not hold up the node, so among very many new names only the first are checked."""


def likely_slips(typed: Mapping[str, str], known: Mapping[str, str]) -> dict[str, str]:
    """Each new name that is close to a known one, with the closest, both as people spell them.

    The arguments give the spellings by normal name.
    """
    new = (key for key in typed if key not in known)
    return {
        typed[key]: known[near[0]]
        for key in islice(new, _MOST_COMPARISONS // max(len(known), 1))
        if (near := near_names(key, known))
    }
