"""The classes of a scenario's change in the mean commute, for QGIS and the page alike."""

import math

import numpy as np
import pandas as pd

from nodegeo.outputs.gis.rules import choose_change_limits

_MEANS = ["mean_cost_change_keeping_jobs", "mean_cost_change_same_workers"]
_ROUND = (1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9)
#: More zones than this in the darkest class could not be told apart.
_FEW = 5


def choose_commute_limits(zones: pd.DataFrame) -> list[float]:
    """Return limits that grow by about three times, and more closely where the top is crowded.

    They serve both of a scenario's mean commutes. There are four, or five if the top was split.
    """
    sizes = zones[_MEANS].astype(float).abs().max(axis=1).dropna().to_numpy()
    limits = choose_change_limits(sizes[np.isfinite(sizes)])
    last = limits[-1]
    power = math.floor(math.log10(last))
    steps = [float(f"{step}e{each}") for each in (power, power + 1) for step in _ROUND]
    steps = [step for step in steps if last < step <= sizes.max(initial=0)]
    if (sizes >= last).sum() <= _FEW or not steps:
        return limits
    top = next((step for step in steps if (sizes >= step).sum() <= _FEW), steps[-1])
    middle = min(steps, key=lambda step: abs(step - (last + top) / 2))
    return sorted({*limits, middle, top})[-5:]
