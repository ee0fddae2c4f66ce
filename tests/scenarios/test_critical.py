"""Critical links: the stretches, their ranking against `compare`, and their files."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nodegeo
from nodegeo import InputError
from nodegeo.cli import app
from tests.towns import HOSTILE, Town, box

EXPECTED = {"allocation": {"method": "expected", "hazard": 0.01}}


def river_town(folder, island="Island Bridge"):
    """Two banks with two bridges between them, and an island with one. All run at 60 km/h."""
    town, fast = Town(folder), "maxspeed=60"
    for x, name in ((0, "West Street"), (1000, "East Street")):
        town.street((x, -300), (x, 0), (x, 1000), (x, 2000), name=name, tags=fast)
    town.street((0, 0), (1000, 0), name="Old Bridge", bridge="yes", tags=fast)
    town.street((0, 2000), (1000, 2000), name="North Tunnel", tunnel="yes", tags=fast)
    town.street((1000, 1000), (2000, 1000), name=island, bridge="yes", tags=fast)
    town.street((2000, 900), (2000, 1000), (2000, 1100), name="Island Lane", tags=fast)
    town.zone("west", (0, -200), 130, 0)
    town.zone("east", (1000, -200), 0, 100)
    town.zone("island", (2000, 1050), 0, 30)
    return town


def find(town, config=EXPECTED, **keys):
    return nodegeo.critical(config, network=town.osm(), zones=town.zones(), **keys)


def assert_as_compared(town, found, ranks, config=EXPECTED, **tolerance):
    table = town.compare(*map(found.scenario, ranks), **config).table.iloc[1:]
    ours, tolerance = found.links.set_index("rank").loc[list(ranks)], {"abs": 1e-3} | tolerance
    assert ours["cut_off"].tolist() == pytest.approx(table["cut_off"].tolist(), abs=0.005)
    hours = -table["minutes_saved_keeping_jobs"] / 60
    assert ours["hours_lost"].tolist() == pytest.approx(hours.tolist(), **tolerance)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return river_town(tmp_path_factory.mktemp("river"))


def test_bridges_are_ranked_by_those_cut_off_and_then_by_hours(town):
    links = find(town, streets=[{"bridge": True}, {"tunnel": True}]).links
    assert links["name"].tolist() == ["Island Bridge", "Old Bridge", "North Tunnel"]
    assert links["cut_off"].tolist() == pytest.approx([30, 0, 0], abs=1e-3)
    # By the tunnel, 100 drive 4 km more to the east, and 30 drive 2 km more to the island.
    assert links["hours_lost"].tolist() == pytest.approx([0, 460 / 60, 0], abs=1e-3)
    assert links["load"].tolist() == pytest.approx([30, 130, 0], abs=1e-3)
    old = links.iloc[1]
    assert (old["from_street"], old["to_street"]) == ("West Street", "East Street")
    assert (old["detour_km"], old["metres"]) == pytest.approx((460 / 130, 1000), abs=1e-3)
    assert old["detour_via"] == "West Street" and links["tunnel"].tolist() == [False, False, True]


def test_what_is_closed_by_default_and_by_each_setting(town):
    loaded, every = find(town).links, find(town, streets={"all": True}).links
    assert (loaded["load"] > 0).all() and "North Tunnel" not in set(loaded["name"])
    assert every["metres"].sum() == pytest.approx(7800, abs=5)
    few = find(town, busiest=2)
    assert few.links["load"].tolist() == pytest.approx([130, 130], abs=1e-3)
    assert few.summary["critical_links"]["busiest_not_closed"] == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize("seed", [1, 2])
def test_every_closure_is_as_compare_finds_it(tmp_path, seed):
    town = Town(tmp_path)
    town.random_grid(np.random.default_rng(seed), private=0.1)
    config = EXPECTED | ({"network": {"cost": {"time": 1, "distance": 1}}} if seed == 2 else {})
    found = find(town, config)
    assert (found.links["hours_lost"] > 0).sum() > 5
    assert_as_compared(town, found, found.links["rank"][::5], config)


def test_a_divided_road_is_one_stretch_between_the_junctions_that_matter(tmp_path):
    town, main = Town(tmp_path), {"highway": "primary", "name": "High Road", "oneway": "yes"}
    south = [(0, 0), *((x, -15) for x in range(100, 2000, 100)), (2000, 0)]
    for start in range(0, 20, 2):  # in ten ways, with a cul-de-sac on each
        town.street(*south[start : start + 3], **main)
        town.street(south[start + 1], (south[start + 1][0], -90), name=f"Close {start}")
    town.street((2000, 0), (1900, 15), (1000, 15), (100, 15), (0, 0), **main)
    town.street((1000, -15), (1000, 15), (1000, 900), highway="secondary", name="Cross Road")
    town.street((0, -200), (0, 0), (0, 900), (1000, 900), (2000, 900), (2000, 0), (2000, -200))
    town.zone("a", (0, -150), 50, 50)
    town.zone("b", (2000, -150), 50, 50)
    found = find(town, {"allocation": {"method": "expected", "hazard": 0.01}})
    road = found.links[found.links["name"] == "High Road"]
    assert road["divided"].tolist() == [True, True]
    assert road["metres"].tolist() == pytest.approx([1000, 1000], abs=10)
    assert road["beside_rank"].tolist() == [pd.NA, road["rank"].iloc[0]]
    flows = town.run(**EXPECTED).flows.query("origin != destination")["flow"]
    assert road["load"].tolist() == pytest.approx([flows.sum()] * 2)
    assert_as_compared(town, found, road["rank"][:1])


@pytest.mark.parametrize("access", ["", "private"])
def test_a_zone_is_not_cut_off_for_the_one_street_that_its_connector_is_on(tmp_path, access):
    town = Town(tmp_path)
    town.street((0, -400), (0, 0), (0, 400), (800, 400), (800, -400), (0, -400), name="Ring")
    town.street((0, 0), (200, 0), name="Approach")
    town.street((200, 0), (450, 0), name="Yard", access=access)
    town.street((800, 400), (3000, 400), (3200, 400), name="Long Road")
    town.zone("tract", box(-50, -450, 850, 450), 40, 0)
    town.zone("works", (3200, 400), 0, 40)
    config = EXPECTED | {"snapping": {"centre": "shape"}}
    assert town.run(**config).zones["snap_street"].tolist() == ["Yard", "Long Road"]
    found = find(town, config)
    links = found.links.set_index("name")
    assert (
        links.loc[["Approach", "Yard"], ["cut_off", "zones_moved"]].values.tolist() == [[0, 1]] * 2
    )
    assert (links["hours_lost"] >= 0).all()  # it gains nothing by the move
    # A point at the end of a road is not carried over the fields to another.
    assert links.loc["Long Road", "cut_off"] == pytest.approx(40, abs=1e-3)
    assert_as_compared(town, found, links.loc[["Approach", "Long Road"], "rank"], config)


def test_the_worst_are_confirmed_in_traffic(tmp_path):
    town, config = river_town(tmp_path), EXPECTED | {"traffic": {"gap": 1e-6}}
    for row in town.rows:
        row.update(workers=row["workers"] * 20, jobs=row["jobs"] * 20)
    found = find(town, config, streets=[{"bridge": True}, {"tunnel": True}], confirm=1)
    assert found.links["with_traffic"].tolist() == [True, True, False]
    old = found.links.iloc[1]
    assert old["hours_lost_free_flow"] == pytest.approx(20 * 460 / 60, abs=0.01)
    assert old["hours_lost"] > 1.1 * old["hours_lost_free_flow"]
    assert_as_compared(town, found, [1, 2], config, rel=1e-3)


def test_the_command_writes_files_that_load_and_are_replaced(tmp_path):
    town = river_town(tmp_path, island=f"={HOSTILE}")
    config = town.config(
        '[allocation]\nmethod = "expected"\n[critical]\nstreets = { bridge = true }'
    )
    for _ in range(2):
        done = CliRunner().invoke(app, ["critical", str(config), "--out", str(tmp_path / "out")])
        assert done.exit_code == 0, done.output
    table, loaded = pd.read_csv(tmp_path / "out/critical_links.csv"), nodegeo.load(tmp_path / "out")
    assert table["name"].tolist() == [f"'={HOSTILE}", "Old Bridge"]
    page = (tmp_path / "out/critical.html").read_text("utf-8")
    assert "Old Bridge" in page and "<img src=x" not in page
    found = pickle.loads(pickle.dumps(nodegeo.critical(config)))
    pd.testing.assert_frame_equal(loaded.links, found.links, check_dtype=False)
    assert (
        json.loads((loaded.save(tmp_path / "copy") / "critical.json").read_text()) == found.summary
    )
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/critical_links.csv").write_text("name,cut_off\n")
    with pytest.raises(InputError, match="not from an earlier run"):
        found.save(tmp_path / "mine")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"streets": "Old Brige"}, r"\[critical\].*Did you mean name = \"Old Bridge\""),
        ({"streets": {"all": False}}, "picks no street"),
        ({"streets": {"bridge": True, "tunnel": True}}, "No street is all of these"),
        ({"streets": {"all": True, "heading": "eastbound"}}, "closed both ways"),
        ({"busiest": 0}, "whole number from 1"),
    ],
)
def test_bad_settings(town, keys, message):
    with pytest.raises(InputError, match=message):
        find(town, **keys)


def test_scenarios_and_select_links_pick_bridges_too(town):
    comparison = town.compare({"close": {"bridge": True}}, **EXPECTED)
    assert comparison.table.loc["1", "cut_off"] == pytest.approx(30, abs=1e-3)
    assert comparison.base.flows_using(tunnel=True).empty
    assert len(comparison.base.flows_using(bridge=True)) == 2


def test_a_zone_at_a_corner_is_moved_if_only_a_way_out_is_left(tmp_path):
    town = Town(tmp_path)
    town.street((0, 0), (0, 400), (800, 400), (800, 0), (800, -400), (0, -400), (0, 0), name="Ring")
    town.street((0, 0), (400, 0), name="In", oneway="yes")
    town.street((400, 0), (800, 0), name="Out", oneway="yes")
    town.zone("tract", box(-50, -450, 850, 450), 0, 40)
    town.zone("homes", (0, 300), 40, 0)
    config = EXPECTED | {"snapping": {"centre": "shape"}}
    for name in ("In", "Out"):
        link = find(town, config, streets=name).links.iloc[0]
        assert link["cut_off"] == 0 and link["hours_lost"] >= 0
