"""Everything that differs between POSIX systems and Windows.

No other module asks which system it runs on, or imports `fcntl`, `resource`, `msvcrt` or `uvloop`.
Three rules keep the rest of the code portable without help from here:

- Give every text file its encoding, and give `os.open` the flag `BINARY`.
- Close a file before it is renamed, replaced or deleted, or opened by name a second time.
- Name a file only with characters that Windows allows: none of `<>:"/\\|?*`.
"""

import errno
import io
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from overlay.errors import Unavailable

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl
    import resource

WINDOWS = sys.platform == "win32"
BINARY: int = getattr(os, "O_BINARY", 0)
"""A flag for `os.open`. Without it, Windows translates line ends and stops reading at Ctrl-Z."""

monotonic = time.perf_counter if WINDOWS else time.monotonic
"""Seconds. Before Python 3.13, `time.monotonic` on Windows moves in steps of 16 ms."""

_LOCKED_BYTE = 2**30
"""Windows forbids others to read what is locked, so the lock is far beyond the file's content."""
_RETRY_SECONDS = 0.02
_REPLACE_TRIES = 25
_position_lock = threading.Lock()


def require_posix(what: str, instead: str) -> None:
    """Refuse a job that cannot work on Windows, and say what to do there instead."""
    if WINDOWS:
        raise Unavailable(f"{what} does not work on Windows; {instead}")


# Processes


def new_event_loop() -> "AbstractEventLoop":
    """uvloop where it exists, because its TLS costs less than asyncio's."""
    if sys.platform == "win32":
        import asyncio

        return asyncio.ProactorEventLoop()
    import uvloop

    return uvloop.new_event_loop()


def on_signals(callback: Callable[[signal.Signals], object], *names: str) -> None:
    """Have the running event loop call `callback` for each of the named signals that exist here.

    Call it from the main thread. On Windows, Ctrl-Break arrives as SIGINT, as Ctrl-C does.
    """
    import asyncio

    loop = asyncio.get_running_loop()
    for number in _signals(names):
        if sys.platform == "win32":
            meant = signal.SIGINT if number == signal.SIGBREAK else number

            def handler(*_: object, meant: signal.Signals = meant) -> None:
                with suppress(RuntimeError):  # The loop has closed, so the process is ending.
                    loop.call_soon_threadsafe(callback, meant)

            signal.signal(number, handler)
        else:
            loop.add_signal_handler(number, callback, number)


def _signals(names: tuple[str, ...]) -> list[signal.Signals]:
    wanted = (*names, "SIGBREAK") if "SIGINT" in names else names
    return [signal.Signals[name] for name in wanted if name in signal.Signals.__members__]


def after_fork(callback: Callable[[], object]) -> None:
    """Call `callback` in the child after each fork. Windows has no forks."""
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=callback)


def allow_open_files(count: int) -> None:
    """Raise this process's limit as far as it may. Windows sets no such limit on sockets."""
    if sys.platform != "win32":
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            with suppress(ValueError, OSError):
                allowed = count if hard < 0 else min(count, hard)
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def release_memory() -> None:
    """Give freed memory back to the system, where the allocator is glibc's and would keep it."""
    if sys.platform != "win32":
        import ctypes

        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)


def prepare_output() -> None:
    """Make sure that any name can be printed, and that output is the same bytes everywhere.

    A Windows console takes all of Unicode, but a pipe or a file would get the local code page,
    which lacks most letters. Those get UTF-8, unless the user has set PYTHONIOENCODING. Line ends
    are not translated, because that would double the carriage returns of CSV.
    """
    encoding = "utf-8" if WINDOWS and not os.environ.get("PYTHONIOENCODING") else None
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="backslashreplace", newline="")


def date_time(seconds: float, zone: tzinfo = UTC) -> datetime:
    """`datetime.fromtimestamp`, which on Windows refuses the years after 3000."""
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)).astimezone(zone)


def correct_media_types() -> None:
    """Python reads these from the registry on Windows, where programs often set them wrongly.

    A browser does not run a script that is served as plain text.
    """
    import mimetypes

    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    mimetypes.add_type("text/html", ".html")
    mimetypes.add_type("image/svg+xml", ".svg")


# Files


