"""`trustmesh probe`: check your own URLs on a schedule, and rate what they do."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nodes.cli.options import on_client, peer_option, until_signalled
from nodes.cli.output import json_option, print_json, say, warn
from overlay.errors import Unavailable

if TYPE_CHECKING:
    from nodes.client.client import Client
    from nodes.client.delivery import Delivery
    from nodes.probe import Check, Outcome


@click.command("probe")
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--config", type=click.Path(path_type=Path), help="The same as FILE.")
@click.option("--once", is_flag=True, help="Check each URL once, and stop.")
@peer_option
@json_option
def probe_command(
    file: Path | None, config: Path | None, once: bool, peers: Sequence[str], as_json: bool
) -> None:
    """Check the URLs in a TOML file on a schedule, and rate them.

    It prints a line when a service goes up or down, and runs until Ctrl-C or SIGTERM. FILE has a
    [[check]] table for each URL, with the keys community, service and url.
    """
    from nodes.probe import probe, read_checks

    if (path := file or config) is None or (file and config):
        raise click.UsageError("give one TOML file, as FILE or with --config")
    checks, board = read_checks(path), _Board(warn if as_json else say)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("nodes.client").setLevel(logging.ERROR if once else logging.INFO)

    async def job(client: "Client") -> "Delivery":
        await until_signalled(probe(client, checks, board.show, once=once))
        return await client.flush()

    delivery = on_client(peers, job)
    if once and (unsent := delivery.waiting + delivery.dropped):
        raise Unavailable(f"{unsent} of {unsent + delivery.sent} not rated: {delivery.error}")
    if once and (unrated := [each for each in board.latest.values() if not each.rated]):
        raise Unavailable(f"{len(unrated)} of {len(board.latest)} not rated: {unrated[0].fault}")
    if as_json:
        latest = [board.latest[check] for check in checks if check in board.latest]
        print_json({"checks": latest, **asdict(delivery)})
    else:
        say(f"Sent {delivery.sent:,} {'rating' if delivery.sent == 1 else 'ratings'}")


class _Board:
    """Keeps each check's latest outcome, and prints those that are news."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self.latest: dict[Check, Outcome] = {}

    def show(self, check: "Check", outcome: "Outcome") -> None:
        before, self.latest[check] = self.latest.get(check), outcome
        if before is None or _state(before) != _state(outcome):
            detail = outcome.fault or f"{outcome.seconds:.3f} s"
            self._write(f"{check.service} in {check.community} is {_state(outcome)}: {detail}")


def _state(outcome: "Outcome") -> str:
    return "not rated" if not outcome.rated else "up" if outcome.available else "down"
