"""The paper's toy case, random graphs, and slow answers that are plainly right."""

import networkx as nx
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from nodegeo.allocation.hazard import Falling, Hazard
from nodegeo.allocation.problem import Group, Problem
from nodegeo.routing.graph import Links
from nodegeo.routing.graph_skims import Connectors, GraphSkims

WORKERS = {"O1": 4, "O2": 5}
JOBS = {"D1": 4, "D2": 3, "D3": 2}
COSTS = pd.DataFrame([[5, 7, 9], [4, 6, 8]], index=list(WORKERS), columns=list(JOBS))
SWEPT = [[0, 2, 2], [4, 1, 0]]


def problem(workers, jobs, costs, rate=0.0, **more):
    return Problem((Group(workers, Hazard(Falling(rate))),), jobs, costs, **more)


def random_case(seed, origins=9, destinations=7, most=40):
    """Return workers, jobs and costs with no ties."""
    random = np.random.default_rng(seed)
    costs = pd.DataFrame(random.random((origins, destinations)) * 30)
    workers, jobs = (pd.Series(random.integers(1, most, count)) for count in costs.shape)
    return workers, jobs, costs


def slow_sweep(workers, jobs, costs):
    workers, jobs, flows = list(workers), list(jobs), np.zeros(costs.shape)
    for cost, home, work in sorted((cost, *pair) for pair, cost in np.ndenumerate(costs)):
        if cost < np.inf:
            flows[home, work] = flow = min(workers[home], jobs[work])
            workers[home] -= flow
            jobs[work] -= flow
    return flows


def random_links(random, size, dearest):
    """Chains and random links, many of them one-way, parallel, looped, tied or free."""
    chain = np.flatnonzero(random.random(size - 1) < 0.8)
    back = chain[random.random(len(chain)) < 0.7]
    extra = random.integers(0, size, (2, random.integers(0, 2 * size)))
    tail = np.concatenate([chain, back + 1, extra[0]])
    head = np.concatenate([chain + 1, back, extra[1]])
    return Links(tail, head, random.integers(0, dearest + 1, len(tail)))


def networkx_costs(links, size):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(size))
    graph.add_weighted_edges_from(zip(*links, strict=True))
    costs = np.full((size, size), np.inf)
    for source, lengths in nx.all_pairs_dijkstra_path_length(graph):
        costs[source, list(lengths)] = list(lengths.values())
    return costs


def random_graph_costs(random):
    """Return costs on a random graph, and the matrix that NetworkX gives for them."""
    size, dearest = random.integers(2, 70), random.choice([0, 1, 3, 1000])
    links = random_links(random, size, dearest)
    origins, destinations = (
        Connectors(random.integers(-1, size, count), random.integers(0, 2, count))
        for count in random.integers(1, 30, 2)
    )
    matrix = networkx_costs(links, size)[np.ix_(origins.node, destinations.node)]
    matrix += origins.cost[:, None] + destinations.cost
    matrix[origins.node < 0] = matrix[:, destinations.node < 0] = np.inf
    count = random.integers(0, min(matrix.shape) + 1)
    given = Links(
        *(random.permutation(side)[:count] for side in matrix.shape),
        random.integers(0, 4 * dearest + 1, count),
    )
    matrix[given.tail, given.head] = given.cost
    costs = GraphSkims.build(
        links, size, origins, destinations, intrazonal=given, ticks_per_unit=10
    )
    return costs, matrix / 10


def slow_fluid(workers, jobs, odds):
    """Integrate dX/dt = w j odds with SciPy, in log-time, until nothing more flows."""
    workers, jobs = np.asarray(workers, dtype=float), np.asarray(jobs, dtype=float)
    first = 1e-12 / (workers.sum() + jobs.sum())

    def left(state):
        return np.exp(state[: len(workers)]), np.exp(state[len(workers) : len(workers) + len(jobs)])

    def rates(log_time, state):
        (w, j), scaled = left(state), np.exp(log_time) * odds
        # A count that is nothing already need not fall ever faster.
        falling = np.r_[scaled @ j * w / (w + 1e-40), w @ scaled * j / (j + 1e-40)]
        return np.r_[-falling, (np.outer(w, j) * scaled).ravel()]

    start = np.r_[np.log(workers), np.log(jobs), np.zeros(odds.size)]
    span = np.log(first), np.log(1e7 / odds[odds > 0].min())
    state = solve_ivp(rates, span, start, rtol=1e-8, atol=1e-9, max_step=0.5).y[:, -1]
    return state[len(workers) + len(jobs) :].reshape(odds.shape)


def made_up_city(seed, size=40, people=200_000):
    """Return workers, jobs and minutes for zones on a plain, with jobs drawn to the middle."""
    random = np.random.default_rng(seed)
    places, ids = random.normal(0, 9, (size, 2)), [f"z{number:02}" for number in range(size)]
    minutes = np.linalg.norm(places[:, None] - places, axis=2) + 1.0
    pull = random.lognormal(0, 1, size) / (3 + np.linalg.norm(places, axis=1))
    shares = random.dirichlet(np.full(size, 8.0)), pull / pull.sum()
    workers, jobs = (pd.Series(random.multinomial(people, own), ids) for own in shares)
    return workers, jobs, pd.DataFrame(minutes, ids, ids)


def long_table(matrix, name="flow"):
    return matrix.stack().rename_axis(["origin", "destination"]).rename(name).reset_index()


def cpc(flows, observed):
    return 2 * np.minimum(flows, observed).sum() / (flows.sum() + observed.sum())
