"""What the map and the report show of transit."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs import transit_text as text
from nodegeo.outputs.web.packing import pack_lines, pack_numbers

_MAX_LINKS = 20_000
_TOLERANCE_DEGREES = 3e-5
_NAMES = ["feed", "route_id", "route", "from_stop", "to_stop"]
_FIGURES = ["riders", "riders_on_all_routes"]


def gather_transit_section(summary: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return what ``report_transit.html`` is filled in with, if the run has any service."""
    if "ridership" not in summary or not summary.get("transit", {}).get("routes"):
        return None
    return {
        "service": text.describe_service(summary["transit"]),
        "riders": text.tabulate_riders(summary["ridership"]),
        "heads": text.ROUTE_HEADS,
        "routes": text.tabulate_routes(summary["ridership"]),
        "note": text.ROUTE_NOTE,
    }


def pack_transit(layers: Mapping[str, gpd.GeoDataFrame]) -> dict[str, Any] | None:
    """Pack the busiest links, the least busy first, if the layers still have any to draw."""
    links = layers.get("transit_links")
    if links is None or not {*_NAMES, *_FIGURES} <= set(links.columns):
        return None
    links = links[(links["riders"] > 0) & (links.geom_type == "LineString")]
    if links.empty:
        return None
    count = len(links)
    links = links.sort_values(_FIGURES[::-1], kind="stable").tail(_MAX_LINKS).to_crs(DEGREES)
    names = links[_NAMES].fillna("").astype(str)
    by_route = names.groupby(["route", "feed", "route_id"])
    stop, stops = pd.factorize(np.append(names["from_stop"], names["to_stop"]))
    return {
        "lines": pack_lines(shapely.simplify(links.geometry.to_numpy(), _TOLERANCE_DEGREES)),
        "routes": [name for name, *_ in by_route.size().index],
        "stops": stops.tolist(),
        "leftOut": count - len(links),
        "links": {
            "route": pack_numbers(by_route.ngroup()),
            "from": pack_numbers(stop[: len(links)]),
            "to": pack_numbers(stop[len(links) :]),
            "riders": pack_numbers(links["riders"], 1),
            "all": pack_numbers(links["riders_on_all_routes"], 1),
        },
    }
