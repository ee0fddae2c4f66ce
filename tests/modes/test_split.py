"""Several modes in one run."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError
from tests.census.test_boundary import lay_out
from tests.census.test_boundary import run as run_with_outside

SHARES = {"drive": 0.6, "transit": 0.2, "bike": 0.05, "walk": 0.15}
BY_MODE = [f"by_{mode}" for mode in SHARES]
GROUPS = {"workers": {"car": "car", "none": "none"}}
EXPECTED = {"method": "expected", "hazard": 0.05}


def run(town, allocation=EXPECTED, shares=SHARES, no_car=(), **more):
    modes = {"shares": shares, "no_car": no_car, **more.pop("modes", {})}
    config = {"allocation": allocation, "transit": town.transit, "modes": modes, **more}
    return town.run(**config, **({"zones": GROUPS} if no_car else {}))


def get_shares(result):
    return {mode: own["share"] for mode, own in result.summary["modes"].items()}


@pytest.fixture(scope="module")
def result(corridor):
    return run(corridor, no_car="none", output={"select_links": ["High"]})


def test_the_shares_come_back_in_the_summary_the_flows_the_zones_and_the_districts(result):
    assert get_shares(result) == pytest.approx(SHARES, abs=1e-10)
    for layer in (result.flows, result.zones, result.districts, result.district_flows):
        assert list(layer[BY_MODE].sum() / 10_000) == pytest.approx(list(SHARES.values()))
    assert list(result.flows[BY_MODE].sum(axis=1)) == pytest.approx(list(result.flows["flow"]))
    assert result.summary["ridership"]["riders"] == pytest.approx(2000)


def test_the_mean_commute_is_in_real_minutes(result):
    flows = result.flows.set_index(["origin", "destination"])
    assert flows.loc[("A", "E"), "minutes_by_walk"] == pytest.approx(96, abs=0.1)
    assert np.isnan(flows.loc[("A", "A"), "minutes_by_transit"])
    minutes = sum((flows[name] * flows[f"minutes_{name}"]).sum() for name in BY_MODE)
    assert result.summary["mean_cost"] == pytest.approx(minutes / 10_000)
    groups = result.summary["groups"]
    assert groups["none"]["mean_cost"] > groups["car"]["mean_cost"]
    assert 0.8 * groups["car"]["mean_cost"] + 0.2 * groups["none"]["mean_cost"] == pytest.approx(
        result.summary["mean_cost"]
    )


def test_workers_with_no_car_have_the_access_of_transit_and_walking(result):
    zones, access = result.zones.set_index("zone"), result.summary["accessibility"]
    # B has 500 jobs. They walk to the 500 of A, and take the tram to the 3,000 of D.
    wanted = {"_if_car": 10_000, "_if_no_car": 4000, "": 0.8 * 10_000 + 0.2 * 4000}
    assert {end: zones.loc["B", f"jobs_within_30{end}"] for end in wanted} == pytest.approx(wanted)
    means = {name: each["jobs_within_30"] for name, each in access["groups"].items()}
    assert means == pytest.approx(
        {"car": 10_000, "none": access["by_mode"]["jobs_within_30_by_transit"]}
    )
    assert access["gap"]["jobs_within_30"] == pytest.approx(1 - means["none"] / 10_000)
    for column, mean in access["mean"].items():
        assert zones[column] @ zones["workers"] / 10_000 == pytest.approx(mean)
    # All compete for the same jobs, each at their own costs.
    shares = [access["groups"][name]["jobs_with_competition"] for name in ("car", "none")]
    assert 0.8 * shares[0] + 0.2 * shares[1] == pytest.approx(1) and shares[0] > 1.05


def test_only_those_who_drive_are_on_the_streets(result):
    flows, streets = result.flows, result.streets
    driven = (flows["by_drive"] * flows["km"]).sum()
    assert (streets["load"] * streets["metres"]).sum() / 1000 == pytest.approx(driven, rel=1e-3)
    assert not streets["load_of_none"].any() and not result.selected_flows["flow_none"].any()
    between = flows["by_drive"][flows["origin"] != flows["destination"]].sum()
    assert result.selected_flows["flow"].sum() == pytest.approx(between)


def test_a_result_is_saved_loaded_and_pickled_with_its_modes(result, tmp_path):
    loaded = nodegeo.load(result.save(tmp_path))
    assert loaded.summary["modes"] == result.summary["modes"]
    assert list(loaded.zones["by_bike"]) == pytest.approx(list(result.zones["by_bike"]))
    assert "by_transit" in pd.read_csv(tmp_path / "flows.csv")
    assert "By transit" in (tmp_path / "report.html").read_text("utf-8")
    assert pickle.loads(pickle.dumps(result)).costs.matrix().equals(result.costs.matrix())


@pytest.mark.parametrize(
    "allocation",
    [{"method": "sweep"}, {"method": "race", "draws": 3}, {"method": "cells"}, EXPECTED],
)
def test_workers_with_no_car_take_only_jobs_that_they_can_reach(corridor, allocation):
    modes = {"shares": {"drive": 0.78, "walk": 0.22}, "no_car": "none", "max_minutes": 40}
    zones = corridor.zones().assign(jobs=[0, 0, 0, 0, 10_000], car=1600, none=[40, 0, 0, 1000, 960])
    config = {"allocation": allocation, "modes": modes, "zones": GROUPS}
    result = nodegeo.run(config, network=corridor.osm(), zones=zones)
    assert set(result.flows["origin"][result.flows["flow_none"] > 0]) == {"D", "E"}
    assert result.summary["unmatched_by_reason"]["unreachable"] == pytest.approx(40)
    assert get_shares(result) == pytest.approx(modes["shares"], abs=1e-10)


def test_driving_alone_gives_the_flows_of_a_run_without_modes(corridor):
    plain = corridor.run(allocation=EXPECTED)
    alone = corridor.run(allocation=EXPECTED, modes={"shares": {"car": 100}})
    for column in ("flow", "cost"):
        assert list(alone.flows[column]) == pytest.approx(list(plain.flows[column]))


def test_shares_by_zone_come_back_and_a_zone_without_any_takes_the_others_constants(corridor):
    path = corridor.folder / "shares.csv"
    path.write_text("id,Car,Transit,Bicycle,Foot\nA,60%,30%,5 %,5%\nB,90,2,,8\nC,5,3,1,1\nD,,,,\n")
    result = run(corridor, shares=path)
    shares = result.zones.set_index("zone").filter(like="share_by_")
    wanted = [[0.6, 0.3, 0.05, 0.05], [0.9, 0.02, 0, 0.08], [0.5, 0.3, 0.1, 0.1]]
    assert shares.to_numpy()[:3] == pytest.approx(np.array(wanted), abs=1e-10)
    assert shares.loc["E", "share_by_walk"] > shares.loc["A", "share_by_walk"]
    assert any("row 3 (B): an empty cell" in text for text in result.summary["warnings"])
    assert any("no shares for 2 zones (D, E)" in text for text in result.summary["warnings"])


def test_a_zones_share_that_cannot_be_met_is_refused_unless_the_user_goes_on(corridor):
    shares = pd.DataFrame({"zone": ["A", "D"], "drive": [8, 6], "transit": 2, "walk": [0, 2]})
    with pytest.raises(InputError, match=r"In D, transit has 20.0%, but only 0.0%.*unmet"):
        run(corridor, shares=shares)
    zones = run(corridor, shares=shares, modes={"unmet": "warn"}).zones.set_index("zone")
    assert list(zones.loc[["A", "D"], "share_by_drive"]) == pytest.approx([0.8, 0.75])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shares": None}, "has no `shares`.*census"),
        ({"shares": {"drive": 0.7, "transit": 0.1}}, "adds up to 0.8"),
        ({"shares": {"drive": 0.9, "bus": 0.1}}, "'bus', which is no mode"),
        ({"shares": {"drive": 0.9, "walk": 0.1}}, "gives transit no share, but there is `feeds`"),
        ({"transit": None}, "gives transit a share, but there is no timetable"),
        ({"no_car": "nonne"}, "Did you mean 'none'"),
        ({"network": {"cost": "distance"}}, "costs by drive are in km"),
        ({"network": {"mode": "bike"}}, r'\[modes\], and mode = "bike"'),
        (
            {"no_car": "none", "shares": {"drive": 0.9, "transit": 0.05, "walk": 0.05}},
            r"drive has 90.0%, but only 80.0%.*`no_car`",
        ),
    ],
)
def test_what_cannot_be_run_is_refused(corridor, changes, message):
    with pytest.raises(InputError, match=message):
        run(corridor, **changes)


def test_every_mode_may_be_a_matrix_and_a_scenario_swaps_one():
    def matrix(minutes):
        return {"file": pd.DataFrame(minutes, ["A"], ["A"]), "unit": "minutes"}

    config = {
        "costs": matrix(10),
        "modes": {"shares": {"drive": 0.8, "transit": 0.2}, "costs": {"transit": matrix(40)}},
        "scenario": {"name": "Faster", "mode_costs": {"transit": matrix(40 - 20 * np.log(4))}},
    }
    zones = pd.DataFrame({"id": ["A"], "workers": 100, "jobs": 100})
    comparison = nodegeo.compare(config, zones=zones)
    assert comparison.base.summary["modes"]["transit"]["constant"] == pytest.approx(
        20 * np.log(4) - 30
    )
    assert comparison.base.summary["mean_cost"] == pytest.approx(16)
    row = comparison.table.loc["Faster"]
    assert (row["by_transit"], row["by_drive_change"]) == pytest.approx((50, -30))
    assert row["cost_saved"] == pytest.approx(100 * 20 * np.log(1.6))


def test_with_traffic_the_shares_come_back_and_nobody_is_counted_out_twice(corridor):
    result = run(corridor, no_car="none", traffic={})
    traffic = result.summary["traffic"]
    assert get_shares(result) == pytest.approx(SHARES, abs=1e-10)
    assert traffic["commute_vehicles"] == pytest.approx(6000 * 0.28 * 0.93)
    assert traffic["other_vehicles"] == pytest.approx(6000 * 0.2 * 0.93 * 1.9)
    assert traffic["drift"] <= 1e-3 < traffic["mean_minutes_of_delay"]
    drive = result.summary["modes"]["drive"]
    assert drive["mean_minutes"] == pytest.approx(traffic["mean_minutes_door_to_door"])
    low = run(corridor, traffic={"cars_per_commuter": 0.6})
    assert any("twice" in text for text in low.summary["warnings"])


def test_shares_are_of_residents_and_those_from_outside_drive(tmp_path):
    shares = {"drive": 0.8, "bike": 0.2}
    result = run_with_outside(lay_out(tmp_path), modes={"shares": shares})
    zones, flows = result.zones[~result.zones["outside"]], result.flows
    assert get_shares(result) == pytest.approx(shares, abs=1e-10)
    assert zones["by_bike"].sum() == pytest.approx(0.2 * zones["workers"].sum())
    crossing = flows[
        ~(flows["origin"].isin(zones["zone"]) & flows["destination"].isin(zones["zone"]))
    ]
    assert crossing["by_drive"].sum() == pytest.approx(1050)
