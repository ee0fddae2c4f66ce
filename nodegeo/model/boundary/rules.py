"""Who may take which job, where some zones are outside the area."""

from itertools import product
from typing import Any

import numpy as np

from nodegeo._utils.arrays import Ints
from nodegeo.costs.source import ZoneSystem
from nodegeo.inputs.zones.outside import mark_outside


def restrict_outside_zones(zones: ZoneSystem, barred: Ints) -> dict[str, Any]:
    """Return the fields of a `Problem` that keep outside jobs for residents, and fill them."""
    if not (is_outside := mark_outside(zones.table)).any():
        return {}
    homes, works = is_outside[zones.origins], is_outside[zones.destinations]
    through = np.array([*product(np.flatnonzero(homes), np.flatnonzero(works))], np.int64)
    return {
        "barred": np.unique(np.vstack([barred, through.reshape(-1, 2)]), axis=0),
        "filled_first": works,
    }
