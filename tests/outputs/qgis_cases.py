"""GeoPackages of every shape of result. Each case takes an empty town, and returns its file."""

import numpy as np
import pandas as pd

import nodegeo
from nodegeo.outputs.gis.geopackage import write_geopackage
from nodegeo.results.comparison import _list_layers
from tests.towns import HOSTILE, box, line

TRICKY = f"[% 1+1 %] <a b='&amp;'>]]> \\' \x01\t\r\n\x7f {HOSTILE} \U0001f68c\\"
THEIRS = {"mean_cost_p50": 1, "jobs_low": 2, "scenario": "mine", "cut_off": 3, "fid": 4, TRICKY: 5}
#: One car for each commuter, no other traffic, and no time but that of driving.
BARE = {"commuter_share": 1, "cars_per_commuter": 1, "other_trips": 0, "gap": 1e-10, "lanes": 1}
BARE |= {"terminal_minutes": 0, "junction_seconds": 0, "alpha": 1, "beta": 1, "lane_capacity": 1000}


def written(town, found):
    """Write the GeoPackage alone, which is far quicker than all of a result's files."""
    if isinstance(found, nodegeo.Comparison):
        layers = _list_layers(found)
        layers["scenarios"] = found.table.reset_index()
    else:
        layers = {name: getattr(found, name) for name in ("flows", "zones", "residuals", "streets")}
    write_geopackage(town.folder / "alone.gpkg", layers, found.summary)
    return town.folder / "alone.gpkg"


def two_roads(town):
    """A sends 100 east to B, and C sends 10 west to D. E keeps 30. A has 40 left, and D 10 jobs."""
    for north in (0, 1000):
        town.street((0, north), (2000, north), name=f"Road {north}", maxspeed="60")
    town.street((0, 0), (0, 1000), (0, 2000), maxspeed="10")
    town.zone("A", box(-200, -200, 200, 200), workers=140, jobs=0)
    town.zone("B", box(1800, -200, 2200, 200), workers=0, jobs=100)
    town.zone("C", box(1800, 800, 2200, 1200), workers=10, jobs=0)
    town.zone("D", box(-200, 800, 200, 1200), workers=0, jobs=20)
    town.zone("E", box(-200, 1800, 200, 2200), workers=30, jobs=30)


def plain(town):
    two_roads(town)
    observed = town.folder / "observed.csv"
    observed.write_text("origin,destination,flow\nA,B,70\nA,D,10\nC,D,30\nE,E,30\n")
    result = town.run(
        allocation={"max_cost": 3, "pull": {("A", "B"): -0.1}},
        observed={"file": observed},
        output={"trace": True, "select_links": ["Road 0", "Road 1000"], "baselines": False},
    )
    return result.save(town.folder / "out") / "results.gpkg"


def bridges(town):
    """A sends 10 to B by the near bridge, in 2 minutes. The far one takes 4."""
    town.street((0, 0), (2000, 0), name="Near", maxspeed="60")
    town.street((0, 0), (0, 1000), (2000, 1000), (2000, 0), name="Far", maxspeed="60")
    town.zone("A", box(-200, -200, 200, 200), workers=10, jobs=0)
    town.zone("B", box(1800, -200, 2200, 200), workers=0, jobs=10)


def compared(town):
    bridges(town)
    comparison = town.compare(
        {"name": "1", "close": ["Near"]},
        {"name": "01", "add": [{"line": line((0, 0), (1000, -300), (2000, 0)), "kmh": 120}]},
        output={"note": "Made up."},
    )
    return comparison.save(town.folder / "out") / "comparison.gpkg"


def two_routes(town):
    """Of 3,000 cars, 2,333 take the near road at 18 km/h, and 667 the far one at 36."""
    tags = {"highway": "primary", "maxspeed": "60"}
    town.street((0, 0), (2000, 0), name="Near", lanes="2", **tags)
    town.street((0, 0), (0, 1000), (2000, 1000), (2000, 0), name="Far", **tags)
    town.zone("A", (0, 0), workers=3000, jobs=0)
    town.zone("B", (2000, 0), workers=0, jobs=3000)


def traffic(town):
    two_routes(town)
    return written(town, town.run(traffic=BARE))


def compared_traffic(town):
    """A lane more on the near road. The far one's change is made out to be in doubt."""
    two_routes(town)
    comparison = town.compare({"lanes": {"name": "Near", "add": 1}}, traffic=BARE)
    changes = comparison.street_changes
    changes.loc[changes["name"] == "Far", "volume_change_convergence"] = 500
    return written(town, comparison)


