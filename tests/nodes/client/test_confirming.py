"""Marking a key's replies as the provider's, with no effect on any ranking."""

import pytest

from nodes import BadInput, NotFound, Refused
from overlay.client import OverlayClient
from tests.harness import identity

SUPPLIER = identity("supplier").id


async def marked(client, service="acme", **options):
    history = await client.history("shops", service, **options)
    return [reply.from_provider for reply in history.replies]


async def test_a_confirmation_marks_replies_for_its_author_until_it_is_withdrawn(mesh):
    await mesh.grow(1)
    buyer, supplier, reader = map(mesh.client, ("buyer", "supplier", "reader"))
    for service, score in ("Acme", 0.6), ("Rival", 0.9):
        await buyer.rate("shops", service, score)
        await supplier.reply("shops", service, "We speak for it")
    await supplier.rate("shops", "Rival", 0)
    before = await buyer.rank("shops", at=4e9)
    assert await marked(buyer) == [False]

    await buyer.confirm("shops", "ACME", SUPPLIER)
    assert await marked(buyer) == await marked(buyer, verify=True) == [True]
    assert await marked(buyer, "rival") == await marked(reader) == [False]
    assert await buyer.rank("shops", at=4e9) == before

    await buyer.confirm("shops", "Acme", SUPPLIER, withdraw=True)
    assert await marked(buyer) == [False]
    await supplier.confirm("shops", "Acme", SUPPLIER)
    assert (await marked(supplier), await marked(buyer)) == ([True], [False])

    with pytest.raises(NotFound, match="no service 'acne'"):
        await buyer.confirm("shops", "Acne", SUPPLIER)
    with pytest.raises(BadInput, match="Ana"):
        await buyer.confirm("shops", "Acme", "Ana")


async def test_a_founders_confirmation_holds_for_everyone(mesh):
    await mesh.start(0, terms={"founders": frozenset([bytes.fromhex(identity("founder").id)])})
    founder, supplier, reader = map(mesh.client, ("founder", "supplier", "reader"))
    await founder.admit([SUPPLIER, identity("reader").id], "rater")
    await reader.rate("shops", "Acme", 0.6)
    await supplier.reply("shops", "Acme", "Sorry")
    await founder.confirm("shops", "Acme", SUPPLIER)
    assert await marked(reader) == [True]


async def test_older_nodes_get_no_record_that_they_would_refuse(mesh, monkeypatch):
    async def second_format(*_):
        return 2

    await mesh.grow(1)
    monkeypatch.setattr(OverlayClient, "format_of", second_format)
    buyer = mesh.client("buyer")
    assert (await buyer.preview_rating("shops", "Acme", 4, scale=(1, 5))).new_service
    await buyer.rate("shops", "Acme", 4, scale=(1, 5), comment="Good")
    history = await buyer.history("shops", "Acme")
    assert [(e.score, e.comment) for e in history.entries] == [(0.75, "Good")]
    assert history.scales == {}
    with pytest.raises(Refused, match="upgrade them first"):
        await buyer.confirm("shops", "Acme", SUPPLIER)
