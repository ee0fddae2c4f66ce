"""Outside zones: the coarse homes and jobs of those who commute across the area's boundary."""

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Mask

#: The column that marks them, which zones have only with ``cross_boundary = "model"``.
OUTSIDE = "outside"
#: Their ids start with this, so that a user's own column of that name marks nothing.
ID_PREFIX = "outside-"
#: Where an outside zone's people are. Its shape is only a symbol, near the area's edge.
PLACE_COLUMNS = ("outside_lon", "outside_lat")
#: What joins it to the streets, as text.
LEGS_COLUMN = "outside:legs"


def mark_outside(zones: pd.DataFrame) -> Mask:
    """Mark the outside zones among tidy zones, or in a result's layer."""
    if OUTSIDE not in zones:
        return np.zeros(len(zones), dtype=bool)
    is_ours = zones["zone"].astype(str).str.startswith(ID_PREFIX)
    return np.asarray(zones[OUTSIDE].isin([True]) & is_ours, dtype=bool)
