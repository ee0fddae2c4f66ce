"""Access to jobs equals plain sums over the matrix."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning
from nodegeo.analysis import access as arrays
from nodegeo.model import access
from nodegeo.routing.skims import MatrixSkims
from tests.towns import box, degrees

pytestmark = pytest.mark.filterwarnings("ignore::nodegeo.NodegeoWarning")

IDS = ["A", "B", "C"]
MINUTES = pd.DataFrame([[5, 30, np.inf], [30.001, 5, 15], [50, 10, 5]], IDS, IDS, dtype=float)
GROUPS = {"low": "low", "high": "high"}


def zones(**columns):
    counts = {"workers": [10, 30, 0], "jobs": [100, 20, 3], "low": [10, 0, 0], "high": [0, 30, 0]}
    return pd.DataFrame({"id": IDS, **counts, **columns})


def run(table=None, unit="minutes", costs=MINUTES, **config):
    config = {"costs": {"unit": unit}, **config}
    return nodegeo.run(config, zones=zones() if table is None else table, costs=costs)


def sum_plainly(costs, jobs, workers, half_life):
    weights = 0.5 ** (costs / half_life)
    rivals = workers @ weights
    return weights @ jobs, weights @ np.divide(jobs, rivals, out=0.0 * jobs, where=rivals > 0)


@pytest.mark.parametrize("seed", range(3))
def test_blocks_add_up_to_the_whole_matrix_on_any_number_of_cores(seed, monkeypatch):
    random = np.random.default_rng(seed)
    costs = np.where(random.random((40, 30)) < 0.2, np.inf, random.integers(0, 20, (40, 30)))
    jobs, workers = (random.integers(0, 4, (1, size)).astype(float) for size in (30, 40))
    monkeypatch.setattr(arrays, "_PAIRS_AT_ONCE", 130)
    monkeypatch.setattr("nodegeo._utils.threads._PAIRS_PER_BLOCK", 20)
    found, reach = [], arrays.Reach((5, 12), 4)
    for threads in "13":
        monkeypatch.setenv("NODEGEO_THREADS", threads)
        found.append(arrays.measure_access(MatrixSkims(costs), jobs, workers, reach))
    assert all(map(np.array_equal, *found))
    counts = [(costs <= limit) @ jobs[0] for limit in reach.within]
    decayed, shared = sum_plainly(costs, jobs[0], workers[0], 4)
    assert np.array_equal(found[0].within[:, 0], counts)
    np.testing.assert_allclose([found[0].with_decay[0], found[0][2][0]], [decayed, shared])
    some = arrays.count_within_reach(MatrixSkims(costs), np.arange(3, 20), jobs[0], reach)
    np.testing.assert_allclose(some, np.array([*counts, decayed])[:, 3:20])


@pytest.mark.parametrize("more", [{}, {"traffic": {}}, {"network": {"cost": "distance"}}])
def test_on_streets_it_is_a_count_over_the_runs_own_matrix(town, more):
    town.random_grid(np.random.default_rng(1))
    limit = float(np.median(town.run(**more).costs.matrix().iloc[0, :9]))  # one of the costs
    result = town.run(accessibility={"within": limit, "half_life": 1}, **more)
    costs, layer = result.costs.matrix(), result.zones.set_index("zone")
    counts = (costs <= limit) @ result.costs.jobs
    assert counts.nunique() > 2
    assert layer[f"jobs_within_{limit:.12g}"].to_dict() == counts.to_dict()
    sums = sum_plainly(costs.to_numpy(), *(layer[k].to_numpy() for k in ("jobs", "workers")), 1)
    np.testing.assert_allclose(layer[["jobs_with_decay", "jobs_with_competition"]].T, sums)


@pytest.mark.parametrize("balance", [{}, {"balance": "jobs"}, {"balance": "workers"}])
def test_the_limit_counts_as_do_zones_with_no_workers_and_jobs_are_not_scaled(balance):
    result = run(allocation=balance)
    assert result.zones["jobs_within_30"].tolist() == [120, 23, 23]
    assert result.zones["jobs_within_15"].tolist() == [100, 23, 23]
    means = result.summary["accessibility"]["mean"]
    assert means["jobs_within_30"] == (10 * 120 + 30 * 23) / 40
    assert means["jobs_with_competition"] == pytest.approx(123 / 40)


def test_a_scaled_cost_of_exactly_the_limit_counts():
    config = {"costs": {"scale": 0.1}, "accessibility": {"within": 0.3}}
    result = nodegeo.run(config, zones=zones(), costs=MINUTES * 0 + 3)
    assert result.costs.matrix().loc["A", "B"] > 0.3
    assert result.zones["jobs_within_0.3"].tolist() == [120, 123, 123]


def test_the_gap_and_the_gini_by_hand():
    figures = run(zones={"workers": GROUPS}).summary["accessibility"]
    assert [figures["groups"][name]["jobs_within_30"] for name in GROUPS] == [120, 23]
    assert figures["gap"]["jobs_within_30"] == pytest.approx(97 / 120)
    each = np.repeat([120, 23], [10, 30])
    gini = np.abs(each[:, None] - each).mean() / (2 * each.mean())
    assert figures["gini"]["jobs_within_30"] == pytest.approx(gini)
    assert figures["groups_own_jobs"] is None


def test_groups_with_their_own_jobs_count_and_compete_for_those():
    table = zones(for_low=[1, 6, 0], for_high=[99, 14, 3])
    keys = {"workers": GROUPS, "jobs": {name: f"for_{name}" for name in GROUPS}}
    result = run(table, zones=keys, allocation={"balance": "jobs"})
    assert result.zones["jobs_within_30_low"].tolist() == [7, 6, 6]
    assert result.zones["jobs_within_30"].tolist() == [120, 23, 23]
    own = result.summary["accessibility"]["groups_own_jobs"]
    assert own["low"]["jobs_with_competition"] == pytest.approx(7 / 10)


def test_the_defaults_follow_the_unit():
    assert run(unit="km").zones["jobs_within_10"].tolist() == [100, 20, 23]
    assert "set `within`" in run(unit="pence").summary["accessibility"]["note"]
    asked = run(unit="pence", accessibility={"within": [900, 300, 300]}).summary["accessibility"]
    assert (asked["within"], asked["half_life"], asked["note"]) == ([300, 900], 100, "")


def test_further_columns_are_counted_and_a_users_own_is_kept():
    table = zones(**{"High schools": ["1", None, "2"], "jobs_within_30": [7, 8, 9]})
    with (
        pytest.warns(NodegeoWarning, match="'High schools' is .* taken as 0"),
        pytest.warns(NodegeoWarning, match="jobs_within_30 as jobs_within_30_2"),
    ):
        layer = run(table, accessibility={"count": "high schools"}).zones
    assert layer["high_schools_within_30"].tolist() == [1, 2, 2]
    assert layer["jobs_within_30_2"].tolist() == [7, 8, 9]
    with pytest.raises(InputError, match=r"\[accessibility\].*no column 'clinics'"):
        run(table, accessibility={"count": "clinics"})
    with pytest.raises(InputError, match="zone B: 'beds' is -1"):
        run(zones(beds=[1, -1, 0]), accessibility={"count": "beds"})


def test_those_who_live_outside_compete_but_are_in_no_mean(town):
    town.street((0, 0), (1500, 0), (3000, 0), tags="highway=primary maxspeed=60")
    town.zone("A", box(0, -500, 1500, 500))
    town.zone("B", box(1500, -500, 3000, 500))
    rows = [("A", "B", 10), ("B", "B", 30), ("West", "A", 60), ("A", "West", 5)]
    observed = {
        "file": pd.DataFrame(rows, columns=["origin", "destination", "flow"]),
        "outside": pd.DataFrame([("West", *degrees((-20_000, 0)))], columns=["id", "lon", "lat"]),
        "cross_boundary": "model",
    }
    result = town.run(observed=observed, zones={"table": "observed"})
    layer, means = result.zones, result.summary["accessibility"]["mean"]
    assert layer["jobs_within_15"].tolist()[:2] == [100, 100] and layer["jobs_within_15"][2] < 100
    assert (means["jobs_within_15"], means["jobs_within_45"]) == (100, 105)
    assert layer["jobs_with_competition"] @ layer["workers"] == pytest.approx(105)


def test_at_great_size_it_is_left_out_with_a_warning_unless_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(access, "_MOST_PAIRS_UNASKED", 8)
    result = run()
    assert "jobs_within_30" not in result.zones and "accessibility" not in result.summary
    assert any("add the line [accessibility]" in text for text in result.summary["warnings"])
    assert run(accessibility={}).zones["jobs_within_30"].tolist() == [120, 23, 23]


def test_make_result_counts_the_allocations_jobs():
    costs = nodegeo.read_costs(MINUTES)
    allocation = nodegeo.allocate({"A": 1}, {"A": 2, "B": 5}, costs)
    assert nodegeo.make_result(allocation, costs).zones["jobs_within_30"].tolist() == [7, 5, 5]


def test_it_is_saved_reported_and_loaded(tmp_path):
    result = run(zones={"workers": GROUPS})
    folder = result.save(tmp_path / "out")
    assert ">80.8%</td>" in (folder / "report.html").read_text("utf-8")
    for again in (nodegeo.load(folder), pickle.loads(pickle.dumps(result))):
        assert again.summary["accessibility"] == result.summary["accessibility"]
        assert again.zones["jobs_within_30"].tolist() == [120, 23, 23]
