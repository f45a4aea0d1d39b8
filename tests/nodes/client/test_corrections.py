"""What people wrote survives, can be corrected, and can be answered."""

import io

import pytest

from nodes import BadInput, FileOptions, NotFound, score, score_service
from nodes.community.kinds import Retraction, community_key
from tests.harness import cli, cli_json, identity, until

HEADER = "Reviewer,Supplier,Date,Rating,Comment\n"
FIRST = HEADER + "Ann,Acme Ltd,2026-01-05,5,On time\nBob,Acme Ltd,2026-01-06,4,\n"
GROWN = FIRST + "Ann,Bolt,2026-02-01,2,=SUM(A1)\nBob,Bolt,2026-02-02,5,\n"
FIXED = GROWN.replace("2026-02-02,5", "2026-02-02,1")
STARS = FileOptions(scale=(1, 5))


@pytest.fixture
async def client(mesh):
    await mesh.start(0)
    return mesh.client()


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "sheet.csv").write_text(text)
        return path

    return write


async def means(client):
    ranking = await client.rank("c", model="mean")
    return {a.name: (a.feedback, pytest.approx(a.trust)) for a in ranking.services}


async def test_a_correction_is_warned_of_and_replace_leaves_only_it(client, file):
    ids = [(await client.import_file("c", file(text), STARS)).id for text in (FIRST, GROWN)]
    corrected = await client.import_file("c", file(FIXED), STARS)
    assert "two scores for one rater, service and time" in corrected.warnings[-1]
    replaced = await client.import_file("c", file(FIXED), STARS, replace=True)
    assert (sorted(replaced.replaced), replaced.warnings) == (sorted(ids), [])
    assert await means(client) == {"Acme Ltd": (2, 0.875), "Bolt": (2, 0.125)}

    async def listed():
        return {i.id: (i.rows, i.retracted) for i in (await client.imports("c")).imports}

    expected = {ids[0]: (2, True), ids[1]: (4, True), corrected.id: (4, False)}
    assert await listed() == expected


async def test_replace_can_go_back_to_a_retracted_file_again_and_again(client, file):
    for text, entries in [(FIRST, 2), (GROWN, 4)] * 3:
        await client.import_file("c", file(text), STARS, replace=True)
        assert (await client.communities()).communities[0].feedback == entries


async def test_answers_are_the_same_once_a_retracted_import_is_erased(mesh, client, file):
    await client.import_file("c", file(FIRST), STARS)
    await client.rank("c")
    gone = await client.import_file("c", file(HEADER + "Cy,ACME LTD,2026-01-01,1,Bad\n"), STARS)
    await client.retract("c", gone.id)
    options = {"model": "eigentrust", "at": 2e9}
    before = await client.rank("c", **options), await client.imports("c")
    # The first import, the retraction and its note, and the entry in the list of communities.
    await until(lambda: sum(s.count for s in mesh.nodes[0].peer.store.shards.values()) == 4)
    await mesh.stop(0)
    await mesh.start(0)
    client = mesh.client()
    assert (await client.rank("c", **options), await client.imports("c")) == before


async def test_names_comments_and_scales_survive_an_import_and_an_export(client, file, tmp_path):
    await client.import_file("c", file(GROWN), STARS)
    assert (await client.rank("c")).scales == score(file(GROWN), STARS).scales != {}
    assert {rater.name for rater in (await client.raters("c")).raters} == {"Ann", "Bob"}
    await client.export("c", tmp_path / "out.csv")
    await client.import_file("copy", tmp_path / "out.csv")
    for community in "c", "copy":
        entries = (await client.history(community, "bolt")).entries
        assert [(e.name, e.comment) for e in entries] == [("Ann", "=SUM(A1)"), ("Bob", None)]


async def test_rows_that_differ_only_in_their_words_both_count(client, file):
    text = HEADER + "Ann,Acme,2026-01-05,5,Order one\nAnn,Acme,2026-01-05,5,Order two\n"
    assert [(await client.import_file("c", file(text), STARS)).added for _ in range(2)] == [2, 0]
    entries = (await client.history("c", "acme")).entries
    assert {entry.comment for entry in entries} == {"Order one", "Order two"}


async def test_a_rating_keeps_its_words_until_it_is_retracted(client):
    receipt = await client.rate("c", "Acme", 0.2, comment=" Late\nagain ", ref="PO-17")
    (entry,) = (await client.history("c", "acme")).entries
    assert (entry.id, entry.comment, entry.ref) == (receipt.id, "Late\nagain", "PO-17")
    await client.retract("c", receipt.id)
    await client.export("c", out := io.StringIO(), signed=True)
    assert "feedback" not in out.getvalue() and len(out.getvalue().splitlines()) == 3
    assert (await client.trust("c", "acme")).feedback == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [({"comment": "x" * 2_001}, "2,000"), ({"ref": 5}, "text"), ({"comment": "\udcff"}, "broken")],
)
async def test_bad_words_are_refused(client, words, message):
    with pytest.raises(BadInput, match=message):
        await client.rate("c", "s", 1, **words)


