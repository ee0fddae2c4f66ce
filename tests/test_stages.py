"""What one stage returns, edited by a user and handed to the next."""

import geopandas as gpd
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning, combine_zones, read_zones
from tests.towns import box


@pytest.fixture
def zones(town):
    town.street((0, 0), (3000, 0))
    town.zone("01", box(0, -100, 500, 300), workers=5, jobs=1)
    town.zone("02", box(2000, -200, 2900, 100), workers=2, jobs=6)
    return read_zones(town.zones())


def test_counts_are_taken_from_the_column_that_is_named(town, zones):
    zones["later"] = [50, 20]
    assert read_zones(zones, jobs="later")["jobs"].tolist() == [50, 20]
    with pytest.raises(InputError, match="no column 'latter'"):
        read_zones(zones, jobs="latter")
    config = {"zones": {"id": "GEOID", "workers": "later", "jobs": "as it was in the file"}}
    summary = nodegeo.run(config, zones=zones, network=town.osm()).summary
    assert (summary["workers"], summary["jobs"]) == (70, 7)


def test_jobs_added_to_a_set_of_origins_count(town, zones):
    origins = read_zones(town.zones(), jobs=None).assign(jobs=[0, 4])
    assert nodegeo.run(zones=origins, network=town.osm()).summary["matched"] == 4


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"zone": "01"}, "features 1, 2: 'zone' is"),
        ({"jobs": -1}, "cannot be negative"),
        ({"geometry": gpd.GeoSeries([None, None], crs=4326)}, "has no shape"),
    ],
)
def test_edited_zones_are_checked_again(zones, edit, message):
    with pytest.raises(InputError, match=message):
        read_zones(zones.assign(**edit))


def test_the_same_zones_from_two_sources_are_one_set(town, zones):
    copy = town.zones().assign(id=[1, 2], geometry=town.zones().translate(0.0002))
    both = combine_zones(zones, copy)
    assert both[["zone", "role", "jobs"]].to_numpy().tolist() == [
        ["01", "both", 1],
        ["02", "both", 6],
    ]
    with pytest.warns(NodegeoWarning, match="share 2 ids with different shapes"):
        assert len(combine_zones(zones, copy.set_geometry(copy.translate(0.005)))) == 4


def test_two_sets_in_the_wrong_order_are_refused(town, zones):
    with pytest.raises(InputError, match="workers first"):
        combine_zones(read_zones(town.zones(), workers=None), read_zones(town.zones(), jobs=None))


def test_a_zone_that_moved_must_be_snapped_again(town, zones):
    snapped = nodegeo.snap_zones(zones, town.osm())
    with pytest.raises(InputError, match="have moved since"):
        nodegeo.network_costs(snapped.set_geometry(snapped.translate(0.01)), town.osm())


def test_a_network_is_not_run_with_other_speeds_than_its_own(town, zones):
    network = nodegeo.read_network(town.osm())
    with pytest.raises(InputError, match="was read with speeds"):
        nodegeo.run({"network": {"speeds": {"default": 9}}}, zones=zones, network=network)


def test_a_result_needs_the_costs_of_its_allocation(town, zones):
    minutes, km = (nodegeo.network_costs(zones, town.osm(), cost=c) for c in ("time", "distance"))
    allocation = nodegeo.allocate(minutes.workers, minutes.jobs, minutes)
    assert nodegeo.make_result(allocation, minutes).summary["cost_unit"] == "minutes"
    for wrong in (km, minutes.matrix()):
        with pytest.raises(InputError, match="this allocation was made with"):
            nodegeo.make_result(allocation, wrong)


def test_a_cost_too_large_to_add_up_is_refused(town, zones):
    with pytest.raises(InputError, match=r"A cost comes to 1e\+15"):
        nodegeo.network_costs(zones, town.osm(), within_zone_cost=1e15)


def test_a_hazard_with_no_method_is_warned_of(town, zones):
    with pytest.warns(NodegeoWarning, match="no effect on the sweep"):
        town.run(allocation={"hazard": 0.2})


def test_any_column_is_saved_in_any_folder(town, zones):
    zones = zones.assign(wait=pd.Timedelta(hours=1), spare=zones.geometry)
    out = nodegeo.run(zones=zones, network=town.osm()).save(town.folder / "Final!")
    saved = gpd.read_file((out / "results.gpkg").rename(town.folder / "r.gpkg"), layer="zones")
    assert saved["wait"].tolist() == ["0 days 01:00:00"] * 2


def test_the_map_follows_flows_that_were_sorted(town, zones):
    def drawn():
        page = result.map().get_root().render()
        return page[page.index('"tables":[') : page.index('"matchedBy":')]

    result = town.run()
    before = drawn()
    result.flows = result.flows[::-1]
    assert drawn() == before
    result.flows = result.flows[1:]
    assert drawn() != before
