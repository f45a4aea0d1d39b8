"""`trustmesh serve` and `trustmesh link`: a gateway for people who use no terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import click

from nodes.cli.file_options import file_options
from nodes.cli.output import json_option, print_json, say, show_warnings
from nodes.files import FileOptions
from overlay.network import Address

if TYPE_CHECKING:
    from nodes.serving import Serving

_data_option = click.option(
    "--data", metavar="DIR", help="The data folder. Default: the folder serve in TRUSTMESH_HOME."
)


@click.command("serve")
@click.argument("file", required=False)
@file_options
@click.option(
    "--community", metavar="NAME", help="The community for FILE. Default: one named after the file."
)
@click.option(
    "--replace",
    is_flag=True,
    help="Let FILE replace the files of the same name that serve was given before.",
)
@click.option(
    "--http",
    metavar="HOST:PORT",
    help="Where to serve the pages. The default, 127.0.0.1:8400, is for this machine alone."
    " 0.0.0.0:8400 lets colleagues in.",
)
@click.option(
    "--url", metavar="URL", help="The address to put in links, such as that of a reverse proxy."
)
@click.option(
    "--notify",
    multiple=True,
    envvar="TRUSTMESH_NOTIFY",
    metavar="URL",
    help="Where to send notices, as for `watch`. Repeatable. Default: TRUSTMESH_NOTIFY.",
)
@_data_option
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Where to listen for commands and other nodes. Default: a free port of 127.0.0.1.",
)
@json_option
def serve_command(
    file: str | None,
    file_options: FileOptions,
    notify: Sequence[str],
    as_json: bool,
    **flags: Any,
) -> None:
    """Let a team rate, upload and reply in the browser.

    It runs one node until it is stopped, imports FILE, and prints the manager's link. All data is
    kept for the next start, and starting with the same FILE again adds nothing.
    """
    from nodes.serving import serve

    def ready(serving: "Serving") -> None:
        if as_json:
            print_json(serving)
        else:
            _tell(serving)
        show_warnings(serving.imported.warnings if serving.imported else ())

    given = {name: value for name, value in flags.items() if value is not None}
    serve(file, file_options, notify=notify, ready=ready, **given)


def _tell(serving: "Serving") -> None:
    say("Open the manager's link, and keep it to yourself:")
    say()
    say(f"  {serving.link}")
    say()
    if imported := serving.imported:
        say(f"Read {imported.rows:,} rows into {serving.community}: {imported.added:,} are new.")
    if Address(urlsplit(serving.http).hostname or "", 0).is_loopback:
        say("Only this machine can reach it. To let colleagues in, add --http 0.0.0.0:8400")
    elif serving.http.startswith("http:"):
        say("The pages are not encrypted, so use them only in a network that you trust.")
    say(f"Data is kept in {serving.data}. Commands reach it with --peer {serving.peer}")
    say("Ctrl-C stops it.")


@click.command("link")
@_data_option
@json_option
def link_command(data: str | None, as_json: bool) -> None:
    """Print a new manager's link for `serve`, or for a node with --http-links.

    The links that `serve` and this command printed before stop working. Those that were made in a
    browser go on working. You can run it while the pages are being served.
    """
    from nodes.serving import manager_link

    link = manager_link(data)
    if as_json:
        print_json({"link": link})
    else:
        say(link)
