"""The figures of a fit, and the baselines, against plain versions of each."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from nodegeo import InputError, NodegeoWarning, allocate, fit_hazard, measure_fit
from tests.cases import COSTS, JOBS, WORKERS, cpc, long_table, made_up_city

SEEN = pd.DataFrame([[2, 1, 1], [2, 2, 1]], index=list(WORKERS), columns=list(JOBS))


def balanced(odds, workers, jobs):
    for _ in range(3000):
        odds = odds * jobs / odds.sum(axis=0)
        odds = odds * (workers / odds.sum(axis=1))[:, None]
    return odds


def rows_of(fit):
    return {(row["model"], row["constraint"]): row for row in fit.summary["baselines"]}


@pytest.fixture(scope="module")
def city():
    workers, jobs, costs = made_up_city(0, size=24, people=30_000)
    observed = allocate(workers, jobs, costs, method="race", hazard=0.1).matrix()
    return workers, jobs, costs, observed


def test_the_toy_by_hand():
    fit = measure_fit(allocate(WORKERS, JOBS, COSTS), SEEN)  # the sweep: 0 2 2, 4 1 0
    wanted = {
        "cpc": 5 / 9,
        "observed": 9,
        "rmse": np.sqrt(12 / 6),
        "mean_absolute_error": 8 / 6,
        "mean_cost": 6,
        "observed_mean_cost": 6,
        "floor": (16 + 9 + 8 + 18 + 15 + 9) / 81,
        "excess_commuting": 0,
    }
    assert {key: fit.summary[key] for key in wanted} == pytest.approx(wanted)
    assert fit.flows.iloc[:2, :5].values.tolist() == [["O1", "D1", 0, 2, -2], ["O2", "D1", 4, 2, 2]]
    assert fit.flows["geh"][0] == 2
    zones = fit.zones.set_index("zone")
    assert zones.loc["O1", ["cpc", "misplaced", "mean_cost_error"]].tolist() == [0.5, 2, 1.5]
    assert zones.loc["D3", ["flow_in", "cpc_in", "observed_mean_cost_in"]].tolist() == [2, 0.5, 8.5]
    lengths = fit.trip_lengths.set_index("from")
    assert lengths.loc[4.0].tolist() == pytest.approx([4.5, 2 / 9, 4 / 9])
    assert fit.summary["trip_length_overlap"] == pytest.approx(5 / 9)


def test_the_ceiling_is_what_the_true_model_scores(city):
    workers, jobs, costs, observed = city
    fit = measure_fit(allocate(workers, jobs, costs), observed, baselines=False)
    truth = allocate(workers, jobs, costs, method="expected", hazard=0.1).matrix().to_numpy()
    draws = np.random.default_rng(0).poisson(truth, (200, *truth.shape))
    assert fit.summary["ceiling"] == pytest.approx(
        np.mean([cpc(truth, d) for d in draws]), abs=0.002
    )
    assert fit.baselines is None
    assert measure_fit(allocate(workers, jobs, costs), observed / 3).summary["ceiling"] is None


def test_each_baseline_is_its_formula(city):
    workers, jobs, costs, observed = (each.to_numpy() for each in city)
    rows = rows_of(measure_fit(allocate(*city[:3]), city[3]))
    cheaper = ((costs[:, None, :] < costs[:, :, None]) * jobs).sum(axis=2)
    mass, share = workers[:, None] + cheaper, jobs / jobs.sum()
    formulas = {
        "gravity, exponential": lambda rate: jobs * np.exp(-rate * costs),
        "gravity, power": lambda power: jobs * costs**-power,
        "gravity, falling": lambda rate, power: jobs * np.exp(-rate * costs) / (1 + costs) ** power,
        "intervening opportunities": lambda acceptance: (
            np.exp(-acceptance * cheaper / jobs.sum()) * (1 - np.exp(-acceptance * share))
        ),
        "radiation": lambda: jobs / (mass * (mass + jobs)),
    }
    for name, formula in formulas.items():
        for constraint in ("both", "origins"):
            row = rows[name, constraint]
            odds = formula(**row["parameters"] or {})
            flows = odds * (workers / odds.sum(axis=1))[:, None]
            flows = balanced(odds, workers, jobs) if constraint == "both" else flows
            wanted = [cpc(flows, observed), np.average(costs, weights=flows)]
            wanted += [np.sqrt(((flows - observed) ** 2).mean()), flows.trace() / flows.sum()]
            keys = "cpc", "mean_cost", "rmse", "within_zone_share"
            assert [row[key] for key in keys] == pytest.approx(wanted, rel=1e-3), row


@pytest.mark.parametrize("unit", [1, 60, 0.01])
def test_gravity_recovers_its_own_parameters_in_any_unit(city, unit):
    workers, jobs, costs, _ = city
    costs = costs * unit
    for name, odds, wanted in (
        ("exponential", np.exp(-0.2 / unit * costs), {"rate": 0.2 / unit}),
        ("power", costs**-1.7, {"power": 1.7}),
    ):
        flows = balanced(odds.to_numpy(), workers.to_numpy(), jobs.to_numpy())
        fit = measure_fit(allocate(workers, jobs, costs), pd.DataFrame(flows, *costs.axes))
        row = rows_of(fit)[f"gravity, {name}", "both"]
        assert row["parameters"] == pytest.approx(wanted, rel=2e-3)
        assert row["cpc"] > 0.9995


def test_the_optimum_and_the_excess(city):
    allocation = allocate(*city[:3])
    fit, least = measure_fit(allocation, city[3]), allocation.optimum().mean_cost
    rows = rows_of(fit)
    assert rows["optimum", "both"]["mean_cost"] == pytest.approx(least)
    plain = measure_fit(allocation, city[3], baselines=False).summary["floor"]
    assert rows["ignoring cost", "both"]["cpc"] == pytest.approx(plain)
    assert rows["this run (sweep)", "both"]["cpc"] == pytest.approx(fit.summary["cpc"])
    seen = np.average(city[2], weights=city[3])
    assert fit.summary["excess_commuting"] == pytest.approx(1 - least / seen)


def test_baselines_on_islands_with_unequal_totals_and_costs_of_0(city):
    workers, jobs, costs, observed = city
    costs = costs - 1
    costs.iloc[:5, 5:] = costs.iloc[5:, :5] = np.inf
    allocation = allocate(workers, jobs * 2, costs, method="expected")
    with pytest.warns(
        NodegeoWarning, match=r"observed commuters \(\d+.\d%\) go where this run cannot"
    ):
        fit = measure_fit(allocation, observed)
    table = fit.baselines[1:]
    assert np.isfinite(table[["cpc", "rmse", "mean_cost"]].to_numpy()).all()
    assert table["cpc"].max() <= 2 * np.sum(
        observed.to_numpy(), where=costs.to_numpy() < np.inf
    ) / (30_000 + allocation.flows["flow"].sum())
    assert rows_of(fit)["gravity, falling", "both"]["cpc"] > 0.95 * fit.summary["cpc"]


def test_districts_compare_sums(city):
    workers, jobs, costs, observed = city
    district = pd.Series([f"d{number % 5}" for number in range(24)], costs.index)

    def summed(table):
        return table.groupby(district).sum().T.groupby(district).sum().T

    allocation = allocate(workers, jobs, costs, method="expected")
    fit = measure_fit(allocation, long_table(summed(observed)), districts=district)
    flows, seen = summed(allocation.matrix()).to_numpy(), summed(observed).to_numpy()
    weights = pd.DataFrame(np.outer(workers, jobs), *costs.axes)
    between = summed(weights * costs) / summed(weights)
    assert fit.summary["districts"] == 5
    assert fit.summary["cpc"] == pytest.approx(cpc(flows, seen))
    assert fit.summary["observed_within_zone_share"] == pytest.approx(seen.trace() / seen.sum())
    assert fit.summary["observed_mean_cost"] == pytest.approx(np.average(between, weights=seen))
    row = rows_of(fit)["gravity, exponential", "both"]
    assert row["parameters"]["rate"] == pytest.approx(0.1, rel=0.15)

    with pytest.warns(NodegeoWarning, match="no district for 1 zone .z00., so their flows"):
        partly = measure_fit(allocation, summed(observed), districts=district[1:])
    rest = summed(allocation.matrix().iloc[1:, 1:]).to_numpy()
    assert partly.summary["cpc"] == pytest.approx(cpc(rest, seen))
    with pytest.warns(NodegeoWarning, match="no row for 1 district .D0., so 0 is taken"):
        measure_fit(allocation, summed(observed), districts={**district, "z00": "D0"})
    with pytest.raises(InputError, match="If its zones are coarser, set `districts`"):
        measure_fit(allocation, summed(observed))


@pytest.mark.parametrize("lost_zero", [False, True])
@pytest.mark.parametrize(("level", "digits"), [("block group", 12), ("tract", 11), ("county", 5)])
def test_census_codes_show_their_own_districts(level, digits, lost_zero):
    blocks = ["060014001001000", "060014001001001", "060014001002000", "060754002001000"]
    counts, costs = pd.Series([1, 2, 3, 4], blocks), pd.DataFrame(1 - np.eye(4), blocks, blocks)
    codes = [block[int(lost_zero) : digits] for block in blocks]
    observed = pd.DataFrame({"origin": codes, "destination": codes, "flow": counts.to_numpy()})
    with pytest.warns(NodegeoWarning, match=f"is by {level}, so the run is added up"):
        fit = measure_fit(allocate(counts, counts, costs), observed)
    assert (fit.summary["cpc"], fit.summary["districts"]) == (1, len(set(codes)))


def test_a_sample_is_compared_like_for_like(city):
    allocation = allocate(*city[:3], method="expected")
    with pytest.warns(NodegeoWarning, match="hold 3,000 commuters, but the run could match 30,000"):
        tenth = measure_fit(allocation, city[3] / 10)
    whole = measure_fit(allocation, city[3])
    assert tenth.summary["cpc"] == pytest.approx(
        cpc(allocation.matrix().values, city[3].values / 10)
    )
    assert whole.summary["cpc_like_for_like"] is None
    assert tenth.summary["cpc_like_for_like"] == pytest.approx(whole.summary["cpc"])
    np.testing.assert_allclose(tenth.baselines["cpc"], whole.baselines["cpc"], atol=1e-3)
    np.testing.assert_allclose(tenth.flows["error"] * 10, whole.flows["error"])


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (np.arange(24)[:, None] < 6, "cover 6 of 24 origins. So"),
        (np.arange(24) < 6, "cover 6 of 24 destinations. So"),
        (np.outer(*[np.arange(24) < 6] * 2), "If those are coarser zones, set `districts`"),
        (np.eye(24) == 0, "no trip within a zone"),
    ],
)
def test_a_table_is_compared_on_the_trips_that_it_covers(city, kept, message):
    allocation = allocate(*city[:3], method="expected", hazard=0.1)
    observed = city[3] * np.broadcast_to(kept, (24, 24))
    flows, seen = allocation.matrix().to_numpy() * kept, observed.to_numpy()
    with pytest.warns(NodegeoWarning, match=message):
        summary = measure_fit(allocation, observed).summary
    assert summary["cpc_like_for_like"] == pytest.approx(
        cpc(flows * seen.sum() / flows.sum(), seen)
    )
    assert summary["mean_cost"] == pytest.approx(np.average(city[2], weights=flows))
    found = fit_hazard(allocation, observed)
    assert found["hazard"] == pytest.approx({"rate": 0.1, "power": 0}, abs=0.2)
    assert found["cpc"] == pytest.approx(summary["cpc_like_for_like"], abs=0.005)


def test_the_same_flows_have_the_same_excess_and_there_is_one_floor(city):
    allocation = allocate(city[0], city[1] * 5, city[2], method="expected", max_cost=20)
    fit = measure_fit(allocation, allocation)
    excess = fit.baselines["excess_commuting"]
    assert excess[0] == excess[1] > 0.1 and excess.iloc[-1] == pytest.approx(0, abs=1e-9)
    assert fit.summary["floor"] == rows_of(fit)["ignoring cost", "both"]["cpc"]


def test_groups_have_a_fit_and_baselines_of_their_own(city):
    workers, jobs, costs, _ = city
    flows = {
        f"flow_{name}": balanced(
            np.exp(-rate * costs.to_numpy()), workers.to_numpy(), jobs.to_numpy()
        )
        for name, rate in (("near", 0.3), ("far", 0.02))
    }
    observed = long_table(costs).assign(**{name: own.ravel() for name, own in flows.items()})
    both = [{"near": side, "far": side} for side in (workers, jobs)]
    allocation = allocate(*both, costs, method="expected")
    with pytest.raises(InputError, match="has no column 'flow_near'"):
        measure_fit(allocation, observed.drop(columns=["flow", "flow_near"]))
    fit = measure_fit(allocation, observed.drop(columns="flow"))
    own = allocation.groups["near"].matrix().to_numpy()
    assert fit.summary["groups"]["near"]["cpc"] == pytest.approx(cpc(own, flows["flow_near"]))
    assert fit.baselines["parameters"][2] == "far: rate 0.02; near: rate 0.3"


def test_a_large_run_leaves_out_what_needs_every_cost(city, monkeypatch):
    monkeypatch.setattr("nodegeo.model.fit._MOST_PAIRS", 100)
    allocation = allocate(*city[:3])
    with pytest.warns(NodegeoWarning, match="With 576 pairs, the fit leaves out"):
        brief = measure_fit(allocation, city[3])
    whole = measure_fit(allocation, city[3], baselines=True)
    assert brief.summary["observed_mean_cost"] is brief.baselines is None
    assert whole.summary["observed_mean_cost"] > 0
    assert [brief.summary[key] for key in ("cpc", "floor")] == [
        whole.summary[key] for key in ("cpc", "floor")
    ]


def test_no_flows_on_one_side():
    assert measure_fit(allocate(WORKERS, JOBS, COSTS), SEEN * 0).summary["cpc"] == 0
    nobody = measure_fit(allocate(WORKERS, JOBS, COSTS, max_cost=1), SEEN)
    assert (nobody.summary["cpc"], nobody.flows["error"].sum()) == (0, -9)
    with pytest.raises(InputError, match="nothing to chart"):
        nobody.chart()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(16))
def test_any_small_case_has_a_fit_that_can_be_saved(seed):
    """Zones with no counts, costs of 0, ties, no paths, and observed flows that ignore it all."""
    random = np.random.default_rng(seed)
    shape = random.integers(1, 6, 2)
    costs = random.choice([0, 1, 1, 7.5, 40, 1e9, np.inf], shape) * random.choice([1, 1e-4, 1e4])
    workers, jobs = (pd.Series(random.choice([0, 0.3, 5, 900], size)) for size in shape)
    observed = pd.DataFrame(random.choice([0, 0, 1, 4, 700], shape))
    workers[0], jobs[0], costs[0, 0] = 5, 7, 2
    allocation = allocate(
        workers, jobs, pd.DataFrame(costs), method=["sweep", "expected"][seed % 2]
    )
    summary = measure_fit(allocation, observed).summary
    json.dumps(summary, allow_nan=False)
    assert summary["cpc"] == pytest.approx(cpc(allocation.matrix().values, observed.values))
    assert all(0 <= row["cpc"] <= 1 + 1e-9 for row in (summary["baselines"] or [])[1:])
    with suppress(InputError):
        found = fit_hazard(allocation, observed)
        json.dumps(found, allow_nan=False)
        allocate(workers, jobs, pd.DataFrame(costs), method="expected", hazard=found["hazard"])
