"""What the maps of a comparison hold of access, transit and the modes."""

from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.gis.rules import choose_change_limits, select_finite
from nodegeo.outputs.mode_text import list_access_limits, name_access
from nodegeo.outputs.web.packing import pack_lines

_MAX_LINKS, _LEAST_RIDERS = 3000, 0.5


def pack_mode_changes(zones: pd.DataFrame, links: gpd.GeoDataFrame | None) -> dict[str, Any]:
    """Return the views in which anything changes. `zones` are the changes, in the map's order."""
    views, limits = {}, list_access_limits(zones.columns)
    columns = {"shift": ("by_transit", "Residents by transit", "the residents who go by transit")}
    for limit in limits[-1:]:
        what = f"the jobs within {limit} minutes by transit"
        columns["reach"] = name_access(limit, "transit"), "Jobs", what
    for view, (column, noun, what) in columns.items():
        if f"{column}_change" in zones and (zones[f"{column}_change"].abs() >= 0.5).any():
            views[view] = pack_count_changes(zones, column, noun, what)
    if links is not None and len(links := links[links["change"].abs() >= _LEAST_RIDERS]):
        links = links.sort_values("change", key=abs, ascending=False).head(_MAX_LINKS)
        views["riders"] = {
            "caption": "Change in the commuters on each route, in each direction.",
            "lines": pack_lines(shapely.simplify(links.to_crs(DEGREES).geometry.array, 0.00005)),
            "names": list(links["route"] + ": " + links["from_stop"] + " to " + links["to_stop"]),
            **_pack_figures(links["riders_base"], links["change"]),
        }
    return views


def pack_count_changes(
    zones: pd.DataFrame, column: str, noun: str, what: str
) -> dict[str, Any] | None:
    """Return the view of a count of which more is better, in QGIS's classes, if it is there."""
    if (change := f"{column}_change") not in zones:
        return None
    return {
        "caption": f"Change in {what}.",
        "noun": noun,
        "limits": choose_change_limits(select_finite(zones, change)),
        **_pack_figures(zones[f"{column}_base"], zones[change]),
    }


def _pack_figures(base: pd.Series, change: pd.Series) -> dict[str, list[float | None]]:
    return {
        name: [None if pd.isna(value) else round(value, 2) for value in values.astype(float)]
        for name, values in (("base", base), ("change", change))
    }
