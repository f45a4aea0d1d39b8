"""Whether the probe's own link works, asked of the overlay and of the probe's other services."""

import asyncio
import socket
from contextlib import suppress

from nodes.client.client import Client
from overlay.errors import TrustmeshError
from overlay.network import Address
from overlay.runtime import remember
from overlay.transport.resolver import resolve

_PATIENCE_SECONDS = 3.0
_MOST_REMEMBERED, _MOST_ASKED = 64, 3


class Link:
    """It contacts no third party: only nodes, and addresses that have answered a check."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._answered: dict[tuple[str, int], None] = {}

    def note_answer(self, place: tuple[str, int]) -> None:
        remember(self._answered, place, None, _MOST_REMEMBERED)

    async def works(self, suspect: tuple[str, int] | None, beyond_machine: bool) -> bool:
        """Whether anything but the suspect can be reached now, if need be on another machine."""
        places = [place for place in reversed(self._answered) if place != suspect]
        with suppress(TrustmeshError, OSError, ValueError):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                status = await self._client.status()
                if not beyond_machine:
                    return True
                node, *others = (Address.parse(each.address) for each in [status, *status.leaf_set])
                if not is_local(str((await resolve(node.host, node.port))[0][4][0])):
                    return True
                places[1:1] = [(each.host, each.port) for each in others[: _MOST_ASKED - 1]]
        places = [place for place in places if not (beyond_machine and is_local(place[0]))]
        tries = (_connects(*place, beyond_machine) for place in places[:_MOST_ASKED])
        return any(await asyncio.gather(*tries))


def is_local(address: str) -> bool:
    """Whether an IP address is this machine's, for only then can a socket be bound to it."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as sock:
        socket.inet_pton(family, address)
        sock.bind((address, 0))
        return True
    return False


async def _connects(host: str, port: int, beyond_machine: bool) -> bool:
    with suppress(OSError, ValueError):
        async with asyncio.timeout(_PATIENCE_SECONDS):
            address = str((await resolve(host, port))[0][4][0])
            if not (beyond_machine and is_local(address)):
                _, writer = await asyncio.open_connection(address, port)
                writer.close()
                return True
    return False
