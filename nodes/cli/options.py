"""The flags that several commands share, and running a command's one call on a client."""

import functools
import sys
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from overlay import platform
from overlay.errors import BadInput

if TYPE_CHECKING:
    from nodes.client.client import Client

T = TypeVar("T")

NEGATIVE_NUMBERS = {"ignore_unknown_options": True}
"""Context settings under which `-1` reaches a command as an argument."""

peer_option = click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="HOST:PORT",
    help="A node through which to reach the network. Repeatable. "
    "Default: TRUSTMESH_PEERS, else the network you joined, else the local cluster.",
)
verify_option = click.option(
    "--verify",
    is_flag=True,
    help="Download and check every replica's records, and compute the answer on this machine.",
)
top_option = click.option(
    "--top", type=click.IntRange(1), metavar="N", help="Show only the first N rows."
)

_QUERY_FLAGS = (
    click.option(
        "--model",
        metavar="NAME",
        help="The trust model, of those that `trustmesh models` lists. Default: adaptive.",
    ),
    click.option(
        "--param",
        multiple=True,
        metavar="KEY=VALUE",
        help="Set a parameter of the model. Repeatable.",
    ),
    click.option(
        "--weight",
        multiple=True,
        metavar="CRITERION=W",
        help="How much a criterion counts. Those not named weigh 1. Repeatable.",
    ),
    click.option(
        "--direct-weight",
        metavar="W",
        help="How much the viewer's own ratings count against everyone else's, from 0 (not at"
        " all) to 1 (alone). Default: 0.5.",
    ),
    click.option("--at", metavar="TIME", help="Leave out feedback after this time."),
    click.option(
        "--viewer",
        metavar="RATER",
        help="Answer as this rater would be answered, with its ratings and vouches."
        " Default: your own key.",
    ),
)
min_raters_option = click.option(
    "--min-raters",
    type=click.IntRange(0),
    metavar="N",
    help="Leave out services that have fewer than N raters.",
)
after_option = click.option(
    "--after",
    multiple=True,
    metavar="TOKEN",
    help="A token from the --json of an earlier write."
    " The answer counts that write, or the command fails. Repeatable.",
)


def query_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass them to the command as one `options: QueryOptions`.

    It also takes in `--after` and `--min-raters`, for the commands that have them.
    """

    @functools.wraps(command)
    def with_options(*args: Any, param: Sequence[str], weight: Sequence[str], **given: Any) -> Any:
        options = {name: given.pop(name) for name in ("model", "direct_weight", "at", "viewer")}
        options |= {name: given.pop(name) for name in ("after", "min_raters") if name in given}
        options |= {"params": pairs(param, "--param"), "weights": pairs(weight, "--weight")}
        return command(*args, options=options, **given)

    decorated: Callable[..., Any] = with_options
    for flag in reversed(_QUERY_FLAGS):
        decorated = flag(decorated)
    return decorated


def pairs(texts: Sequence[str], what: str) -> dict[str, str]:
    found = {}
    for text in texts:
        name, equals, value = text.rpartition("=")
        if not equals:
            raise BadInput(f"{what} takes NAME=VALUE, not {text!r}")
        if name in found:
            raise BadInput(f"{what} names {name!r} twice")
        found[name] = value
    return found


def secret_from(argument: str) -> str:
    """Other users of a machine can see a command's arguments, so `-` reads standard input."""
    return sys.stdin.read() if argument == "-" else argument


def no_flags(*arguments: str) -> None:
    """Under `NEGATIVE_NUMBERS` a mistyped flag arrives as an argument too."""
    for argument in arguments:
        if argument.startswith("--"):
            raise click.NoSuchOption(argument)


def on_client(peers: Sequence[str], job: "Callable[[Client], Awaitable[T]]") -> T:
    from nodes.client.client import Client
    from overlay.runtime import run

    async def with_client() -> T:
        async with Client(peers) as client:
            return await job(client)

    return run(with_client())


async def until_signalled(work: Coroutine[Any, Any, T]) -> T | None:
    """The result of `work`, or None if Ctrl-C or SIGTERM cancelled it."""
    import asyncio

    task = asyncio.create_task(work)
    platform.on_signals(lambda _: task.cancel(), "SIGINT", "SIGTERM")
    await asyncio.wait([task])
    return None if task.cancelled() else task.result()
