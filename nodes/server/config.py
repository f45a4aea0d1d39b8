"""A node's settings: flags over a TOML file over defaults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nodes.config import read_text, read_toml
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
    "registered_only": bool,
}
_TERMS = {"network": "name", "replicas": "replicas", "founders": "founders"}
_PATHS = ("data", "http_token_file")
_TYPE_NAMES = {
    str: "a string",
    int: "a whole number",
    list: "a list of strings",
    bool: "true or false",
}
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
    registered_only: bool = False
    """In a closed network, refuse ratings of services that nobody has registered."""

    def __post_init__(self) -> None:
        Network(**self.terms)
        _peers(self.peers)
        _reachable(self.advertise or self.listen)
        _log_level(self.log_level)

    @classmethod
    def gather(cls, file: Path | None, flags: Mapping[str, Any]) -> "NodeConfig":
        given: dict[str, Any] = {k: v for k, v in flags.items() if v not in (None, (), [])}
        settings: dict[str, Any] = (_read(file) if file else {}) | given
        if "data" not in settings:
            raise BadInput("a node needs a data folder: give --data DIR")
        for name, value in settings.items():
            try:
                settings[name] = _PARSERS[name](value)
                if name == ("advertise" if "advertise" in settings else "listen"):
                    _reachable(settings[name])
            except BadInput as error:
                origin = _flag(name) if name in given else f"{file}: {name}"
                raise type(error)(f"{origin}: {error}") from None
        terms = {term: settings.pop(name) for name, term in _TERMS.items() if name in settings}
        token = settings.pop("http_token_file", None)
        return cls(**settings, terms=terms, http_token=token)


def _read(file: Path) -> dict[str, Any]:
    settings = read_toml(file)
    for name, value in settings.items():
        if name not in _TYPES:
            raise BadInput(f"{file}: there is no setting {name!r}; there are {', '.join(_TYPES)}")
        kind = _TYPES[name]
        items = value if isinstance(value, list) else []
        if type(value) is not kind or not all(type(item) is str for item in items):
            raise BadInput(f"{file}: {name} must be {_TYPE_NAMES[kind]}")
    for name in settings.keys() & _PATHS:
        try:
            settings[name] = file.parent / Path(settings[name]).expanduser()
        except RuntimeError:
            raise BadInput(f"{file}: {name}: no home folder fits {settings[name]!r}") from None
    return settings


def _flag(setting: str) -> str:
    """A flag that is repeated to make a list is in the singular."""
    return "--" + (setting[:-1] if _TYPES[setting] is list else setting).replace("_", "-")


def _reachable(address: Address) -> None:
    if address.is_wildcard:
        raise BadInput(
            f"other nodes cannot reach this one at {address}: "
            "give the address that they should use with --advertise HOST:PORT"
        )


def _log_level(level: str) -> str:
    if level not in LOG_LEVELS:
        raise BadInput(f"the log level is {level!r}; choose {', '.join(LOG_LEVELS)}")
    return level


def _peers(peers: Sequence[str]) -> Sequence[str]:
    for peer in peers:
        Address.parse(peer)
    return peers


def _token(file: Path) -> str:
    token = read_text(file).strip()
    if not token:
        raise BadInput(f"the token file {file} is empty")
    return token


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "data": Path,
    "listen": Address.parse,
    "advertise": Address.parse,
    "peers": _peers,
    "network": lambda name: Network(name).name,
    "replicas": lambda count: Network(replicas=count).replicas,
    "founders": lambda ids: frozenset(map(parse_id, ids)),
    "http": Address.parse,
    "http_token_file": lambda file: _token(Path(file)),
    "log_level": _log_level,
    "registered_only": bool,
}
