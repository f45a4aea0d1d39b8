"""An import stores only what is new, and what was withdrawn stays withdrawn."""

import asyncio
import csv
import io
import json
import os
import sys
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from random import Random

import pytest

from nodes import FileOptions, Unavailable
from nodes.client.importing import batches
from nodes.community import kinds
from nodes.session import Session
from tests.harness import identity
from tests.releases import RELEASES, release_environment

TERMS = {"name": "club", "founders": frozenset([bytes.fromhex(identity("founder").id)])}
SEQUENCES = int(os.environ.get("TRUSTMESH_TEST_ROUNDS", 5))
"""Set it higher for a long sweep."""
OLD_IMPORTER = """
import asyncio, json, sys
from nodes import Client, Identity

async def main():
    async with Client(sys.argv[1:2], Identity.open(sys.argv[2])) as client:
        while line := await asyncio.to_thread(sys.stdin.readline):
            result = await client.import_file(*json.loads(line))
            print(json.dumps([result.id, result.retracted]), flush=True)

asyncio.run(main())
"""


@pytest.fixture
async def founder(mesh):
    await mesh.start(0, terms=TERMS)
    founder = mesh.client("founder")
    await founder.admit(identity("ann").id, "importer")
    return founder


@pytest.fixture
def ann(mesh, founder):
    return mesh.client("ann")


@pytest.fixture
def sheet(tmp_path):
    """Writes a file with a row for each number. Each saving gives it a later time."""
    savings = iter(range(10**9, 2 * 10**9, 1_000))

    def write(numbers, dated=True):
        lines = [
            f"r{n},s{n % 3},{n % 5 / 4}" + f",{1_700_000_000 + 60 * n}" * dated for n in numbers
        ]
        path = tmp_path / "sheet.csv"
        path.write_text("\n".join(["rater,service,score" + ",time" * dated, *lines]) + "\n")
        os.utime(path, (saved := next(savings), saved))
        return path

    return write


async def counted(client, community="c"):
    """The number of each row that counts, as often as it does."""
    await client.export(community, out := io.StringIO())
    return sorted(int(row["rater"][1:]) for row in csv.DictReader(io.StringIO(out.getvalue())))


def shard_bytes(mesh):
    return mesh.nodes[0].peer.store.shard(kinds.community_key("c")).size


@pytest.mark.parametrize("change", ["grows", "slides", "is shuffled", "has no dates"])
async def test_a_daily_import_stores_only_the_new_rows(mesh, ann, sheet, change):
    sizes, random = [], Random(1)
    for day in range(4):
        rows = list(range(10 * day * (change == "slides"), 2_000 + 10 * day))
        if change == "is shuffled":
            random.shuffle(rows)
        result = await ann.import_file("c", sheet(rows, dated=change != "has no dates"))
        assert result.added == (10 if day else 2_000)
        sizes.append(shard_bytes(mesh))
    assert sizes[-1] < 1.1 * sizes[0]
    assert await counted(ann) == list(range(2_030))
    assert {i.id: i.rows for i in (await ann.imports("c")).imports}[result.id] == len(rows)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("nightly", [{}, {"replace": True}, {"revive": True}])
async def test_purged_rows_stay_out_and_the_job_is_told(
    mesh, founder, ann, sheet, nightly, dated, monkeypatch, tmp_path
):
    await founder.purge("c", (await ann.import_file("c", sheet(range(5), dated), **nightly)).id)
    monkeypatch.setenv("TRUSTMESH_HOME", str(tmp_path / "another machine"))
    for rows in 5, 6, 6, 8:
        result = await mesh.client("ann").import_file("c", sheet(range(rows), dated), **nightly)
        assert result.withheld == 5
        assert any("5 rows that a founder has purged" in text for text in result.warnings)
        assert await counted(ann) == list(range(5, rows))


async def test_a_founder_can_bring_back_what_it_purged_of_its_own(founder, sheet):
    await founder.purge("c", (await founder.import_file("c", sheet(range(5)))).id)
    assert (await founder.import_file("c", sheet(range(5)), replace=True)).added == 0
    assert (await founder.import_file("c", sheet(range(5)), revive=True)).added == 5


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("request_", ["revive", "replace"])
async def test_retracted_rows_come_back_only_on_request(ann, sheet, dated, request_):
    await ann.retract("c", (await ann.import_file("c", sheet(range(5), dated))).id)
    for rows in range(5), range(6), [6, 3, 5, 1]:
        result = await ann.import_file("c", sheet(rows, dated))
        assert result.withheld == sum(row < 5 for row in rows)
        assert any("--revive" in text for text in result.warnings)
        assert await counted(ann) == list(range(5, max(rows) + 1))
    await ann.import_file("c", sheet(range(7), dated), **{request_: True})
    assert (await ann.import_file("c", sheet(range(8), dated))).withheld == 0
    assert await counted(ann) == list(range(8))


