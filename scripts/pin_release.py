"""Store what a release makes of the cases in tests/release, for later code to be held to.

    python scripts/pin_release.py DATA

Run it once, in a checkout of the release. DATA is the folder of the real cities, of which only
digests are kept. The fixtures go to tests/release/format_N, where N is the release's
`format_version`; remove that folder first to pin it again.

Results and pickles name their inputs in full. So that they name nobody's own folders, the cases
run in /project, which must not exist, and which you must be allowed to make: use a container.
"""

import io
import json
import lzma
import os
import pickle
import re
import shutil
import sys
import tarfile
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import geopandas as gpd
import h5py
import numpy as np
import osmium
import pandas as pd
import shapely
import tomli_w

CHECKOUT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(CHECKOUT))

import nodegeo  # noqa: E402
from tests import servers, towns  # noqa: E402
from tests.release import cases, records  # noqa: E402
from tests.release.plain import PINNED_IN  # noqa: E402

INPUTS, CONFIGS = Path("inputs"), Path("configs")
EUROPEAN_CSV = {"index": False, "sep": ";", **cases.EUROPEAN}
UTM = 32636


def write_town() -> tuple[towns.Town, gpd.GeoDataFrame]:
    """Write a grid of streets with a bridge and a toll road, and zones of every kind on it."""
    town, random = towns.Town(INPUTS), np.random.default_rng(17)
    corner = town.random_grid(random, private=0.08)
    bridge = corner[0, 0], corner[2, 1]
    town.street(*bridge, name="Old Bridge", ref="B 1", highway="primary", maxspeed="80")
    town.street(corner[2, 1], corner[4, 4], name="Turnpike", tags="highway=primary toll=yes")
    town.zone("centre", towns.box(450, 450, 1550, 1550), 30, 60)
    town.zone("007", (9000, 9000), 5, 3)  # too far from any street
    town.street(corner[0, 4], corner[1, 3], name="Future Road")
    town.osm().rename(INPUTS / "town_2035.osm")
    town.ways.pop()
    town.osm()

    zones = town.zones()
    for kind in ("workers", "jobs"):
        zones[f"{kind}_a"] = random.binomial(zones[kind], 0.4)
        zones[f"{kind}_b"] = zones[kind] - zones[f"{kind}_a"]
    zones["district"] = ["west", "east", "north"] * 4
    zones["factor"] = [1, 0.5, 2, 1.5] * 3
    zones["name"] = "Cité " + zones["id"]
    zones.to_file(INPUTS / "zones.gpkg")

    shapes = {
        "centre": towns.box(-200, -200, 1300, 1300),
        "bridge": shapely.LineString(towns.line(*bridge)),
        "spur": shapely.LineString(towns.line(corner[4, 0], (2600, -500))),
    }
    for name, shape in shapes.items():
        gpd.GeoSeries([shape], crs=4326).to_file(INPUTS / "areas.gpkg", layer=name)
    zones[["id", "geometry"]].to_file(INPUTS / "areas.gpkg", layer="zones")

    places = {number: place for place, number in town.nodes.items()}
    lines = [shapely.LineString(towns.line(*map(places.get, refs))) for refs, _ in town.ways]
    roads = gpd.GeoDataFrame(geometry=lines, crs=4326).to_crs(UTM)
    roads[["AB", "BA", "SECS"]] = random.integers(15, 60, (len(roads), 3))
    roads["DIR"] = random.choice(3, len(roads), p=[0.8, 0.1, 0.1])
    roads["KIND"] = random.choice(["Artère", "Local"], len(roads))
    roads.to_file(INPUTS / "lines.gpkg", layer="roads")
    roads.to_file(INPUTS / "lines.shp", encoding="cp1252")
    return town, zones


