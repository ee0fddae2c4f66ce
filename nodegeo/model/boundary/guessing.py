"""Guess where outside places are, when nothing says.

*Sites* are where they could be: on the streets beyond the edge, and past the roads that are cut
off. A site is likelier for having more street or a greater road, and for being near to the zones
that a place's commuters really travel to, given how commutes inside the area fall off with cost.
"""

from collections.abc import Callable
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio
from nodegeo._utils.progress import Quiet
from nodegeo.config import Config
from nodegeo.costs.source import ZoneSystem
from nodegeo.costs.streets import NetworkCosts
from nodegeo.model.boundary.clusters import Surroundings
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import get_zone_centres, join_outside_zones
from nodegeo.network.snapping.gates import Edge
from nodegeo.network.snapping.targets import weigh_by_settlement

#: How far beyond the end of its road a place is taken to be.
ASSUMED_METRES = 10_000.0
_MOST_SITES, _CELL_METRES = 40, 1_000.0
#: The commuters that are expected behind one cut end of a road.
_USUAL_AT_AN_END = {"motorway": 15_000, "trunk": 5_000, "primary": 2_500, "secondary": 1_000}
_AT_OTHER_ENDS = 300
#: Of the workers and jobs on outside streets, the share that is expected to cross at the edge;
#: and the distance in which that falls by a factor of e.
_CROSSING_SHARE, _FADING_METRES = 0.2, 25_000.0
#: No place says more than so many commuters would, as no model of commutes is exact.
_MOST_WITNESSES = 300.0
_MOST_ZONES_FITTED, _BALANCING_ROUNDS = 800, 30
_STEEPEST = 6.0
#: Long commutes mind a further minute less than short ones do. The flows choose by how much.
_SHARES_OF_DECAY = (1.0, 0.7, 0.5, 0.35, 0.25)


class Sites(NamedTuple):
    """Points on the flat map, and how many commuters each is expected to have."""

    points: Floats
    weights: Floats


class Trips(NamedTuple):
    """Commuters between places whose site is unknown and the area's zones, in one direction."""

    place: Ints
    #: A row of the zones, or -1 for a district.
    zone: Ints
    flow: Floats


def list_sites(zones: gpd.GeoDataFrame, edge: Edge | None, around: Surroundings) -> Sites:
    """Return the sites around snapped zones. With no streets, they are a ring."""
    if edge is None:
        ring = around.area.convex_hull.buffer(ASSUMED_METRES).exterior
        points = shapely.line_interpolate_point(ring, np.arange(16) / 16, normalized=True)
        return Sites(shapely.get_coordinates(points), np.ones(16))
    streets, segments = edge.streets, edge.streets.segments
    at = around.plane.metres(streets.places)

    ends = edge.ends if len(edge.ends) or len(edge.web) else edge.crossings
    outward = at[ends] - around.centre
    beyond = at[ends] + outward * (ASSUMED_METRES / np.hypot(*outward.T).clip(1))[:, None]
    classes = pd.Series(streets.of_way("highway")[edge.road[ends]], dtype=object)
    weights = classes.map(_USUAL_AT_AN_END).fillna(_AT_OTHER_ENDS).to_numpy(dtype=float)
    is_off = np.isinf(edge.measure_to_web(edge.plane.metres(around.plane.degrees(beyond))))
    is_off &= ~shapely.contains_xy(around.area, *beyond.T)
    is_off |= not (is_off.any() or len(edge.web))

    settled, is_inside = (
        weigh_by_settlement(streets) * segments.metres,
        edge.is_inside[segments.tail],
    )
    density = (zones["workers"] + zones["jobs"]).sum() / (settled[is_inside].sum() or np.inf)
    tails = segments.tail[~is_inside]
    cells = np.floor(at[tails] / _CELL_METRES).astype(np.int64) @ [2**32, 1]
    _, first, cell = np.unique(cells, return_index=True, return_inverse=True)
    nodes, people = tails[first], np.bincount(cell, settled[~is_inside]) * density
    people = people * _CROSSING_SHARE * np.exp(-around.find_edge(at[nodes])[1] / _FADING_METRES)
    is_on = np.isfinite(edge.measure_to_web(edge.points[nodes]))

    points = np.vstack([beyond[is_off], at[nodes[is_on]]])
    weights = np.append(weights[is_off], people[is_on])
    cluster, middles = around.gather(points, weights, _MOST_SITES)
    return Sites(points[middles], np.bincount(cluster, weights).astype(float) + 1e-9)


