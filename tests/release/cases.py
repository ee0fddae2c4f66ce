"""What a release is asked to do. `scripts/pin_release.py` stores its answers; the tests ask again.

Only the public interface is used. Every case runs in the project that was stored with the
release, where paths are relative. Add cases freely, for the next release to be pinned; but a case
that has been pinned must never change, because its answer cannot be made again.
"""

import contextlib
import gc
import io
import operator
import os
import runpy
import sys
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import nodegeo
from tests.servers import serving

# ---- Ways to call nodegeo ----


def command(*arguments):
    """Run the command line in this process, which is quicker than a new one. Return its output."""
    printed, errors, thresholds = io.StringIO(), io.StringIO(), gc.get_threshold()
    with (
        mock.patch.object(sys, "argv", ["nodegeo", *map(str, arguments)]),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(errors),
    ):
        try:
            runpy.run_module("nodegeo", run_name="__main__")
        except SystemExit as stop:
            assert not stop.code, errors.getvalue()
        finally:
            gc.set_threshold(*thresholds)
    return printed.getvalue()


@contextlib.contextmanager
def stand_in_servers():
    """Serve the project's `served` folder as the Census Bureau, Nominatim and Overpass."""
    with serving() as server:
        for path in Path("served").rglob("*"):
            if path.is_file():
                server.files["/" + path.relative_to("served").as_posix()] = path.read_bytes()
        addresses = {f"NODEGEO_{key.upper()}": url for key, url in server.addresses.items()}
        with mock.patch.dict(os.environ, addresses):
            yield server


def downloading(case, *arguments, **keywords):
    """Return a case that runs with the stand-in servers."""

    def with_servers(*more):
        with stand_in_servers():
            return case(*arguments, *more, **keywords)

    return with_servers


def call(function, *arguments, **keywords):
    """Return a case that calls a public function, by its name."""
    return lambda: getattr(nodegeo, function)(*arguments, **keywords)


# ---- Configurations of the toy town ----

TOWN = {"network": {"file": "inputs/town.osm"}, "zones": {"file": "inputs/zones.gpkg"}}
WORKER_GROUPS = {"low": "workers_a", "high": "workers_b"}
JOB_GROUPS = {"low": "jobs_a", "high": "jobs_b"}
SHARING_JOBS = TOWN | {"zones": TOWN["zones"] | {"workers": WORKER_GROUPS}}
OWN_JOBS = TOWN | {"zones": TOWN["zones"] | {"workers": WORKER_GROUPS, "jobs": JOB_GROUPS}}
OBSERVED = {"observed": {"file": "inputs/observed.csv"}}
BY_DISTRICT = {"observed": {"file": "inputs/observed_districts.csv", "districts": "district"}}
EXPECTED = {"allocation": {"method": "expected"}}
EXPORTS = {"output": {"export": ["omx", "parquet", "flowmap"]}}
BANDS = {"bands": [[0, 0.4], [2, 0.25], [4, 0.1]]}
PULL = [["z0", "z7", -2.5], ["z3", "z1", 1.5]]