def write_tables(zones: gpd.GeoDataFrame) -> None:
    """Write the town's costs, observed flows and other tables, in each form that a key is for."""
    random, ids = np.random.default_rng(1), zones["id"].tolist()
    points = shapely.get_coordinates(zones.to_crs(UTM).centroid)
    minutes = np.hypot(*(points[:, None] - points).T) / 400 + random.uniform(0.5, 1.5, (12, 12))
    minutes = minutes.round(2)
    commuters = random.poisson(14 * np.exp(-0.6 * minutes))
    minutes[2, 5] = 9999
    pairs = pd.MultiIndex.from_product([ids, ids], names=["origin", "destination"])
    costs = pairs.to_frame(index=False).assign(minutes=minutes.ravel())
    observed = pairs.to_frame(index=False).assign(flow=commuters.ravel()).query("flow > 0")

    counts = pd.DataFrame(zones[["id", "workers", "jobs"]])
    counts.to_csv(INPUTS / "counts.csv", index=False)
    costs.query("minutes < 9999").to_csv(INPUTS / "costs.csv", index=False)
    observed.to_csv(INPUTS / "observed.csv", index=False)
    district = dict(zip(ids, zones["district"], strict=True))
    by_district = observed.replace(district).groupby(["origin", "destination"]).sum()
    by_district.to_csv(INPUTS / "observed_districts.csv")
    kernel = costs[["origin", "destination"]].set_axis(["from", "to"], axis=1)
    kernel.assign(probability=1 / 12).to_csv(INPUTS / "kernel.csv", index=False)
    (INPUTS / "growth.csv").write_text("zone,add_workers,scale_jobs\nz3,8,\nz5,,2\n")

    french = {"origin": "départ", "destination": "arrivée"}
    french |= {"minutes": "durée", "flow": "navetteurs"}
    costs.rename(columns=french).to_csv(INPUTS / "costs_european.csv", **EUROPEAN_CSV)
    observed.loc[len(pairs)] = ["z1", "elsewhere", 4]
    observed.rename(columns=french).to_csv(INPUTS / "observed_european.csv", **EUROPEAN_CSV)
    lengths = pd.DataFrame({"from": [0, 1.0, 1.5, 2.5], "trips": [70, 50, 60, 25]})
    lengths.to_csv(INPUTS / "lengths.csv", **EUROPEAN_CSV)
    east, north = (points[[1, 4, 6, 7]] + 25.5).round(1).T
    sites = {"numéro": ["S1", "S2", "S3", "S4"], "est": east, "nord": north}
    sites |= {"actifs": [3, 0, 12, 8], "emplois": [20, 35, 10, 15]}
    pd.DataFrame(sites).to_csv(INPUTS / "sites.csv", **EUROPEAN_CSV)
    with pd.ExcelWriter(INPUTS / "tables.xlsx") as workbook:
        counts.rename(columns={"id": "code"}).to_excel(workbook, sheet_name="counts", index=False)
        pd.DataFrame(minutes, ids, ids).to_excel(workbook, sheet_name="costs")
        pd.DataFrame(commuters, ids, ids).to_excel(workbook, sheet_name="observed")
        lengths.to_excel(workbook, sheet_name="lengths", index=False)

    faster = np.where(minutes > 4, minutes * 0.6, minutes).round(2)
    faster[2, 5] = 3
    write_omx(INPUTS / "skims.omx", {"BASE": minutes, "BUILD": faster}, np.array(ids, "S"))
    for name, matrix in (("base", minutes), ("build", faster)):
        write_omx(CONFIGS / f"skims_{name}.omx", {"SOV_TIME__AM": matrix}, np.arange(1, 13))


