"""Web servers on loopback that misbehave on request."""

import threading
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append(self.path)
        _, kind, detail = f"{self.path}/".split("/")[:3]
        if kind == "garbage":
            self.wfile.write(b"\x1b[2Jnot HTTP\r\n\r\n")
            return
        self.send_response(int(kind) if kind.isdigit() else 302 if kind == "to" else 200)
        if kind == "to":
            self.send_header("Location", unquote(detail) or self.path)
        if kind == "short":
            self.send_header("Content-Length", "100")
        self.end_headers()
        with suppress(ConnectionError):
            while kind == "endless":
                self.wfile.write(bytes(65_536))
            while kind == "drip" and not self.server.ended.wait(0.02):
                self.wfile.write(b".")

    def log_message(self, *_):
        pass


@pytest.fixture
def serve():
    def start():
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.seen, server.ended = [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        stack.callback(server.shutdown)
        stack.callback(server.ended.set)
        return server

    with ExitStack() as stack:
        yield start
