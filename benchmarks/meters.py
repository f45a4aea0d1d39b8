"""What a process has used, from Linux's /proc."""

import os
from pathlib import Path


def cpu_seconds(pid: int | None) -> float:
    """Of all its threads, in user and system mode."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_bytes(pid: int | None) -> int:
    return 1024 * _field(f"/proc/{pid}/status", "VmRSS")


def peak_bytes(pid: int) -> int:
    return 1024 * _field(f"/proc/{pid}/status", "VmHWM")


def written_bytes(pid: int | None) -> int:
    """To sockets and files. An idle node writes only to sockets."""
    return _field(f"/proc/{pid}/io", "wchar")


def _field(path: str, name: str) -> int:
    lines = Path(path).read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name))
