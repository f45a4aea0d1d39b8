from contextlib import AsyncExitStack

import httpx
import pytest

from nodes import AsyncTransport, BlockingClient, Client, Transport
from nodes.balancer.picking import Picker
from nodes.client.delivery import ObservationSender
from tests.harness import closed_port

TLS = httpx.create_ssl_context()


@pytest.fixture
def rated(monkeypatch):
    """What would be published, as (service, whether it succeeded)."""
    entries = []

    def add(_, community, entry, rollup):
        entries.append((entry.service, bool(entry.steps["success"])))

    monkeypatch.setattr(ObservationSender, "add", add)
    return entries


@pytest.fixture
def in_order(monkeypatch):
    async def first(_, community, among, *__):
        return among[0]

    monkeypatch.setattr(Picker, "pick", first)


@pytest.fixture(params=["sync", "async"])
async def connect(request, rated, seeded_picks):
    """Gives a function that makes requests through either transport."""

    async def make(urls, inner=None, proxy=None, tls=TLS, **options):
        if request.param == "sync":
            client = stack.enter_context(BlockingClient(closed_port()))
            inner = inner or httpx.HTTPTransport(tls, proxy=proxy)
            transport = Transport(client, "apis", urls, transport=inner, **options)
            http = stack.enter_context(
                httpx.Client(transport=transport, base_url=transport.base_url)
            )
        else:
            client = await stack.enter_async_context(Client(closed_port()))
            inner = inner or httpx.AsyncHTTPTransport(tls, proxy=proxy)
            transport = AsyncTransport(client, "apis", urls, transport=inner, **options)
            http = httpx.AsyncClient(transport=transport, base_url=transport.base_url)
            await stack.enter_async_context(http)

        async def send(method="GET", path="/", **settings):
            response = http.request(method, path, **settings)
            return response if request.param == "sync" else await response

        async def prepared(message):
            response = http.send(message)
            return response if request.param == "sync" else await response

        send.prepared, send.http = prepared, http
        return send

    async with AsyncExitStack() as stack:
        yield make
