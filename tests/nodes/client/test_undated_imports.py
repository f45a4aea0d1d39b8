import os

from nodes import FileOptions


async def test_saving_an_anonymous_file_again_adds_only_its_new_rows(mesh, tmp_path):
    await mesh.grow(1)
    client, path = mesh.client(), tmp_path / "reviews.csv"

    async def added(rows, saved, **flags):
        path.write_text("company,rating\n" + "acme,1\n" * rows)
        os.utime(path, (saved, saved))
        return (await client.import_file("c", path, FileOptions(anonymous=True), **flags)).added

    assert [await added(2, 1e9), await added(2, 1.1e9)] == [2, 0]
    assert [await added(3, 1.2e9), await added(3, 1.3e9), await added(5, 1.4e9)] == [1, 0, 2]
    await added(4, 1.5e9, replace=True)
    assert (await client.trust("c", "acme")).feedback == 4
