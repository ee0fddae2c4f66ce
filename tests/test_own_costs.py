"""Costs from OMX and from long or square tables, in place of streets."""

import json

import h5py
import numpy as np
import openmatrix
import pandas as pd
import pyogrio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import nodegeo
from nodegeo import InputError, NodegeoWarning
from nodegeo.cli import app

IDS = ["007", "12", "30"]
COSTS = pd.DataFrame([[1, 5, 9.5], [6, 2, np.inf], [8, 7, 3]], IDS, IDS)
ZONES = pd.DataFrame({"id": IDS, "workers": [4, 5, 0], "jobs": [2, 3, 4]})
LONG = COSTS.rename_axis(index="from_id", columns="to_id").stack().reset_index(name="travel_time")


def matrix(source, zones=ZONES, **keys):
    return nodegeo.read_costs(source, zones, **keys).matrix().to_numpy().tolist()


def omx(path, matrices, **lookups):
    with openmatrix.open_file(path, "w") as file:
        for name, values in matrices.items():
            file[name] = np.asarray(values)
        for name, ids in lookups.items():
            file.create_mapping(name, np.asarray(ids))
    return path


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (",007,12,30\n007,1,5,9.5\n12,6,2,\n30,8,7,3\n", {}),
        ("Minutes\n\nzone;30;7;12\n12;n/a;6;2\n7;9,5;1;5\n30;3;8;7\n\nSource: our model\n", {}),
        ('"007" "12" "30"\n"007" 1 5 9.5\n"12" 6 2 Inf\n"30" 8 7 3\n', {}),
        (",X007,X12,X30\n007,1,5,9.5\n12,6,2,NA\n30,8,7,3\n", {}),
        (
            ",7,12,30,99,Total\n7,1,5,9.5,1,16\n12,6,2,-1,1,9\n30,8,7,3,1,19\n99,1,1,1,1,4\n",
            {"unreachable": -1},
        ),
        (
            ",7,12,30\n7,60,300,570\n12,360,120,no path\n30,480,420,180\n",
            {"unreachable": "No Path", "scale": 1 / 60},
        ),
        (LONG.to_csv(), {}),
        (LONG.drop(5).to_csv(index=False, sep=";", decimal=","), {}),
        (pd.concat([LONG, LONG[:2]]).to_csv(index=False), {}),
        (
            LONG.set_axis(["I", "J", "T"], axis=1).assign(km=1).to_csv(),
            {"origin": "i", "destination": "j", "cost": "t"},
        ),
        (
            LONG.replace(np.inf, 9999).assign(distance=2).to_csv(),
            {"matrix": "travel_time", "unreachable": ["9999"]},
        ),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, keys):
    (tmp_path / "costs.csv").write_text(text)
    assert np.allclose(matrix(tmp_path / "costs.csv", **keys), COSTS)


NUMBERED = ZONES.assign(id=[3, 1, 2])
BY_NUMBER = COSTS.iloc[[1, 2, 0], [1, 2, 0]].to_numpy().tolist()


def test_row_numbers_are_not_taken_for_ids(tmp_path):
    square = COSTS.set_axis([3, 1, 2], axis=1).set_axis([1, 2, 3])
    square.assign(id=[3, 1, 2]).to_csv(tmp_path / "r.csv")
    assert matrix(tmp_path / "r.csv", NUMBERED) == BY_NUMBER
    arcgis = pd.DataFrame(
        [
            (f"{start} - {end}", row + 1, column + 1, 1, COSTS.iloc[row, column])
            for row, start in enumerate([3, 1, 2])
            for column, end in enumerate([3, 1, 2])
        ],
        columns=["Name", "OriginID", "DestinationID", "DestinationRank", "Total_Minutes"],
    )
    assert matrix(arcgis, NUMBERED) == BY_NUMBER
    with pytest.warns(NodegeoWarning, match="in the order that it loads them"):
        matrix(arcgis.assign(Name="Location 1 - Location 2"), NUMBERED)


def test_costs_numbered_from_0_are_not_shifted_onto_zones_numbered_from_1(tmp_path):
    square = pd.DataFrame(COSTS.to_numpy())
    long = square.rename_axis(index="from", columns="to").stack().rename("cost").reset_index()
    path = omx(tmp_path / "a.omx", {"TIME": square}, zone=[0, 1, 2])
    for source in (square, long, path):
        with pytest.raises(InputError, match="numbers its zones from 0 to 2"):
            matrix(source, NUMBERED)


