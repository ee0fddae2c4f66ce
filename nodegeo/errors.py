"""What nodegeo raises and warns with."""

from collections.abc import Iterator
from contextlib import contextmanager


class NodegeoError(Exception):
    """The base of every error that nodegeo raises on purpose."""


class InputError(NodegeoError, ValueError):
    """A file, setting or argument is at fault. The message gives the place, cause and cure."""


class DownloadError(NodegeoError, ConnectionError):
    """A server gave no usable answer."""


class OutputError(NodegeoError, OSError):
    """Results could not be written. Earlier results are as they were."""


class NodegeoWarning(UserWarning):
    """Something that the user should know before relying on the numbers."""


@contextmanager
def blame_on(place: str) -> Iterator[None]:
    """Put a place in front of any fault in the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None
