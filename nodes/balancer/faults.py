"""Telling this machine's own network errors from those of the service that it calls."""

import errno
from collections.abc import Iterator

_OWN_ERRORS = {
    # It has run out of descriptors, memory, buffers or ports.
    *(errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS, errno.EADDRNOTAVAIL),
    # It has no link or route of that kind, or its firewall forbids the connection.
    *(errno.ENETDOWN, errno.ENETUNREACH, errno.EAFNOSUPPORT, errno.EACCES, errno.EPERM),
}


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error and all that lie behind it. HTTP libraries wrap the system's in several layers."""
    if error is not None:
        yield error
        for inner in error.exceptions if isinstance(error, BaseExceptionGroup) else ():
            yield from causes(inner)
        # Libraries cut `__cause__` to shorten a traceback, and keep the error as an argument.
        wrapped = (each for each in error.args if isinstance(each, BaseException))
        yield from causes(error.__cause__ or next(wrapped, None))


def system_errors(error: BaseException) -> list[OSError]:
    """The system's own errors behind it. Those of TLS and DNS have numbers of another kind."""
    return [
        each
        for each in causes(error)
        if isinstance(each, OSError) and each.errno and type(each).__module__ == "builtins"
    ]


def is_own(error: BaseException) -> bool:
    """Whether every attempt behind this error failed before it left the machine."""
    errors = system_errors(error)
    return bool(errors) and all(each.errno in _OWN_ERRORS for each in errors)
