"""`trustmesh network`: founding a closed network, deciding who is in it, and backing it up."""

import json
from collections.abc import Sequence
from pathlib import Path

import click

from nodes.cli.options import on_client, peer_option
from nodes.cli.output import json_option, print_json, print_table, say, warn_if_degraded
from nodes.cli.transfer import restore_command
from nodes.cli.write import show_receipt


@click.group("network")
def network_command() -> None:
    """Found a closed network; admit and revoke keys; back it up."""


@network_command.command("init")
@click.argument("name")
@click.option("--founder", "others", multiple=True, metavar="ID", help="A founder besides you.")
@json_option
def init(name: str, others: Sequence[str], as_json: bool) -> None:
    """Print the node settings for a closed network that you found.

    They go in each node's --config file. Nothing is stored: a network is its name and founders.
    """
    from nodes.config import own_identity
    from overlay.identity import parse_id
    from overlay.network import Network

    network = Network(name, founders=frozenset(map(parse_id, [own_identity().id, *others])))
    settings = {"network": name, "founders": sorted(founder.hex() for founder in network.founders)}
    if as_json:
        print_json(settings)
    else:
        for key, value in settings.items():
            say(f"{key} = {json.dumps(value, ensure_ascii=False)}")


@network_command.command("admit")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@click.option(
    "--role",
    type=click.Choice(["node", "rater", "importer"]),
    default="rater",
    show_default=True,
    help="Every role may read. An importer may also rate.",
)
@click.option("--label", metavar="NAME", help="Shown in place of the key's id. Empty removes it.")
@peer_option
@json_option
def admit(
    ids: Sequence[str], role: str, label: str | None, peers: Sequence[str], as_json: bool
) -> None:
    """As a founder, let keys in."""
    receipt = on_client(peers, lambda client: client.admit(ids, role, label=label))
    show_receipt(receipt, as_json, f"Admitted as {role}: {', '.join(ids)}")


@network_command.command("revoke")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@click.option("--force", is_flag=True, help="Even a key that was never admitted.")
@peer_option
@json_option
def revoke(ids: Sequence[str], force: bool, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, shut keys out for good. Their feedback stops counting."""
    receipt = on_client(peers, lambda client: client.revoke(ids, force=force))
    show_receipt(receipt, as_json, f"Revoked: {', '.join(ids)}")


@network_command.command("purge")
@click.argument("community")
@click.argument("id_", metavar="ID")
@peer_option
@json_option
def purge(community: str, id_: str, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, erase records from every replica, for good.

    ID is that of an entry, an import, a reply or another record, or a key's: then all that the key
    wrote in the community goes, and it can write there no more.
    """
    receipt = on_client(peers, lambda client: client.purge(community, id_))
    show_receipt(receipt, as_json, f"Purged {receipt.id} from {community}")


@network_command.command("backup")
@click.option("--output", "-o", type=click.Path(path_type=Path), required=True, help="The file.")
@peer_option
@json_option
def backup(output: Path, peers: Sequence[str], as_json: bool) -> None:
    """Write every community and the roster to one file."""
    from nodes.trust.phrases import count

    result = on_client(peers, lambda client: client.backup(output))
    warn_if_degraded(result.degraded)
    if as_json:
        print_json(result)
    else:
        say(f"Wrote {count(result.count, 'record')} and the roster to {output}")


network_command.add_command(restore_command)


@network_command.command("members")
@peer_option
@json_option
def members(peers: Sequence[str], as_json: bool) -> None:
    """List the founders, and the keys admitted and revoked."""
    found = on_client(peers, lambda client: client.members())
    if as_json:
        print_json(found)
    elif not found.founders:
        say(f"Network {found.network} is open: it admits every key.")
    else:
        rows = [(founder, "founder") for founder in found.founders]
        rows += [(m.id, "revoked" if m.revoked else ", ".join(m.roles)) for m in found.members]
        labelled = [(key, role, found.labels.get(key, "")) for key, role in rows]
        print_table(["key", "role", "label"], labelled, f"Network {found.network} is closed.")
