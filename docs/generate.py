"""Rewrites the parts of the manual that come from the code: `python -m docs.generate`.

Each stands between <!-- NAME --> and <!-- /NAME -->. A test fails if one is out of date.
"""

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

import nodes
from nodes.cli import trustmesh
from nodes.cli.file_options import file_options
from nodes.cli.options import query_options
from overlay import limits

DOCS = Path(__file__).parent
_SHARED = 4
"""A flag that this many commands have is described once."""


def pages() -> dict[Path, str]:
    """Each page, as it should be."""
    blocks = {"commands.md": {"commands": _commands(), "flags": _shared_flags()}}
    blocks["limits.md"] = {"limits": _limits()}
    methods = {name: each for name, each in vars(nodes.Client).items() if name[0] != "_"}
    functions = {name: getattr(nodes, name) for name in nodes.__all__ if name.islower()}
    blocks["python.md"] = {"calls": _calls(methods), "functions": _calls(functions)}
    found = {}
    for name, parts in blocks.items():
        text = (DOCS / name).read_text()
        for mark, lines in parts.items():
            before, _, rest = text.partition(f"<!-- {mark} -->\n")
            after = rest[rest.index(f"<!-- /{mark} -->") :]
            text = f"{before}<!-- {mark} -->\n" + "\n".join(lines) + f"\n{after}"
        found[DOCS / name] = text
    return found


def _leaves(
    command: click.Command = trustmesh, path: str = ""
) -> Iterator[tuple[str, click.Command]]:
    if not isinstance(command, click.Group):
        yield path.strip(), command
        return
    context = click.Context(command)
    for name in command.list_commands(context):
        if child := command.get_command(context, name):
            yield from _leaves(child, f"{path} {name}")


def _options(command: click.Command) -> dict[str, str]:
    """By its spelling, each flag's line."""
    records = (p.get_help_record(click.Context(command)) for p in command.params)
    lines = {usage: re.sub(r"\s+\[\S*x\S*\]$", "", text) for usage, text in filter(None, records)}
    return {
        re.findall(r"--[\w-]+", usage)[0]: f"`{usage}`: {text}".removesuffix(": ")
        for usage, text in lines.items()
        if "--" in usage
    }


def _group(decorator: Callable[[Callable[..., Any]], Callable[..., Any]]) -> list[str]:
    """The lines of the flags that a decorator adds."""
    return list(_options(click.command()(decorator(lambda: None))).values())


def _shared() -> list[str]:
    uses = Counter(line for _, command in _leaves() for line in _options(command).values())
    grouped = _group(file_options) + _group(query_options)
    return [line for line, count in uses.items() if count >= _SHARED and line not in grouped]


def _shared_flags() -> list[str]:
    query = (f"  - {line}" for line in _group(query_options))
    return [*(f"- {line}" for line in _shared()), "- The query flags:", *query]


def _commands() -> Iterator[str]:
    """A section for each command, with the whole of its help."""
    groups = {
        "the [query flags](#shared-flags)": _group(query_options),
        "the [file flags](files.md#flags)": _group(file_options),
    }
    shared = _shared()
    elsewhere = {*shared, *(line for lines in groups.values() for line in lines)}
    for path, command in _leaves():
        usage = " ".join([path, *command.collect_usage_pieces(click.Context(command))[1:]])
        options = _options(command)
        yield from ("", f"### {path}", "", f"`trustmesh {usage}`", "")
        yield inspect.cleandoc(command.help or "")
        flags = [f"- {line}" for line in options.values() if line not in elsewhere]
        takes = [name for name, lines in groups.items() if set(lines) <= set(options.values())]
        takes += [
            f"`{flag}`" for flag, line in options.items() if line in shared and flag != "--json"
        ]
        if takes:
            flags.append(f"- Shared with other commands: {', '.join(takes)}.")
        if flags:
            yield from ("", *flags)
    yield ""


def _calls(functions: dict[str, Callable[..., Any]]) -> Iterator[str]:
    """A section for each call, with its arguments, the type of its result, and its docstring."""
    for name, function in functions.items():
        if not (meaning := inspect.getdoc(function)):
            raise ValueError(f"{name} needs a docstring that says what it does")
        signature = inspect.signature(function)
        given = [each for each in signature.parameters.values() if each.name != "self"]
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in given])
        arguments = re.sub(r"<class .(\w+).>", r"\1", str(bare))
        result = getattr(signature.return_annotation, "__name__", signature.return_annotation)
        yield from ("", f"### {name}", "", f"`{name}{arguments} -> {result}`", "", meaning)
    yield ""


def _limits() -> Iterator[str]:
    """A table for each comment in `overlay.limits`, with a row for each limit under it."""
    source = Path(limits.__file__).read_text()
    for heading, body in re.findall(r"^# (.*)\.\n((?:.+\n)+)", source, re.MULTILINE):
        yield from ("", f"## {heading}", "", "| Limit | Value | Meaning |", "|---|--:|---|")
        for name, meaning in re.findall(r'^(\w+) = .*\n(?:"""([^"]+)""")?', body, re.MULTILINE):
            if not meaning:
                raise ValueError(f"{name} needs a docstring that says what happens at that limit")
            figure = _figure(name, getattr(limits, name))
            yield f"| `{name}` | {figure} | {' '.join(meaning.split())} |"
    yield ""


def _figure(name: str, value: float) -> str:
    """The value, in the unit that the limit's name implies."""
    if "BYTES" in name:
        return f"{value / 2**20:,g} MiB" if value >= 2**20 else f"{value / 2**10:,g} KiB"
    if name.endswith("_SECONDS"):
        return f"{value:,} s"
    return f"{value * 100:g}%" if value < 1 else f"{value:,}"


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content)
