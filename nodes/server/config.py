"""A node's settings: flags over a TOML file over defaults."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from nodes.config import read_text, read_toml
from overlay import limits, wire
from overlay.errors import BadInput, OverLimit
from overlay.identity import parse_id
from overlay.network import Address, Network
from overlay.storage.data_folder import read_network, require_same_network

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
    "http_named_tokens": str,
    "http_hosts": list,
    "http_private": bool,
    "http_links": bool,
    "http_url": str,
    "http_origins": list,
    "log_level": str,
    "registered_only": bool,
    "cache_mb": int,
}
_TERMS = {"network": "name", "replicas": "replicas", "founders": "founders"}
_PATHS = ("data", "http_token_file", "http_named_tokens")
_TYPE_NAMES = {
    str: "a string",
    int: "a whole number",
    list: "a list of strings",
    bool: "true or false",
}
LOG_LEVELS = ("debug", "info", "warning", "error")
_MOST_NAMED_TOKENS = 100
"""Each has a connection to every node that it asks, and a node takes 512."""
_TOKEN_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")
"""It names a folder, also on file systems that ignore case."""
_SECRET = re.compile(r"[!-~]+")
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::[0-9]*)?")
_WEB_ADDRESS = re.compile(r"(?P<scheme>https?)://(?P<host>[^/]+)(?P<path>/[\w./~%-]*)?", re.I)


@dataclass(frozen=True)
class NamedToken:
    """A gateway's token that is a rater of its own. The key follows the name, not the secret."""

    name: str
    secret: str = field(repr=False)
    key_file: Path


@dataclass(frozen=True)
class NodeConfig:
    """All that a node is started with."""

    data: Path
    listen: Address = Address("127.0.0.1", 7400)  # noqa: RUF009 (immutable)
    advertise: Address | None = None
    peers: Sequence[str] = ()
    terms: Mapping[str, Any] = field(default_factory=dict)
    """Those fields of `Network` that were given. The rest come from the data folder."""
    http: Address | None = None
    http_token: str | None = field(default=None, repr=False)
    http_named_tokens: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Secrets by name."""
    http_hosts: Sequence[str] = ()
    """The names that the gateway answers to, besides loopback's."""
    http_private: bool = False
    """Whether reading through the gateway needs a token too."""
    log_level: str = "info"
    registered_only: bool = False
    """In a closed network, refuse ratings of services that nobody has registered."""
    cache_mb: int = limits.CACHE_BYTES >> 20
    """The memory for communities and their fits, in MiB."""
    http_links: bool = False
    """Whether the gateway has personal links. Reading then needs a link or a token."""
    http_url: str | None = None
    """Where people reach the gateway, if that is not `http`. Personal links start with it."""
    http_origins: Sequence[str] = ()
    """The sites whose scripts may call the gateway."""

    def __post_init__(self) -> None:
        Network(**self.terms)
        _peers(self.peers)
        _reachable(self.advertise or self.listen)
        _log_level(self.log_level)
        for name, secret in self.http_named_tokens.items():
            if secret == self.http_token:
                raise BadInput(f"the named token {name!r} has the secret of the node's own token")
        if self.http_links and not self.http:
            raise BadInput("http_links needs a gateway: give http too")
        if self.http_private and not (self.http_token or self.http_named_tokens or self.http_links):
            raise BadInput("http_private needs a token: give http_token_file or http_named_tokens")

    @property
    def named_tokens(self) -> list[NamedToken]:
        # Laid out as a user's TRUSTMESH_HOME is, so that commands can act as that rater.
        return [
            NamedToken(name, secret, self.data / "raters" / name / "identity.key")
            for name, secret in self.http_named_tokens.items()
        ]

    def network(self) -> Network:
        """The data folder's network, under these settings. Raises if they do not fit it."""
        network = replace(read_network(self.data) or Network(), **self.terms)
        if self.registered_only and not network.founders:
            raise BadInput("registered_only is for closed networks, and this one has no founders")
        require_same_network(self.data, network)
        return network

    @classmethod
    def gather(
        cls, file: Path | None, flags: Mapping[str, Any], token: str | None = None
    ) -> "NodeConfig":
        """`token` is the gateway's, if no setting gives one."""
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
        token = settings.pop("http_token_file", token)
        return cls(**settings, terms=terms, http_token=token)


def host_name(host: str) -> str:
    """A Host header's name or address, as it is compared: in lower case, and with no port."""
    parts = _HOST.fullmatch(host.lower())
    return (parts["ipv6"] or parts["name"].removesuffix(".")) if parts else host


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


def _named_tokens(file: Path) -> dict[str, str]:
    """No message may quote a secret, nor a bad name, which may be a secret in the wrong place."""
    tokens, names = read_toml(file), dict[str, str]()
    if len(tokens) > _MOST_NAMED_TOKENS:
        raise OverLimit(f"{file} has {len(tokens)} tokens; the limit is {_MOST_NAMED_TOKENS}")
    for place, (name, secret) in enumerate(tokens.items(), 1):
        if not _TOKEN_NAME.fullmatch(name) or type(secret) is not str:
            raise BadInput(
                f'token {place} in {file} must be name = "SECRET", with a name of up to 64 '
                "lower-case letters, digits, - and _"
            )
        if not _SECRET.fullmatch(secret):
            raise BadInput(f"the secret of {name!r} in {file} must be ASCII text with no spaces")
        if secret in names:
            raise BadInput(f"{names[secret]!r} and {name!r} in {file} have the same secret")
        names[secret] = name
    return tokens


def _hosts(hosts: Sequence[str]) -> list[str]:
    for host in hosts:
        if not _HOST.fullmatch(host.lower()):
            raise BadInput(f"{host!r} is not a host's name, such as trust.example.org")
    return [host_name(host) for host in hosts]


def public_url(text: str) -> str:
    """A gateway's address as people's browsers see it, with no final slash."""
    parts = _WEB_ADDRESS.fullmatch(text)
    if not (parts and _HOST.fullmatch(parts["host"].lower())):
        raise BadInput(f"{text!r} is not a web address, such as https://trust.example.org")
    site = f"{parts['scheme']}://{parts['host']}".lower()
    # As browsers write it in the Origin header.
    site = site.removesuffix(":443" if site.startswith("https") else ":80")
    return site + (parts["path"] or "").rstrip("/")


def _origins(origins: Sequence[str]) -> list[str]:
    urls = [public_url(origin) for origin in origins]
    for url in urls:
        if urlsplit(url).path:
            raise BadInput(f"{url!r} is not an origin, which ends after the host's name and port")
    return urls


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
    "http_named_tokens": lambda file: _named_tokens(Path(file)),
    "http_hosts": _hosts,
    "http_private": bool,
    "http_links": bool,
    "http_url": public_url,
    "http_origins": _origins,
    "log_level": _log_level,
    "registered_only": bool,
    "cache_mb": lambda size: wire.whole(size, "the cache's size in MiB", low=1),
}
