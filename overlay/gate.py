"""The gate that every request passes once: who may ask, and how much a guest may.

Keys are free, so a guest's allowances belong to its address. All guests together have a few times
one address's, so that many addresses cannot take the members' share either. Each node keeps its own
accounts, and applies them only to what clients send it, never to repair.
"""

from dataclasses import replace
from math import ceil

from overlay import limits
from overlay.allowance import Allowance
from overlay.errors import Moved, Throttled
from overlay.network import Contact
from overlay.roster import Role, Roster
from overlay.transport import Caller

_OPEN_TO_STRANGERS = ("put", "roster")
"""A newcomer hands in its acceptance before it is a member, and a later founder hands a new node
the roster that makes it one. The handlers of these operations check the caller themselves."""
_IN_BULK = ("read", "fetch", "list", "survey", "tombstones", "reach")
_EVERYONE = None


class Gate:
    """Lets members in, and guests within their allowances."""

    def __init__(self, me: Contact, roster: Roster) -> None:
        self._me, self._roster = me, roster
        saved = limits.GUEST_SAVED_SECONDS
        requests, writes = limits.GUEST_REQUESTS_A_SECOND, limits.GUEST_WRITES_A_MINUTE
        cost = f"a new connection counts as {limits.GUEST_CONNECTION_COST}"
        self._requests = _Limit(
            f"{requests} requests a second ({cost})", requests, requests * saved
        )
        self._writes = _Limit(f"{writes} writes a minute", writes / 60, writes / 60 * saved)
        size = limits.GUEST_BYTES_AN_HOUR
        self._bytes = _Limit(f"{size:,} bytes of records an hour", size / 3600, size)

    def admit(self, caller: Caller, op: str) -> Caller:
        """The caller as handlers see it. For a `query`, `op` is the operation that it holds."""
        roster = self._roster
        if caller.contact:
            roster.require(caller.id, Role.NODE)
        elif not roster.is_member(caller.id, Role.RATER if op == "put" else None):
            if op not in _OPEN_TO_STRANGERS or caller.id in roster.revoked:
                roster.require(caller.id)
            self.charge_request(caller.source, limits.GUEST_READ_COST if op in _IN_BULK else 1)
            caller = replace(caller, guest=True)
        if self._me.id in roster.revoked:
            # Or revoked nodes would go on as a network of their own, for clients that know them.
            raise Moved(f"the node at {self._me.address} has been revoked")
        return caller

    def charge_request(self, source: str, cost: int = 1) -> None:
        """Raises if the guests at this address have no requests left."""
        self._requests.require(source, cost)
        self._requests.spend(source, cost)

    def charge_connection(self, source: str) -> None:
        """A stranger's handshake counts as several requests of its address.

        It cannot be refused, because nobody knows who calls until it is done. So it takes only what
        is left, and the guests at that address are served again soon after a flood ends.
        """
        self._requests.spend_up_to(source, limits.GUEST_CONNECTION_COST)

    def charge_write(self, source: str, size: int) -> None:
        """Raises if the guests at this address may not write a record of this size now."""
        self._writes.require(source, 1)
        self._bytes.require(source, size)
        self._writes.spend(source, 1)
        self._bytes.spend(source, size)


class _Limit:
    """One allowance for each address, and a larger one for all of them together."""

    def __init__(self, words: str, rate: float, burst: float) -> None:
        times = limits.GUESTS_TOGETHER
        self._words = words
        self._each, self._all = Allowance(rate, burst), Allowance(times * rate, times * burst)

    def require(self, source: str, amount: float) -> None:
        if wait := self._each.wait(source, amount):
            raise Throttled(
                f"guests at {source} are over their limit of {self._words}; "
                f"try again in {ceil(wait):,} s, or ask a founder for an invitation"
            )
        if wait := self._all.wait(_EVERYONE, amount):
            raise Throttled(
                f"all guests together are over their limit of {limits.GUESTS_TOGETHER} times "
                f"{self._words}; try again in {ceil(wait):,} s, or ask a founder for an invitation"
            )

    def spend(self, source: str, amount: float) -> None:
        self._each.spend(source, amount)
        self._all.spend(_EVERYONE, amount)

    def spend_up_to(self, source: str, amount: float) -> None:
        self._all.spend_up_to(_EVERYONE, self._each.spend_up_to(source, amount))
