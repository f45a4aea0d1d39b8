"""A web server on loopback that misbehaves on request."""

import gzip
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote


class WebServer(ThreadingHTTPServer):
    """The first part of a path says how to answer, unless `always` gives a path for all."""

    request_queue_size = 64

    def __init__(self, always=None, headers=None, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.always, self.headers = always, headers or {}
        self.requests, self.ended = [], threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=[0.02]).start()

    @property
    def seen(self):
        return [request.path for request in self.requests]

    def server_close(self):
        self.ended.set()
        self.shutdown()
        super().server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = {"method": self.command, "path": self.path, "headers": self.headers, "body": body}
        self.server.requests.append(SimpleNamespace(**request))
        _, kind, detail = f"{self.server.always or self.path}/".split("/")[:3]
        with suppress(ConnectionError):
            self.answer(kind, unquote(detail))

    do_HEAD = do_POST = do_PUT = do_GET

    def answer(self, kind, detail):
        if kind == "garbage":
            self.wfile.write(b"\x1b[2Jnot HTTP\r\n\r\n")
            return
        self.send_response(int(kind) if kind.isdigit() else 302 if kind == "to" else 200)
        headers = {
            "to": {"Location": detail or self.path},
            "short": {"Content-Length": "100"},
            "stall": {"Content-Length": "100"},
            "gzip": {"Content-Encoding": "gzip"},
            "latin": {"Content-Type": "text/plain; charset=latin-1"},
        }
        for name, value in (headers.get(kind, {}) | self.server.headers).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD" and kind != "204":
            text = "héllo".encode("latin-1" if kind == "latin" else "utf-8")
            self.wfile.write(gzip.compress(text) if kind == "gzip" else text)
        while kind == "endless":
            self.wfile.write(bytes(65_536))
        while kind == "drip" and not self.server.ended.wait(0.02):
            self.wfile.write(b".")
        if kind == "stall":
            self.server.ended.wait()

    def log_message(self, *_):
        pass
