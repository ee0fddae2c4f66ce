"""`hazard = "auto"` and `anchor`, in a made-up city whose true mean flows are known."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import nodegeo
from nodegeo.analysis import quick_fit
from nodegeo.analysis.sampling import estimate_record_weight
from nodegeo.errors import InputError
from nodegeo.outputs.forecast_text import describe_base_fit, describe_forecast
from nodegeo.outputs.text_tables import tabulate_baselines, tabulate_fit

SIZE = 30
IDS = np.array([f"z{number:02}" for number in range(SIZE)])
DISTRICTS = {zone: f"d{number // 3}" for number, zone in enumerate(IDS)}
PLACES = np.column_stack(np.divmod(np.arange(SIZE), 6)) * 5.0
COSTS = pd.DataFrame(np.linalg.norm(PLACES[:, None] - PLACES, axis=2) + 2, IDS, IDS)


def make_means(rate=0.1, shape=4.0, seed=0, total=40_000):
    """Gravity, times an effect for each pair whose variance is 1 / `shape`."""
    random = np.random.default_rng(seed)
    sizes = np.outer(random.uniform(1, 3, SIZE), random.uniform(1, 6, SIZE))
    means = sizes * np.exp(-rate * COSTS.to_numpy()) * random.gamma(shape, 1 / shape, sizes.shape)
    return means * total / means.sum()


def count(means, seed=1):
    return np.random.default_rng(seed).poisson(means).astype(float)


def listed(matrix=None, **groups):
    columns = {f"flow_{name}": own for name, own in groups.items()} or {"flow": matrix}
    origin, destination = np.nonzero(sum(columns.values()))
    flows = {name: own[origin, destination] for name, own in columns.items()}
    return pd.DataFrame({"origin": IDS[origin], "destination": IDS[destination], **flows})


def allocate(like, costs=COSTS, **options):
    if isinstance(like, dict):
        sides = [pd.DataFrame({n: own.sum(a) for n, own in like.items()}, IDS) for a in (1, 0)]
        sides[1] = sides[1].sum(axis=1) if options.pop("pooled", False) else sides[1]
    else:
        sides = [pd.Series(like.sum(axis), IDS) for axis in (1, 0)]
    return nodegeo.allocate(*sides, costs, **{"method": "expected"} | options)


def settings(flows, **allocation):
    table = {"observed": {"file": flows}, "output": {"baselines": False, "optimum": False}}
    return table | {"allocation": {"method": "expected", **allocation}}


def common(allocation, truth):
    flows = allocation.matrix().loc[IDS, IDS].to_numpy()
    return np.minimum(flows / flows.sum(), truth / truth.sum()).sum()


def mean_cost(flows):
    return np.average(COSTS, weights=flows)


def run(folder, flows, job=nodegeo.run, more=(), **allocation):
    flows.to_csv(folder / "od.csv", index=False)
    COSTS.to_csv(folder / "costs.csv")
    config = settings(folder / "od.csv", **allocation) | dict(more)
    if groups := [name[5:] for name in flows if name.startswith("flow_")]:
        config["observed"]["flow"] = {name: f"flow_{name}" for name in groups}
    return job(config | {"costs": {"file": folder / "costs.csv", "unit": "minutes"}})


MEANS = make_means()
SEEN = count(MEANS)
GROUPS = {"low": count(make_means(0.2, 30, 2, 20_000)), "high": count(make_means(0.05, 30, 3))}


@pytest.fixture(scope="module")
def anchored():
    return allocate(MEANS, anchor=listed(SEEN))


@pytest.fixture(scope="module")
def unanchored():
    hazard = nodegeo.fit_hazard(allocate(MEANS), listed(SEEN))["hazard"]
    return common(allocate(MEANS, hazard=hazard), MEANS)


def test_an_anchor_is_nearer_the_truth_than_the_hazard_or_the_table(anchored, unanchored):
    table = np.minimum(SEEN / SEEN.sum(), MEANS / MEANS.sum()).sum()
    assert common(anchored, MEANS) > max(unanchored + 0.1, table)
    assert anchored.unmatched_workers.sum() < 1e-6


@pytest.mark.parametrize("shape", [2, 20])
def test_the_strength_is_that_of_the_city(shape):
    means = make_means(shape=shape)
    found = allocate(means, anchor=listed(count(means))).basis.forecast["anchor"]
    assert found["strength"] == pytest.approx(shape, rel=0.3)


def test_noise_alone_is_not_followed():
    means = make_means(shape=1e9, total=10_000)
    assert common(allocate(means, anchor=listed(count(means))), means) > 0.975


def test_a_sample_does_as_well_when_it_is_weighted_up(unanchored):
    sample = count(MEANS / 20)
    weights = np.random.default_rng(0).uniform(16, 24, sample.shape)
    plain, scaled, weighted = (
        allocate(MEANS, anchor=listed(sample * by)) for by in (1, 20, weights)
    )
    assert common(plain, MEANS) > unanchored + 0.03
    assert scaled.flows["flow"].to_numpy() == pytest.approx(plain.flows["flow"], rel=1e-6)
    assert common(weighted, MEANS) > common(plain, MEANS) - 0.01


def test_a_table_without_its_small_flows_is_not_taken_for_a_weighted_one():
    flows = count(MEANS / 5)
    assert estimate_record_weight(csr_array(flows * (flows >= 5))) == 1


def test_an_anchor_mends_a_hazard_that_is_far_too_steep(anchored):
    steep = allocate(MEANS, anchor=listed(SEEN), hazard=1.0)
    assert "auto_hazard" not in steep.basis.forecast
    assert common(steep, MEANS) > common(anchored, MEANS) - 0.03
    assert steep.mean_cost == pytest.approx(mean_cost(SEEN), rel=0.03)


def test_the_race_is_anchored_too(anchored):
    race = allocate(SEEN, anchor=listed(SEEN), method="race", draws=20)
    assert common(race, anchored.matrix().to_numpy()) > 0.96


def test_flows_between_districts(unanchored):
    flows = listed(SEEN).replace(DISTRICTS).groupby(["origin", "destination"], as_index=False).sum()
    coarse = allocate(MEANS, anchor=flows, districts=DISTRICTS)
    fit = nodegeo.measure_fit(coarse, flows, districts=DISTRICTS, baselines=False).summary
    assert fit["cpc_held_out"] > fit["cpc_held_out_unanchored"] + 0.02
    assert common(coarse, MEANS) > unanchored


def test_an_old_table_with_other_zones_and_other_counts(unanchored):
    old = count(MEANS * np.random.default_rng(5).uniform(0.6, 1.4, SIZE))
    flows = listed(old).replace({"z03": "gone", "z04": "merged", "z05": "merged"})
    with pytest.warns(nodegeo.NodegeoWarning) as caught:
        later = allocate(MEANS, anchor=flows)
    said = " ".join(str(each.message) for each in caught)
    assert "gone" in said and "no flow from 3 zones" in said
    assert 0.1 < later.basis.forecast["anchor"]["turnover"] < 0.3
    assert common(later, MEANS) > unanchored + 0.07
    assert later.matrix().sum().to_numpy() == pytest.approx(MEANS.sum(axis=0))


@pytest.mark.parametrize("pooled", [False, True])
def test_each_group_is_anchored_to_its_own_flows(pooled):
    found = allocate(GROUPS, anchor=listed(**GROUPS), pooled=pooled)
    for name, flows in GROUPS.items():
        assert found.groups[name].mean_cost == pytest.approx(mean_cost(flows), rel=0.01)
        assert common(found.groups[name], flows) > 0.93


def test_auto_meets_each_groups_mean_and_can_be_written_down(tmp_path):
    auto = run(tmp_path, listed(**GROUPS), hazard="Auto")
    for name, flows in GROUPS.items():
        assert auto.summary["groups"][name]["mean_cost"] == pytest.approx(
            mean_cost(flows), rel=0.01
        )
    assert not auto.summary["warnings"][1:]  # the first is that there is no map
    written = run(tmp_path, listed(**GROUPS), hazard=auto.summary["auto_hazard"]["hazard"])
    assert written.flows["flow"].equals(auto.flows["flow"])


def test_a_group_with_few_flows_takes_everyones_hazard():
    few = GROUPS | {"low": count(GROUPS["low"] / 2000)}
    hazards = allocate(few, anchor=listed(**few)).basis.forecast["auto_hazard"]["hazard"]
    assert (
        hazards["low"]
        == allocate(few, anchor=listed(sum(few.values()))).basis.forecast["auto_hazard"]["hazard"]
    )


def test_a_sample_of_the_origins_gives_about_the_same_hazard(tmp_path, monkeypatch):
    means = make_means(shape=50)
    whole = run(tmp_path, listed(count(means)), hazard="auto")
    monkeypatch.setattr(quick_fit, "_PAIRS_FOR_TERMS", 0)
    monkeypatch.setattr(quick_fit, "_LEAST_ORIGINS", 12)
    sampled = run(tmp_path, listed(count(means)), hazard="auto")
    assert sampled.summary["auto_hazard"] != whole.summary["auto_hazard"]
    assert common(sampled.allocation, means) > common(whole.allocation, means) - 0.01


@pytest.mark.parametrize("flows", [count(MEANS / 2000), SEEN * (IDS == "z00")[:, None]])
def test_too_few_flows_to_fit_to(tmp_path, flows):
    summary = run(tmp_path, listed(flows), hazard="auto").summary
    assert summary["auto_hazard"]["source"] != "observed flows"
    assert any("too few to fit" in text for text in summary["warnings"])


def test_the_fit_is_of_commuters_held_out(anchored):
    fit = nodegeo.measure_fit(anchored, listed(SEEN).iloc[::-1], baselines=True)
    figures = fit.summary
    # What a half gives against a fresh half is what holding out is to estimate.
    fresh = common(allocate(MEANS, anchor=listed(count(MEANS / 2, 7))), count(MEANS / 2, 8))
    assert figures["cpc_held_out"] == pytest.approx(fresh, abs=0.01)
    assert figures["cpc"] > figures["cpc_held_out"] + 0.05
    assert figures["held_out"] == pytest.approx(SEEN.sum() / 2, rel=0.02)
    assert fit.baselines["cpc_held_out"].idxmax() == 1

    summary = {"fit": figures, "cost_unit": "minutes", **anchored.basis.forecast}
    assert tabulate_fit(summary)[0] == (
        "In common with commuters held out",
        f"{figures['cpc_held_out']:.1%}",
    )
    assert tabulate_baselines(summary)[0][1:3] == ["CPC held out", "CPC, no test"]
    assert "no test" in describe_forecast(summary)[-1]
    assert "held out" in describe_base_fit(figures) and "held out" in repr(fit)
    assert "held out" in fit.chart().axes[1].get_title("left")


def test_other_flows_are_a_test_as_they_are(anchored):
    again = pickle.loads(pickle.dumps(anchored))
    assert "cpc_held_out" not in nodegeo.measure_fit(again, listed(count(MEANS, 9))).summary


def test_scenarios_pivot_from_the_anchored_base(tmp_path):
    dearer = COSTS.copy()
    dearer.loc["z00", "z01"] += 10
    COSTS.rename(index={"z29": "new"}, columns={"z29": "new"}).combine_first(COSTS).fillna(
        2
    ).to_csv(tmp_path / "grown.csv")
    dearer.to_csv(tmp_path / "dearer.csv")
    scenarios = [
        {"name": "same"},
        {"name": "dearer", "costs": tmp_path / "dearer.csv"},
        {"name": "jobs", "jobs": [{"zone": "z07", "scale": 2}], "workers": [{"scale": 1.2}]},
        {"name": "steeper", "hazard": 0.3},
        {
            "name": "zone",
            "costs": tmp_path / "grown.csv",
            "new_zones": [{"id": "new", "x": 0, "y": 0, "workers": 500, "jobs": 500}],
        },
    ]
    found = run(tmp_path, listed(SEEN), nodegeo.compare, {"scenario": scenarios}, anchor="observed")
    base = found.base.allocation.matrix()
    after = {name: each.allocation.matrix() for name, each in found.scenarios.items()}
    assert after["same"].equals(base)
    assert 0.2 < after["dearer"].loc["z00", "z01"] / base.loc["z00", "z01"] < 0.6
    assert after["jobs"]["z07"].sum() == pytest.approx(2 * base["z07"].sum())
    assert found.scenarios["steeper"].summary["mean_cost"] < 0.8 * found.base.summary["mean_cost"]
    assert after["zone"].loc["new"].sum() == pytest.approx(500)
    for name in ("dearer", "zone"):
        assert common(found.scenarios[name].allocation, base.to_numpy()) > 0.97


@pytest.mark.parametrize("match_on", ["free flow", "congested"])
def test_traffic_is_fitted_and_anchored_with_no_hazard_set(town, match_on):
    town.street(*((2000 * number, 0) for number in range(6)), maxspeed="50", highway="tertiary")
    flows = SEEN[:6, :6] * 6
    for number, (workers, jobs) in enumerate(zip(flows.sum(1), flows.sum(0), strict=True)):
        town.zone(IDS[number], (2000 * number, 0), workers, jobs)
    listed(flows).to_csv(town.folder / "od.csv", index=False)
    config = settings(town.folder / "od.csv") | {"traffic": {"match_on": match_on}}
    auto = town.run(**config).summary
    assert auto["settings"]["allocation"]["hazard"] == "auto"
    assert auto["fit"]["mean_cost"] == pytest.approx(auto["fit"]["observed_mean_cost"], rel=0.03)
    assert auto["traffic"]["mean_minutes_of_delay"] > 0.5

    config["allocation"]["anchor"] = "observed"
    found = town.compare({}, **config)
    assert found.base.summary["fit"]["cpc"] > max(0.97, auto["fit"]["cpc"])
    assert found.base.summary["fit"]["cpc_held_out"] > 0.93
    assert found.scenarios["1"].flows["flow"].equals(found.base.flows["flow"])


def list_warnings(allocation, flows):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nodegeo.measure_fit(allocation, flows, baselines=False)
    return " ".join(str(each.message) for each in caught)


def test_a_run_that_misses_the_mean_says_so():
    said = list_warnings(allocate(SEEN, hazard=0.2), listed(SEEN))
    assert "% too short" in said and 'hazard = "auto"' in said
    assert "% too long" in list_warnings(allocate(SEEN, hazard=0.02), listed(SEEN))
    assert not list_warnings(allocate(SEEN, hazard=0.1), listed(SEEN))
    assert not list_warnings(allocate(SEEN, method="sweep"), listed(SEEN))


def test_a_run_that_flattens_the_gap_between_groups_says_so():
    said = list_warnings(allocate(GROUPS, hazard=0.09), listed(**GROUPS))
    assert "flattens the gap" in said and "of 'high' are" in said
    assert not list_warnings(allocate(GROUPS, hazard={"low": 0.2, "high": 0.05}), listed(**GROUPS))


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"anchor": "observed"}, "needs observed flows"),
        ({"anchor": listed(SEEN).replace(DISTRICTS)}, "no flow is between zones.*set `districts`"),
        ({"anchor": listed(SEEN * (COSTS > 9).to_numpy()), "max_cost": 8}, "nothing to anchor to"),
        ({"districts": DISTRICTS}, "is for a table given as `anchor`"),
        ({"hazard": {"low": "auto"}}, "is for all groups"),
    ],
)
def test_faults(options, fault):
    with pytest.raises(InputError, match=fault):
        allocate(MEANS, **options)


def test_a_scenario_cannot_have_auto_of_its_own(tmp_path):
    with pytest.raises(InputError, match="settled on the base"):
        run(tmp_path, listed(SEEN), nodegeo.compare, {"scenario": {"name": "a", "hazard": "auto"}})


@pytest.mark.parametrize("options", [{"hazard": "auto"}, {"anchor": listed(SEEN)}])
def test_methods_with_no_odds_say_that_they_take_neither(options):
    with pytest.warns(nodegeo.NodegeoWarning, match='no effect with method = "sweep"'):
        allocate(MEANS, method="sweep", **options)


@pytest.mark.parametrize("side", [0, 1])
def test_an_anchor_tells_which_of_those_to_spare_are_matched(anchored, side):
    counts = [pd.Series(MEANS.sum(axis), IDS) for axis in (1, 0)]
    counts[side] *= np.random.default_rng(0).uniform(1, 4, SIZE)
    found = nodegeo.allocate(*counts, COSTS, method="expected", hazard=0.1, anchor=listed(SEEN))
    assert common(found, MEANS) > common(anchored, MEANS) - 0.01


def test_a_table_of_only_the_largest_flows_is_warned_of():
    with pytest.warns(nodegeo.NodegeoWarning, match="none under 40 commuters"):
        allocate(MEANS, hazard=0.1, anchor=listed(SEEN * (SEEN >= 40)))
