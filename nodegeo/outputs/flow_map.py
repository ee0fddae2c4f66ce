"""The folium flow map: one page that needs no other file and no connection."""

from collections.abc import Mapping
from typing import Any

import folium
import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo.network.snapping import centres
from nodegeo.outputs import map_data
from nodegeo.outputs.captions import NO_CONGESTION, census_caption, plain_method
from nodegeo.outputs.folium_page import folium_page
from nodegeo.outputs.layers import ZONE_COSTS, ZONE_COUNTS, zone_names, zone_reasons
from nodegeo.outputs.map_flows import (
    Steps,
    Trips,
    area_levels,
    count_digits,
    filling,
    flow_tables,
    matched_by_step,
    steps_for,
)
from nodegeo.outputs.packing import packed
from nodegeo.outputs.pages import rendered
from nodegeo.outputs.thinning import beside

_SCRIPTS = ("sheets", "map_ground", "map_symbols", "map_card", "map_replay", "map")


def flow_map(
    layers: Mapping[str, gpd.GeoDataFrame],
    backdrop: map_data.Backdrop,
    summary: Mapping[str, Any],
) -> folium.Map:
    """Draw a result's layers, which a user may have sorted, filtered or projected."""
    zones, loaded, view = backdrop.zones, backdrop.busiest, backdrop.view
    flows, groups = layers["flows"], summary["groups"] or {}
    every = Trips.of(flows, zones)
    placed, steps = every.placed, steps_for(every)
    places, size = beside(centres(zones), view), zones["workers"] + zones["jobs"]
    levels = area_levels(places.clip(*view), size.to_numpy(float))

    def people(group: str | None) -> dict[str, Any]:
        end, totals = ("", summary) if group is None else (f"_{group}", groups[group])
        flow = flows[f"flow{end}"].to_numpy(float)
        trips = every._replace(flow=flow).where(placed & (flow > 0))
        loads = loaded["load" if group is None or not backdrop.has_streets else f"load_of{end}"]
        return {
            **{key: totals[key] for key in ("workers", "matched", *ZONE_COUNTS[2:])},
            "zones": _figures(zones, end, trips, steps, own_jobs=totals["jobs"] is not None),
            "tables": flow_tables(trips, levels, len(zones), steps, len(groups) if end else 1),
            "matchedBy": matched_by_step(trips, steps),
            "loads": packed(loads, count_digits(loads.to_numpy(float))),
        }

    codes, words = pd.factorize(zone_reasons(zones, layers["residuals"]))
    data = {
        "unit": summary["cost_unit"],
        "view": view[:, ::-1].tolist(),
        "zones": map_data.zone_shapes(zones, view, backdrop.outlines) | {"name": zone_names(zones)},
        "reasons": {"words": list(words), "code": packed(codes)},
        "areas": [
            {
                "centre": level.centre[:, ::-1].round(5).tolist(),
                "chief": level.chief.tolist(),
                "size": np.bincount(level.area).tolist(),
            }
            for level in levels
        ],
        "people": [people(group) for group in (None, *groups)],
        "steps": steps._asdict(),
        "filling": filling(every.where(placed), zones["jobs"].to_numpy(float), steps),
        "streets": map_data.street_paths(backdrop.streets),
        "loads": map_data.load_shapes(backdrop) | {"count": len(layers["streets"])},
    }
    panel = rendered(
        "map.html",
        summary=summary,
        source=summary["census"] and census_caption(summary["census"]),
        caption=plain_method(summary),
        no_congestion=NO_CONGESTION,
    )
    return folium_page(_SCRIPTS, summary["title"], panel, "drawFlowMap", data)


def _figures(
    zones: pd.DataFrame, end: str, trips: Trips, steps: Steps, *, own_jobs: bool
) -> dict[str, Any]:
    """Return the zones' figures, less those of the jobs for a group that shares them."""
    counts = {n: zones[n + end].to_numpy(float) for n in ZONE_COUNTS if own_jobs or "jobs" not in n}
    for name, ends in (("out", trips.home), ("in", trips.work)):
        counts[name] = np.bincount(ends, trips.flow, len(zones)).astype(float)
    # A mean flow leaves specks of a worker over, which are no residuals to show.
    figures = {name: packed(own, min(2, count_digits(own))) for name, own in counts.items()}
    return figures | {name: packed(zones[name + end], steps.digits + 1) for name in ZONE_COSTS}
