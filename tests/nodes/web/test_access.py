"""Who may come in, and as which rater."""

import asyncio
from contextlib import closing

from tests.harness import identity

SHOP = "/v1/communities/shop"
NAMED = {"ann": "secret-a", "bob": "secret-b"}
ANN, BOB, NODE = ({"Authorization": f"Bearer {t}"} for t in (*NAMED.values(), "secret-n"))


async def rate(http, who, service, score, **more):
    body = {"service": service, "score": score, **more}
    response = await http.post(f"{SHOP}/feedback", json=body, headers=who)
    assert response.status_code == 201, response.text
    return response.json()


async def id_of(http, who):
    return (await http.get("/v1/id", headers=who)).json()["id"]


async def test_each_named_token_is_a_rater_with_its_own_view(mesh, serve):
    http = await serve(token="secret-n", named=NAMED)
    for who, best, worst in (ANN, "a", "b"), (BOB, "b", "a"):
        await rate(http, who, best, 1)
        await rate(http, who, worst, 0)
    ann, bob = await id_of(http, ANN), await id_of(http, BOB)
    assert await id_of(http, NODE) == await id_of(http, {}) == mesh.nodes[0].identity.id
    raters = (await http.get(f"{SHOP}/raters")).json()["raters"]
    assert {r["rater"]: r["feedback"] for r in raters} == {ann: 2, bob: 2}
    for who, best in (ANN, "a"), (BOB, "b"):
        ranking = (await http.get(f"{SHOP}/services", headers=who)).json()["services"]
        assert (ranking[0]["service"], ranking[0]["trust"] > ranking[1]["trust"]) == (best, True)


async def test_only_its_author_retracts_an_entry(serve):
    http = await serve(token="secret-n", named=NAMED)
    entry = f"{SHOP}/feedback/{(await rate(http, ANN, 'a', 1))['id']}"
    for who, status, left in ({}, 401, 1), (BOB, 404, 1), (NODE, 404, 1), *[(ANN, 200, 0)] * 2:
        assert (await http.delete(entry, headers=who)).status_code == status
        assert (await http.get(f"{SHOP}/services/a")).json()["feedback"] == left
    assert (await http.delete(f"{SHOP}/feedback/xyz", headers=ANN)).status_code == 400


async def test_a_new_secret_keeps_the_rater(serve):
    receipt = await rate(before := await serve(named=NAMED), ANN, "a", 1)
    after, rotated = await serve(named={"ann": "new"}), {"Authorization": "Bearer new"}
    assert await id_of(after, rotated) == await id_of(before, ANN)
    entry = f"{SHOP}/feedback/{receipt['id']}"
    assert (await after.delete(entry, headers=ANN)).status_code == 401
    assert (await after.delete(entry, headers=rotated)).status_code == 200


async def test_a_closed_network_admits_each_token_by_its_id(mesh, serve):
    await mesh.start(0, terms={"founders": frozenset([bytes.fromhex(identity(0).id)])})
    http, founder = await serve(named=NAMED), mesh.client(0)
    await founder.admit([await id_of(http, ANN)], "rater")
    await rate(http, ANN, "a", 1)
    refused = await http.get(f"{SHOP}/services", headers=BOB)
    assert (refused.status_code, await id_of(http, BOB) in refused.text) == (403, True)


async def test_a_wrong_token_on_a_read_matters_only_where_views_differ(serve):
    single, named = await serve(token="secret-n"), await serve(named=NAMED)
    wrong = {"Authorization": "Bearer wrong"}
    assert (await single.get("/v1/status", headers=wrong)).status_code == 200
    assert (await named.get("/v1/status", headers=wrong)).status_code == 401
    assert (await named.get("/v1/status", auth=("proxy", "login"))).status_code == 200


