"""What a gateway keeps for its link holders, in `team.sqlite3` in its node's data folder.

Ratings, comments and replies are in the network. This holds the links, the lists of the rating
form, and which records came from whom.
"""

import hmac
import secrets
import sqlite3
import time
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from enum import StrEnum
from hashlib import sha256
from pathlib import Path

from nodes.community.values import normal_name
from overlay.errors import Unavailable

FILE = "team.sqlite3"
_SECRET_BYTES = 32
_VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS links (
    id TEXT PRIMARY KEY, role TEXT, name TEXT, community TEXT, made REAL, from_machine INTEGER
);
CREATE TABLE IF NOT EXISTS cookies (
    hash BLOB PRIMARY KEY, link TEXT REFERENCES links ON DELETE CASCADE
);
CREATE TABLE IF NOT EXISTS communities (key TEXT PRIMARY KEY, name TEXT);
CREATE TABLE IF NOT EXISTS choices (
    community TEXT, kind TEXT, key TEXT, name TEXT, offered INTEGER, worst REAL, best REAL,
    PRIMARY KEY (community, kind, key)
);
CREATE TABLE IF NOT EXISTS ratings (
    id TEXT PRIMARY KEY, community TEXT, rater TEXT, time_ms INTEGER, record BLOB
);
CREATE TABLE IF NOT EXISTS sheets (
    community TEXT, id TEXT, name TEXT, rows INTEGER, time REAL, from_machine INTEGER,
    PRIMARY KEY (community, id)
);
CREATE TABLE IF NOT EXISTS settings (name TEXT PRIMARY KEY, value TEXT);
"""


class Role(StrEnum):
    """What a link lets its holder do."""

    MANAGER = "manager"
    RATER = "rater"
    SUPPLIER = "supplier"


@dataclass(frozen=True)
class Link:
    id: str
    role: Role
    name: str
    """The rater's, or for a supplier the service's. The machine's link starts with none."""
    community: str | None
    """None for a manager, who manages every community at this gateway."""
    made: float
    from_machine: bool
    """It is the manager's link that the commands print."""


@dataclass(frozen=True)
class Choice:
    """What a manager has decided about one service or criterion of the rating form."""

    key: str
    name: str
    offered: bool
    worst: float = 0.0
    best: float = 1.0


@dataclass(frozen=True)
class KeptRating:
    """Where to find a rating that came through a link."""

    id: str
    community: str
    rater: str
    time_ms: int
    record: bytes


@dataclass(frozen=True)
class Sheet:
    id: str
    """Of its import."""
    name: str
    rows: int
    time: float
    from_machine: bool
    """It was given to `serve`, and not uploaded."""


def cookie_for(secret: str) -> str:
    """What a link's secret is traded for. It does not give the secret away."""
    return hmac.new(secret.encode(), b"cookie", sha256).hexdigest()


