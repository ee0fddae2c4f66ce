"""The cache of built streets. Every other test has it turned off."""

import errno
import os
import re
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo import InputError, NodegeoWarning
from nodegeo.costs import street_supply
from nodegeo.network import cache
from tests.network.streets import assert_same_streets
from tests.towns import HOSTILE, line


@pytest.fixture(autouse=True)
def built(monkeypatch):
    """Turn the cache on, and list the sources that are really read."""
    monkeypatch.delenv("NODEGEO_STREET_CACHE_MB")
    real, names = street_supply.read_street_data, []
    monkeypatch.setattr(
        street_supply, "read_street_data", lambda *a: names.append(a[0]) or real(*a)
    )
    return names


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "cache" / "streets"


@pytest.fixture
def osm(town):
    """An extract that brings a warning, for its missing node."""
    town.street((0, 0), (100, 0), (200, 0), (300, 0), maxspeed="50", name=HOSTILE, toll="yes")
    town.street((0, 0), (0, 100), (0, 200), highway="service", oneway="yes")
    town.node_tags[0, 100] = {"barrier": "gate", "access": "private"}
    return town.osm([each for each in town.elements() if not each.startswith('<node id="4"')])


def layer(path, kmh=40):
    shapes = [shapely.LineString(line((0, 0), end)) for end in [(500, 0), (0, 500)]]
    columns = {
        "highway": ["primary", "odd"],
        "kmh": [kmh, 0.0],
        "other": 25.0,
        "name": ["São", None],
    }
    frame = gpd.GeoDataFrame(columns, geometry=shapes, crs=4326)
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        frame.to_file(path, driver="OpenFileGDB" if path.suffix == ".gdb" else None)
    return path


def fresh(source, **keys):
    return nodegeo.read_network(source, download={"street_cache_mb": 0}, **keys)


def test_the_same_bytes_are_built_once_and_warned_of_by_their_new_name(osm, built):
    # Its first name is also a word of the warning.
    first = nodegeo.read_network(shutil.copy(osm, osm.with_name("data")))
    os.utime(osm, (1e9, 1e9))
    with pytest.warns(NodegeoWarning, match=r"^town\.osm: 1 way cut .* missing from the data "):
        second = nodegeo.read_network(osm)
    assert len(built) == 1
    assert second._streets.source == "town.osm"
    assert_same_streets(second, first)
    assert second._warnings == fresh(osm)._warnings


def test_one_changed_byte_is_noticed_at_the_same_size_and_date(osm):
    before, facts = nodegeo.read_network(osm), osm.stat()
    osm.write_bytes(osm.read_bytes().replace(b'v="50"', b'v="60"'))
    os.utime(osm, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    after = nodegeo.read_network(osm)
    assert_same_streets(after, fresh(osm))
    assert not after.streets().equals(before.streets())


@pytest.mark.parametrize(
    "keys",
    [
        {"mode": "walk"},
        {"speeds": {"road": 9}},
        {"speed": "other"},
        {"speed_unit": "mph"},
        {"classes": {"odd": "closed"}},
        {"join_distance": 3},
    ],
)
def test_another_setting_is_another_entry(tmp_path, built, keys):
    path, usual = layer(tmp_path / "roads.geojson"), {"speed": "kmh"}
    nodegeo.read_network(path, **usual)
    networks = [nodegeo.read_network(path, **usual | keys) for _ in range(2)]
    assert len(built) == 2
    assert_same_streets(networks[1], fresh(path, **usual | keys))


@pytest.mark.parametrize(
    "change",
    [
        (cache, "__version__", "9"),
        (cache, "STREET_FILE_FORMAT", 0),
        (cache, "_fingerprint_code", list),
    ],
)
def test_another_program_builds_its_own(osm, built, monkeypatch, change):
    nodegeo.read_network(osm)
    monkeypatch.setattr(*change)
    nodegeo.read_network(osm)
    assert len(built) == 2


def test_the_key_covers_all_the_code_that_builds_streets(project):
    sources = cache.list_builder_sources()
    assert all(file.is_file() for file in sources)
    needed = set((project / "nodegeo" / "network").rglob("*.py"))
    for file in sources:
        for module in re.findall(r"from (nodegeo\.[\w.]+) import", file.read_text("utf-8")):
            path = project.joinpath(*module.split("."))
            needed.add(path / "__init__.py" if path.is_dir() else path.with_suffix(".py"))
    # The version is in the key as a number.
    assert needed - set(sources) <= {project / "nodegeo" / "version.py"}


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".fgb", ".parquet", ".gdb"])
def test_a_layer_is_kept_until_it_is_edited(tmp_path, built, suffix):
    path = layer(tmp_path / f"old{suffix}")
    nodegeo.read_network(path, speed="kmh")
    for part in list(tmp_path.glob("old.*")):
        part.rename(part.with_stem("new"))
    path = path.with_stem("new")
    again = nodegeo.read_network(path, speed="kmh")
    assert len(built) == 1
    assert len(again._warnings) > 1
    assert_same_streets(again, fresh(path, speed="kmh"))
    edited = nodegeo.read_network(layer(path, kmh=60), speed="kmh").streets()
    assert edited["forward_minutes"].min() == pytest.approx(0.5, abs=0.001)


