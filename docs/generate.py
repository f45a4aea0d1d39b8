"""Rewrites the parts of the manual that come from the code: `python -m docs.generate`.

Each stands between <!-- NAME --> and <!-- /NAME -->. A test fails if one is out of date.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import click

from nodes.cli import trustmesh
from overlay import limits

DOCS = Path(__file__).parent
_SHARED = 4
"""A flag that this many commands have is described once."""


def pages() -> dict[Path, str]:
    """Each page, as it should be."""
    blocks = {"commands.md": {"commands": _commands(), "flags": _shared_flags()}}
    blocks["limits.md"] = {"limits": _limits()}
    found = {}
    for name, parts in blocks.items():
        text = (DOCS / name).read_text()
        for mark, lines in parts.items():
            before, _, rest = text.partition(f"<!-- {mark} -->\n")
            after = rest[rest.index(f"<!-- /{mark} -->") :]
            text = f"{before}<!-- {mark} -->\n" + "\n".join(lines) + f"\n{after}"
        found[DOCS / name] = text
    return found


def _leaves(command: click.Command = trustmesh, path: str = "") -> Iterator[tuple[str, click.Command]]:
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
    lines = {usage: re.sub(r"\s+", " ", text) for usage, text in filter(None, records)}
    return {
        re.findall(r"--[\w-]+", usage)[0]: f"`{usage}`: {text}".removesuffix(": ")
        for usage, text in lines.items()
        if "--" in usage
    }


def _file_flags() -> set[str]:
    """They have a page of their own."""
    from nodes.cli.file_options import file_options

    return set(_options(click.command()(file_options(lambda: None))).values())


def _shared() -> list[str]:
    uses = Counter(line for _, command in _leaves() for line in _options(command).values())
    files = _file_flags()
    return [line for line, count in uses.items() if count >= _SHARED and line not in files]


def _shared_flags() -> list[str]:
    return [f"- {line}" for line in _shared()]


def _commands() -> Iterator[str]:
    shared, files = set(_shared()), _file_flags()
    for path, command in _leaves():
        usage = " ".join([path, *command.collect_usage_pieces(click.Context(command))[1:]])
        options = _options(command)
        takes = [f"`{flag}`" for flag, line in options.items() if line in shared and flag != "--json"]
        takes += ["[file flags](files.md)"] * (files <= set(options.values()))
        yield f"- **`{usage}`** {command.get_short_help_str(200)} {'/'.join(takes)}".rstrip()
        yield from (f"  - {line}" for line in options.values() if line not in shared | files)


def _limits() -> Iterator[str]:
    source = Path(limits.__file__).read_text()
    for heading, body in re.findall(r"^# (.*)\n((?:.+\n)+)", source, re.MULTILINE):
        names = re.findall(r"^([A-Z_]+) =", body, re.MULTILINE)
        values = (f"`{name}` {_figure(name, getattr(limits, name))}" for name in names)
        yield f"- **{heading}** {', '.join(values)}"


def _figure(name: str, value: float) -> str:
    if name.endswith(("BYTES", "CHARACTERS")) and value % 2**20 == 0:
        return f"{value / 2**20:,.0f} Mi{'B' * name.endswith('BYTES')}"
    return f"{value:,}"


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content)
