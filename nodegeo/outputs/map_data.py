"""Choose and thin the zones and streets that maps draw, so that a page stays small for any city."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo.inputs.vectors import DEGREES
from nodegeo.network.model import Streets
from nodegeo.network.snapping import centres
from nodegeo.network.sphere import Shapes
from nodegeo.outputs.layers import zone_labels
from nodegeo.outputs.packing import packed, paths
from nodegeo.outputs.thinning import StreetLines, Thinner, beside


class Detail(NamedTuple):
    """The most points that a picture has room for."""

    outlines: int
    streets: int


ON_A_MAP, ON_A_CHART = Detail(100_000, 60_000), Detail(40_000, 15_000)
_MOST_STRETCHES = 20_000
_MOST_BEYOND = 0.22


class Backdrop:
    """The shapes of a result's map and of its chart, which are simplified once for both.

    A user may have sorted, filtered or projected the layers.
    """

    def __init__(
        self, zones: gpd.GeoDataFrame, loads: gpd.GeoDataFrame, streets: Streets | None
    ) -> None:
        self.zones = zones.to_crs(DEGREES)
        loads = loads.sort_values("load", kind="stable")
        #: The stretches that are drawn with their loads, the busiest last.
        self.busiest = loads.tail(_MOST_STRETCHES).to_crs(DEGREES)
        self.view, self.has_streets = view_of(self.zones), streets is not None
        self.outlines = Thinner(self.zones.geometry.to_numpy())
        self.streets = StreetLines(streets, self.view)
        self._stretches = Thinner(self.busiest.geometry.to_numpy())

    def stretches(self) -> Shapes:
        """Return the lines of the busiest stretches."""
        return self._stretches.within(4 * _MOST_STRETCHES, least_each=2)

    @contextmanager
    def made_meanwhile(self) -> Iterator[None]:
        """Simplify on another thread, as Shapely releases the GIL. Use none of it until the end."""

        def make() -> None:
            for detail in (ON_A_MAP, ON_A_CHART):
                self.outlines.within(detail.outlines)
                self.streets.within(detail.streets)
            self.stretches()

        with ThreadPoolExecutor(1) as pool:
            made = pool.submit(make)
            yield
            made.result()


def view_of(zones: gpd.GeoDataFrame) -> Floats:
    """Return the south-west and north-east corners of the zones that are on the streets.

    It takes in their outlines, unless those reach far into empty land. Across the date line, the
    east is past 180.
    """
    zones = zones[zones["snap_lon"].notna()] if zones["snap_lon"].notna().any() else zones
    near, outer = centres(zones), shapely.total_bounds(zones.geometry.to_numpy()).reshape(2, 2)
    if np.ptp(near[:, 0] % 360) < np.ptp(near[:, 0]) - 1:
        near = np.column_stack([near[:, 0] % 360, near[:, 1]])
    low, high = near.min(axis=0), near.max(axis=0)
    beyond = np.clip([low - outer[0], outer[1] - high], 0, None)
    beyond[beyond > _MOST_BEYOND * (high - low).max()] = 0
    return np.array([low - beyond[0], high + beyond[1]])


def rounded(values: pd.Series, digits: int = 2) -> list[float | None]:
    """Return figures for JSON."""
    return [None if np.isnan(value) else round(value, digits) for value in values.astype(float)]


def zone_shapes(
    zones: gpd.GeoDataFrame, view: Floats, thinner: Thinner | None = None
) -> dict[str, list[Any]]:
    """Return the zones' labels, centres and outlines. `thinner` has their shapes already."""
    shapes = (thinner or Thinner(zones.geometry.to_numpy())).within(ON_A_MAP.outlines)
    parts, zone = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    outlines: list[list[str]] = [[] for _ in shapes]
    for row, ring in zip(zone[part].tolist(), paths(rings), strict=True):
        outlines[row].append(ring)
    return {
        "label": zone_labels(zones),
        "centre": beside(centres(zones), view)[:, ::-1].round(5).tolist(),
        "outline": outlines,
    }


def street_paths(streets: StreetLines) -> dict[str, list[str]]:
    """Return the main and the minor streets, packed."""
    return {kind: paths(lines) for kind, lines in streets.within(ON_A_MAP.streets).items()}


def street_names(stretches: pd.DataFrame) -> pd.Series:
    """Return each stretch's name, or else its number, or else its class."""
    names = stretches["name"].where(stretches["name"] != "", stretches["ref"])
    return names.where(names != "", stretches["highway"])


def load_shapes(backdrop: Backdrop) -> dict[str, Any]:
    """Return the lines of the busiest stretches, and their names."""
    codes, names = pd.factorize(street_names(backdrop.busiest).fillna(""))
    return {"lines": paths(backdrop.stretches()), "names": names.tolist(), "name": packed(codes)}
