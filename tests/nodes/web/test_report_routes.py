"""Downloading a report from the gateway."""

import pytest


@pytest.mark.parametrize(
    ("format_", "start"), [("html", b"<!doc"), ("xlsx", b"PK"), ("csv", b"Ra")]
)
async def test_a_report_is_a_file_to_save(mesh, serve, format_, start):
    http = await serve()
    await mesh.client().rate('é/"x', "Acme", 0.9)
    response = await http.get("/v1/communities/é%2F%22x/report", params={"format": format_})
    assert response.content.startswith(start)
    disposition = f"attachment; filename*=UTF-8''%C3%A9-x-report.{format_}"
    assert response.headers["content-disposition"] == disposition


async def test_a_report_takes_a_querys_options_and_refuses_bad_ones(serve, load_storage):
    http = await serve()
    await load_storage()
    path = "/v1/communities/storage/report"
    response = await http.get(f"{path}?format=csv&model=mean&weight=speed:0&min-raters=2")
    assert response.text.splitlines()[1].startswith("1,steady,0.9,")
    assert (await http.get(f"{path}?at=9999-12-31T23:00&zone=Asia/Tokyo")).status_code == 200
    for query in "format=pdf", "details=501", "details=-1", "zone=../x", "zone=Mars", "top=1":
        assert (await http.get(f"{path}?{query}")).status_code == 400, query
    assert (await http.get("/v1/communities/nothing/report")).status_code == 404