def test_rows_may_be_destinations(tmp_path):
    path = omx(tmp_path / "a.omx", {"TIME": COSTS.T}, taz=[7, 12, 30])
    for source in (COSTS.T.rename_axis("Destination"), path):
        assert matrix(source, rows="destinations") == COSTS.to_numpy().tolist()
    assert matrix(COSTS.rename_axis("Destination"), rows="origins") == COSTS.to_numpy().tolist()


def test_zones_may_have_the_names_of_a_long_tables_columns(tmp_path):
    ids = ["D", "I", "O"]
    square = COSTS.set_axis(ids).set_axis(ids, axis=1)
    square.to_csv(tmp_path / "a.csv")
    for source in (square, tmp_path / "a.csv"):
        assert matrix(source, ZONES.assign(id=ids)) == COSTS.to_numpy().tolist()


def test_a_bound_may_stand_for_no_path():
    found = matrix(COSTS.replace(np.inf, 9999.5), unreachable=">= 9999")
    assert found == COSTS.to_numpy().tolist()


def test_clock_times_and_errors_in_a_workbook(tmp_path):
    times = pd.to_timedelta(LONG["travel_time"].replace(np.inf, 0), "min")
    clock = times.map(lambda time: str(time.to_pytimedelta()))
    LONG.assign(travel_time=clock.replace("0:00:00", "#REF!")).to_excel(tmp_path / "a.xlsx")
    with pytest.warns(NodegeoWarning) as caught:
        assert matrix(tmp_path / "a.xlsx") == COSTS.to_numpy().tolist()
    said = " ".join(str(warning.message) for warning in caught)
    assert "0:09:30 is 9.5 minutes" in said
    assert "row 7: a cost is empty or an error such as #N/A, and taken as no path" in said


def test_a_long_table_with_a_total_or_no_header(tmp_path):
    (tmp_path / "a.csv").write_text(LONG.to_csv(index=False) + "Total,,41.5\n")
    assert matrix(tmp_path / "a.csv") == COSTS.to_numpy().tolist()
    LONG.to_csv(tmp_path / "a.csv", index=False, header=False)
    with pytest.raises(InputError, match="seems to have no header"):
        matrix(tmp_path / "a.csv")


@pytest.mark.parametrize("text", [",2,1\n1,,2\n2,1,2", "zone,1,2\n1,2,\n2,2,1"])
def test_a_last_row_of_costs_that_look_like_ids_is_not_the_header(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert matrix(tmp_path / "a.csv", ZONES[:2].assign(id=["1", "2"])) == [[2, np.inf], [2, 1]]


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10_000),
    size=st.integers(2, 40),
    square=st.booleans(),
    whole=st.booleans(),
    suffix=st.sampled_from([".csv", ".csv.gz", ".zip", ".xlsx", ".parquet"]),
    european=st.booleans(),
)
def test_random_costs_read_back(tmp_path_factory, seed, size, square, whole, suffix, european):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("costs") / f"a{suffix}"
    ids = [f"{number:03}" for number in range(1, size + 1)]
    values = random.integers(1, size + 1, (size, size)) + (0 if whole else 0.25)
    values = np.where(np.eye(size) + random.random((size, size)) > 0.1, values, np.nan)
    table = pd.DataFrame(values, *[list(map(int, ids))] * 2)
    table = table.iloc[random.permutation(size), random.permutation(size)]
    if not square:
        table = table.rename_axis(index="Origin", columns="Destination").stack().to_frame("cost")
    if suffix == ".xlsx":
        table.to_excel(path, merge_cells=False)
    elif suffix == ".parquet":
        table.rename(columns=str).to_parquet(path)
    else:
        packing = {"method": "zip", "archive_name": "a.csv"} if suffix == ".zip" else "infer"
        dialect = {"sep": ";", "decimal": ","} if european else {"float_format": "%g"}
        table.to_csv(path, compression=packing, **dialect)
    zones = pd.DataFrame({"id": ids, "workers": 1, "jobs": 1})
    assert matrix(path, zones) == np.nan_to_num(values, nan=np.inf).tolist()


@pytest.mark.parametrize(
    "frame",
    [COSTS, LONG, LONG.set_index(["from_id", "to_id"]), COSTS.rename(index=int, columns=int)],
)
def test_a_dataframe(frame):
    assert matrix(frame) == COSTS.to_numpy().tolist()


