"""What an edit touched, and where in the configuration a fault in one lies."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import shapely

from nodegeo.errors import InputError


class Touch(NamedTuple):
    """The report of one edit."""

    #: The scenario's key, such as "close", and the entry as it was typed.
    kind: str
    edit: str
    touched: str
    #: Lines for streets, and the zones' own shapes for counts. None if the edit has no place.
    shape: shapely.Geometry | None = None
    #: The id of an added link.
    way: int | None = None


@contextmanager
def blamed_on(place: str) -> Iterator[None]:
    """Put a place in front of any fault in the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None
