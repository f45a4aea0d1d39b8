"""`trustmesh demo`."""

from typing import TYPE_CHECKING

import click

from nodes.cli.output import json_option, print_json, print_table, say, warn

if TYPE_CHECKING:
    from nodes.demo import DemoResult


@click.command("demo")
@click.option(
    "--keep", is_flag=True, help="Leave it running as the local cluster, with a dashboard."
)
@json_option
def demo_command(keep: bool, as_json: bool) -> None:
    """Watch five nodes detect liars and survive a crash."""
    from nodes import demo
    from nodes.client.client import Client
    from overlay.identity import Identity
    from overlay.runtime import run

    async def play() -> "DemoResult":
        async with Client(cluster.addresses(), None if keep else Identity.generate()) as client:
            return await demo.play(cluster, client, tell)

    tell = warn if as_json else say
    tell(f"Starting {demo.NODES} nodes ...")
    with demo.stage(keep) as cluster:
        outcome = run(play())
        if keep:
            outcome = demo.revive(cluster, outcome)
    if as_json:
        print_json(outcome)
        return
    _narrate(outcome)
    if keep:
        say(f"The cluster is still up. Dashboard: {outcome.dashboard}")
        say(f"Try `trustmesh rank {demo.COMMUNITY}`; `trustmesh cluster down` stops it.")
    else:
        say("The nodes are stopped and their data is removed. `--keep` leaves them running.")


def _narrate(outcome: "DemoResult") -> None:
    rows = outcome.ranking
    errors = [
        sum(abs(getattr(r, c) - r.truth) for r in rows) / len(rows) for c in ("trust", "mean")
    ]
    say()
    print_table(
        ["service", "trustmesh", "plain mean", "truth"],
        [*((r.service, r.trust, r.mean, r.truth) for r in rows), ("mean error", *errors, None)],
    )
    say()
    print_table(
        ["taken for a liar", "credibility", "why"],
        [(r.rater, r.credibility, r.reason) for r in outcome.suspects],
    )
    caught = sum(suspect.rater in outcome.liars for suspect in outcome.suspects)
    say()
    say(
        f"That is {caught} of the {len(outcome.liars)} real liars, "
        f"and {len(outcome.suspects) - caught} honest raters."
    )
    say(
        f"With the root ({outcome.killed}) dead, the ranking came back in "
        f"{outcome.seconds_to_answer:.2f} s{', degraded' if outcome.degraded else ''}, "
        f"and no trust moved by more than {outcome.largest_change:g}."
    )
