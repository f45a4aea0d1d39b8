"""`trustmesh network` and `join`: founding a closed network, and deciding who is in it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from nodes.cli.options import on_client, peer_option, secret_from
from nodes.cli.output import (
    json_option,
    print_json,
    print_table,
    say,
    show_warnings,
    warn,
    warn_if_degraded,
)
from nodes.cli.transfer import restore_command
from nodes.cli.write import show_receipt
from nodes.results import Decision, Member

_ID_DIGITS_SHOWN = 16

_role_option = click.option(
    "--role",
    type=click.Choice(["node", "rater", "importer"]),
    default="rater",
    show_default=True,
    help="A node holds communities, a rater rates, and an importer also imports files."
    " All may read.",
)


def _show(decision: Decision, as_json: bool, done: str) -> None:
    show_warnings(decision.warnings)
    if as_json or not decision.pending:
        show_receipt(decision, as_json, done)
    else:
        say(f"Proposed to {decision.what}")
        say(_waiting(decision))


def _waiting(decision: Decision) -> str:
    return (
        f"It has {decision.approvals} of the {decision.needed} approvals that it needs. Another "
        f"founder can run: trustmesh network approve {decision.id[:_ID_DIGITS_SHOWN]}"
    )


@click.command("join")
@click.argument("code")
@json_option
def join_command(code: str, as_json: bool) -> None:
    """Join a network with an invitation's code. Later commands need no --peer.

    With - for CODE, it is read from standard input.
    """
    joined = on_client((), lambda client: client.join(secret_from(code)))
    show_warnings(joined.warnings)
    if as_json:
        print_json(joined)
    else:
        name = f"{joined.label}, " if joined.label else ""
        say(f"Joined {joined.network} as {joined.role} ({name}key {joined.id})")


@click.group("network")
def network_command() -> None:
    """Found a closed network; invite, admit and revoke keys; back it up."""


@network_command.command("init")
@click.argument("name")
@click.option(
    "--founder",
    "others",
    multiple=True,
    metavar="ID",
    help="The id of a founder besides you. Repeatable.",
)
@click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="HOST:PORT",
    help="Where its first node will be. Your later commands then need no --peer.",
)
@json_option
def init(name: str, others: Sequence[str], peers: Sequence[str], as_json: bool) -> None:
    """Print the node settings for a new closed network, with you as a founder.

    They go in the first node's --config file. A network is identified by its name and its first
    founders.
    """
    from nodes.client.administration.charters import RECOMMENDED_FOUNDERS
    from nodes.config import own_identity, save_peers
    from overlay.identity import parse_id
    from overlay.network import Address, Network

    network = Network(name, founders=frozenset(map(parse_id, [own_identity().id, *others])))
    ids = sorted(founder.hex() for founder in network.founders)
    if peers:
        save_peers([str(Address.parse(peer)) for peer in peers])
    settings: dict[str, Any] = {"network": name, "founders": ids}
    if as_json:
        print_json(settings)
    else:
        for key, value in settings.items():
            say(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    if len(ids) < RECOMMENDED_FOUNDERS:
        warn(
            "note: three founders are recommended, so that no one lost or stolen key can end the "
            "network. Name the others with --founder, or later with `trustmesh network founders`"
        )
    else:
        warn(
            "note: each founder can act alone until a majority has run "
            f"`trustmesh network founders {' '.join(ids)}`"
        )


@network_command.command("invite")
@_role_option
@click.option("--label", metavar="NAME", help="A name to show in place of the newcomer's id.")
@click.option(
    "--expires",
    default="7d",
    show_default=True,
    metavar="TIME",
    help="How long the code can be used, such as 90m or 12h.",
)
@peer_option
@json_option
def invite(role: str, label: str | None, expires: str, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, print a code that lets one person or node join. Keep it secret."""
    invitation = on_client(peers, lambda client: client.invite(role, label=label, expires=expires))
    show_warnings(invitation.warnings)
    if as_json:
        print_json(invitation)
        return
    say(invitation.code)
    command = "node --join CODE --data DIR" if role == "node" else "join CODE"
    warn(f"Send this code privately. It works once, within {expires}: trustmesh {command}")
    if invitation.pending:
        warn(_waiting(invitation))


@network_command.command("invitations")
@peer_option
@json_option
def invitations(peers: Sequence[str], as_json: bool) -> None:
    """List the invitations, and who has used each. Their codes are not kept."""
    from nodes.community.values import iso_time

    found = on_client(peers, lambda client: client.invitations())
    if as_json:
        print_json(found)
    elif not found.invitations:
        say("There are no invitations.")
    else:
        rows = [
            (
                *(each.id[:_ID_DIGITS_SHOWN], each.role, each.label or "", each.state),
                *(iso_time(each.expires), ", ".join(each.keys)),
            )
            for each in found.invitations
        ]
        print_table(["id", "role", "label", "state", "expires", "used by"], rows)


