"""Commands that run nodes: one in the foreground, or a local cluster in the background."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nodes.cli.options import secret_from
from nodes.cli.output import json_option, print_json, print_table, say, show_warnings, warn

if TYPE_CHECKING:
    from nodes.cluster import LocalCluster
    from nodes.server.config import NodeConfig


@click.command("node")
@click.option("--data", metavar="DIR", help="The folder for the node's key and records.")
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Where to listen for nodes and clients."
    " Port 0 takes any free port. Default: 127.0.0.1:7400.",
)
@click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="HOST:PORT",
    help="A node of the network that this one should join. Repeatable.",
)
@click.option(
    "--join", metavar="CODE", help="An invitation for a node, or - to read one from standard input."
)
@click.option(
    "--advertise",
    metavar="HOST:PORT",
    help="The address at which others reach the node, if that differs from --listen.",
)
@click.option(
    "--replicas", type=int, metavar="N", help="How many nodes hold each community. Default: 3."
)
@click.option("--network", metavar="NAME", help="The network's name. Default: trustmesh.")
@click.option(
    "--founder",
    "founders",
    multiple=True,
    metavar="ID",
    help="The id of a founder's key, which makes the network closed. Repeatable.",
)
@click.option(
    "--http", metavar="HOST:PORT", help="Serve the HTTP gateway and the dashboard at this address."
)
@click.option(
    "--http-token-file",
    metavar="FILE",
    help="A file with a bearer token. Callers who send it write with the node's key.",
)
@click.option(
    "--http-named-tokens",
    metavar="FILE",
    help='A file of bearer tokens, in lines of name = "SECRET". Each token is a rater of its own.',
)
@click.option(
    "--http-host",
    "http_hosts",
    multiple=True,
    metavar="NAME",
    help="A host name that the gateway answers to, such as a reverse proxy's. Repeatable.",
)
@click.option(
    "--http-private",
    is_flag=True,
    default=None,
    help="Require a token for reading, as well as for writing.",
)
@click.option(
    "--http-links", is_flag=True, default=None, help="Serve the pages for personal links."
)
@click.option("--http-url", metavar="URL", help="Where people reach the gateway, for their links.")
@click.option(
    "--http-origin",
    "http_origins",
    multiple=True,
    metavar="URL",
    help="A site whose scripts may call the gateway (CORS). Repeatable.",
)
@click.option(
    "--registered-only", is_flag=True, default=None, help="Refuse ratings of unregistered services."
)
@click.option(
    "--cache-mb",
    type=int,
    metavar="N",
    help="Megabytes of memory for loaded communities. Default: 1024.",
)
@click.option("--log-level", metavar="LEVEL", help="debug, info, warning or error. Default: info.")
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    help="A TOML file of these settings. Flags override it.",
)
@click.option(
    "--check", is_flag=True, help="Only check the settings, and exit with status 2 if they are bad."
)
@json_option
def node_command(
    config: Path | None, join: str | None, check: bool, as_json: bool, **flags: Any
) -> None:
    """Run a node until it is stopped.

    On SIGTERM it first hands its communities over to the other nodes. Ctrl-C stops it at once.
    Either way, its data folder keeps what it held.
    """
    from dataclasses import replace

    from nodes.config import peers_from_environment
    from nodes.daemon import Ready, invited, serve
    from nodes.server.config import NodeConfig

    settings = NodeConfig.gather(config, flags, os.environ.get("TRUSTMESH_HTTP_TOKEN") or None)
    if join is not None:
        settings = invited(settings, secret_from(join), accepting=not check)
    settings = replace(settings, peers=settings.peers or peers_from_environment())
    if check:
        _check(settings, as_json)
        return

    def announce(ready: Ready) -> None:
        if as_json:
            print_json(ready)
        else:
            dashboard = f", dashboard at {ready.http}" if ready.http else ""
            say(f"Node {ready.id} is listening on {ready.address}{dashboard}")

    serve(settings, announce)


def _check(settings: "NodeConfig", as_json: bool) -> None:
    from nodes.server.preflight import check

    found = check(settings)
    show_warnings(found.warnings)
    if as_json:
        print_json(found)
        return
    say(f"The settings are good, for network {found.network}")
    keys = {"The node": found.id} | {f"Token {name}": id_ for name, id_ in found.raters.items()}
    for owner, id_ in keys.items():
        say(f"{owner} is {id_}" if id_ else f"{owner} has no key yet")


@click.group("cluster")
def cluster_command() -> None:
    """Run a cluster of nodes on this machine."""


def _cluster() -> "LocalCluster":
    from nodes.cluster import LocalCluster, require_signals

    require_signals()
    return LocalCluster()


def _show(cluster: "LocalCluster", as_json: bool) -> None:
    nodes = cluster.nodes()
    if as_json:
        print_json({"folder": str(cluster.folder), "nodes": nodes})
    elif nodes:
        rows = [
            (n.node, "running" if n.running else "stopped", str(n.pid or "-"), n.address, n.id)
            for n in nodes
        ]
        print_table(["node", "state", "pid", "address", "id"], rows)
        say(f"Data and logs are in {cluster.folder}")
        for dashboard in (n.http for n in nodes if n.http and n.running):
            say(f"Dashboard at {dashboard}")
    else:
        say("There is no local cluster. `trustmesh cluster up` starts one.")


@cluster_command.command("up")
@click.option(
    "--nodes",
    type=int,
    metavar="N",
    help="How many nodes to run. Default: as many as before, or 5.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65_000),
    default=0,
    metavar="PORT",
    help="The port of node 1. The other nodes take the next ports.",
)
@click.option("--http", is_flag=True, help="Serve the dashboard from node 1.")
@json_option
def up(nodes: int | None, port: int, http: bool, as_json: bool) -> None:
    """Start some nodes on this machine, in the background.

    They keep the data that they had before. Later commands find them without --peer.
    """
    from nodes.config import saved_peers

    cluster = _cluster()
    cluster.up(len(cluster.nodes()) or 5 if nodes is None else nodes, port=port, http=http)
    if nodes == 1 and len(cluster.nodes()) > 1:
        warn(
            "warning: this cluster has had more nodes, so one alone can answer but not take writes"
        )
    if peers := saved_peers():
        warn(f"warning: you have joined a network, so commands without --peer go to {peers[0]}")
    _show(cluster, as_json)


@cluster_command.command("status")
@json_option
def status(as_json: bool) -> None:
    """List the local cluster's nodes, with their numbers and addresses."""
    _show(_cluster(), as_json)


@cluster_command.command("stop")
@click.argument("number", type=int, metavar="N")
@click.option(
    "--kill", is_flag=True, help="Kill it at once, as in a crash, so that it hands nothing over."
)
@json_option
def stop(number: int, kill: bool, as_json: bool) -> None:
    """Stop node N, counting from 1."""
    import signal

    (cluster := _cluster()).stop([number], signal.SIGKILL if kill else signal.SIGTERM)
    _show(cluster, as_json)


@cluster_command.command("start")
@click.argument("number", type=int, metavar="N")
@json_option
def start(number: int, as_json: bool) -> None:
    """Start node N again."""
    (cluster := _cluster()).start([number])
    _show(cluster, as_json)


@cluster_command.command("down")
@json_option
def down(as_json: bool) -> None:
    """Stop every node. Their data stays."""
    (cluster := _cluster()).down()
    _show(cluster, as_json)
