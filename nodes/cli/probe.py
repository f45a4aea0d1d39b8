"""`trustmesh probe`: check your own URLs on a schedule, and rate what they do."""

from collections.abc import Sequence
from pathlib import Path

import click

from nodes.cli.options import peer_option
from nodes.cli.output import json_option


@click.command("probe")
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--config", type=click.Path(path_type=Path), help="The same as FILE.")
@click.option("--once", is_flag=True, help="Check each URL once, and stop.")
@peer_option
@json_option
def probe_command(
    file: Path | None, config: Path | None, once: bool, peers: Sequence[str], as_json: bool
) -> None:
    """Check the URLs in a TOML file on a schedule, and rate them."""
    raise click.UsageError("probing is not available yet")
