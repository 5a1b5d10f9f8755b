"""The exceptions, one for each kind of the engine's errors, and the class of its warnings."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_quiet = ContextVar("is_quiet", default=False)


class Error(Exception):
    """Any failure of AdHash. `line` and `column` count from 1, and tell where in a query or a file it lies."""

    help: str | None = None
    line: int | None = None
    column: int | None = None


class ParseError(Error, ValueError):
    """A query, an update, a term or a data file is not well formed."""


class UnsupportedError(Error):
    """The request is well formed, but asks for something that the engine does not do."""


class FileError(Error, OSError):
    """A file could not be read or written."""


class UsageError(Error, ValueError):
    """An argument cannot be used, or the call is not allowed now."""


class LimitError(Error):
    """The request passed a limit on memory or size, or the server is too busy for it."""


class TimedOutError(Error, TimeoutError):
    """The request ran for longer than it may."""


class ConflictError(Error):
    """An update needs a graph that does not exist, or makes one that does."""


class CancelledError(Error):
    """The request was cancelled."""


class ValidationError(Error):
    """A write would break the shapes that guard the data. `report` is the SHACL report, in Turtle."""

    report: str = ""


class ServiceError(Error):
    """The endpoint of a SERVICE failed."""


class InternalError(Error):
    """A worker has failed, or the engine has broken one of its own rules."""


class AccessError(Error, PermissionError):
    """The server wants another token, or is read-only."""


class NetworkError(Error, ConnectionError):
    """The server could not be reached, or gave no whole reply."""


class AdHashWarning(UserWarning):
    """The request succeeded, but may not mean what its author expects."""


KINDS: dict[str, type[Error]] = {
    "syntax": ParseError,
    "unsupported": UnsupportedError,
    "io": FileError,
    "usage": UsageError,
    "limit": LimitError,
    "timeout": TimedOutError,
    "conflict": ConflictError,
    "cancelled": CancelledError,
    "invalid": ValidationError,
    "service": ServiceError,
    "internal": InternalError,
    "access": AccessError,
    "network": NetworkError,
}


def of_kind(
    kind: str,
    message: str,
    *,
    help: str | None = None,
    line: int | None = None,
    column: int | None = None,
    report: str | None = None,
) -> Error:
    error = KINDS.get(kind, Error)(with_help(message, help))
    error.help, error.line, error.column = help, line, column
    if isinstance(error, ValidationError):
        error.report = report or ""
    return error


def warn(message: str, help: str | None) -> None:
    """Issues a warning at the line that called this package."""
    if _is_quiet.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(with_help(message, help), AdHashWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Drops this thread's warnings, for queries that the package has written and its user has not."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def with_help(message: str, help: str | None) -> str:
    return f"{message}\nhelp: {help}" if help else message