class TeamStore:
    """Nothing is cached, so a change that another process makes holds from the next request."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        path = folder / FILE
        path.touch(mode=0o600)
        self._db = sqlite3.connect(path)
        try:
            self._prepare()
        except sqlite3.DatabaseError as error:
            self._db.close()
            raise Unavailable(f"{path} cannot be opened: {error}") from None

    def _prepare(self) -> None:
        self._db.executescript("PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON;")
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > _VERSION:
            raise sqlite3.DatabaseError("a later release of trustmesh wrote it")
        if version < _VERSION:
            self._db.executescript(f"BEGIN; {_SCHEMA} PRAGMA user_version = {_VERSION}; COMMIT;")

    def close(self) -> None:
        self._db.close()

    @property
    def address(self) -> str | None:
        """Where people reached the gateway when it last ran."""
        row = self._db.execute("SELECT value FROM settings WHERE name = 'address'").fetchone()
        return row[0] if row else None

    def keep_address(self, address: str) -> None:
        self._write("REPLACE INTO settings VALUES ('address', ?)", address)

    def links(self) -> list[Link]:
        return self._links("ORDER BY made")

    def link_of(self, cookie: str) -> Link | None:
        found = self._links("WHERE id = (SELECT link FROM cookies WHERE hash = ?)", _hash(cookie))
        return found[0] if found else None

    def make_link(self, role: Role, name: str, community: str | None) -> str:
        """Returns its secret, which is kept nowhere."""
        with self._db:
            return self._add_secret(self._add_link(role, name, community, from_machine=False))

    def replace_link(self, link: Link) -> str:
        """The secret of a new link for the same holder. The old one stops working."""
        with self._db:
            self._db.execute("DELETE FROM links WHERE id = ?", (link.id,))
            new = self._add_link(link.role, link.name, link.community, link.from_machine)
            return self._add_secret(new)

    def machine_link(self, *, replace: bool) -> str:
        """A new secret for the machine's link. Its earlier ones stop only if it is replaced."""
        link = next(iter(self._links("WHERE from_machine")), None)
        if link and replace:
            return self.replace_link(link)
        with self._db:
            id_ = link.id if link else self._add_link(Role.MANAGER, "", None, from_machine=True)
            return self._add_secret(id_)

    def name_link(self, link: Link, name: str) -> None:
        self._write("UPDATE links SET name = ? WHERE id = ?", name, link.id)

    def withdraw_link(self, link: Link) -> None:
        self._write("DELETE FROM links WHERE id = ?", link.id)

    def communities(self) -> dict[str, str]:
        """By normal name, the spelling of each community that was set up here, the latest first."""
        return dict(self._db.execute("SELECT key, name FROM communities ORDER BY rowid DESC"))

    def add_community(self, name: str) -> str:
        """Returns its normal name."""
        key = normal_name(name, "community")
        self._write("REPLACE INTO communities VALUES (?, ?)", key, name.strip())
        return key

    def choices(self, community: str, kind: str) -> dict[str, Choice]:
        """`kind` is "service" or "criterion"."""
        rows = self._db.execute(
            "SELECT key, name, offered, worst, best FROM choices "
            "WHERE community = ? AND kind = ? ORDER BY rowid",
            (community, kind),
        )
        return {key: Choice(key, name, bool(offered), *ends) for key, name, offered, *ends in rows}

    def keep_choices(self, community: str, kind: str, choices: Iterable[Choice]) -> None:
        """In place of all earlier ones."""
        with self._db:
            where = community, kind
            self._db.execute("DELETE FROM choices WHERE community = ? AND kind = ?", where)
            rows = [(*where, *astuple(choice)) for choice in choices]
            self._db.executemany("INSERT INTO choices VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def rating(self, id_: str) -> KeptRating | None:
        row = self._db.execute("SELECT * FROM ratings WHERE id = ?", (id_,)).fetchone()
        return KeptRating(*row) if row else None

    def ratings(self, community: str, rater: str | None) -> list[KeptRating]:
        """One rater's, or with None everybody's. The latest is first."""
        rows = self._db.execute(
            "SELECT * FROM ratings WHERE community = ? AND rater = coalesce(?, rater) "
            "ORDER BY time_ms DESC",
            (community, rater),
        )
        return [KeptRating(*row) for row in rows]

    def keep_rating(self, rating: KeptRating) -> None:
        self._write("REPLACE INTO ratings VALUES (?, ?, ?, ?, ?)", *astuple(rating))

    def forget_rating(self, id_: str) -> None:
        self._write("DELETE FROM ratings WHERE id = ?", id_)

    def sheets(self, community: str) -> list[Sheet]:
        """The latest is first."""
        rows = self._db.execute(
            "SELECT id, name, rows, time, from_machine FROM sheets "
            "WHERE community = ? ORDER BY time DESC",
            (community,),
        )
        return [Sheet(*row) for row in rows]

    def keep_sheet(self, community: str, sheet: Sheet) -> None:
        self._write(
            "INSERT OR IGNORE INTO sheets VALUES (?, ?, ?, ?, ?, ?)", community, *astuple(sheet)
        )

    def forget_sheet(self, community: str, id_: str) -> None:
        self._write("DELETE FROM sheets WHERE community = ? AND id = ?", community, id_)

    def _links(self, clause: str, *values: object) -> list[Link]:
        rows = self._db.execute(f"SELECT * FROM links {clause}", values)
        return [
            Link(id_, Role(role), name, community, made, bool(from_machine))
            for id_, role, name, community, made, from_machine in rows
        ]

    def _add_link(self, role: Role, name: str, community: str | None, from_machine: bool) -> str:
        link = Link(secrets.token_hex(8), role, name, community, time.time(), from_machine)
        self._db.execute("INSERT INTO links VALUES (?, ?, ?, ?, ?, ?)", astuple(link))
        return link.id

    def _add_secret(self, link_id: str) -> str:
        # In hex, for mail and chat programs cut a link short at a final "-" or "_".
        secret = secrets.token_hex(_SECRET_BYTES)
        self._db.execute("INSERT INTO cookies VALUES (?, ?)", (_hash(cookie_for(secret)), link_id))
        return secret

    def _write(self, statement: str, *values: object) -> None:
        with self._db:
            self._db.execute(statement, values)


def _hash(cookie: str) -> bytes:
    """A cookie is long and random, so a plain hash is enough."""
    return sha256(cookie.encode()).digest()
