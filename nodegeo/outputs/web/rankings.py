"""The districts, zones, roads and routes that a scenario affects most, ranked.

A ranking has a `kind`, a `title`, `heads`, a `note` and `rows`. A row has a `name`, a `detail`,
`cells`, and the `key` by which a map finds it. A road or a route also has a `place` and `lines`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.text import listing
from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.captions import has_traffic
from nodegeo.outputs.comparison_table import (
    ENDED_TRIPS,
    SOMEONE,
    describe_loss,
    format_count,
    format_size,
    hides_gain,
)
from nodegeo.outputs.district_text import can_tabulate
from nodegeo.outputs.layers import label_zones, list_zone_names
from nodegeo.outputs.mode_text import RIDERSHIP_NOTE
from nodegeo.outputs.scenario_text import SLIGHTEST, choose_ending, choose_units
from nodegeo.outputs.traffic_text import name_period
from nodegeo.outputs.web.backdrop import name_streets
from nodegeo.outputs.web.packing import pack_lines

Figures = Mapping[str, Any]
Ranking = dict[str, Any]

_MOST, _MOST_ROADS = 5, 8
_ENDED = {"cut_off": "Cut off", "lost_job": "Left without a job"}
# A change under this share of the greatest is no finding, nor is a mean that rounds to none.
_FAINTEST, _FAINTEST_ROAD, _LEAST_MEAN = 0.01, 0.05, 0.005


def rank_places(
    scenario: Figures, base: Figures, zones: pd.DataFrame, districts: pd.DataFrame | None
) -> list[Ranking]:
    """Rank districts by their residents' total change, and zones by the change for each.

    The layers are one scenario's. Those with workers cut off come first, and a gain that could come
    of trips ending is left out. A zone's key is its place in `zones`.
    """
    ending, units = choose_ending(scenario), choose_units(scenario, base)
    total, mean = f"cost_saved{ending}", f"mean_cost_change{ending or '_same_workers'}"
    ended = [key for key in _ENDED if describe_loss(scenario) and scenario[key] >= SOMEONE]
    basis = "If everyone keeps their job" if ending else "Once workers and jobs re-match"

    def select(layer: pd.DataFrame, by: str, least: float) -> pd.DataFrame:
        rows = layer.reindex(columns=[*ended, total, mean, f"{mean}_noise", "workers"])
        rows = rows.astype(float).fillna(0).reset_index(drop=True)
        is_told = rows[mean].abs() > rows[f"{mean}_noise"]
        if hides_gain(scenario, total):
            is_told &= rows[mean] > 0
        rows.loc[~is_told, [total, mean]] = 0
        rows["size"] = rows[by].abs()
        is_felt = rows["size"] >= max(least, _FAINTEST * rows["size"].max())
        rows = rows[is_felt | (rows[ended] >= SOMEONE).any(axis=1)]
        rows = rows.sort_values([*ended, "size"], ascending=False, kind="stable")
        # Whoever loses most is listed, however many gain more.
        is_worst = (rows[mean] > 0) & ~(rows[mean] > 0).duplicated()
        return rows[(np.arange(len(rows)) < _MOST) | is_worst]

    def tabulate(
        rows: pd.DataFrame, first: dict[str, Callable[[Any], str]], names: Callable[[int], Figures]
    ) -> Ranking:
        columns = {_ENDED[key]: rows[key].map(format_count) for key in ended}
        if rows[mean].any():
            columns |= {head: rows.apply(show, axis=1) for head, show in first.items()}
            each = rows[mean].map(lambda change: _tell(change, "more", "less"))
            columns[f"{units.each.capitalize()} each"] = each
        cells = pd.DataFrame(columns)
        return {
            "heads": list(columns),
            "rows": [{**names(at), "cells": cells.loc[at].tolist()} for at in rows.index],
        }

    rankings, gain = [], "gained" if units.is_worth else "saved"
    if districts is not None and can_tabulate(districts):
        names = districts["district"].tolist()
        if len(rows := select(districts, total, SLIGHTEST)):
            table = tabulate(
                rows,
                {units.total.capitalize(): lambda row: _tell(row[total] / units.per, gain, "lost")},
                lambda at: {"name": names[at], "detail": "", "key": f"district:{names[at]}"},
            )
            note = f"{basis}: their residents, on one trip to work{units.counting}."
            rankings.append(table | {"kind": "District", "note": note})
    if len(rows := select(zones, mean, _LEAST_MEAN)):
        labels = list_zone_names(zones) or label_zones(zones)

        def name_zone(at: int) -> Figures:
            zone = zones.iloc[at]
            name, within = labels[at] or zone["zone"], zone.get("district") if rankings else ""
            details = [within if pd.notna(within) and within != name else ""]
            details.append("" if name == zone["zone"] else f"zone {zone['zone']}")
            return {"name": name, "detail": ", ".join(filter(None, details)), "key": f"zone:{at}"}

        table = tabulate(rows, {"Workers": lambda row: format_count(row["workers"])}, name_zone)
        note = "" if rankings else f"{basis}: their residents, on one trip to work{units.counting}."
        rankings.append(table | {"kind": "Zone", "note": note})
    return [each | {"title": f"{each['kind']}s most affected"} for each in rankings]


def _tell(change: float, above: str, below: str) -> str:
    size = format_size(change)
    return "" if size == "0" else f"{size} {above if change > 0 else below}"


def rank_roads(scenario: Figures, base: Figures, stretches: gpd.GeoDataFrame) -> list[Ranking]:
    """Rank the roads that gain traffic and then those that lose it, each where it changes most.

    A change that could be noise or lack of convergence is left out, and so are unnamed ramps.
    """
    in_traffic = has_traffic(base) and "volume_change" in stretches
    before, change, doubt = "base", "change", "noise"
    if in_traffic:
        before, change, doubt = "volume_base", "volume_change", "volume_change_convergence"
    rows = stretches[stretches[change].abs() > stretches[doubt].fillna(0)]
    names = name_streets(rows).fillna("")
    is_unnamed = names == rows["highway"].fillna("")
    rows = rows.assign(
        name=names.where(
            ~is_unnamed, "Unnamed " + (names.str.replace("_", " ") + " road").str.strip()
        ),
        is_unnamed=is_unnamed,
        before=rows.get(f"{before}_both_ways", rows[before]),
        change=rows.get(f"{change}_both_ways", rows[change]),
    )[~(is_unnamed & names.str.endswith("_link"))]
    size = rows["change"].abs()
    rows = rows[size >= max(SOMEONE, _FAINTEST_ROAD * size.max())]
    ranked: list[Figures] = []
    for sign in (1, -1):
        side = rows[sign * rows["change"] > 0].sort_values(
            ["change", "metres"], key=abs, ascending=False, kind="stable"
        )
        for names_of_road in _list_roads(side, min(_MOST, _MOST_ROADS - len(ranked))):
            road = side[side["name"].isin(names_of_road)]
            peak, (name, *others) = road.iloc[0], names_of_road
            road = road[road["change"].abs() >= abs(peak["change"]) / 2]
            road = road.head(1) if peak["is_unnamed"] else road
            row = _make_line_row(name, peak["before"], peak["change"], road, "road", ranked)
            ranked.append({**row, "detail": f"with {listing(others, 2)}" if others else ""})
    who = f"Vehicles in {name_period(base['traffic'])}" if in_traffic else "Commuters"
    note = f"{who}, both ways, where each road changes most, once workers and jobs re-match."
    note += f" {ENDED_TRIPS}" if describe_loss(scenario) else ""
    return _make_line_ranking("Road", "Vehicles" if in_traffic else "Commuters", ranked, note)


def _list_roads(stretches: pd.DataFrame, most: int) -> list[list[str]]:
    """Return the names of the first roads. One that only carries another's traffic on joins it.

    So does one that is known only by the other's route number.
    """
    roads: list[list[str]] = []
    known: dict[object, list[str]] = {}
    for peak in stretches.drop_duplicates("name").to_dict("records"):
        traffic = round(peak["before"]), round(peak["change"])
        road = known.get(traffic) or known.get(peak["name"])
        if road is None and len(roads) == most:
            break
        if road is None:
            roads.append(road := [])
        road.append(peak["name"])
        known = {traffic: road, peak["ref"]: road} | known
    return roads


def rank_routes(routes: gpd.GeoDataFrame | None) -> list[Ranking]:
    """Rank the transit routes whose riders change most."""
    ranked: list[Figures] = []
    if routes is not None:
        routes = routes[routes["change"].abs() >= SOMEONE]
        routes = routes.sort_values("change", key=abs, ascending=False, kind="stable").head(_MOST)
        for at, (name, before, change) in enumerate(
            routes[["route", "riders_base", "change"]].to_numpy()
        ):
            ranked.append(_make_line_row(name, before, change, routes.iloc[[at]], "route", ranked))
    return _make_line_ranking("Route", "Riders", ranked, RIDERSHIP_NOTE)


def _make_line_row(
    name: str, before: float, change: float, own: gpd.GeoDataFrame, kind: str, above: list[Figures]
) -> Figures:
    """Return the row that follows those `above`. Its place is on the first of its `own` lines."""
    lines = shapely.get_parts(own.to_crs(DEGREES).geometry.to_numpy())
    lines = lines[shapely.get_dimensions(lines) == 1]
    middle = shapely.line_interpolate_point(lines[:1], 0.5, normalized=True)
    return {
        "name": name,
        "detail": "",
        "key": f"{kind}:{len(above)}",
        "cells": [
            format_count(before),
            ("+" if change > 0 else "\N{MINUS SIGN}") + format_count(abs(change)),
        ],
        "place": shapely.get_coordinates(middle)[:, ::-1].round(5).ravel().tolist(),
        "lines": pack_lines(shapely.simplify(lines, 0.00005)),
    }


def _make_line_ranking(kind: str, who: str, rows: list[Figures], note: str) -> list[Ranking]:
    ranking = {
        "kind": kind,
        "title": f"{kind}s most affected",
        "heads": [f"{who} before", "Change"],
    }
    return [ranking | {"rows": rows, "note": note}] if rows else []
