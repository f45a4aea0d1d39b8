"""Node processes that clients and other nodes reach only over a link with a long round trip."""

import asyncio
import threading

from benchmarks.delay import Proxies
from overlay.network import Address
from tests.harness import Processes, closed_port


class DistantProcesses(Processes):
    """Each node advertises a proxy of its own, and keeps that address when it is started again.

    The proxies run in a thread, so they go on while a test blocks. `proxies.round_trip` may be
    changed at any time.
    """

    def __init__(self, folder, round_trip):
        super().__init__(folder)
        self.proxies, self._places = Proxies(), {}
        self.proxies.round_trip = round_trip
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def launch(self, name, *flags, listen=None, **popen):
        if name not in self._places:
            behind = closed_port()
            front = self._run(self.proxies.open(Address.parse(behind).port))
            self._places[name] = behind, f"127.0.0.1:{front}"
        behind, advertised = self._places[name]
        return super().launch(name, "--advertise", advertised, *flags, listen=behind, **popen)

    def close(self):
        super().close()
        if not self._loop.is_closed():
            self._run(self.proxies.close())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()
