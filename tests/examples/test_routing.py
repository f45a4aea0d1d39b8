from collections import Counter
from contextlib import ExitStack

import httpx

from examples.routing import Backend, Router
from tests.harness import until


async def test_traffic_leaves_a_server_that_degrades_and_returns_when_it_mends(mesh):
    await mesh.grow(3)
    with ExitStack() as stack:
        delays = {"near": 0, "middle": 0.02, "far": 0.03}
        backends = {name: stack.enter_context(Backend(delay)) for name, delay in delays.items()}
        router = Router(mesh.client(), "apis", {name: b.url for name, b in backends.items()})
        async with httpx.AsyncClient(trust_env=False) as http:

            async def requests_to_near(low, high):
                results = Counter([await router.request(http) for _ in range(60)])
                broken = backends["near"].broken
                return low <= results["near", not broken] <= high and not results["near", broken]

            # Blind routing would send it 20 of 60.
            await until(lambda: requests_to_near(32, 60))
            backends["near"].broken = True
            await until(lambda: requests_to_near(0, 4))
            backends["near"].broken = False
            await until(lambda: requests_to_near(32, 60), seconds=120)
