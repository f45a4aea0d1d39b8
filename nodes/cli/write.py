"""Commands that sign a record: register, rate, reply, confirm, retract, vouch and profile."""

import shlex
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from nodes.cli.file_options import read_scales
from nodes.cli.options import NEGATIVE_NUMBERS, no_flags, on_client, pairs, peer_option
from nodes.cli.output import json_option, print_json, say, show_warnings, warn
from nodes.results import Receipt, plain
from overlay.errors import BadInput

if TYPE_CHECKING:
    from nodes.client.client import Client
    from nodes.client.preview import RatingPreview


def show_receipt(receipt: Receipt, as_json: bool, what: str) -> None:
    if as_json:
        print_json(receipt)
    else:
        say(f"{what} ({receipt.copies} {'copy' if receipt.copies == 1 else 'copies'})")


@click.command("register")
@click.argument("community")
@click.argument("service")
@click.option("--url", help="The service's address. It is shown, and never fetched.")
@click.option("--description", help="A few words on what the service is.")
@click.option(
    "--provider",
    is_flag=True,
    help="Say that you provide the service. Your ratings of it then never count.",
)
@peer_option
@json_option
def register_command(
    community: str, service: str, peers: Sequence[str], as_json: bool, **listing: Any
) -> None:
    """List a service in a community.

    A rating also lists its service, so this is needed only to give a URL or a description, to say
    that you are the provider, or where nodes run with --registered-only.
    """
    receipt = on_client(peers, lambda client: client.register(community, service, **listing))
    yours = "; your own ratings of it do not count" if listing["provider"] else ""
    show_receipt(receipt, as_json, f"Listed {service} in {community}{yours}")


@click.command("rate", context_settings=NEGATIVE_NUMBERS)
@click.argument("community")
@click.argument("service")
@click.argument("scores", nargs=-1, required=True, metavar="SCORE | CRITERION=SCORE...")
@click.option(
    "--scale",
    metavar="[CRITERION=]LOW:HIGH",
    multiple=True,
    callback=lambda context, flag, texts: read_scales(context, flag, texts) if texts else None,
    help="The worst score and the best, for all criteria or for one. Repeatable. Default: 0:1.",
)
@click.option(
    "--id",
    "id_",
    metavar="ID",
    help="The id from a failed rating's error, so that sending it again cannot count it twice.",
)
@click.option("--comment", metavar="TEXT", help="Words to show beside the scores.")
@click.option("--ref", metavar="TEXT", help="A reference: an order number, a job id or the like.")
@peer_option
@json_option
def rate_command(
    community: str,
    service: str,
    scores: Sequence[str],
    scale: Any,
    id_: str | None,
    comment: str | None,
    ref: str | None,
    peers: Sequence[str],
    as_json: bool,
) -> None:
    """Rate a service, as a whole or by criterion.

    Scores run from 0 to 1 unless --scale says otherwise. It warns when the rating makes a new
    service or criterion whose name is close to one that exists.
    """
    from nodes.community.values import PLAIN_CRITERION, entry_steps, normal_name

    no_flags(community, service, *scores)
    given: Any = pairs([s if "=" in s else f"{PLAIN_CRITERION}={s}" for s in scores], "a rating")
    # Bad input is reported as that, whether or not there is a peer to send it to.
    normal_name(community, "community"), normal_name(service, "service")
    try:
        entry_steps(given, scale)
    except BadInput as error:
        if scale is None and _are_numbers_off_the_scale(given.values()):
            raise BadInput(f"{error}. For another scale, give one such as --scale=1:5") from None
        raise

    async def rate(client: "Client") -> tuple["RatingPreview", Receipt]:
        preview = await client.preview_rating(community, service, given, scale=scale)
        return preview, await client.rate(
            community, service, given, scale=scale, id=id_, comment=comment, ref=ref
        )

    preview, receipt = on_client(peers, rate)
    if preview.new_service:
        (warn if as_json else say)(f"Listed {service} as a new service in {community}")
    show_warnings(preview.warnings)
    if preview.warnings:
        undo = shlex.join(["trustmesh", "retract", community, receipt.id])
        warn(f"If that was a mistake, undo it with: {undo}")
    if as_json:
        print_json(plain(receipt) | {"warnings": preview.warnings})
    else:
        show_receipt(receipt, as_json, f"Rated {service}: id {receipt.id}")


