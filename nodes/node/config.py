"""A node's settings: flags over a TOML file over defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nodes.settings import read_text, read_toml
from overlay.errors import BadInput
from overlay.identity import parse_id
from overlay.network import Address, Network

_TYPES: dict[str, type] = {
    "data": str,
    "listen": str,
    "advertise": str,
    "peers": list,
    "network": str,
    "replicas": int,
    "founders": list,
    "http": str,
    "http_token_file": str,
    "log_level": str,
}
_PATHS = ("data", "http_token_file")
_TYPE_NAMES = {str: "a string", int: "a whole number", list: "a list of strings"}
LOG_LEVELS = ("debug", "info", "warning", "error")


@dataclass(frozen=True)
class NodeConfig:
    data: Path
    listen: Address = Address("127.0.0.1", 7400)  # noqa: RUF009 (immutable)
    advertise: Address | None = None
    peers: Sequence[str] = ()
    terms: Mapping[str, Any] = field(default_factory=dict)
    """Those fields of `Network` that were given. The rest come from the data folder."""
    http: Address | None = None
    http_token: str | None = field(default=None, repr=False)
    log_level: str = "info"

    def __post_init__(self) -> None:
        Network(**self.terms)
        for peer in self.peers:
            Address.parse(peer)
        if (self.advertise or self.listen).is_wildcard:
            raise BadInput(
                f"other nodes cannot reach this one at {self.advertise or self.listen}: "
                "give the address that they should use with --advertise HOST:PORT"
            )
        if self.log_level not in LOG_LEVELS:
            raise BadInput(f"the log level is {self.log_level!r}; choose {', '.join(LOG_LEVELS)}")

    @classmethod
    def gather(cls, file: Path | None, flags: Mapping[str, Any]) -> "NodeConfig":
        given: dict[str, Any] = {k: v for k, v in flags.items() if v not in (None, (), [])}
        settings: dict[str, Any] = (_read(file) if file else {}) | given
        if "data" not in settings:
            raise BadInput("a node needs a data folder: give --data DIR")
        terms: dict[str, Any] = {
            "name": settings.pop("network", None),
            "replicas": settings.pop("replicas", None),
        }
        if "founders" in settings:
            terms["founders"] = frozenset(parse_id(id_) for id_ in settings.pop("founders"))
        for name in {"listen", "advertise", "http"} & settings.keys():
            settings[name] = Address.parse(settings[name])
        if "http_token_file" in settings:
            settings["http_token"] = _token(Path(settings.pop("http_token_file")))
        settings["data"] = Path(settings["data"])
        return cls(**settings, terms={k: v for k, v in terms.items() if v is not None})


def _read(file: Path) -> dict[str, Any]:
    settings = read_toml(file)
    for name, value in settings.items():
        if name not in _TYPES:
            raise BadInput(f"{file}: there is no setting {name!r}; there are {', '.join(_TYPES)}")
        kind = _TYPES[name]
        items = value if isinstance(value, list) else []
        if type(value) is not kind or not all(type(item) is str for item in items):
            raise BadInput(f"{file}: {name} must be {_TYPE_NAMES[kind]}")
    return settings | {name: file.parent / settings[name] for name in _PATHS if name in settings}


def _token(file: Path) -> str:
    token = read_text(file).strip()
    if not token:
        raise BadInput(f"the token file {file} is empty")
    return token
