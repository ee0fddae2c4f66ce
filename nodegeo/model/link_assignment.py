"""Assign a user's own trips to their own table of links."""

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted
from nodegeo.assignment.curves import make_curves
from nodegeo.assignment.equilibrium import find_equilibrium
from nodegeo.assignment.roads import build_roads
from nodegeo.assignment.routes import Likeness, carry_routes_over, start_routes
from nodegeo.config.traffic import ConvergenceSettings
from nodegeo.inputs.link_tables import Demand, LinkTable
from nodegeo.results.assignment import Assignment, KeptPaths


def assign_to_links(
    links: LinkTable,
    demand: Demand,
    settings: ConvergenceSettings,
    start: KeptPaths | None,
    reporter: Reporter,
) -> Assignment:
    """Find the equilibrium, starting from those of the paths in `start` that are still there."""
    # A node that may not be passed is left from itself, and arrived at in a copy.
    size = len(links.nodes)
    arrival = np.arange(size)
    arrival[links.no_through] += size
    is_known = np.minimum(demand.origin, demand.destination) >= 0
    travels = is_known & (demand.origin != demand.destination)
    numbers, pair = np.unique(
        (demand.origin * size + demand.destination)[travels], return_inverse=True
    )
    origin, destination = np.divmod(numbers, size)
    trips = np.bincount(pair, demand.flow[travels], len(numbers)).astype(float)

    curves = make_curves(links.time, links.capacity, links.alpha, links.beta, links.fixed_cost)
    sources, targets = origin, arrival[destination]
    roads = build_roads(links.tail, arrival[links.head], 2 * size, curves, sources, targets)
    routes = start_routes(roads.node[sources], roads.node[targets])
    link_ends = pd.DataFrame({"tail": links.tail, "head": links.head})
    pair_ends = pd.DataFrame({"tail": origin, "head": destination})
    kept = KeptPaths(roads, routes, links.nodes, link_ends, pair_ends)
    if start is not None:
        routes = carry_routes_over(start.routes, start.roads, routes, roads, _liken(start, kept))
    with reporter.stage("Finding the equilibrium") as progress:
        found = find_equilibrium(
            roads, routes, trips, settings.gap, settings.max_iterations, progress
        )

    volume = roads.spread(found.volume)
    cost, least = curves.find_costs(volume), np.where(is_known, 0.0, np.inf)
    least[travels] = found.least[pair]
    pairs = demand.table.assign(cost=least)
    stuck = pairs[np.isinf(least) & (demand.flow > 0)]
    if len(stuck):
        origin_id, destination_id = stuck[["origin", "destination"]].iloc[0]
        reporter.warn(
            f"No path leads from {origin_id} to {destination_id}. In all, "
            f"{amount(stuck['flow'].sum())} trips of {counted(len(stuck), 'pair')} have none, and "
            "are not assigned. Check the nodes' ids, the links' directions and `no_through`."
        )
    if shortfall := settings.describe_shortfall(found.gap):
        reporter.warn(shortfall)
    return Assignment(
        links=links.table.assign(volume=volume, time=cost - links.fixed_cost, cost=cost),
        demand=pairs,
        gap=found.gap,
        converged=not shortfall,
        iterations=found.iterations,
        objective=curves.integrate(volume),
        unassigned=float(stuck["flow"].sum()),
        warnings=list(reporter.warnings),
        paths=kept._replace(routes=found.routes),
    )


def _liken(old: KeptPaths, new: KeptPaths) -> Likeness:
    """Match links and pairs by their nodes' ids. Parallel links pair off in their order."""
    new_node = pd.Index(new.nodes).get_indexer(old.nodes)

    def find_old_rows(before: pd.DataFrame, after: pd.DataFrame) -> np.ndarray:
        renumbered = pd.DataFrame(new_node[before.to_numpy()], columns=before.columns)
        old_keys, keys = (
            pd.MultiIndex.from_frame(ends.assign(repeat=ends.groupby(["tail", "head"]).cumcount()))
            for ends in (renumbered, after)
        )
        return np.asarray(old_keys.get_indexer(keys), dtype=np.int64)

    old_link = find_old_rows(old.link_ends, new.link_ends)
    new_link = np.flatnonzero(old_link >= 0)
    return Likeness(find_old_rows(old.pair_ends, new.pair_ends), old_link[new_link], new_link)