def measure_nearness(
    zones: gpd.GeoDataFrame,
    inside: pd.DataFrame,
    sites: Sites,
    streets: Streets | None,
    around: Surroundings,
    config: Config,
) -> list[list[Floats]]:
    """Return the chance of each zone for a commuter from each site, and then for one to it.

    There is such a pair for each of `_SHARES_OF_DECAY`. `inside` has the flows
    between the zones, as their rows `home` and `work`, and `flow`.
    """
    count, every = len(zones), np.arange(len(zones))
    largest = np.argsort(-(zones["workers"] + zones["jobs"]).to_numpy(), kind="stable")
    fitted, at_sites = np.sort(largest[:_MOST_ZONES_FITTED]), count + np.arange(len(sites.points))
    measure = _prepare_costs(zones, sites, streets, around, config)
    flows = csr_array((inside["flow"], (inside["home"], inside["work"])), (count, count))
    rate, *draws = _fit_gravity(flows[fitted][:, fitted].toarray(), measure(fitted, fitted))
    sides = (
        (zones["jobs"], draws[1], measure(at_sites, every)),
        (zones["workers"], draws[0], measure(every, at_sites).T),
    )

    def find_chances(counts: pd.Series, draw: Floats, costs: Floats, share: float) -> Floats:
        size, has_path = counts.to_numpy(dtype=float) + 1e-9, np.isfinite(costs)
        # A zone that was not fitted draws as much for its size as the others do.
        pull = np.full(count, (draw.sum() or 1) / size[fitted].sum())
        pull[fitted] = np.where(draw > 0, draw / size[fitted], pull[fitted])
        decay = (rate * np.where(has_path, costs, 0)).clip(max=50)
        odds = size * (pull * np.exp(-decay)) ** share * has_path
        return ratio(odds, np.broadcast_to(odds.sum(axis=1)[:, None], odds.shape), 0.0)

    return [[find_chances(*side, share) for side in sides] for share in _SHARES_OF_DECAY]


def _prepare_costs(
    zones: gpd.GeoDataFrame,
    sites: Sites,
    streets: Streets | None,
    around: Surroundings,
    config: Config,
) -> Callable[[Ints, Ints], Floats]:
    """Return what gives the costs among the zones, and the sites after them."""
    if streets is None:
        points = np.vstack([around.plane.metres(get_zone_centres(zones)), sites.points])
        return lambda homes, works: np.linalg.norm(points[homes, None] - points[works], axis=2)
    both = pd.concat([zones, around.draw_zones(sites.points)], ignore_index=True)
    both = join_outside_zones(both, zones, streets, Quiet())
    system = ZoneSystem(both, np.arange(len(both)), np.arange(len(both)))
    return NetworkCosts(system, streets, config.network, config.snapping, Quiet()).skims.block


def _fit_gravity(flows: Floats, costs: Floats) -> tuple[float, Floats, Floats]:
    """Return the rate of decay of trips between zones, and each origin's and destination's draw."""
    is_used = np.isfinite(costs) & ~np.eye(len(costs), dtype=bool)
    flows, costs = flows * is_used, np.where(is_used, costs, 0)
    if not (spent := (flows * costs).sum()):
        return 1 / (costs.max() or 1), flows.sum(axis=1), flows.sum(axis=0)
    mean = spent / flows.sum()

    def balance(rate: float) -> tuple[float, Floats, Floats]:
        odds, columns = np.exp(-rate * costs) * is_used, flows.sum(axis=0)
        for _ in range(_BALANCING_ROUNDS):
            rows = ratio(flows.sum(axis=1), np.einsum("ij,j->i", odds, columns), 0.0)
            columns = ratio(flows.sum(axis=0), np.einsum("ij,i->j", odds, rows), 0.0)
        return np.einsum("i,ij,j->", rows, odds * costs, columns) / spent - 1, rows, columns

    low, high = 0.1 / mean, _STEEPEST / mean
    rate = 1 / mean  # where the totals alone settle the flows
    if balance(low)[0] > 1e-6 and balance(high)[0] < -1e-6:
        from scipy.optimize import brentq  # slow to load

        rate = brentq(lambda rate: balance(rate)[0], low, high, rtol=0.01)
    return rate, *balance(rate)[1:]


def weigh_sites(
    sites: Sites, allowed: Mask, trips: list[Trips], choices: list[list[Floats]]
) -> tuple[Floats, list[Floats] | None]:
    """Return the chance of each site for each place, and the likeliest of any `choices`.

    Those are from `measure_nearness`. `allowed` marks the sites that each place may have.
    """
    prior = np.where(allowed, np.log(sites.weights), -np.inf)
    if not choices:
        return softmax(prior, axis=1), None
    shape = len(allowed), choices[0][0].shape[1]
    seen = [
        csr_array((flow[zone >= 0], (place[zone >= 0], zone[zone >= 0])), shape)
        for place, zone, flow in trips
    ]
    people = seen[0].sum(axis=1) + seen[1].sum(axis=1)
    # An id that holds many of those who cross, such as "elsewhere", is no one place.
    trust = (1 - people / (people.sum() or 1)) ** 4 / (1 + people / _MOST_WITNESSES)

    def weigh(chances: list[Floats]) -> Floats:
        pairs = zip(seen, chances, strict=True)
        evidence = sum(flows @ np.log(chance + 1e-12).T for flows, chance in pairs)
        return np.asarray(prior + trust[:, None] * evidence)

    best = max(choices, key=lambda chances: logsumexp(weigh(chances), axis=1).sum())
    return softmax(weigh(best), axis=1), best
