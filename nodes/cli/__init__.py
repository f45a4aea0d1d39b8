"""The `trustmesh` command: a thin front end over the client.

Commands are imported when they are called, and import numpy, web and plotting code only inside
their bodies, so that `--help` and `rate` start fast.
"""

import os
import re
import sys
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import click

from nodes.cli.output import print_json, warn
from nodes.community.spelling import with_half_spaces
from overlay import platform
from overlay.errors import BadInput, TrustmeshError

# The module that holds each command, as a function named `<command>_command`.
_COMMANDS = {
    "demo": "demo",
    "serve": "serve",
    "link": "serve",
    "node": "node",
    "cluster": "node",
    "id": "status",
    "status": "status",
    "locate": "status",
    "register": "write",
    "rate": "write",
    "reply": "write",
    "confirm": "write",
    "retract": "write",
    "vouch": "write",
    "profile": "write",
    "import": "transfer",
    "imports": "transfer",
    "export": "transfer",
    "restore": "transfer",
    "communities": "query",
    "trust": "query",
    "rank": "query",
    "raters": "query",
    "history": "query",
    "score": "query",
    "report": "report",
    "models": "query",
    "simulate": "lab",
    "evaluate": "lab",
    "probe": "probe",
    "watch": "watch",
    "join": "network",
    "network": "network",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"nodes.cli.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        if ctx and ctx.resilient_parsing:  # A shell is asking what may come next.
            from nodes.cli.completion import with_completion

            return with_completion(command)
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="trustmesh")
def trustmesh() -> None:
    """Pool experience of services, and ask which one to use and why."""


def main() -> None:
    """Exit 0 when done, 1 when it could not be done, 2 on bad input."""
    # One node is one core: threads inside numpy would only fight the other nodes for theirs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    platform.prepare_output()
    try:
        # On Windows click would expand `*`, `~` and `%NAME%` in every argument, even a comment.
        trustmesh(prog_name="trustmesh", standalone_mode=False, windows_expand_args=False)
        if sys.stdout:
            sys.stdout.flush()
    except click.ClickException as error:
        error.message = _without_codes(error.message)  # type: ignore[misc]
        with suppress(OSError):
            error.show()
        _exit(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", 1)
    except TrustmeshError as error:
        _fail(with_half_spaces(str(error)), 2 if isinstance(error, BadInput) else 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except Exception as error:
        if os.environ.get("TRUSTMESH_DEBUG"):
            raise
        _fail(f"a fault in trustmesh: {error!r}. TRUSTMESH_DEBUG=1 shows where", 1)


def _without_codes(message: str) -> str:
    """An invitation's code that was given in the wrong place is still a secret."""
    return re.sub(r"(?i)trustmesh1[a-z2-7]{50,}", "<an invitation's code>", message)


def _fail(message: str, status: int) -> NoReturn:
    message = _without_codes(message)
    with suppress(OSError):
        warn(f"error: {message}")
    _exit(message, status)


def _exit(message: str, status: int) -> NoReturn:
    """The failure may be that nothing can be written."""
    if "--json" in sys.argv:
        with suppress(OSError):
            print_json({"error": message})
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Or Python would try again as it exits, complain, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)
