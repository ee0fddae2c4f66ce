"""Districts: where they come from, and that their figures add up to the run's."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo import InputError
from nodegeo.outputs.district_text import list_most_affected, tabulate_districts, tabulate_gains
from nodegeo.outputs.gis.descriptions import describe_fields
from nodegeo.outputs.web.districts import gather_district_changes, gather_district_section
from tests.census import test_boundary
from tests.towns import HOSTILE, box, degrees

GROUPS = {"workers": {"low": "w_low", "high": "w_high"}}
OWN_JOBS = GROUPS | {"jobs": {"low": "j_low", "high": "j_high"}}
QUICK = {"output": {"optimum": False}}
WAYS = ["live_and_work", "commute_out", "commute_in"]


def make_city(seed):
    """Zones with uneven counts, some in no town, and costs with pairs that have no path."""
    random = np.random.default_rng(seed)
    size = random.integers(6, 14)
    counts = {name: random.integers(0, 30, size) for name in ("w_low", "w_high", "j_low", "j_high")}
    zones = pd.DataFrame({"id": [f"z{n}" for n in range(size)], **counts})
    zones["town"] = ["Ash", "Elm", *random.choice(["Ash", "Elm", "Oak", ""], size - 2)]
    zones["workers"], zones["jobs"] = zones.eval("w_low + w_high"), zones.eval("j_low + j_high")
    costs = np.where(random.random((size, size)) < 0.2, np.inf, random.uniform(1, 30, (size, size)))
    return zones, pd.DataFrame(costs, zones["id"], zones["id"])


def add_up(matrix, town):
    return matrix.groupby(town).sum().T.groupby(town).sum().T


@pytest.mark.parametrize("seed", range(12))
def test_district_figures_add_up_to_the_runs(seed):
    zones, costs = make_city(seed)
    method = [{"method": "sweep"}, {"method": "expected"}, {"method": "race", "draws": 3}][seed % 3]
    zones["jobs_low"] = "a column of the user's"
    config = {"zones": [{}, GROUPS, OWN_JOBS, {}][seed % 4], "allocation": method}
    config |= {"districts": {"column": "town"}, "limits": {"max_flows": 4} if seed >= 5 else {}}
    result = nodegeo.run(config | QUICK, zones=zones, costs=costs)
    assert (result.summary["flows_left_out"] is not None) == (seed >= 5)
    table, summary = result.districts.set_index("district"), result.summary
    town = zones.set_index("id")["town"].replace("", "No district")
    assert dict(zip(result.zones["zone"], result.zones["district"], strict=True)) == dict(town)

    for key in ("workers", "jobs", "unmatched_workers", "unfilled_jobs"):
        assert table[key].sum() == pytest.approx(summary[key])
    assert np.allclose(table.eval("live_and_work + commute_out + unmatched_workers"), table.workers)
    assert np.allclose(table.eval("live_and_work + commute_in + unfilled_jobs"), table["jobs"])
    assert result.district_flows["flow"].sum() == pytest.approx(summary["matched"])
    groups = {f"_{name}": group for name, group in result.allocation.groups.items()}
    for end, part in ({"": result.allocation} | groups).items():
        trips = part.matrix()
        flows, spent = add_up(trips, town), add_up(trips * costs.replace(np.inf, 0), town)
        listed = result.district_flows.set_index(["origin", "destination"])[f"flow{end}"]
        assert dict(listed[listed > 0]) == pytest.approx(dict(flows.stack()[flows.stack() > 0]))
        stay, rows = np.diag(flows), table.loc[flows.index]
        for key, wanted in {
            "live_and_work": stay,
            "commute_out": flows.sum(axis=1) - stay,
            "commute_in": flows.sum() - stay,
            "mean_cost": spent.sum(axis=1) / flows.sum(axis=1),
        }.items():
            assert np.allclose(rows[key + end], wanted, equal_nan=True), key + end
        if not end:
            others = flows - np.diag(stay)
            assert np.allclose(rows["main_destination_flow"], others.max(axis=1))
            assert np.allclose(rows["main_origin_flow"], others.max())
            assert np.allclose(rows["mean_cost_in"], spent.sum() / flows.sum(), equal_nan=True)
    assert result.district_flows["mean_cost"].isna().all() == (seed >= 5)


@pytest.mark.parametrize("method", ["sweep", "expected", "race"])
def test_winners_and_losers_add_up_to_the_scenarios(method):
    zones, costs = make_city(20)
    after = costs * np.random.default_rng(1).choice([0.5, 1, 2, np.inf], costs.shape)
    scenario = {"name": HOSTILE, "costs": {"file": after}}
    config = {"zones": GROUPS, "districts": {"column": "town"}, "scenario": [scenario]}
    config |= {
        "allocation": {"method": method},
        "comparison": {"noise_runs": 3},
        "costs": {"file": costs},
    }
    comparison = nodegeo.compare(config | QUICK, zones=zones)
    changes, (figures,) = comparison.district_changes, comparison.summary["scenarios"]
    assert figures["cut_off"] and figures["better_off"]
    for end, part in ({"": figures} | {f"_{n}": g for n, g in figures["groups"].items()}).items():
        for key in ("better_off", "worse_off", "worse_off_keeping_jobs", "cut_off", "lost_job"):
            assert changes[key + end].sum() == pytest.approx(part[key], abs=1e-6)
    kept = changes.eval("live_and_work_base + commute_out_base - cut_off")
    spent = (kept * changes["mean_cost_change_keeping_jobs"]).sum()
    assert spent == pytest.approx(-figures["cost_saved_keeping_jobs"])
    assert changes["mean_cost_change_same_workers_noise"].notna().any() == (method == "race")
    flows = comparison.district_flow_changes
    assert flows["base"].sum() == pytest.approx(comparison.base.summary["matched"])
    own = flows[flows["origin"] == flows["destination"]]
    assert own["change"].sum() == pytest.approx(changes["live_and_work_change"].sum())

    ours = list(changes.columns.drop("geometry"))
    described = describe_fields("district_changes", ours, comparison.summary)
    assert not [name for name in ours if name not in described and "within" not in name]
    sections = gather_district_changes(comparison.summary, comparison.base.summary, changes)
    assert list(sections[HOSTILE]["gains"]) == ["", "high", "low"]
    assert sections[HOSTILE]["gains"]["low"][0][0][-1] == "Cut off"


@pytest.fixture
def street(town):
    """Four zones a minute apart. The 10 workers of the first fill 6, 3 and 1 jobs, in order."""
    town.street((0, 0), (1000, 0), (2000, 0), (3000, 0), (9000, 0), maxspeed="60")
    for number, jobs in enumerate([6, 3, 0, 1]):
        town.zone(f"0{number + 1}", (1000 * number, 0), workers=10 * (number == 0), jobs=jobs)
    return town


def polygons(**shapes):
    return gpd.GeoDataFrame({"Town": list(shapes)}, geometry=list(shapes.values()), crs=4326)


WEST_AND_EAST = polygons(West=box(-500, -500, 1500, 500), East=box(1500, -500, 5000, 500))
TABLE = "Towns\n\nZone;Municipality\n1;West\n2; West\n2;West\n3;East\n4;East\n77;East\n"


@pytest.mark.parametrize("source", ["column", "table", "counts", "dict", "polygons", "layer"])
def test_every_source_gives_the_same_districts(street, source):
    names, folder = ["West", "West", "East", "East"], street.folder
    zones = street.zones()
    (folder / "towns.csv").write_text(TABLE)
    zones.drop(columns="geometry").assign(town=names).to_csv(folder / "counts.csv")
    config = {
        "column": {"districts": {"column": "Town"}},
        "table": {"districts": {"file": folder / "towns.csv"}},
        "counts": {"districts": {"column": "town"}, "zones": {"table": folder / "counts.csv"}},
        "dict": {"districts": {"file": dict(zip(range(1, 5), names, strict=True))}},
        "polygons": {"districts": {"file": WEST_AND_EAST.to_crs(3857)}},
        "layer": {"districts": {"file": zones.assign(a=names, b=1), "id": "id", "name": "a"}},
    }[source]
    zones = zones.assign(town=names) if source == "column" else zones
    result = nodegeo.run(config | QUICK, network=street.osm(), zones=zones)
    table = result.districts.set_index("district")
    assert table[["workers", "jobs", *WAYS]].to_numpy().tolist() == [
        [0, 1, 0, 0, 1],
        [10, 9, 9, 1, 0],
    ]
    assert table.loc["West", ["main_destination", "share_commute_out"]].tolist() == ["East", 0.1]
    assert table.loc["West", "mean_cost"] == pytest.approx(0.6, abs=1e-4)
    assert result.district_flows["mean_km"].tolist() == pytest.approx([3, 1 / 3], abs=1e-4)
    assert set(table.geom_type) == {"Polygon" if source == "polygons" else "Point"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"column": "twon"}, r"\[districts\].*has no column 'twon'"),
        ({"column": "a", "file": {"01": "A"}}, "both `column` and `file`"),
        ({"name": "town"}, "has `name`, but no `file`"),
        ({"file": {"x": "A"}}, "gives no zone a district. Its ids are such as x"),
        ({"file": {"01": "A", "1": "B"}}, "gives zone 01 two districts"),
        ({"file": pd.DataFrame({"zone": ["01", "01"], "town": ["A", "B"]})}, "the same zone"),
        ({"file": polygons(Far=shapely.box(0, 0, 1, 1))}, "No zone lies in a district"),
        ({"file": polygons(Dot=shapely.Point(30, 0))}, "is a point"),
        ({"file": WEST_AND_EAST.assign(Town=["A", None])}, "feature 2: 'Town' is empty"),
        ({"file": WEST_AND_EAST.rename(columns={"Town": "a"}).assign(b=1)}, "Set `name` to one"),
    ],
)
def test_bad_districts_are_refused_with_the_cure(street, settings, message):
    with pytest.raises(InputError, match=message):
        street.run(districts=settings)


def test_polygons_that_overlap_miss_a_centre_or_hold_no_zone(street):
    street.rows[1]["geometry"] = box(600, -100, 1400, 100)
    ring = box(500, -200, 1500, 200).difference(box(950, -50, 1050, 50))
    shapes = {"Big": box(-300, -300, 300, 300), "Small": box(-9, -9, 9, 9), "Ring": ring}
    result = street.run(districts={"file": polygons(**shapes)}, **QUICK)
    assert result.zones["district"].tolist() == ["Small", "Ring", "No district", "No district"]
    assert result.districts["district"].tolist() == ["Ring", "Small", "No district"]
    warnings = " ".join(result.summary["warnings"])
    for words in ("overlap at 1 zone (01)", "no zone lies in 1 district (Big)", "1 job: 03, 04"):
        assert words in warnings


@pytest.mark.parametrize(
    ("source", "wanted"),
    [
        (WEST_AND_EAST, ["West", "No district"]),
        ({"01": "West", "02": "West", "04": "East", "far": "New town"}, ["West", "New town"]),
    ],
)
def test_a_scenarios_new_zones_find_their_districts(street, source, wanted):
    new = [
        dict(zip(("x", "y"), degrees((east, 0)), strict=True), id=name, workers=2, jobs=2)
        for name, east in (("near", 300), ("far", 8000))
    ]
    comparison = street.compare({"new_zones": new}, districts={"file": source}, **QUICK)
    assert comparison.scenarios["1"].zones["district"].tolist()[4:] == wanted
    changes = comparison.district_changes.set_index("district")
    assert changes.loc[wanted, "workers_change"].tolist() == [2, 2]
    assert changes.loc[wanted[1], "workers_base"] == 0


def test_the_users_own_district_column_is_used_and_never_lost(street):
    for row, ward in zip(street.rows, [10, 10, 2, 2], strict=True):
        row["district"] = ward
    result = street.run(**QUICK)
    assert result.zones["district"].tolist() == [10, 10, 2, 2]
    assert result.districts["district"].tolist() == ["2", "10"]
    with pytest.warns(nodegeo.NodegeoWarning, match="district as district_2"):
        zones = street.run(districts={"file": WEST_AND_EAST}, **QUICK).zones
    assert (zones["district"][0], zones["district_2"][0]) == ("West", 10)


def test_columns_in_capitals_serve_as_they_are_and_ours_follow_the_users(street, tmp_path):
    for row, label, ward in zip(street.rows, "WWYZ", "aabb", strict=True):
        row |= {"Label": label, "DISTRICT": ward}
    comparison = street.compare({"jobs": [{"add": 2, "zone": "03"}]}, **QUICK)
    for each in (comparison, nodegeo.load(comparison.save(tmp_path / "out"))):
        for layer, last in ((each.base.zones, "centre_lat"), (each.zone_changes, "reason")):
            assert list(layer.loc[:, last:])[1:3] == ["Label", "DISTRICT"]
            assert layer["Label"].tolist() == list("WWYZ") and layer.columns.str.lower().is_unique
        assert each.base.districts["district"].tolist() == ["a", "b"]
        assert each.base.flows["destination_label"].tolist() == list("WWZ")
    bars = comparison.base.closure_chart().axes[0].get_yticklabels()
    assert [bar.get_text() for bar in bars] == ["W (01)", "W (02)", "Z (04)"]


def test_observed_commuters_stand_beside_the_modelled(street):
    flows = pd.DataFrame({"origin": "01", "destination": ["02", "04"], "flow": [7, 3]})
    result = street.run(districts={"file": WEST_AND_EAST}, observed={"file": flows}, **QUICK)
    assert result.districts["observed_commute_in"].tolist() == [3, 0]
    assert result.district_flows["observed"].tolist() == [3, 7]
    layers = {name: getattr(result, name) for name in ("districts", "district_flows")}
    west = gather_district_section(result.summary, layers)["each"][1]
    assert west["tables"][0][1:] == [["West", "9", "90%"], ["East", "1", "10%"]]
    assert west["groups"][-1] == ["All, observed", "7", "3", "0", ""]
    cells = tabulate_districts(result.districts, "", 1, in_full=False)
    assert cells[1:] == [["West", "9", "1", "0", "0.60"], ["1 more", "0", "0", "1", ""]]
    for name, layer in layers.items():
        ours = [column for column in layer.columns[:-1] if not column.startswith("jobs_")]
        assert list(describe_fields(name, ours, result.summary)) == ours


def test_zones_outside_the_area_are_districts_of_their_own(tmp_path):
    towns = {"file": {"A": "Ash", "B": "Ash", "C": "Elm"}}
    result = test_boundary.run(test_boundary.lay_out(tmp_path), districts=towns, **QUICK)
    table = result.districts
    assert table["outside"].tolist() == [False, False, True, True]
    assert table["district"][2:].str.startswith("Outside").all()
    assert table["commute_out"][2:].sum() == pytest.approx(900, abs=0.01)
    assert table["commute_in"][2:].sum() == pytest.approx(150, abs=0.01)
    assert not any("In no district" in text for text in result.summary["warnings"])


def test_districts_are_on_the_pages_and_come_back_from_files_and_pickles(river, tmp_path):
    towns = {"file": {"A": HOSTILE, "B": "Mill"}}
    comparison = river.compare({"close": [{"name": "Near Bridge"}]}, districts=towns)
    rows = list_most_affected(comparison.district_changes, 5)
    cells = tabulate_gains(rows, comparison.summary["scenarios"][0], keeps_jobs=True)
    assert [row[:3] for row in cells[1:]] == [[HOSTILE, "+2.000", "0"]]
    folder = comparison.save(tmp_path / "out")
    for page in ("comparison.html", "base/report.html"):
        html = (folder / page).read_text("utf-8")
        assert "<bdi>{{1+1}}" in html and "<img src=x" not in html
    for again in (nodegeo.load(folder), pickle.loads(pickle.dumps(comparison))):
        for name in ("district_changes", "district_flow_changes"):
            pd.testing.assert_frame_equal(getattr(again, name), getattr(comparison, name))
        for name in ("districts", "district_flows"):
            pd.testing.assert_frame_equal(getattr(again.base, name), getattr(comparison.base, name))


def test_the_manuals_memo_has_the_figures_of_its_run(project):
    comparison = nodegeo.compare(project / "configs" / "coquimbo_memo.toml")
    row = comparison.district_changes.set_index("district").loc["Las Compañías"]
    text = " ".join((project / "docs" / "how-to" / "memo.md").read_text("utf-8").split())
    everyone = comparison.district_changes["worse_off_keeping_jobs"].sum()
    for words in (
        f"{row['workers']:,.0f} workers, {row['live_and_work_base'] / row['workers']:.0%} work",
        f"about {round(row['worse_off_keeping_jobs'], -2):,.0f} of its",
        f"of {round(everyone, -2):,.0f} in the whole",
        f"only {row['mean_cost_change_keeping_jobs']:.1f} minutes",
    ):
        assert words in text
