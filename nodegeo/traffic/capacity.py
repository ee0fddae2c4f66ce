"""The lanes, capacity and delay curve of every street: as stated, or else guessed by its class."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Mask
from nodegeo.config.traffic import TrafficSettings
from nodegeo.network.lanes import LANE_COLUMNS
from nodegeo.network.model import Streets
from nodegeo.network.tag_rules import STREET_CLASSES


class _Usual(NamedTuple):
    """Lanes in each direction of a one-way and of a two-way street, and vehicles an hour a lane."""

    one_way_lanes: float
    two_way_lanes: float
    lane_capacity: float
    alpha: float = 1.2
    beta: float = 2.0


# The curve is gentler than a travel model's. Where most lanes are a guess, a steep curve invents
# queues, and one that rises early spreads traffic over parallel streets as counts show it to be.
_USUAL = {
    "motorway": _Usual(3, 2, 1900),
    "motorway_link": _Usual(2, 1, 1500),
    "trunk": _Usual(2, 2, 1600),
    "trunk_link": _Usual(2, 1, 1200),
    "primary": _Usual(2, 2, 1000),
    "primary_link": _Usual(1, 1, 1000),
    "secondary": _Usual(2, 1, 900),
    "secondary_link": _Usual(1, 1, 900),
    "tertiary": _Usual(1, 1, 600),
    "tertiary_link": _Usual(1, 1, 600),
    "unclassified": _Usual(1, 1, 600),
    "road": _Usual(1, 1, 600),
    "residential": _Usual(1, 1, 600),
    "ferry": _Usual(1, 1, 200, alpha=0.0),
}
_OTHER = _Usual(1, 1, 400)
_MOST_IN_A_LANE = 2400


class Capacities(NamedTuple):
    """A row for each segment, and a column for each direction."""

    lanes: Floats
    #: Vehicles an hour, on all the lanes.
    hourly: Floats
    alpha: Floats
    beta: Floats
    #: Whether neither the lanes nor the capacity was stated.
    is_guessed: Mask
    has_no_lanes: Mask


def find_capacities(streets: Streets, settings: TrafficSettings) -> Capacities:
    """Fill in what the streets do not state, and apply a scenario's edits."""
    ways, way = streets.ways, streets.segments.way
    stated = ways.reindex(columns=list(LANE_COLUMNS)).to_numpy(dtype=float)
    usual = np.array([_USUAL.get(name, _OTHER) for name in STREET_CLASSES])[ways["rank"]]
    one_way_lanes, two_way_lanes, *others = usual.T
    is_one_way = ways.reindex(columns=["one_way"])["one_way"].eq(True).to_numpy()
    guess, per_lane, alpha, beta = (
        _overrule(default, given, streets)
        for default, given in zip(
            [np.where(is_one_way, one_way_lanes, two_way_lanes), *others],
            (settings.lanes, settings.lane_capacity, settings.alpha, settings.beta),
            strict=True,
        )
    )
    # A direction that an edit has opened is like the other.
    lanes, hourly = (
        _fill(pair, np.where(is_one_way[:, None], pair[:, ::-1], np.nan))
        for pair in (stated[:, 0:2], stated[:, 2:4])
    )
    has_no_lanes = np.isnan(lanes)
    is_guessed = has_no_lanes & np.isnan(hourly)
    # A stated capacity may show that a street has fewer lanes than its class, or must have more.
    usual = np.fmin(guess[:, None], np.rint(hourly / per_lane[:, None]).clip(1))
    lanes = _fill(lanes, np.fmax(usual, np.ceil(hourly / _MOST_IN_A_LANE)))
    hourly = _fill(hourly, lanes * per_lane[:, None])
    lanes, hourly = lanes[way], hourly[way]
    if streets.edited_lanes is not None:
        added, factor = np.moveaxis(streets.edited_lanes, 2, 0)
        lanes, hourly = lanes + added, hourly * factor
    alpha, beta = (
        _fill(stated[:, 4:6], alpha[:, None])[way],
        _fill(stated[:, 6:8], beta[:, None])[way],
    )
    hourly = hourly * settings.capacity_factor
    return Capacities(lanes, hourly, alpha, beta, is_guessed[way], has_no_lanes[way])


def find_speed_factors(streets: Streets, settings: TrafficSettings) -> Floats:
    """Return, for each segment, the share of its speed at which it is driven when empty."""
    by_way = _overrule(np.ones(len(streets.ways)), settings.speed_factor, streets)
    return np.asarray(by_way[streets.segments.way])


def _overrule(by_way: Floats, by_class: Mapping[str, float], streets: Streets) -> Floats:
    given = [by_class.get(name, by_class.get("default", np.nan)) for name in STREET_CLASSES]
    return _fill(np.array(given)[streets.ways["rank"]], by_way)


def _fill(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)