def test_a_shapefile_that_loses_its_projection_is_refused(tmp_path):
    path = layer(tmp_path / "roads.shp")
    nodegeo.read_network(path)
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="does not say what its coordinates are"):
        nodegeo.read_network(path)


def test_a_layer_named_after_its_file_is_checked_again(tmp_path):
    path = layer(tmp_path / "old.shp")
    nodegeo.read_network(path, layer="old")
    for part in list(tmp_path.glob("old.*")):
        part.rename(part.with_stem("new"))
    with pytest.warns(NodegeoWarning, match="its only one was read: new"):
        nodegeo.read_network(path.with_stem("new"), layer="old")


def test_edits_still_in_the_log_of_a_geopackage_count(tmp_path):
    path = layer(tmp_path / "roads.gpkg")
    # SQLite's locks do not hold within one process, so the editor works on a copy.
    copy = tmp_path / "copy.gpkg"
    with closing(sqlite3.connect(shutil.copy(path, copy), isolation_level=None)) as editor:
        editor.execute("PRAGMA journal_mode = WAL")
        shutil.copy(copy, path)
        assert len(nodegeo.read_network(path).streets()) == 2
        editor.execute("DELETE FROM roads WHERE highway = 'odd'")
        shutil.copy(f"{copy}-wal", f"{path}-wal")
    assert len(nodegeo.read_network(path).streets()) == 1


def test_a_file_that_points_to_others_is_not_kept(tmp_path, folder):
    source = f"<SrcDataSource>{layer(tmp_path / 'roads.gpkg')}</SrcDataSource>"
    path = tmp_path / "roads.vrt"
    path.write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="roads">{source}</OGRVRTLayer></OGRVRTDataSource>'
    )
    assert len(nodegeo.read_network(path).streets()) == 2
    assert not folder.exists()


def test_a_file_that_changes_while_it_is_read_is_not_kept(osm, folder, monkeypatch):
    real = street_supply.read_street_data

    def overtaken(*arguments):
        osm.write_bytes(osm.read_bytes().replace(b'v="50"', b'v="60"'))
        return real(*arguments)

    monkeypatch.setattr(street_supply, "read_street_data", overtaken)
    nodegeo.read_network(osm)
    assert not folder.exists()