def mixed_town(town):
    town.street((0, 0), (1000, 0), (2000, 0), (3000, 0), name=HOSTILE)
    town.zone(TRICKY, box(-200, -200, 200, 200), workers=20, jobs=5)
    town.zone("B", (1000, 0), workers=12, jobs=20)
    town.zone("C", (2000, 0), workers=9, jobs=0)
    town.zone("D", box(2800, -200, 3200, 200), workers=0, jobs=25)
    return town.zones().assign(more=3, other=4, **THEIRS)


def hostile(town):
    """Groups with their own jobs over many draws, on points and polygons."""
    zones = mixed_town(town)
    config = {
        "zones": {
            "workers": {TRICKY: "workers", 'a"b\\': "more"},
            "jobs": {TRICKY: "jobs", 'a"b\\': "other"},
        },
        "allocation": {"method": "race", "draws": 3},
        "output": {"note": TRICKY},
    }
    return written(town, nodegeo.run(config, network=town.osm(), zones=zones))


def shared_jobs(town):
    """A group with no jobs of its own, so that the user's `jobs_low` keeps its name."""
    zones = mixed_town(town)
    config = {"zones": {"workers": {"low": "workers"}}}
    return written(town, nodegeo.run(config, network=town.osm(), zones=zones))


def noisy(town):
    """Edits of every shape and of none, with noise, and two units of cost."""
    zones = mixed_town(town)
    scenarios = [
        {"name": TRICKY, "jobs": {"zone": ["B", "D"], "add": 9}, "close": [1]},
        {"name": "Toll", "value_of_time": 10, "toll": {"way": 1, "charge": 1}},
        {"name": "Point", "workers": {"zone": "C", "add": 30}},
        {"name": "New", "new_zones": {"id": "N", "x": 30.005, "y": 0, "workers": 4}},
    ]
    town.street((0, 0), (0, 100), (3000, 100), (3000, 0))
    config = {"allocation": {"method": "race"}, "scenario": scenarios}
    return written(town, nodegeo.compare(config, network=town.osm(), zones=zones))


def unedited(town):
    bridges(town)
    return written(town, town.compare({}))


def nobody(town):
    bridges(town)
    return written(town, town.run(allocation={"max_cost": 0.1}))


def equal(town):
    town.street((0, 0), (1000, 0))
    for at in range(3):
        town.zone(f"z{at}", (500 * at, 0))
    return written(town, town.run())


def two_sets(town):
    """The id 1 is a home and, far away, a place of work. The home 2 is where the site 3 is."""
    town.street((0, 0), (2000, 0))
    for name, east in (("1", 0), ("2", 1000), ("1", 2000), ("3", 1000)):
        town.zone(name, (east, 0))
    files = {"origins": town.zones()[:2], "destinations": town.zones()[2:]}
    for name, zones in files.items():
        zones.to_file(town.folder / f"{name}.gpkg")
    config = {name: {"file": town.folder / f"{name}.gpkg"} for name in files}
    config["allocation"] = {"barred": [["1", "3"]]}
    return written(town, nodegeo.run(config, network=town.osm()))


def own_costs(size, placed):
    random, ids = np.random.default_rng(1), [f"z{at}" for at in range(size)]
    zones = pd.DataFrame({"id": ids, "workers": random.integers(9, 900, size), "jobs": 500})
    if placed:
        zones[["x", "y"]] = 30 + random.random((size, 2)) / 10
    return {"zones": zones, "costs": pd.DataFrame(random.uniform(1, 40, (size, size)), ids, ids)}


def crowded(town):
    config = {"costs": {"unit": TRICKY}, "allocation": {"method": "expected", "hazard": 0.1}}
    return written(town, nodegeo.run(config, **own_costs(25, placed=True)))


def tables(town):
    return written(town, nodegeo.run({"costs": {"unit": "km"}}, **own_costs(3, placed=False)))


def compared_tables(town):
    config = {"scenario": [{"name": "More", "workers": {"zone": "z0", "add": 5}}]}
    return written(town, nodegeo.compare(config, **own_costs(3, placed=False)))


CASES = [
    *(plain, compared, hostile, shared_jobs, noisy, unedited, traffic, compared_traffic),
    *(nobody, equal, two_sets, crowded, tables, compared_tables),
]
