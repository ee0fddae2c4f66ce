"""A stand-in for the Census Bureau, Nominatim and Overpass, and a made-up census to serve."""

import gzip
import io
import json
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

ERROR_PAGE = b"\n<!DOCTYPE html><html><title>Request Rejected</title></html>"


class Server(ThreadingHTTPServer):
    """Serves `files` by path. `faults` lists, by a part of a path, what to do first instead."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.faults, self.asked = {}, {}, []
        url = f"http://127.0.0.1:{self.server_port}"
        self.addresses = {
            "lodes_url": f"{url}/data/lodes",
            "tiger_url": f"{url}/geo/tiger/",
            "nominatim_url": f"{url}/nominatim",
            "overpass_url": f"{url}/overpass",
        }
        self.settings = self.addresses | {"retry_wait": 0, "retries": 2}

    def lodes(self, state, name, body, version=8):
        kind = name.split("_")[0]
        folder = "" if kind == "xwalk" else f"{kind}/"
        self.files[f"/data/lodes/LODES{version}/{state}/{folder}{state}_{name}.csv.gz"] = body

    def without(self, part):
        self.files = {path: body for path, body in self.files.items() if part not in path}

    def place(self, name, outline, kind="administrative"):
        west, south, east, north = outline.bounds
        found = {"display_name": name, "type": kind, "importance": 1, "lat": south, "lon": west}
        found |= {"boundingbox": [south, north, west, east], "geojson": outline.__geo_interface__}
        self.files["/nominatim/search"] = json.dumps([found]).encode()

    def street_grid(self, bounds, count=30):
        east, north = (np.linspace(*bounds[axis::2], count) for axis in (0, 1))
        number = np.arange(1, count**2 + 1).reshape(count, count)
        nodes = [
            {"type": "node", "id": int(number[i, j]), "lon": east[i], "lat": north[j]}
            for i, j in np.ndindex(count, count)
        ]
        tags = {"highway": "residential", "maxspeed": "40"}
        ways = [
            {"type": "way", "id": way, "nodes": refs.tolist(), "tags": tags}
            for way, refs in enumerate([*number, *number.T], 1)
        ]
        self.files["/overpass/interpreter"] = json.dumps({"elements": nodes + ways}).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        path = self.path.partition("?")[0]
        self.server.asked.append(path)
        body = self.server.files.get(path)
        status, body = (404, ERROR_PAGE) if body is None else (200, body)
        script = next((own for part, own in self.server.faults.items() if part in path), [])
        fault, length = script.pop(0) if script and status == 200 else None, len(body)
        if fault == "html":
            body, length = ERROR_PAGE, len(ERROR_PAGE)
        elif fault in ("cut short", "cut short, with no length"):
            body, length = body[: length // 2], length if fault == "cut short" else None
        elif isinstance(fault, int):
            status = fault
        self.send_response(status)
        if length is not None:
            self.send_header("Content-Length", str(length))
        if fault == "called an encoding":
            self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


def packed(table):
    return gzip.compress(table.to_csv(index=False).encode())


class Border:
    """Blocks in a row from Connecticut (09) into Rhode Island (44), and random commuters.

    Each state has two tracts, of two block groups, of two blocks. Some commute from or to Maine.
    """

    SIDE, WEST, SOUTH = 0.01, -71.88, 41.6
    AWAY = "230010001001000"

    def __init__(self):
        self.blocks = [
            f"{county}{tract:06}{group}{block:03}"
            for county in ("09011", "44009")
            for tract in (100, 200)
            for group in (1, 2)
            for block in (0, 1)
        ]
        self.shapes = pd.Series([self.box(n, n + 1) for n in range(16)], self.blocks)
        random, every = np.random.default_rng(0), [*self.blocks, self.AWAY]
        od = pd.MultiIndex.from_product([every, every], names=["w_geocode", "h_geocode"])
        od = od.to_frame(index=False).assign(S000=random.integers(1, 30, len(od)))
        for kind in "AEI":
            parts = random.multinomial(od["S000"], [0.2, 0.3, 0.5])
            od[[f"S{kind}0{n}" for n in (1, 2, 3)]] = parts
        self.od = od

    def box(self, first, last):
        west, east = (self.WEST + self.SIDE * n for n in (first, last))
        return shapely.box(west, self.SOUTH, east, self.SOUTH + self.SIDE)

    def between(self, homes, works=None):
        works = homes if works is None else works
        return self.od[self.od["h_geocode"].isin(homes) & self.od["w_geocode"].isin(works)]

    def tables(self, fips):
        own = [block for block in self.blocks if block.startswith(fips)]
        works = self.od[self.od["w_geocode"].isin(own)]
        points = shapely.centroid(self.shapes[own].to_numpy())
        crosswalk = {"tabblk2020": own, "cty": [block[:5] for block in own]}
        crosswalk |= {"blklatdd": shapely.get_y(points), "blklondd": shapely.get_x(points)}
        return {
            "od_main": works[works["h_geocode"].isin(own)],
            "od_aux": works[~works["h_geocode"].isin(own)],
            "rac_S000": self._margin("h_geocode", own),
            "wac_S000": self._margin("w_geocode", own),
            "xwalk": pd.DataFrame(crosswalk),
        }

    def _margin(self, end, blocks):
        sums = self.od[self.od[end].isin(blocks)].groupby(end).sum(numeric_only=True)
        table = sums.rename(columns=lambda name: "C" + name[1:])
        table[[f"CNS{n:02}" for n in range(1, 21)]] = 0
        # Construction makes goods, retail is trade, and health care is a service.
        table[["CNS04", "CNS07", "CNS16"]] = sums[["SI01", "SI02", "SI03"]].to_numpy()
        return table.reset_index()

    def layer(self, fips, digits):
        blocks = gpd.GeoDataFrame(geometry=self.shapes.filter(regex=f"^{fips}"), crs=4269)
        return blocks.dissolve(blocks.index.str[:digits].rename("GEOID")).reset_index()

    def publish(self, server, folder, year=2021):
        for fips, state in (("09", "ct"), ("44", "ri")):
            for name, table in self.tables(fips).items():
                server.lodes(state, name + f"_JT00_{year}" * (name != "xwalk"), packed(table))
            for digits, name in (
                (11, "TRACT/{}tract"),
                (12, "BG/{}bg"),
                (15, "TABBLOCK20/{}tabblock20"),
            ):
                path = f"/geo/tiger/TIGER2021/{name.format(f'tl_2021_{fips}_')}.zip"
                server.files[path] = _zipped(self.layer(fips, digits), folder / "tiger")
        server.street_grid(self.box(0, 16).bounds, 17)


def _zipped(layer, folder):
    folder.mkdir(exist_ok=True)
    layer.to_file(folder / "shapes.shp")
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    return data.getvalue()
