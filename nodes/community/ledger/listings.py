"""Who has listed each service, and whose URL and description are shown."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

from nodes.community import kinds

Stamp: TypeAlias = tuple[int, bytes]
"""A record's time and id. Of two that say different things, the greater stamp wins."""


@dataclass(frozen=True, slots=True)
class _Claim:
    """All that one author has said of one service."""

    latest: kinds.Listing
    latest_at: Stamp
    detailed_at: Stamp | None
    """When it first gave a URL or a description."""

    @property
    def is_placeholder(self) -> bool:
        return self.latest_at[0] == 0 and not has_detail(self.latest)

    @property
    def precedence(self) -> tuple[bool, Stamp]:
        detailed = self.detailed_at if has_detail(self.latest) else None
        return detailed is None, detailed or self.latest_at


class Listings:
    """Authors and services go by their numbers in the ledger."""

    def __init__(self) -> None:
        self._claims: dict[int, dict[int, _Claim]] = {}

    def __copy__(self) -> "Listings":
        twin = Listings()
        twin._claims = {service: dict(claims) for service, claims in self._claims.items()}
        return twin

    def add(self, author: int, service: int, stamp: Stamp, listing: kinds.Listing) -> None:
        claims = self._claims.setdefault(service, {})
        new = _Claim(listing, stamp, stamp if has_detail(listing) else None)
        old = claims.get(author, new)
        last = new if stamp > old.latest_at else old
        first = min(filter(None, (old.detailed_at, new.detailed_at)), default=None)
        claims[author] = _Claim(last.latest, last.latest_at, first)

    def would_displace(
        self,
        author: int,
        service: int,
        stamp: Stamp,
        listing: kinds.Listing,
        may_write: Callable[[int], bool],
    ) -> bool:
        """Whether this listing would be shown in place of another author's URL or description."""
        holder, shown = next(iter(self.in_order(service, may_write).items()), (author, listing))
        if holder == author or not has_detail(shown):
            return False
        trial = Listings()
        trial._claims[service] = dict(self._claims[service])
        trial.add(author, service, stamp, listing)
        return next(iter(trial.in_order(service, may_write))) == author

    def latest_ms(self, author: int, service: int) -> int:
        """The time of this author's latest listing of the service, or 0."""
        claim = self._claims.get(service, {}).get(author)
        return claim.latest_at[0] if claim else 0

    def authors(self, service: int) -> Iterable[int]:
        return self._claims.get(service, {}).keys()

    def registered(self, may_write: Callable[[int], bool]) -> list[int]:
        """The services that someone has listed on purpose.

        A client also lists a service when it retracts a rating of it, with a bare listing dated 0.
        """
        return [
            service
            for service, claims in self._claims.items()
            if any(may_write(a) and not claim.is_placeholder for a, claim in claims.items())
        ]

    def shown(self, may_write: Callable[[int], bool]) -> dict[int, list[kinds.Listing]]:
        """Each listed service, with its authors' latest listings. The first is the one to show."""
        found = {service: self.in_order(service, may_write) for service in self._claims}
        return {service: list(claims.values()) for service, claims in found.items() if claims}

    def in_order(self, service: int, may_write: Callable[[int], bool]) -> dict[int, kinds.Listing]:
        """By author. The first to give a URL or a description decides them, and may change them."""
        claims = [(a, c) for a, c in self._claims.get(service, {}).items() if may_write(a)]
        claims.sort(key=lambda pair: pair[1].precedence)
        return {author: claim.latest for author, claim in claims}


def has_detail(listing: kinds.Listing) -> bool:
    return bool(listing.url or listing.description)
