"""Pool experience of services, and ask which one to use and why.

This package is the public interface: the names in `__all__`, and the modules `results` (the types
of answers), `trust` (for writing a model), `files`, `lab`, `probe` and `watch`. Each loads on first
use, so importing the package is cheap.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import nodes

_MODULES = ("files", "lab", "probe", "results", "trust", "watch")

if TYPE_CHECKING:
    from nodes import *  # noqa: F403
else:
    __all__ = nodes.__all__

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"trustmesh.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'trustmesh' has no attribute {name!r}")
        return getattr(nodes, name)

    def __dir__() -> list[str]:
        return [*__all__, *_MODULES]