def test_r5pys_times_are_known_to_be_minutes_and_need_no_zones():
    costs = nodegeo.read_costs(LONG)
    assert (costs.unit, nodegeo.read_costs(COSTS).unit) == ("minutes", "cost units")
    flows = nodegeo.allocate({7: 3}, {"12": 1, "30": 2}, costs).flows
    assert flows.to_numpy().tolist() == [["007", "12", 1, 5], ["007", "30", 2, 9.5]]


def test_omx_is_read_by_the_lookup_that_holds_the_ids(tmp_path):
    order = [2, 0, 1]
    stored = COSTS.iloc[order, order].replace(np.inf, 1e20).astype("float32")
    lookups = {"district": [1, 1, 2], "row": [1, 2, 3], "taz": [30, 7, 12]}
    path = omx(tmp_path / "a.omx", {"TIME": stored, "DIST": stored * 2}, **lookups)
    assert matrix(path, matrix="time", unreachable=1e20) == COSTS.to_numpy().tolist()
    with pytest.warns(NodegeoWarning, match=r"If that means no path, set unreachable = 1e\+20\."):
        matrix(path, matrix="TIME")
    with pytest.raises(InputError, match=r"has 2 matrices\. Set `matrix` to one of: DIST, TIME"):
        matrix(path)
    with pytest.raises(InputError, match="Did you mean 'taz'"):
        matrix(path, matrix="TIME", lookup="tas")
    path = omx(tmp_path / "b.omx", {"TIME": stored}, old=[7, 12, 30], new=[30, 7, 12])
    with pytest.raises(InputError, match="could each hold the zones' ids"):
        matrix(path)


def test_omx_with_no_lookup_is_not_paired_by_guess(tmp_path):
    path = omx(tmp_path / "a.omx", {"TIME": COSTS})
    for ids in (IDS, [0, 1, 2]):
        with pytest.raises(InputError, match='Set lookup = "id order"'):
            matrix(path, ZONES.assign(id=ids))
    assert matrix(path, ZONES[::-1], lookup="id order") == COSTS.to_numpy().tolist()
    with pytest.warns(NodegeoWarning, match="numbered from 1"):
        assert matrix(path, ZONES[:2].assign(id=[3, 1])) == [[1, 9.5], [8, 3]]


def test_a_file_that_is_not_whole_omx(tmp_path):
    whole = omx(tmp_path / "a.omx", {"TIME": COSTS}).read_bytes()
    for content in (whole[: len(whole) // 2], b"a,b"):
        (tmp_path / "a.omx").write_bytes(content)
        with pytest.raises(InputError, match=r"a\.omx is not a whole OMX file"):
            matrix(tmp_path / "a.omx")
    h5py.File(tmp_path / "a.omx", "w").close()
    with pytest.raises(InputError, match="holds no matrix"):
        matrix(tmp_path / "a.omx")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (COSTS.replace(np.inf, -1), "from 12 to 30 is -1. If that means no path"),
        (COSTS.replace(np.inf, "far"), "row 2: '30' is \"far\""),
        (pd.concat([LONG, LONG[:1].assign(travel_time=4)]), "rows 1, 10: the pair 007 to 007 has"),
        (LONG.assign(distance=1), "Set `cost` to one of: travel_time, distance"),
        (
            LONG.rename(columns={"travel_time": "drive_min"}).assign(distance=1),
            "Set `cost` to one of: drive_min, distance",
        ),
        (LONG[["from_id", "to_id"]], "has no column of costs"),
        (COSTS.rename_axis("To \\ From"), "its rows may be the destinations"),
        (LONG.assign(from_id="x" + LONG["from_id"]), r"none of its origins \(x007"),
        (LONG.set_axis(list("abc"), axis=1), "neither a long nor a square table"),
        (pd.concat([COSTS, COSTS[:1]]), '"007" in each'),
    ],
)
def test_a_fault_is_pointed_at(frame, message):
    with pytest.raises(InputError, match=message):
        matrix(frame)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (COSTS.replace(np.inf, 9999), "set unreachable = 9999"),
        (COSTS.replace(np.inf, 2**31 - 1), r"set unreachable = 2147483647\."),
        ((COSTS * 6).replace(np.inf, 99), "set unreachable = 99"),
        (COSTS.replace({np.inf: 9999.5, 8: 10003}), 'set unreachable = ">= 9999"'),
        (COSTS.assign(**{"30": np.nan}), "no path to 30, so the 4 jobs there cannot"),
        (LONG.iloc[[0, 4, 8]], "no path for 67% of the pairs"),
        (
            LONG.rename(columns={"travel_time": "cost"}).assign(SOV_AM=1),
            "'cost' was taken as the cost, and not SOV_AM",
        ),
        (COSTS.replace(np.inf, 0), "set unreachable = 0"),
        (COSTS.mask(np.eye(3, dtype=bool), 0), "every trip within a zone costs 0"),
        (COSTS.mask(np.eye(3, dtype=bool)), "no cost within 3 zones"),
        (COSTS.mask(np.tri(3, k=-1, dtype=bool)), "no pair in both directions"),
        (COSTS[1:], r"lacks 1 origin \(007\), so the 4 workers there cannot be matched"),
    ],
)
def test_costs_that_may_not_be_meant_are_warned_of(frame, message):
    with pytest.warns(NodegeoWarning, match=message):
        matrix(frame)


