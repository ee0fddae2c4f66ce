"""What the maps of a comparison hold of transit and the modes."""

from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.mode_text import list_access_limits, name_access
from nodegeo.outputs.web.packing import pack_lines

_MAX_LINKS, _LEAST_RIDERS = 3000, 0.5
_COLOURS = "blue is more, red is fewer."


def pack_mode_changes(zones: pd.DataFrame, links: gpd.GeoDataFrame | None) -> dict[str, Any]:
    """Return the views in which anything changes. `zones` are the changes, in the map's order."""
    views, limits = {}, list_access_limits(zones.columns)
    columns = {"shift": ("by_transit", "the residents who go by transit")}
    for limit in limits[-1:]:
        columns["reach"] = (
            name_access(limit, "transit"),
            f"the jobs within {limit} minutes by transit",
        )
    for view, (column, what) in columns.items():
        if f"{column}_change" in zones and (zones[f"{column}_change"].abs() >= 0.5).any():
            figures = _pack_figures(zones[f"{column}_base"], zones[f"{column}_change"])
            views[view] = {"caption": f"Change in {what}: {_COLOURS}", **figures}
    if links is not None and len(links := links[links["change"].abs() >= _LEAST_RIDERS]):
        links = links.sort_values("change", key=abs, ascending=False).head(_MAX_LINKS)
        views["riders"] = {
            "caption": f"Change in the commuters on each route, in each direction: {_COLOURS}",
            "lines": pack_lines(shapely.simplify(links.to_crs(DEGREES).geometry.array, 0.00005)),
            "names": list(links["route"] + ": " + links["from_stop"] + " to " + links["to_stop"]),
            **_pack_figures(links["riders_base"], links["change"]),
        }
    return views


def _pack_figures(base: pd.Series, change: pd.Series) -> dict[str, list[float | None]]:
    return {
        name: [None if pd.isna(value) else round(value, 1) for value in values.astype(float)]
        for name, values in (("base", base), ("change", change))
    }
