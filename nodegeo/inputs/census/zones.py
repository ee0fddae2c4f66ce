"""Select the blocks of an area, add them up to zones, and place each where its people are."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import EVERYONE, STATES, State, coarsen_codes, find_states_near
from nodegeo.inputs.census.lodes import Lodes, list_in_state_ends
from nodegeo.inputs.census.tiger import CensusShapes
from nodegeo.inputs.census.towns import name_census_zones
from nodegeo.inputs.flows.od_tables import DROP, KEEP, CrossBoundary
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.groups import name_group_column, sum_groups
from nodegeo.inputs.ids import GEOID_DIGITS
from nodegeo.inputs.zones.zone_sets import BOTH, CENTROID_COLUMNS, make_points

_KM_PER_DEGREE = 111.195


@dataclass(frozen=True)
class Area:
    """The area of a run: an outline in degrees, counties or states, else all that files hold."""

    name: str
    outline: shapely.Geometry | None = None
    counties: Sequence[int] = ()
    states: Sequence[State] = ()

    def list_possible_states(self) -> list[State]:
        """Return the states that may have blocks in it."""
        if self.states or self.outline is None:
            return list(dict.fromkeys([*self.states, *(STATES[c // 1000] for c in self.counties)]))
        return find_states_near(self.outline)

    def require_published_jobs(self) -> None:
        """Refuse an area for which the Census Bureau has no jobs to download."""
        if any(state.code == "PR" for state in self.list_possible_states()):
            raise InputError(
                "LODES has no jobs or commutes for Puerto Rico, in any year, so there is nothing "
                f"to download for {self.name}. Give your own zones, with their workers and jobs: "
                "`nodegeo init` writes a configuration to name them in."
            )

    def select_blocks(self, blocks: pd.DataFrame) -> pd.DataFrame:
        """Return the blocks whose points are in the area."""
        codes = blocks.index.to_numpy()
        inside = np.ones(len(blocks), dtype=bool)
        if self.states:
            inside &= np.isin(coarsen_codes(codes, "state"), [state.fips for state in self.states])
        if self.counties:
            # A crosswalk has today's counties. They count where a block's own is no more, as in
            # Connecticut; elsewhere they differ only where a point strays over the line.
            in_code = coarsen_codes(codes, "county")
            today = blocks["county"].fillna(0).to_numpy(dtype=int)
            candidates = np.array([in_code, np.where(np.isin(in_code, today), in_code, today)])
            if unknown := [f"{code:05}" for code in self.counties if code not in candidates]:
                known = np.unique(candidates[0][candidates[0] // 1000 == int(unknown[0][:2])])
                cure = f"Add the files of {STATES[int(unknown[0][:2])].name} under [census]."
                if len(known):
                    names = listing((f"{code:05}" for code in known), 12)
                    cure = f"Its state has {names}. Check `county`."
                raise InputError(
                    f"There is no county {listing(unknown)} among the census blocks. {cure}"
                )
            inside &= np.isin(candidates, self.counties).any(axis=0)
        if self.outline is not None:
            shapely.prepare(self.outline)
            inside &= shapely.intersects_xy(self.outline, blocks["lon"], blocks["lat"])
        if not inside.any():
            raise self.make_no_blocks_error()
        return blocks[inside].sort_index()

    def make_no_blocks_error(self) -> InputError:
        """Return the error for an area that holds no block."""
        near = ""
        if self.outline is not None:
            lon, lat = self.outline.centroid.coords[0]
            near = f" (near longitude {lon:.2f}, latitude {lat:.2f})"
        return InputError(
            f"No census block lies in {self.name}{near}. LODES covers only the USA, without its "
            "territories. Check that this is the area you meant, and that `state` and any files "
            "under [census] are its own. Elsewhere, give your own [zones]."
        )


def infer_blocks(lodes: Lodes, shapes: CensusShapes | None) -> pd.DataFrame:
    """List the blocks where there is no crosswalk, each at a point of its shape if it has one."""
    codes = np.unique(np.concatenate([ends.to_numpy() for ends, _ in list_in_state_ends(lodes)]))
    if shapes is not None and shapes.level == "block":
        drawn, states = shapes.shapes.index, coarsen_codes(codes, "state")
        codes = np.unique(drawn[np.isin(coarsen_codes(drawn, "state"), states)])
    points = np.full((len(codes), 2), np.nan)
    if shapes is not None:
        areas, area_of_block = np.unique(coarsen_codes(codes, shapes.level), return_inverse=True)
        middles = shapely.point_on_surface(shapes.dissolve(shapes.level, areas))
        points = np.column_stack([shapely.get_x(middles), shapely.get_y(middles)])[area_of_block]
        codes, points = codes[np.isfinite(points[:, 0])], points[np.isfinite(points[:, 0])]
    columns = {"lon": points[:, 0], "lat": points[:, 1], "county": coarsen_codes(codes, "county")}
    return pd.DataFrame(columns, codes)


class BlockCounts:
    """The workers, jobs and flows of an area's blocks, under a rule for those who cross its edge.

    `blocks` has each block's `lon` and `lat`, which are NaN where they are not known.
    """

    def __init__(
        self, lodes: Lodes, blocks: pd.DataFrame, groups: Sequence[str], rule: str
    ) -> None:
        self._blocks, self._groups = blocks, list(groups)
        od = lodes.od
        everyone = {
            end: self._sum_by_block(od if totals is None else totals, end)
            for end, totals in (("home", lodes.rac), ("work", lodes.wac))
        }
        self._flows, inside = None, everyone
        if od is not None:
            self._flows = od[od["home"].isin(blocks.index) & od["work"].isin(blocks.index)]
            inside = {end: self._sum_by_block(self._flows, end) for end in everyone}
        #: Whether some block has more commuters in the flows than in all, as with mixed years.
        self.has_excess_flows = any((inside[end] > everyone[end]).any() for end in everyone)
        self._workers, self._jobs = (inside if rule == DROP else everyone).values()
        residents, jobs = (float(counts.sum()) for counts in everyone.values())
        internal = None if od is None else float(inside["home"].sum())
        complete = lodes.rac is not None and (lodes.wac is not None or lodes.has_aux)
        if od is not None and len(np.unique(coarsen_codes(blocks.index, "state"))) > 1:
            complete &= lodes.has_aux
        self.crossing = CrossBoundary(rule, residents, jobs, internal, complete)

    def zones(self, level: str) -> pd.DataFrame:
        """Return the counts and the centroid of each zone, indexed by its code."""
        blocks = self._blocks.index.to_numpy()
        weight = self._workers.sum(axis=1) + self._jobs.sum(axis=1)
        # Block groups numbered 0 are open water, and would only widen the area to fetch.
        kept = (coarsen_codes(blocks, "block group") % 10 > 0) | (weight > 0)
        codes, zone = np.unique(coarsen_codes(blocks[kept], level), return_inverse=True)
        columns: dict[str, object] = {"zone": _format_ids(codes, level), "role": BOTH}
        columns |= {"workers": 0.0, "jobs": 0.0}
        for kind, counts in (("workers", self._workers), ("jobs", self._jobs)):
            for group, values in zip(self._groups, counts[kept].T, strict=True):
                name = kind if group == EVERYONE else name_group_column(kind, group)
                columns[name] = np.bincount(zone, values).astype(float)
        points = self._blocks[["lon", "lat"]].to_numpy()[kept]
        columns |= zip(CENTROID_COLUMNS, _find_centroids(points, weight[kept], zone), strict=True)
        columns |= name_census_zones(self._blocks[kept], weight[kept], zone)
        return sum_groups(pd.DataFrame(columns, codes))

    def flows(self, level: str) -> pd.DataFrame | None:
        """Return the flows between the zones, with a column for each group."""
        if (flows := self._flows) is None:
            return None
        ends = [coarsen_codes(flows[end].to_numpy(), level) for end in ("home", "work")]
        sums = flows[self._groups].groupby(ends).sum()
        columns = {}
        for side, name in enumerate(("origin", "destination")):
            ids = _format_ids(sums.index.levels[side].to_numpy(), level)
            columns[name] = np.array(ids, dtype=object)[sums.index.codes[side]]
        columns["flow"] = sums.sum(axis=1).to_numpy()
        columns |= {f"flow_{name}": sums[name].to_numpy() for name in sums if name != EVERYONE}
        return pd.DataFrame(columns).astype({"origin": str, "destination": str})

    def _sum_by_block(self, rows: pd.DataFrame, end: str) -> Floats:
        sums = rows.groupby(end)[self._groups].sum()
        return np.asarray(sums.reindex(self._blocks.index, fill_value=0).to_numpy(dtype=float))


def check_counts(counts: BlockCounts, area: str, source: str, reporter: Reporter) -> None:
    """Refuse an area with nobody to match, and report those who cross its boundary."""
    crossing = counts.crossing
    is_peopled = bool(crossing.resident_workers and crossing.jobs)
    if not (crossing.live_and_work_inside if crossing.rule == DROP else is_peopled):
        raise InputError(
            f"{source}: {area} has {counted(crossing.resident_workers, 'resident worker')} and "
            f"{counted(crossing.jobs, 'job')}, and nobody both lives and works in it. Take a wider "
            "area" + (f', or set cross_boundary = "{KEEP}".' if is_peopled else ".")
        )
    crossing.report(source, reporter)
    if counts.has_excess_flows:
        reporter.warn(
            "Some blocks have more commuters in `od` than in `rac` or `wac`, so those who cross "
            "the boundary are miscounted. Use files of one year and job type."
        )


def _format_ids(codes: Ints, level: str) -> list[str]:
    return [f"{code:0{GEOID_DIGITS[level]}}" for code in codes.tolist()]


def _find_centroids(points: Floats, weight: Floats, zone: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each zone's mean point, and the km² of the disc whose points lie as far from it."""
    weight = np.where(np.bincount(zone, weight)[zone] > 0, weight, 1.0)
    share = weight / np.bincount(zone, weight)[zone]
    # The Aleutians lie on both sides of the date line.
    lon, lat = np.where(points[:, 0] > 0, points[:, 0] - 360, points[:, 0]), points[:, 1]
    east, north = (np.bincount(zone, share * values) for values in (lon, lat))
    km = _KM_PER_DEGREE * np.hypot((lon - east[zone]) * np.cos(np.radians(lat)), lat - north[zone])
    spread = np.pi * (1.5 * np.bincount(zone, share * km)) ** 2
    return np.where(east < -180, east + 360, east), north.astype(float), spread.astype(float)