@pytest.mark.parametrize(("rule", "diagonal"), [(4, [4, 4, 4]), ("half nearest", [5, 6, 7])])
def test_trips_within_a_zone(rule, diagonal):
    assert np.diag(matrix(COSTS, within_zone_cost=rule, scale=2)).tolist() == diagonal


def test_a_run_with_no_geometry_says_why_it_has_no_map(config, tmp_path):
    out = nodegeo.run(config).save(tmp_path / "out")
    ZONES.to_csv(tmp_path / "zones.csv")
    LONG.to_csv(tmp_path / "times.csv")
    config.write_text('[zones]\nfile = "zones.csv"\n[costs]\nfile = "times.csv"')
    outcome = CliRunner().invoke(app, ["run", str(config), "--out", str(out)])
    assert "There is no map, because the zones have no shapes" in outcome.stderr
    assert not (out / "map.html").exists()
    flows = pyogrio.read_dataframe(out / "results.gpkg", layer="flows")
    assert flows.iloc[:, :4].to_numpy().tolist() == [
        ["007", "007", 2, 1],
        ["007", "30", 2, 9.5],
        ["12", "12", 3, 2],
    ]
    summary = json.loads((out / "summary.json").read_text())
    assert summary["unmatched_by_reason"] == {"unreachable": 2}
    again = nodegeo.run(summary["settings"])
    assert again.summary == summary
    with pytest.raises(InputError, match="There is no map"):
        again.map()


def test_zones_with_geometry_are_mapped(open_map):
    result = nodegeo.run(zones=ZONES.assign(lon=[10, 10.01, 10.02], lat=50), costs=COSTS)
    assert result.flows.geometry[1].coords[:] == [(10, 50), (10.02, 50)]
    assert "7 of 9 workers matched" in open_map(result).inner_text("#panel")


@pytest.mark.parametrize("placed", [{}, {"lon": [10, 10.01, 10.02], "lat": 50}])
def test_scenarios_change_the_matrix_or_the_land_use(tmp_path, open_map, placed):
    path = omx(tmp_path / "a.omx", {"now": COSTS, "then": COSTS.replace(9.5, 6.5)}, taz=[7, 12, 30])
    scenarios = [
        {"name": "Tram", "costs": {"matrix": "then"}},
        {"name": "Homes", "after": "Tram", "workers": {"zone": "30", "add": 1}},
    ]
    costs = {"file": path, "matrix": "now", "unit": "min"}
    found = nodegeo.compare({"costs": costs, "scenario": scenarios}, zones=ZONES.assign(**placed))
    assert found.table["minutes_saved"]["Tram"] == 6
    assert found.table["matched"].tolist() == [7, 7, 8]
    page = open_map(found, "comparison.html")
    assert "matrix 'then'" in page.inner_text("body")
    assert bool(page.locator("canvas").count()) == bool(placed)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"network": {"file": "a.osm"}}, r"both \[costs\] and streets"),
        ({"scenario": {"name": "A", "close": "High Street"}}, "a matrix of its own"),
        ({"output": {"select_links": "High Street"}}, "has no streets"),
    ],
)
def test_what_needs_streets_is_refused(more, message):
    with pytest.raises(InputError, match=message):
        nodegeo.run({"costs": {"file": COSTS}, **more}, zones=ZONES)
