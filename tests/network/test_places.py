"""Which of the geocoder's matches a name is taken to mean."""

import json

import pytest
import shapely

import nodegeo
from nodegeo import InputError
from tests.servers import serving
from tests.towns import box


def match(name, kind, shape, **more):
    tags = dict(zip(("class", "type"), kind.split("="), strict=True))
    return {"display_name": f"{name}, Kansas", "geojson": shape.__geo_interface__, **tags, **more}


TOWN = match("Elm", "boundary=administrative", box(0, 0, 3000, 2000), addresstype="town")
POINT = match("Elm", "place=village", box(0, 0, 3000, 2000).centroid)
SCHOOL = match("Elm High School", "amenity=school", box(0, 0, 200, 100))
STATION = match("Elm", "railway=station", box(0, 0, 200, 100))
HOUSE = match("Elm", "building=yes", box(0, 0, 20, 10))
NAMESAKE = match("Elm, Far County", "boundary=administrative", shapely.box(40, 0, 40.1, 0.1))


@pytest.fixture
def fetch(waits):
    """Fetch a place, and return the stages that were shown before the streets were asked for."""
    with serving() as server:

        def fetch(place, *matches):
            ranked = [each | {"importance": 1 / rank} for rank, each in enumerate(matches, 1)]
            server.files["/nominatim/search"] = json.dumps(ranked[::-1]).encode()
            server.street_grid(box(0, 0, 3000, 2000).bounds, 3)
            stages = []
            server.asked.clear()

            def note(stage, share):
                stages.extend([] if "/overpass/interpreter" in server.asked else [stage])

            nodegeo.fetch_network(place, download=server.settings, progress=note)
            return stages

        yield fetch


@pytest.mark.parametrize("matches", [[TOWN], [SCHOOL, TOWN], [POINT, STATION, NAMESAKE, TOWN]])
def test_the_town_is_taken_and_described_before_the_download(fetch, matches):
    assert fetch("Elm, Kansas", *matches)[0] == "Found Elm, Kansas (town, 6 km²)"


@pytest.mark.parametrize(
    ("matches", "message"),
    [
        ([POINT, SCHOOL], r"only a point.*Elm High School, Kansas \(school, 0.02 km²\)"),
        ([SCHOOL], r"Elm High School, Kansas \(school"),
        ([POINT, STATION], r"\(station"),
        ([HOUSE], r"\(building, 0.0002 km²\)"),
        ([POINT, NAMESAKE], "only a point.*Far County"),
        ([POINT], "only a point"),
    ],
)
def test_what_is_not_the_town_is_refused(fetch, matches, message):
    with pytest.raises(InputError, match=f"has no outline.*{message}.*`boundary`"):
        fetch("Elm, Kansas", *matches)


def test_a_site_or_a_namesake_may_be_asked_for_by_its_own_name(fetch):
    with pytest.warns(nodegeo.NodegeoWarning, match=r"\(school.*not a town"):
        fetch("elm high school, KS", SCHOOL)
    assert "Far County" in fetch("Elm, Far County, Kansas", POINT, NAMESAKE)[0]