OMX_KEYS = {"matrix": "BASE", "lookup": "taz", "unreachable": 9999, "unit": "minutes"}
SKIMS = {"zones": TOWN["zones"], "costs": {"file": "inputs/skims.omx", **OMX_KEYS}}
NO_GEOMETRY = {"zones": {"file": "inputs/counts.csv"}, "costs": {"file": "inputs/costs.csv"}}
EUROPEAN = {"encoding": "cp1252", "decimal": ","}
LONG_COST_KEYS = {
    "origin": "départ",
    "destination": "arrivée",
    "cost": "durée",
    "unreachable": [">= 9000", "aucun"],
    "scale": 0.5,
    "unit": "miles",
    "within_zone_cost": "half nearest",
    **EUROPEAN,
}
SQUARE_COST_KEYS = {"sheet": "costs", "rows": "destinations", "within_zone_cost": 0.75}
LINE_KEYS = {
    "layer": "roads",
    "crs": "EPSG:32636",
    "speed": ["AB", "BA"],
    "speed_unit": "mph",
    "direction": "DIR",
    "directions": {"0": "both", "1": "forward", "2": "backward"},
    "highway": "KIND",
    "classes": {"Artère": "primary", "Local": "residential"},
    "join_distance": 2,
}
TIMED_LINE_KEYS = {"encoding": "cp1252", "time": "SECS", "time_unit": "seconds"}
CENSUS_FILES = {
    "od": ["inputs/ri_od_main_JT00_2021.csv.gz", "inputs/ri_od_aux_JT00_2021.csv.gz"],
    "rac": "inputs/ri_rac_S000_JT00_2021.csv.gz",
    "wac": "inputs/ri_wac_S000_JT00_2021.csv.gz",
    "crosswalk": "inputs/ri_xwalk.csv.gz",
    "shapes": "inputs/ri_blocks.gpkg",
}
CENSUS_KEYS = CENSUS_FILES | {
    "boundary": "inputs/areas.gpkg",
    "layer": "east",
    "crs": "EPSG:4269",
    "state": "RI",
    "level": "block",
    "year": 2021,
    "job_type": "all",
    "groups": "age",
    "cross_boundary": "keep",
    "version": 8,
}
CENSUS = {
    "network": {"file": "inputs/border.osm"},
    "census": CENSUS_FILES | {"level": "block group", "groups": "earnings"},
    "allocation": {"method": "expected"},
}

#: Shapes in the town, in degrees.
SCREENLINE = [[30.0113, -0.004], [30.0113, 0.007]]
NEW_LINK = [[30.0, 0.0], [30.009, 0.009]]
STREET_SCENARIOS = [
    {
        "name": "New link, tolled",
        "value_of_time": 18,
        "close": [{"name": "Old Bridge"}],
        "add": [{"line": NEW_LINK, "name": "Link", "kmh": 90, "tolerance": 200}],
        "toll": [{"name": "Link", "charge": 0.1}, {"across": SCREENLINE, "charge": 0.2}],
    },
    {
        "name": "Growth",
        "after": "New link, tolled",
        "damping": 0.25,
        "new_zones": [{"id": "Port", "x": 30.009, "y": 0.0092, "workers": 4, "jobs": 25}],
        "land_use": "inputs/growth.csv",
        "workers": [{"zone": ["z1", "z2"], "add": 21}],
        "jobs": [{"zone": "z4", "move": 6}],
    },
]
CENTRE = {"within": "inputs/areas.gpkg", "layer": "centre", "crs": "EPSG:4326"}
OTHER_SCENARIOS = [
    {
        "name": "Streets",
        "network": "inputs/town_2035.osm",
        "close": [{"way": 7, "heading": "eastbound"}],
        "direction": [{"ref": "B 1", "make": "eastbound"}],
        "speed": [
            {"highway": "residential", "kmh": 20, **CENTRE},
            {"name": "Ring", "factor": 1.2},
            {"along": "inputs/areas.gpkg", "layer": "bridge", "tolerance": 30, "mph": 15},
        ],
        "add": [
            {"line": NEW_LINK, "highway": "primary", "mph": 40, "oneway": True, "tolerance": 200},
            {"line": "inputs/areas.gpkg", "layer": "spur", "crs": "EPSG:4326", "dead_end": True},
        ],
        "toll": [{"name": "Ring", "per_km": 0.05}],
        "snap_again": ["z0"],
        "toll_per_km": 0.2,
        "cost": {"time": 1, "distance": 0.3, "toll": 4},
    },
    {
        "name": "Counts",
        "hazard": 0.3,
        "new_zones": [
            {"file": "inputs/sites.csv", "id": "numéro", "x": "est", "y": "nord"}
            | {"workers": "actifs", "jobs": "emplois", "crs": "EPSG:32636", **EUROPEAN}
        ],
        "workers": [{"scale": 1.5, "group": "low"}, {"zone": "z1", "remove": 2}],
        "jobs": [
            {"set": 50, **CENTRE},
            {"zone": "z1", "move": 3, "from_zone": "z2"},
            {"zone": "z2", "move": 3, "from_within": "inputs/areas.gpkg", "layer": "centre"},
        ],
    },
]
STREET_COMPARISON = TOWN | EXPECTED | {"scenario": STREET_SCENARIOS}
SKIM_COMPARISON = SKIMS | {
    "allocation": {"method": "race", "seed": 2},
    "comparison": {"threshold": 0.25, "noise_runs": 3},
    "scenario": [{"name": "Build", "costs": {"matrix": "BUILD"}}],
}
TRACED = TOWN | {
    "allocation": {"pull": PULL},
    "output": {"trace": True, "select_links": [{"name": "Old Bridge"}, {"name": "Ring"}]}
    | {"title": "Toy town", "note": "Every count is made up."},
}
CALIBRATED = TOWN | OBSERVED | {"calibration": {"terms": ["rate", "own_zone"]}}
TWO_ZONE_SETS = {
    "network": TOWN["network"],
    "origins": {"file": "inputs/zones.gpkg"},
    "destinations": {"file": "inputs/sites.csv", "id": "numéro", "jobs": "emplois"}
    | {"x": "est", "y": "nord", "crs": "EPSG:32636", **EUROPEAN},
    "allocation": {"balance": "jobs"},
}
WITH_EVERY_EDIT = TWO_ZONE_SETS | {
    "scenario": [*STREET_SCENARIOS, *OTHER_SCENARIOS],
    "output": {"select_links": [{"name": "Ring"}], "export": ["flowmap"]},
}

