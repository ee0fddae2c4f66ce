"""`nodegeo.assign` against known optima, and against an independent search."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import nodegeo
from nodegeo import InputError, NodegeoWarning


def make_links(rows):
    columns = ["from_node", "to_node", "free_flow_time", "capacity", "alpha", "beta"]
    return pd.DataFrame(rows, columns=columns)


def make_demand(*rows):
    return pd.DataFrame(rows, columns=["origin", "destination", "flow"])


def read_problem(data, name, **weights):
    return nodegeo.read_tntp(
        *(data / "tntp" / f"{name}_{n}.tntp" for n in ("net", "trips")), **weights
    )


@pytest.mark.parametrize(
    ("name", "per_mile", "best"),
    [
        ("SiouxFalls", 0, 4_231_335.287),
        ("Anaheim", 0, 1_286_032.171),
        ("ChicagoSketch", 0.04, 17_313_018.739),
    ],
)
def test_public_networks_reach_their_best_known_objective(data, name, per_mile, best):
    links, demand, no_through = read_problem(data, name, distance_weight=per_mile)
    found = nodegeo.assign(links, demand, gap=1e-8, no_through=no_through)
    rows = found.links
    rise = rows["alpha"] * (rows["volume"] / rows["capacity"]) ** rows["beta"] / (rows["beta"] + 1)
    objective = (rows["volume"] * (rows["free_flow_time"] * (1 + rise) + rows["fixed_cost"])).sum()
    assert found.converged and found.gap <= 1e-8
    assert [objective, found.objective] == pytest.approx([best, best], rel=1e-7)


def test_a_tntp_file_says_itself_where_no_path_may_pass(data):
    files = (data / "tntp" / f"Anaheim_{part}.tntp" for part in ("net", "trips"))
    assert nodegeo.assign(*files, gap=1e-8).objective == pytest.approx(1_286_032.171, rel=1e-7)


def test_a_new_link_can_slow_everyone_as_braess_showed(data):
    links, demand, _ = read_problem(data, "Braess")
    without = links.query("not (from_node == 3 and to_node == 4)")
    costs = [nodegeo.assign(each, demand, gap=1e-10).demand["cost"][0] for each in (without, links)]
    assert costs == pytest.approx([83, 92])


def make_random_problem(seed):
    """A ring with chords, chains, parallels, loops, dead ends and every kind of curve."""
    random = np.random.default_rng(seed)
    size = random.integers(3, 40)
    ring = np.arange(size)
    chords = random.integers(0, size + 3, (2, random.integers(0, 2 * size)))
    tail, head = np.hstack([[ring, np.roll(ring, 1)], chords, chords[::-1, ::2], chords[:, ::5]])
    count = len(tail)
    columns = {
        "from_node": tail,
        "to_node": head,
        "free_flow_time": random.integers(0, 6, count) * random.choice([1, 0.37], count),
        "capacity": random.choice([20, 50, 200], count),
        "alpha": random.choice([0, 0.15, 2], count),
        "beta": random.choice([[4], [0, 0.5, 1, 2, 3, 4, 7.3], [4, 17]][seed % 3], count),
        "fixed_cost": random.choice([0, 0, 1.5], count),
    }
    trips = random.integers(1, 50)
    ends = random.integers(0, max(size // 2, 2), (2, trips))
    demand = {"origin": ends[0], "destination": ends[1], "flow": random.choice([0, 0.1, 9], trips)}
    return pd.DataFrame(columns), pd.DataFrame(demand), np.flatnonzero(random.random(size) < 0.1)


def check_equilibrium(found, links, demand, no_through, gap):
    volume, size = found.links["volume"], links[["from_node", "to_node"]].max(axis=None) + 1
    delay = links["alpha"] * (volume / links["capacity"]) ** links["beta"]
    np.testing.assert_allclose(
        found.links["time"], links["free_flow_time"] * (1 + delay), atol=1e-9
    )
    cost = found.links["time"] + links["fixed_cost"]
    least = np.empty(len(demand))
    for row, (origin, destination, _) in enumerate(demand.itertuples(index=False)):
        is_open = ~links["from_node"].isin(no_through) | (links["from_node"] == origin)
        best = cost[is_open].groupby([links["from_node"], links["to_node"]]).min()
        ends = [best.index.get_level_values(level).to_numpy(np.int32) for level in (0, 1)]
        graph = csr_array((best + 1e-300, ends), shape=(size, size))
        least[row] = dijkstra(graph, indices=origin)[destination]
    sent = demand["flow"] * np.isfinite(least)
    assert found.unassigned == pytest.approx((demand["flow"] - sent).sum(), abs=1e-9)
    arrive = np.bincount(links["to_node"], volume, size)
    gained = np.bincount(demand["destination"], sent, size) - np.bincount(
        demand["origin"], sent, size
    )
    assert volume.min() >= 0
    np.testing.assert_allclose(
        arrive - np.bincount(links["from_node"], volume, size), gained, atol=1e-8
    )
    ending = np.bincount(
        demand["destination"], sent * (demand["origin"] != demand["destination"]), size
    )
    np.testing.assert_allclose(arrive[no_through], ending[no_through], atol=1e-8)
    total = (volume * cost).sum()
    true_gap = 1 - (sent * np.nan_to_num(least, posinf=0)).sum() / total if total else 0
    assert found.gap == pytest.approx(true_gap, abs=1e-11) and found.gap <= gap


@pytest.mark.parametrize("seed", range(45))
def test_trips_are_conserved_and_the_gap_is_true_from_a_cold_start_and_a_warm(seed):
    links, demand, no_through = make_random_problem(seed)
    found = nodegeo.assign(links, demand, gap=1e-8, no_through=no_through)
    check_equilibrium(found, links, demand, no_through, 1e-8)
    again = nodegeo.assign(links, demand, gap=1e-8, no_through=no_through, start=found)
    assert again.iterations == 0 and again.links.equals(found.links)

    links = links.sample(frac=1, random_state=seed).query("index < 40 or index % 4 > 0")
    demand = demand[::-1].assign(flow=demand["flow"].to_numpy() * 1.3)
    warm = nodegeo.assign(links, demand, gap=1e-8, no_through=no_through[1:], start=found)
    assert warm.links.index.equals(links.index)
    check_equilibrium(warm, links, demand.reset_index(drop=True), no_through[1:], 1e-8)


def test_the_volumes_are_the_same_on_any_number_of_cores(data, monkeypatch):
    links, demand, _ = read_problem(data, "ChicagoSketch")
    volumes = []
    for threads in "13":
        monkeypatch.setenv("NODEGEO_THREADS", threads)
        volumes.append(nodegeo.assign(links, demand, gap=1e-3).links["volume"])
    assert volumes[0].equals(volumes[1])


def test_stopping_short_of_the_gap_is_said(data):
    with pytest.warns(NodegeoWarning, match="has not settled.*Raise `max_iterations`"):
        found = nodegeo.assign(*read_problem(data, "SiouxFalls")[:2], gap=1e-9, max_iterations=1)
    assert not found.converged and found.gap > 1e-9 and "not converged" in repr(found)


def test_a_link_closed_by_a_huge_time_spoils_nothing():
    links = make_links([[1, 2, 10, 100, 1, 1], [1, 2, 20, 100, 1, 1], [1, 2, 1e30, 100, 1, 1]])
    found = nodegeo.assign(links, make_demand([1, 2, 400]), gap=1e-9)
    assert found.links["volume"].tolist() == pytest.approx([300, 100, 0])


def test_what_is_missing_is_warned_of_and_blocks_nothing():
    links = make_links(
        [["a", "b", 10, 100, None, 1], ["a", "b", 13, 0, 1, 1], ["c", "a", 1, None, 0, 0]]
    )
    demand = make_demand(["a", "b", 500], ["b", "a", 7], ["a", "x", 2], ["a", "a", 5])
    with pytest.warns(NodegeoWarning):
        found = nodegeo.assign(links, demand, gap=1e-9, no_through="y")
    assert found.links["volume"].tolist() == pytest.approx([200, 300, 0])
    assert found.unassigned == 9
    assert found.demand["cost"].tolist() == pytest.approx([13, np.inf, np.inf, 0])
    said = " ".join(found.warnings)
    for words in ("no 'alpha' for 1 link", "row 2: 'capacity'", "names y", "from b to a"):
        assert words in said


@pytest.mark.parametrize("demand", [make_demand(), make_demand([1, 2, 0]), make_demand([2, 2, 5])])
def test_no_trips_are_an_equilibrium(demand):
    found = nodegeo.assign(make_links([[1, 2, 10, 100, 1, 1]]), demand)
    assert found.converged and found.links[["volume", "time"]].values.tolist() == [[0, 10]]


def test_tables_may_be_files(tmp_path):
    links = make_links([[1, 2, 10.5, 100, 1, 1], [1, 2, 21, 100, 1, 1]])
    links.to_csv(tmp_path / "links.csv", sep=";", decimal=",", index=False)
    (tmp_path / "trips.csv").write_text("origin,1,2\n1,0,400\n2,0,0\n")
    found = nodegeo.assign(tmp_path / "links.csv", tmp_path / "trips.csv")
    assert found.links["volume"].tolist() == pytest.approx([300, 100])


@pytest.mark.parametrize(
    ("link", "trip", "options", "message"),
    [
        ([1, 2, -1, 9, 1, 1], [1, 2, 5], {}, "row 1: 'free_flow_time' is -1"),
        ([1, 2, 1, 9, 1, -4], [1, 2, 5], {}, "row 1: 'beta' is -4"),
        ([1, None, 1, 9, 1, 1], [1, 2, 5], {}, "row 1: 'to_node' is empty"),
        ([1, 2, 1, 9, 1, 1], [1, 2, -5], {}, "'flow' is -5"),
        ([1, 2, 1, 9, 1, 1], [7, 8, 5], {}, "Use the same ids"),
        ([1, 2, 1, 9, 1, 1], [1, 2, 5], {"gap": -1}, "`gap`"),
        ([1, 2, 1, 9, 1, 1], [1, 2, 5], {"start": 3}, "`start`"),
    ],
)
def test_bad_input_is_named(link, trip, options, message):
    with pytest.raises(InputError, match=message):
        nodegeo.assign(make_links([link]), make_demand(trip), **options)


def test_links_may_be_indexed_by_their_nodes_and_a_gap_of_0_is_met():
    links = make_links([[1, 2, 10, 100, 1, 4], [1, 2, 20, 100, 1, 4]])
    links = links.set_index(["from_node", "to_node"], drop=False)
    found = nodegeo.assign(links, make_demand([1, 2, 400]), gap=0)
    assert found.converged and found.links.index.equals(links.index)


def test_a_node_is_the_same_with_a_decimal_point(tmp_path):
    rows = "from_node,to_node,free_flow_time,capacity,alpha,beta\n1,2.0,1,9,0,1\n2,3.0,1,9,0,1\n"
    (tmp_path / "links.csv").write_text(rows)
    found = nodegeo.assign(tmp_path / "links.csv", make_demand([1, 3, 5]))
    assert found.links["volume"].tolist() == [5, 5]
