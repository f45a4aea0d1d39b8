"""What the rest of the code expects of either system. `scripts/try-windows` runs this too."""

import ast
import errno
import os
import socket
import threading
from datetime import timedelta, timezone
from pathlib import Path

import pytest

import nodes
import overlay
from overlay import platform
from tests.harness import closed_port

BYTES = b"a\r\n\x1a\nb"
"""Text mode on Windows would change the line ends, and stop at the fourth byte."""


def test_a_lock_keeps_others_out_until_it_is_closed_but_lets_them_read(tmp_path):
    (path := tmp_path / "lock").write_bytes(b"123")
    with path.open("rb") as other:
        with path.open("r+b") as holder:
            assert platform.try_lock(holder.fileno())
            assert not platform.try_lock(other.fileno(), shared=True)
            assert other.read() == holder.read() == b"123"
        assert platform.try_lock(other.fileno())


def test_reading_and_writing_at_an_offset_changes_no_byte_and_no_position(tmp_path):
    file = os.open(tmp_path / "data", os.O_RDWR | os.O_CREAT | platform.BINARY)
    try:
        platform.write_at(file, BYTES, 2)
        assert platform.read_at(file, 100, 2) == BYTES
        assert os.read(file, 100) == bytes(2) + BYTES
    finally:
        os.close(file)


def test_a_file_is_replaced_though_a_reader_has_it_open_for_a_moment(tmp_path):
    (draft := tmp_path / "draft").write_bytes(b"new")
    (path := tmp_path / "file").write_bytes(b"old")
    reader = threading.Timer(0.05, path.open("rb").close)
    reader.start()
    platform.replace(draft, path)
    platform.sync_folder(tmp_path)
    reader.join()
    assert path.read_bytes() == b"new"


def test_the_first_file_to_take_a_name_keeps_it(tmp_path):
    for name in "first", "second":
        (tmp_path / name).write_bytes(name.encode())
        platform.place_unless_present(tmp_path / name, tmp_path / "key")
    assert (tmp_path / "key").read_bytes() == b"first"


def test_data_is_a_file_only_within_the_block():
    with platform.as_file(BYTES) as name:
        assert Path(name).read_bytes() == BYTES
    assert not Path(name).exists()


def test_times_reach_from_1970_to_9999():
    west = timezone(timedelta(hours=-5))
    assert platform.date_time(0, west).isoformat() == "1969-12-31T19:00:00-05:00"
    assert platform.date_time(253_402_300_799).isoformat() == "9999-12-31T23:59:59+00:00"


def test_a_refused_connection_is_named():
    host, port = closed_port().split(":")
    with pytest.raises(ConnectionRefusedError) as raised:
        socket.create_connection((host, int(port)))
    assert platform.error_number(raised.value) == errno.ECONNREFUSED
    assert "refused" in platform.error_text(raised.value)


def test_no_other_module_uses_what_windows_lacks():
    modules = {"fcntl", "resource", "uvloop", "pwd", "grp", "termios"}
    functions = {"pread", "pwrite", "add_signal_handler", "register_at_fork", "getuid", "CDLL"}
    found = []
    for package in nodes, overlay:
        for path in Path(package.__file__).parent.rglob("*.py"):
            text = path.read_text(encoding="utf-8")
            suspect = path != Path(platform.__file__) and any(
                n in text for n in modules | functions
            )
            for node in ast.walk(ast.parse(text)) if suspect else ():
                match node:
                    case ast.alias(name=name) | ast.ImportFrom(module=name) if name in modules:
                        found.append((path.name, name))
                    case ast.Attribute(attr=name) | ast.alias(name=name) if name in functions:
                        found.append((path.name, name))
    assert found == []
