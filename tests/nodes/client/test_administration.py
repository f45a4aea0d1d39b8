"""What a closed network's founders can do, and what its nodes refuse."""

import asyncio
import io

import pytest

from nodes import BadInput, NotFound, Refused
from nodes.audit.verify import Audit
from nodes.client.importing import batches
from nodes.community import kinds
from nodes.session import Session
from tests.harness import Mesh, identity, until

TERMS = {"name": "club", "founders": frozenset([bytes.fromhex(identity("founder").id)])}
ANN, BOB = identity("ann").id, identity("bob").id


@pytest.fixture
async def founder(mesh):
    await mesh.start(0, terms=TERMS)
    founder = mesh.client("founder")
    await founder.admit([ANN, BOB], "importer")
    return founder


async def counts(client, community="c"):
    return {answer.service: answer.feedback for answer in (await client.rank(community)).services}


async def test_admit_and_revoke_say_what_is_so(founder):
    await founder.revoke(BOB)
    with pytest.raises(Refused, match="revoked for good"):
        await founder.admit(BOB, "rater")
    assert "never admitted" in (await founder.revoke("12" * 20)).warnings[0]
    assert not (await founder.revoke("34" * 20, force=True)).warnings
    assert "12" * 20 in [
        member.id for member in (await founder.members()).members if member.revoked
    ]


async def test_a_label_is_shown_until_it_is_replaced_and_is_then_erased(mesh, founder):
    await mesh.client("ann").rate("c", "s", 1)

    async def name():
        return (await founder.raters("c")).raters[0].name

    for label in "Ann Typo", "Ann (Buying)":
        await founder.admit(ANN, "rater", label=label)
        assert await name() == (await founder.history("c", "s")).entries[0].name == label
    assert [m.label for m in (await founder.members()).members if m.id == ANN] == ["Ann (Buying)"]
    await founder.admit(ANN, "rater", label="")
    assert await name() == ANN
    files = list((mesh.folder / "0").glob("records.sqlite3*"))
    await until(lambda: not any(b"Ann Typo" in file.read_bytes() for file in files))


async def test_a_founder_purges_an_entry_an_import_a_listing_and_a_key(mesh, founder, tmp_path):
    ann, bob = mesh.client("ann"), mesh.client("bob")
    (file := tmp_path / "f.csv").write_text("rater,service,score\nx,imported,1\n")
    await founder.rate("c", "kept", 1)
    await bob.rate("c", "bobs", 1)
    receipts = {
        "rated": await ann.rate("c", "rated", 0, comment="Rude"),
        "imported": await ann.import_file("c", file),
        "listed": await ann.register("c", "listed", "https://spam.example"),
    }
    with pytest.raises(Refused, match="not a founder"):
        await bob.purge("c", ANN)
    with pytest.raises(Refused, match="only a founder"):
        await bob._write("c", kinds.Purge([bytes.fromhex(ANN)]))
    for service, receipt in receipts.items():
        assert service in await counts(ann)
        await founder.purge("c", receipt.id)
        assert service not in await counts(ann)
    assert (await ann.import_file("c", file)).retracted
    await founder.purge("c", BOB)
    assert await counts(bob) == {"kept": 1}
    with pytest.raises(BadInput, match="purged"):
        await bob.rate("c", "bobs", 1)
    verified = await ann.rank("c", verify=True)
    assert (verified.total, verified.verification[0].verdict) == (1, "honest")
    for unknown in "12" * 8, "12" * 20, "12" * 32:
        with pytest.raises(NotFound):
            await founder.purge("c", unknown)


async def test_a_back_dated_listing_cannot_displace_a_url(mesh, founder):
    await mesh.client("ann").register("c", "s", "https://real.example")
    bob = mesh.client("bob")
    with pytest.raises(Refused, match="cannot displace"):
        await bob._session.publish("c", kinds.Listing("s", "https://fake.example", "", False), 1)
    await bob.register("c", "s", "https://fake.example")
    assert (await bob.trust("c", "s")).url == "https://real.example"


async def test_a_founders_vouch_confirms_a_provider(mesh, founder):
    ann, bob = mesh.client("ann"), mesh.client("bob")
    await ann.register("c", "s", provider=True)
    await ann.reply("c", "s", "We are on it")
    assert not (await bob.history("c", "s")).replies[0].from_provider
    await founder.vouch("c", ANN)
    assert (await bob.history("c", "s")).replies[0].from_provider


async def test_a_network_can_take_ratings_only_of_registered_services(mesh):
    await mesh.start(0, terms=TERMS, registered_only=True)
    founder = mesh.client("founder")
    for _ in "in a new community", "in one that exists":
        with pytest.raises(BadInput, match="'typo' is not one"):
            await founder.rate("c", "typo", 1)
        await founder.register("c", "s")
        await founder.rate("c", "s", 1)
    assert await counts(founder) == {"s": 2}


