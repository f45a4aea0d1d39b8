from nodes.web import limits
from tests.harness import identity

FEEDBACK = "/v1/communities/a%2Fb/feedback"
RATING = {"service": "acme", "scores": {"uptime": 0.9}}
AUTHORISED = {"Authorization": "Bearer sésame".encode()}


async def test_without_a_token_the_gateway_is_read_only(mesh, serve):
    http = await serve()
    for headers in {}, AUTHORISED, {"Authorization": "Bearer None"}:
        response = await http.post(FEEDBACK, json=RATING, headers=headers)
        assert (response.status_code, "read-only" in response.json()["detail"]) == (403, True)
    assert (await mesh.client().communities()).communities == []


async def test_only_the_token_itself_will_do(mesh, serve):
    http = await serve(token="sésame")
    for header in "", "Bearer", "Bearer sé", "Bearer sésame!", "Basic sésame", "sésame":
        headers = {"Authorization": header.encode()}
        response = await http.post(FEEDBACK, json=RATING, headers=headers)
        assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
    assert (await mesh.client().communities()).communities == []


async def test_feedback_is_signed_by_the_node_and_counts_once(mesh, serve):
    await mesh.grow(3)
    http = await serve(token="sésame")
    for _ in range(2):
        response = await http.post(FEEDBACK, json=RATING | {"id": "ab" * 8}, headers=AUTHORISED)
        assert (response.status_code, response.json()["id"]) == (201, "ab" * 8)
        assert response.json()["copies"] >= 2
    await http.post(FEEDBACK, json={"service": "acme", "score": 1}, headers=AUTHORISED)
    entries = (await mesh.client().history("a/b", "acme")).entries
    assert [entry.scores for entry in entries] == [{"uptime": 0.9}, {"score": 1}]
    assert {entry.rater for entry in entries} == {mesh.nodes[0].identity.id}


async def test_bad_bodies_write_nothing(mesh, serve):
    http = await serve(token="sésame")
    scores = [b"2", b"NaN", b"1e999", b"9" * 400, b"true", b'"0.5"', b"{}", b'{"":1}', b"null"]
    bodies = [b"", b"[]", b"\xff", b"[" * 5000, b'{"score":1}', b'{"service":"\\ud800","score":1}']
    bodies += [b'{"service":"a","scores":%s}' % score for score in scores]
    bodies += [b'{"service":"a","score":1,%s}' % more for more in (b'"id":"x"', b'"rater":"x"')]
    for body in bodies:
        response = await http.post(FEEDBACK, content=body, headers=AUTHORISED)
        assert (response.status_code, response.json()["error"]) == (400, "bad-input"), body

    async def of_unstated_length():
        yield b'{"service":"a","score":1}'
        yield b" " * limits.BODY_BYTES

    response = await http.post(FEEDBACK, content=of_unstated_length(), headers=AUTHORISED)
    assert (response.status_code, response.json()["error"]) == (413, "over-limit")
    assert (await mesh.client().communities()).communities == []


async def test_in_a_closed_network_the_node_must_be_admitted_as_a_rater(mesh, serve):
    terms = {"founders": frozenset([bytes.fromhex(identity(0).id)])}
    await mesh.start(0, terms=terms)
    founder = mesh.client(0)
    await founder.admit([identity(1).id], "node")
    await mesh.start(1, terms=terms)
    await founder.rate("a/b", "acme", 1)
    http = await serve(1, token="sésame")
    assert (await http.get("/v1/communities/a%2Fb/services/acme")).json()["feedback"] == 1
    response = await http.post(FEEDBACK, json=RATING, headers=AUTHORISED)
    assert (response.status_code, "as rater" in response.json()["detail"]) == (403, True)


async def test_comments_references_and_replies_come_back_with_the_history(serve):
    http = await serve(token="sésame")
    remark = {"comment": "<b>Late</b>", "ref": "PO-7"}
    entry = (await http.post(FEEDBACK, json=RATING | remark, headers=AUTHORISED)).json()["id"]
    replies, reply = "/v1/communities/a%2Fb/replies", {"service": "acme", "text": "Sorry"}
    for body, headers, status in [
        (reply, {}, 401),
        (reply | {"to": "00" * 8}, AUTHORISED, 404),
        (reply | {"service": "other"}, AUTHORISED, 404),
        (reply | {"text": "x" * 2001}, AUTHORISED, 400),
        (reply | {"text": " "}, AUTHORISED, 400),
        (reply | {"to": entry}, AUTHORISED, 201),
    ]:
        response = await http.post(replies, json=body, headers=headers)
        assert response.status_code == status, response.text
    history = (await http.get("/v1/communities/a%2Fb/history/acme")).json()
    assert [{name: e[name] for name in remark} for e in history["entries"]] == [remark]
    assert [(r["text"], r["to"]) for r in history["replies"]] == [("Sorry", entry)]
    await http.delete(f"{FEEDBACK}/{response.json()['id']}", headers=AUTHORISED)
    assert (await http.get("/v1/communities/a%2Fb/history/acme")).json()["replies"] == []
