"""What a notice says: figures for programs, and the same as text for people."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from nodes.report.presentation import inert, short_keys
from nodes.report.wording import changed, date_text, local_time, trust_scale
from nodes.results import Answer, Change, Entry, Ranking
from nodes.watch.events import is_fall

_COMMENTS = 3
_QUOTED_CHARACTERS = 300
"""The text quotes this much of a comment, so that a notice fits in one chat message."""
_CHAT_MARKUP = re.compile(r"[<>`]|(?<!\w)@|(?<=\])\(")
_LOOKALIKES = {"<": "‹", ">": "›", "`": "'", "@": "＠", "(": " ("}


@dataclass(frozen=True, kw_only=True)
class Comment:
    """What a rater wrote, exactly. `score` is the whole rating's, in 0..1."""

    rater: str
    time: float
    score: float
    text: str


@dataclass(frozen=True, kw_only=True)
class Notice:
    """One service's fall or recovery. A webhook gets these fields as JSON."""

    id: str
    """The same in every attempt to deliver it, so that a receiver can drop a repeat."""
    event: str
    """Either "fall" or "recovery"."""
    community: str
    service: str
    name: str
    trust: float
    recent: float | None
    changes: list[Change]
    scales: dict[str, list[float]]
    """The figures are in 0..1. By criterion, this has the ends of the scale that people use."""
    comments: list[Comment]
    """The latest since the change began. The latest is first."""
    title: str
    text: str
    """All of it in plain text, in which no name or comment can act as markup."""


def notice_of(
    answer: Answer, changes: Sequence[Change], entries: Sequence[Entry], ranking: Ranking
) -> Notice:
    """`changes` all go the same way, and `entries` are the service's latest, oldest first."""
    fell, since = is_fall(changes[0]), min(change.since for change in changes)
    what = "has got worse" if fell else "is doing better again"
    comments = [
        Comment(rater=entry.name, time=entry.time, score=entry.score, text=entry.comment)
        for entry in reversed(entries)
        if entry.comment and entry.time >= since
    ][:_COMMENTS]
    scale = trust_scale(ranking)
    lines = [
        "".join(changed(answer.name, what, changes, ranking)),
        f"Its overall score in {ranking.community} is now {scale.text(answer.trust)}, "
        f"on a scale of {scale}.",
    ]
    if comments:
        lines += ["", "Latest comments:", *map(_quoted, comments)]
    return Notice(
        id=secrets.token_hex(8),
        event="fall" if fell else "recovery",
        community=ranking.community,
        service=answer.service,
        name=answer.name,
        trust=answer.trust,
        recent=answer.recent,
        changes=list(changes),
        scales=ranking.scales,
        comments=comments,
        title=_plain(f"{answer.name} {what} ({ranking.community})"),
        text="\n".join(map(_plain, lines)),
    )


def _quoted(comment: Comment) -> str:
    text = comment.text[:_QUOTED_CHARACTERS] + "…" * (len(comment.text) > _QUOTED_CHARACTERS)
    return f"- {short_keys(comment.rater)}, {date_text(local_time(comment.time))}: “{text}”"


def _plain(line: str) -> str:
    """As one line that cannot ping a channel, hide a link behind other words, or be read as HTML.

    Chat services share no way to escape markup, so the characters that start it are replaced.
    """
    return _CHAT_MARKUP.sub(lambda mark: _LOOKALIKES[mark[0]], " ".join(inert(line).split()))