@pytest.mark.parametrize("whole", [True, False])
async def test_a_backup_holds_the_roster_and_its_revocations(mesh, founder, tmp_path, whole):
    await founder.admit([identity(name).id for name in range(3)], "node")
    await founder.admit(ANN, "rater", label="Ann")
    for name in "ann", "bob":
        for community in "cd":
            await mesh.client(name).rate(community, "s", 1)
    await founder.revoke(BOB)
    file = tmp_path / "backup.jsonl"
    await (founder.backup(file) if whole else founder.export("c", file, signed=True))
    async with Mesh(tmp_path / "new") as new:
        for name in range(3):
            await new.start(name, terms=TERMS)
        client = new.client("founder")
        restored = await client.restore(file)
        assert (restored.count, restored.unadmitted) == (4 if whole else 2, {})
        for community in "cd" if whole else "c":
            assert [r.name for r in (await client.raters(community)).raters] == ["Ann"]


async def test_a_backup_that_is_cut_between_its_sections_is_refused(founder, tmp_path):
    await founder.rate("c", "s", 1)
    await founder.backup(out := io.StringIO())
    (file := tmp_path / "cut.jsonl").write_text("".join(out.getvalue().splitlines(True)[:2]))
    with pytest.raises(BadInput, match="cut off"):
        await founder.restore(file)


async def test_a_purged_entry_stops_counting_though_it_shares_a_record(mesh, founder):
    ann = mesh.client("ann")
    _, purged = await asyncio.gather(ann.rate("c", "kept", 1), ann.rate("c", "libel", 0))
    assert mesh.nodes[0].peer.store.shard(kinds.community_key("c")).count == 1
    await founder.purge("c", purged.id)
    assert await counts(ann) == {"kept": 1}
    await ann.retract("c", purged.id)
    verified = await ann.rank("c", verify=True)
    assert (verified.total, verified.verification[0].verdict) == (1, "honest")


@pytest.fixture
async def strict(mesh):
    """The founder of a network that takes ratings only of the service `s`."""
    await mesh.start(0, terms=TERMS, registered_only=True)
    founder = mesh.client("founder")
    await founder.register("c", "s")
    return founder


async def test_a_refused_rating_does_not_take_others_with_it(strict):
    ratings = (strict.rate("c", service, 1) for service in ("s", "typo", "s"))
    outcomes = await asyncio.gather(*ratings, return_exceptions=True)
    assert [isinstance(outcome, BadInput) for outcome in outcomes] == [False, True, False]
    assert await counts(strict) == {"s": 2}


@pytest.mark.parametrize("rollup", [True, False])
async def test_a_refused_observation_does_not_take_others_with_it(mesh, strict, rollup):
    for _ in range(4):
        for service in "typo", "s":
            with strict.observe("c", service, rollup=rollup):
                pass
        delivery = await strict.flush()
    assert (delivery.sent, delivery.dropped) == (4, 4)
    assert "'typo' is not one" in delivery.error
    assert await counts(strict) == {"s": 4}
    if rollup:  # The listing, and one stream.
        await until(lambda: mesh.nodes[0].peer.store.shard(kinds.community_key("c")).count == 2)


async def test_a_refused_record_does_not_stop_a_restore(strict, tmp_path):
    async with Mesh(tmp_path / "earlier") as earlier:
        await earlier.start(0, terms=TERMS)
        client = earlier.client("founder")
        for service in ["typo", *"s" * 40]:
            await client.rate("c", service, 1)
        await client.backup(file := tmp_path / "backup.jsonl")
    with pytest.raises(BadInput, match=r"1 of 41 records.*'typo' is not one"):
        await strict.restore(file)
    assert await counts(strict) == {"s": 40}


async def test_a_revocation_during_a_verified_query_accuses_nobody(mesh, founder, monkeypatch):
    for name in "ann", "bob":
        await mesh.client(name).rate("c", "s", 1)
    roster, ask, revoked = Session.roster, Audit._ask, asyncio.Event()

    async def revoking_afterwards(session):
        monkeypatch.setattr(Session, "roster", roster)
        found = await roster(session)
        await founder.revoke(BOB)
        revoked.set()
        return found

    async def asking_once_revoked(*args):
        await revoked.wait()
        return await ask(*args)

    monkeypatch.setattr(Audit, "_ask", asking_once_revoked)
    monkeypatch.setattr(Session, "roster", revoking_afterwards)
    (finding,) = (await mesh.client("ann").rank("c", verify=True)).verification
    assert (finding.verdict, "roster" in finding.detail) == ("unchecked", True)


async def test_a_false_answer_is_found_in_a_closed_network(mesh, founder):
    await founder.rate("c", "s", 1)
    mesh.nodes[0].peer.provide("rank", lambda caller, name, options, offset, top: {})
    assert (await founder.rank("c", verify=True)).verification[0].verdict == "false"


async def test_a_file_with_an_unregistered_service_is_refused_whole(strict, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "_BATCH_ROWS", 1)
    rows = "".join(f"r{n},s,1\n" for n in range(8))
    (file := tmp_path / "f.csv").write_text(f"rater,service,score\n{rows}z,typo,1\n")
    with pytest.raises(BadInput, match="'typo' is not one"):
        await strict.import_file("c", file)
    assert await counts(strict) == {"s": 0}
