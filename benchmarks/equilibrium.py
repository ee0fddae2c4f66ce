"""User equilibrium, beside AequilibraE's bi-conjugate Frank-Wolfe on the same cores.

    pip install "aequilibrae>=2"
    python benchmarks/equilibrium.py ../shared/data [--cases chicago doubled oahu]

Both start from the same tables of links and trips, prepare their own graph, and stop at the same
gap. Oahu's links run from junction to junction, with the capacities and curves of a run with
traffic. Its trips are the census flows of the busiest hour and as many again, between tracts.
There the peer would take many minutes, so it is stopped early and the ratio is a lower bound.
"""

import argparse
import logging
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import beside, show, timed

import nodegeo
from nodegeo._utils.threads import available_threads
from nodegeo.config.traffic import TrafficSettings
from nodegeo.traffic.capacity import find_capacities

# AequilibraE refuses a link that takes no time.
LEAST_TIME = 1e-6
PEER_ITERATIONS_ON_OAHU = 150

Case = tuple[pd.DataFrame, pd.DataFrame, list[int]]


def read_chicago(data: Path, factor: float) -> Case:
    files = (data / "tntp" / f"ChicagoSketch_{part}.tntp" for part in ("net", "trips"))
    links, demand, no_through = nodegeo.read_tntp(*files, distance_weight=0.04)
    return links, demand.assign(flow=demand["flow"] * factor), no_through


def read_oahu(data: Path) -> Case:
    network = nodegeo.read_network(data / "oahu" / "network.osm.pbf")
    zones = nodegeo.snap_zones(
        nodegeo.read_zones(data / "oahu" / "zones.gpkg", id="GEOID"), network
    )
    zones, streets = zones[zones["snap_segment"] >= 0], network.basis.streets
    segments, curves = streets.segments, find_capacities(streets, TrafficSettings())
    at_zone = segments.tail[zones["snap_segment"]]
    is_junction = np.bincount(segments.ends.ravel()) != 2
    is_junction[at_zone] = True
    starts = is_junction[segments.tail] | (np.diff(segments.way, prepend=-1) != 0)
    starts[1:] |= segments.tail[1:] != segments.head[:-1]
    first = np.flatnonzero(starts)
    ends = np.column_stack([segments.tail[first], segments.head[np.append(first[1:], 0) - 1]])
    is_open = (segments.access[first] > 0) & (ends != ends[:, ::-1])
    centroids = np.arange(len(zones)) + 1
    columns = {
        "from_node": ends + len(zones) + 1,
        "to_node": ends[:, ::-1] + len(zones) + 1,
        "free_flow_time": np.add.reduceat(segments.seconds, first) / 60,
        "capacity": curves.hourly[first],
        "alpha": curves.alpha[first],
        "beta": curves.beta[first],
    }
    parts = [pd.DataFrame({name: values[is_open] for name, values in columns.items()})]
    for tail, head in (
        (centroids, at_zone + len(zones) + 1),
        (at_zone + len(zones) + 1, centroids),
    ):
        connectors = {"from_node": tail, "to_node": head, "free_flow_time": 1.0}
        parts.append(pd.DataFrame(connectors | {"capacity": 1e6, "alpha": 0.0, "beta": 1.0}))
    flows = pd.read_csv(data / "oahu" / "od.csv", dtype={"home": str, "work": str})
    number = pd.Series(centroids, zones["zone"])
    demand = {"origin": flows["home"].map(number), "destination": flows["work"].map(number)}
    demand["flow"] = flows["commuters"] * 2 * TrafficSettings().cars_per_flow
    demand = pd.DataFrame(demand).dropna().astype({"origin": int, "destination": int})
    return pd.concat(parts, ignore_index=True), demand, centroids.tolist()


def by_aequilibrae(case: Case, gap: float, most: int) -> tuple[np.ndarray, list[float]]:
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.matrix import from_dict
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass
    from aequilibrae.traffic.vdf import bpr

    links, demand, no_through = case
    zones = np.arange(demand[["origin", "destination"]].max(axis=None)) + 1
    table = links.rename(columns={"from_node": "a_node", "to_node": "b_node"})
    table = table.assign(link_id=np.arange(len(links)) + 1, direction=1)
    trips = np.zeros((len(zones), len(zones)))
    trips[demand["origin"] - 1, demand["destination"] - 1] = demand["flow"]
    cars = TrafficClass(
        name="car",
        mode="c",
        cost="free_flow_time",
        demand=from_dict({"trips": trips}, index=zones),
        graph_options={"block_centroid_flows": bool(no_through), "compact": True},
        **({"fixed_cost_field": "fixed_cost"} if "fixed_cost" in links else {}),
    )
    assignment = TrafficAssignment(
        network=Network(table, centroids=zones),
        classes=[cars],
        time_field="free_flow_time",
        capacity_field="capacity",
        vdf=bpr,
        name_mapping={"alpha": "alpha", "beta": "beta"},
        algorithm="bfw",
    )
    found = assignment.execute(max_iterations=most, rgap=gap, cores=available_threads())
    volume = found["PCE_tot"].reindex(table["link_id"]).fillna(0).to_numpy()
    return volume, assignment.assignment.convergence_report["rgap"]


def compare(name: str, case: Case, gap: float, most: int = 20_000) -> dict:
    links, demand, no_through = case
    links = links.assign(free_flow_time=links["free_flow_time"].clip(lower=LEAST_TIME))

    def assign() -> nodegeo.Assignment:
        return nodegeo.assign(links, demand, gap=gap, no_through=no_through)

    assign()
    ours = timed(assign, 5)
    theirs = timed(lambda: by_aequilibrae((links, demand, no_through), gap, most))
    volume, gaps = theirs.answer
    rise = links["alpha"] * (volume / links["capacity"]) ** links["beta"] / (links["beta"] + 1)
    objective = (volume * (links["free_flow_time"] * (1 + rise) + links.get("fixed_cost", 0))).sum()
    # The gap bounds how far an objective can be from the least.
    slack = 2 * max(gap, gaps[-1]) * (ours.answer.links["volume"] * ours.answer.links["cost"]).sum()
    return {
        **beside(f"{name}, gap {gap:g}", "AequilibraE", theirs.seconds, ours),
        "peer CPU s": theirs.cpu_seconds,
        "links": len(links),
        "iterations": ours.answer.iterations,
        "peer iterations": len(gaps),
        "peer gap": f"{gaps[-1]:.1e}",
        "agree": ours.answer.converged and abs(objective - ours.answer.objective) <= slack,
    }


CASES = {
    "chicago": lambda data: compare("Chicago Sketch", read_chicago(data, 1), 1e-5),
    "doubled": lambda data: compare("Chicago, doubled", read_chicago(data, 2), 1e-5),
    "oahu": lambda data: compare("Oahu", read_oahu(data), 1e-4, PEER_ITERATIONS_ON_OAHU),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    show([CASES[name](arguments.data) for name in arguments.cases])
