"""Scenarios: make one model from another, run each, and set it against its parent."""

from typing import NamedTuple

import shapely


class EditReport(NamedTuple):
    """What one edit touched."""

    #: The scenario's key, such as "close", and the entry as it was typed.
    kind: str
    edit: str
    touched: str
    #: Lines for streets, and the zones' own shapes for counts. None if the edit has no place.
    shape: shapely.Geometry | None = None
    #: The id of an added link.
    way: int | None = None
