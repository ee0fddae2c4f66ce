"""Put the far end of every trip across the boundary in one of a few outside zones."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio
from nodegeo.config import Config
from nodegeo.inputs.census.codes import STATES, State
from nodegeo.inputs.flows.crossers import ENDS, Crossers, pad_census_code
from nodegeo.inputs.ids import GEOID_DIGITS
from nodegeo.inputs.zones.outside import ID_PREFIX, PLACE_COLUMNS
from nodegeo.model.boundary.clusters import FARTHEST_METRES, Surroundings, list_outside_zones
from nodegeo.model.boundary.guessing import Sites, Trips, list_sites, measure_nearness, weigh_sites
from nodegeo.network.model import Streets
from nodegeo.network.snapping.gates import Edge

_MOST_ZONES = 12
#: The ends of trips that may pass through are gathered into so many places.
_MOST_FAR_ENDS = 60
#: Where this share of those who cross can be placed, the rest are taken to be like them.
_MOSTLY_KNOWN = 0.8
_STATE_MARGIN_DEGREES = 0.1
_ROWS_AT_ONCE = 100_000


class Crossing(NamedTuple):
    """The trips across the boundary in one direction."""

    #: The id of each one's far end.
    place: np.ndarray
    #: Its near end, as a position in `units`: the ids of the zones, or of their districts.
    unit: Ints
    units: pd.Index
    #: For each unit, its row of the zones; -1 for a district.
    rows: Ints
    #: A column for each group.
    flows: Floats


class Placed(NamedTuple):
    """The outside zones, and their flows in and then out: by zone, by unit and by group."""

    zones: gpd.GeoDataFrame
    flows: list[Floats]
    #: The commuters whose far end is guessed, and those whose far end was brought nearer.
    guessed: float = 0.0
    too_far: float = 0.0
    #: Whether the guess is only that they are like the rest.
    is_like_the_rest: bool = False
    #: For traffic: the commuters who pass through the area, from each zone to each.
    passing: Floats | None = None


def place_crossers(
    crossers: Crossers,
    ways: list[Crossing],
    inside: pd.DataFrame,
    beyond: pd.DataFrame,
    zones: gpd.GeoDataFrame,
    streets: Streets | None,
    config: Config,
) -> Placed:
    """Place the trips in and out.

    `inside` has the flows within the area, by the rows of connected zones, and `beyond` those with
    neither end in it, by id.
    """
    codes, ids = pd.factorize(np.concatenate([way.place for way in ways]))
    people = np.bincount(codes, np.concatenate([way.flows.sum(axis=1) for way in ways])).astype(
        float
    )
    by_way = np.split(codes, [len(ways[0].place)])
    if zones.geometry.isna().any():
        nowhere = dict.fromkeys(PLACE_COLUMNS, np.full(1, np.nan))
        only = list_outside_zones([f"{ID_PREFIX}all"], ["Outside"], [None], nowhere)
        flows = [_add_up(way, np.zeros(len(way.unit), np.int64), 1) for way in ways]
        return Placed(only, flows, people.sum())

    around, states = Surroundings(zones), _find_states(list(ids), zones)
    edge = None if streets is None else Edge(zones, streets)
    points = around.plane.metres(crossers.locate(list(ids)))
    for state in set(filter(None, states)):
        lon, lat = around.plane.degrees(around.centre[None])[0]
        west, south, east, north = state.extent
        nearest = around.plane.metres(np.clip([[lon, lat]], [west, south], [east, north]))
        if around.find_edge(nearest)[1][0] > FARTHEST_METRES:
            points[~np.isfinite(points[:, 0]) & [each == state for each in states]] = nearest
    is_known = np.isfinite(points[:, 0])
    too_far = people[is_known][around.find_edge(points[is_known])[1] > FARTHEST_METRES].sum()
    known = Sites(around.bring_within_reach(points[is_known]), people[is_known])

    # Those that are not known are spread over sites, which then count as places.
    sites, spread = Sites(np.empty((0, 2)), np.empty(0)), []
    is_like_the_rest = known.weights.sum() >= _MOSTLY_KNOWN * people.sum()
    if not is_known.all():
        choices = []
        if is_like_the_rest:
            cluster, middles = around.gather(*known, _MOST_ZONES)
            sites = Sites(known.points[middles], np.bincount(cluster, known.weights).astype(float))
        else:
            sites = list_sites(zones, edge, around)
            choices = measure_nearness(zones, inside, sites, streets, around, config)
        unknown = np.flatnonzero(~is_known)
        pool, first = _pool_by_tract([ids[row] for row in unknown])
        pools = np.full(len(ids), -1)
        pools[unknown] = pool
        allowed = _mark_in_state(
            around.plane.degrees(sites.points), [states[r] for r in unknown[first]]
        )
        spread = _spread_over_sites(ways, [pools[code] for code in by_way], sites, allowed, choices)

    at_sites = sum((flows.sum(axis=(1, 2)) for flows in spread), np.zeros(len(sites.points)))
    everywhere = np.vstack([known.points, sites.points])
    cluster, middles = around.gather(
        everywhere, np.append(known.weights, at_sites), _MOST_ZONES, edge
    )
    zone_of = np.full(len(ids), -1)
    zone_of[is_known] = cluster[: is_known.sum()]
    flows = [
        _add_up(way, zone_of[code], len(middles)) for way, code in zip(ways, by_way, strict=True)
    ]
    for way, total, by_site in zip(ways, flows, spread, strict=False):
        guessed = np.zeros_like(total)
        np.add.at(guessed, cluster[is_known.sum() :], by_site)
        total += guessed if (way.flows % 1).any() else _round_keeping_totals(guessed)
    is_used = sum(total.sum(axis=(1, 2)) for total in flows) > 0
    outside = around.draw_zones(everywhere[middles[is_used]])
    flows = [total[is_used] for total in flows]
    passing = None
    if config.traffic and edge and is_known.any():
        passing = _count_passing(crossers, beyond, known.points, zone_of[is_known], around, edge)
        passing = passing[np.ix_(np.flatnonzero(is_used), np.flatnonzero(is_used))]
    return Placed(outside, flows, people[~is_known].sum(), too_far, is_like_the_rest, passing)


def _count_passing(
    crossers: Crossers,
    flows: pd.DataFrame,
    known: Floats,
    zone_of: Ints,
    around: Surroundings,
    edge: Edge,
) -> Floats:
    """Add up the flows that pass through, by the zones of the `known` places nearest their ends."""
    sums = np.zeros((_MOST_ZONES, _MOST_ZONES))
    codes, ids = pd.factorize(flows[list(ENDS)].to_numpy(object).ravel())
    points = around.plane.metres(crossers.locate(list(ids)))
    is_placed = np.isfinite(points[codes, 0]).reshape(-1, 2).all(axis=1)
    if not is_placed.any():
        return sums
    used, ends = np.unique(codes.reshape(-1, 2)[is_placed].ravel(), return_inverse=True)
    points, people = points[used], flows["flow"].to_numpy(dtype=float)[is_placed]
    weights = np.bincount(ends, people.repeat(2)).astype(float)
    cluster, middles = around.gather(points, weights, _MOST_FAR_ENDS)
    home, work = cluster[ends].reshape(-1, 2).T
    passes = edge.mark_passing(around.plane.degrees(points[middles]))[home, work]
    zone = zone_of[KDTree(known).query(points)[1]][ends].reshape(-1, 2)
    np.add.at(sums, (zone[:, 0], zone[:, 1]), people * passes * (zone[:, 0] != zone[:, 1]))
    return sums


def _add_up(way: Crossing, zone: Ints, count: int) -> Floats:
    sums, has_zone = np.zeros((count, len(way.units), way.flows.shape[1])), zone >= 0
    np.add.at(sums, (zone[has_zone], way.unit[has_zone]), way.flows[has_zone])
    return sums


def _find_states(ids: list[str], zones: pd.DataFrame) -> list[State | None]:
    """Return the state of each id, if it and the zones have census codes and it is in another."""

    def find(text: str, digits: int = 0) -> State | None:
        code = pad_census_code(text.partition(" ")[0])
        return STATES.get(int(code[:2])) if code and len(code) >= digits else None

    own = {find(text, GEOID_DIGITS["tract"]) for text in zones["zone"].tolist()}
    return [None if None in own or (state := find(text)) in own else state for text in ids]


def _pool_by_tract(ids: list[str]) -> tuple[Ints, Ints]:
    """Number ids, with one number for the blocks of a tract. Return each number's first too."""
    codes = (pad_census_code(text) or "" for text in ids)
    keys = [code[:11] if len(code) > 11 else text for text, code in zip(ids, codes, strict=True)]
    _, first, pool = np.unique(keys, return_index=True, return_inverse=True)
    return pool, first