@network_command.command("withdraw")
@click.argument("id_", metavar="ID")
@peer_option
@json_option
def withdraw(id_: str, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, withdraw an unused invitation, by its id or code, or your own proposal."""
    _show(on_client(peers, lambda client: client.withdraw(secret_from(id_))), as_json, "Withdrawn")


@network_command.command("admit")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@_role_option
@click.option(
    "--label",
    metavar="NAME",
    help="A name to show in place of the key's id. An empty one removes the label.",
)
@peer_option
@json_option
def admit(
    ids: Sequence[str], role: str, label: str | None, peers: Sequence[str], as_json: bool
) -> None:
    """As a founder, make the keys with these ids members."""
    decision = on_client(peers, lambda client: client.admit(ids, role, label=label))
    _show(decision, as_json, f"Admitted as {role}: {', '.join(ids)}")


@network_command.command("revoke")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@click.option("--force", is_flag=True, help="Do not warn of a key that was never admitted.")
@peer_option
@json_option
def revoke(ids: Sequence[str], force: bool, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, shut members or guests out permanently. Their feedback stops counting."""
    decision = on_client(peers, lambda client: client.revoke(ids, force=force))
    _show(decision, as_json, f"Revoked: {', '.join(ids)}")


@network_command.command("purge")
@click.argument("community")
@click.argument("id_", metavar="ID")
@peer_option
@json_option
def purge(community: str, id_: str, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, erase records from every replica, permanently.

    ID is that of an entry, an import, a reply or another record, or a key's: then all that the key
    wrote in the community goes, and it can write there no more.
    """
    decision = on_client(peers, lambda client: client.purge(community, id_))
    _show(decision, as_json, f"Purged {id_.lower()} from {community}")


@network_command.command("guests")
@click.argument("policy", type=click.Choice(["none", "read", "rate"]), metavar="none|read|rate")
@peer_option
@json_option
def guests(policy: str, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, say what keys that are not admitted may do."""
    decision = on_client(peers, lambda client: client.guests(policy))
    _show(decision, as_json, f"Done: {decision.what}")


@network_command.command("founders")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@click.option("--disown", is_flag=True, help="Also undo what the removed founders did alone.")
@peer_option
@json_option
def founders(ids: Sequence[str], disown: bool, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, propose who the founders are from now on.

    It needs a majority of the present founders and of those named. From then on it takes a majority
    to revoke, to purge, to admit a node and to change what guests may do.
    """
    decision = on_client(peers, lambda client: client.founders(ids, disown=disown))
    _show(decision, as_json, f"Done: {decision.what}")


@network_command.command("pending")
@peer_option
@json_option
def pending(peers: Sequence[str], as_json: bool) -> None:
    """List the proposals that wait for a majority of the founders."""
    found = on_client(peers, lambda client: client.pending())
    if as_json:
        print_json(found)
    elif not found.pending:
        say("Nothing waits for approval.")
    else:
        rows = [
            (p.id[:_ID_DIGITS_SHOWN], f"{p.approvals} of {p.needed}", p.proposed_by, p.what)
            for p in found.pending
        ]
        print_table(["id", "approvals", "proposed by", "what"], rows)


@network_command.command("approve")
@click.argument("id_", metavar="ID")
@peer_option
@json_option
def approve(id_: str, peers: Sequence[str], as_json: bool) -> None:
    """Approve a pending proposal. You must be a founder, or the proposal must name you as one."""
    decision = on_client(peers, lambda client: client.approve(id_))
    _show(decision, as_json, f"Done: {decision.what}")


@network_command.command("upgrade")
@click.option("--force", is_flag=True, help="Switch even if some admitted nodes do not answer.")
@peer_option
@json_option
def upgrade(force: bool, peers: Sequence[str], as_json: bool) -> None:
    """As a founder, switch the network to format 3.

    Invitations, guests and a change of founders need that format, and their commands switch by
    themselves. Every admitted node must already run a release that has it.
    """
    decision = on_client(peers, lambda client: client.upgrade(force=force))
    _show(decision, as_json, "The network uses format 3")


@network_command.command("backup")
@click.option(
    "--output", "-o", type=click.Path(path_type=Path), required=True, help="The file to write."
)
@peer_option
@json_option
def backup(output: Path, peers: Sequence[str], as_json: bool) -> None:
    """Write every community and the list of members to one file."""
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
        rows += [(member.id, _standing_of(member)) for member in found.members]
        labelled = [(key, role, found.labels.get(key, "")) for key, role in rows]
        title = f"Network {found.network} is closed."
        title += f" Guests may {found.guests}." * (found.guests != "none")
        title += " Its founders act by majority." * found.by_majority
        print_table(["key", "role", "label"], labelled, title)


def _standing_of(member: Member) -> str:
    if member.revoked:
        return "revoked"
    notes = ["contested"] * member.contested + ["former founder"] * member.former_founder
    return ", ".join([*member.roles, *notes])