def try_lock(file: int, *, shared: bool = False) -> bool:
    """Lock an open file until it is closed or the process ends. False if someone else has it.

    Windows has no shared locks of this kind, so there every lock is exclusive.
    """
    if sys.platform == "win32":
        with _positioned(file, _LOCKED_BYTE):
            try:
                msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
            except OSError as error:
                if error.errno not in (errno.EACCES, 0):  # Wine gives no number.
                    raise
                return False
    else:
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def read_at(file: int, size: int, offset: int) -> bytes:
    """Read from an open file without moving its position."""
    if sys.platform == "win32":
        with _positioned(file, offset):
            return os.read(file, size)
    else:
        return os.pread(file, size, offset)


def write_at(file: int, data: bytes, offset: int) -> int:
    """Write to an open file without moving its position."""
    if sys.platform == "win32":
        with _positioned(file, offset):
            return os.write(file, data)
    else:
        return os.pwrite(file, data, offset)


@contextmanager
def _positioned(file: int, offset: int) -> Iterator[None]:
    with _position_lock:
        before = os.lseek(file, 0, os.SEEK_CUR)
        os.lseek(file, offset, os.SEEK_SET)
        try:
            yield
        finally:
            os.lseek(file, before, os.SEEK_SET)


@contextmanager
def draft_beside(path: Path, *, private: bool = False) -> Iterator[Path]:
    """A new, empty file in the folder of `path`, to write and then to put in its place.

    It is removed at the end if it is still there. Only its owner can read a `private` one.
    """
    draft = path.with_name(f".{os.urandom(8).hex()}.part")
    draft.touch(0o600 if private else 0o666, exist_ok=False)
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def replace(draft: Path, path: Path) -> None:
    """Put a closed file in the place of another, in one step.

    Windows refuses while any program has either file open. A virus scanner or another reader lets
    go within moments, so this tries for half a second before it raises `PermissionError`.
    """
    for _ in range(_REPLACE_TRIES if WINDOWS else 0):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(_RETRY_SECONDS)
    try:
        draft.replace(path)
    except PermissionError as error:
        if WINDOWS:
            error.strerror = "another program has it open, or it is read-only"
        raise


def place_unless_present(draft: Path, path: Path) -> None:
    """Give a closed file the name `path` in one step, unless that name is taken.

    The file may keep the name `draft` as well.
    """
    with suppress(FileExistsError):
        if WINDOWS:
            draft.rename(path)  # It never overwrites, and works on disks that have no hard links.
        else:
            os.link(draft, path)


def sync_folder(folder: Path) -> None:
    """Make the names in a folder durable. Windows cannot open a folder, and journals its names."""
    if not WINDOWS:
        file = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(file)
        finally:
            os.close(file)


@contextmanager
def as_file(data: bytes) -> Iterator[str]:
    """The name of a file that holds a few kilobytes, for a library that reads only files.

    On POSIX it is a pipe, which works on a full disk and leaves no secret there. On Windows it is
    in a temporary folder of this user's, until the block ends.
    """
    if WINDOWS:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "data").write_bytes(data)
            yield str(Path(folder, "data"))
        return
    reading, writing = os.pipe()
    try:
        with os.fdopen(writing, "wb") as pipe:
            pipe.write(data)
        yield f"/dev/fd/{reading}"
    finally:
        os.close(reading)


# Errors

_WINDOWS_ERRORS = {
    1214: errno.EADDRNOTAVAIL,
    1225: errno.ECONNREFUSED,
    1231: errno.ENETUNREACH,
    1232: errno.EHOSTUNREACH,
    10013: errno.EACCES,
    10024: errno.EMFILE,
}
"""Network errors that Python reports under another number than it does on POSIX."""


def error_number(error: OSError) -> int | None:
    """The member of `errno` that stands for a system's error."""
    return _WINDOWS_ERRORS.get(getattr(error, "winerror", 0), error.errno)


def error_text(error: OSError) -> str:
    """The system's words for an error, without the address or path that a library has added."""
    if sys.platform == "win32":
        import ctypes

        # The C library's table has no words for the errors of Windows sockets.
        code = error.winerror or error.errno or 0
        if error.winerror or code >= errno.WSABASEERR:
            return ctypes.FormatError(code).rstrip(". \r\n")
    return os.strerror(error.errno or 0)
