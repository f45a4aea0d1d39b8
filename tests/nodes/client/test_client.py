import asyncio
import csv
import gzip
import io
import json
import lzma
import time
from dataclasses import asdict

import pytest

from nodes import (
    BadInput,
    Client,
    FileOptions,
    Identity,
    NotFound,
    Refused,
    TrustmeshError,
    Unavailable,
    score,
)
from nodes.client import inspection
from nodes.community import kinds
from nodes.trust import model_names
from overlay.network import Contact
from overlay.records import Record
from tests.harness import Mesh, closed_port, identity, settled, until

ROWS = "rater,service,time,score\nann,acme,1000,0.9\nbob,acme,2000,0.7\nann,zed,3000,0.2\n"


@pytest.fixture
async def client(mesh):
    await mesh.grow(3)
    return mesh.client()


@pytest.fixture
def file(tmp_path):
    def write(text, name="rows.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


async def counts(client, community="c", **options):
    ranking = await client.rank(community, **options)
    return {answer.service: answer.feedback for answer in ranking.services}


def test_a_key_that_cannot_be_used_is_one_of_our_errors(file):
    with pytest.raises(BadInput, match="must be an Identity"):
        Client("127.0.0.1:1", identity="my.key")
    with pytest.raises(Unavailable, match="cannot keep a key"):
        Identity.open(file("") / "my.key")


async def test_an_answer_can_be_replayed_at_its_own_time(client):
    await client.rate("c", "acme", 1)
    first = await client.trust("c", "acme")
    assert first.at <= time.time()
    await until(lambda: time.time() >= first.at + 0.002)
    await client.rate("c", "acme", 0)
    assert await client.trust("c", "acme", at=first.at) == first


async def test_the_example_in_the_manual(client):
    await client.register("storage", "acme", url="https://acme.example")
    await client.register("storage", "idle")
    receipt = await client.rate("storage", "acme", {"uptime": 0.9, "latency": 0.7})
    answer = await client.trust("storage", "acme", weights={"uptime": 3}, model="credibility")
    assert receipt.copies >= 2
    assert (answer.direct, answer.feedback, answer.raters) == (pytest.approx(0.85), 1, 1)
    assert answer.url == "https://acme.example"
    best, idle = (await client.rank("storage", top=5)).services
    assert (best.service, idle.trust, idle.confidence, idle.direct) == ("acme", 0.5, 0, None)


async def test_two_clients_writing_at_once_lose_nothing(mesh, client):
    writers = [
        mesh.client(name, [address]) for name, address in zip("ab", mesh.addresses, strict=False)
    ]

    async def write(writer):
        return [await writer.rate("c", "s", 0.5) for _ in range(25)]

    receipts = await asyncio.gather(*(write(writer) for writer in writers for _ in range(8)))
    assert len({receipt.id for each in receipts for receipt in each}) == 400
    answer = await client.trust("c", "s")
    assert (answer.feedback, answer.raters) == (400, 2)
    await settled(client, "c", 400)


async def test_a_thousand_calls_at_once_keep_within_the_limits(client):
    await asyncio.gather(*(client.rate("c", "s", {f"c{n % 40}": 1}) for n in range(1_500)))
    answers = await asyncio.gather(*(client.trust("c", "s") for _ in range(1_000)))
    assert {answer.feedback for answer in answers} == {1_500}


async def test_names_match_however_they_are_spelled(client):
    await client.rate(" Straße ", "ＡＣＭＥ", {"UpTime": 1})
    await client.rate("STRASSE", "acme ", {"uptime": 0})
    ranking = await client.rank("strasse")
    assert [(a.service, a.feedback) for a in ranking.services] == [("acme", 2)]
    assert ranking.criteria == ["uptime"]
    assert [c.community for c in (await client.communities()).communities] == ["strasse"]


async def test_only_its_author_retracts_an_entry_and_only_that_one(mesh, client):
    first, _ = await asyncio.gather(client.rate("c", "s", 0), client.rate("c", "s", 1))
    with pytest.raises(NotFound, match="only its author"):
        await mesh.client("other").retract("c", first.id)
    for _ in "once", "again":
        await client.retract("c", first.id)
        answer = await client.trust("c", "s", model="mean")
        assert (answer.feedback, answer.trust) == (1, 1)


async def test_records_and_open_files_import_as_their_file_does(client, file):
    first = await client.import_file("c", file(ROWS))
    for ratings in csv.DictReader(io.StringIO(ROWS)), io.BytesIO(ROWS.encode()):
        again = await client.import_file("c", ratings)
        assert (again.id, again.added) == (first.id, 0)
    undated = [{"rater": "cy", "service": "new", "score": 1}]
    assert [(await client.import_file("c", undated)).added for _ in range(2)] == [1, 0]


async def test_imports_add_only_what_is_new(client, file):
    first = await client.import_file("c", file(ROWS + "ann,zed,3000,0.2\n"))
    assert (first.rows, first.added, first.duplicates) == (4, 3, 1)
    header, *rows = ROWS.splitlines(keepends=True)
    shuffled = await client.import_file("c", file(header + "".join(rows[::-1])))
    assert (shuffled.id, shuffled.added) == (first.id, 0)
    grown = await client.import_file("c", file(ROWS + "cy,new,4000,1\n"))
    assert (grown.added, grown.duplicates) == (1, 3)
    assert await counts(client) == {"acme": 2, "zed": 1, "new": 1}
    await client.retract("c", grown.id)
    assert await counts(client) == {"acme": 2, "zed": 1}
    await client.retract("c", first.id)
    again = await client.import_file("c", file(ROWS))
    assert (again.added, again.retracted, await counts(client)) == (0, True, {})


async def test_a_file_with_one_bad_row_sends_nothing(mesh, client, file):
    with pytest.raises(BadInput, match="5"):
        await client.import_file("c", file(ROWS + "cy,acme,5000,7\n"))
    assert not any(node.peer.store.shards for node in mesh.nodes.values())


async def test_long_names_are_split_over_records(client, file):
    rows = "".join(f"{n:0>200},{n:x>200},1000,1\n" for n in range(6_000))
    assert (await client.import_file("c", file("rater,service,time,score\n" + rows))).added == 6_000


async def test_an_imported_rater_belongs_to_its_importer(mesh, client, file):
    other = mesh.client("other")
    await client.import_file("c", file(ROWS))
    await other.import_file(
        "c", file(f"{ROWS.replace('0.9', '0.1')}{client.identity.id},zed,9,1\n")
    )
    raters = (await client.raters("c")).raters
    assert {r.importer for r in raters if r.rater == "ann"} == {
        client.identity.id,
        other.identity.id,
    }
    assert (await client.trust("c", "zed")).direct is None

    async def direct(asker, viewer):
        return (await asker.trust("c", "acme", viewer=viewer, model="credibility")).direct

    assert (await direct(client, "Ann"), await direct(other, "ann")) == (0.9, 0.1)
    assert await direct(client, f"ann@{other.identity.id[:8]}") == 0.1
    with pytest.raises(BadInput, match="say which: ann@"):
        await direct(mesh.client("third"), "ann")
    with pytest.raises(NotFound, match="nobody"):
        await direct(client, "nobody")


async def test_a_vouch_for_an_id_is_for_that_key(mesh, client, file):
    other, friend = mesh.client("other"), identity("friend").id
    await other.import_file("c", file(f"{ROWS}{friend},acme,9,1\n"))
    assert await client._session.ask("c", "rater", friend) == [bytes.fromhex(friend), None]
    assert (await client.trust("c", "acme", viewer=friend)).direct is not None
    await client.vouch("c", friend.upper())
    await client.vouch("c", f"{friend}@{other.identity.id[:8]}")
    records = map(Record.parse, (await client._session.overlay.read(kinds.community_key("c")))[0])
    vouches = [kinds.reread(record)[1] for record in records if record.kind == "vouch"]
    assert {(v.key.hex(), v.name) for v in vouches} == {(friend, None), (other.identity.id, friend)}


async def test_raters_without_entries_make_no_name_ambiguous(mesh, client, file):
    other, third = mesh.client("other"), mesh.client("third")
    await client.import_file("c", file(ROWS))
    decoy = f"ann@{client.identity.id[:8]}"
    undone = await other.import_file("c", file(f"{ROWS}{decoy},gone,9,1\n"))
    assert await third.is_listed("c", "gone")
    await other.retract("c", undone.id)
    assert not await third.is_listed("c", "gone") and await third.is_listed("c", "acme")
    await other._write("c", kinds.VouchRecord(bytes(20), "ann", 0))
    for asker, viewer in (third, "ann"), (other, "ann"), (third, decoy):
        assert (await asker.trust("c", "acme", viewer=viewer, model="credibility")).direct == 0.9
    key, _ = await third._session.ask("c", "rater", "ann")
    assert key.hex() == client.identity.id
    with pytest.raises(NotFound, match="no rater"):  # The retracted import's names are erased.
        await third._session.ask("c", "rater", f"ann@{other.identity.id}")
    await third.export("c", out := io.StringIO())
    assert "@" not in out.getvalue()


async def test_a_bare_listing_earns_no_say_over_the_url(mesh, client):
    squatter = mesh.client("squatter")
    for author, url, time_ms in (squatter, "", 1), (client, "real", 2), (squatter, "fake", 3):
        listing = kinds.Listing("s", url, "", False)
        await author._session.write("c", await author._session.sign("c", listing, time_ms))
    assert (await client.trust("c", "s")).url == "real"
    await client.register("c", "s", "moved")
    assert (await client.trust("c", "s")).url == "moved"


async def test_a_providers_own_feedback_never_counts(mesh, client):
    await client.rate("c", "mine", 1)
    await client.register("c", "mine", provider=True)
    await client.register("c", "mine", url="https://new.example")
    await client.rate("c", "mine", 1)
    await mesh.client("other").rate("c", "mine", 0.25)
    answer = await client.trust("c", "mine", model="mean")
    assert (answer.feedback, answer.trust, answer.url) == (1, 0.25, "https://new.example")


async def test_the_latest_vouch_counts_at_once(mesh, client):
    praising, smearing = mesh.client("praising"), mesh.client("smearing")
    await praising.rate("c", "s", 1)
    await smearing.rate("c", "s", 0)
    neutral = (await client.trust("c", "s")).trust
    await client.vouch("c", smearing.identity.id, -1)
    assert (await client.trust("c", "s")).trust > neutral + 0.02
    await client.vouch("c", smearing.identity.id, 0)
    assert (await client.trust("c", "s")).trust == pytest.approx(neutral)
    with pytest.raises(BadInput, match="itself"):
        await client.vouch("c", client.identity.id)
    with pytest.raises(NotFound):
        await client.vouch("c", "nobody")


async def test_later_feedback_is_left_out_at_an_earlier_time(client, file):
    await client.import_file("c", file(ROWS))
    assert await counts(client, at=1999.999) == {"acme": 1, "zed": 0}
    assert await counts(client, at="1970-01-01T00:33:20") == {"acme": 2, "zed": 0}
    history = await client.history("c", "acme", model="mean")
    assert [history.moments[0].trust, history.moments[-1].trust] == pytest.approx([0.9, 0.8])
    assert [(entry.rater, entry.score) for entry in history.entries] == [("ann", 0.9), ("bob", 0.7)]


@pytest.mark.parametrize("model", model_names())
async def test_every_model_answers_as_it_does_on_the_file(client, file, model):
    path, options = file(ROWS), {"model": model, "at": 5000, "viewer": "bob"}
    await client.import_file("c", path)
    await client.profile("elsewhere", rater="ann", groups=["a"], tags=["b"], followers=["bob"])
    assert (await client.rank("c", **options)).services == score(path, **options).services
    answer = await client.trust("c", "acme", explain=True, verify=True, **options)
    assert answer.explanation and {f.verdict for f in answer.verification} == {"honest"}
    json.dumps(asdict(await client.raters("c", **options)), allow_nan=False)


async def test_a_signed_export_restores_whole(mesh, client, file, tmp_path):
    await client.import_file("c", file(ROWS))
    await client.register("c", "listed", url="https://a.example")
    await client.retract("c", (await client.rate("c", "acme", 0)).id)
    await client.vouch("c", "bob", -1)
    await client.profile("c", groups=["x"])
    await client.export("c", out := io.StringIO(), signed=True)
    archive, at = file(out.getvalue(), "c.signed"), time.time() + 1
    async with Mesh(tmp_path / "fresh") as fresh:
        await fresh.start("new")
        lines = out.getvalue().splitlines(keepends=True)
        flipped = lines[2][:60] + ("A" if lines[2][60] != "A" else "B") + lines[2][61:]
        for text, cause in [
            ("".join(lines[:-1]), "should hold 6 records"),
            ("".join([*lines[:2], flipped, *lines[3:]]), "line 3.*bad signature"),
            (ROWS, "go to `import`"),
        ]:
            with pytest.raises(BadInput, match=cause):
                await fresh.client().restore(file(text))
        assert not fresh.nodes["new"].peer.store.shards
        assert (await fresh.client("anyone").restore(archive)).count == 6
        assert await fresh.client().rank("c", at=at) == await client.rank("c", at=at)
        assert await fresh.client().communities() == await client.communities()
        await fresh.start("apart", peers=[], terms={"name": "other"})
        with pytest.raises(Refused, match="signed for network"):
            await fresh.client(peers=fresh.addresses[1:]).restore(archive)


async def test_an_archive_may_be_gzipped_and_damage_is_named(client, tmp_path):
    await client.rate("c", "acme", 1)
    await client.export("c", path := tmp_path / "c.signed", signed=True)
    whole = path.read_bytes()
    for data in gzip.compress(whole), whole.decode().encode("utf-16"), b"\xef\xbb\xbf" + whole:
        path.write_bytes(data)
        restored = await client.restore(path)
        assert (restored.count, restored.warnings) == (1, [])
    for data, cause in [
        *((whole[:end], "cut off or damaged") for end in (40, *range(-12, -4))),
        (whole[:-9] + b"\xff" + whole[-8:], "cut off or damaged: line 2"),
        (gzip.compress(whole)[:-9], "damaged or cut short"),
        (lzma.compress(whole), "xz; unpack it"),
        (b"PK\x03\x04\xff", "go to `import`"),
    ]:
        path.write_bytes(data)
        with pytest.raises(BadInput, match=cause):
            await client.restore(path)


async def test_a_csv_export_reads_back(client, file):
    await client.import_file("c", file(ROWS.replace("zed", "=zed")), FileOptions())
    await client.rate("c", "acme", {"speed": 0.25})
    await client.export("c", out := io.StringIO())
    assert ",=zed" not in out.getvalue()
    options = {"at": time.time() + 1, "model": "credibility", "viewer": client.identity.id}
    exported = score(file(out.getvalue()), **options)
    assert exported.services == (await client.rank("c", **options)).services


async def test_an_export_to_a_path_is_whole_or_absent(client, file, tmp_path):
    await client.import_file("c", file(ROWS))
    (folder := tmp_path / "out").mkdir()
    path = folder / "c.csv"
    await client.export("c", out := io.StringIO())
    for target in path, str(path):
        assert (await client.export("c", target)).count == 3
    with pytest.raises(NotFound):
        await client.export("other", path)
    assert path.read_text() == out.getvalue() and list(folder.iterdir()) == [path]
    with pytest.raises(Unavailable, match="cannot write"):
        await client.export("c", folder / "missing" / "c.csv")


@pytest.mark.parametrize(
    "options",
    [
        *({"scale": scale} for scale in ("0:5", "05", 5, None, (0, "5"), (0, 1, 2))),
        *({"columns": 3}, {"columns": [1]}, {"delimiter": 9}, {"encoding": 8}, {"sheet": 1}),
    ],
)
def test_file_options_of_the_wrong_type_are_bad_input(options):
    with pytest.raises(BadInput, match=next(iter(options))):
        FileOptions(**options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: c.rate("c", "s", 1.5), "1.5, outside"),
        (lambda c: c.rate("c", "s", float("nan")), "not a number"),
        (lambda c: c.rate("c", "s", {}), "at least one"),
        (lambda c: c.rate("c", "s", {"a": 1, "A": 0}), "twice"),
        (lambda c: c.rate("c", "s", {f"c{n}": 1 for n in range(33)}), "limit is 32"),
        (lambda c: c.rate("c", " ", 1), "service name is empty"),
        (lambda c: c.rate("c" * 201, "s", 1), "limit is 200"),
        (lambda c: c.rate("c", "a\x1b[2J", 1), "control character"),
        (lambda c: c.register("c", "s", url="u" * 2_001), "limit is 2,000"),
        (lambda c: c.retract("c", "xyz"), "16 hex digits"),
        (lambda c: c.vouch("c", "r", 2), "-1..1"),
        (lambda c: c.import_file("c", None), "come as a path"),
        (lambda c: c.import_file("c", "a\0"), "its path"),
        (lambda c: c.import_file("c", "a.csv", {"scale": (0, 5)}), "FileOptions"),
        (lambda c: c.restore(None), "its path"),
        (lambda c: c.export("c", None), "its path"),
        (lambda c: c.export("c", "c.xlsx"), "plain text"),
        (lambda c: c.rank("c", top=0), "top"),
        (lambda c: c.rank("c", at="yesterday"), "ISO 8601"),
        (lambda c: c.rank("c", weights={"a": -1}), "weight of 'a'"),
        (lambda c: c.rank("c", direct_weight=2), "direct weight"),
        (lambda c: c.rank("c", wieghts={}), "no query option"),
    ],
)
async def test_bad_input_is_named_without_a_network(call, cause):
    async with Client([closed_port()], identity("user")) as client:
        with pytest.raises(BadInput, match=cause):
            await call(client)


