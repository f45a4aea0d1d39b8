"""Where Python for Windows is kept, and how it is run under Wine."""

import os
from pathlib import Path

FOLDER = Path(os.environ.get("TRUSTMESH_WINE", "")).absolute()
PYTHON_FOLDER = FOLDER / "cp313"
PYTHON = ["wine", str(PYTHON_FOLDER / "python.exe")]
TRUSTMESH = ["wine", str(PYTHON_FOLDER / "Scripts" / "trustmesh.exe")]


def environment(**more):
    """Nothing of this machine's Python, pip or certificates may reach the Windows side."""
    foreign = "PYTHON", "PIP_", "SSL_", "TRUSTMESH_"
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    return kept | {
        "WINEPREFIX": str(FOLDER / "prefix"),
        "WINEDEBUG": "-all",
        # Or Wine would offer to download .NET and a browser.
        "WINEDLLOVERRIDES": "mscoree,mshtml=",
        "LC_ALL": "C.UTF-8",
        **more,
    }


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")
