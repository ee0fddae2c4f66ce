"""The folium flow map: one page that needs no other file and no connection."""

from collections.abc import Mapping
from typing import Any

import folium
import geopandas as gpd
import numpy as np

from nodegeo.errors import amount
from nodegeo.inputs.vectors import DEGREES
from nodegeo.network.model import Streets
from nodegeo.outputs.captions import census_caption
from nodegeo.outputs.map_data import largest_flows, street_paths, view_of, zone_records
from nodegeo.outputs.pages import folium_page, rendered


def flow_map(
    layers: Mapping[str, gpd.GeoDataFrame],
    streets: Streets | None,
    summary: Mapping[str, Any],
) -> folium.Map:
    """Draw a result's layers, which a user may have sorted, filtered or projected."""
    zones = layers["zones"].to_crs(DEGREES)
    view = view_of(zones)
    flows = largest_flows(layers["flows"], zones)
    data = {
        "unit": summary["cost_unit"],
        "view": view[:, ::-1].tolist(),
        "zones": zone_records(zones, layers["residuals"]),
        "flows": flows,
        "streets": street_paths(streets, view),
    }
    drawn = sum(row[2] for row in flows)
    panel = rendered(
        "map.html",
        summary=summary,
        amount=amount,
        source=summary["census"] and census_caption(summary["census"]),
        caption=summary["method_note"],
        flows_drawn=len(flows),
        flows_in_all=len(layers["flows"]),
        percent_drawn=np.floor(1000 * drawn / (summary["matched"] or 1) + 1e-6) / 10,
    )
    return folium_page("map", summary["title"], panel, "drawFlowMap", data)
