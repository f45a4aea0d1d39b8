"""The floor: the least that Python must do here to keep our promises.

A bare node speaks TLS, checks a record's signature and commits it with `fsync`. It has no routing,
repair or model, and answers every read with one fixed map. A bare client sends a write to three
of them. `python -m benchmarks.floor FOLDER` runs one node.
"""

import asyncio
import os
import sqlite3
import sys
from collections.abc import Sequence
from dataclasses import fields
from hashlib import sha256
from itertools import count
from pathlib import Path
from random import Random
from typing import Any, cast

import msgpack

from nodes.results import Trust
from overlay.identity import PUBLIC_KEY_BYTES, Identity, is_signed
from overlay.records import PAYLOAD_AT
from overlay.runtime import run
from overlay.transport.handshake import dialer_context, listener_context

HOST = "127.0.0.1"
_COPIES = 3
_PAYLOAD_BYTES = 100
_ANSWER = {field.name: 0.5 for field in fields(Trust)}


class _Stream(asyncio.Protocol):
    """A stream of msgpack values. Those sent in one turn of the loop go out together."""

    def __init__(self) -> None:
        self._incoming = msgpack.Unpacker()
        self._outgoing = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._incoming.feed(data)
        self.received(list(self._incoming))

    def received(self, messages: list[Any]) -> None:
        raise NotImplementedError

    def send(self, *message: object) -> None:
        if not self._outgoing:
            asyncio.get_running_loop().call_soon(self._flush)
        self._outgoing += msgpack.packb(message)

    def _flush(self) -> None:
        data, self._outgoing = self._outgoing, bytearray()
        self.transport.write(data)


class _NodeEnd(_Stream):
    """Answers `[number, record]`, or `[number, nil]` for a read."""

    def __init__(self, database: sqlite3.Connection) -> None:
        super().__init__()
        self._database = database

    def received(self, messages: list[Any]) -> None:
        if records := [record for _, record in messages if record]:
            for record in records:
                key, signature = record[:PUBLIC_KEY_BYTES], record[PUBLIC_KEY_BYTES:PAYLOAD_AT]
                if not is_signed(key, signature, record[PAYLOAD_AT:]):
                    raise ValueError("a record has a bad signature")
            rows = [(sha256(record).digest(), record) for record in records]
            with self._database:
                self._database.executemany("INSERT INTO records VALUES (?, ?)", rows)
        for number, record in messages:
            self.send(number, True if record else _ANSWER)


class _ClientEnd(_Stream):
    def __init__(self) -> None:
        super().__init__()
        self._numbers = count()
        self._waiting: dict[int, asyncio.Future[Any]] = {}

    def call(self, record: bytes | None) -> asyncio.Future[Any]:
        number = next(self._numbers)
        self._waiting[number] = asyncio.get_running_loop().create_future()
        self.send(number, record)
        return self._waiting[number]

    def received(self, messages: list[Any]) -> None:
        for number, result in messages:
            self._waiting.pop(number).set_result(result)


class BareClient:
    """Reads from any one bare node, and writes to any three."""

    def __init__(self, links: Sequence[_ClientEnd], random: Random) -> None:
        self._links, self._random, self._identity = links, random, Identity.generate()

    @classmethod
    async def connect(cls, ports: Sequence[int], random: Random) -> "BareClient":
        connect, context = asyncio.get_running_loop().create_connection, dialer_context()
        opened = await asyncio.gather(*(connect(_ClientEnd, HOST, p, ssl=context) for p in ports))
        return cls([link for _, link in opened], random)

    def close(self) -> None:
        for link in self._links:
            link.transport.abort()

    async def read(self, _: int = 0) -> bool:
        return bool(await self._random.choice(self._links).call(None))

    async def write(self, _: int = 0) -> bool:
        payload = os.urandom(_PAYLOAD_BYTES)
        record = self._identity.public_key + self._identity.sign(payload) + payload
        links = self._random.sample(self._links, _COPIES)
        return all(await asyncio.gather(*(link.call(record) for link in links)))


async def _serve(folder: Path) -> None:
    database = sqlite3.connect(folder / f"{os.getpid()}.db")
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
        "CREATE TABLE records (id BLOB UNIQUE, data BLOB)"
    )
    server = await asyncio.get_running_loop().create_server(
        lambda: _NodeEnd(database), HOST, 0, ssl=listener_context(Identity.generate())
    )
    print(server.sockets[0].getsockname()[1], flush=True)
    # Until the benchmark closes our input, or dies.
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    run(_serve(Path(sys.argv[1])))
