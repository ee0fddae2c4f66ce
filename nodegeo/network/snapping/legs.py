"""Join outside zones to their gates, and hand their legs to the router as private roads.

A private road serves only the start or the end of a trip, so no leg is a short cut for anyone else.
"""

import json
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables
from nodegeo.inputs.zones.outside import LEGS_COLUMN, PLACE_COLUMNS, mark_outside
from nodegeo.network.model import Segments, Spans, Streets
from nodegeo.network.snapping.gates import Edge, Legs
from nodegeo.network.tag_rules import STREET_CLASSES, Access

_LEG_WAY = {
    **{"name": "", "other_names": "", "ref": "", "highway": "track"},
    **{"rank": STREET_CLASSES.index("track"), "guessed": False, "tolled": False},
    **{"frontage": False, "one_way": True, "capacity_forward": 1e9, "alpha_forward": 0.0},
}
# To tell a zone's main gate, the rest of the trip is taken as straight, at this share of the speed
# of the gate's road.
_ONWARD_SHARE = 0.7


def join_to_gates(
    outside: gpd.GeoDataFrame, inside: gpd.GeoDataFrame, streets: Streets
) -> dict[str, Any]:
    """Return the columns that join outside zones to the streets of snapped zones.

    Their `snap_` columns describe the main way in. `LEGS_COLUMN` has all that trips may take.
    """
    edge, segments = Edge(inside, streets), streets.segments
    middles = shapely.get_coordinates(shapely.centroid(outside.geometry.to_numpy()))
    places = pd.DataFrame(outside).reindex(columns=list(PLACE_COLUMNS)).to_numpy(dtype=float)
    legs = edge.find_legs(np.where(np.isnan(places), middles, places))
    centres = edge.plane.metres(inside[["centre_lon", "centre_lat"]].to_numpy(dtype=float))
    weights = (inside["workers"] + inside["jobs"] + 1e-9) * (inside["snap_segment"] >= 0)
    onward = np.hypot(*(edge.points[legs.gate] - np.average(centres, 0, weights)).T)
    road = edge.road[legs.gate]
    pace = segments.seconds[road].min(axis=1) / np.maximum(segments.metres[road], 1e-3)
    total = legs.seconds + onward * pace / _ONWARD_SHARE

    main, texts = np.full(len(outside), -1), []
    for place in range(len(outside)):
        own = np.flatnonzero(legs.place == place)
        if 0 < legs.is_inbound[own].sum() < len(own):
            inbound = own[legs.is_inbound[own]]
            main[place] = inbound[total[inbound].argmin()]
        texts.append(json.dumps([column[own].round(1).tolist() for column in _as_numbers(legs)]))
    is_joined, gate = main >= 0, np.append(legs.gate, 0)[main]
    segment = edge.road[gate]
    ways = streets.ways.iloc[segments.way[segment]]
    numbers = ways["ref"].str.replace(r"\s*;.*", "", regex=True)
    is_numbered = (ways["name"] == "") | ((ways["highway"] == "motorway") & (numbers != ""))
    names = ways["name"].mask(is_numbered, numbers)
    return {
        "centre_lon": middles[:, 0].round(7),
        "centre_lat": middles[:, 1].round(7),
        "settled_km2": 0.0,
        "snap_distance": np.append(legs.metres, np.nan)[main].round(1),
        "snap_lon": np.where(is_joined, streets.places[gate, 0], np.nan),
        "snap_lat": np.where(is_joined, streets.places[gate, 1], np.nan),
        "snap_way": pd.arrays.IntegerArray(np.array([ids[0] for ids in ways["ids"]]), ~is_joined),
        "snap_street": np.where(is_joined, names.where(names != "", ways["highway"]), ""),
        "snap_segment": np.where(is_joined, segment, -1),
        "snap_position": (segments.head[segment] == gate).astype(float),
        LEGS_COLUMN: texts,
    }


def _as_numbers(legs: Legs) -> list[np.ndarray]:
    return [legs.gate, legs.is_inbound.astype(int), legs.seconds, legs.metres]


def add_legs(streets: Streets, zones: pd.DataFrame) -> tuple[Streets, Ints, Floats]:
    """Return the streets with the zones' legs after them, and where each zone joins those.

    That is a segment, and a position along it.
    """
    segment = zones["snap_segment"].to_numpy().copy()
    position = zones["snap_position"].to_numpy().copy()
    rows = np.flatnonzero(mark_outside(zones) & (segment >= 0))
    if len(rows) == 0:
        return streets, segment, position
    tables = [np.array(json.loads(text)) for text in zones[LEGS_COLUMN].iloc[rows]]
    sizes = np.array([table.shape[1] for table in tables])
    gate, is_inbound, seconds, metres = np.hstack(tables)
    hub = np.repeat(len(streets.places) + np.arange(len(rows)), sizes)
    first, count, is_inbound = len(streets.segments.way), len(hub), is_inbound > 0
    segment[rows] = first + sizes.cumsum() - sizes
    position[rows] = ~is_inbound[segment[rows] - first]

    ends = np.where(is_inbound, [hub, gate], [gate, hub]).astype(np.int64)
    access = np.tile([int(Access.PRIVATE), int(Access.CLOSED)], (count, 1))
    way = np.full(count, len(streets.ways))
    legs = Segments(ends[0], ends[1], way, metres, access, np.column_stack([seconds, seconds]))
    spans = streets.cuts
    if spans is not None:
        whole = spans.whole[-1] + 1 + np.arange(count)
        spans = Spans(*concatenate_tables(spans, Spans(whole, np.zeros(count), np.ones(count))))

    def extend(edited: Floats | None, unedited: list[float]) -> Floats | None:
        return edited if edited is None else np.vstack([edited, np.tile(unedited, (count, 2, 1))])

    centres = zones[["centre_lon", "centre_lat"]].to_numpy(dtype=float)[rows]
    joined = replace(
        streets,
        places=np.vstack([streets.places, centres]),
        segments=Segments(*concatenate_tables(streets.segments, legs)),
        ways=pd.concat(
            [streets.ways, pd.DataFrame([{"ids": (0,), **_LEG_WAY}])], ignore_index=True
        ),
        cuts=spans,
        edited_tolls=extend(streets.edited_tolls, [np.nan, 0.0]),
        edited_lanes=extend(streets.edited_lanes, [0.0, 1.0]),
        access_history=tuple(np.vstack([state, access]) for state in streets.access_history),
    )
    return joined, segment, position