def test_a_damaged_entry_never_gives_other_streets_and_is_mended(osm, folder, built):
    expected = nodegeo.read_network(osm)
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    for at in np.random.default_rng(0).integers(len(whole), size=25):
        entry.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        assert_same_streets(nodegeo.read_network(osm), expected)
    for length in (0, len(whole) // 2):
        entry.write_bytes(whole[:length])
        built.clear()
        for _ in range(2):
            assert_same_streets(nodegeo.read_network(osm), expected)
        assert len(built) == 1


@pytest.mark.parametrize("step", [(Path, "mkdir"), (np, "save"), (Path, "replace"), (os, "utime")])
def test_a_folder_that_refuses_fails_nothing_and_is_left_clean(osm, folder, monkeypatch, step):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    expected = fresh(osm)
    monkeypatch.setattr(*step, refuse)
    for _ in range(2):
        assert_same_streets(nodegeo.read_network(osm), expected)
    assert not list(folder.glob("*part"))


def test_an_id_too_large_to_store_is_still_read(osm):
    osm.write_bytes(osm.read_bytes().replace(b'<way id="1"', b'<way id="%d"' % 2**70))
    assert_same_streets(nodegeo.read_network(osm), fresh(osm))


def test_runs_that_store_the_same_streets_at_once(osm, folder, monkeypatch):
    expected, real, together = (
        fresh(osm),
        cache.write_street_file,
        threading.Barrier(3, timeout=60),
    )

    def in_step(*arguments):
        together.wait()
        real(*arguments)
        together.wait()

    monkeypatch.setattr(cache, "write_street_file", in_step)
    with ThreadPoolExecutor(3) as pool:
        networks = list(pool.map(nodegeo.read_network, [osm] * 3))
    monkeypatch.delattr(street_supply, "build_streets")
    for network in [*networks, nodegeo.read_network(osm)]:
        assert_same_streets(network, expected)
    assert len(list(folder.iterdir())) == 1


def test_the_least_recently_used_go_and_nothing_else(osm, folder, built):
    def read(kmh, megabytes):
        for entry in folder.glob("*.streets"):  # as if time had passed
            os.utime(entry, (0, entry.stat().st_mtime - 100))
        built.clear()
        nodegeo.read_network(osm, speeds={"service": kmh}, download={"street_cache_mb": megabytes})
        return "built" if built else "kept"

    read(10, 1)
    size = next(folder.iterdir()).stat().st_size / 1e6
    for name in ("notes.txt", "abandoned.streets-part", "busy.streets-part"):
        (folder / name).touch()
        if name != "busy.streets-part":
            os.utime(folder / name, (0, 0))
    found = [read(kmh, 2.5 * size) for kmh in (20, 10, 30, 10, 20)]
    assert found == ["built", "kept", "built", "kept", "built"]
    assert sorted(file.suffix for file in folder.iterdir()) == [
        *(".streets", ".streets", ".streets-part", ".txt")
    ]
    assert (folder / "busy.streets-part").exists()
    assert [read(40, size / 2) for _ in range(2)] == ["built", "built"]


@pytest.mark.parametrize("download", [{"street_cache_mb": 0}, {"refresh": True}, None])
def test_the_cache_can_be_turned_off(osm, built, folder, monkeypatch, download):
    nodegeo.read_network(osm)
    if download is None:
        monkeypatch.setenv("NODEGEO_STREET_CACHE_MB", "0")
    for mode in ("drive", "walk"):
        nodegeo.read_network(osm, mode=mode, download=download)
    assert (len(built), len(list(folder.iterdir()))) == (3, 1)


@pytest.mark.parametrize("text", ["off", "-1", "nan"])
def test_a_size_that_is_no_number_is_explained(osm, monkeypatch, text):
    monkeypatch.setenv("NODEGEO_STREET_CACHE_MB", text)
    with pytest.raises(InputError, match="Give a number of megabytes, or 0"):
        nodegeo.read_network(osm)


def test_a_comparison_from_the_cache_is_the_same(river, built, tmp_path):
    shutil.copy(river.osm(), tmp_path / "later.osm")
    scenarios = {"close": [2]}, {"network": tmp_path / "later.osm"}
    download = {"cache_folder": tmp_path / "own"}
    first, second = (river.compare(*scenarios, download=download) for _ in range(2))
    assert len(built) == len(list(tmp_path.glob("own/streets/*"))) == 1
    assert second.base.summary == first.base.summary
    pd.testing.assert_frame_equal(second.flow_changes, first.flow_changes)
    assert second.scenarios["1"].costs.matrix().loc["A", "B"] == pytest.approx(4, abs=0.001)
