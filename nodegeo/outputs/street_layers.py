"""Layers of street loads: a line for each stretch of way whose figures stay the same."""

from collections.abc import Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo.analysis.loads import Loads
from nodegeo.inputs.vectors import DEGREES

_ENDS = ["x0", "y0", "x1", "y1"]


def street_layer(loads: Loads, groups: Sequence[str]) -> gpd.GeoDataFrame:
    """Return the streets that carry anyone. The loads are everyone's, and then each group's."""
    own = loads.load[:, :, 0]
    figures = {"load": own.sum(axis=1), "load_forward": own[:, 0], "load_backward": own[:, 1]}
    by_group = loads.load.sum(axis=1).T[1:]
    figures |= {f"load_of_{name}": each for name, each in zip(groups, by_group, strict=True)}
    spent = (own * loads.cost).sum(axis=1)
    cost = np.divide(spent, figures["load"], out=np.zeros_like(spent), where=spent > 0)
    return joined_stretches(loads.stretches().assign(cost=cost), figures)


def no_streets(*figures: str) -> gpd.GeoDataFrame:
    """Return the empty layer of a run on the user's own costs."""
    kinds = {"way": np.int64, **dict.fromkeys(("name", "ref", "highway"), str)}
    kinds |= dict.fromkeys(("metres", *figures), float)
    table = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
    return gpd.GeoDataFrame(table, geometry=[], crs=DEGREES)


def joined_stretches(stretches: pd.DataFrame, figures: Mapping[str, Floats]) -> gpd.GeoDataFrame:
    """Join the stretches that follow on with the same figures, adding up `metres` and `cost`."""
    summed = list(stretches.columns.intersection(["metres", "cost"]))
    table = stretches.assign(**figures)
    table = table[table[summed].any(axis=1)]
    start, end = np.hsplit(table[_ENDS].to_numpy(), 2)
    same = table[["way", *figures]].fillna(0).to_numpy()
    is_first = np.ones(len(table), dtype=bool)
    is_first[1:] = (same[1:] != same[:-1]).any(axis=1) | (start[1:] != end[:-1]).any(axis=1)
    first, line = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    points, owner = np.insert(end, first, start[first], axis=0), np.insert(line, first, line[first])
    sums = {name: np.bincount(line, table[name]).astype(float) for name in summed}
    return gpd.GeoDataFrame(
        table.iloc[first].drop(columns=_ENDS).assign(**sums).reset_index(drop=True),
        geometry=shapely.linestrings(points, indices=owner) if len(points) else [],
        crs=DEGREES,
    )
