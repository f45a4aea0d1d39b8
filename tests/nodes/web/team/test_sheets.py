"""Uploading, previewing, replacing and withdrawing sheets."""

import dataclasses
import re
from contextlib import closing
from html import unescape

from nodes import FileOptions
from nodes.client.deputy import Deputy
from nodes.community.values import iso_time
from nodes.files import read_table
from nodes.serving import _SheetFile
from nodes.web.team.sheet_options import OPTIONS
from nodes.web.team.store import TeamStore
from overlay import limits

HEADER = "Date,Reviewer,Supplier,Quality\n"


def test_every_file_option_has_a_field():
    assert set(OPTIONS) == {field.name for field in dataclasses.fields(FileOptions)} - {"wording"}


async def test_nothing_counts_before_the_manager_says_so(office):
    manager = office.manager
    preview = await manager.upload(HEADER + "2025-02-01,Cy,Acme,8\n", "../<i>.csv", best=10)
    assert "Check ../&lt;i&gt;.csv" in preview.text
    assert "on a scale of 1 to 10 here, and of 1 to 5 in the earlier ratings" in preview.text
    fields = manager.fields(preview.text)
    await manager.submit("preview", **fields, discard="")
    assert "no longer waiting" in (await manager.submit("preview", **fields, count="")).text
    outside = await manager.submit("preview", **fields | {"upload": "../node.key"})
    assert outside.status_code == 400
    assert len(await manager.entries("acme")) == 2
    assert list((office.folder / "uploads").iterdir()) == []


async def test_replacing_and_withdrawing_a_sheet_leave_all_else_as_it_is(office):
    manager = office.manager

    async def scores():
        return [(each["name"], each["scores"]["quality"]) for each in await manager.entries("acme")]

    await (await office.rater("Ana")).rate("acme", {"quality": 2})
    before = await scores()
    rows = HEADER + "2025-02-01,Cy,Acme,1\n2025-02-02,Di,Acme,{}\n"
    wrong = manager.fields((await manager.add_sheet(rows.format(1))).text)["id"]
    right = manager.fields((await manager.add_sheet(rows.format(5), replace=wrong)).text)["id"]
    assert await scores() == [*before[:2], ("Cy", 0), ("Di", 1), before[2]]
    assert "0 new ratings" in (await manager.add_sheet(rows.format(5), replace=right)).text
    await manager.submit("withdraw-sheet", id=right)
    assert await scores() == before
    # Unlike a restart, an upload is a person's own wish to have the rows back.
    assert "2 new ratings" in (await manager.add_sheet(rows.format(5))).text
    assert len(await scores()) == 5


async def test_a_sheet_with_no_dates_counts_once_however_often_it_is_uploaded(empty_office):
    for _ in range(2):
        await empty_office.manager.add_sheet("Reviewer,Supplier,Quality\nAna,Acme,4\n")
    assert len(await empty_office.manager.entries("acme")) == 1


async def test_a_bad_upload_gets_the_readers_own_error(empty_office, monkeypatch):
    manager = empty_office.manager
    monkeypatch.setattr(limits, "FILE_BYTES", 1 << 20)
    for content, cause in [
        (b"%PDF-1.4", "a PDF document"),
        (b"", "empty|no rows"),
        (b"x" * (2 << 20), "limit of 1 MiB"),
        (b"x" * ((1 << 20) + 1), "limit of 1 MiB"),
    ]:
        answer = await manager.upload(content)
        assert answer.status_code == 400
        assert re.search(f'role="alert">.*({cause})', answer.text)
        assert str(empty_office.folder) not in answer.text
    for kind in "multipart/form-data", "multipart/form-data; boundary=b", "text/plain":
        answer = await manager.post("/team/sheets", content="junk", headers={"Content-Type": kind})
        assert answer.status_code == 400


async def test_an_error_offers_the_ways_to_read_the_sheet(empty_office):
    manager = empty_office.manager
    answer = await manager.upload(HEADER + "03/04/2025,Ana,Acme,5\n05/04/2025,Ben,Acme,0\n")
    for wanted in "Not rated: 0", "Date order: Day, month, year":
        assert answer.status_code == 400 and "--" not in answer.text
        (offer,) = [form for form in answer.text.split("<form") if wanted in form]
        answer = await manager.submit("preview", **manager.fields(offer))
    await manager.submit("preview", **manager.fields(answer.text), count="")
    (entry,) = await manager.entries("acme")
    assert (entry["score"], iso_time(entry["time"])[:10]) == (1, "2025-04-03")


async def test_a_mistyped_name_can_be_joined_to_the_one_that_was_meant(office):
    manager = office.manager
    answer = await manager.upload("Date,Reviewer,Supplier,Qualty\n2025-02-01,Benn,Acme Ltd,3\n")
    assert "'Qualty' is a new criterion here. If it is 'Quality'" in unescape(answer.text)
    for wanted in "If 'Acme Ltd' is 'Acme'", "If 'Benn' is 'Ben'":
        (offer,) = [form for form in answer.text.split("<form") if wanted in unescape(form)]
        answer = await manager.submit("preview", **manager.fields(offer))
    assert "Check the spelling" not in answer.text
    await manager.submit("preview", **manager.fields(answer.text), count="")
    assert [entry["name"] for entry in await manager.entries("acme")] == ["Ana", "Ben", "Ben"]


async def test_what_a_sheet_brought_leaves_the_lists_with_it(empty_office):
    manager = empty_office.manager
    added = await manager.add_sheet(HEADER + "2025-02-01,Cy,Acne,1\n2025-02-01,Cy,Bolt,1\n")
    shown = {"shown-service": ["acne", "bolt"], "service": ["acne", "bolt"]}
    saved = await manager.submit("lists", **shown, **{"new-service": "Bolt\nAcme"}, worst=1, best=5)
    assert "<bdi>Acme</bdi> is kept apart from <bdi>Acne</bdi>" in saved.text
    await manager.submit("withdraw-sheet", id=manager.fields(added.text)["id"])
    page = await manager.page("lists")
    assert re.findall(r'name="shown-\w+" value="(\w+)"', page) == ["acme", "bolt"]


async def test_a_correction_that_was_added_beside_its_original_is_pointed_out(office):
    added = await office.manager.add_sheet(HEADER + "2025-01-05,Ana,Acme,1\n")
    assert "withdraw the earlier sheet" in added.text and "--" not in added.text


async def test_a_restart_does_not_undo_a_managers_correction(empty_office, mesh):
    manager, path = empty_office.manager, empty_office.folder / "sheet.csv"
    path.write_text(HEADER + "2025-02-01,Cy,Acme,1\n")
    file = _SheetFile("sheet.csv", read_table(path, FileOptions(scale=(1, 5))), replaces=True)
    async with Deputy(mesh.addresses, mesh.nodes[0].identity) as deputy:
        with closing(TeamStore(empty_office.folder)) as store:
            first = await file.count(store, deputy, "suppliers")
            await manager.add_sheet(HEADER + "2025-02-01,Cy,Acme,5\n", replace=first.id)
            again = await file.count(store, deputy, "suppliers")
    assert again.added == 0 and "uploading the file in the browser" in again.warnings[0]
    assert [entry["score"] for entry in await manager.entries("acme")] == [1]
    assert first.id not in await manager.page("sheets")
