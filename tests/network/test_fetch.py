import json
import socket
import threading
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
from nodegeo.network.geography import outline_download_areas
from tests.network.streets import assert_same_streets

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
        status, body = script.pop(0) if script else (200, self.server.recorded[service])
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(data):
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
    for mode in ("drive", "bike", "walk"):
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