def attach_shapes(
    zones: pd.DataFrame, level: str, shapes: CensusShapes | None, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Give the zones their shapes. One with none is a point at its centroid, if that is known."""
    geometry = make_points(zones[list(CENTROID_COLUMNS[:2])].to_numpy())
    if shapes is not None:
        outlines = shapes.dissolve(level, zones.index.to_numpy())
        if (lacking := shapely.is_missing(outlines)).any():
            reporter.warn(
                f"{shapes.source} has no shape for {counted(lacking.sum(), 'zone')} "
                f"({listing(zones['zone'][lacking], 3)}), so each is a point. LODES 8 goes with "
                "the shapes of the 2020 census, and LODES 7 with those of 2010."
            )
        geometry = np.where(lacking, geometry, outlines)
    return gpd.GeoDataFrame(zones, geometry=geometry, crs=DEGREES)


def clip_zones(zones: gpd.GeoDataFrame, cut: Ints, outline: shapely.Geometry) -> gpd.GeoDataFrame:
    """Cut the shapes of some zones, given by their codes, to an outline."""
    shapes = zones.geometry.to_numpy().copy()
    for row in np.flatnonzero(zones.index.isin(cut) & (shapely.area(shapes) > 0)):
        parts = shapely.get_parts(shapely.intersection(shapes[row], outline))
        if len(parts := parts[shapely.area(parts) > 0]):
            shapes[row] = shapely.union_all(parts)
    return zones.set_geometry(gpd.GeoSeries(shapes, zones.index, crs=DEGREES))
