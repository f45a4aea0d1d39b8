"""A web server on loopback that misbehaves on request."""

import gzip
import ssl
import threading
import zlib
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def private_tls(folder):
    """For localhost, signed by the authority in ca.pem.

    That has no key usage and no key ids, which only strict checking asks for.
    """
    key, today = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)

    def certificate(subject, extension):
        names = [x509.Name.from_rfc4514_string(f"CN={name}") for name in ("ca", subject)]
        dates = today - timedelta(1), today + timedelta(1)
        builder = x509.CertificateBuilder(*names, key.public_key(), len(subject), *dates)
        signed = builder.add_extension(extension, False).sign(key, hashes.SHA256())
        return signed.public_bytes(serialization.Encoding.PEM)

    (folder / "ca.pem").write_bytes(certificate("ca", x509.BasicConstraints(True, None)))
    leaf = certificate("site", x509.SubjectAlternativeName([x509.DNSName("localhost")]))
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / "site.pem").write_bytes(leaf + key.private_bytes(*form, serialization.NoEncryption()))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "site.pem")
    return tls


class WebServer(ThreadingHTTPServer):
    """The first part of a path says how to answer, unless `always` gives a path for all.

    `always` may also be a function from the request to such a path.
    """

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
        self.server.requests.append(request := SimpleNamespace(**request))
        always = self.server.always
        path = always(request) if callable(always) else always or self.path
        _, kind, detail = f"{path.partition('?')[0]}/".split("/")[:3]
        with suppress(ConnectionError):
            self.answer(kind, unquote(detail))

    do_CONNECT = do_HEAD = do_POST = do_PUT = do_GET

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
            "notgzip": {"Content-Encoding": "gzip"},
            "spoilt": {"Content-Encoding": "gzip"},
            "deflate": {"Content-Encoding": "deflate"},
            "events": {"Content-Type": "text/event-stream"},
            "latin": {"Content-Type": "text/plain; charset=latin-1"},
        }
        for name, value in (headers.get(kind, {}) | self.server.headers).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD" and kind != "204":
            text = "héllo".encode("latin-1" if kind == "latin" else "utf-8")
            bodies = {
                "gzip": gzip.compress(text),
                "spoilt": gzip.compress(bytes(10_000), compresslevel=0)[:-8] + bytes(8),
                "deflate": zlib.compress(text, wbits=-zlib.MAX_WBITS),
                "say": detail.encode(),
            }
            self.wfile.write(bodies.get(kind, text))
        if kind == "late" and not self.server.ended.wait(float(detail)):
            self.wfile.write(b".")
        while kind == "endless":
            self.wfile.write(bytes(65_536))
        while kind == "drip" and not self.server.ended.wait(0.02):
            self.wfile.write(b".")
        if kind in ("stall", "hush", "events"):
            self.server.ended.wait()

    def log_message(self, *_):
        pass