async def test_bad_queries_are_named_by_the_node(client):
    await client.rate("c", "s", {"speed": 1})
    for options, cause in [
        ({"model": "oracle"}, "no model 'oracle'"),
        ({"model": "credibility", "params": {"rounds": 1e9}}, "rounds"),
        ({"model": "credibility", "params": {"period": "soon"}}, "not a duration"),
        ({"params": {"nope": 1}}, "no parameter 'nope'"),
        ({"weights": {"sped": 2}}, "the criteria are: speed"),
        ({"weights": {"speed": 0}}, "weight 0"),
    ]:
        with pytest.raises(BadInput, match=cause):
            await client.rank("c", **options)
    for call in client.trust("c", "other"), client.rank("other"), client.rank("other", verify=True):
        with pytest.raises(NotFound, match="'other'"):
            await call


async def test_no_peer_is_an_error_and_one_live_peer_is_enough(mesh):
    with pytest.raises(Unavailable, match="no peer to ask"):
        await Client(identity=identity("user")).rank("c")
    with pytest.raises(TrustmeshError, match="connection refused"):
        await mesh.client(peers=[closed_port()]).rate("c", "s", 1)
    await mesh.start(0)
    assert (await mesh.client(peers=[closed_port(), *mesh.addresses]).rate("c", "s", 1)).copies == 1


async def test_communities_are_searched_and_paged(client):
    for name in "Mail", "maps", "email", "storage":
        await client.rate(name, "s", 1)
    found = await client.communities(search="MA", offset=1, top=1)
    assert ([c.community for c in found.communities], found.total) == (["mail"], 3)


@pytest.mark.parametrize(
    ("hosts", "warned"),
    [("a.example A.example b.example", 1), ("127.0.0.1 127.0.0.1 localhost localhost", 0)],
)
def test_replicas_that_share_a_host_are_warned_of(hosts, warned):
    replicas = [Contact(bytes([n]) * 20, f"{host}:{n}") for n, host in enumerate(hosts.split())]
    assert len(inspection._shared_hosts(replicas)) == warned
