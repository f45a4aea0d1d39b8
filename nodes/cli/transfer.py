"""Commands that move feedback between files and a network: import, imports, export and restore."""

import io
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from nodes.cli.file_options import file_options
from nodes.cli.options import on_client, peer_option
from nodes.cli.output import (
    json_option,
    print_json,
    print_table,
    progress,
    say,
    show_warnings,
    warn_if_degraded,
)
from nodes.files import FileOptions
from nodes.results import plain

_PREVIEW_ROWS = 5

dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Only show how the file is understood."
)


@click.command("import")
@click.argument("community")
@click.argument("file")
@file_options
@click.option(
    "--replace",
    is_flag=True,
    help="After this import, retract all your other imports in the community.",
)
@click.option(
    "--revive",
    is_flag=True,
    help="Bring back the file's rows that you retracted. A founder also brings back purged rows.",
)
@dry_run_option
@peer_option
@json_option
def import_command(
    community: str,
    file: str,
    file_options: FileOptions,
    replace: bool,
    revive: bool,
    dry_run: bool,
    peers: Sequence[str],
    as_json: bool,
) -> None:
    """Add a file's ratings to a community.

    FILE is CSV, TSV, an edge list, JSON Lines, xlsx or Parquet, gzipped or not; - is standard
    input. It is checked whole before any of it is sent, and importing it again adds nothing.
    """
    if dry_run:
        show_reading(file, file_options, as_json)
        return
    with progress("Importing") as advance:
        result = on_client(
            peers,
            lambda client: client.import_file(
                community, file, file_options, progress=advance, replace=replace, revive=revive
            ),
        )
    show_warnings(result.warnings)
    if as_json:
        print_json(result)
    else:
        withheld = f", {result.withheld:,} left out" if result.withheld else ""
        say(
            f"Read {result.rows:,} rows: {result.added:,} added, "
            f"{result.duplicates:,} duplicates{withheld}. Import id {result.id}"
        )
        if result.replaced:
            say(f"Retracted your earlier imports: {', '.join(result.replaced)}")
        elif result.added and not replace:
            undo = shlex.join(["trustmesh", "retract", community, result.id])
            say("To correct it, import the whole corrected file with --replace.")
            say(f"To withdraw it: {undo}")


@click.command("imports")
@click.argument("community")
@peer_option
@json_option
def imports_command(community: str, peers: Sequence[str], as_json: bool) -> None:
    """List your imports in a community."""
    result = on_client(peers, lambda client: client.imports(community))
    if as_json:
        print_json(result)
    elif result.imports:
        rows = [(i.id, i.rows, "retracted" if i.retracted else "counts") for i in result.imports]
        print_table(["id", "rows", "state"], rows)
    else:
        say(f"You have imported nothing into {community}.")


def show_reading(file: str, options: FileOptions, as_json: bool) -> None:
    from nodes.community.values import NO_SCORE, SCORE_STEPS, iso_time
    from nodes.files import read_table

    table = read_table(file, options)
    headings = ["rater", "service", "time", *table.criteria]
    first = [
        [
            table.raters[table.rater[row]],
            table.services[table.service[row]],
            iso_time(int(table.time_ms[row]) / 1000),
            *(None if s == NO_SCORE else s / SCORE_STEPS for s in table.steps[row].tolist()),
        ]
        for row in range(min(len(table), _PREVIEW_ROWS))
    ]
    counts = {"rows": table.rows, "entries": len(table)}
    counts |= {"raters": len(table.raters), "services": len(table.services)}
    show_warnings(table.warnings)
    if as_json:
        print_json(counts | {"reading": dict(table.reading), "columns": headings, "first": first})
        return
    for aspect, finding in table.reading:
        say(f"{aspect}: {finding}")
    say(", ".join(f"{count:,} {name}" for name, count in counts.items()))
    say()
    print_table(headings, first)


@click.command("export")
@click.argument("community")
@click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path),
    help="The file to write. Default: standard output.",
)
@click.option(
    "--signed", is_flag=True, help="Write every signed record, for `restore`, instead of CSV."
)
@peer_option
@json_option
def export_command(
    community: str, output: Path | None, signed: bool, peers: Sequence[str], as_json: bool
) -> None:
    """Write a community's feedback as CSV, or its signed records."""
    from nodes.trust.phrases import count, entries

    text, to_file = io.StringIO(newline=""), output is not None and str(output) != "-"
    out = output if output and to_file else text
    result = on_client(peers, lambda client: client.export(community, out, signed=signed))
    warn_if_degraded(result.degraded)
    if as_json:
        print_json(
            plain(result) | ({"output": str(output)} if to_file else {"text": text.getvalue()})
        )
    elif to_file:
        written = count(result.count, "record") if signed else entries(result.count)
        say(f"Wrote {written} to {output}")
    else:
        sys.stdout.buffer.write(text.getvalue().encode())


@click.command("restore")
@click.argument("file", type=click.Path(path_type=Path))
@peer_option
@json_option
def restore_command(file: Path, peers: Sequence[str], as_json: bool) -> None:
    """Put back the records that `export --signed` or `network backup` wrote."""
    from nodes.audit.archive import ALL_COMMUNITIES
    from nodes.trust.phrases import count

    with progress("Restoring") as advance:
        result = on_client(peers, lambda client: client.restore(file, progress=advance))
    show_warnings(result.warnings)
    if as_json:
        print_json(result)
    else:
        what = "the whole network" if result.community == ALL_COMMUNITIES else result.community
        erased = f"; {result.erased:,} more will stay erased" if result.erased else ""
        say(f"Restored {count(result.count, 'record')} of {what}{erased}")