async def test_an_undated_file_never_doubles(ann, sheet):
    for rows in range(3), range(3), range(4), [3, 1], [4, 0, 2]:
        await ann.import_file("c", sheet(rows, dated=False))
    assert await counted(ann) == list(range(5))


@pytest.mark.parametrize(("shared", "twice"), [(1, 1), (3, 3), (4, 0), (6, 0)])
async def test_undated_files_are_one_sheet_only_if_most_rows_are_equal(ann, sheet, shared, twice):
    first, second = range(6), range(6 - shared, 14 - shared)
    await ann.import_file("c", sheet(first, dated=False))
    result = await ann.import_file("c", sheet(second, dated=False))
    (warning,) = (text for text in result.warnings if f"repeats {shared} row" in text)
    assert ("both count" in warning) == bool(twice)
    for rows in first, second:
        assert (await ann.import_file("c", sheet(rows, dated=False))).added == 0
    assert await counted(ann) == sorted([*{*first, *second}, *second[:twice]])


@pytest.mark.parametrize("time", ["", "2026-01-05"])
@pytest.mark.parametrize("wrong", [(1, 10), (5, 1)])
async def test_a_file_retracted_for_its_scale_comes_back_whole_on_another(
    ann, tmp_path, wrong, time
):
    async def import_file(rows, scale):
        lines = [f"r{n},acme,{n % 5 + 1}" + f",{time}" * bool(time) for n in range(rows)]
        path = tmp_path / f"{rows}.csv"
        path.write_text("\n".join(["rater,service,score" + ",time" * bool(time), *lines]))
        return await ann.import_file("c", path, FileOptions(scale=scale))

    await ann.retract("c", (await import_file(5, wrong)).id)
    right = await import_file(5, (1, 5))
    assert (right.added, right.withheld) == (5, 0)
    await ann.retract("c", right.id)
    assert (await import_file(6, (1, 5))).withheld == 5


async def test_a_purge_names_the_imports_that_keep_some_of_its_rows(founder, ann, sheet):
    first, second = [await ann.import_file("c", sheet(range(rows))) for rows in (5, 7)]
    (warning,) = (await founder.purge("c", second.id)).warnings
    assert "leaves 5 rows" in warning and warning.endswith(first.id)
    assert await counted(ann) == list(range(5))
    assert (await founder.purge("c", first.id)).warnings == []


async def test_an_undated_row_is_not_taken_for_a_dated_one(ann, sheet):
    await ann.import_file("c", sheet(range(3)))
    assert (await ann.import_file("c", sheet(range(3), dated=False))).added == 3


async def test_saving_an_anonymous_file_again_adds_only_its_new_rows(ann, tmp_path):
    async def added(rows, saved, **flags):
        (path := tmp_path / "reviews.csv").write_text("company,rating\n" + "acme,1\n" * rows)
        os.utime(path, (saved, saved))
        return (await ann.import_file("c", path, FileOptions(anonymous=True), **flags)).added

    assert [await added(2, 1e9), await added(2, 1.1e9)] == [2, 0]
    assert [await added(3, 1.2e9), await added(3, 1.3e9), await added(5, 1.4e9)] == [1, 0, 2]
    await added(4, 1.5e9, replace=True)
    assert (await ann.trust("c", "acme")).feedback == 4
    assert await added(5, 1.6e9) == 1


async def test_borrowed_rows_keep_their_words_spellings_and_scale(ann, tmp_path):
    text = "Reviewer,Supplier,Date,Rating,Comment\nAnn,Acme Ltd,2026-01-05,5,On time\n"
    ids = []
    for more in "", "Bob,Bolt,2026-01-06,2,\n":
        (path := tmp_path / "sheet.csv").write_text(text + more)
        ids.append((await ann.import_file("c", path, FileOptions(scale=(1, 5)))).id)
    before = await ann.rank("c", at=2e9)
    await ann.retract("c", ids[0])
    assert await ann.rank("c", at=2e9) == before
    (entry,) = (await ann.history("c", "acme ltd")).entries
    assert (entry.name, entry.comment) == ("Ann", "On time")


