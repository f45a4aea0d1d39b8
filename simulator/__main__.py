"""`scripts/overlay-sim`: many seeds of faults, or routing at scale."""

import sys
from collections import Counter
from math import log2

import click

from nodes.cli.output import print_table, progress, say
from simulator import faults, scale


@click.group()
def main() -> None:
    """Run the overlay on virtual time."""


@main.command("faults")
@click.option("--seeds", default=200, show_default=True, help="How many runs.")
@click.option("--first", default=0, show_default=True, help="The first run's seed.")
@click.option("--gentle", is_flag=True, help="One fault at a time. Reads must then be fresh too.")
@click.option("--no-repair", is_flag=True, help="Switch repair off, to see the checks fail.")
def run_faults(seeds: int, first: int, gentle: bool, no_repair: bool) -> None:
    """Check that nothing is lost under crashes, partitions, loss, full disks and skew."""
    totals: Counter[str] = Counter()
    failed = 0
    with progress("Simulating") as advance:
        for done, seed in enumerate(range(first, first + seeds), 1):
            report = faults.run(seed, gentle=gentle, repair=not no_repair)
            totals.update(report.counts)
            totals.update({f"runs that failed as: {v.kind}" for v in report.violations})
            if report.violations:
                failed += 1
                flags = " --gentle" * gentle + " --no-repair" * no_repair
                say(f"Replay with: scripts/overlay-sim faults --first {seed} --seeds 1{flags}")
                for violation in report.violations[:5]:
                    click.echo(f"  {violation.kind}: {violation.detail}")
            advance(done, seeds)
    print_table(["in all runs", "count"], sorted(totals.items()))
    say(f"{seeds - failed} passed, {failed} failed")
    sys.exit(bool(failed))


@main.command("scale")
@click.argument("sizes", nargs=-1, type=click.IntRange(4))
@click.option("--lookups", default=3_000, show_default=True)
@click.option("--churn", default=0.0, help="The share of nodes replaced each minute.")
@click.option("--seed", default=0, show_default=True)
def run_scale(sizes: tuple[int, ...], lookups: int, churn: float, seed: int) -> None:
    """Measure routing in networks of these sizes (default: 100 1000 5000)."""
    rows = []
    for size in sizes or (100, 1_000, 5_000):
        r = scale.run(size, seed, lookups=lookups, churn=churn)
        shares = (f"{share:.2%}" for share in (r.right, r.routed_right, r.routed_majority))
        rows.append((size, *shares, r.hops, r.hops / log2(size), r.upkeep))
    headings = ["nodes", "lookups right", "routes right", "routes with a majority", "hops"]
    print_table([*headings, "hops / log2 N", "upkeep requests / node / s"], rows)


main(prog_name="scripts/overlay-sim")
