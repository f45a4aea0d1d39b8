"""The command that writes a report for people to read."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from nodes.cli.file_options import file_options
from nodes.cli.options import (
    after_option,
    min_raters_option,
    on_client,
    peer_option,
    query_options,
    verify_option,
)
from nodes.cli.output import json_option, print_json, say, warn
from nodes.files import FileOptions
from nodes.report.options import DETAILED_SERVICES
from nodes.results import plain

if TYPE_CHECKING:
    from nodes.community.query import QueryOptions


@click.command("report")
@click.argument("community", required=False)
@click.option("--file", metavar="FILE", help="Report on this file, with no network.")
@click.option(
    "--output",
    "-o",
    metavar="NAME",
    required=True,
    help="The file to write. Its name ends in .html, .xlsx or .csv.",
)
@click.option(
    "--details",
    type=int,
    default=DETAILED_SERVICES,
    show_default=True,
    metavar="N",
    help="How many services get a trend, reasons and comments.",
)
@query_options
@min_raters_option
@file_options
@after_option
@verify_option
@peer_option
@json_option
def report_command(
    community: str | None,
    file: str | None,
    output: str,
    details: int,
    options: "QueryOptions",
    file_options: FileOptions,
    verify: bool,
    peers: Sequence[str],
    as_json: bool,
) -> None:
    """Write a report on a community or a file.

    It has the ranking, each criterion, the trend, alerts, reasons, comments and the raters.
    --zone also sets the time zone of its dates.
    """
    from nodes.client.offline import report_file
    from nodes.report.presentation import Presentation

    zone = file_options.zone
    if file is not None and community is None:
        report = report_file(file, output, file_options, details=details, **options)
    elif community is None or file is not None:
        raise click.UsageError("give either a COMMUNITY or --file FILE")
    elif replace(file_options, zone=None) != FileOptions():
        raise click.UsageError("flags that say how to read a file, such as --scale, need --file")
    else:
        report = on_client(
            peers,
            lambda client: client.report(
                community, output, details=details, zone=zone, verify=verify, **options
            ),
        )
    shown = Presentation(report)
    for note in shown.notes:
        warn(f"note: {note}")
    if as_json:
        print_json(plain(report) | {"output": output})
        return
    for sentence in shown.verdict:
        say("".join(sentence))
    say(f"Wrote {output}")