def _mark_in_state(sites: Floats, states: list[State | None]) -> Mask:
    """Mark, for each place, the sites that are as near as any to the extent of its state."""

    def mark(state: State | None) -> Mask:
        if state is None:
            return np.ones(len(sites), dtype=bool)
        gap = np.maximum(state.extent[:2] - sites, sites - state.extent[2:]).max(axis=1).clip(0)
        return np.asarray(gap <= gap.min() + _STATE_MARGIN_DEGREES / 2)

    marks = {state: mark(state) for state in set(states)}
    return np.array([marks[state] for state in states])


def _spread_over_sites(
    ways: list[Crossing],
    pools: list[Ints],
    sites: Sites,
    allowed: Mask,
    choices: list[list[Floats]],
) -> list[Floats]:
    """Return each way's flows of unknown places by site, unit and group. `pools` numbers those."""
    rows = [np.flatnonzero(pool >= 0) for pool in pools]
    trips = [
        Trips(pool[own], way.rows[way.unit[own]], way.flows[own].sum(axis=1))
        for way, pool, own in zip(ways, pools, rows, strict=True)
    ]
    (likely, chances), spread = weigh_sites(sites, allowed, trips, choices), []
    for number, (way, (place, zone, _), own) in enumerate(zip(ways, trips, rows, strict=True)):
        sums = np.zeros((len(sites.points), len(way.units), way.flows.shape[1]))
        for first in range(0, len(own), _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            odds = likely[place[block]]
            if chances is not None:
                odds = (
                    odds * np.where(zone[block] >= 0, chances[number][:, zone[block]] + 1e-12, 1).T
                )
            shares = ratio(odds, np.broadcast_to(odds.sum(axis=1)[:, None], odds.shape), 0.0)
            cells = way.unit[own[block]], np.arange(len(shares))
            for group, flow in enumerate(way.flows[own[block]].T):
                sums[:, :, group] += (
                    csr_array((flow, cells), (len(way.units), len(flow))) @ shares
                ).T
        spread.append(sums)
    return spread


def _round_keeping_totals(flows: Floats) -> Floats:
    """Make whole commuters of flows by zone, unit and group, and keep each unit's total.

    Each unit starts its rounding elsewhere, so that a small zone gets its share.
    """
    start = (np.arange(flows[0].size) * 0.6180339887498949 % 1).reshape(flows[0].shape)
    return np.asarray(
        np.diff(np.floor(flows.cumsum(axis=0) + start.clip(1e-6, 1 - 1e-6)), axis=0, prepend=0)
    )
