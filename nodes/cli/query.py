"""Commands that ask whom to trust: communities, trust, rank, raters, score and models."""

import sys
from collections import Counter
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
    top_option,
    verify_option,
)
from nodes.cli.output import json_option, print_json, print_table, say, warn
from nodes.cli.transfer import dry_run_option, show_reading
from nodes.community.values import iso_time, qualified_name
from nodes.files import FileOptions
from nodes.results import Answer, Ranking, Raters, Reply, Standing, Trust

if TYPE_CHECKING:
    from nodes.community.query import QueryOptions

_SCREENFUL = 30
_OTHER_URLS_SHOWN = 3
_DEGRADED = "warning: too few replicas answered, so the latest feedback may be missing (degraded)"


@click.command("communities")
@click.option("--search", metavar="TEXT", help="Only those whose name holds this text.")
@top_option
@peer_option
@json_option
def communities_command(
    search: str | None, top: int | None, peers: Sequence[str], as_json: bool
) -> None:
    """List the network's communities."""
    result = on_client(peers, lambda client: client.communities(search=search, top=top))
    if result.degraded:
        warn(_DEGRADED)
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
    _show_trust(answer, as_json)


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
    _show(on_client(peers, lambda c: c.rank(community, top=top, verify=verify, **options)), as_json)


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
    _show(
        on_client(peers, lambda c: c.raters(community, top=top, verify=verify, **options)), as_json
    )


@click.command("history")
@click.argument("community")
@click.argument("service")
@query_options
@click.option("--top", type=click.IntRange(1), metavar="N", help="Only the latest N entries.")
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
    history = replace(history, entries=history.entries[-(_shown(top, as_json) or 0) :])
    if _report(history, as_json):
        return
    _print_defined(
        ["id", "time", "rater", "score", "observations", "ref", "comment"],
        [
            (
                e.id,
                iso_time(e.time),
                e.name,
                e.score,
                e.count if e.count > 1 else None,
                e.ref,
                e.comment,
            )
            for e in history.entries
        ],
    )
    for reply in history.replies:
        who = "the provider" if reply.from_provider else "not confirmed as the provider"
        say()
        say(f"Reply {reply.id}{f' to {reply.to}' if reply.to else ''} by {reply.name} ({who}):")
        say(f"  {reply.text}")


@click.command("score")
@click.argument("file")
@file_options
@query_options
@click.option("--raters", is_flag=True, help="Judge the raters instead of the services.")
@click.option("--explain", metavar="SERVICE", help="Say how this service came by its trust.")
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
        _show_trust(score_service(file, explain, file_options, **options), as_json)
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
        _print_answers(reply.services, reply)
    else:
        extra = list(reply.raters[0].details) if reply.raters else []
        _print_defined(
            ["rater", "credibility", "persistence", "offset", "feedback", *extra, "why"],
            [
                (
                    name,
                    r.credibility,
                    r.persistence,
                    r.offset,
                    r.feedback,
                    *r.details.values(),
                    r.reason,
                )
                for name, r in zip(_distinct_names(reply.raters), reply.raters, strict=True)
            ],
        )
    count = len(reply.services if isinstance(reply, Ranking) else reply.raters)
    if count < reply.total:
        warn(f"The first {count:,} of {reply.total:,}; --top N shows more.")


def _distinct_names(raters: Sequence[Standing]) -> list[str]:
    uses = Counter(r.rater for r in raters)
    return [
        qualified_name(r.name, r.importer) if uses[r.rater] > 1 and r.importer else r.name
        for r in raters
    ]


def _show_trust(answer: Trust, as_json: bool) -> None:
    if _report(answer, as_json):
        return
    _print_answers([answer], answer)
    if len(answer.by_criterion) > 1:
        say(", ".join(_criterion(name, x, answer) for name, x in answer.by_criterion.items()))
    for line in filter(None, (answer.url, answer.description)):
        say(line)
    if answer.explanation:
        say()
        for sentence in answer.explanation:
            say(sentence)


def _criterion(name: str, score: float, reply: Reply) -> str:
    if name not in reply.scales:
        return f"{name} {score:.3f}"
    return f"{name} {_on_scale(score, reply.scales[name])} on {_scale_name(reply.scales[name])}"


def _on_scale(score: float, scale: Sequence[float]) -> str:
    worst, best = scale
    return f"{worst + score * (best - worst):,.{2 if abs(best - worst) < 100 else 0}f}"


def _scale_name(scale: Sequence[float]) -> str:
    return f"{scale[0]:g} to {scale[1]:g}"


def _print_answers(answers: Sequence[Answer], reply: Reply) -> None:
    """With trust on the files' own scale too, if all the criteria had the same."""
    criteria = {*reply.scales, *(name for answer in answers for name in answer.by_criterion)}
    scales = {tuple(reply.scales.get(name, ())) for name in criteria}
    scale = scales.pop() if len(scales) == 1 else ()
    headings = ["service", "trust", f"on {_scale_name(scale)}" if scale else "", "90% interval"]
    headings += ["direct", "indirect", "confidence", "risk", "raters", "feedback"]
    rows = [
        (
            *(a.name, a.trust, _on_scale(a.trust, scale) if scale else None),
            a.interval and f"{a.interval[0]:.2f} to {a.interval[1]:.2f}",
            *(a.direct, a.indirect, a.confidence, a.risk, a.raters, a.feedback),
        )
        for a in answers
    ]
    _print_defined(headings, rows)
    for answer in answers:
        if answer.alert:
            warn(f"alert: {answer.name}: {answer.alert}")
        if answer.other_urls:
            others = ", ".join(answer.other_urls[:_OTHER_URLS_SHOWN])
            warn(f"warning: {answer.name}: other keys list it at another URL: {others}")


def _print_defined(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Without the columns that the model leaves empty."""
    keep = [
        i
        for i in range(len(headings))
        if headings[i] and (not rows or any(r[i] is not None for r in rows))
    ]
    print_table([headings[i] for i in keep], [[row[i] for i in keep] for row in rows])