# ---- The stage calls ----


def town_costs(**columns):
    zones = nodegeo.read_zones("inputs/zones.gpkg", **columns)
    return nodegeo.network_costs(zones, nodegeo.read_network("inputs/town.osm"))


def grouped_costs():
    return town_costs(workers=WORKER_GROUPS, jobs=JOB_GROUPS)


def skim_costs():
    return nodegeo.read_costs("inputs/skims.omx", "inputs/zones.gpkg", **OMX_KEYS)


def on_costs(make_costs, **keys):
    """Return an allocation, and the costs that it was made with."""
    costs = make_costs()
    workers = costs.workers if costs.group_workers is None else costs.group_workers
    jobs = costs.jobs if costs.group_jobs is None else costs.group_jobs
    return nodegeo.allocate(workers, jobs, costs, **keys), costs


def staged_result():
    return nodegeo.make_result(
        *on_costs(town_costs, ties="shared"), title="Staged", note="By hand.", trace=True
    )


def two_zone_sets():
    origins = nodegeo.read_zones("inputs/zones.gpkg", jobs=None)
    columns = {"id": "numéro", "x": "est", "y": "nord", "jobs": "emplois", "crs": "EPSG:32636"}
    sites = nodegeo.read_zones("inputs/sites.csv", workers=None, **columns, **EUROPEAN)
    network = nodegeo.read_network("inputs/town.osm", mode="bike", speeds={"default": 17})
    both = nodegeo.combine_zones(origins, sites)
    snapped = nodegeo.snap_zones(both, network, max_distance=400, centre="shape")
    keys = {"cost": "distance", "access_speed": 9, "within_zone_cost": 0.1}
    return nodegeo.network_costs(snapped, network, **keys)