def write_omx(path: Path, matrices: dict[str, np.ndarray], ids: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.attrs.update(OMX_VERSION=np.bytes_("0.2"), SHAPE=[len(ids), len(ids)])
        for name, matrix in matrices.items():
            file[f"data/{name}"] = matrix
        file["lookup/taz"] = ids


def write_census() -> servers.Border:
    """Write a made-up census, both as files on disk and as what the stand-in servers serve."""
    border = servers.Border()
    # The county of configs/us_county.toml.
    renamed = {block: block.replace("44009", "44007") for block in border.blocks}
    border.blocks, border.od = list(renamed.values()), border.od.replace(renamed)
    border.shapes = border.shapes.rename(renamed)
    with servers.Server() as server, tempfile.TemporaryDirectory() as scratch:
        border.publish(server, Path(scratch))
        server.place("Eastville, Rhode Island, United States", border.box(8, 16))
    for address, body in server.files.items():
        for job_type in ("JT00", "JT01"):
            path = Path("served" + address.replace("JT00", job_type))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(body)
        if "/ri/" in address:
            (INPUTS / Path(address).name).write_bytes(body)
    border.layer("44", 15).to_file(INPUTS / "ri_blocks.gpkg")
    gpd.GeoSeries([border.box(8, 14)], crs=4269).to_file(INPUTS / "areas.gpkg", layer="east")

    with osmium.SimpleWriter(INPUTS / "border.osm") as writer:
        for element in json.loads(server.files["/overpass/interpreter"])["elements"]:
            if element["type"] == "node":
                location = element["lon"], element["lat"]
                writer.add_node(SimpleNamespace(id=element["id"], location=location))
            else:
                writer.add_way(SimpleNamespace(**element))
    return border


def write_examples(town: towns.Town, zones: gpd.GeoDataFrame, border: servers.Border) -> None:
    """Write the files that the examples in `configs` name."""
    to_england = -31.0, 52.0
    for name, (east, north) in {"streets": (0, 0), "region": (0, 0), "city": to_england}.items():
        with osmium.SimpleWriter(CONFIGS / f"{name}.osm.pbf") as writer:
            for place, number in town.nodes.items():
                lon, lat = towns.degrees(place)
                writer.add_node(SimpleNamespace(id=number, location=(lon + east, lat + north)))
            for number, (refs, tags) in enumerate(town.ways, 1):
                writer.add_way(SimpleNamespace(id=number, nodes=refs, tags=tags))
    counts = zones[["id", "workers", "jobs", "geometry"]]
    counts.assign(zone=counts["id"]).to_file(CONFIGS / "zones.gpkg")
    english = counts.set_geometry(counts.translate(*to_england))
    english.rename(columns={"id": "block"}).to_file(CONFIGS / "blocks.gpkg")
    easting, northing = shapely.get_coordinates(english.to_crs(27700).centroid).round().T
    employers = {"site": range(12), "employees": counts["jobs"]}
    employers |= {"easting": easting, "northing": northing}
    pd.DataFrame(employers).to_csv(CONFIGS / "employers.csv", index=False)

    tracts = zones[["id", "factor", "geometry"]].set_axis(
        ["GEOID", "car_free_factor", "geometry"], axis=1
    )
    earnings = [f"{end}_CE0{number}" for end in ("home", "work") for number in (1, 2, 3)]
    tracts[earnings] = np.random.default_rng(2).integers(0, 15, (12, 6))
    tracts.to_file(CONFIGS / "tracts.gpkg")
    (CONFIGS / "pull.csv").write_text("origin,destination,adjustment\nz0,z7,-2\n")
    land_use = {"TAZ": range(1, 13), "EMPRES": counts["workers"], "TOTEMP": counts["jobs"]}
    pd.DataFrame(land_use).to_csv(CONFIGS / "land_use.csv", index=False)

    block_groups = border.layer("44", 12)
    block_groups.to_file(CONFIGS / "tracts.shp")
    table = {"tract": block_groups["GEOID"], "employed_residents": [40, 25, 60, 10]}
    pd.DataFrame(table | {"jobs": [15, 70, 20, 30]}).to_excel(CONFIGS / "counts.xlsx", index=False)


def write_inputs() -> None:
    INPUTS.mkdir()
    for folder in ("configs", "sample_data"):
        shutil.copytree(CHECKOUT / folder, folder)
    town, zones = write_town()
    write_tables(zones)
    write_examples(town, zones, write_census())
    for name, config in cases.CONFIG_FILES.items():
        (INPUTS / name).write_text(tomli_w.dumps(config).replace('"inputs/', '"'), "utf-8")


def documented_keys() -> dict[str, list[str]]:
    """Return the keys of each table of the configuration, as the manual lists them."""
    manual = (CHECKOUT / "docs" / "configuration.md").read_text("utf-8")
    sections = re.findall(r"^## `\[+(\w+)\]+`(.*?)(?=^## |\Z)", manual, re.MULTILINE | re.DOTALL)
    return {table: re.findall(r"^\| `(\w+)`", text, re.MULTILINE) for table, text in sections}


def keys_set_in(answers: Any) -> set[tuple[str, str]]:
    """Return each table and key that has a value in the settings of some summary."""
    if not isinstance(answers, dict):
        return set()
    keys = set()
    for table, entries in (answers.get("settings") or {}).items():
        for entry in entries if isinstance(entries, list) else [entries]:
            keys |= {(table, key) for key, value in entry.items() if value != []}
    return keys.union(*map(keys_set_in, answers.values()))


def run_cases(data: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Write the pickles and the folders of results. Return the index, and the answers."""
    Path("pickles").mkdir()
    answers: dict[str, Any] = {"pickles": {}}
    attributes, classes = {}, set()
    for name, case in cases.PICKLES.items():
        value = case()
        Path("pickles", f"{name}.pickle").write_bytes(pickle.dumps(value))
        answers["pickles"][name] = {
            "data": records.data_of(value),
            "answers": records.answers_of(value),
            "outputs": records.outputs_of(value),
        }
        if type(value) not in classes and not isinstance(value, tuple):
            classes.add(type(value))
            attributes[name] = [key for key in dir(value) if not key.startswith("_")]
    for name, case in cases.FOLDERS.items():
        case(Path("results", name))
    answers["settings"] = {name: records.data_of(case()) for name, case in cases.SETTINGS.items()}
    answers["numbers"] = {name: records.data_of(case()) for name, case in cases.NUMBERS.items()}
    answers["oahu"] = {name: records.figures_of(case(data)) for name, case in cases.OAHU.items()}

    keys = documented_keys()
    tried = keys_set_in(records.data_of(Path("results")))
    tried = tried.union(*map(keys_set_in, answers["settings"].values()))
    if untried := {(table, key) for table in keys for key in keys[table]} - tried:
        sys.exit(f"No case sets these keys: {sorted(untried)}. Add some to tests/release/cases.py.")

    summaries = {
        path.as_posix(): json.loads(path.read_bytes())
        for path in sorted(Path("results").rglob("summary.json"))
    }
    functions = records.public_functions()
    index = {
        "version": nodegeo.__version__,
        "format_version": next(iter(summaries.values()))["format_version"],
        **{kind: list(answers[kind]) for kind in answers},
        "folders": list(cases.FOLDERS),
        "saved_files": sorted(path.as_posix() for path in Path("results").rglob("*.toml")),
        "saved_summaries": [path for path, summary in summaries.items() if summary["settings"]],
        "keys": keys,
        "names": nodegeo.__all__,
        "errors": records.error_classes(),
        "signatures": {name: records.parameters_of(each) for name, each in functions.items()},
        "catch_alls": {name: list(defaults) for name, defaults in cases.CATCH_ALL_KEYS.items()},
        "attributes": attributes,
        "commands": {"nodegeo": records.options_of()}
        | {name: records.options_of(name) for name in records.commands()},
    }
    return index, answers


def archived(*folders: str) -> bytes:
    """Return folders as a tar file with no owners or dates. Like files adjoin, to compress well."""
    paths = [path for folder in folders for path in Path(folder).rglob("*") if path.is_file()]
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for path in sorted(paths, key=lambda path: (path.suffix, path.name, path)):
            entry = tarfile.TarInfo(path.as_posix())
            entry.size = path.stat().st_size
            archive.addfile(entry, io.BytesIO(path.read_bytes()))
    return stream.getvalue()


def index_text(index: dict[str, Any]) -> str:
    """Return the index as JSON with a line for each signature, table, class or command."""
    parts = []
    for key, value in index.items():
        text = json.dumps(value)
        if isinstance(value, dict):
            lines = (f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in value.items())
            text = "{\n" + ",\n".join(lines) + "\n }"
        parts.append(f" {json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


def refuse_other_hosts(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "socket.getaddrinfo" and arguments[0] != "127.0.0.1":
        raise SystemExit(f"A case tried to reach {arguments[0]}. Give it the stand-in servers.")


def main(data: Path) -> None:
    project = Path(PINNED_IN)
    warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
    sys.addaudithook(refuse_other_hosts)
    for name in [name for name in os.environ if name.startswith("NODEGEO_")]:
        del os.environ[name]
    os.environ["NODEGEO_CACHE"] = str(project / "cache")
    os.environ["NODEGEO_STREET_CACHE_MB"] = "0"
    os.environ["no_proxy"] = "*"
    project.mkdir()
    try:
        with chdir(project):
            write_inputs()
            files = {"inputs.tar": archived("inputs", "configs", "served")}
            index, answers = run_cases(data)
            files |= {f"{name}.tar": archived(name) for name in ("results", "pickles")}
            files["answers.json"] = json.dumps(answers, separators=(",", ":")).encode()
    finally:
        shutil.rmtree(project)

    for folder in (CHECKOUT, data, Path.home(), Path(sys.prefix), Path(tempfile.gettempdir())):
        for name, contents in files.items():
            if f"{folder}/".encode() in contents:
                sys.exit(f"{name} would name {folder}, so nothing is stored.")
    target = CHECKOUT / "tests" / "release" / f"format_{index['format_version']}"
    target.mkdir()
    (target / "index.json").write_text(index_text(index), "utf-8")
    for name, contents in files.items():
        (target / f"{name}.xz").write_bytes(lzma.compress(contents, preset=9))
    size = sum(path.stat().st_size for path in target.iterdir())
    print(f"Pinned nodegeo {index['version']} in {target}: {size:,} bytes.")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
