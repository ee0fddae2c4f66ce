import os

import pytest
import shapely

from nodegeo import DownloadError, InputError, NodegeoWarning, OutputError
from tests.servers import packed

FAULTS = ["cut short", "cut short, with no length", "html", 503, 429]


def cached(tmp_path):
    return sorted(path.name for path in (tmp_path / "cache").rglob("*") if path.is_file())


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("file", ["od_main", "tract.zip"])
def test_a_passing_fault_is_retried_in_sight(border, read, server, fault, file):
    server.faults[file] = [fault]
    with pytest.warns(NodegeoWarning, match=f"{file}.* Retry 1 of 2"):
        zones = read(state="RI", year=2021).zones
    assert zones["workers"].sum() == border.between(border.blocks[8:])["S000"].sum()
    assert sum(file in path for path in server.asked) == 2


@pytest.mark.parametrize(("fault", "tries"), [*((fault, 3) for fault in FAULTS), (403, 1)])
def test_a_lasting_fault_leaves_nothing_of_the_file(border, read, server, tmp_path, fault, tries):
    server.faults["od_main"] = [fault] * 9
    cause = {"html": "a web page"}.get(fault, str(fault)[:9])
    with pytest.raises(DownloadError, match=f"od_main.*{cause}.*gave up after try {tries}"):
        read(state="RI")
    assert cached(tmp_path) == ["ri_xwalk.csv.gz"]


def test_a_server_that_calls_gzip_an_encoding(border, read, server):
    server.faults["csv.gz"] = ["called an encoding"] * 9
    assert len(read(state="RI", download={"retries": 0}).zones) == 2


def test_the_latest_year_is_the_last_with_rows_in_every_state(border, read, server, tmp_path):
    border.publish(server, tmp_path, 2022)
    server.lodes("ct", "od_main_JT00_2022", packed(border.od[:0]))
    assert read(state="RI").summary["census"]["year"] == 2022
    assert read(state=["RI", "CT"]).summary["census"]["year"] == 2021


@pytest.mark.parametrize("keys", [{"year": 2019}, {"year": 2021, "job_type": "JT01"}])
def test_a_missing_year_is_explained_and_asked_for_again(border, read, server, keys):
    for _ in range(2):
        server.asked.clear()
        with pytest.raises(InputError, match=r"no data for Rhode Island in 20.*ri_od_main.*lack"):
            read(state="RI", **keys)
        assert any("od_main" in path for path in server.asked)


def test_a_second_run_asks_nothing_and_a_later_one_finds_a_new_year(border, read, server, tmp_path):
    def age():
        for path in (tmp_path / "cache").rglob("*.missing"):
            os.utime(path, (0, 0))

    server.without("rac")
    first = read(state="RI")
    server.asked.clear()
    assert read(state="RI").summary == read(state="RI", year=2021).summary == first.summary
    assert server.asked == []

    border.publish(server, tmp_path, 2022)
    age()
    server.faults["2022"] = [503]
    assert read(state="RI").summary == first.summary
    assert sum("2022" in path for path in server.asked) == 1
    assert read(state="RI").summary["census"]["year"] == 2022


def test_a_damaged_file_in_the_cache_is_fetched_again(border, read, server, tmp_path):
    first = read(state="RI")
    (path,) = (tmp_path / "cache").rglob("ri_od_main_JT00_2021.csv.gz")
    path.write_bytes(path.read_bytes()[:-30])
    server.asked.clear()
    assert read(state="RI").summary == first.summary
    assert len(server.asked) == 1


def test_a_download_past_the_limit_is_not_kept(border, read, tmp_path):
    with pytest.raises(InputError, match="max_unpacked_mb"):
        read(state="RI", limits={"max_unpacked_mb": 0.001})
    assert cached(tmp_path) == ["ri_xwalk.csv.gz"]


def test_a_cache_that_cannot_be_written(border, read, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match="set `cache_folder`"):
        read(state="RI", download={"cache_folder": tmp_path / "file"})


@pytest.mark.parametrize("fault", [403, "html"])
def test_shapes_that_are_refused_fall_back_to_points(border, read, server, fault):
    server.faults["tiger"] = [fault] * 9
    with pytest.warns(NodegeoWarning, match="drawn as points"):
        zones = read(state="RI").zones
    assert zones.geom_type.tolist() == ["Point", "Point"]
    assert zones["workers"].sum() == border.between(border.blocks[8:])["S000"].sum()


SAN_JUAN = shapely.box(-66.13, 18.3, -66.0, 18.47)


@pytest.mark.parametrize(
    "area", [{"state": "PR"}, {"county": "72127"}, {"boundary": SAN_JUAN}, {"place": "San Juan"}]
)
def test_puerto_rico_is_explained_before_any_file_is_asked_for(read, server, area):
    server.place("San Juan, Puerto Rico, United States", SAN_JUAN)
    with pytest.raises(InputError, match="no jobs or commutes for Puerto Rico, in any year"):
        read(**area)
    assert set(server.asked) <= {"/nominatim/search"}
