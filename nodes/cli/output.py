"""What commands print: one JSON document or a table on stdout, all else on stderr.

Names come from the network, so every cell is printed as inert text: no markup, no escapes.
"""

import dataclasses
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

from nodes.community.spelling import printable

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


class Figure(str):
    """A number that is already written out. A table sets it to the right, like other numbers."""


def inert(text: str) -> str:
    """`text` with everything that a terminal would act on spelled out."""
    return printable(text)


def say(text: str = "") -> None:
    click.echo(inert(text))


def warn(text: str) -> None:
    click.echo(inert(text), err=True)


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        warn(f"warning: {warning}")


def warn_if_degraded(degraded: bool) -> None:
    if degraded:
        warn("warning: too few replicas answered, so the latest feedback may be missing (degraded)")


def print_json(document: object) -> None:
    """Dataclasses become objects with their fields' names."""
    click.echo(json.dumps(document, default=dataclasses.asdict, allow_nan=False))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    """Floats get three decimals and None a dash. Numbers are set to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, heading in enumerate(headings):
        numeric = all(isinstance(row[column], int | float | Figure | None) for row in rows)
        table.add_column(
            Text(inert(heading)), justify="right" if numeric else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    if title:
        say(title)
    # A pipe has no width to fit, and folded names would defeat grep.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.3f}"
    return f"{value:,}" if type(value) is int else inert(str(value))


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on stderr, where that is a terminal. Call what it yields with (done, total)."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(escape(inert(label)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
