"""The address to put in a link, so that it works on other people's machines."""

import socket
from ipaddress import ip_address

import ifaddr

from overlay.network import Address


def reachable_url(bound: Address) -> str:
    """For a gateway that listens on every interface, this takes one of the machine's addresses."""
    host = _own_host() if bound.is_wildcard else bound.host
    return f"http://{Address(host, bound.port)}"


def link_url(address: str, secret: str) -> str:
    return f"{address}/link/{secret}"


def _own_host() -> str:
    """The first IPv4 address that is not for this machine or its cable alone, or else its name."""
    for adapter in ifaddr.get_adapters():
        for address in (ip_address(each.ip) for each in adapter.ips if isinstance(each.ip, str)):
            if not (address.is_loopback or address.is_link_local):
                return str(address)
    return socket.gethostname()
