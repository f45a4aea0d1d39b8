"""`scripts/bench`."""

import os
import platform
import sys
import tempfile

import click

from benchmarks import (
    balancing,
    busy,
    communities,
    guests,
    healing,
    repair,
    round_trips,
    singles,
    size,
    throughput,
    transfers,
    year,
)
from nodes.cli.output import print_table, say, warn
from overlay.runtime import run

_PARTS = {
    "queries": throughput.queries,
    "writes": throughput.writes,
    "round-trips": round_trips.round_trips,
    "first-pick": balancing.first_pick,
    "transport": balancing.transport,
    "rates": throughput.rates,
    "failures": throughput.failures,
    "healing": healing.healing,
    "sizes": size.sizes,
    "singles": singles.singles,
    "repair": repair.repair,
    "communities": communities.communities,
    "busy": busy.busy,
    "guests": guests.guests,
    "year": year.year,
    "daily-import": transfers.daily_import,
    "backup": transfers.backup,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(_PARTS)))
@click.option("--rounds", default=3, show_default=True, help="Fresh clusters for each figure.")
@click.option("--seconds", default=4.0, show_default=True, help="How long each rate is measured.")
def bench(parts: tuple[str, ...], rounds: int, seconds: float) -> None:
    """Measure these parts, or all. Exits 1 if a target is missed."""
    say(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    home = tempfile.TemporaryDirectory(prefix="trustmesh-bench-")
    os.environ["TRUSTMESH_HOME"] = home.name  # Clients park their roll-ups there.
    missed = 0
    for part in parts or _PARTS:
        warn(f"Measuring {part} ...")
        findings = run(_PARTS[part](rounds, seconds))
        say()
        print_table([part, "median (range)"], [(f.what, str(f)) for f in findings.figures])
        say()
        print_table(["target", "measured", "goal", ""], [t.row for t in findings.targets])
        missed += sum(not target.met for target in findings.targets)
    sys.exit(bool(missed))


bench(prog_name="scripts/bench")