@pytest.mark.parametrize("writes", range(4))
async def test_a_retraction_that_is_cut_short_loses_no_row(ann, sheet, monkeypatch, writes):
    first = await ann.import_file("c", sheet(range(6)))
    for rows in range(2, 7), range(1, 9):
        await ann.import_file("c", sheet(rows))
    write, left = Session.write, iter(range(writes))

    async def failing(*args):
        if next(left, None) is None:
            raise Unavailable("the network is down")
        return await write(*args)

    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        patch.setattr(Session, "write", failing)
        await ann.retract("c", first.id)
    assert await counted(ann) == list(range(9))
    await ann.retract("c", first.id)
    assert await counted(ann) == list(range(1, 9))


@asynccontextmanager
async def old_importer(release, address, folder):
    (key := folder / "ann.key").write_bytes(identity("ann").private_pem())
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", OLD_IMPORTER, address, key),
        env=release_environment(release, folder),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
    )

    async def import_file(community, path):
        process.stdin.write(json.dumps([community, str(path)]).encode() + b"\n")
        return json.loads(await process.stdout.readline())

    try:
        yield import_file
    finally:
        process.stdin.close()
        await process.wait()


@dataclass
class Standing:
    """An import's rows. A purge of another import may take out those that the two share."""

    file: frozenset
    surely: set


class Model:
    """What should count, as sets of rows."""

    def __init__(self):
        self.imports, self.counted = {}, set()
        self.retracted, self.purged, self.withdrawn_files = set(), set(), set()

    def accepted(self, file, asked):
        """The rows of the import that a file should come to."""
        stands = any(each.file == file for each in self.imports.values())
        if file in self.withdrawn_files and not (stands or asked):
            return frozenset()
        return file - ((self.purged if asked else self.purged | self.retracted) - self.counted)

    def remove(self, id_):
        self.withdrawn_files.add(self.imports[id_].file)
        return self.imports.pop(id_)

    def check(self, rows):
        """Returns the rows that have stopped counting."""
        assert len(rows) == len(set(rows))
        least = {row for each in self.imports.values() for row in each.surely}
        most = least | {r for each in self.imports.values() for r in each.file & self.counted}
        assert least <= set(rows) <= most
        gone, self.counted = self.counted - set(rows), set(rows)
        return gone


async def test_any_sequence_leaves_exactly_the_right_rows(
    mesh, founder, ann, sheet, tmp_path, monkeypatch
):
    monkeypatch.setattr(batches, "_BATCH_ROWS", 8)
    async with AsyncExitStack() as stack:
        old = [
            await stack.enter_async_context(old_importer(release, mesh.addresses[0], tmp_path))
            for release in RELEASES
        ]
        for seed in range(SEQUENCES):
            await follow_a_sequence(Random(seed), f"c{seed}", founder, ann, old, sheet)


async def follow_a_sequence(random, community, founder, ann, old, sheet):
    model, files = Model(), [frozenset(range(4))]
    for _ in range(16):
        start = random.randrange(12)
        others = random.sample(range(24), random.randint(1, 8)), range(start, start + 12)
        grown = files[-1] | {random.randrange(24)}
        files.append(file := frozenset(random.choice([*others, grown, random.choice(files)])))
        steps = ["import"] * 4 + ["old", "old", "replace", "revive"]
        step = random.choice(
            steps + ["retract", "retract", "retract", "purge"] * bool(model.imports)
        )
        if step == "old":
            # Earlier releases cut batches at the usual size, so only small files get the same id.
            file = frozenset(sorted(file)[:8])
            id_, retracted = await random.choice(old)(community, sheet(file))
            if not retracted and await is_standing(ann, community, id_):
                model.imports[id_] = Standing(file, set(file))
        elif step == "retract":
            await ann.retract(community, id_ := random.choice(sorted(model.imports)))
            model.remove(id_)
        elif step == "purge":
            await founder.purge(community, id_ := random.choice(sorted(model.imports)))
            purged = model.remove(id_)
            for each in model.imports.values():
                each.surely -= purged.file
        else:
            flags = {} if step == "import" else {step: True}
            result = await ann.import_file(community, sheet(file), **flags)
            rows = model.accepted(file, asked=bool(flags))
            assert (result.withheld, result.added) == (len(file - rows), len(rows - model.counted))
            for id_ in {*model.imports} - {result.id} if step == "replace" else ():
                model.remove(id_)
            if rows:
                model.imports[result.id] = Standing(rows, set(rows))
        gone = model.check(await counted(ann, community))
        {"retract": model.retracted, "purge": model.purged}.get(step, set()).update(gone)
        listed = (await ann.imports(community)).imports
        assert {each.id for each in listed if not each.retracted} == model.imports.keys()


async def is_standing(client, community, id_):
    return not (await client._session.tag_status(community, bytes.fromhex(id_)))[1]