def _are_numbers_off_the_scale(scores: Iterable[str]) -> bool:
    try:
        return not all(0 <= float(score) <= 1 for score in scores)
    except ValueError:
        return False


@click.command("reply")
@click.argument("community")
@click.argument("service")
@click.argument("text")
@click.option("--to", metavar="ID", help="The entry that it answers; `history` shows the ids.")
@peer_option
@json_option
def reply_command(
    community: str, service: str, text: str, to: str | None, peers: Sequence[str], as_json: bool
) -> None:
    """As a service's provider, answer its feedback.

    The reply is shown beside the feedback and never counts in trust. It is marked as the provider's
    if a founder or the reader has run `confirm` for your key. It is also marked if you have run
    `register --provider`, and a founder or the reader has vouched for you.
    """
    receipt = on_client(peers, lambda client: client.reply(community, service, text, to=to))
    show_receipt(receipt, as_json, f"Replied: id {receipt.id}")


@click.command("confirm")
@click.argument("community")
@click.argument("service")
@click.argument("key")
@click.option("--withdraw", is_flag=True, help="Say that the key no longer speaks for it.")
@peer_option
@json_option
def confirm_command(
    community: str, service: str, key: str, withdraw: bool, peers: Sequence[str], as_json: bool
) -> None:
    """Say that a key speaks for a service.

    Its replies there are then marked as the provider's: for you, and for everyone if you are a
    founder. Unlike a vouch, this gives the key no say in any ranking. KEY is the id that
    `trustmesh id` prints for its holder.
    """
    receipt = on_client(peers, lambda c: c.confirm(community, service, key, withdraw=withdraw))
    done = "Withdrew your confirmation" if withdraw else "Confirmed"
    show_receipt(receipt, as_json, f"{done} that {key} speaks for {service}")


@click.command("retract")
@click.argument("community")
@click.argument("id_", metavar="ID")
@peer_option
@json_option
def retract_command(community: str, id_: str, peers: Sequence[str], as_json: bool) -> None:
    """Withdraw one of your ratings, imports or replies, and erase it.

    ID was printed when you wrote it. `history` and `imports` show it too.
    """
    receipt = on_client(peers, lambda client: client.retract(community, id_))
    show_receipt(receipt, as_json, f"Retracted {receipt.id}")


@click.command("vouch", context_settings=NEGATIVE_NUMBERS)
@click.argument("community")
@click.argument("rater")
@click.argument("weight", type=float, default=1.0)
@peer_option
@json_option
def vouch_command(
    community: str, rater: str, weight: float, peers: Sequence[str], as_json: bool
) -> None:
    """Say how far you believe a rater, from -1 to 1.

    RATER is a key's id or an imported rater's name. WEIGHT is 1 unless given; 0 withdraws a vouch.
    """
    no_flags(community, rater)
    receipt = on_client(peers, lambda client: client.vouch(community, rater, weight))
    show_receipt(receipt, as_json, f"Vouched {weight:g} for {rater}")


@click.command("profile")
@click.argument("community")
@click.option(
    "--group",
    "groups",
    multiple=True,
    metavar="NAME",
    help="A group that the rater is in. Repeatable.",
)
@click.option(
    "--tag", "tags", multiple=True, metavar="NAME", help="One of the rater's interests. Repeatable."
)
@click.option(
    "--follower",
    "followers",
    multiple=True,
    metavar="RATER",
    help="Someone who follows the rater. Repeatable.",
)
@click.option(
    "--posts",
    type=click.IntRange(0),
    metavar="N",
    help="How many posts and comments the rater has made.",
)
@click.option(
    "--rater", metavar="NAME", help="Describe this rater, whom you imported. Default: yourself."
)
@peer_option
@json_option
def profile_command(community: str, peers: Sequence[str], as_json: bool, **profile: Any) -> None:
    """Publish a rater's profile, which only the evidence model uses."""
    receipt = on_client(peers, lambda client: client.profile(community, **profile))
    show_receipt(receipt, as_json, "Published the profile")
