"""Add LODES blocks up to zones, and place each zone where its workers and jobs are."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.inputs.census.codes import DIGITS, EVERYONE, area_of
from nodegeo.inputs.census.lodes import Lodes
from nodegeo.inputs.census.tiger import CensusShapes
from nodegeo.inputs.crossing import DROP, Crossing
from nodegeo.inputs.groups import group_column, with_totals
from nodegeo.inputs.vectors import DEGREES
from nodegeo.inputs.zones import BOTH, PLACED, points_at

_KM_PER_DEGREE = 111.195


class BlockCounts:
    """The workers, jobs and flows of an area's blocks, under a rule for those who cross its edge.

    `blocks` has each block's `lon` and `lat`, which are NaN where they are not known.
    """

    def __init__(
        self, lodes: Lodes, blocks: pd.DataFrame, groups: Sequence[str], rule: str
    ) -> None:
        self._blocks, self._groups = blocks, list(groups)
        od = lodes.od
        self._flows = None
        if od is not None:
            self._flows = od[od["home"].isin(blocks.index) & od["work"].isin(blocks.index)]
        everyone = {
            end: self._by_block(od if own is None else own, end)
            for end, own in (("home", lodes.rac), ("work", lodes.wac))
        }
        inside = everyone if od is None else {e: self._by_block(self._flows, e) for e in everyone}
        #: Whether some block has more commuters in the flows than in all, as with mixed years.
        self.disagree = any((inside[end] > everyone[end]).any() for end in everyone)
        self._workers, self._jobs = (inside if rule == DROP else everyone).values()
        residents, jobs = (float(counts.sum()) for counts in everyone.values())
        stay = None if od is None else float(inside["home"].sum())
        complete = lodes.rac is not None and (lodes.wac is not None or lodes.has_aux)
        if od is not None and len(np.unique(area_of(blocks.index, "state"))) > 1:
            complete &= lodes.has_aux
        self.crossing = Crossing(rule, residents, jobs, stay, complete)

    def zones(self, level: str) -> pd.DataFrame:
        """Return the counts and the place of each zone, indexed by its code."""
        blocks = self._blocks.index.to_numpy()
        weight = self._workers.sum(axis=1) + self._jobs.sum(axis=1)
        # Block groups numbered 0 are open water, and would only widen the area to fetch.
        kept = (area_of(blocks, "block group") % 10 > 0) | (weight > 0)
        codes, zone = np.unique(area_of(blocks[kept], level), return_inverse=True)
        columns: dict[str, object] = {"zone": _ids(codes, level), "role": BOTH}
        columns |= {"workers": 0.0, "jobs": 0.0}
        for kind, counts in (("workers", self._workers), ("jobs", self._jobs)):
            for group, own in zip(self._groups, counts[kept].T, strict=True):
                name = kind if group == EVERYONE else group_column(kind, group)
                columns[name] = np.bincount(zone, own).astype(float)
        places = _places(self._blocks[["lon", "lat"]].to_numpy()[kept], weight[kept], zone)
        return with_totals(pd.DataFrame(columns | dict(zip(PLACED, places, strict=True)), codes))

    def flows(self, level: str) -> pd.DataFrame | None:
        """Return the flows between the zones, with a column for each group."""
        if (flows := self._flows) is None:
            return None
        ends = [area_of(flows[end].to_numpy(), level) for end in ("home", "work")]
        sums = flows[self._groups].groupby(ends).sum()
        ids = {
            name: np.array(_ids(codes.to_numpy(), level), dtype=object)[place]
            for name, codes, place in zip(
                ("origin", "destination"), sums.index.levels, sums.index.codes, strict=True
            )
        }
        table = pd.DataFrame({**ids, "flow": sums.sum(axis=1).to_numpy()})
        own = {f"flow_{name}": sums[name].to_numpy() for name in self._groups if name != EVERYONE}
        return table.assign(**own).astype({"origin": str, "destination": str})

    def _by_block(self, rows: pd.DataFrame, end: str) -> Floats:
        sums = rows.groupby(end)[self._groups].sum()
        return np.asarray(sums.reindex(self._blocks.index, fill_value=0).to_numpy(dtype=float))


def _ids(codes: Ints, level: str) -> list[str]:
    return [f"{code:0{DIGITS[level]}}" for code in codes.tolist()]


def _places(points: Floats, weight: Floats, zone: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each zone's mean point, and the km² of the disc whose points lie as far from it."""
    weight = np.where(np.bincount(zone, weight)[zone] > 0, weight, 1.0)
    share = weight / np.bincount(zone, weight)[zone]
    # The Aleutians lie on both sides of the date line.
    lon, lat = np.where(points[:, 0] > 0, points[:, 0] - 360, points[:, 0]), points[:, 1]
    east, north = (np.bincount(zone, share * values) for values in (lon, lat))
    km = _KM_PER_DEGREE * np.hypot((lon - east[zone]) * np.cos(np.radians(lat)), lat - north[zone])
    spread = np.pi * (1.5 * np.bincount(zone, share * km)) ** 2
    return np.where(east < -180, east + 360, east), north.astype(float), spread.astype(float)


def with_shapes(
    zones: pd.DataFrame, level: str, shapes: CensusShapes | None, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Give the zones their shapes. One with none is the point at its place, if that is known."""
    geometry = points_at(zones[list(PLACED[:2])].to_numpy())
    if shapes is not None:
        own = shapes.merged(level, zones.index.to_numpy())
        if (lacking := shapely.is_missing(own)).any():
            reporter.warn(
                f"{shapes.source} has no shape for {counted(lacking.sum(), 'zone')} "
                f"({listing(zones['zone'][lacking], 3)}), so each is a point. LODES 8 goes with "
                "the shapes of the 2020 census, and LODES 7 with those of 2010."
            )
        geometry = np.where(lacking, geometry, own)
    return gpd.GeoDataFrame(zones, geometry=geometry, crs=DEGREES)


def clipped(zones: gpd.GeoDataFrame, cut: Ints, outline: shapely.Geometry) -> gpd.GeoDataFrame:
    """Cut the shapes of some zones, given by their codes, to an outline."""
    shapes = zones.geometry.to_numpy().copy()
    for row in np.flatnonzero(zones.index.isin(cut) & (shapely.area(shapes) > 0)):
        parts = shapely.get_parts(shapely.intersection(shapes[row], outline))
        if len(parts := parts[shapely.area(parts) > 0]):
            shapes[row] = shapely.union_all(parts)
    return zones.set_geometry(gpd.GeoSeries(shapes, zones.index, crs=DEGREES))
