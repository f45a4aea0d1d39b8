"""Commands that ask whom to trust: communities, trust, rank, raters, score and models."""

import sys
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from nodes.cli.file_options import file_options
from nodes.cli.options import on_client, peer_option, query_options, top_option, verify_option
from nodes.cli.output import json_option, print_json, print_table, say, warn
from nodes.cli.transfer import dry_run_option, show_reading
from nodes.community.values import qualified_name
from nodes.files import FileOptions
from nodes.results import Answer, Ranking, Raters, Reply, Standing

if TYPE_CHECKING:
    from nodes.community.query import QueryOptions

_SCREENFUL = 30
_DEGRADED = "warning: too few replicas answered, so the latest feedback may be missing (degraded)"


@click.command("communities")
@peer_option
@json_option
def communities_command(peers: Sequence[str], as_json: bool) -> None:
    """List the network's communities."""
    result = on_client(peers, lambda client: client.communities())
    if result.degraded:
        warn(_DEGRADED)
    if as_json:
        print_json(result)
    elif result.communities:
        rows = [(c.community, c.services, c.raters, c.feedback) for c in result.communities]
        print_table(["community", "services", "raters", "feedback"], rows)
    else:
        say("No communities yet. `trustmesh rate` or `trustmesh import` makes one.")


@click.command("trust")
@click.argument("community")
@click.argument("service")
@query_options
@click.option("--explain", is_flag=True, help="Say how the answer came about.")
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
    if _report(answer, as_json):
        return
    _print_answers([answer])
    for line in filter(None, (answer.url, answer.description)):
        say(line)
    if answer.explanation:
        say()
        for sentence in answer.explanation:
            say(sentence)


@click.command("rank")
@click.argument("community")
@query_options
@top_option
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
    _show(on_client(peers, lambda c: c.rank(community, top=top, verify=verify, **options)), as_json)


@click.command("raters")
@click.argument("community")
@query_options
@top_option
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
    _show(
        on_client(peers, lambda c: c.raters(community, top=top, verify=verify, **options)), as_json
    )


@click.command("score")
@click.argument("file")
@file_options
@query_options
@click.option("--raters", is_flag=True, help="Judge the raters instead of the services.")
@top_option
@dry_run_option
@click.option("--verify", is_flag=True, expose_value=False, hidden=True)  # Always computed here.
@json_option
def score_command(
    file: str,
    file_options: FileOptions,
    options: "QueryOptions",
    raters: bool,
    top: int | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Rank the services in a file, with no network."""
    from nodes.client.offline import score, score_raters

    if dry_run:
        show_reading(file, file_options, as_json)
    else:
        judge = score_raters if raters else score
        _show(judge(file, file_options, top=_shown(top, as_json), **options), as_json)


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


def _report(reply: Reply, as_json: bool) -> bool:
    """Print what goes to stderr, and the JSON if that is wanted: then there is no more to do."""
    for note in reply.notes:
        warn(f"note: {note}")
    if reply.degraded:
        warn(_DEGRADED)
    for finding in reply.verification or ():
        mark = "warning" if finding.is_dishonest else "verified"
        replica = f"replica {finding.id} at {finding.address}"
        warn(f"{mark}: {replica}: {finding.verdict}: {finding.detail}")
    if as_json:
        print_json(reply)
    return as_json


def _show(reply: Ranking | Raters, as_json: bool) -> None:
    if _report(reply, as_json):
        return
    if isinstance(reply, Ranking):
        _print_answers(reply.services)
    else:
        extra = list(reply.raters[0].details) if reply.raters else []
        _print_defined(
            ["rater", "credibility", "persistence", "feedback", *extra, "why"],
            [
                (name, r.credibility, r.persistence, r.feedback, *r.details.values(), r.reason)
                for name, r in zip(_distinct_names(reply.raters), reply.raters, strict=True)
            ],
        )
    count = len(reply.services if isinstance(reply, Ranking) else reply.raters)
    if count < reply.total:
        warn(f"The first {count:,} of {reply.total:,}; --top N shows more.")


def _distinct_names(raters: Sequence[Standing]) -> list[str]:
    uses = Counter(r.rater for r in raters)
    return [
        qualified_name(r.rater, r.importer) if uses[r.rater] > 1 and r.importer else r.rater
        for r in raters
    ]


def _print_answers(answers: Sequence[Answer]) -> None:
    headings = ["service", "trust", "90% interval", "direct", "indirect", "confidence", "risk"]
    rows = [
        (
            *(a.service, a.trust, a.interval and f"{a.interval[0]:.2f} to {a.interval[1]:.2f}"),
            *(a.direct, a.indirect, a.confidence, a.risk, a.raters, a.feedback),
        )
        for a in answers
    ]
    _print_defined([*headings, "raters", "feedback"], rows)


def _print_defined(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Without the columns that the model leaves empty."""
    keep = [i for i in range(len(headings)) if not rows or any(r[i] is not None for r in rows)]
    print_table([headings[i] for i in keep], [[row[i] for i in keep] for row in rows])
