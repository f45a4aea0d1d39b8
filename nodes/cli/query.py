"""Commands that ask whom to trust: communities, trust, rank, raters, history, score, models."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from nodes.cli.answers import show_history, show_list, show_trust
from nodes.cli.file_options import file_options
from nodes.cli.options import (
    after_option,
    min_raters_option,
    on_client,
    peer_option,
    query_options,
    top_option,
    verify_option,
)
from nodes.cli.output import json_option, print_json, print_table, say, warn_if_degraded
from nodes.cli.transfer import dry_run_option, show_reading
from nodes.files import FileOptions

if TYPE_CHECKING:
    from nodes.community.query import QueryOptions

_SCREENFUL = 30


@click.command("communities")
@click.option("--search", metavar="TEXT", help="List only those whose name contains this text.")
@top_option
@peer_option
@json_option
def communities_command(
    search: str | None, top: int | None, peers: Sequence[str], as_json: bool
) -> None:
    """List the network's communities."""
    result = on_client(peers, lambda client: client.communities(search=search, top=top))
    warn_if_degraded(result.degraded)
    if as_json:
        print_json(result)
    elif result.communities:
        rows = [(c.community, c.services, c.raters, c.feedback) for c in result.communities]
        print_table(["community", "services", "raters", "feedback"], rows)
    elif search:
        say(f"No community's name holds {search!r}.")
    else:
        say("No communities yet. `trustmesh rate` or `trustmesh import` makes one.")


@click.command("trust")
@click.argument("community")
@click.argument("service")
@query_options
@click.option("--explain", is_flag=True, help="Say how the answer came about.")
@after_option
@verify_option
@peer_option
@json_option
def trust_command(
    community: str,
    service: str,
    options: "QueryOptions",
    explain: bool,
    verify: bool,
    peers: Sequence[str],
    as_json: bool,
) -> None:
    """Ask how far to trust one service."""
    answer = on_client(
        peers, lambda c: c.trust(community, service, explain=explain, verify=verify, **options)
    )
    show_trust(answer, as_json)


@click.command("rank")
@click.argument("community")
@query_options
@min_raters_option
@top_option
@after_option
@verify_option
@peer_option
@json_option
def rank_command(
    community: str,
    options: "QueryOptions",
    top: int | None,
    verify: bool,
    peers: Sequence[str],
    as_json: bool,
) -> None:
    """Rank a community's services, best first."""
    top = _shown(top, as_json)
    show_list(
        on_client(peers, lambda c: c.rank(community, top=top, verify=verify, **options)), as_json
    )


@click.command("raters")
@click.argument("community")
@query_options
@top_option
@after_option
@verify_option
@peer_option
@json_option
def raters_command(
    community: str,
    options: "QueryOptions",
    top: int | None,
    verify: bool,
    peers: Sequence[str],
    as_json: bool,
) -> None:
    """Show how far each rater is believed, and why."""
    top = _shown(top, as_json)
    show_list(
        on_client(peers, lambda c: c.raters(community, top=top, verify=verify, **options)), as_json
    )


@click.command("history")
@click.argument("community")
@click.argument("service")
@query_options
@click.option("--top", type=click.IntRange(1), metavar="N", help="Show only the latest N entries.")
@after_option
@verify_option
@peer_option
@json_option
def history_command(
    community: str,
    service: str,
    options: "QueryOptions",
    top: int | None,
    verify: bool,
    peers: Sequence[str],
    as_json: bool,
) -> None:
    """Show a service's latest feedback, with comments and replies."""
    history = on_client(peers, lambda c: c.history(community, service, verify=verify, **options))
    if latest := _shown(top, as_json):
        history = replace(history, entries=history.entries[-latest:])
    show_history(history, as_json)


@click.command("score")
@click.argument("file")
@file_options
@query_options
@click.option(
    "--raters", is_flag=True, help="Show how far each rater is believed, instead of the ranking."
)
@click.option("--explain", metavar="SERVICE", help="Say how this service's trust came about.")
@min_raters_option
@top_option
@dry_run_option
@click.option("--verify", is_flag=True, expose_value=False, hidden=True)  # Always computed here.
@json_option
def score_command(
    file: str,
    file_options: FileOptions,
    options: "QueryOptions",
    raters: bool,
    explain: str | None,
    top: int | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Rank the services in a file, with no network."""
    from nodes.client.offline import score, score_raters, score_service

    if raters and explain is not None:
        raise click.UsageError("--explain is about a service, so it does not go with --raters")
    if dry_run:
        show_reading(file, file_options, as_json)
    elif explain is not None:
        show_trust(score_service(file, explain, file_options, **options), as_json)
    else:
        judge = score_raters if raters else score
        show_list(judge(file, file_options, top=_shown(top, as_json), **options), as_json)


@click.command("models")
@click.argument("name", required=False)
@json_option
def models_command(name: str | None, as_json: bool) -> None:
    """List the trust models, or one model's parameters."""
    from nodes.community.model_choice import describe_models

    models = describe_models(name)
    if as_json:
        print_json({"models": models})
    elif name is None:
        rows = [(f"{m.model} (default)" if m.default else m.model, m.summary) for m in models]
        print_table(["model", "what it is for"], rows)
        say()
        say("`trustmesh models NAME` lists a model's parameters.")
    elif models[0].parameters:
        settings = [(p.name, str(p.default), p.accepts, p.help) for p in models[0].parameters]
        print_table(["parameter", "default", "accepts", "meaning"], settings, models[0].summary)
    else:
        say(f"{models[0].summary.rstrip('.')}. It has no parameters.")


def _shown(top: int | None, as_json: bool) -> int | None:
    """A terminal gets a screenful unless told otherwise. A program or a pipe gets everything."""
    return top or (_SCREENFUL if sys.stdout.isatty() and not as_json else None)
