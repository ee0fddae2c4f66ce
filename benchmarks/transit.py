"""Porto Alegre's full matrix by transit: against R5's answers, cafein's speed, and at ten times.

    pip install cafein
    python benchmarks/transit.py DATA [--peer PYTHON] [--skip cafein growth] [--every N]

Each matrix is made in a process of its own, from the files. `--peer` is a Python that has cafein.
With `--every`, the larger matrix has only every Nth origin, and its routing time is scaled up.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

DEPARTURE, FEEDS = "2019-05-13 14:00", ("gtfs_bus.zip", "gtfs_rail.zip")
# The hexagons are about 350 m across.
SPREAD_DEGREES = 0.0014


def read_points(folder: Path, times: int = 1) -> pd.DataFrame:
    """Return the grid's points, with further ones scattered over each hexagon."""
    grid = pd.read_csv(folder / "hexgrid.csv")[["id", "lon", "lat"]]
    points = pd.concat(
        [grid.assign(id=grid["id"] + "+" * copy) for copy in range(times)], ignore_index=True
    )
    shifts = np.random.default_rng(0).uniform(-1, 1, (len(points), 2)) * SPREAD_DEGREES
    shifts[: len(grid)] = 0
    return points.assign(lon=points["lon"] + shifts[:, 0], lat=points["lat"] + shifts[:, 1])


def route(folder: Path, points: pd.DataFrame, every: int = 1, **settings):
    import nodegeo

    zones, feeds = points.assign(workers=1, jobs=1), [folder / feed for feed in FEEDS]
    if every > 1:
        homes = nodegeo.read_zones(zones[::every].assign(id=zones["id"][::every] + "h"), jobs=None)
        zones = nodegeo.combine_zones(homes, nodegeo.read_zones(zones, workers=None))
    streets = nodegeo.read_network(
        folder / "network.osm.pbf", mode="walk", download={"street_cache_mb": 0}
    )
    return nodegeo.transit_costs(zones, streets, feeds, departure=DEPARTURE, **settings)


def work_nodegeo(folder: Path, times: int, every: int) -> dict:
    route(folder, read_points(folder).head(2), window=1)  # loads the compiled code
    points, clocks = read_points(folder, times), read_clocks()
    stages = {}
    costs = route(
        folder, points, every, progress=lambda name, _: stages.setdefault(name, read_clocks())
    )
    figures, routing = measure_since(clocks), measure_since(stages["Routing by transit"])
    for key in ("s", "CPU s"):
        figures[key] += (every - 1) * routing[key]
    return figures | {"pairs reached": every * costs.describe()["transit"]["reachable_pairs"]}


def work_cafein(folder: Path, times: int, every: int) -> dict:
    import cafein
    import geopandas as gpd

    table, clocks = read_points(folder, times), read_clocks()
    shapes = gpd.points_from_xy(table["lon"], table["lat"])
    network = cafein.TransportNetwork.from_gtfs(
        [str(folder / feed) for feed in FEEDS],
        osm_pbf=str(folder / "network.osm.pbf"),
        max_walking_time=1000 / 60,  # changes of up to 1,000 m
        trip_distances=False,
    )
    reading = measure_since(clocks)
    matrix = cafein.TravelTimeMatrix(
        network,
        gpd.GeoDataFrame(table[["id"]], geometry=shapes, crs=4326),
        departure=DEPARTURE,
        departure_time_window=60,
        max_rides=3,
        walking_speed_kmph=3.6,
        max_walking_time=30,
    )
    is_reached = (matrix["travel_time_p50"] <= 120) & (matrix["from_id"] != matrix["to_id"])
    figures = {"of which reading, CPU s": reading["CPU s"], "pairs reached": int(is_reached.sum())}
    return measure_since(clocks) | figures


def read_clocks() -> tuple[float, float]:
    return time.perf_counter(), time.process_time()


def measure_since(clocks: tuple[float, float]) -> dict:
    wall, cpu = np.subtract(read_clocks(), clocks)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return {"s": wall, "CPU s": cpu, "peak MB": peak}


def run_apart(python: str, data: Path, router: str, times: int = 1, every: int = 1) -> dict:
    command = [
        python,
        __file__,
        data,
        "--work",
        router,
        "--times",
        str(times),
        "--every",
        str(every),
    ]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def compare_with_r5(folder: Path) -> None:
    """R5 drops the seconds from its times, and counts what is within 20 of such minutes."""
    answers, gaps = json.loads((folder / "r5_answers.json").read_text()), []
    for name in ("landmarks", "hexgrid"):
        case, points = answers[name], pd.read_csv(folder / f"{name}.csv")
        settings = {key: case[key] for key in ("window", "max_walk", "max_trip")}
        matrix = route(folder, points, **settings).matrix()
        gaps += [matrix.loc[case["from"], to] - minutes for to, minutes in case["to"].items()]
    places = points.set_index("id").loc[matrix.columns, ["schools", "healthcare"]]
    misses = [
        places[matrix.loc[origin] < limit].sum() - counts
        for key, limit in (("r5r_step_20", 20), ("cumulative_cutoff_20", 21))
        for origin, counts in case[f"schools_healthcare_{key}"].items()
    ]
    print(
        f"Against R5's {len(gaps)} times: median gap {np.median(np.abs(gaps)):.2f} minutes, "
        f"largest {np.abs(gaps).max():.2f}; {(np.floor(gaps) == 0).sum()} are in the same whole "
        f"minute. Of its {np.size(misses)} counts, {np.equal(misses, 0).sum()} are met exactly."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--peer", default=sys.executable)
    parser.add_argument("--skip", nargs="*", default=[], choices=["r5", "cafein", "growth"])
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--work", help=argparse.SUPPRESS)
    parser.add_argument("--times", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    folder = options.data / "porto_alegre"
    warnings.simplefilter("ignore")
    if options.work:
        print(json.dumps(globals()[f"work_{options.work}"](folder, options.times, options.every)))
        return
    rows = {"nodegeo": run_apart(sys.executable, options.data, "nodegeo")}
    if "cafein" not in options.skip:
        rows["cafein"] = run_apart(options.peer, options.data, "cafein")
    if "growth" not in options.skip:
        rows["ten times the points"] = run_apart(
            sys.executable, options.data, "nodegeo", 10, options.every
        )
    table = pd.DataFrame(rows).T
    for key in ("s", "CPU s"):
        table[f"{key}, over nodegeo's"] = table[key] / table.loc["nodegeo", key]
    print(table.round(1).T.to_string(na_rep=""))
    if "r5" not in options.skip:
        compare_with_r5(folder)


if __name__ == "__main__":
    main()
