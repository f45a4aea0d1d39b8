"""The HTTP gateway and the dashboard: a thin front end over a client of the node itself."""

from nodes.web.server import gateway

__all__ = ["gateway"]
