import gzip
import json
import os
import re
import socket
import threading
import tracemalloc
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import geopandas as gpd
import numpy as np
import osmium
import osmnx
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

import nodegeo
from nodegeo import DownloadError, InputError, NodegeoWarning
from nodegeo.cli import app
from nodegeo.costs import street_supply
from nodegeo.inputs.retries import BadReplyError
from nodegeo.network.geography import outline_download_areas
from nodegeo.network.osm.replies import parse_reply
from nodegeo.network.tag_rules import STREET_CLASSES, read_way_access
from tests.network.streets import assert_same_streets
from tests.towns import tagged

PLACE = "Piedmont, California, USA"
AREA = shapely.box(-122.245, 37.815, -122.215, 37.83)


class StandIn(HTTPServer):
    """Plays the scripted replies of each service in turn, and then the recorded one."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.recorded = {
            name: (folder / f"{name}.json").read_bytes() for name in ("overpass", "nominatim")
        }
        self.script, self.asked = {"overpass": [], "nominatim": []}, []
        url = f"http://127.0.0.1:{self.server_port}"
        self.settings = {"overpass_url": url, "nominatim_url": url, "retry_wait": 0, "retries": 2}

    def fault(self, kind):
        whole = self.recorded["overpass"]
        partial = json.loads(whole) | {"remark": "runtime error: Query timed out"}
        bodies = {
            "remark": json.dumps(partial).encode(),
            "cut short": whole[:5000],
            "html": b"<html>Please log in</html>",
            "empty": b'{"elements": []}',
        }
        return (200, bodies[kind]) if kind in bodies else (kind, b"Sorry")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.reply("nominatim", self.path)

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        self.reply("overpass", parse_qs(body)["data"][0])

    def reply(self, service, query):
        self.server.asked.append(query)
        script = self.server.script[service]
        status, body, *headers = script.pop(0) if script else (200, self.server.recorded[service])
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(data, waits):
    with StandIn(data / "piedmont") as stand_in:
        threading.Thread(target=stand_in.serve_forever, args=[0.01]).start()
        yield stand_in
        stand_in.shutdown()


@pytest.fixture
def zones():
    random = np.random.default_rng(0)
    points = shapely.points(random.uniform(AREA.bounds[:2], AREA.bounds[2:], (20, 2)))
    return gpd.GeoDataFrame({"id": range(20), "workers": 5, "jobs": 5}, geometry=points, crs=4326)


def fetch(server, **settings):
    return nodegeo.fetch_network(boundary=AREA, download=server.settings | settings)


def test_fetched_streets_cost_the_same_as_read_ones(server, zones, tmp_path):
    with osmium.SimpleWriter(tmp_path / "same.osm.pbf") as writer:
        for item in json.loads(server.recorded["overpass"])["elements"]:
            common = {"id": item["id"], "tags": item.get("tags", {})}
            if item["type"] == "node":
                writer.add_node(
                    osmium.osm.mutable.Node(location=(item["lon"], item["lat"]), **common)
                )
            else:
                writer.add_way(osmium.osm.mutable.Way(nodes=item["nodes"], **common))
    for mode in ("walk", "bike", "drive"):
        fetched = nodegeo.fetch_network(PLACE, mode=mode, download=server.settings)
        read = nodegeo.read_network(tmp_path / "same.osm.pbf", mode=mode)
        costs = [nodegeo.network_costs(zones, network).matrix() for network in (fetched, read)]
        assert np.isfinite(costs[0]).all(axis=None)
        pd.testing.assert_frame_equal(*costs, check_exact=True)
    assert len(server.asked) == 3  # the place, the streets and the ferries, once for all modes


def test_with_no_source_a_run_fetches_around_the_zones(server, zones):
    result = nodegeo.run({"network": {"buffer": 3000}, "download": server.settings}, zones=zones)
    assert result.summary["matched"] == 100
    assert all(entry["sha256"] for entry in result.summary["inputs"] if entry["file"])
    corners = np.array(server.asked[0].split("'")[1].split(), dtype=float).reshape(-1, 2)
    asked = shapely.Polygon(corners[:, ::-1])
    assert asked.contains(zones.union_all().buffer(0.025))
    assert not asked.contains(zones.union_all().buffer(0.05))


def test_a_boundary_file_in_any_crs(server, zones, tmp_path):
    gpd.GeoSeries([AREA], crs=4326).to_crs(2227).to_file(tmp_path / "area.gpkg")
    config = {"network": {"boundary": tmp_path / "area.gpkg"}, "download": server.settings}
    assert nodegeo.run(config, zones=zones).summary["matched"] == 100
    assert "-122.2" in server.asked[0]


def test_the_cache_is_used_unless_refreshed_or_damaged(server, tmp_path):
    fetch(server)
    fetch(server)
    assert len(server.asked) == 2
    fetch(server, refresh=True)
    assert len(server.asked) == 4
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    fetch(server)
    assert len(server.asked) == 6


@pytest.mark.parametrize("kind", [429, 504, "remark", "cut short", "html"])
def test_a_passing_fault_is_retried_visibly_and_only_for_what_is_missing(server, kind):
    server.script["overpass"] = [(200, server.recorded["overpass"]), server.fault(kind)]
    with pytest.warns(NodegeoWarning, match="Retry 1 of 2"):
        assert len(fetch(server).streets()) > 500
    assert len(server.asked) == 3


@pytest.mark.parametrize(
    ("kind", "message", "tries"),
    [(429, "429", 3), (504, "504", 3), ("remark", "Query timed out", 3), (400, "400", 1)],
)
def test_a_lasting_fault_is_an_error_and_nothing_is_cached(server, tmp_path, kind, message, tries):
    server.script["overpass"] = [server.fault(kind)] * 9
    with pytest.raises(DownloadError, match=f"{message}.*gave up after try {tries}.*extract"):
        fetch(server)
    assert len(server.asked) == tries
    assert not list(tmp_path.glob("cache/*"))


def test_an_area_with_no_streets(server):
    server.script["overpass"] = [server.fault("empty")] * 2
    with pytest.raises(InputError, match=r"no streets in longitude -122\.2"):
        fetch(server)


def test_an_unknown_place_after_a_busy_geocoder(server):
    server.script["nominatim"] = [server.fault(429), (200, b"[]")]
    with pytest.raises(InputError, match='place = "Atlantis" was not found'):
        nodegeo.fetch_network("Atlantis", download=server.settings)


def test_no_connection(zones, tmp_path):
    zones.to_file(tmp_path / "zones.gpkg")
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        (tmp_path / "city.toml").write_text(
            '[zones]\nfile = "zones.gpkg"\n[download]\nretry_wait = 0\n'
            f'overpass_url = "http://127.0.0.1:{unanswered.getsockname()[1]}"'
        )
        outcome = CliRunner().invoke(app, ["run", str(tmp_path / "city.toml")])
    assert outcome.exit_code == 1
    assert "Retry 3 of 3" in outcome.stderr
    assert "could not be reached (ConnectionError); gave up after try 4" in outcome.stderr


def test_fetched_streets_are_built_again_only_if_the_download_changes(server, monkeypatch):
    real, built = street_supply.build_streets, []
    monkeypatch.setattr(street_supply, "build_streets", lambda *a: built.append(a[2]) or real(*a))
    first, _, third = (fetch(server, street_cache_mb=50) for _ in range(3))
    assert len(built) == 2
    assert_same_streets(third, first)
    elements = json.loads(server.recorded["overpass"])["elements"]
    fewer = [each for each in elements if each.get("tags", {}).get("highway") != "tertiary"]
    server.recorded["overpass"] = json.dumps({"elements": fewer}).encode()
    newer = fetch(server, street_cache_mb=50, refresh=True)
    assert repr(newer) != repr(first)
    assert_same_streets(fetch(server, street_cache_mb=50), newer)


def test_osmnx_is_left_as_it_was(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict(vars(osmnx.settings)), socket.getaddrinfo
    fetch(server, cache_folder="elsewhere")
    assert (dict(vars(osmnx.settings)), socket.getaddrinfo) == before
    assert [path.name for path in tmp_path.iterdir()] == ["elsewhere"]


def test_a_far_zone_brings_no_ocean_along_and_a_vast_area_is_refused():
    shapes = shapely.points([(-158, 21.3), (-157.7, 21.6), (-171, 26)])
    assert len(outline_download_areas(shapes, 2000, 500)) == 2
    with pytest.raises(InputError, match="more than max_area = 50"):
        outline_download_areas(shapes, 2000, 50)


ONE_STREET = {
    "elements": [
        {"type": "node", "id": 1, "lon": -71.5, "lat": 41.5},
        {"type": "node", "id": 2, "lon": -71.5, "lat": 41.51},
        {"type": "way", "id": 1, "nodes": [1, 2], "tags": {"highway": "road", "name": "東 ]}"}},
    ]
}
SMALL_REPLY = (200, json.dumps(ONE_STREET, ensure_ascii=False).encode())
TWO_PARTS = shapely.box(-71.9, 41.1, -71.4, 41.9)
NOW, LATER = (f"Mon, 01 Jan 2024 10:0{minute}:00 GMT" for minute in (0, 4))


def read_polygon(query):
    corners = np.array(query.split("'")[1].split(), dtype=float).reshape(-1, 2)
    return shapely.Polygon(corners[:, ::-1])


@pytest.mark.parametrize(
    ("replies", "expected"),
    [
        ([(429, b""), (429, b"")], [30, 60]),
        ([(504, b""), (504, b"")], [5, 10]),
        ([(429, b"", ("Retry-After", "2"))], [30]),
        ([(429, b"", ("Retry-After", "300")), (504, b"")], [300, 60]),
        ([(429, b"", ("Retry-After", "soon"))], [30]),
        ([(503, b"", ("Date", NOW), ("Retry-After", LATER))], [240]),
    ],
)
def test_the_wait_is_as_long_as_the_server_asks_and_is_shown(server, waits, replies, expected):
    server.script["overpass"] = [*replies, SMALL_REPLY, SMALL_REPLY]
    with pytest.warns(NodegeoWarning, match=rf"query 1 of 2\) answered .* in {expected[0]} s"):
        fetch(server, retry_wait=5)
    assert waits == expected


def test_a_wait_of_a_day_is_not_sat_out(server, waits):
    server.script["overpass"] = [(429, b"", ("Retry-After", "86400"))]
    with pytest.raises(DownloadError, match=r"wait of 86,400 s.*geofabrik.*under \[network\]"):
        fetch(server)
    assert waits == []


def test_each_query_has_its_own_retries_and_together_they_cover_the_area(server):
    server.script["overpass"] = [(504, b""), SMALL_REPLY] * 4
    nodegeo.fetch_network(boundary=TWO_PARTS, download=server.settings | {"retries": 1})
    assert (len(server.asked), len(set(server.asked))) == (8, 4)
    assert shapely.union_all(list(map(read_polygon, server.asked))).contains(TWO_PARTS)


@pytest.mark.parametrize(("days", "asked"), [(0, 1), (8, 2)])
def test_a_rerun_resumes_unless_the_parts_are_old(server, tmp_path, days, asked):
    server.script["overpass"] = [SMALL_REPLY, (400, b"")]
    with pytest.raises(DownloadError, match=r"query 2 of 2.*will resume"):
        fetch(server)
    (part,) = (tmp_path / "cache").rglob("*.gz")
    os.utime(part, (0, part.stat().st_mtime - days * 86400))
    server.asked.clear()
    server.script["overpass"] = [SMALL_REPLY, server.fault("empty")][-asked:]
    assert fetch(server).streets()["name"].tolist() == ["東 ]}"]
    assert len(server.asked) == asked
    assert len(list((tmp_path / "cache").rglob("*"))) == 1


def test_cars_fetch_no_path_that_they_cannot_use(server):
    server.script["overpass"] = [SMALL_REPLY] * 2
    fetch(server)
    (left_out,) = re.findall(r'\["highway"\]\["highway"!~"(.*?)"\]', server.asked[0])
    ((keys, values),) = re.findall(r'way\[~"(.*?)"~"(.*?)"\]', server.asked[1])
    assert re.search(
        r';node\["place"~"[^"]*suburb[^;]*\(37\.[\d.]+,-122\.[^;]*;way', server.asked[1]
    )

    def is_fetched(text):
        tags = tagged(text)
        is_road = "highway" in tags and not re.search(left_out, tags["highway"])
        return is_road or any(re.search(keys, k) and re.search(values, v) for k, v in tags.items())

    further = ["", "access=yes", "motorcar=Yes", "vehicle:backward=no;permit", "motor_vehicle=no"]
    ways = [f"highway={kind} {more}" for kind in STREET_CLASSES[:-1] for more in further]
    usable = [way for way in [*ways, "route=ferry"] if any(read_way_access(tagged(way), "drive"))]
    assert "highway=footway motorcar=Yes" in usable and all(map(is_fetched, usable))
    assert not any(map(is_fetched, ["highway=footway", "highway=path motor_vehicle=no"]))


def test_an_area_across_the_date_line_is_fetched_on_each_side(server):
    server.script["overpass"] = [SMALL_REPLY] * 4
    sides = [shapely.box(179.9, -16.9, 180, -16.8), shapely.box(-180, -16.9, -179.9, -16.8)]
    nodegeo.fetch_network(boundary=shapely.MultiPolygon(sides), download=server.settings)
    asked = list(map(read_polygon, server.asked))
    assert max(polygon.area for polygon in asked) < 0.1
    assert all(shapely.union_all(asked).contains(side.buffer(-0.0002)) for side in sides)


def test_a_download_that_a_release_kept_needs_no_connection(server, tmp_path):
    server.script["overpass"] = [SMALL_REPLY] * 2
    nodegeo.fetch_network(boundary=AREA, mode="walk", download=server.settings)
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_bytes(gzip.compress(json.dumps(ONE_STREET["elements"]).encode()))
    assert len(fetch(server).streets()) == 1
    assert len(server.asked) == 2


def test_a_cache_that_cannot_be_written_costs_only_a_warning(server, zones, tmp_path):
    (tmp_path / "file").touch()
    config = {"download": server.settings | {"cache_folder": tmp_path / "file"}}
    with pytest.warns(NodegeoWarning, match="could not be kept"):
        assert nodegeo.run(config, zones=zones).summary["matched"] == 100
    assert len(server.asked) == 2


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_a_reply_may_arrive_in_any_pieces_but_must_be_whole(size):
    def parse(body):
        return list(parse_reply(body[at : at + size] for at in range(0, len(body), size)))

    assert parse(SMALL_REPLY[1]) == ONE_STREET["elements"]
    for end in range(0, len(SMALL_REPLY[1]), 3):
        with pytest.raises(BadReplyError, match="cut short"):
            parse(SMALL_REPLY[1][:end])


def test_a_reply_is_never_held_whole():
    nodes = b'{"type": "node", "id": 1, "lat": 1.5, "lon": 2.5},' * 100
    tracemalloc.start()
    try:
        count = sum(1 for _ in parse_reply([b'{"elements": [', *[nodes] * 100, b"{}]}"]))
        assert count == 10_001 and tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()
