"""A ledger's raters, numbered in order of arrival: keys, and the names that each has imported."""

from array import array
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from nodes.trust.feedback import OWN_KEY, Bools, Ints
from overlay.roster import Role

Allows: TypeAlias = Callable[[bytes, Role], bool]


class RaterIndex:
    def __init__(self) -> None:
        self.names: list[str] = []
        self.keys: dict[bytes, int] = {}
        self._importer = array("i")
        self._imported: dict[int, dict[str, int]] = {}

    def __copy__(self) -> "RaterIndex":
        """For reading only: without the index of imported names, which is large."""
        twin = RaterIndex()
        twin.names, twin.keys, twin._importer = self.names[:], dict(self.keys), self._importer[:]
        return twin

    @property
    def importer(self) -> Ints:
        """A view: no rater can be added while it is held."""
        return np.frombuffer(self._importer, np.int32)

    def key(self, id_: bytes) -> int:
        if id_ not in self.keys:
            self.keys[id_] = len(self.names)
            self.names.append(id_.hex())
            self._importer.append(OWN_KEY)
        return self.keys[id_]

    def named(self, key: int, name: str | None) -> int:
        return key if name is None else self.imported_by(key, [name])[0]

    def find(self, key: int, name: str | None) -> int:
        """The same without adding a rater: -1 if there is none."""
        return key if name is None else self._imported.get(key, {}).get(name, -1)

    def imported_by(self, key: int, names: Sequence[str]) -> list[int]:
        known = self._imported.setdefault(key, {})
        new = [name for name in names if name not in known]
        known.update(zip(new, range(len(self.names), len(self.names) + len(new)), strict=True))
        self.names += new
        self._importer.extend([key] * len(new))
        return [known[name] for name in names]

    def authors(self, rater: Ints) -> Ints:
        """The key that writes for each of these."""
        importer = self.importer[rater]
        return np.where(importer == OWN_KEY, rater, importer)

    def has_role(self, key: int, role: Role, allows: Allows) -> bool:
        return allows(bytes.fromhex(self.names[key]), role)

    def admitted(self, allows: Allows) -> Bools:
        """For each rater, whether what it says may count."""
        rates, imports = self._may(Role.RATER, allows), self._may(Role.IMPORTER, allows)
        return np.where(self.importer == OWN_KEY, rates, imports[self.importer])

    def _may(self, role: Role, allows: Allows) -> Bools:
        may = np.zeros(len(self.names), bool)
        may[[rater for id_, rater in self.keys.items() if allows(id_, role)]] = True
        return may
