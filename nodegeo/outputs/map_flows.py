"""Choose the flows that the map holds: between zones, between merged areas, and by cost."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio
from nodegeo._utils.threads import available_threads
from nodegeo.analysis.lengths import cost_at, round_step
from nodegeo.outputs.layers import SPECK, flow_ends
from nodegeo.outputs.packing import packed

#: Up to this many flows, the map holds them all.
_ALL = 120_000
#: Of more, it holds the largest, and each zone's largest out and in, up to so many in all.
_LARGEST, _OF_EACH_ZONE, _OF_ALL_ZONES = 15_000, 20, 400_000
_AREAS = (40, 160, 640)
_OF_AREAS = 4000
_MOST_STEPS = 100
_HALVINGS = 48
_ZONES_AT_ONCE = 4096


class Trips(NamedTuple):
    """Flows between rows of zones, or of areas."""

    home: Ints
    work: Ints
    flow: Floats
    cost: Floats

    @classmethod
    def of(cls, flows: pd.DataFrame, zones: pd.DataFrame) -> "Trips":
        """Return the rows of a table of flows."""
        return cls(*flow_ends(flows, zones), *(flows[n].to_numpy(float) for n in ("flow", "cost")))

    @property
    def placed(self) -> Mask:
        """Whether each has both its zones, which a user may have filtered."""
        return np.asarray((self.home >= 0) & (self.work >= 0))

    def where(self, chosen: np.ndarray) -> "Trips":
        """Return some of them."""
        return Trips(*(column[chosen] for column in self))

    def ranked(self) -> "Trips":
        """Put the largest first. Equal ones are shuffled, or the first would be in one district."""
        lots = pd.util.hash_array(self.home << 32 | self.work)
        return self.where(np.lexsort((lots, -self.flow)))

    def between(self, area: Ints) -> "Trips":
        """Add them up by each zone's area, with their mean costs."""
        count = int(area.max(initial=0)) + 1
        pair = area[self.home] * count + area[self.work]
        weights = self.flow, self.flow * self.cost
        flow, spent = (np.bincount(pair, each).astype(float) for each in weights)
        used = np.flatnonzero(flow)
        return Trips(used // count, used % count, flow[used], spent[used] / flow[used])


class Areas(NamedTuple):
    """Nearby zones, merged."""

    #: For each zone.
    area: Ints
    #: For each area: its longitude and latitude, and its zone of most workers and jobs.
    centre: Floats
    chief: Ints


class Steps(NamedTuple):
    """The slider's stops are `width` apart. The last takes in all dearer trips too."""

    width: float
    last: int
    #: The decimals that costs are kept to.
    digits: int

    def of(self, cost: Floats) -> Ints:
        """Return the first stop that admits each cost, as the page works it out."""
        stops = np.ceil(self.kept(cost) / self.width - 1e-6)
        return np.asarray(stops.clip(0, self.last).astype(np.int64))

    def kept(self, cost: Floats) -> Floats:
        """Round costs up, so that none comes in at a stop that it is past."""
        return np.asarray(np.ceil(cost * 10.0**self.digits - 1e-6) / 10.0**self.digits)


def steps_for(trips: Trips) -> Steps:
    """Return round stops over all but the dearest few trips."""
    top = cost_at(trips.flow, trips.cost, [0.999])[0] or trips.cost.max(initial=0) or 1.0
    width = round_step(top, _MOST_STEPS)
    return Steps(width, int(top / width) + 1, max(3, 2 - int(np.floor(np.log10(width)))))


def merged_areas(places: Floats, weight: Floats, count: int) -> Areas:
    """Gather zones into about `count` areas, by k-means from a fixed start."""
    weight = weight + (weight.mean() or 1) / 1000
    flat = places * [np.cos(np.radians(places[:, 1].mean())), 1]
    # Half way to starting by weight, so that neither a town nor the country takes every area.
    odds = np.sqrt(weight) / np.sqrt(weight).sum()
    means = flat[np.random.default_rng(0).choice(len(flat), count, replace=False, p=odds)]
    for _ in range(12):
        area = np.unique(_nearest(means, flat), return_inverse=True)[1]
        means, centre = (
            np.column_stack([np.bincount(area, weight * axis) for axis in each.T])
            / np.bincount(area, weight)[:, None]
            for each in (flat, places)
        )
    return Areas(area, centre, pd.Series(weight).groupby(area).idxmax().to_numpy())


def _nearest(means: Floats, places: Floats) -> Ints:
    threads = available_threads() if len(places) > _ZONES_AT_ONCE else 1
    return np.asarray(KDTree(means).query(places, workers=threads)[1])


def area_levels(places: Floats, weight: Floats) -> list[Areas]:
    """Return ever finer sets of areas, each with at most half as many as there are zones."""
    return [merged_areas(places, weight, count) for count in _AREAS if 2 * count <= len(places)]


def flow_tables(
    trips: Trips, levels: list[Areas], zones: int, steps: Steps, sharing: int
) -> list[dict[str, Any]]:
    """Return the flows held for each set of areas, and last for the zones.

    `sharing` is the number of groups that divide the room on the page between them.
    """
    tables = []
    for level in levels:
        merged = trips.between(level.area).ranked()
        held = np.arange(len(merged.flow)) < _OF_AREAS / sharing**0.5
        tables.append(_table(merged, held, len(held), steps))
    count = len(trips.flow)
    if count <= _ALL / sharing:
        return [*tables, _table(trips.ranked(), np.ones(count, dtype=bool), count, steps)]
    largest = math.ceil(_LARGEST / sharing)
    each = max(1, min(_OF_EACH_ZONE, _OF_ALL_ZONES // (2 * zones * sharing)))
    trips = trips.where(_contenders(trips, largest, each)).ranked()
    held = np.arange(len(trips.flow)) < largest
    for ends in (trips.home, trips.work):
        held |= pd.Series(ends).groupby(ends).cumcount().to_numpy() < each
    return [*tables, _table(trips, held, count, steps)]


def _contenders(trips: Trips, largest: int, each: int) -> Mask:
    """Mark, without sorting, the flows that may be among the largest of all or of a zone's.

    Flows are counted by their power of two, and each power is taken whole until there are enough.
    """
    power = np.frexp(trips.flow)[1]
    band = np.minimum(power.max() - power, _HALVINGS - 1)
    chosen = (trips.home == trips.work) | (band <= (np.bincount(band).cumsum() < largest).sum())
    for ends in (trips.home, trips.work):
        counts = np.bincount(ends * _HALVINGS + band, minlength=(ends.max() + 1) * _HALVINGS)
        chosen |= band <= (counts.reshape(-1, _HALVINGS).cumsum(axis=1) < each).sum(axis=1)[ends]
    return np.asarray(chosen)


def count_digits(values: Floats) -> int:
    """Return the decimals that keep counts to about three figures, or none if they are whole."""
    if (values == np.rint(values)).all():
        return 0
    return int(np.clip(2 - np.floor(np.log10(np.median(values[values > 0]))), 1, 6))


def _table(trips: Trips, held: Mask, count: int, steps: Steps) -> dict[str, Any]:
    own = trips.where(held | (trips.home == trips.work))
    return {
        "count": count,
        "home": packed(own.home),
        "work": packed(own.work),
        "flow": packed(own.flow, count_digits(own.flow), steps=True),
        "cost": packed(steps.kept(own.cost), steps.digits),
    }


def matched_by_step(trips: Trips, steps: Steps) -> list[float]:
    """Return the workers who are matched by each stop."""
    matched = np.bincount(steps.of(trips.cost), trips.flow, steps.last + 1).cumsum()
    return [round(float(each), 3) for each in matched]


def filling(trips: Trips, jobs: Floats, steps: Steps) -> dict[str, Any]:
    """Return where, among zones by stops, the percentage of jobs filled rises, and by how much."""
    size = steps.last + 1
    taken = np.bincount(trips.work * size + steps.of(trips.cost), trips.flow, len(jobs) * size)
    taken = taken.reshape(-1, size)
    rises = np.empty(taken.shape, np.int8)
    for first in range(0, len(jobs), _ZONES_AT_ONCE):
        rows = slice(first, first + _ZONES_AT_ONCE)
        percent = _percent_filled(taken[rows].cumsum(axis=1), jobs[rows])
        rises[rows] = np.diff(percent, axis=1, prepend=0)
    where = np.flatnonzero(rises)
    return {"where": packed(where, steps=True), "rise": packed(rises.ravel()[where])}


def _percent_filled(taken: np.ndarray, jobs: Floats) -> Floats:
    share = ratio(taken.astype(float), np.broadcast_to(jobs[:, None], taken.shape), 0.0)
    # A mean flow has a long tail of fractions of a worker, which would keep every zone open.
    is_full = (share > 0.99) & (jobs[:, None] - taken < 0.5)
    is_full &= jobs[:, None] - taken[:, -1:] < SPECK
    return np.where(is_full, 100, np.floor(100 * share + 1e-9).clip(share > 0, 99))
