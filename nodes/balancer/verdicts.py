"""The one rule by which the transport and the probe judge an endpoint.

*An endpoint is credited when the caller got a usable answer from it, and is blamed only when the
fault is more likely its own than the caller's or the request's.*

Each attempt leaves a `Sign`. Most signs of failure have a second possible cause besides the
endpoint: the request, or the caller's link to the network. The other attempts at the same request
are the evidence. One that got past that cause rules it out. If none did, another failure that the
same cause would explain makes it the likelier one, because one fault is likelier than two.
"""

from collections.abc import Collection
from enum import Enum, auto


class Sign(Enum):
    """How one attempt ended."""

    USABLE = auto()
    """The caller got what it asked for."""
    DECLINED = auto()
    """The answer is about the request, as a 404 or a 422 is."""
    LACKING = auto()
    """The same, but the caller has said that another endpoint may answer differently."""
    DENIED = auto()
    """The answer is about this caller's key or quota, as a 401 or a 429 is."""
    FAILED = auto()
    """The answer is an error, or is of no use."""
    BROKEN = auto()
    """There was a connection, but it broke or stalled before the answer was whole."""
    REFUSED = auto()
    """Something at the endpoint's address refused the connection, or failed the TLS handshake."""
    SILENT = auto()
    """Nothing came from the endpoint at all."""
    OWN = auto()
    """The caller's own machine or settings stopped the attempt."""


class Verdict(Enum):
    """What is done with an attempt."""

    CREDIT = auto()
    BLAME = auto()
    WITHHOLD = auto()
    """Publish nothing. The endpoint was of no use to this caller, whose own picks may avoid it."""
    IGNORE = auto()
    """The attempt teaches nothing, to anyone."""


_HANDLED = {Sign.USABLE, Sign.DECLINED, Sign.LACKING}
_ANSWERED = {*_HANDLED, Sign.DENIED, Sign.FAILED}
_MAY_BE_THE_REQUEST = {Sign.FAILED, Sign.BROKEN}
_MAY_BE_THE_LINK = {Sign.BROKEN, Sign.REFUSED, Sign.SILENT}


def verdict(sign: Sign, others: Collection[Sign]) -> Verdict:
    """The verdict on one attempt, given the signs of the other attempts at the same request."""
    if sign is Sign.USABLE:
        return Verdict.CREDIT
    if sign in (Sign.OWN, Sign.DENIED):
        return Verdict.WITHHOLD
    if sign is Sign.LACKING and Sign.USABLE in others:
        return Verdict.BLAME
    if sign in _HANDLED:
        return Verdict.IGNORE
    if _link_is_likelier(sign, others):
        return Verdict.WITHHOLD
    if _request_is_likelier(sign, others):
        return Verdict.IGNORE
    return Verdict.BLAME


def _link_is_likelier(sign: Sign, others: Collection[Sign]) -> bool:
    if sign not in _MAY_BE_THE_LINK or not _ANSWERED.isdisjoint(others):
        return False
    # Silence alone is no evidence that the attempt ever left the caller's own network.
    return sign is Sign.SILENT or not _MAY_BE_THE_LINK.isdisjoint(others)


def _request_is_likelier(sign: Sign, others: Collection[Sign]) -> bool:
    if sign not in _MAY_BE_THE_REQUEST or not _HANDLED.isdisjoint(others):
        return False
    return not _MAY_BE_THE_REQUEST.isdisjoint(others)
