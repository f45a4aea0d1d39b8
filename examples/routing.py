"""Route requests among three local HTTP servers, and move away from the one that degrades.

Start a cluster with `trustmesh cluster up`, then run `python examples/routing.py`.
"""

import asyncio
import secrets
import threading
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random

import httpx

from trustmesh import Client, TrustmeshError

REQUESTS_A_ROUND = 100
ROUNDS = {"healthy": 2, "broken": 2, "mended": 4}


class Router:
    """All that a real program needs: `pick` before each request, and `observe` around it."""

    def __init__(self, client: Client, community: str, urls: Mapping[str, str]) -> None:
        self.client, self.community, self.urls = client, community, urls
        self.random = Random(0)

    async def request(self, http: httpx.AsyncClient) -> tuple[str, bool]:
        """Which server was asked, and whether it answered well."""
        name = await self.client.pick(self.community, among=self.urls, random=self.random)
        call = self.client.observe(self.community, name, slow=0.05, errors=httpx.HTTPError)
        with suppress(httpx.HTTPError), call:
            (await http.get(self.urls[name])).raise_for_status()
            return name, True
        return name, False


class Backend(ThreadingHTTPServer):
    """A stand-in for a real service, which answers 503 while it is broken."""

    def __init__(self, delay: float) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.delay, self.broken = delay, False
        self.url = f"http://127.0.0.1:{self.server_port}/"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()


class Handler(BaseHTTPRequestHandler):
    server: Backend

    def do_GET(self) -> None:
        time.sleep(self.server.delay)
        self.send_response(503 if self.server.broken else 200)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        """Keep the table readable."""


async def play_round(router: Router, http: httpx.AsyncClient, phase: str) -> None:
    results = [await router.request(http) for _ in range(REQUESTS_A_ROUND)]
    asked = Counter(name for name, _ in results)
    print_row(phase, *(asked[name] for name in router.urls), sum(not ok for _, ok in results))


def print_row(phase: str, *cells: object) -> None:
    print(f"{phase:<10}" + "".join(f"{cell:>8}" for cell in cells), flush=True)


async def main() -> None:
    with ExitStack() as stack:
        delays = {"near": 0.002, "middle": 0.02, "far": 0.04}
        backends = {name: stack.enter_context(Backend(delay)) for name, delay in delays.items()}
        urls = {name: backend.url for name, backend in backends.items()}
        async with Client() as client, httpx.AsyncClient(trust_env=False) as http:
            await client.status()  # Routing would go on without an overlay, and share nothing.
            router = Router(client, f"routing-example-{secrets.token_hex(3)}", urls)
            print_row("near is", *urls, "failed")
            for phase, rounds in ROUNDS.items():
                backends["near"].broken = phase == "broken"
                for _ in range(rounds):
                    await play_round(router, http, phase)
            print(f"See why: trustmesh trust {router.community} near --explain")


if __name__ == "__main__":
    try:
        asyncio.run(main())
    except TrustmeshError as error:
        raise SystemExit(f"error: {error}") from None
