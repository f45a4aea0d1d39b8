"""Of two records by one key that say different things, the one written later holds."""

import time

import pytest

from nodes.community import kinds
from nodes.community.ledger import Ledger
from nodes.session import Session
from overlay.records import Record
from tests.harness import identity

BOB = identity("bob").id
TERMS = {"name": "club", "founders": frozenset([bytes.fromhex(identity("user").id)])}


@pytest.mark.parametrize(("error_seconds", "node_can_say"), [(2, True), (295, True), (240, False)])
async def test_the_later_write_holds_after_a_clock_is_set_back(
    mesh, monkeypatch, error_seconds, node_can_say
):
    node = await mesh.start(0, terms=TERMS)
    await mesh.client().admit(BOB, "rater")
    await mesh.client("bob").rate("c", "s", 1)
    if not node_can_say:  # As on a node of an earlier release.
        ask = Session.ask
        monkeypatch.setattr(
            Session,
            "ask",
            lambda self, c, op, *a, **k: ask(self, c, op.replace("latest", "x"), *a, **k),
        )

    async def write(word, weight):
        client = mesh.client()  # Each command is a process of its own.
        await client.vouch("c", BOB, weight)
        await client.register("c", "s", f"https://{word}.example")
        await client.profile("c", groups=[word])
        await client.confirm("c", "s", BOB, withdraw=weight < 0)
        await client.admit(BOB, "rater", label=word)

    with monkeypatch.context() as patch:
        real = time.time_ns
        patch.setattr(time, "time_ns", lambda: real() + int(error_seconds * 1e9))
        await write("first", 1)
    for word, weight in ("second", -1), ("third", 0.5):
        await write(word, weight)
        client = mesh.client()
        records, _ = await client._session.overlay.read(kinds.community_key("c"))
        snapshot = Ledger(map(Record.parse, records)).snapshot(node.peer.roster.allows)
        assert [vouch.weight for vouch in snapshot.feedback.vouches] == [weight]
        assert [profile.groups for profile in snapshot.feedback.profiles] == [{word}]
        assert bool(snapshot.confirmations) == (weight > 0)
        assert (await client.trust("c", "s")).url == f"https://{word}.example"
        assert (await client.members()).labels == {BOB: word}
