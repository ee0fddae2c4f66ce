"""Writing a GeoPackage: failures, the user's columns, and the classes of its legends."""

import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import psutil
import pyogrio
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nodegeo
from nodegeo.outputs.gis.geopackage import write_geopackage
from nodegeo.outputs.gis.rules import (
    choose_change_limits,
    choose_cutoff,
    choose_quintiles,
    choose_size_bands,
)
from tests.outputs.qgis_cases import THEIRS, TRICKY, mixed_town, own_costs, written

PAGE = 4096


def tables(path):
    with closing(sqlite3.connect(path)) as database:
        parts = sorted(database.execute("SELECT type, name FROM sqlite_master"))
        count = 'SELECT count(*) FROM "{}"'.format
        return [(n, kind == "table" and database.execute(count(n)).fetchone()) for kind, n in parts]


def open_files():
    return [Path(file.path) for file in psutil.Process().open_files()]


def test_a_disk_that_fills_at_any_point_gives_an_oserror_and_leaves_nothing(tmp_path):
    resource = pytest.importorskip("resource", reason="this system cannot limit a file's size")
    result = nodegeo.run({"allocation": {"method": "expected"}}, **own_costs(20, placed=True))
    layers, path = {"zones": result.zones, "flows": result.flows}, tmp_path / "out" / "a.gpkg"
    path.parent.mkdir()
    write_geopackage(path, layers, result.summary)
    whole, size, faults = tables(path), path.stat().st_size, set()
    path.unlink()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for limit in range(size - PAGE, 0, -2 * PAGE):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
        try:
            with pytest.raises(OSError) as fault:
                write_geopackage(path, layers, result.summary)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        faults.add(type(fault.value.__cause__))
        assert list(path.parent.iterdir()) == []
        assert not any(file.parent == path.parent for file in open_files())
    assert len(faults) > 2  # from GDAL, from SQLite, and from neither
    write_geopackage(path, layers, result.summary)
    assert tables(path) == whole
    assert list(path.parent.iterdir()) == [path]


def test_an_index_that_gdal_fails_to_write_is_not_passed_over(tmp_path):
    """Only GDAL runs out of room here, as when space is freed a moment later."""
    result = nodegeo.run({"allocation": {"method": "expected"}}, **own_costs(20, placed=True))
    path, outcomes = tmp_path / "a.gpkg", []
    for pages in range(20, 60, 2):
        pyogrio.set_gdal_config_options({"OGR_SQLITE_PRAGMA": f"max_page_count={pages}"})
        try:
            write_geopackage(path, {"flows": result.flows}, result.summary)
            outcomes.append(tables(path))
            path.unlink()
        except OSError as error:
            outcomes.append(str(error))
        finally:
            pyogrio.set_gdal_config_options({"OGR_SQLITE_PRAGMA": None})
    assert any("only in part" in each for each in outcomes)
    assert ("rtree_flows_geom", (400,)) in outcomes[-1]
    assert all(isinstance(each, str) or each == outcomes[-1] for each in outcomes)


def test_the_users_columns_come_along_in_zone_changes(town):
    zones = mixed_town(town).assign(Reason="theirs", level_0=7, knock_on=-1)
    new = {"name": "New", "new_zones": {"id": "N", "x": 30.005, "y": 0, "workers": 4}}
    config = {"scenario": [{"name": "Same"}, new]}
    comparison = nodegeo.compare(config, network=town.osm(), zones=zones)
    changes = gpd.read_file(written(town, comparison), layer="zone_changes")
    assert list(changes.loc[:, "reason":"label"].columns[1:]) == [
        *("more", "other", "mean_cost_p50", "jobs_low", "scenario_2", "cut_off_2", "fid_2", TRICKY),
        *("Reason_2", "level_0", "knock_on_2", "label"),
    ]
    assert changes["scenario"].tolist() == ["Same"] * 4 + ["New"] * 5
    assert changes["scenario_2"].fillna("").tolist() == [THEIRS["scenario"]] * 8 + [""]
    assert changes["cut_off"].sum() == 0 and changes["cut_off_2"].sum() == 8 * THEIRS["cut_off"]

    bare = nodegeo.compare(config, network=town.osm(), zones=town.zones())
    assert comparison.table.equals(bare.table)
    ours = bare.zone_changes.columns
    assert comparison.zone_changes[ours].equals(bare.zone_changes)


def test_a_collection_of_shapes_is_stored_as_polygons_and_kept_in_python(town):
    mixed_town(town)
    comparison = town.compare({"jobs": {"zone": ["B", "D"], "add": 9}})
    (stored,) = gpd.read_file(written(town, comparison), layer="edits").geometry
    (own,) = comparison.edits.geometry
    assert (own.geom_type, stored.geom_type) == ("GeometryCollection", "MultiPolygon")
    assert stored.covers(own) and stored.area == pytest.approx(own.area, rel=0.01)


def test_a_layer_that_lost_the_columns_of_its_style_is_still_written(config, town):
    result = nodegeo.run(config)
    result.streets = result.streets[["way", "geometry"]]
    result.residuals = result.residuals[["zone", "geometry"]]
    path = written(town, result)
    assert list(gpd.read_file(path, layer="streets")) == ["way", "geometry"]
    styles = pyogrio.read_dataframe(path, layer="layer_styles", where="useAsDefault")
    assert styles["f_table_name"].tolist() == ["flows", "zones", "residuals", "streets"]


def test_the_descriptions_have_the_runs_unit(town):
    path = written(town, nodegeo.run({"costs": {"unit": "pesos"}}, **own_costs(3, placed=True)))
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT column_name, description FROM gpkg_data_columns").fetchall()
    assert {column for column, text in rows if text.endswith(", pesos")} == {
        column for column, _ in rows if "cost" in column
    }


@given(
    st.lists(st.floats(1e-12, 1e9) | st.integers(1, 9).map(float), min_size=1, max_size=40),
    st.integers(1, 30),
)
def test_classes_rise_and_each_value_is_in_one(values, most):
    values = np.array(values)
    least = choose_cutoff(values, most)
    shown = values[values >= (least or 0)]
    assert len(shown) > 0
    for bands, own in (
        (choose_size_bands(values, least, 4), shown),
        (choose_quintiles(values), values),
    ):
        limits = [band.high for band in bands[:-1]]
        assert len(bands) <= 5 and limits == sorted(set(limits))
        assert [float(f"{limit:.3g}") for limit in limits] == limits
        inside = [(own >= (low or 0)) & (own < (high or np.inf)) for low, high in bands]
        assert (np.sum(inside, axis=0) == 1).all()


def test_limits_are_round():
    assert [band.high for band in choose_quintiles(np.linspace(3.3, 47.1, 500))] == [
        10,
        20,
        30,
        40,
        None,
    ]
    assert [band.high for band in choose_size_bands(np.arange(1.0, 4), None, 5)] == [2, 3, None]
    assert choose_change_limits(np.array([-5.0, 0.2])) == [0.1, 0.3, 1, 3]


@pytest.mark.parametrize(("most", "is_indexed"), [(3, True), (1, False)])
def test_flows_between_all_pairs_get_no_spatial_index(town, config, monkeypatch, most, is_indexed):
    monkeypatch.setattr("nodegeo.outputs.gis.geopackage._MOST_INDEXED_FLOWS_FROM_A_ZONE", most)
    result = town.run(allocation={"method": "expected"})
    info = pyogrio.read_info(written(town, result), layer="flows")
    assert (info["features"], info["capabilities"]["fast_spatial_filter"]) == (6, is_indexed)
