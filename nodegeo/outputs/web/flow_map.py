"""The flows that the map holds: between zones, between merged areas, and by cost."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio
from nodegeo._utils.threads import available_threads
from nodegeo.analysis.trip_lengths import choose_round_step, find_cost_quantiles
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.outputs.layers import NEGLIGIBLE_COUNT, find_flow_ends
from nodegeo.outputs.web.backdrop import wrap_longitudes
from nodegeo.outputs.web.packing import choose_digits, pack_numbers

#: Up to this many flows, the map holds them all.
_ALL_FLOWS = 120_000
#: Of more, it holds the largest, and each zone's largest out and in, up to so many in all.
_LARGEST, _OF_EACH_ZONE, _OF_ALL_ZONES = 15_000, 20, 400_000
#: It holds so many flows between districts, and between each set of areas.
_AREA_FLOWS = 4000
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


def choose_steps(trips: Trips) -> Steps:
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
    trips: Trips, merged: list[Trips], zone_count: int, steps: Steps, sharing: int
) -> list[dict[str, Any]]:
    """Pack the flows held of each set of `merged` ones, and last of those between zones.

    `sharing` is the number of groups that divide the room on the page between them.
    """
    tables = []
    for each in merged:
        held = np.arange(len(each.flow)) < _AREA_FLOWS / sharing**0.5
        tables.append(_pack_table(each.sort_by_flow(), held, each, 0, steps))
    every, count = trips, len(trips.flow)
    if count <= _ALL_FLOWS / sharing:
        held = np.ones(count, dtype=bool)
        return [*tables, _pack_table(trips.sort_by_flow(), held, every, zone_count, steps)]
    largest = math.ceil(_LARGEST / sharing)
    per_zone = max(1, min(_OF_EACH_ZONE, _OF_ALL_ZONES // (2 * zone_count * sharing)))
    trips = trips.select(_mark_candidates(trips, largest, per_zone)).sort_by_flow()
    held = np.arange(len(trips.flow)) < largest
    for ends in (trips.origin, trips.destination):
        held |= pd.Series(ends).groupby(ends).cumcount().to_numpy() < per_zone
    return [*tables, _pack_table(trips, held, every, zone_count, steps)]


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


def _pack_table(trips: Trips, held: Mask, every: Trips, size: int, steps: Steps) -> dict[str, Any]:
    shown = trips.select(held | (trips.origin == trips.destination))
    totals = (np.bincount(end, every.flow, size) for end in (every.origin, every.destination))
    leaving, arriving = (pack_numbers(each, min(2, choose_digits(each))) for each in totals)
    return {
        "count": len(every.flow),
        "out": leaving,
        "in": arriving,
        "home": pack_numbers(shown.origin),
        "work": pack_numbers(shown.destination),
        "flow": pack_numbers(shown.flow, choose_digits(shown.flow), steps=True),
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
