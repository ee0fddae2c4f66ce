"""What the map shades zones by. The classes and their colours are those of the QGIS styles."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from nodegeo.allocation.methods import METHODS
from nodegeo.outputs.access_text import JOBS, choose_main_limit, name_measures
from nodegeo.outputs.captions import name_commute_unit
from nodegeo.outputs.gis import rules
from nodegeo.outputs.gis.access import list_access_labels
from nodegeo.outputs.gis.modes import list_mode_measures
from nodegeo.outputs.layers import ZONE_COSTS
from nodegeo.outputs.web.packing import choose_digits, pack_numbers

_NO_RESIDENTS, _NO_JOBS = "no commuters live here", "no commuters work here"


class Measure(NamedTuple):
    """A column of the zones, and the view of the map that has it."""

    view: Literal["zones", "access"]
    title: str
    #: What a zone with no value means.
    blank: str
    unit: str = ""


def list_measures(zones: pd.DataFrame, summary: Mapping[str, Any]) -> dict[str, Measure]:
    """Return the measures by their columns."""
    unit = name_commute_unit(summary, summary["cost_unit"])
    # Mean flows send a sliver of a worker from nearly every zone.
    caveat = " (even of a fraction of a worker)" * METHODS[summary["method"]].gives_means
    measures = {
        "mean_cost": Measure("zones", "Mean commute of residents", _NO_RESIDENTS, unit),
        "mean_cost_in": Measure("zones", "Mean commute to its jobs", _NO_JOBS, unit),
        "closure_cost": Measure("zones", f"Longest commute to its jobs{caveat}", _NO_JOBS, unit),
    }
    titles = list_access_labels(zones, summary, summary["cost_unit"]) | list_mode_measures(zones)
    if titles and (access := summary.get("accessibility")):
        main = name_measures(JOBS, [choose_main_limit(access["within"])])[0]
        titles = dict(sorted(titles.items(), key=lambda pair: pair[0] != main))
    for column, title in titles.items():
        if column.startswith("share_by"):
            measures[column] = Measure("zones", title, _NO_RESIDENTS, "%")
        else:
            measures[column] = Measure("access", title, "no trips start here")
    return measures


def pack_shades(
    zones: pd.DataFrame, measures: Mapping[str, Measure], suffix: str, cost_digits: int
) -> dict[str, dict[str, Any]]:
    """Pack the zones' values and classes: everyone's, or those that a group's `suffix` names."""
    packed = {}
    for column in measures.keys() & ZONE_COSTS if suffix else measures:
        measure, values = measures[column], zones[column + suffix].to_numpy(float, na_value=np.nan)
        finite, scale = values[np.isfinite(values)], 100 if measure.unit == "%" else 1
        ramp = rules.COOL if measure.view == "access" else rules.WARM
        classes = rules.colour_quintiles(finite, ramp)
        bands = [rules.Band(*(end and end * scale for end in band)) for band, _ in classes]
        limits = [band.low for band, _ in classes[1:]]
        digits = cost_digits if column in ZONE_COSTS else choose_digits(finite * scale)
        packed[column] = {
            "value": pack_numbers(values * scale, digits),
            "band": pack_numbers(np.searchsorted(np.array(limits, float), values, "right")),
            "labels": [band.label(finite * scale) for band in bands],
            "colours": [colour for _, colour in classes],
        }
    return dict(sorted(packed.items()))
