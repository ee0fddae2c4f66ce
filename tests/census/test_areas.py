"""Areas, levels, groups and the rule for those who cross, against sums made here."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo import InputError, NodegeoWarning
from tests.servers import packed

DIGITS = {"tract": 11, "block group": 12, "block": 15}


def summed(rows, level, *ends, column="S000"):
    return rows.groupby([rows[end].str[: DIGITS[level]] for end in ends])[column].sum().to_dict()


def counts(census, column):
    return census.zones.set_index("zone")[column].to_dict()


@pytest.mark.parametrize("level", DIGITS)
@pytest.mark.parametrize("rule", ["drop", "keep"])
def test_a_boundary_across_two_states_that_cuts_tracts(border, read, level, rule):
    inside, every = border.blocks[1:11], [*border.blocks, border.AWAY]
    census = read(boundary=border.box(1, 11), level=level, cross_boundary=rule)
    both = border.between(inside)
    homes, works = border.between(inside, every), border.between(every, inside)
    assert counts(census, "workers") == summed(
        both if rule == "drop" else homes, level, "h_geocode"
    )
    assert counts(census, "jobs") == summed(both if rule == "drop" else works, level, "w_geocode")
    flows = census.flows.set_index(["origin", "destination"])["flow"].to_dict()
    assert flows == summed(both, level, "h_geocode", "w_geocode")
    stay, residents, jobs = (rows["S000"].sum() for rows in (both, homes, works))
    assert census.summary["cross_boundary"] == {
        "rule": rule,
        "resident_workers": residents,
        "jobs": jobs,
        "live_and_work_inside": stay,
        "commute_out": residents - stay,
        "commute_in": jobs - stay,
        "complete": True,
    }
    assert census.summary["census"]["states"] == ["CT", "RI"]
    assert census.zones.union_all().symmetric_difference(border.box(1, 11)).area < 1e-7


@pytest.mark.parametrize(
    ("area", "blocks"),
    [
        ({"county": 9011}, slice(8)),
        ({"county": ["44009", "09011"]}, slice(16)),
        ({"state": "rhode island"}, slice(8, 16)),
        ({"place": "Westerly"}, slice(8, 12)),
    ],
)
def test_each_kind_of_area(border, read, server, area, blocks):
    # The outline strays over the line, as OpenStreetMap's may.
    server.place(
        "Westerly, Washington County, Rhode Island, 02891, United States", border.box(7, 12)
    )
    census = read(**area)
    assert census.zones["workers"].sum() == border.between(border.blocks[blocks])["S000"].sum()
    assert ("/ct/" in "".join(server.asked)) == (blocks.start is None)


def test_a_named_area_that_is_no_town_may_span_states(border, read, server):
    server.place("Long Park, Rhode Island, United States", border.box(6, 12), "national_park")
    assert read(place="Long Park").summary["census"]["blocks"] == 6


@pytest.mark.parametrize("rule", ["drop", "keep"])
@pytest.mark.parametrize(
    ("groups", "name", "column"),
    [("earnings", "low", "SE01"), ("age", "55_and_over", "SA03"), ("industry", "trade", "SI02")],
)
def test_groups(border, read, groups, name, column, rule):
    own = border.blocks[8:]
    census = read(state="RI", groups=groups, cross_boundary=rule)
    homes = border.between(own, None if rule == "drop" else [*border.blocks, border.AWAY])
    assert counts(census, f"group_workers:{name}") == summed(
        homes, "tract", "h_geocode", column=column
    )
    assert counts(census, "workers") == summed(homes, "tract", "h_geocode")
    assert census.flows[f"flow_{name}"].sum() == border.between(own)[column].sum()


@pytest.mark.parametrize("shapes", [True, False])
def test_a_zone_is_placed_by_the_workers_and_jobs_of_its_blocks(border, server, tmp_path, shapes):
    first, last = border.blocks[8], border.blocks[11]
    rows = border.between([first], [first, last]).sort_values("w_geocode").assign(S000=[10, 20])
    server.lodes("ri", "od_main_JT00_2021", packed(rows))
    if not shapes:
        server.without("tiger")
    result = nodegeo.run({"census": {"state": "RI"}, "download": server.settings})
    # 30 workers and 10 jobs in the first block, and 20 jobs three blocks east.
    zone = result.zones.iloc[0]
    assert zone["centre_lon"] == pytest.approx(border.WEST + 9.5 * border.SIDE, abs=1e-6)
    assert zone.geometry.geom_type == ("Polygon" if shapes else "Point")
    assert result.flows["cost"][0] > 1
    assert not any("placed" in name for name in result.zones.columns)


def test_blocks_are_merged_where_the_server_lacks_the_levels_own_shapes(border, read, server):
    own = read(state="RI").zones
    server.without("TRACT")
    merged = read(state="RI", download={"refresh": True}).zones
    assert "tabblock20" in server.asked[-1]
    assert shapely.equals(own.geometry.to_numpy(), merged.geometry.to_numpy()).all()


@pytest.mark.parametrize(
    ("area", "message"),
    [
        ({"county": "44011"}, "no county 44011 .* Its state has 44009"),
        ({"boundary": shapely.box(2, 48, 3, 49)}, "LODES covers only the USA"),
        ({"boundary": shapely.box(-71.5, 41.3, -71.4, 41.4)}, "No census block lies in"),
        ({"state": "VT"}, "no blocks for Vermont: .*vt_xwalk.csv.gz is missing"),
        ({"county": "Providence"}, "five-digit FIPS code"),
        ({"state": "Rode Island"}, "Did you mean 'Rhode Island'"),
        ({"place": "A", "county": "44009"}, "both `place` and `county`"),
        ({}, "names no area"),
    ],
)
def test_an_area_that_is_none(border, read, area, message):
    with pytest.raises(InputError, match=message):
        read(**area)


def test_too_large_an_area_is_refused_before_the_large_files(border, server):
    config = {"census": {"state": "RI"}, "download": server.settings | {"max_area": 5}}
    with pytest.raises(InputError, match="more than max_area = 5"):
        nodegeo.run(config)
    assert [path.rpartition("/")[2] for path in server.asked] == ["ri_xwalk.csv.gz"]


@pytest.fixture
def on_disk(border, tmp_path):
    for name, table in border.tables("44").items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    border.layer("44", 11).to_file(tmp_path / "tracts.gpkg")
    return {
        "od": [tmp_path / "od_main.csv", tmp_path / "od_aux.csv"],
        "rac": tmp_path / "rac_S000.csv",
        "wac": tmp_path / "wac_S000.csv",
        "crosswalk": tmp_path / "xwalk.csv",
        "shapes": tmp_path / "tracts.gpkg",
    }


@pytest.mark.parametrize(
    "absent", [(), ("crosswalk",), ("shapes",), ("wac",), ("crosswalk", "shapes")]
)
def test_files_on_disk_give_what_downloads_do(read, server, on_disk, absent):
    own = read(**{key: path for key, path in on_disk.items() if key not in absent})
    assert bool(server.asked) == (len(absent) == 2)
    fetched = read(state="RI")
    columns = ["zone", "workers", "jobs"]
    pd.testing.assert_frame_equal(own.zones[columns], fetched.zones[columns])
    pd.testing.assert_frame_equal(own.flows, fetched.flows)
    assert own.summary["cross_boundary"] == fetched.summary["cross_boundary"]


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_files_that_a_spreadsheet_saved_again(border, read, tmp_path, suffix):
    files = {}
    for key, name in (("od", "od_main"), ("crosswalk", "xwalk")):
        table = border.tables("09")[name]
        table = table.astype(dict.fromkeys(table.filter(regex="geocode|tabblk"), np.int64))
        files[key], table = tmp_path / f"{key}.{suffix}", table.rename(columns=str.upper)
        if suffix == "xlsx":
            table.to_excel(files[key], index=False, startrow=2)
        else:
            table.to_csv(files[key], index=False, sep=";", decimal=",", encoding="utf-16")
    expected = summed(border.between(border.blocks[:8]), "block", "h_geocode")
    assert counts(read(**files, level="block"), "workers") == expected


def test_what_is_not_counted_for_want_of_a_file_is_said(read, on_disk):
    with pytest.warns(NodegeoWarning) as caught:
        census = read(od=on_disk["od"][0], crosswalk=on_disk["crosswalk"])
    assert census.summary["cross_boundary"]["complete"] is False
    said = " ".join(str(each.message) for each in caught)
    assert "no `rac` file" in said
    assert "no `wac` or `aux` file" in said


def test_files_that_do_not_belong_together(border, read, on_disk, tmp_path):
    with pytest.raises(InputError, match="is there twice"):
        read(**on_disk | {"od": [on_disk["od"][0]] * 2})
    with pytest.raises(InputError, match=r"rac_S000\.csv has no column 'w_geocode'"):
        read(**on_disk | {"wac": on_disk["rac"]})
    with pytest.raises(InputError, match='holds tracts, which are too large for level = "block"'):
        read(**on_disk, level="block")

    older = border.tables("44")["xwalk"].rename(columns={"tabblk2020": "tabblk2010"})
    older["tabblk2010"] = older["tabblk2010"].str.replace("001$", "007", regex=True)
    older.to_csv(tmp_path / "xwalk.csv", index=False)
    with pytest.raises(
        InputError, match=r"xwalk\.csv lacks the blocks of .* LODES 7 those of 2010"
    ):
        read(**on_disk)


def test_a_census_run_on_own_costs_needs_no_geometry(border, server, on_disk):
    tracts = sorted({block[:11] for block in border.blocks[8:]})
    costs = pd.DataFrame([[1, 5], [5, 1]], tracts, tracts)
    result = nodegeo.run(
        {"census": {"od": on_disk["od"]}, "download": server.settings}, costs=costs
    )
    assert result.summary["matched"] == border.between(border.blocks[8:])["S000"].sum()
    assert server.asked == []


def test_a_boundary_file_in_feet(border, read, tmp_path):
    gpd.GeoSeries([border.box(8, 12)], crs=4326).to_crs(3438).to_file(tmp_path / "area.shp")
    assert read(boundary=tmp_path / "area.shp").summary["census"]["blocks"] == 4


def test_a_boundary_that_is_one_of_several_layers_or_crosses_itself(border, read, tmp_path):
    west, south, east, north = border.box(8, 12).bounds
    loops = shapely.Polygon([(west, south), (east, north), (east, south), (west, north)])
    for layer, shape in (("loops", loops), ("other", border.box(8, 9))):
        gpd.GeoSeries([shape], crs=4326).to_file(tmp_path / "a.gpkg", layer=layer)
    assert read(boundary=tmp_path / "a.gpkg", layer="loops").summary["census"]["blocks"] == 4


def test_todays_county_counts_only_where_a_blocks_own_is_no_more(border, read, on_disk):
    crosswalk = border.tables("44")["xwalk"]
    crosswalk.assign(cty=["25005", *["44009"] * 7]).to_csv(on_disk["crosswalk"], index=False)
    with pytest.raises(InputError, match=r"no county 25005 .* Add the files of Massachusetts"):
        read(**on_disk, county=["44009", "25005"])
    crosswalk.assign(cty=["44110"] * 4 + ["44120"] * 4).to_csv(on_disk["crosswalk"], index=False)
    for county, blocks in (("44110", 4), ("44009", 8)):
        assert read(**on_disk, county=county).summary["census"]["blocks"] == blocks


def test_a_state_with_no_counts_by_home_is_refused(border, read, on_disk, tmp_path):
    for name in ("wac_S000", "xwalk"):
        border.tables("09")[name].to_csv(tmp_path / f"ct_{name}.csv", index=False)
    with pytest.raises(InputError, match="No `rac` file has a block of the area in Connecticut"):
        read(
            rac=on_disk["rac"],
            wac=[on_disk["wac"], tmp_path / "ct_wac_S000.csv"],
            crosswalk=[on_disk["crosswalk"], tmp_path / "ct_xwalk.csv"],
        )


@pytest.mark.parametrize(
    ("rac", "keys", "year", "message"),
    [
        ("S000_JT00_2019", {"year": 2015}, 2019, "`year` has no effect"),
        ("S000_JT00_2019", {"job_type": "federal"}, 2019, "`job_type` has no effect"),
        ("SE01_JT00_2019", {}, 2019, "only one segment"),
        ("S000_JT01_2019", {}, 2019, "not of one year and job type"),
        ("S000_JT00_2018", {}, None, "not of one year and job type"),
    ],
)
def test_published_names_are_heeded(read, on_disk, tmp_path, rac, keys, year, message):
    files = {
        key: on_disk[key].rename(tmp_path / f"ri_{key}_{name}.csv")
        for key, name in (("rac", rac), ("wac", "S000_JT00_2019"))
    }
    with pytest.warns(NodegeoWarning, match=message):
        census = read(**files, **keys, crosswalk=on_disk["crosswalk"])
    assert census.summary["census"]["year"] == year


@pytest.mark.parametrize("separator", [",", ";"])
def test_a_file_that_ends_where_excel_cuts(border, read, on_disk, separator):
    homes = [border.blocks[8], *(f"23{number:013}" for number in range(2**16 - 2))]
    rows = pd.DataFrame({"w_geocode": border.blocks[8], "h_geocode": homes, "S000": 1})
    rows.to_csv(on_disk["od"][0], index=False, sep=separator)
    with pytest.warns(NodegeoWarning, match="ends at row 65,536"):
        read(od=on_disk["od"][0], crosswalk=on_disk["crosswalk"])


def test_keep_does_with_flows_where_no_year_has_counts(border, read, server):
    server.without("ac_S000")
    census = read(state="RI", cross_boundary="keep")
    every = [*border.blocks, border.AWAY]
    assert census.zones["jobs"].sum() == border.between(every, border.blocks[8:])["S000"].sum()
    assert census.summary["cross_boundary"]["complete"] is False


def test_a_town_over_the_border_costs_no_download(border, read, server):
    server.place("Windsor, Ontario, Canada", shapely.box(-83.1, 42.2, -82.9, 42.3))
    with pytest.raises(InputError, match="LODES covers only the USA"):
        read(place="Windsor")
    assert not any("lodes" in path for path in server.asked)
