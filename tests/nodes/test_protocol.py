"""A client written from docs/protocol.md alone, with none of trustmesh's code."""

import socket
import ssl
import struct
import time
from hashlib import sha256

import msgpack
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
PUBLIC = KEY.public_key().public_bytes_raw()


class Connection:
    def __init__(self, address):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        host, _, port = address.rpartition(":")
        with context.wrap_socket(socket.create_connection((host, int(port)))) as tls:
            certificate = x509.load_der_x509_certificate(tls.getpeercert(True))
            self.stream = tls.makefile("rwb")
        node_key = certificate.public_key().public_bytes_raw()
        self.id = sha256(node_key).digest()[:20]
        _, network, _, _, nonce = self.receive()
        self.tag = sha256(msgpack.packb([network[0], network[2]])).digest()
        signature = KEY.sign(b"trustmesh hello 1\0" + self.tag + node_key + nonce)
        self.send([1, network, None, PUBLIC, signature])

    def send(self, frame):
        body = msgpack.packb(frame)
        self.stream.write(struct.pack(">I", len(body)) + body)
        self.stream.flush()

    def receive(self):
        return msgpack.unpackb(self.stream.read(struct.unpack(">I", self.stream.read(4))[0]))

    def call(self, operation, *arguments):
        self.send([1, operation, arguments])
        _, error, result = self.receive()
        assert error is None, result
        return result


def write(nodes, place, kind, body, when):
    key = sha256(place).digest()[:20]
    payload = msgpack.packb([key, kind, when, body])
    record = PUBLIC + KEY.sign(b"trustmesh record 1\0" + nodes[0].tag + payload) + payload
    replicas = [id_ for id_, _ in nodes[0].call("find", key)[:3]]
    holders = [node for node in nodes if node.id in replicas]
    assert [node.call("put", record)[:2] for node in holders] == [[2, replicas]] * 3
    return key, record, holders[0]


def test_the_protocol_page_is_enough_to_rate_and_ask(processes):
    processes.grow(4)
    nodes, now = [Connection(address) for address in processes.addresses], int(time.time() * 1000)
    _, _, directory = write(nodes, b"directory\0communities", "community", ["storage"], now)
    columns = struct.pack("<H", 0), b"", struct.pack("<q", now), struct.pack("<HH", 9000, 65535)
    body = ["storage", ["uptime", "latency"], ["acme"], None, *columns, b"8 bytes!"]
    key, record, replica = write(nodes, b"community\0storage", "feedback", body, now)

    answer = replica.call("trust", "storage", {"model": "credibility"}, "acme", False)
    assert (answer["direct"], answer["feedback"], answer["degraded"]) == (0.9, 1, False)
    assert replica.call("read", key, b"", True) == [[record], False]
    assert directory.call("directory") == [["storage"], False]
    digest = sha256(sha256(record).digest() + (1).to_bytes(8)).digest()[:16]
    assert replica.call("holding", "storage")["digest"] == digest.hex()
    write(nodes, b"community\0storage", "retraction", ["storage", b"8 bytes!"], now)
    assert replica.call("tag", "storage", b"8 bytes!") == [True, True, 0]
    for node in nodes:
        node.stream.close()