async def test_a_lost_write_fails_only_those_who_must_read_it(mesh, serve):
    http = await serve(token="secret-n", named=NAMED)
    lost = await rate(http, NODE, "lost", 1)
    await rate(http, ANN, "lost", 1)
    store = mesh.nodes[0].peer.store
    for key, shard in list(store.shards.items()):
        await store.drop(key, shard.digest)
    await rate(http, BOB, "kept", 1)
    for who, query, status in [
        ({}, {}, 200),
        (BOB, {}, 200),
        (NODE, {}, 503),
        (ANN, {}, 503),
        ({}, {"after": lost["token"]}, 503),
        ({}, {"after": lost["token"], "verify": ""}, 503),
    ]:
        response = await http.get(f"{SHOP}/services", headers=who, params=query)
        assert response.status_code == status, (who, query)


async def test_without_tokens_a_reader_still_sees_the_last_write_in_a_healthy_network(mesh, serve):
    await mesh.grow(4)
    writer, reader = await serve(0, token="secret-n"), await serve(3)
    for count in range(1, 11):
        receipt = await rate(writer, NODE, "a", 1)
        for http, query in (writer, {}), (reader, {}), (reader, {"after": receipt["token"]}):
            assert (await http.get(f"{SHOP}/services/a", params=query)).json()["feedback"] == count


async def test_a_private_gateway_leaves_only_health_open(serve):
    http = await serve(named=NAMED, private=True)
    await rate(http, ANN, "a", 1)
    paths = (await http.get("/openapi.json", headers=ANN)).json()["paths"]
    reads = [path.format(community="shop", service="a") for path in paths if "get" in paths[path]]
    for path in *reads, "/", "/dashboard/main.js", "/openapi.json":
        closed = 200 if path in ("/healthz", "/readyz") else 401
        assert (await http.get(path)).status_code == closed, path
        assert (await http.get(path, headers=BOB)).status_code == 200, path
    for header in "", "Bearer", "Bearer wrong", "Basic", "Basic =", "Basic é", "Basic Og==":
        response = await http.get("/v1/status", headers={"Authorization": header.encode()})
        assert response.status_code == 401, header


async def test_a_browsers_login_reads_and_never_writes(serve):
    http, login = await serve(named=NAMED, private=True), ("anyone", NAMED["ann"])
    assert (await http.get("/")).headers["www-authenticate"].startswith("Basic realm=")
    assert (await http.get("/v1/id", auth=login)).json()["name"] == "ann"
    response = await http.post(f"{SHOP}/feedback", json={"service": "a", "score": 1}, auth=login)
    assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")


async def test_on_loopback_only_known_hosts_are_answered(serve):
    http = await serve(hosts=["trust.example.org"])
    known = "localhost", "LocalHost.:9", "127.0.0.2:80", "[::1]:8400", "Trust.Example.org:443"
    unknown = "example.org", "localhost.example.org", "127.0.0.1.example.org", "localhost@a.example"
    for hosts, status in (known, 200), ((*unknown, "localhost:x", "[::1", ""), 403):
        for host in hosts:
            for path in "/", "/v1/status", "/healthz":
                assert (await http.get(path, headers={"Host": host})).status_code == status, host
    refused = await (await serve()).get("/", headers={"Host": "trust.example.org"})
    assert (refused.status_code, "http_hosts" in refused.json()["detail"]) == (403, True)


async def test_a_health_check_may_send_no_host(serve):
    url = (await serve()).base_url
    reader, writer = await asyncio.open_connection(url.host, url.port)
    with closing(writer):
        writer.write(b"GET /readyz HTTP/1.0\r\n\r\n")
        assert (await reader.readline()).split()[1] == b"200"


async def test_a_tokens_own_ratings_steer_its_picks(serve):
    http = await serve(named=NAMED)
    for who, good, bad in [(ANN, "a", "b"), (BOB, "b", "a")] * 8:
        await rate(http, who, good, 1)
        await rate(http, who, bad, 0)
    for who, good in (ANN, "a"), (BOB, "b"):
        picks = [await http.get(f"{SHOP}/pick?among=a&among=b", headers=who) for _ in range(20)]
        assert sum(pick.json() == {"service": good} for pick in picks) >= 14
