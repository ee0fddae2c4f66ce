"""The streets as one-way links with delay curves, and the same links after an edit."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo.analysis.loads import StreetTraffic
from nodegeo.assignment.curves import Curves, make_curves
from nodegeo.config.network import NetworkSettings
from nodegeo.config.traffic import TrafficSettings
from nodegeo.network.cuts import match_segments
from nodegeo.network.geography import coordinate_keys
from nodegeo.network.links import Parts
from nodegeo.network.model import Streets
from nodegeo.routing.private_links import Layered
from nodegeo.traffic.capacity import find_capacities, find_speed_factors
from nodegeo.traffic.junctions import find_waits


class TrafficLinks(NamedTuple):
    """Links for routing, and what they stand for.

    A *side* is a part of a street in one direction: twice the part's number, plus 1 if backward.
    """

    streets: Streets
    parts: Parts
    tail: Ints
    head: Ints
    size: int
    #: Each link's side, or -1 for one between the copies of a node.
    side: Ints
    #: The nodes that trips leave from and arrive at, for each node of the parts.
    departure: Ints
    arrival: Ints

    def by_link(self, by_side: Floats) -> Floats:
        """Turn figures by side into figures by link, with 0 for one that is no street."""
        return np.asarray(np.concatenate([by_side, np.zeros((1, *by_side.shape[1:]))])[self.side])

    def by_side(self, by_link: Floats) -> Floats:
        """Add up volumes by link into volumes by side."""
        return np.asarray(np.bincount(self.side + 1, by_link, 2 * len(self.parts.tail) + 1)[1:])

    def label_pieces(self) -> Ints:
        """Number the pieces of network in which every node can be both left and reached."""
        parts = self.parts
        ends = np.column_stack([parts.tail, parts.head])
        is_open = self.streets.segments.access[parts.segment] > 0
        graph = adjacency(ends[is_open], ends[:, ::-1][is_open], parts.size)
        return np.asarray(connected_components(graph, connection="strong")[1], dtype=np.int64)


class Conditions(NamedTuple):
    """What each side is like with no traffic."""

    km: Floats
    #: Of driving, and of waiting at the junction at its end.
    minutes: Floats
    wait: Floats
    toll: Floats
    lanes: Floats
    #: Vehicles in the period.
    capacity: Floats
    alpha: Floats
    beta: Floats
    #: 1 where the lanes are a guess.
    guessed: Floats
    preload: Floats

    def make_curves(self, network: NetworkSettings, links: TrafficLinks) -> Curves:
        """Return each link's curve of generalised cost."""
        weights = network.weights
        fixed = weights.time * self.wait + weights.distance * self.km + weights.toll * self.toll
        columns = weights.time * self.minutes, self.capacity, self.alpha, self.beta, fixed
        return make_curves(*[links.by_link(column) for column in (*columns, self.preload)])

    def find_delay(self, volume: Floats) -> Floats:
        """Return the minutes that traffic adds to each side. `volume` counts any preload."""
        return np.asarray(self.minutes * self.alpha * (volume / self.capacity) ** self.beta)

    def describe_traffic(self, volume: Floats, links: TrafficLinks, chosen: Mask) -> StreetTraffic:
        """Return the traffic of the chosen parts, given the volume of every side."""
        is_open = links.streets.segments.access[links.parts.segment].ravel() > 0
        minutes, delay = self.minutes * is_open, self.find_delay(volume) * is_open
        columns = (
            volume,
            self.capacity * is_open,
            self.lanes * is_open,
            self.guessed,
            minutes,
            delay,
        )
        return StreetTraffic(*(column.reshape(-1, 2)[chosen] for column in columns))


def list_traffic_links(streets: Streets, parts: Parts, layered: Layered) -> TrafficLinks:
    """Take the links of the router, but only once those that several of its states have."""
    rows = pd.DataFrame({"tail": layered.links.tail, "head": layered.links.head})
    rows["side"] = layered.original
    tail, head, side = (rows.drop_duplicates() if streets.access_history else rows).to_numpy().T
    ends = np.ascontiguousarray(tail), np.ascontiguousarray(head)
    return TrafficLinks(
        streets, parts, *ends, layered.size, side, layered.departure, layered.arrival
    )


