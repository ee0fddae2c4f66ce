"""The flow map, and the flows that it holds: between zones, between merged areas, and by cost."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio
from nodegeo._utils.threads import available_threads
from nodegeo.allocation.methods import METHODS
from nodegeo.analysis.trip_lengths import choose_round_step, find_cost_quantiles
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.outputs.captions import (
    describe_census,
    describe_loads,
    describe_method_plainly,
    is_matched_on_other_costs,
    name_commute_unit,
)
from nodegeo.outputs.layers import (
    NEGLIGIBLE_COUNT,
    ZONE_COSTS,
    ZONE_COUNTS,
    drop_speck_reasons,
    find_flow_ends,
    find_zone_reasons,
    list_zone_names,
    name_both_ways,
)
from nodegeo.outputs.traffic_text import describe_gap, format_total
from nodegeo.outputs.web.access import choose_map_measures
from nodegeo.outputs.web.backdrop import (
    Backdrop,
    classify_streets,
    name_streets,
    pack_streets,
    pack_zones,
    wrap_longitudes,
)
from nodegeo.outputs.web.packing import pack_lines, pack_numbers
from nodegeo.outputs.web.pages import render_template
from nodegeo.outputs.web.traffic import pack_traffic
from nodegeo.outputs.web.transit import pack_transit

if TYPE_CHECKING:
    import folium

_SCRIPTS = (
    "sheets",
    "map_ground",
    "map_symbols",
    "map_card",
    "map_replay",
    "map_traffic",
    "map_transit",
    "map",
)
_TOTALS = ("workers", "matched", "unmatched_workers", "unfilled_jobs")
#: Up to this many flows, the map holds them all.
_ALL_FLOWS = 120_000
#: Of more, it holds the largest, and each zone's largest out and in, up to so many in all.
_LARGEST, _OF_EACH_ZONE, _OF_ALL_ZONES = 15_000, 20, 400_000
#: Zoomed out, zones are merged into so many areas, and the map holds so many flows between them.
_AREA_COUNTS, _AREA_FLOWS = (40, 160, 640), 4000
_MAX_STEPS = 100
_HALVINGS = 48
_ZONES_AT_ONCE = 4096


class Trips(NamedTuple):
    """OD flows, whose origins and destinations are rows of zones or of areas."""

    origin: Ints
    destination: Ints
    flow: Floats
    cost: Floats

    @classmethod
    def from_table(cls, flows: pd.DataFrame, zones: pd.DataFrame) -> "Trips":
        """Return the rows of a table of flows."""
        origin, destination = find_flow_ends(flows, zones)
        flow, cost = flows["flow"].to_numpy(float), flows["cost"].to_numpy(float)
        return cls(origin, destination, flow, cost)

    @property
    def is_placed(self) -> Mask:
        """Whether each has both its zones, which a user may have filtered."""
        return np.asarray((self.origin >= 0) & (self.destination >= 0))

    def select(self, chosen: np.ndarray) -> "Trips":
        """Return those that a mask or an array of positions picks."""
        return Trips(*(column[chosen] for column in self))

    def sort_by_flow(self) -> "Trips":
        """Put the largest first. Equal ones are shuffled, or the first would be in one district."""
        tie_breaker = pd.util.hash_array(self.origin << 32 | self.destination)
        return self.select(np.lexsort((tie_breaker, -self.flow)))

    def sum_by_area(self, area: Ints) -> "Trips":
        """Add them up by each zone's area, with their mean costs."""
        count = int(area.max(initial=0)) + 1
        pair = area[self.origin] * count + area[self.destination]
        flow = np.bincount(pair, self.flow).astype(float)
        spent = np.bincount(pair, self.flow * self.cost)
        used = np.flatnonzero(flow)
        return Trips(used // count, used % count, flow[used], spent[used] / flow[used])


class Areas(NamedTuple):
    """Nearby zones, merged."""

    #: For each zone.
    area: Ints
    #: For each area: its longitude and latitude, and its zone of most workers and jobs.
    centre: Floats
    largest_zone: Ints


class Steps(NamedTuple):
    """The cost slider's stops are `width` apart. The last takes in all dearer trips too."""

    width: float
    last: int
    #: The decimals that costs are kept to.
    digits: int

    def find_stops(self, cost: Floats) -> Ints:
        """Return the first stop that admits each cost, as the page works it out."""
        stops = np.ceil(self.round_up(cost) / self.width - 1e-6)
        return np.asarray(stops.clip(0, self.last).astype(np.int64))

    def round_up(self, cost: Floats) -> Floats:
        """Round costs up, so that none comes in at a stop that it is past."""
        return np.asarray(np.ceil(cost * 10.0**self.digits - 1e-6) / 10.0**self.digits)


def build_flow_map(
    layers: Mapping[str, gpd.GeoDataFrame], backdrop: Backdrop, summary: Mapping[str, Any]
) -> "folium.Map":
    """Draw a result's layers, which a user may have sorted, filtered or projected."""
    from nodegeo.outputs.web.folium_page import build_folium_page  # folium is slow to load

    zones, view, flows = backdrop.zones, backdrop.view, layers["flows"]
    groups, everyone = summary["groups"] or {}, Trips.from_table(flows, zones)
    is_placed, steps = everyone.is_placed, _choose_steps(everyone)
    levels = [merge_zones(zones, view, count) for count in _AREA_COUNTS if 2 * count <= len(zones)]

    def pack_group(group: str | None) -> dict[str, Any]:
        suffix, totals = ("", summary) if group is None else (f"_{group}", groups[group])
        flow = flows[f"flow{suffix}"].to_numpy(float)
        trips = everyone._replace(flow=flow).select(is_placed & (flow > 0))
        column = f"load_of{suffix}" if suffix and backdrop.has_streets else "load"
        volumes, has_jobs = backdrop.busiest[column].to_numpy(float), totals["jobs"] is not None
        on_roads = backdrop.busiest.get(name_both_ways(column), volumes)
        matched = np.bincount(steps.find_stops(trips.cost), trips.flow, steps.last + 1).cumsum()
        return {
            **{key: totals[key] for key in _TOTALS},
            "zones": _pack_figures(zones, suffix, trips, steps, has_jobs=has_jobs),
            "tables": pack_flows(trips, levels, len(zones), steps, len(groups) if suffix else 1),
            "matchedBy": [round(float(workers), 3) for workers in matched],
            "loads": pack_numbers(volumes, _choose_digits(volumes)),
            "roadLoads": pack_numbers(on_roads, _choose_digits(volumes)),
        }

    why = drop_speck_reasons(find_zone_reasons(zones, layers["residuals"]), zones)
    reason_codes, reasons = pd.factorize(why)
    name_codes, street_names = pd.factorize(name_streets(backdrop.busiest).fillna(""))
    unit = name_commute_unit(summary, summary["cost_unit"])
    traffic = pack_traffic(backdrop.busiest, summary)
    access = choose_map_measures(summary, zones)
    data = {
        "unit": unit,
        "access": {
            key: pack_numbers(zones[key], 0 if zones[key].max() > 100 else 3) for key in access
        },
        "traffic": traffic,
        "transit": (transit := pack_transit(layers)),
        "view": view[:, ::-1].tolist(),
        "zones": pack_zones(zones, view, backdrop.outlines) | {"name": list_zone_names(zones)},
        "reasons": {"words": list(reasons), "code": pack_numbers(reason_codes)},
        "areas": [
            {
                "centre": level.centre[:, ::-1].round(5).tolist(),
                "chief": level.largest_zone.tolist(),
                "size": np.bincount(level.area).tolist(),
            }
            for level in levels
        ],
        "people": [pack_group(group) for group in (None, *groups)],
        "steps": steps._asdict(),
        "filling": pack_filling(everyone.select(is_placed), zones["jobs"].to_numpy(float), steps),
        "streets": pack_streets(backdrop.streets),
        "loads": {
            "lines": pack_lines(backdrop.simplify_stretches()),
            "names": street_names.tolist(),
            "name": pack_numbers(name_codes),
            "kind": pack_numbers(classify_streets(backdrop.busiest)),
            "count": len(layers["streets"]),
        },
    }
    panel = render_template(
        "map.html",
        summary=summary,
        method=METHODS[summary["method"]],
        source=describe_census(summary["census"]) if summary["census"] else None,
        caption=describe_method_plainly(summary),
        unit=unit,
        access=access,
        about_loads=describe_loads(summary),
        is_resorted=is_matched_on_other_costs(summary),
        period=traffic and traffic["period"],
        gap=traffic and describe_gap(summary["traffic"]),
        total=format_total,
        has_riders=transit is not None,
        opens_on_riders=transit is not None and summary["network"]["mode"] == "transit",
    )
    return build_folium_page(_SCRIPTS, summary["title"], panel, "drawFlowMap", data)


def _pack_figures(
    zones: pd.DataFrame, suffix: str, trips: Trips, steps: Steps, *, has_jobs: bool
) -> dict[str, Any]:
    """Pack the zones' figures, less those of the jobs for a group that shares them."""
    names = [name for name in ZONE_COUNTS if has_jobs or "jobs" not in name]
    counts = {name: zones[name + suffix].to_numpy(float) for name in names}
    counts["out"] = np.bincount(trips.origin, trips.flow, len(zones)).astype(float)
    counts["in"] = np.bincount(trips.destination, trips.flow, len(zones)).astype(float)
    # A mean flow leaves tiny fractions of a worker over, which are no residuals to show.
    packed = {key: pack_numbers(counts[key], min(2, _choose_digits(counts[key]))) for key in counts}
    return packed | {key: pack_numbers(zones[key + suffix], steps.digits + 1) for key in ZONE_COSTS}


def _choose_steps(trips: Trips) -> Steps:
    """Return round stops over all but the dearest few trips."""
    top = (
        find_cost_quantiles(trips.flow, trips.cost, [0.999])[0] or trips.cost.max(initial=0) or 1.0
    )
    width = choose_round_step(top, _MAX_STEPS)
    return Steps(width, int(top / width) + 1, max(3, 2 - int(np.floor(np.log10(width)))))


def merge_zones(zones: pd.DataFrame, view: Floats, count: int) -> Areas:
    """Gather zones into about `count` areas, by k-means from a fixed start."""
    lonlat = wrap_longitudes(get_zone_centres(zones), view).clip(view[0], view[1])
    weight = (zones["workers"] + zones["jobs"]).to_numpy(float)
    weight = weight + (weight.mean() or 1) / 1000
    flat = lonlat * [np.cos(np.radians(lonlat[:, 1].mean())), 1]
    threads = available_threads() if len(zones) > _ZONES_AT_ONCE else 1

    def average(points: Floats, area: Ints) -> Floats:
        sums = np.column_stack([np.bincount(area, weight * axis) for axis in points.T])
        return np.asarray(sums / np.bincount(area, weight)[:, None])

    # Half way to starting by weight, so that neither a town nor the country takes every area.
    odds = np.sqrt(weight) / np.sqrt(weight).sum()
    means = flat[np.random.default_rng(0).choice(len(flat), count, replace=False, p=odds)]
    for _ in range(12):
        area = np.unique(KDTree(means).query(flat, workers=threads)[1], return_inverse=True)[1]
        means = average(flat, area)
    return Areas(area, average(lonlat, area), pd.Series(weight).groupby(area).idxmax().to_numpy())


def pack_flows(
    trips: Trips, levels: list[Areas], zone_count: int, steps: Steps, sharing: int
) -> list[dict[str, Any]]:
    """Pack the flows held for each set of areas, and last for the zones.

    `sharing` is the number of groups that divide the room on the page between them.
    """
    tables = []
    for level in levels:
        merged = trips.sum_by_area(level.area).sort_by_flow()
        held = np.arange(len(merged.flow)) < _AREA_FLOWS / sharing**0.5
        tables.append(_pack_table(merged, held, len(held), steps))
    count = len(trips.flow)
    if count <= _ALL_FLOWS / sharing:
        held = np.ones(count, dtype=bool)
        return [*tables, _pack_table(trips.sort_by_flow(), held, count, steps)]
    largest = math.ceil(_LARGEST / sharing)
    per_zone = max(1, min(_OF_EACH_ZONE, _OF_ALL_ZONES // (2 * zone_count * sharing)))
    trips = trips.select(_mark_candidates(trips, largest, per_zone)).sort_by_flow()
    held = np.arange(len(trips.flow)) < largest
    for ends in (trips.origin, trips.destination):
        held |= pd.Series(ends).groupby(ends).cumcount().to_numpy() < per_zone
    return [*tables, _pack_table(trips, held, count, steps)]


def _mark_candidates(trips: Trips, largest: int, per_zone: int) -> Mask:
    """Mark, without sorting, the flows that may be among the largest of all or of a zone's.

    Flows are counted by their power of two, and each power is taken whole until there are enough.
    """
    power = np.frexp(trips.flow)[1]
    band = np.minimum(power.max() - power, _HALVINGS - 1)
    chosen = trips.origin == trips.destination
    chosen |= band <= (np.bincount(band).cumsum() < largest).sum()
    for ends in (trips.origin, trips.destination):
        counts = np.bincount(ends * _HALVINGS + band, minlength=(ends.max() + 1) * _HALVINGS)
        last_band = (counts.reshape(-1, _HALVINGS).cumsum(axis=1) < per_zone).sum(axis=1)
        chosen |= band <= last_band[ends]
    return np.asarray(chosen)


def _choose_digits(values: Floats) -> int:
    """Return the decimals that keep counts to about three figures, or none if they are whole."""
    if (values == np.rint(values)).all():
        return 0
    return int(np.clip(2 - np.floor(np.log10(np.median(values[values > 0]))), 1, 6))


def _pack_table(trips: Trips, held: Mask, count: int, steps: Steps) -> dict[str, Any]:
    shown = trips.select(held | (trips.origin == trips.destination))
    return {
        "count": count,
        "home": pack_numbers(shown.origin),
        "work": pack_numbers(shown.destination),
        "flow": pack_numbers(shown.flow, _choose_digits(shown.flow), steps=True),
        "cost": pack_numbers(steps.round_up(shown.cost), steps.digits),
    }


def pack_filling(trips: Trips, jobs: Floats, steps: Steps) -> dict[str, Any]:
    """Pack the rise in the percentage of each zone's jobs that are filled, at each stop."""
    size = steps.last + 1
    cell = trips.destination * size + steps.find_stops(trips.cost)
    taken = np.bincount(cell, trips.flow, len(jobs) * size).reshape(-1, size)
    rises = np.empty(taken.shape, np.int8)
    for first in range(0, len(jobs), _ZONES_AT_ONCE):
        rows = slice(first, first + _ZONES_AT_ONCE)
        percent = _compute_percent_filled(taken[rows].cumsum(axis=1), jobs[rows])
        rises[rows] = np.diff(percent, axis=1, prepend=0)
    cells = np.flatnonzero(rises)
    return {"where": pack_numbers(cells, steps=True), "rise": pack_numbers(rises.ravel()[cells])}


def _compute_percent_filled(taken: np.ndarray, jobs: Floats) -> Floats:
    share = ratio(taken.astype(float), np.broadcast_to(jobs[:, None], taken.shape), 0.0)
    # A mean flow has a long tail of fractions of a worker, which would keep every zone open.
    is_full = (share > 0.99) & (jobs[:, None] - taken < 0.5)
    is_full &= jobs[:, None] - taken[:, -1:] < NEGLIGIBLE_COUNT
    return np.where(is_full, 100, np.floor(100 * share + 1e-9).clip(share > 0, 99))