# A bare matrix, in whole minutes so that many pairs tie. One pair has no path.
ORIGINS, DESTINATIONS = ["O1", "O2", "O3", "O4", "O10"], ["D1", "D2", "D3", "D4"]
MATRIX = pd.DataFrame(
    [[2, 5, 5, 9], [2, 3, 5, 7], [5, 3, 3, np.inf], [7, 5, 2, 2], [9, 3, 5, 2]],
    ORIGINS,
    DESTINATIONS,
)
WORKERS = pd.Series([40, 25, 31, 12, 57], ORIGINS)
JOBS = pd.Series([35, 44, 60, 19], DESTINATIONS)
GROUPED_WORKERS = pd.DataFrame({"low": WORKERS // 3, "high": WORKERS - WORKERS // 3})
GROUPED_JOBS = pd.DataFrame({"low": JOBS // 2, "high": JOBS - JOBS // 2})
GROUP_HAZARDS = {"low": 0.3, "high": {"rate": 0.05, "power": 0.6}}
MODIFIERS = {
    "hazard": BANDS,
    "origin_multiplier": {"O2": 2},
    "destination_multiplier": {"D3": 0.5},
    "pull": {("O1", "D4"): -4},
    "barred": [("O4", "D3")],
    "max_cost": 8,
}
EVERY_PLACE = [*ORIGINS, *DESTINATIONS]
KERNEL = {(start, end): 0.25 for start in EVERY_PLACE for end in DESTINATIONS}


def on_matrix(workers=WORKERS, jobs=JOBS, **keys):
    return nodegeo.allocate(workers, jobs, MATRIX, **keys)


def updated(**keys):
    return on_matrix(WORKERS + 3, JOBS + 5, prior=on_matrix(), damping=0.25, **keys)


def fit_of_matrix():
    observed = on_matrix(GROUPED_WORKERS, method="race", hazard=0.2, seed=9)
    return nodegeo.measure_fit(on_matrix(GROUPED_WORKERS, method="expected"), observed)


# ---- Objects to pickle. A pair is an allocation with its costs. ----

PICKLES = {
    "allocation_matrix": on_matrix,
    "allocation_network_costs": partial(on_costs, town_costs),
    "allocation_own_costs": partial(on_costs, skim_costs, method="offers", seed=4),
    "allocation_sharing_jobs": partial(
        on_matrix, GROUPED_WORKERS, method="expected", hazard=GROUP_HAZARDS
    ),
    "allocation_own_jobs": partial(on_costs, grouped_costs, balance="jobs"),
    "allocation_draws": partial(on_matrix, GROUPED_WORKERS, method="race", draws=20, seed=1),
    "allocation_prior": updated,
    "allocation_flows_left_out": partial(
        on_costs, town_costs, method="expected", limits={"max_flows": 12}
    ),
    "allocation_sweep_left_out": partial(on_matrix, limits={"max_flows": 3}),
    "allocation_modifiers": partial(on_matrix, method="race", **MODIFIERS),
    "allocation_function": partial(on_matrix, method="race", hazard=partial(operator.mul, 0.05)),
    "allocation_cells": partial(on_matrix, method="cells", kernel=KERNEL, acceptance=[0.2, 0.6]),
    "result_run": call("run", TRACED | BY_DISTRICT),
    "result_staged": staged_result,
    "result_calibrated": call("calibrate", CALIBRATED),
    # A calibrated result keeps its whole configuration, so these hold every kind of section.
    "result_calibrated_with_scenarios": call("calibrate", WITH_EVERY_EDIT, mean_cost=2.2),
    "result_calibrated_on_own_costs": call("calibrate", SKIM_COMPARISON, mean_cost=3.5),
    "result_census": downloading(call("run", CENSUS, place="Eastville")),
    "result_no_geometry": call("run", NO_GEOMETRY | EXPECTED | {"limits": {"max_flows": 20}}),
    "fit_of_result": lambda: nodegeo.run(TOWN | OBSERVED).fit,
    "fit_measured": fit_of_matrix,
    "comparison_streets": call("compare", STREET_COMPARISON),
    "comparison_own_costs": call("compare", SKIM_COMPARISON),
    "network": call("read_network", "inputs/town.osm"),
    "network_lines": call("read_network", "inputs/lines.gpkg", **LINE_KEYS),
    "network_costs": grouped_costs,
    "own_costs": skim_costs,
    "census": call("read_census", **CENSUS_KEYS),
    "optimum": lambda: on_matrix().optimum(),
    "step": lambda: next(on_matrix().trace(band=3)),
}

# ---- Folders of results. Each case takes the folder to write. ----


def saved(case):
    return lambda folder: case().save(folder)


def saved_run(config):
    return saved(call("run", config))


def typed(*arguments):
    return lambda folder: command(*arguments, "--out", folder)


FOLDERS = {
    "sweep": saved_run(TRACED),
    "expected": saved_run(SHARING_JOBS | EXPECTED | EXPORTS),
    "race": saved_run(OWN_JOBS | {"allocation": {"method": "race", "draws": 12, "seed": 3}}),
    "offers": saved_run(TOWN | BY_DISTRICT | {"allocation": {"method": "offers", "seed": 5}}),
    "cells": saved_run(TOWN | {"allocation": {"method": "cells", "time_step": 2}}),
    "flows_left_out": saved_run(TOWN | EXPECTED | {"limits": {"max_flows": 15}}),
    "own_costs": saved_run(SKIMS),
    "no_geometry": saved_run(NO_GEOMETRY | {"output": {"export": ["omx", "parquet"]}}),
    "census": typed("run", "inputs/census.toml", "--county", "44007"),
    "calibrated": saved(call("calibrate", CALIBRATED)),
    "calibrated_to_mean": typed("calibrate", "inputs/two_zone_sets.toml", "--mean-cost", "2.2"),
    "make_result": saved(staged_result),
    "comparison_streets": saved(call("compare", STREET_COMPARISON)),
    "comparison_own_costs": typed("compare", "inputs/skim_comparison.toml"),
}
#: The configurations that those commands read, in the folder `inputs`.
CONFIG_FILES = {
    "census.toml": CENSUS,
    "skim_comparison.toml": SKIM_COMPARISON,
    "two_zone_sets.toml": TWO_ZONE_SETS,
}

# ---- Settings. With the cases above, they give a value to every key in the manual. ----

IN_WORKBOOK = {"file": "inputs/tables.xlsx"}
KEYED_RUNS = {
    "lines": TOWN | {"network": {"file": "inputs/lines.gpkg", **LINE_KEYS}},
    "timed_lines": TOWN | {"network": {"file": "inputs/lines.shp", **TIMED_LINE_KEYS}},
    "prices": TOWN
    | {
        "network": TOWN["network"] | {"toll_per_km": 0.3, "value_of_time": 12},
        "snapping": {"max_distance": 600, "centre": "shape"}
        | {"access_speed": 10, "within_zone_cost": 0.4},
    },
    "walking": TOWN
    | {"network": TOWN["network"] | {"mode": "walk", "cost": "distance", "speeds": {"default": 4}}},
    "joined_zones": TOWN
    | {
        "zones": {"file": "inputs/areas.gpkg", "layer": "zones", "id": "id", "sheet": "counts"}
        | {"table": "inputs/tables.xlsx", "table_id": "code"}
    },
    "zones_in_a_table": TOWN
    | {
        "zones": {"file": "inputs/sites.csv", "id": "numéro", "x": "est", "y": "nord"}
        | {"workers": "actifs", "jobs": "emplois", "crs": "EPSG:32636", **EUROPEAN}
    },
    "long_costs": SKIMS | {"costs": {"file": "inputs/costs_european.csv", **LONG_COST_KEYS}},
    "square_costs": SKIMS | {"costs": IN_WORKBOOK | SQUARE_COST_KEYS},
    "census_files": CENSUS | {"census": CENSUS_KEYS},
    "modifiers": TOWN
    | {
        "allocation": {"method": "expected", "pull": PULL, "barred": [["z1", "z2"]]}
        | {"hazard": {"rate": 0.2, "jobs_passed": 0.1, "own_zone": 0.5, "job_size": 0.2}}
        | {"origin_multiplier": "factor", "destination_multiplier": {"z3": 0.5}}
        | {"max_cost": 3.5, "balance": "workers"},
        "limits": {"max_unpacked_mb": 50, "max_pairs": 1000, "max_flows": "all"},
        "output": {"folder": "elsewhere", "optimum": False},
    },
    "offers": TOWN | {"allocation": {"method": "offers", "passes": 2, "ties": "random"}},
    "kernel": TOWN
    | {
        "allocation": {"method": "cells", "kernel": "inputs/kernel.csv"}
        | {"acceptance": [0.1, 0.5], "max_steps": 6}
    },
    "from_observed": TOWN
    | {
        "zones": TOWN["zones"] | {"table": "observed"},
        "observed": {"file": "inputs/observed_european.csv", "cross_boundary": "keep"}
        | {"origin": "départ", "destination": "arrivée", "flow": "navetteurs", **EUROPEAN},
        "allocation": {"prior": "observed", "damping": 0.5},
        "output": {"baselines": False},
    },
    "square_observed": TOWN
    | {"observed": IN_WORKBOOK | {"sheet": "observed", "rows": "destinations"}},
}
KEYED_CALIBRATIONS = {
    "mean_cost": SHARING_JOBS | {"calibration": {"mean_cost": {"low": 1.3, "high": 1.7}}},
    "lengths": TOWN | {"calibration": {"trip_lengths": "inputs/lengths.csv", **EUROPEAN}},
    "lengths_in_a_workbook": TOWN
    | {"calibration": {"trip_lengths": "inputs/tables.xlsx", "sheet": "lengths", "terms": "rate"}},
}
FETCHED = {
    "network": {"boundary": "inputs/areas.gpkg", "layer": "east", "buffer": 5000},
    "census": {"place": "Eastville"},
    "download": {"cache_folder": "cache", "street_cache_mb": 0, "refresh": True, "retries": 0}
    | {"retry_wait": 0, "timeout": 30, "max_area": 900},
}
KEYED_COMPARISON = SHARING_JOBS | EXPECTED | {"scenario": OTHER_SCENARIOS}


def run_fetched():
    with stand_in_servers() as server:
        return nodegeo.run(FETCHED | {"download": FETCHED["download"] | server.addresses})


def run_with_every_option():
    options = "--state RI --level block-group --year 2021 --job-type primary --groups industry"
    options += " --cross-boundary keep --method race --mode bike --export flowmap --refresh"
    command("run", "--place", "Eastville", *options.split(), "--out", "today/options")
    return Path("today/options")


SETTINGS = {
    **{name: call("run", config) for name, config in KEYED_RUNS.items()},
    **{name: call("calibrate", config) for name, config in KEYED_CALIBRATIONS.items()},
    "scenarios": call("compare", KEYED_COMPARISON),
    "fetched": run_fetched,
    "options": downloading(run_with_every_option),
    # The release's own examples, beside made-up files of the names that they ask for.
    "cycling_two_zone_sets.toml": call("run", "configs/cycling_two_zone_sets.toml"),
    "fetch_place.toml": downloading(call("run", "configs/fetch_place.toml")),
    "groups.toml": call("run", "configs/groups.toml"),
    "own_costs.toml": call("compare", "configs/own_costs.toml"),
    "template.toml": call("run", "configs/template.toml"),
    "tolls.toml": call("run", "configs/tolls.toml"),
    "us_county.toml": downloading(call("run", "configs/us_county.toml")),
    "coquimbo.toml": call("run", "configs/coquimbo.toml"),
    "coquimbo_scenarios.toml": call("compare", "configs/coquimbo_scenarios.toml"),
    # The same keys as arguments of the stage calls.
    "read_timed_lines": call("read_network", "inputs/lines.shp", **TIMED_LINE_KEYS),
    "read_lines": PICKLES["network_lines"],
    "read_omx": skim_costs,
    "read_long_costs": call("read_costs", "inputs/costs_european.csv", **LONG_COST_KEYS),
    "read_square_costs": call("read_costs", "inputs/tables.xlsx", **SQUARE_COST_KEYS),
    "read_census": PICKLES["census"],
    "read_county": call("read_census", county="44007", **CENSUS_FILES),
    "fetch_network": downloading(call("fetch_network", "Eastville", buffer=500, mode="walk")),
    "two_zone_sets": two_zone_sets,
}

#: The keys that the release took through a ``**`` parameter, each with its default.
CATCH_ALL_KEYS = {
    "read_network": dict.fromkeys([*LINE_KEYS, *TIMED_LINE_KEYS]) | {"join_distance": 0.5},
    "read_costs": dict.fromkeys([*OMX_KEYS, *LONG_COST_KEYS, *SQUARE_COST_KEYS])
    | {"unreachable": ()},
    "read_census": dict.fromkeys(CENSUS_KEYS)
    | dict.fromkeys([*CENSUS_FILES, "county", "state"], ())
    | {"level": "tract", "job_type": "all", "groups": "none"},
    "Result.flows_using": dict.fromkeys(
        ["way", "ref", "highway", "within", "along", "across", "tolerance", "heading"]
    )
    | {"layer": None, "crs": None},
}
#: Arguments of `flows_using` in the toy town.
LINK_PICKS = [
    {"name": "Old Bridge"},
    {"way": [1, 2]},
    {"ref": "B 1", "heading": "eastbound"},
    {"highway": "primary"},
    {"across": SCREENLINE},
    CENTRE,
    {"along": "inputs/areas.gpkg", "layer": "bridge", "tolerance": 30},
]

# ---- Seeded draws, and the tables of every method ----

METHODS = ("sweep", "expected", "race", "offers", "cells")
SEEDED = {
    "race_seed_7": {"method": "race", "seed": 7, "hazard": 0.2},
    "race_power": {"method": "race", "seed": 1, "hazard": {"rate": 0.024, "power": 0.68}},
    "race_bands": {"method": "race", "seed": 2, "hazard": BANDS, "max_cost": 8},
    "race_steep": {"method": "race", "seed": 3, "hazard": 40},
    "race_draws": {"method": "race", "seed": 4, "draws": 7},
    "offers_seed_5": {"method": "offers", "seed": 5, "hazard": 0.3},
    "offers_random_ties": {"method": "offers", "seed": 5, "ties": "random", "passes": 3},
    "offers_draws": {"method": "offers", "seed": 6, "draws": 4},
    "random_ties": {"ties": "random", "seed": 8},
    "random_ties_draws": {"ties": "random", "seed": 9, "draws": 5},
}


def seeded_draws(workers, jobs, costs):
    """Yield each seeded allocation on some costs, with its name."""
    in_groups = [pd.DataFrame({"low": n // 3, "high": n - n // 3}) for n in (workers, jobs)]
    matrix = costs if isinstance(costs, pd.DataFrame) else costs.matrix()
    yield "race", nodegeo.allocate(workers, jobs, costs, method="race")
    yield "offers", nodegeo.allocate(workers, jobs, costs, method="offers")
    for name, keys in SEEDED.items():
        # Costs along streets hardly ever tie until they are rounded.
        tied = matrix.round() if "ties" in keys else matrix
        yield name, nodegeo.allocate(workers, jobs, tied, **keys)
    for method in ("race", "offers"):
        keys = {"method": method, "hazard": GROUP_HAZARDS, "seed": 11}
        yield f"{method}_sharing_jobs", nodegeo.allocate(in_groups[0], jobs, matrix, **keys)
        yield f"{method}_own_jobs", nodegeo.allocate(*in_groups, matrix, **keys, draws=3)
    yield "race_fractions", nodegeo.allocate(workers * 0.37, jobs * 0.41, matrix, method="race")
    prior = {"prior": nodegeo.allocate(workers, jobs, matrix), "damping": 0.3}
    yield "race_prior", nodegeo.allocate(workers + 2, jobs + 2, matrix, method="race", **prior)


def draws_on(costs):
    return dict(seeded_draws(costs.workers, costs.jobs, costs))


def draws_on_matrix():
    modified = {
        f"{method}_modifiers": on_matrix(method=method, seed=12, **MODIFIERS)
        for method in ("race", "offers")
    }
    return dict(seeded_draws(WORKERS, JOBS, MATRIX)) | modified


@cache
def city_costs(streets, zones, **columns):
    """Return a real city's costs, which all its cases share, since they are slow to prepare."""
    return nodegeo.network_costs(nodegeo.read_zones(zones, **columns), streets)


def sample():
    folder = Path("sample_data").absolute()
    columns = {"id": "zone_id", "workers": "illustrative_workers", "jobs": "illustrative_jobs"}
    return city_costs(
        folder / "coquimbo_streets.osm.pbf", folder / "coquimbo_zones.gpkg", **columns
    )


def oahu(data):
    return city_costs(data / "oahu" / "network.osm.pbf", data / "oahu" / "zones.gpkg", id="GEOID")


def result_on(costs, method):
    allocation = nodegeo.allocate(costs.workers, costs.jobs, costs, method=method)
    return nodegeo.make_result(allocation, costs)


NUMBERS = {
    "draws_on_a_matrix": draws_on_matrix,
    "draws_in_the_town": lambda: draws_on(town_costs()),
    "draws_on_the_sample": lambda: draws_on(sample()),
    **{f"sample_{name}": lambda name=name: result_on(sample(), name) for name in METHODS},
}
#: Each takes the folder of the real cities' data.
OAHU = {
    "draws": lambda data: draws_on(oahu(data)),
    **{name: lambda data, name=name: result_on(oahu(data), name) for name in METHODS},
}
