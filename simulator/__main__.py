"""`scripts/overlay-sim`: many seeds of faults, or routing at scale."""

import sys
from collections import Counter
from math import log2

import click

from nodes.cli.output import print_table, progress, say
from simulator import faults, scale
from simulator.history import Tally
from simulator.mutations import MUTATIONS


@click.group()
def main() -> None:
    """Run the overlay on virtual time."""


@main.command("faults")
@click.option("--seeds", default=500, show_default=True, help="How many runs.")
@click.option("--first", default=0, show_default=True, help="The first run's seed.")
@click.option(
    "--without",
    type=click.Choice(list(MUTATIONS)),
    multiple=True,
    help="Take a mechanism out, to see what it is for.",
)
def run_faults(seeds: int, first: int, without: tuple[str, ...]) -> None:
    """Check the promises under faults, and print the totals as a Markdown table."""
    totals: Counter[Tally] = Counter()
    passed = 0
    with progress("Simulating") as advance:
        for done, seed in enumerate(range(first, first + seeds), 1):
            report = faults.run(seed, without=without)
            totals.update(report.counts)
            passed += not report.violations
            if report.violations:
                flags = "".join(f" --without {name}" for name in without)
                say(f"Replay with: scripts/overlay-sim faults --first {seed} --seeds 1{flags}")
                click.echo(f"  {faults.Plan.of(seed)}", err=True)
                for violation in {each.kind: each for each in report.violations[::-1]}.values():
                    click.echo(f"  {violation.kind}: {violation.detail}", err=True)
            advance(done, seeds)
    click.echo(f"| In {seeds:,} runs | |\n|---|--:|\n| Runs that passed | {passed:,} |")
    for tally in Tally:
        click.echo(f"| {tally.value} | {totals[tally]:,} |")
    sys.exit(passed < seeds)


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
