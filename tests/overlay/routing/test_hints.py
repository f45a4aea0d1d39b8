"""Remembered routes save round trips, and a wrong one never changes an answer."""

from random import Random

import pytest

from nodes import NotFound
from nodes.community.kinds import community_key
from nodes.config import home
from overlay.network import Address, Contact
from overlay.routing import hints
from overlay.routing.hints import Hint, RouteHints
from overlay.transport.tcp import TcpTransport
from tests.harness import Mesh, closed_port

KEY = community_key("c")


def hint_at(peers, contacts):
    remembered = RouteHints(home() / "routes", peers)
    remembered.note(KEY, Hint(b"", contacts, contacts, contacts))
    remembered.save()


async def test_a_new_client_calls_the_replicas_before_it_has_a_route(mesh, monkeypatch):
    await mesh.grow(4)
    *replicas, seed = (mesh.nodes[name] for name in mesh.nearest("c"))
    async with mesh.client(peers=[seed.address]) as first:
        await first.rate("c", "s", 1)
    client, calls, call = mesh.client(peers=[seed.address]), [], TcpTransport.call
    overlay = client._session.overlay

    def noted(self, peer, op, *rest):
        if self is overlay.hedger.transport and op != "ping":
            calls.append((peer.address, op, KEY in overlay.routes))
        return call(self, peer, op, *rest)

    monkeypatch.setattr(TcpTransport, "call", noted)
    assert (await client.trust("c", "s")).feedback == 1
    assert {address for address, *_ in calls[:3]} == {node.address for node in replicas}
    assert sorted(op for _, op, _ in calls) == ["find"] * 4 + ["query"]
    assert not any(had_route for *_, had_route in calls)


@pytest.mark.parametrize("terms", [{}, {"name": "another"}])
async def test_nodes_that_the_seed_does_not_name_are_never_believed(mesh, tmp_path, terms):
    await mesh.start(0)
    async with Mesh(tmp_path / "island") as island:
        stranger = await island.start("stranger", terms=terms)
        await island.client().rate("c", "s", 0)
        hint_at(mesh.addresses, [stranger.peer.me])
        with pytest.raises(NotFound):
            await mesh.client().trust("c", "s")
        hint_at(mesh.addresses, [stranger.peer.me])
        await mesh.client().rate("c", "S", 1, comment="here")
        hint_at(mesh.addresses, [stranger.peer.me])
        assert (await mesh.client().trust("c", "s", model="mean")).trust == 1
        assert (await island.client().trust("c", "s")).feedback == 1


async def test_a_hint_to_a_node_that_has_gone_or_moved_is_passed_over(mesh):
    node = await mesh.start(0, advertise=Address.parse(closed_port()))
    await mesh.client().rate("c", "s", 1)
    assert (await mesh.client().trust("c", "s")).feedback == 1
    hint_at(mesh.addresses, [Contact(bytes(20), closed_port()), Contact(node.peer.me.id, "")])
    assert (await mesh.client().trust("c", "s")).feedback == 1


async def test_a_home_that_cannot_keep_hints_costs_nothing(mesh):
    await mesh.start(0)
    home().mkdir(exist_ok=True)
    (home() / "routes").write_text("not a folder")
    async with mesh.client() as client:
        assert (await client.rate("c", "s", 1)).copies == 1


def test_a_damaged_file_gives_hints_or_none(tmp_path):
    contacts = [Contact(bytes(20), "127.0.0.1:1")]
    RouteHints(tmp_path, ["seed"]).note(KEY, hint := Hint(b"id", contacts, contacts, []))
    assert RouteHints(tmp_path, ["seed"]).get(KEY) == hint
    (file,), random = tmp_path.iterdir(), Random(0)
    whole = file.read_bytes()
    for at in range(len(whole)):
        for data in whole[:at], whole[:at] + random.randbytes(1) + whole[at + 1 :]:
            file.write_bytes(data)
            assert isinstance(RouteHints(tmp_path, ["seed"]).get(KEY), Hint | None)


def test_hints_are_bounded_and_processes_add_to_each_others(tmp_path):
    hint = Hint(b"id", [], [], [])
    one, other = RouteHints(tmp_path, ["seed"]), RouteHints(tmp_path, ["seed"])
    for number in range(2 * hints._MOST_ROUTES):
        one.note(number.to_bytes(20), hint)
    one.save()
    other.note(KEY, hint)
    kept = RouteHints(tmp_path, ["seed"])._hints
    assert len(kept) == hints._MOST_ROUTES and KEY in kept
    for number in range(2 * hints._MOST_FILES):
        RouteHints(tmp_path, [str(number)]).note(KEY, hint)
    assert len(list(tmp_path.iterdir())) == hints._MOST_FILES
