"""Costs to and from outside zones, where the user's own skim has only the area's zones."""

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo.costs.source import CostSource, ZoneSystem, number_zones
from nodegeo.inputs.zones.outside import PLACE_COLUMNS, mark_outside
from nodegeo.network.geography import great_circle
from nodegeo.network.snapping.connectors import get_zone_centres

_WAYS_IN, _MOST_ZONES_MEASURED = 3, 500


def select_inside(zones: ZoneSystem) -> ZoneSystem:
    """Return the area's own zones."""
    return number_zones(zones.table[~mark_outside(zones.table)])


def extend_costs(inner: CostSource, zones: ZoneSystem) -> pd.DataFrame:
    """Return the skim with the outside zones, each reached through the zones nearest to it.

    The way to those costs as much for its length as the longer trips inside do. With no shapes, it
    costs as much as the mean trip, and leads to any zone.
    """
    matrix, table = inner.matrix(), inner.zones.table
    outside = zones.table[mark_outside(zones.table)]
    costs, places = matrix.to_numpy(), outside[list(PLACE_COLUMNS)].to_numpy(dtype=float)
    if np.isnan(places).any():
        known = matrix.where(np.isfinite(costs))
        mean = known.mean(axis=None)
        inbound, outbound = (
            np.tile(known.mean(axis=axis).fillna(np.inf) + mean, (len(places), 1))
            for axis in (0, 1)
        )
    else:
        centres = get_zone_centres(table)
        homes, works = centres[inner.zones.origins], centres[inner.zones.destinations]
        step = len(homes) // _MOST_ZONES_MEASURED + 1
        metres, sample = _measure_between(homes[::step], works), costs[::step]
        is_long = np.isfinite(sample) & (metres >= np.median(metres)) & (metres > 0)
        per_metre = sample[is_long].sum() / (metres[is_long].sum() or 1)
        inbound = _enter(_measure_between(places, homes) * per_metre, costs)
        outbound = _enter(_measure_between(places, works) * per_metre, costs.T)
    through = np.add.outer(inbound.min(axis=1), outbound.min(axis=1))
    ids = list(outside["zone"])
    values = np.block([[costs, outbound.T], [inbound, through]])
    return pd.DataFrame(values, [*matrix.index, *ids], [*matrix.columns, *ids])


def _measure_between(starts: Floats, ends: Floats) -> Floats:
    return great_circle(starts[:, :1], starts[:, 1:], ends[:, 0], ends[:, 1])


def _enter(to_zones: Floats, onward: Floats) -> Floats:
    nearest = np.argsort(to_zones, axis=1, kind="stable")[:, :_WAYS_IN]
    first = np.take_along_axis(to_zones, nearest, axis=1)
    return np.asarray((first[:, :, None] + onward[nearest]).min(axis=1))
