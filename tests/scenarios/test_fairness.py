"""Only the edit differs."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nodegeo
from nodegeo import NodegeoWarning
from nodegeo.allocation.methods import METHODS
from nodegeo.config.hazard import choose_default_hazard
from nodegeo.costs import street_supply
from tests.towns import box, degrees, line

VARIANTS = [{"method": method} for method in METHODS]
VARIANTS += [{"ties": "random"}, {"ties": "shared"}, {"method": "race", "draws": 3}]


def inner_ways(town, random, count):
    ways = [number for number, (_, tags) in enumerate(town.ways, 1) if "name" not in tags]
    return random.choice(ways, count, replace=False).tolist()


@pytest.mark.parametrize("allocation", VARIANTS, ids=str)
def test_no_effective_change_gives_exactly_no_difference(town, allocation):
    """The grid is square, so that costs and paths tie."""
    for at in range(0, 2000, 500):
        town.street(*((at, y) for y in range(0, 2000, 500)), maxspeed="50")
        town.street(*((x, at) for x in range(0, 2000, 500)), maxspeed="50")
    town.street((500, 500), (700, 700), name="Unused")
    for number, place in enumerate([(0, 0), (1500, 1500), (1500, 0), (20, 1250), (1000, 500)]):
        town.zone(number, place, workers=9 + 7 * number, jobs=40 - 6 * number)
    same = choose_default_hazard(METHODS[allocation.get("method", "sweep")], "drive")
    comparison = town.compare(
        {},
        {"close": ["Unused"]},
        {"speed": [{"way": 1, "kmh": 50}], "direction": [{"way": 2, "make": "two-way"}]},
        {"add": [{"line": line((0, 130), (1500, 1370)), "kmh": 1}]},
        {"toll": [{"name": "Unused", "charge": 5}], "value_of_time": 10},
        {"jobs": [{"scale": 1}, {"zone": 1, "add": 5}, {"zone": 1, "remove": 5}], "hazard": same},
        {"speed": [{"within": box(130, -70, 1370, 1210), "factor": 1}], "snap_again": [3]},
        {"network": town.osm()},
        {"damping": 0},
        allocation=allocation,
        comparison={"noise_runs": 2},
    )
    assert comparison.flow_changes.groupby("scenario")["flow"].sum().tolist() == approx([115] * 9)
    for layer in (comparison.flow_changes, comparison.street_changes, comparison.zone_changes):
        assert len(layer) > 0
        assert (layer.filter(regex="change|saved|_off").fillna(0) == 0).all(axis=None)
    assert (
        comparison.table.filter(regex="(change|saved|_off|job|_jobs)$")[1:].drop(
            columns="unfilled_jobs"
        )
        == 0
    ).all(axis=None)


@pytest.mark.parametrize("seed", range(25))
def test_closing_lowers_no_cost_and_adding_raises_none(town, seed):
    random = np.random.default_rng(seed)
    place = list(town.random_grid(random, private=seed % 3 * 0.25).values())

    def link():
        ends = (
            np.add(place[end], random.uniform(-25, 25, 2)) for end in random.permutation(25)[:2]
        )
        return {"add": [{"line": line(*ends), "kmh": int(random.integers(5, 100))}]}

    cut = {"across": line(*random.uniform(-200, 2200, (4, 2)))}
    closures = [{"close": inner_ways(town, random, 6)}, {"close": [cut]}]
    chain = [link(), closures[0], link(), closures[1]]
    runs = town.compare(*({**each, "after": str(n or "base")} for n, each in enumerate(chain)))
    costs = [run.costs.matrix() for run in (runs.base, *runs.scenarios.values())]
    for before, after, edit in zip(costs, costs[1:], chain, strict=False):
        assert ((after >= before) if "close" in edit else (after <= before)).all(axis=None)


@pytest.mark.parametrize("seed", range(15))
def test_an_edited_network_gives_the_flows_of_one_built_that_way(town, seed):
    random = np.random.default_rng(seed)
    place = town.random_grid(random)
    closed, slowed, turned, tolled = inner_ways(town, random, 4)
    # From a junction to the middle of a side of the ring.
    split = next(refs for refs, _ in town.ways if refs == [town.nodes[place[4, j]] for j in (1, 2)])
    middle = tuple((np.add(place[4, 1], place[4, 2]) / 2).tolist())
    config = {"allocation": {"method": ["sweep", "expected"][seed % 2]}}
    config["network"] = {"value_of_time": 20, "toll_per_km": 0.3}
    edit = {
        "close": [closed],
        "speed": [{"way": slowed, "kmh": 11}],
        "direction": [{"way": turned, "make": "two-way"}],
        "toll": [{"way": tolled, "per_km": 0.3}],
        "add": [{"line": line(place[0, 2], middle), "kmh": 95}],
    }
    edited = town.compare(edit, **config).scenarios["1"]

    town.street(place[0, 2], middle, maxspeed="95")
    split.insert(1, town.nodes[middle])
    for way, tags in {
        slowed: {"maxspeed": "11"},
        turned: {"oneway": "no"},
        tolled: {"toll": "yes"},
    }.items():
        town.ways[way - 1][1].update(tags)
    del town.ways[closed - 1]
    built = town.run(**config)
    np.testing.assert_allclose(edited.costs.matrix(), built.costs.matrix(), atol=1e-3)
    np.testing.assert_allclose(edited.allocation.matrix(), built.allocation.matrix(), atol=1e-3)


@pytest.mark.parametrize("seed", range(15))
def test_loads_times_link_costs_are_flows_times_their_costs_on_the_streets(town, seed):
    random = np.random.default_rng(seed)
    place = town.random_grid(random, private=seed % 3 * 0.2)
    link = {"line": line(np.add(place[0, 1], 20), np.add(place[4, 3], -20)), "kmh": 90}
    edit = {
        "add": [link],
        "close": inner_ways(town, random, 3),
        "toll": [{"name": "Ring", "per_km": 0.1}],
    }
    allocation = {"method": list(METHODS)[seed % 5]}
    comparison = town.compare(edit, allocation=allocation, network={"value_of_time": 30})
    for result in (comparison.base, comparison.scenarios["1"]):
        flows = result.flows.query("origin != destination")
        access = result.zones.set_index("zone")["snap_distance"] / 1000 / 25 * 60
        on_street = flows["cost"] - flows["origin"].map(access) - flows["destination"].map(access)
        assert result.streets["load"] @ result.streets["cost"] == approx(
            flows["flow"] @ on_street, rel=1e-5
        )
    changes = comparison.street_changes
    for column, streets in (("base", comparison.base.streets), ("load", result.streets)):
        assert changes[column] @ changes["metres"] == approx(streets["load"] @ streets["metres"])


def test_a_line_across_is_suggested_only_where_none_was_drawn(river):
    del river.ways[3]
    across = {"across": line((1000, -100), (1000, 100))}
    comparison = river.compare({"close": ["Near Bridge"]}, {"close": [across]})
    named, drawn = (" ".join(each.summary["warnings"]) for each in comparison.scenarios.values())
    assert "can no longer reach" in named and "can no longer reach" in drawn
    assert "draw a line `across`" in named and "draw a line `across`" not in drawn


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("island", [(2000, 0), box(1400, -200, 2200, 200)])
def test_closing_an_islands_only_bridge(river, method, island):
    del river.ways[3], river.rows[:]
    river.zone("A", (0, 0), workers=10, jobs=4)
    river.zone("B", island, workers=2, jobs=8)
    with pytest.warns(
        NodegeoWarning, match="can no longer reach the job they had, most of all from A"
    ):
        comparison = river.compare({"close": ["Near Bridge"]}, allocation={"method": method})
    result = comparison.scenarios["1"]
    left = result.residuals[["zone", "unmatched_workers", "unfilled_jobs", "reason"]]
    assert left.round(3).to_numpy().tolist() == [
        ["A", 6, 0, "unreachable"],
        ["B", 0, 6, "unreachable"],
    ]
    assert np.isfinite(result.zones["mean_cost"]).all()
    figures = comparison.table.loc["1"].filter(
        regex="^(mean_cost|.*_saved|.*change)(_keeping_jobs)?$"
    )
    assert np.isfinite(figures.astype(float)).all()
    assert comparison.table["cut_off"]["1"] >= 6 - 1e-6
    saved = json.loads((comparison.save(river.folder) / "comparison.json").read_text())
    assert [saved["scenarios"][0][key] for key in ("unmatched_workers", "lost_job")] == approx(
        [6, 6]
    )


def test_a_closure_opens_no_private_road(river):
    river.ways[3][1]["access"] = "private"
    assert river.edited_costs(close=[2]).loc["A", "B"] == np.inf


def test_a_zone_moves_only_if_its_own_street_is_closed(river):
    river.zone("at a junction", (500, 0))
    river.zone("beside", (250, 300))
    river.zone("on", (250, 10))
    new = {"line": line((0, 310), (2000, 310)), "kmh": 5}
    with pytest.warns(NodegeoWarning, match=r"Lost their street.*1 zone .*: on \(to Far Bridge\)"):
        comparison = river.compare({"close": ["West Road"]}, {"add": [new]})
    assert comparison.zone_changes.query("snapped_again")[
        ["scenario", "zone"]
    ].to_numpy().tolist() == [["1", "on"]]
    columns = ["snap_distance", "snap_lon", "centre_lon"]
    assert comparison.scenarios["2"].zones[columns].equals(comparison.base.zones[columns])


def test_a_zone_whose_street_is_stranded_takes_another_and_gains_nothing(river):
    river.street((500, 0), (500, 500), (1000, 500), maxspeed="10", name="Cul-de-sac")
    river.zone("C", box(600, 0.1, 1400, 1050))
    with pytest.warns(NodegeoWarning, match=r"C \(to Far Bridge; \d+% of its streets are cut off"):
        comparison = river.compare(
            {"close": [{"name": "Cul-de-sac", "across": line((400, 99), (600, 99))}]}
        )
    before, after = comparison.base.costs.matrix(), comparison.scenarios["1"].costs.matrix()
    assert ((before <= after) & (after < np.inf)).all(axis=None)


def test_a_zone_with_no_street_left_and_one_that_gains_its_first(river):
    river.street((0, 0), (0, -3000), name="Lane")
    river.zone("end", (0, -3000))
    river.zone("far", (2000, -3000))
    spur = {"line": line((2000, 0), (2000, -3000)), "kmh": 60, "dead_end": True}
    runs = river.compare({"close": ["Lane"]}, {"add": [spur]}).scenarios
    assert runs["1"].residuals.set_index("zone")["reason"]["end"] == "too far from a street"
    assert runs["2"].residuals.empty


def test_a_new_zone_with_a_name_leaves_the_order_of_numbers(river):
    river.rows[:] = []
    for name, workers, jobs in ((9, 1, 0), (10, 1, 0), (11, 0, 1)):
        river.zone(name, (0, 0), workers, jobs)
    x, y = degrees((0, 0))
    comparison = river.compare({"new_zones": [{"id": "N", "x": x, "y": y}]})
    assert comparison.flow_changes[["origin", "change"]].to_numpy().tolist() == [["9", 0]]


def test_each_file_of_streets_is_read_once(river, monkeypatch):
    later = river.folder / "later.osm"
    later.write_bytes(river.osm().read_bytes())
    real, read = street_supply.read_street_data, []
    monkeypatch.setattr(
        street_supply, "read_street_data", lambda *a: read.append(a[0].name) or real(*a)
    )
    river.compare(
        {"close": [2]}, {"close": [4]}, *[{"network": later}] * 2, {"network": river.osm()}
    )
    assert read == ["town.osm", "later.osm"]


def test_the_base_is_the_run_and_a_scenario_repeats(river):
    config = river.config(
        '[allocation]\nmethod = "race"\n[[scenario]]\nname = "A"\nspeed = [{ way = 2, kmh = 9 }]\n'
        '[[scenario]]\nname = "B"\nafter = "A"\ndamping = 0.5\nworkers = { zone = "B", add = 3 }'
    )
    comparison, alone = nodegeo.compare(config), nodegeo.run(config)
    assert comparison.base.summary == alone.summary
    later = comparison.scenarios["B"]
    again = nodegeo.compare(later.summary["settings"]).scenarios["B"]
    pd.testing.assert_frame_equal(again.flows, later.flows)


def test_a_zone_takes_a_new_road_only_when_asked(river):
    river.zone("C", (0, -900))
    road = {"add": [{"line": line((0, 0), (0, -900)), "kmh": 60, "dead_end": True}]}
    with pytest.warns(NodegeoWarning, match="1: Kept where they were snapped.*: C. .*`snap_again`"):
        runs = river.compare(road, {**road, "snap_again": "C"}).scenarios
    assert [run.costs.matrix().loc["C", "A"] for run in runs.values()] == approx(
        [2.16, 0.9], abs=1e-3
    )