async def test_an_id_is_acknowledged_only_for_the_rating_that_it_stands_for(client):
    id_ = (await client.rate("c", "s", 1)).id
    assert (await client.rate("c", "S", 1, id=id_)).id == id_
    for service, given in ("other", 1), ("s", 0):
        with pytest.raises(BadInput, match="stands for another rating, of 's'"):
            await client.rate("c", service, given, id=id_)
    await client.retract("c", id_)
    with pytest.raises(BadInput, match="retracted for good"):
        await client.rate("c", "s", 1, id=id_)


async def test_a_reply_is_the_providers_only_for_a_reader_who_vouches_for_it(mesh, client):
    provider, impostor = mesh.client("provider"), mesh.client("impostor")
    entry = await client.rate("c", "acme", 0.1)
    before = await client.trust("c", "acme", at=2e9)
    for author, text in (provider, "Sorry"), (impostor, "Go away"):
        await author.register("c", "acme", provider=True)
        reply = await author.reply("c", "acme", text, to=entry.id)
    assert (await client.trust("c", "acme", at=2e9)).trust == before.trust

    async def shown(reader):
        return {
            r.text: (r.to, r.from_provider) for r in (await reader.history("c", "acme")).replies
        }

    await client.vouch("c", identity("provider").id)
    assert await shown(client) == {"Sorry": (entry.id, True), "Go away": (entry.id, False)}
    await impostor.retract("c", reply.id)
    assert await shown(mesh.client("stranger")) == {"Sorry": (entry.id, False)}
    for service, to in ("nobody", None), ("acme", "00" * 8):
        with pytest.raises(NotFound):
            await provider.reply("c", service, "Hello", to=to)


async def test_rival_urls_are_shown_in_an_open_network(mesh, client):
    await client.register("c", "Acme", "https://acme.example")
    await mesh.client("other").register("c", "acme", "https://acrne.example")
    answer = await client.trust("c", "acme")
    assert (answer.name, answer.url) == ("Acme", "https://acme.example")
    assert answer.other_urls == ["https://acrne.example"]


def test_a_file_is_filtered_explained_and_suggests_names(file):
    path = file(GROWN + "Ann,Solo,2026-02-03,5,\n")
    ranking = score(path, STARS, min_raters=2)
    assert ({a.name for a in ranking.services}, ranking.total) == ({"Acme Ltd", "Bolt"}, 2)
    assert score_service(path, "ACME LTD", STARS).explanation
    assert "on 1 to 5" in cli("score", path, "--scale=1:5", "--explain", "bolt").stdout
    assert cli_json("score", path, "--scale=1:5", "--min-raters", 3)["services"] == []
    with pytest.raises(NotFound, match="did you mean 'Acme Ltd'"):
        score_service(path, "acme ldt", STARS)


async def test_replaced_imports_leave_the_nodes_memory(mesh, client, file):
    for day in range(1, 6):
        text = GROWN.replace("2026-02-02", f"2026-03-0{day}")
        await client.import_file("c", file(text), STARS, replace=True)
    community = await mesh.nodes[0].handlers.cache.community(community_key("c"))
    assert len(community.ledger) == 4


async def test_a_file_that_replace_brought_back_is_not_called_retracted(client, file):
    for text in FIRST, GROWN, FIRST:
        latest = await client.import_file("c", file(text), STARS, replace=True)
    again = await client.import_file("c", file(FIRST), STARS)
    assert (again.id, again.added, again.retracted) == (latest.id, 0, False)


async def test_a_file_that_the_first_release_retracted_stays_so(client, file):
    """That release dropped comments, so the file had the id that it has without them."""
    wordless = await client.import_file("c", file(FIRST.replace("On time", "")), STARS)
    await client._write("c", Retraction(bytes.fromhex(wordless.id)))
    again = await client.import_file("c", file(FIRST), STARS)
    assert (again.id, again.added, again.retracted) == (wordless.id, 0, True)
    assert (await client.import_file("c", file(FIRST), STARS, replace=True)).added == 2
    assert not (await client.import_file("c", file(FIRST), STARS)).retracted


async def test_of_a_retracted_file_only_the_rows_that_changed_are_imported(client, file):
    wordless = await client.import_file("c", file(FIRST.replace("On time", "")), STARS)
    await client.retract("c", wordless.id)
    again = await client.import_file("c", file(FIRST), STARS)
    assert (again.added, again.withheld) == (1, 1)
