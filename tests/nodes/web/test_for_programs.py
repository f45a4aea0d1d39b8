"""CORS, HEAD and the API's page."""

import re

import pytest

from nodes import BadInput
from nodes.server.config import NodeConfig

SITE = "https://intranet.example.org"


async def test_only_named_origins_may_call_and_never_with_cookies(serve):
    asking = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization, content-type",
    }
    plain = await serve()
    http = await serve(token="secret", private=True, origins=[SITE])
    for gateway, origin, allowed in [
        (http, SITE, SITE),
        (http, f"{SITE}.example.com", None),
        (http, "null", None),
        (plain, SITE, None),
    ]:
        headers = {"Origin": origin}
        preflight = await gateway.options("/v1/communities/a/feedback", headers=headers | asking)
        assert preflight.is_success == bool(allowed)
        refused = await gateway.get("/v1/communities", headers=headers)
        headers["Authorization"] = "Bearer secret"
        for answer in preflight, refused, await gateway.get("/v1/communities", headers=headers):
            assert answer.headers.get("access-control-allow-origin") == allowed
            assert "access-control-allow-credentials" not in answer.headers


def test_origins_are_kept_as_browsers_write_them():
    def origins(*given):
        return NodeConfig.gather(None, {"data": "data", "http_origins": given}).http_origins

    assert origins("HTTPS://Intranet.example.org:443/", "http://[::1]:8080") == [
        SITE,
        "http://[::1]:8080",
    ]
    for wrong in "*", "null", "intranet.example.org", f"{SITE}/page", "https://a@b":
        with pytest.raises(BadInput, match="--http-origin: "):
            origins(wrong)


async def test_head_gives_the_headers_of_get_and_no_body(serve, load_storage):
    http = await serve()
    await load_storage()
    at = "/v1/communities/storage"
    for path in "/", "/api", "/metrics", "/nowhere", f"{at}/services", f"{at}/report?format=csv":
        head, get = await http.head(path), await http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers.keys() == get.headers.keys()
        assert head.headers["content-type"] == get.headers["content-type"]


async def test_the_api_page_has_every_route_and_option_and_needs_no_other_site(serve):
    http = await serve()
    page, document = (await http.get("/api")).text, (await http.get("/openapi.json")).json()
    page = page.replace("<wbr />", "")
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            _, _, rest = page.partition(f"<b>{method.upper()}</b> {path}</code>")
            section = rest.partition("</details>")[0]
            options = [p["name"] for p in operation.get("parameters", ()) if p["in"] == "query"]
            assert section and all(f"<code>{name}</code>" in section for name in options)
    for target in set(re.findall(r'(?:href|src)="([^"]+)"', page)):
        if target.startswith("#"):
            assert f'id="{target[1:]}"' in page
        else:
            assert "//" not in target and (await http.get(target.removeprefix("."))).is_success


async def test_a_gateway_without_links_has_none_of_their_pages(serve):
    http = await serve()
    for path in "/team/", "/team/rate", "/link/secret":
        assert (await http.get(path)).json()["error"] == "not-found"
