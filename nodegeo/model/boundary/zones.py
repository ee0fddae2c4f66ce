"""Add the outside zones to a run's zones, and their trips to its observed flows."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Mask, ratio
from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.config import Config
from nodegeo.config.types import OBSERVED
from nodegeo.errors import InputError
from nodegeo.inputs.flows.crossers import ENDS, Crossers
from nodegeo.inputs.flows.observed import Observed
from nodegeo.inputs.flows.od_tables import MODEL, CrossBoundary, FlowSource, round_count
from nodegeo.inputs.groups import KINDS, list_group_columns, sum_groups
from nodegeo.inputs.zones.land_use import find_rows_with, share_out_total
from nodegeo.inputs.zones.names import find_column
from nodegeo.inputs.zones.outside import ID_PREFIX, OUTSIDE, PLACE_COLUMNS, mark_outside
from nodegeo.inputs.zones.zone_sets import make_unique_names
from nodegeo.model.boundary.clusters import FARTHEST_METRES
from nodegeo.model.boundary.guessing import ASSUMED_METRES
from nodegeo.model.boundary.placing import Crossing, Placed, place_crossers
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import (
    describe_zones,
    locate_zones_without_streets,
    snap_zones,
)

#: A zone that has under this share of the usual street for its people was cut off with its
#: neighbour.
_STUB_SHARE, _TOUCHING_DEGREES = 0.1, 1e-3
_WORTH_A_WORD = 0.01
#: Counts that differ by less than this share from some of the flows are those flows' own.
_SAME_PEOPLE = 0.05


class Extended(NamedTuple):
    """Zones and flows with the outside, and the summary's `cross_boundary`."""

    zones: gpd.GeoDataFrame
    observed: Observed
    figures: dict[str, Any]
    #: See `Placed.passing`.
    passing: Floats | None


