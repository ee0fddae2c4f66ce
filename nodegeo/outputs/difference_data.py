"""Choose and thin what the difference maps draw, so that the page stays small for any city."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.inputs.vectors import DEGREES
from nodegeo.network.model import Streets
from nodegeo.outputs.layers import ZONE_COSTS, flow_ends
from nodegeo.outputs.map_data import (
    rounded,
    street_names,
    street_paths,
    view_of,
    zone_shapes,
)
from nodegeo.outputs.packing import paths
from nodegeo.outputs.thinning import StreetLines, thinned

_MOST_FLOWS = 300
_MOST_STRETCHES = 4000
_MOST_EDIT_POINTS = 20_000
# A change in load under this share of the greatest would not show.
_FAINTEST = 0.005
_FIGURES = (
    *(name + end for name in ZONE_COSTS for end in ("_base", "", "_change")),
    *("mean_cost_change_keeping_jobs", "mean_cost_change_keeping_jobs_noise"),
    *("mean_cost_change_same_workers", "mean_cost_change_same_workers_noise"),
    *("unmatched_workers_change", "unfilled_jobs_change"),
    *("workers_change", "jobs_change", "cut_off", "lost_job", "found_job"),
)


def difference_data(
    base: gpd.GeoDataFrame,
    streets: Streets | None,
    zones: Mapping[str, gpd.GeoDataFrame],
    units: Mapping[str, str],
    layers: Mapping[str, gpd.GeoDataFrame],
) -> dict[str, Any]:
    """Return the base's zones and streets once, and for each scenario what it changes.

    `zones` are each scenario's own. A user may have sorted, filtered or projected any layer.
    """
    base = base.to_crs(DEGREES)
    view = view_of(pd.concat([base, *(own.to_crs(DEGREES) for own in zones.values())]))
    scenarios = []
    for name, own in zones.items():
        part = {
            key: layer[layer["scenario"] == name].to_crs(DEGREES) for key, layer in layers.items()
        }
        new = own[~own["zone"].isin(base["zone"])].to_crs(DEGREES)
        every = pd.concat([base, new], ignore_index=True)[["zone", "role"]]
        figures = _by_zone(every, part["zone_changes"])
        scenarios.append(
            {
                "unit": units[name],
                "newZones": zone_shapes(new, view),
                "zones": {column: rounded(figures[column], 3) for column in _FIGURES},
                "reason": list(figures["reason"].fillna("")),
                "flows": _flows(part["flow_changes"], every.assign(role=figures["role"])),
                "loads": _loads(part["street_changes"]),
                "edits": _edits(part["edits"]),
            }
        )
    return {
        "view": view[:, ::-1].tolist(),
        "zones": zone_shapes(base, view),
        "streets": street_paths(StreetLines(streets, view)),
        "scenarios": scenarios,
    }


def _by_zone(zones: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    """An edit may change a zone's role, so that tells zones apart only where ids do not."""
    twice = zones["zone"][zones["zone"].duplicated()]

    def keys(table: pd.DataFrame) -> pd.MultiIndex:
        role = table["role"].where(table["zone"].isin(twice), "")
        return pd.MultiIndex.from_arrays([table["zone"], role])

    return pd.DataFrame(changes).set_axis(keys(changes)).reindex(keys(zones)).reset_index(drop=True)


def _beyond_noise(changes: pd.DataFrame) -> pd.DataFrame:
    """Return the changes that are more than noise, the largest last."""
    size = changes["change"].abs()
    return changes.loc[size[size > changes["noise"].fillna(0)].sort_values(kind="stable").index]


def _flows(changes: pd.DataFrame, zones: pd.DataFrame) -> dict[str, Any]:
    top = _beyond_noise(changes).tail(_MOST_FLOWS)
    origin, destination = flow_ends(top, zones)
    columns = origin.tolist(), destination.tolist(), *(rounded(top[n]) for n in ("base", "change"))
    return {
        "rows": [list(row) for row in zip(*columns, strict=True) if min(row[:2]) >= 0 and row[3]],
        "share": float(top["change"].abs().sum() / (changes["change"].abs().sum() or 1)),
    }


def _loads(changes: gpd.GeoDataFrame) -> dict[str, Any]:
    real = _beyond_noise(changes)
    size = real["change"].abs()
    top = real[size >= max(size.max() * _FAINTEST, 0.01)].tail(_MOST_STRETCHES)
    lines = paths(shapely.simplify(top.geometry.to_numpy(), 0.00005))
    columns = lines, street_names(top), rounded(top["base"]), rounded(top["change"])
    return {
        "rows": [list(row) for row in zip(*columns, strict=True)],
        "least": float(top["change"].abs().min()) if 0 < len(top) < len(real) else None,
    }


def _edits(edits: gpd.GeoDataFrame) -> list[dict[str, Any]]:
    edits = edits[shapely.get_num_coordinates(edits.geometry.to_numpy()) > 0]
    found = []
    for edit in edits.itertuples():
        parts = shapely.get_parts(edit.geometry)
        kinds = shapely.get_dimensions(parts)
        merged = shapely.line_merge(shapely.MultiLineString(list(parts[kinds == 1])))
        lines = np.append(shapely.get_parts(merged), shapely.get_rings(parts[kinds == 2]))
        found.append(
            {
                "kind": edit.kind,
                "text": [f"{edit.kind}: {edit.edit}", edit.touched],
                "lines": paths(thinned(lines, _MOST_EDIT_POINTS // len(edits))),
                "points": shapely.get_coordinates(parts[kinds == 0])[:, ::-1].round(5).tolist(),
            }
        )
    return found