def find_conditions(
    links: TrafficLinks, network: NetworkSettings, traffic: TrafficSettings, preload: Floats
) -> Conditions:
    """Time and measure each side. `preload` is by segment and direction."""
    streets, (segment, start, end, *_) = links.streets, links.parts
    share, capacities = (end - start)[:, None], find_capacities(streets, traffic)
    km = np.repeat(streets.segments.metres[segment, None] * share / 1000, 2, axis=1)
    seconds = streets.segments.seconds / find_speed_factors(streets, traffic)[:, None]
    waits = find_waits(streets, traffic.signal_seconds, traffic.junction_seconds)
    is_at_end = np.column_stack([links.parts.whole_end == 1, links.parts.whole_start == 0])
    columns = {
        "km": km,
        "minutes": seconds[segment] * share / 60,
        "wait": waits[streets.spans.whole[segment]] * is_at_end / 60,
        "toll": km * streets.tolls(network.toll_per_km)[segment],
        "lanes": capacities.lanes[segment],
        "capacity": capacities.hourly[segment] * traffic.hours,
        "alpha": capacities.alpha[segment],
        "beta": capacities.beta[segment],
        "guessed": capacities.is_guessed[segment].astype(float),
        "preload": (preload * (streets.segments.access > 0))[segment],
    }
    return Conditions(**{name: values.ravel() for name, values in columns.items()})


def match_links(
    old: TrafficLinks, old_links: Ints, new: TrafficLinks, new_links: Ints
) -> tuple[Ints, Ints]:
    """Pair off some links of two networks that lie along each other, in the order of travel."""
    if old is new:
        return old_links, old_links
    before, after = old.streets.uncut(), new.streets.uncut()
    twin, flipped = np.arange(len(before.segments.way)), np.zeros(len(before.segments.way), bool)
    if not np.array_equal(before.places, after.places[: len(before.places)]) or not np.array_equal(
        before.segments.ends, after.segments.ends[: len(twin)]
    ):
        twin, flipped = match_segments(before, after)
    same = np.arange(len(after.segments.way))
    pairs = _locate_links(old, old_links, twin, flipped).merge(
        _locate_links(new, new_links, same, same < 0), on=["is_street", "key"]
    )
    shared = np.minimum(pairs["end_x"], pairs["end_y"]) - pairs[["start_x", "start_y"]].max(axis=1)
    pairs = pairs[shared > 1e-9].sort_values("start_y", kind="stable")
    return pairs["link_x"].to_numpy(), pairs["link_y"].to_numpy()


def _locate_links(
    links: TrafficLinks, chosen: Ints, twin: Ints, flipped: np.ndarray
) -> pd.DataFrame:
    """Key links by whole segment and direction, or by the place of the node that they copy."""
    parts, streets = links.parts, links.streets
    is_street = links.side[chosen] >= 0
    part, is_backward = np.divmod(links.side[chosen], 2)
    whole = streets.spans.whole[parts.segment[part]]
    start, end = parts.whole_start[part], parts.whole_end[part]
    places = np.pad(streets.places, ((0, parts.size - len(streets.places)), (0, 0)))
    is_cut = parts.start > 0
    places[parts.tail[is_cut]] = streets.along(parts.segment[is_cut], parts.start[is_cut])
    place = coordinate_keys(places[links.tail[chosen] % parts.size])
    columns = {
        "link": chosen,
        "is_street": is_street,
        "key": np.where(is_street, 2 * twin[whole] + (is_backward ^ flipped[whole]), place),
        "start": np.where(is_street, np.where(is_backward, 1 - end, start), 0),
        "end": np.where(is_street, np.where(is_backward, 1 - start, end), 1),
    }
    return pd.DataFrame(columns)