def add_outside_zones(
    zones: gpd.GeoDataFrame,
    crossers: Crossers,
    streets: Streets | None,
    config: Config,
    reporter: Reporter,
) -> Extended:
    """Model those who cross. Zones that lie off the streets become outside places too."""
    if (is_taken := zones["zone"].str.startswith(ID_PREFIX)).any():
        cure = "Remove `cross_boundary`" if mark_outside(zones).any() else "Give them other ids"
        raise InputError(
            f'The zones have {listing(zones["zone"][is_taken], 3)}, and cross_boundary = "{MODEL}" '
            f"needs such ids for its own zones. {cure}."
        )
    zones = _make_room(zones)
    if streets is None:
        connected = locate_zones_without_streets(zones)
    else:
        rules = config.snapping
        connected = snap_zones(zones, streets, rules.max_distance, rules.centre, Quiet())
        if (is_off := _mark_off_streets(connected, streets)).any():
            reporter.warn(
                f"Taken as outside the area, as they lie off the streets: "
                f"{describe_zones(zones[is_off])}: {listing(zones['zone'][is_off])}. Only their "
                "commuters to and from the other zones are modelled."
            )
            crossers = crossers.move_outside(zones[is_off])
            zones, connected = (each[~is_off].reset_index(drop=True) for each in (zones, connected))

    flows = crossers.flows[crossers.flows["flow"] > 0]
    columns = list(flows.columns.drop([*ENDS, "flow"])) or ["flow"]
    (homes, home_rows), (works, work_rows) = _list_units(zones, crossers)
    home, work = homes.get_indexer(flows["origin"]), works.get_indexer(flows["destination"])
    stays, comes, goes = (
        (home >= 0) & (work >= 0),
        (home < 0) & (work >= 0),
        (home >= 0) & (work < 0),
    )
    values = flows[columns].to_numpy(dtype=float)
    ways = [
        Crossing(
            flows["origin"].to_numpy(object)[comes], work[comes], works, work_rows, values[comes]
        ),
        Crossing(
            flows["destination"].to_numpy(object)[goes], home[goes], homes, home_rows, values[goes]
        ),
    ]
    inside, crossing, going = (values[rows].sum() for rows in (stays, comes, goes))
    totals = CrossBoundary(MODEL, inside + going, inside + crossing, inside, crossers.complete)
    beyond, passing = flows[(home < 0) & (work < 0)], None
    neither = float(beyond["flow"].sum())
    figures = totals.figures() | {"neither_end_inside": round_count(neither), "guessed": 0}

    tables, districts = [flows[stays]], crossers.districts
    if crossing or going:
        ends = ("workers", home_rows[home], goes), ("jobs", work_rows[work], comes)
        for kind, rows, crosses in ends if districts is None else ():
            stay, cross = (
                pd.DataFrame(values[some], rows[some], columns).groupby(level=0).sum()
                for some in (stays, crosses)
            )
            zones = _add_crossers_left_out(zones, kind, stay, cross, reporter)
        between = {"home": home_rows[home], "work": work_rows[work], "flow": values.sum(axis=1)}
        between = pd.DataFrame(between)[stays & (districts is None)]
        with reporter.stage("Placing the outside zones"):
            placed = place_crossers(crossers, ways, between, beyond, connected, streets, config)
        if (passing := placed.passing) is not None:
            figures["pass_through"] = round_count(passing.sum())
        _report(placed, figures, crossers.source, reporter, has_streets=streets is not None)
        if config.transit is not None:
            reporter.warn(
                "Outside zones have no stops, so their commuters could ride only after a walk to "
                "the area's edge. For transit across the edge, take a wider area."
            )
        outside = _count_people(placed, values[stays].sum(axis=0), columns, zones, reporter)
        zones = pd.concat([zones, outside], ignore_index=True)
        figures["guessed"] = round_count(placed.guessed)
        ids = outside["zone"].to_numpy(object)
        for way, by_zone, (far, near) in zip(ways, placed.flows, (ENDS, ENDS[::-1]), strict=True):
            zone, unit = np.nonzero(by_zone.any(axis=2))
            table = pd.DataFrame(by_zone[zone, unit], columns=columns)
            table = table.assign(flow=table.sum(axis=1), **{far: ids[zone], near: way.units[unit]})
            tables.append(table.astype(flows.dtypes.to_dict()))
        if districts is not None:
            own = dict(zip(ids, ids, strict=True))
            districts = districts[0] | own, districts[1] | own
    else:
        reporter.warn(
            f'cross_boundary = "{MODEL}" has no effect: nobody in {crossers.source} has only one '
            "end among the zones. Give flows that take in the area's surroundings too."
        )
    table = pd.concat(tables, ignore_index=True)
    return Extended(
        zones, Observed(FlowSource(table, OBSERVED), table, neither, districts), figures, passing
    )


def _mark_off_streets(zones: gpd.GeoDataFrame, streets: Streets) -> Mask:
    """Mark the zones that are too far from a street, and their neighbours that have only stubs."""
    is_off: Mask = zones["snap_segment"].to_numpy() < 0
    shapes = zones.geometry.to_numpy()
    if not is_off.any():
        return is_off
    tails = shapely.points(streets.places[streets.segments.tail])
    zone, segment = shapely.STRtree(tails).query(shapes, "contains")
    metres = np.bincount(zone, streets.segments.metres[segment], len(zones))
    each = metres / (zones["workers"] + zones["jobs"] + 1).to_numpy()
    is_stub = each < _STUB_SHARE * np.median(each[~is_off])
    # A scrap that lies on the streets, such as a downtown block, must not be taken for one.
    middles = shapely.point_on_surface(shapes)
    gap = shapely.STRtree(tails).query_nearest(middles, all_matches=False, return_distance=True)[1]
    is_stub &= gap > 2 * _TOUCHING_DEGREES
    while True:
        stubs = np.flatnonzero(is_stub & ~is_off)
        beside = shapely.STRtree(shapes[is_off]).query(shapes[stubs], "dwithin", _TOUCHING_DEGREES)
        if beside.size == 0:
            return is_off
        is_off[stubs[beside[0]]] = True


