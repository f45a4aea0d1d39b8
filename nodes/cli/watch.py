"""`trustmesh watch`: send a notice when a service falls or recovers."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nodes.cli.options import on_client, peer_option, until_signalled
from nodes.cli.output import json_option, print_json, say, warn
from overlay.errors import Unavailable

if TYPE_CHECKING:
    from nodes.client.client import Client
    from nodes.watch import Checked, Notice


@click.command("watch")
@click.argument("community")
@click.option(
    "--notify",
    "urls",
    multiple=True,
    required=True,
    envvar="TRUSTMESH_NOTIFY",
    metavar="URL",
    help="Where notices go. Repeatable. You can set TRUSTMESH_NOTIFY instead, with spaces between "
    "URLs.",
)
@click.option("--once", is_flag=True, help="Check once and stop, as for cron.")
@click.option("--every", default="15s", show_default=True, metavar="TIME", help="How often.")
@click.option(
    "--state",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Where to remember what was sent. Default: a folder beside your key.",
)
@click.option("--viewer", metavar="RATER", help="Whose view to take. Default: your own key's.")
@peer_option
@json_option
def watch_command(
    community: str,
    urls: Sequence[str],
    once: bool,
    every: str,
    state: Path | None,
    viewer: str | None,
    peers: Sequence[str],
    as_json: bool,
) -> None:
    """Send a notice when a service falls or recovers.

    An http(s) URL gets a JSON POST. Any other URL goes to the library Apprise, which sends mail and
    chat messages.

    Each URL gets one notice for each event, also across runs, and a notice that was not delivered
    is tried again. Without --once it runs until Ctrl-C or SIGTERM.
    """
    from nodes.watch import watch

    logging.basicConfig(format="%(message)s")
    sent: list[Notice] = []

    def on_sent(notice: "Notice") -> None:
        sent.append(notice)
        (warn if as_json else say)(f"Sent: {notice.text.splitlines()[0]}")

    async def job(client: "Client") -> "Checked | None":
        return await until_signalled(
            watch(
                client,
                community,
                urls,
                once=once,
                every=every,
                state=state,
                on_sent=on_sent,
                viewer=viewer,
            )
        )

    checked = on_client(peers, job)
    if checked and checked.errors:
        kept = [f"undelivered notices are kept for the next run ({checked.waiting:,})"]
        raise Unavailable("; ".join(checked.errors + kept * bool(checked.waiting)))
    if as_json:
        print_json(checked or {"sent": sent})
