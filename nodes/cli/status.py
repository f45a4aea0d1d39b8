"""Commands that look at keys and nodes: id, status and locate."""

from collections.abc import Sequence
from pathlib import Path

import click

from nodes.cli.options import on_client, peer_option
from nodes.cli.output import json_option, print_json, print_table, say, show_warnings


@click.command("id")
@click.option(
    "--data",
    type=click.Path(path_type=Path, file_okay=False),
    help="A node's data folder, for that node's id instead of yours.",
)
@json_option
def id_command(data: Path | None, as_json: bool) -> None:
    """Print your key's id, making the key if there is none."""
    from nodes.config import own_identity
    from overlay.identity import Identity
    from overlay.storage.data_folder import KEY_FILE

    identity = Identity.open(data / KEY_FILE) if data else own_identity()
    if as_json:
        print_json({"id": identity.id, "public_key": identity.public_key.hex()})
    else:
        say(identity.id)


@click.command("status")
@peer_option
@json_option
def status_command(peers: Sequence[str], as_json: bool) -> None:
    """Show a node's neighbours and what it holds."""
    status = on_client(peers, lambda client: client.status())
    show_warnings(status.warnings)
    if as_json:
        print_json(status)
        return
    say(f"Node {status.id} at {status.address}")
    say(f"Network {status.network}, {status.replicas} replicas, {status.peers} peers alive")
    if status.leaf_set:
        say()
        neighbours = [
            (n.id, n.address, "no" if n.address in status.unreachable else "yes")
            for n in status.leaf_set
        ]
        print_table(["leaf set", "address", "reachable"], neighbours)
    if status.communities:
        say()
        rows = [(c.community, c.feedback, c.digest) for c in status.communities]
        print_table(["community", "feedback", "digest"], rows)


@click.command("locate")
@click.argument("community")
@peer_option
@json_option
def locate_command(community: str, peers: Sequence[str], as_json: bool) -> None:
    """Show which nodes hold a community, and the route to them."""
    from nodes.cluster import LocalCluster

    location = on_client(peers, lambda client: client.locate(community))
    show_warnings(location.warnings)
    if as_json:
        print_json(location)
        return
    say(f"Key {location.key}")
    say(f"Route {' -> '.join(hop.address for hop in location.route)}")
    say()
    headings = ["replica (root first)", "address", "feedback", "digest"]
    rows: list[list[object]] = [
        [r.id, r.address, r.feedback, r.digest or "no answer"] for r in location.replicas
    ]
    numbers = {node.id: node.node for node in LocalCluster().nodes()}
    if not any(replica.id in numbers for replica in location.replicas):
        print_table(headings, rows)
        return
    print_table(["node", *headings], [[numbers.get(str(row[0])), *row] for row in rows])
    say("`trustmesh cluster stop N` stops the local node with that number.")