def _list_units(zones: pd.DataFrame, crossers: Crossers) -> list[tuple[pd.Index, np.ndarray]]:
    """Return the ids that the flows have for homes inside and for jobs inside, with their rows."""
    units = []
    for side, kind in enumerate(KINDS):
        rows = find_rows_with(zones, kind)
        ids = pd.Index(zones["zone"].iloc[rows])
        if crossers.districts is not None:
            ids = ids.map(crossers.districts[side]).unique().drop("", errors="ignore")
            rows = np.full(len(ids), -1)
        units.append((ids, rows))
    return units


def _make_room(zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Add the columns of outside zones, and let the user's own have blanks."""
    zones = zones.set_axis(
        make_unique_names(list(zones.columns), [OUTSIDE, *PLACE_COLUMNS]), axis=1
    )
    whole = zones.select_dtypes(["integer", "bool"]).drop(columns=list(KINDS), errors="ignore")
    zones = zones.assign(**whole.convert_dtypes(), **{OUTSIDE: False})
    zones = zones.rename(columns={find_column(zones, "label"): "label"})
    labels = zones["label"].astype("string").fillna("").astype(str) if "label" in zones else ""
    return zones.assign(label=labels)


def _add_crossers_left_out(
    zones: gpd.GeoDataFrame, kind: str, stay: pd.DataFrame, cross: pd.DataFrame, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Complete counts that are plainly only of those who `stay`. The flows are by row of zones."""
    stay, cross = (each.reindex(range(len(zones)), fill_value=0.0) for each in (stay, cross))
    counts, stays, crosses = zones[kind].to_numpy(), *(t.to_numpy().sum(1) for t in (stay, cross))
    if abs(counts - stays).sum() >= min(_SAME_PEOPLE * stays.sum(), crosses.sum() / 2):
        return zones
    reporter.warn(
        f"The zones' {kind} are only those of people who both live and work in the area, so the "
        f"{amount(crosses.sum())} of those who cross the boundary are added from the flows."
    )
    added = {}
    for name in list_group_columns(zones, kind) or [kind]:
        own, count = f"flow_{name.partition(':')[2]}", zones[name].to_numpy()
        share = ratio(count, counts, count.sum() / counts.sum())
        added[name] = count + (cross[own].to_numpy() if own in cross else crosses * share)
    return sum_groups(zones.assign(**added))


def _count_people(
    placed: Placed, stay: Floats, columns: list[str], zones: pd.DataFrame, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Give the outside zones the workers and jobs that balance the area's own.

    They are the observed ones, if the area's counts are those of the flows. Otherwise the flows
    only say what share of the area's workers and jobs cross.
    """
    names = {kind: list_group_columns(zones, kind) or [kind] for kind in KINDS}
    come, go = (flows.sum(axis=1) for flows in placed.flows)
    counts: dict[str, Floats] = {}

    def select(name: str) -> list[int]:
        own = f"flow_{name.partition(':')[2]}"
        return [columns.index(own)] if own in columns else list(range(len(columns)))

    def share_out(total: float, held: Floats) -> Floats:
        return share_out_total(total, held, np.ones(1)) if held.any() else held

    for jobs_name in names["jobs"]:
        own = names["workers"] if jobs_name == "jobs" else [jobs_name.replace("jobs", "workers", 1)]
        residents, jobs = zones.reindex(columns=own).sum().to_numpy(), zones[jobs_name].sum()
        groups = select(jobs_name)
        stays, out, into = (
            stay[groups].sum(),
            go[:, groups].sum(axis=1),
            come[:, groups].sum(axis=1),
        )
        guesses = [
            total * stays / (stays + seen.sum()) if stays else 0.0
            for total, seen in ((residents.sum(), out), (jobs, into))
        ]
        stays = min(np.sqrt(guesses[0] * guesses[1]), residents.sum(), jobs)
        stays = round(stays, 9 if (residents.sum() % 1 or jobs % 1) else 0)
        counts[jobs_name] = share_out(residents.sum() - stays, out)
        by_group = np.column_stack([come[:, select(name)].sum(axis=1) for name in own])
        if len(own) > 1 and len(select(own[0])) == len(columns):  # they have the residents' mix
            by_group = by_group * residents
        counts |= zip(own, share_out(jobs - stays, by_group).T, strict=True)
    blank = {name: 0.0 for kind in KINDS for name in names[kind]}
    outside = sum_groups(
        placed.zones.assign(**blank | {n: counts[n] for n in counts if n in blank})
    )

    totals, seen = outside[list(KINDS)].sum().to_numpy(), np.array([come.sum(), go.sum()])
    if np.abs(totals - seen).sum() > _WORTH_A_WORD * seen.sum():
        reporter.warn(
            f"The zones' workers and jobs are not those of the flows, so {amount(totals[0])} come "
            f"in and {amount(totals[1])} go out, in about the flows' shares. If the zones' counts "
            f'leave out those who cross, set table = "{OBSERVED}" under [zones].'
        )
    return outside


def _report(
    placed: Placed, figures: dict[str, Any], source: str, reporter: Reporter, *, has_streets: bool
) -> None:
    crossers = figures["commute_in"] + figures["commute_out"]
    if placed.guessed:
        some = f"{amount(placed.guessed)} of " * (not np.isclose(placed.guessed, crossers))
        who = f"{source}: nothing says where {some}the {amount(crossers)} who cross the boundary "
        who += "live or work."
        cure = "To place them, name a file of their places as `outside` under [observed]."
        if placed.is_like_the_rest:
            how, cure = "They are spread like the rest.", ""
        elif placed.zones.geometry.isna().all():
            how, cure = "They are one zone, as far from the area as its mean trip is long.", ""
        else:
            where = f"{ASSUMED_METRES / 1000:g} km outside"
            if has_streets:
                where = f"on any streets beyond the edge, or {where} on a road that is cut off"
            how = (
                f"They are taken to be {where}, on the side that their commutes suggest. So their "
                "costs, each road's share of them, and their part in the fit are guesses."
            )
        if source.startswith("LODES"):
            cure = ""
        reporter.warn(f"{who} {how} {cure}".strip())
    if placed.too_far > _WORTH_A_WORD * crossers:
        reporter.warn(
            f"{source}: {counted(placed.too_far, 'commuter')} live or work over "
            f"{FARTHEST_METRES / 1000:g} km outside the area, and are taken to be that far. Such "
            "records are often of a head office, or of work from home."
        )
    if neither := figures["neither_end_inside"]:
        streets = "Any who pass through it are on its streets only with [traffic] and known places."
        if (passing := figures.get("pass_through")) is not None:
            streets = f"The {amount(passing)} who are found to pass through it count as traffic."
        reporter.warn(
            f"{source}: {counted(neither, 'commuter')} both live and work outside the area, and "
            f"are left out of the flows. {streets}"
        )
    if not figures["complete"]:
        reporter.warn(f"{source}: those who cross a state line are not all counted.")


def extend_observed(observed: Observed, zones: pd.DataFrame) -> Observed:
    """Fit flows that say nothing of the outside to zones that have it, and may have lost some."""
    ids, flows, districts = set(zones["zone"]), observed.flows, observed.districts
    if districts is not None:
        outside = dict.fromkeys(zones["zone"][mark_outside(zones)], "")
        districts = districts[0] | outside, districts[1] | outside
        ids = {by_zone.get(zone, "") for by_zone in districts for zone in ids}
    is_kept = flows[list(ENDS)].isin(ids).all(axis=1)
    lost = float(flows["flow"][~is_kept].sum())
    return Observed(observed.source, flows[is_kept], observed.outside + lost, districts)
