"""See that a zone gains nothing by being moved off a street that was cut off."""

import geopandas as gpd
import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Quiet
from nodegeo.config import NetworkSettings, SnappingSettings
from nodegeo.costs import NetworkCosts
from nodegeo.network.cuts import relocate_points
from nodegeo.network.links import CONNECTOR_KMH
from nodegeo.network.model import Streets


def without_gain(
    before: gpd.GeoDataFrame,
    after: gpd.GeoDataFrame,
    rows: Ints,
    networks: tuple[Streets, Streets],
    network: NetworkSettings,
    snapping: SnappingSettings,
) -> gpd.GeoDataFrame:
    """Lengthen these zones' `snap_distance` until, on the unedited streets, no trip costs less."""
    if len(rows) == 0:
        return after
    streets, edited = networks
    segment, position = (after[key].to_numpy()[rows] for key in ("snap_segment", "snap_position"))
    segment, position = relocate_points(edited, segment, position, streets)
    rows, moved = rows[segment >= 0], before.copy()  # a new street may well be a gain
    moved.loc[rows, "snap_segment"] = segment[segment >= 0]
    moved.loc[rows, "snap_position"] = position[segment >= 0]
    moved.loc[rows, "snap_distance"] = np.maximum(before["snap_distance"], after["snap_distance"])
    old, new = (NetworkCosts(each, streets, network, snapping, Quiet()) for each in (before, moved))

    gain = np.zeros(len(before))
    for own, others, turn in (
        (old._origins, old._destinations, False),
        (old._destinations, old._origins, True),
    ):
        these = np.flatnonzero(np.isin(own, rows))
        was, now = (_rows_of(costs, these, len(others), turn) for costs in (old, new))
        saved = np.subtract(was, now, out=np.zeros_like(was), where=np.isfinite(was))
        np.maximum.at(gain, own[these], saved.max(axis=1, initial=0))
    kmh = snapping.access_speed or CONNECTOR_KMH[streets.mode]
    per_metre = (network.cost.time * 60 / kmh + network.cost.distance) / 1000
    lengthened = moved["snap_distance"] + np.ceil(gain / per_metre) + (gain > 0)
    return after.assign(
        snap_distance=after["snap_distance"].mask(after.index.isin(rows), lengthened)
    )


def _rows_of(costs: NetworkCosts, these: Ints, others: int, turn: bool) -> Floats:
    return (costs._graph.transposed() if turn else costs._graph).block(these, np.arange(others))
