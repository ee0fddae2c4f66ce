"""Turn vehicles between zones into *packets*: vehicles from one point to another.

A large flow is dealt out over many pairs of its two zones' points. With many zones, an origin's
small flows to neighbouring zones travel as one *bundle*, to one of them that is drawn by its size.
Every draw depends on the zones alone, so a small change in the flows is a small change in packets.
"""

from typing import NamedTuple

import numpy as np
from pandas.util import hash_array

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.traffic.trip_ends import TripEnds

# Steps of these sizes fill a line, and a square, as evenly as can be.
_GOLDEN, _SILVER = 0.6180339887498949, 0.41421356237309515
_PLASTIC = 0.7548776662466927, 0.5698402909980532


class Grain(NamedTuple):
    """The most vehicles in one packet, and in one bundle of several OD pairs."""

    packet: float
    bundle: float


class Packets(NamedTuple):
    #: By origin and destination; -1 where there is no path.
    bundle_of_pair: np.ndarray
    #: For each packet: its bundle, its share of that, and its position in `ends`.
    bundle: Ints
    share: Floats
    leg: Ints
    #: Rows of two points, sorted, with none there twice.
    ends: Ints

    def deal_out(self, pairs: Ints, flows: Floats) -> Floats:
        """Turn columns of flows by OD pair into flows by row of `ends`."""
        bundle = self.bundle_of_pair[pairs[:, 0], pairs[:, 1]] + 1
        size = int(self.bundle.max(initial=0)) + 2
        by_leg = np.zeros((len(self.ends), flows.shape[1]))
        for column, flow in enumerate(flows.T):
            by_packet = np.bincount(bundle, flow, size)[self.bundle + 1] * self.share
            by_leg[:, column] = np.bincount(self.leg, by_packet, len(self.ends))
        return by_leg

    def average(self, pairs: Ints, by_leg: Floats) -> Floats:
        """Turn columns of figures by row of `ends` into each OD pair's mean; 0 with no path."""
        bundle = self.bundle_of_pair[pairs[:, 0], pairs[:, 1]] + 1
        size = int(self.bundle.max(initial=0)) + 2
        means = np.zeros((len(pairs), by_leg.shape[1]))
        for column, figure in enumerate(by_leg.T):
            weighted = figure[self.leg] * self.share
            means[:, column] = np.bincount(self.bundle + 1, weighted, size)[bundle]
        return means


def pack_trips(
    vehicles: Floats,
    has_path: Mask,
    rows: tuple[Ints, Ints],
    in_order: Ints,
    points: TripEnds,
    grain: Grain,
) -> tuple[Packets, Floats]:
    """Return the packets, and the vehicles on each row of their `ends`.

    `rows` are the zones of the origins and of the destinations. `in_order` lists the destinations
    with neighbours next to each other.
    """
    origins, destinations = rows
    leader = np.broadcast_to(np.arange(len(destinations)), vehicles.shape)
    if grain.bundle:
        leader = np.empty(vehicles.shape, np.int64)
        lots = _draw_lots(origins, destinations[in_order])
        leaders = _choose_leaders(vehicles[:, in_order], has_path[:, in_order], lots, grain.bundle)
        leader[:, in_order] = in_order[leaders]
    is_leader = has_path & (leader == np.arange(len(destinations)))
    numbers = np.cumsum(is_leader, dtype=np.int32).reshape(vehicles.shape) - 1
    bundle_of_pair = np.where(has_path, np.take_along_axis(numbers, leader, axis=1), np.int32(-1))
    origin, destination = np.nonzero(is_leader)
    home, work = origins[origin], destinations[destination]
    size = np.bincount(bundle_of_pair[has_path], vehicles[has_path], len(home))

    # Packets fill in turn, until there are as many as pairs of points. Then they all grow.
    counts = np.diff(points.first)
    most = counts[home] * counts[work]
    full = np.maximum(grain.packet, size / most)
    count = np.ceil(size / full).clip(1, most).astype(np.int64)
    bundle = np.repeat(np.arange(len(home)), count)
    number = np.arange(len(bundle)) - np.repeat(count.cumsum() - count, count)
    load = np.minimum(full[bundle], size[bundle] - number * full[bundle]).clip(0)
    share = np.divide(load, size[bundle], out=np.ones(len(load)), where=size[bundle] > 0)

    def pick_points(zone: Ints, other: Ints, step: float) -> Ints:
        along = ((other * _GOLDEN + zone * _SILVER)[bundle] + number * step) % 1
        return np.asarray(points.first[zone][bundle] + (along * counts[zone][bundle]).astype(int))

    start, end = pick_points(home, work, _PLASTIC[0]), pick_points(work, home, _PLASTIC[1])
    keys, leg = np.unique(start * len(points.node) + end, return_inverse=True)
    ends = np.column_stack(np.divmod(keys, len(points.node)))
    trips = np.bincount(leg, load, len(keys)).astype(float)
    return Packets(bundle_of_pair, bundle, share, leg, ends), trips


def _draw_lots(origins: Ints, destinations: Ints) -> Floats:
    """Return a wait for each pair, from the exponential distribution, that its zones decide."""
    hashed = hash_array(((origins[:, None] << 32) + destinations).ravel()) >> np.uint64(11)
    return np.asarray(-np.log((hashed + 0.5) / 2**53).reshape(len(origins), -1))


def _choose_leaders(vehicles: Floats, has_path: Mask, lots: Floats, most: float) -> Ints:
    """Return the column that each flow travels to.

    Runs of 2, 4, 8 and so on columns are one bundle while they have no more than `most` vehicles.
    The first to arrive leads, when each waits for its lot over its size: a draw by size.
    """
    columns = vehicles.shape[1]
    arrives = np.where(has_path, lots / np.maximum(vehicles, 1e-200), np.inf)
    first = np.broadcast_to(np.arange(columns), vehicles.shape)
    leader, total, width = first.copy(), vehicles, 1
    while width < columns:
        padding = (0, 0), (0, total.shape[1] % 2)
        total, first = np.pad(total, padding), np.pad(first, padding)
        arrives = np.pad(arrives, padding, constant_values=np.inf)
        is_later = arrives[:, 1::2] < arrives[:, ::2]
        first = np.where(is_later, first[:, 1::2], first[:, ::2])
        arrives = np.minimum(arrives[:, ::2], arrives[:, 1::2])
        total, width = total[:, ::2] + total[:, 1::2], 2 * width
        run = np.arange(columns) // width
        np.copyto(leader, first[:, run], where=(total <= most)[:, run])
    return leader
