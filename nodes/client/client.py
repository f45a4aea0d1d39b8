"""The client: one call for each thing that can be done with a network.

Those that sign a record are in `writing`, and those that query a community in `asking`.
"""

import asyncio
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from random import Random
from typing import Self, TextIO, Unpack, cast

from nodes import results
from nodes.client import survey
from nodes.client.asking import Asking
from nodes.client.observing import SLOW_SECONDS, SUCCESS, Observation
from nodes.client.picking import EXPLORE, Picker
from nodes.client.reporting import FLUSH_SECONDS, Delivery, Reporter
from nodes.client.writing import Writing
from nodes.files import FileOptions
from nodes.files.saving import require_text_name, save_text
from nodes.query import QueryOptions
from nodes.values import normal_name, path_of
from overlay.identity import Identity

Progress = Callable[[int, int], None]


class Client(Writing, Asking):
    """A way into a network, as one key. Use it in `async with`, from one event loop.

    Without `peers` it takes `TRUSTMESH_PEERS`, or else the local cluster. Without an `identity` it
    takes the user's own key. It connects on first use. Every error is a `TrustmeshError`.
    """

    def __init__(
        self, peers: Iterable[str] | str | None = None, identity: Identity | None = None
    ) -> None:
        super().__init__(peers, identity)
        self._picker, self._reporter = Picker(self.rank), Reporter(lambda: self._session)

    async def __aenter__(self) -> Self:
        self._reporter.attach()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Give waiting observations a last chance of a few seconds, and disconnect."""
        try:
            await self._picker.close()
            await self._reporter.close()
        finally:
            self._picker, self._reporter = Picker(self.rank), Reporter(lambda: self._session)
            await super().close()

    async def pick(
        self,
        community: str,
        *,
        among: Iterable[str] | None = None,
        explore: float = EXPLORE,
        random: Random | None = None,
        **options: Unpack[QueryOptions],
    ) -> str:
        """A service to use: mostly the best, and now and then one that may be better.

        With `among`, it is one of those names as spelled there, whatever state the overlay is in.
        A wrong model or parameter is `BadInput`. A weight waits until its criterion has feedback.
        A share `explore` of the picks is blind, so that a service which has recovered is noticed.
        """
        return await self._picker.pick(community, among, explore, random, options)

    def observe(
        self, community: str, service: str, *, slow: float = SLOW_SECONDS, criterion: str = SUCCESS
    ) -> Observation:
        """Wrap one call to a service, in `with` or `async with`, and rate it in the background.

        It scores 1 or 0 for `criterion`. A call that takes `slow` seconds scores 0.5 for latency.
        """
        return Observation(self._reporter, community, service, slow, criterion)

    async def flush(self, timeout: float = FLUSH_SECONDS) -> Delivery:
        """Try to send the waiting observations now, and say what has become of them all."""
        return await self._reporter.flush(timeout)

    async def import_file(
        self,
        community: str,
        path: str | Path,
        file_options: FileOptions | None = None,
        *,
        progress: Progress | None = None,
    ) -> results.Imported:
        """Check a file whole, then add its rows. Rows that this key imported before add nothing."""
        from nodes.client.importing import import_table
        from nodes.files import read_table

        community = normal_name(community, "community")
        table = await asyncio.to_thread(read_table, path, file_options or FileOptions())
        return await import_table(self._session, community, table, progress or _quiet)

    async def export(
        self, community: str, out: str | Path | TextIO, *, signed: bool = False
    ) -> results.Transferred:
        """Write the feedback that counts as CSV or, `signed`, every record, for `restore`.

        `out` is a text stream or a path. A file there stays whole until the new one is.
        """
        from nodes.client.archive import export

        community = normal_name(community, "community")
        if hasattr(out, "write"):
            return await export(self._session, community, cast("TextIO", out), signed)
        path, text = path_of(out), io.StringIO(newline="")
        require_text_name(path)
        result = await export(self._session, community, text, signed)
        await asyncio.to_thread(save_text, path, text.getvalue())
        return result

    async def restore(
        self, path: str | Path, *, progress: Progress | None = None
    ) -> results.Restored:
        """Check a signed export whole, then write its records, which keep their authors."""
        from nodes.client.archive import restore

        return await restore(self._session, path_of(path), progress or _quiet)

    async def communities(self) -> results.Communities:
        return await survey.communities(self._session)

    async def status(self) -> results.Status:
        """Of the first of the peers that answers."""
        return await survey.status(self._session)

    async def locate(self, community: str) -> results.Location:
        return await survey.locate(self._session, normal_name(community, "community"))

    async def members(self) -> results.Members:
        """The network's founders and, if it is closed, whom they have admitted and revoked."""
        return await survey.members(self._session)


def _quiet(done: int, total: int) -> None:
    pass
