import re
import shutil
from itertools import pairwise

import geopandas as gpd
import networkx as nx
import numpy as np
import osmnx
import pandas as pd
import pyogrio
import pytest
import shapely
from pandas.testing import assert_frame_equal

import nodegeo
from nodegeo import InputError, NodegeoWarning
from tests.towns import degrees, line

INF = float("inf")
ROAD = [(0, 0), (1000, 0)]


def layer(*shapes, **columns):
    """Make a layer from lists of places, and from columns as lists or as one value for all."""
    lines = [shapely.LineString(line(*s)) if isinstance(s, list) else s for s in shapes]
    return gpd.GeoDataFrame(columns, index=range(len(lines)), geometry=lines, crs=4326)


def chain(count, **columns):
    return layer(*([(1000 * n, 0), (1000 * n + 1000, 0)] for n in range(count)), **columns)


def minutes(source, **keys):
    """Return each line's minutes forward and backward, with inf for a closed direction."""
    table = nodegeo.read_network(source, **keys).streets()
    return table[["forward_minutes", "backward_minutes"]].fillna(INF).round(3).to_numpy().tolist()


def warnings_of(source, **keys):
    return "\n".join(nodegeo.read_network(source, **keys)._warnings)


def km_between(source, start, end, **keys):
    """Return the shortest way between two vertices, by a search that is plainly right."""
    graph = nx.Graph()
    streets = nodegeo.read_network(source, **keys)._streets
    tail, head, _, metres, *_ = streets.segments
    graph.add_weighted_edges_from(zip(tail, head, metres / 1000, strict=True))
    ends = [
        min(graph, key=lambda n: np.hypot(*streets.places[n] - degrees(p))) for p in (start, end)
    ]
    return round(nx.single_source_dijkstra_path_length(graph, ends[0]).get(ends[1], INF), 2)


def costs(town, source, **keys):
    return nodegeo.network_costs(town.zones(), nodegeo.read_network(source, **keys)).matrix()


@pytest.fixture
def city(town):
    place = town.random_grid(np.random.default_rng(3), private=0.1)
    town.street(place[0, 0], (700, 300), place[2, 2], highway="motorway", bridge="yes")
    town.street(place[4, 4], place[2, 2], highway="primary", oneway="-1", maxspeed="45 mph")
    town.street(place[0, 4], (500, 1300), place[2, 2], highway="footway", bicycle="yes")
    town.street(place[4, 0], place[2, 2], highway="", railway="rail")
    town.street(place[0, 2], place[4, 2], highway="construction")
    return town


def through_gdal(town):
    return pyogrio.read_dataframe(town.osm(), layer="lines")


def with_a_column_for_each_tag(town):
    places = list(town.nodes)
    shapes = [[places[ref - 1] for ref in refs] for refs, _ in town.ways]
    return layer(*shapes).join(pd.DataFrame([tags for _, tags in town.ways]))


def saved(frame, path, **options):
    frame.to_file(path, **options)
    return path


def zipped(frame, folder):
    (folder / "roads").mkdir()
    frame.to_file(folder / "roads" / "roads.shp")
    return shutil.make_archive(folder / "roads", "zip", folder, "roads")


def among_layers(frame, path):
    frame.set_geometry(frame.boundary).to_file(path, layer="nodes")
    return saved(frame, path, layer="links")


FORMS = {
    "in memory": lambda frame, _: frame,
    "capitals": lambda frame, _: frame.rename(columns=str.upper).set_geometry("GEOMETRY"),
    "another grid, with heights": lambda f, _: f.set_geometry(f.to_crs(32636).force_3d(9)),
    "multi-lines": lambda f, _: f.set_geometry([shapely.MultiLineString([s]) for s in f.geometry]),
    "GeoJSON": lambda frame, folder: saved(frame, folder / "a.geojson"),
    "GML": lambda frame, folder: saved(frame, folder / "a.gml"),
    "zipped shapefile": zipped,
    "geodatabase": lambda frame, folder: saved(frame, folder / "a.gdb", driver="OpenFileGDB"),
    "among other layers": lambda frame, folder: among_layers(frame, folder / "a.gpkg"),
}


@pytest.mark.filterwarnings("ignore:Field .* Integer64", "ignore:Normalized/laundered")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("made", [through_gdal, with_a_column_for_each_tag])
def test_lines_cost_what_the_same_streets_do_in_an_extract(city, made, form):
    source = FORMS[form](made(city), city.folder)
    assert_frame_equal(city.costs(source), city.costs(), atol=1e-4)


@pytest.mark.parametrize("mode", ["bike", "walk"])
def test_the_same_for_other_modes(city, mode):
    assert_frame_equal(city.costs(through_gdal(city), mode), city.costs(mode=mode), atol=1e-4)


def test_the_streets_table_reads_back(city):
    table = nodegeo.read_network(city.osm()).streets()
    table["access"] = np.where(table["private"], "private", None)
    again = costs(city, table, time=["forward_minutes", "backward_minutes"])
    assert_frame_equal(again, city.costs(), atol=1e-4)


@pytest.mark.parametrize("form", ["edges", "directed file", "undirected file"])
@pytest.mark.parametrize("timed", [False, True])
def test_edges_cost_what_their_osmnx_graph_does(town, form, timed):
    town.random_grid(np.random.default_rng(4))
    graph = osmnx.simplify_graph(osmnx.graph_from_xml(town.osm(), simplify=False))
    if timed:
        osmnx.add_edge_travel_times(osmnx.add_edge_speeds(graph))
        for *_, data in graph.edges(data=True):
            data["travel_time"] *= 2
    source = osmnx.graph_to_gdfs(graph, nodes=False)
    assert any(isinstance(ids, list) for ids in source["osmid"])
    if form != "edges":
        source = town.folder / "graph.gpkg"
        osmnx.save_graph_geopackage(graph, source, directed=form == "directed file")
    assert_frame_equal(town.costs(source), town.costs(graph), atol=1e-3)
    assert repr(nodegeo.read_network(source)) == repr(nodegeo.read_network(graph))


def test_geofabrik_columns():
    roads = chain(
        4,
        osm_id=["11", "12", "13", "14"],
        fclass=["primary", "residential", "track_grade2", "footway"],
        oneway=["F", "T", "F", "F"],
        maxspeed=[60, 0, 0, 0],
        bridge=["T", "F", "F", "F"],
    )
    assert minutes(roads) == [[1, INF], [INF, 2], [4, INF]]
    ways = nodegeo.read_network(roads)._streets.ways
    assert ways["frontage"].tolist() == [False, True, True]
    assert ways["ids"].tolist() == [(11,), (12,), (13,)]


@pytest.mark.parametrize(
    ("columns", "keys", "expected"),
    [
        ({"V": 60}, {"speed": "v"}, [1, 1]),
        ({"v": "7,5"}, {"speed": "v"}, [8, 8]),
        ({"v": 30}, {"speed": "v", "speed_unit": "mph"}, [1.243, 1.243]),
        ({"v": "30 mph"}, {"speed": "v"}, [1.243, 1.243]),
        ({"SPEED_MPH": 30}, {"speed": "speed_mph"}, [1.243, 1.243]),
        ({"maxspeed": 30}, {"speed_unit": "mph"}, [1.243, 1.243]),
        ({"v": 4, "maxspeed": 50}, {"speed": "v", "mode": "walk"}, [15, 15]),
        ({"ab": 60, "ba": 20}, {"speed": ["ab", "ba"]}, [1, 3]),
        ({"ab": 0, "ba": 20}, {"speed": ["ab", "ba"]}, [INF, 3]),
        ({"ab": 0, "ba": 20, "d": 0}, {"speed": ["ab", "ba"], "direction": "d"}, [2, 3]),
        ({"t": 7, "v": 60}, {"time": "t", "speed": "v"}, [7, 7]),
        ({"t": 0, "v": 60}, {"time": "t", "speed": "v"}, [1, 1]),
        ({"t": 90}, {"time": "t", "time_unit": "seconds"}, [1.5, 1.5]),
        ({"TimeSec": 90}, {"time": "TimeSec"}, [1.5, 1.5]),
        ({"t": 0.1}, {"time": "t", "time_unit": "hours", "mode": "bike"}, [6, 6]),
        ({"t": "00:02:30"}, {"time": "t"}, [2.5, 2.5]),
        ({"k": "Motorway"}, {"highway": "k"}, [0.632, 0.632]),
        ({"highway": "motorway"}, {}, [0.632, INF]),
        ({"k": 3.0}, {"highway": "k", "classes": {3: "service"}}, [4, 4]),
        ({"k": "Ferry", "t": 9}, {"highway": "k", "time": "t"}, [9, 9]),
        ({"d": 2}, {"direction": "d", "directions": {2: "backward"}}, [INF, 2]),
        ({"d": 1}, {"direction": "d", "directions": {1: "both"}}, [2, 2]),
        ({"d": 1}, {"direction": "d", "mode": "walk"}, [12, 12]),
    ],
)
def test_named_columns(columns, keys, expected):
    assert minutes(layer(ROAD, **columns), **keys) == [expected]


def test_a_time_is_shared_among_the_parts_of_a_feature():
    parts = shapely.MultiLineString([line(*ROAD), line((1000, 0), (4000, 0))])
    assert minutes(layer(parts, t=8), time="t") == [[2, 2], [6, 6]]


def test_unusable_speeds_are_guessed_and_counted():
    roads = chain(5, v=[60, 0, None, 999, "n/a"])
    assert minutes(roads, speed="v") == [[1, 1], *[[2, 2]] * 4]
    with pytest.warns(NodegeoWarning, match="4 lines with no usable speed.*feature 2"):
        assert nodegeo.read_network(roads, speed="v").guessed_speed_share == pytest.approx(0.8)


@pytest.mark.parametrize(
    "codes",
    [
        [1, -1, 0],
        [1.0, -1.0, None],
        ["FT", "tf", ""],
        ["F", "T", "B"],
        ["AB", "BA", "Both"],
        ["Y", "-1", "N"],
        [True, "reverse", False],
        ["One-way", "backward", "Two way"],
    ],
)
def test_direction_codes(codes):
    expected = [[2, INF], [INF, 2], [2, 2]]
    assert minutes(chain(3, d=codes), direction="d") == minutes(chain(3, ONEWAY=codes)) == expected


def test_n_among_esris_codes_is_closed():
    with pytest.warns(NodegeoWarning, match='"N" on 1 line, taken as closed'):
        assert minutes(chain(2, oneway=["FT", "N"])) == [[2, INF]]


def test_a_street_drawn_once_each_way_can_be_left_either_way(town):
    town.zone("A", (100, 0))
    town.zone("B", (300, 0))
    found = costs(town, layer(ROAD, ROAD[::-1], oneway=1, v=[60, 20]), speed="v")
    assert [found.loc["A", "B"], found.loc["B", "A"]] == pytest.approx([0.2, 0.6], abs=1e-3)


def test_classes_are_accounted_for():
    roads = chain(6, highway=["Arterial", "Arterial", "Light Rail", "Footpath", None, "primary"])
    network = nodegeo.read_network(roads)
    assert network.streets()["way"].tolist() == [1, 2, 5, 6]
    said = "\n".join(network._warnings)
    assert "no streets: Light Rail (1 km)" in said
    assert 'as "road": Arterial (2 km), no class (1 km); as "footway": Footpath (1 km)' in said
    own = {"arterial": "closed", "Light Rail": "road", "Footpath": "path", "no class": "closed"}
    network = nodegeo.read_network(roads, classes=own)
    assert network.streets()["way"].tolist() == [3, 6]
    assert "`classes`" not in "".join(network._warnings)


SIDE, FROM, TO = (500, 500), (0, 0), (500, 500)


@pytest.mark.parametrize(
    ("lines", "columns", "keys", "km"),
    [
        ([ROAD, [(500, 0), SIDE]], {}, {}, 1),
        ([ROAD, [(500, 0.3), SIDE]], {}, {}, 1),
        ([ROAD, [SIDE, (500, -0.3)]], {}, {}, 1),
        ([ROAD, [(500, 3), SIDE]], {}, {}, INF),
        ([ROAD, [(500, 3), SIDE]], {}, {"join_distance": 4}, 1),
        ([ROAD, [(500, 0.3), SIDE]], {}, {"join_distance": 0}, INF),
        ([[(0, 0), (500, 0)], [(500.2, 0.2), SIDE]], {}, {}, 1),
        ([ROAD, [(500, -99), (500, 0)], [(500, 0), SIDE]], {}, {}, 1),
        ([ROAD, [(500, -99), SIDE]], {}, {}, INF),
        ([[(0, 0), (500, 0), (1000, 0)], [(500, -99), (500, 0), SIDE]], {}, {}, 1),
        ([[(0, 0), (500, 0), (999, 0)], [(500, -9), (500, 0), SIDE]], {"layer": [0, 1]}, {}, INF),
        ([[(0, 0), (500, 0), (999, 0)], [(500, -9), (500, 0), SIDE]], {"bridge": [1, 0]}, {}, INF),
        ([ROAD, [(500, 0), SIDE]], {"bridge": ["no", "yes"]}, {}, 1),
        ([ROAD, [(500, 0), SIDE]], {"bridge": ["yes", "no"]}, {}, INF),
        ([[(0, 0), (2000, 0), (2000, 500), SIDE, (500, 0.2)]], {}, {}, 1),
    ],
)
def test_where_lines_join(lines, columns, keys, km):
    assert km_between(layer(*lines, **columns), FROM, TO, **keys) == km


def test_a_line_shorter_than_the_join_distance_keeps_its_time():
    stops = [(0, 0), (1000, 0), (1002, 0), (2000, 0)]
    roads = layer(*map(list, pairwise(stops)), t=[1, 5, 1])
    assert minutes(roads, time="t", join_distance=5) == [[1, 1], [5, 5], [1, 1]]


@pytest.mark.parametrize("seed", range(3))
def test_ends_that_all_miss_by_a_hair_cost_the_same(town, seed):
    random = np.random.default_rng(seed)
    town.random_grid(random)
    exact = with_a_column_for_each_tag(town)
    shaken = shapely.transform(
        exact.geometry, lambda xy: xy + random.uniform(-1, 1, xy.shape) / 1e6
    )
    assert_frame_equal(town.costs(exact.set_geometry(shaken)), town.costs(), atol=0.01)


GRID = [[(n * 100, -50), (n * 100, 250)] for n in range(3)]
GRID += [[(y, x) for x, y in each] for each in GRID]


@pytest.mark.parametrize(
    ("source", "keys", "said"),
    [
        (layer(ROAD, [(0, 9), (3000, 9)]), {}, "2 pieces.*largest has 75%.*`join_distance`"),
        (layer(*GRID), {}, "no shared vertex at 9 places.*Split with lines"),
        (chain(3, oneway=[1, -1, 0]), {}, "leave 67% of the joined length with no way there"),
        (layer(ROAD, None, shapely.Point(30, 0), shapely.LineString()), {}, "over 3 features"),
        (layer(ROAD, SPEED_LIM=50), {}, "'SPEED_LIM' was not read.*speed = \"SPEED_LIM\""),
        (layer(ROAD, AB_Time=5), {}, "'AB_Time' was not read"),
        (layer(ROAD, DIR=1), {}, "'DIR' was not read"),
        (layer(ROAD, RoadClass=1), {}, "'RoadClass' was not read"),
        (layer(ROAD, t=120), {"time": "t"}, "0.5 km/h.*`time_unit`"),
        (layer(ROAD, v=50), {"speed": "v", "mode": "walk"}, 'odd for mode = "walk"'),
        (layer(ROAD, highway="Local"), {"classes": {"Locl": "road"}}, "Did you mean 'Local'"),
        (layer(ROAD, osm_id=5, oneway="yes;no"), {}, "taken as empty"),
    ],
)
def test_doubts_are_told(source, keys, said):
    assert re.search(said, warnings_of(source, **keys))


def test_a_tidy_layer_brings_no_warning():
    assert warnings_of(chain(3, highway="primary", maxspeed="50", oneway="no", name="A")) == ""


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (chain(2, d=[1, 7]), {"direction": "d"}, "feature 2: 'd' is \"7\".*directions = "),
        (chain(2, oneway=["T", "F"]), {}, "feature 1: 'oneway' is \"T\""),
        (chain(1, speed=5), {"speed": "sped"}, "no column 'sped'. Did you mean 'speed'"),
        (chain(1, v="fast"), {"speed": "v"}, "feature 1: 'v' is \"fast\""),
        (chain(1), {"speed": {"primary": 50}}, "use `speeds`"),
        (chain(1, k=1), {"classes": {"1": "primary"}}, "Set `highway`"),
        (chain(1, k=1), {"directions": {"1": "both"}}, "Set `direction`"),
        (chain(1), {"classes": {"1": "primry"}}, "Did you mean 'primary'"),
        (chain(1, highway="rail"), {}, "no line with the class of a street"),
        (chain(1, highway="cycleway"), {}, 'no streets for mode = "drive": the class'),
        (layer(shapely.Point(30, 0)), {}, r"no lines \(it holds Point\)"),
        (layer(), {}, "no lines"),
        (chain(1).set_crs(None, allow_override=True), {}, "Set `crs`"),
        (chain(1).to_crs(32636), {"crs": 4326}, "feature 1 has a point.*Set `crs`"),
        (layer(shapely.LineString([(21, -157), (21.1, -157)])), {}, "look swapped"),
    ],
)
def test_faults_are_named(source, keys, message):
    with pytest.raises(InputError, match=message):
        nodegeo.read_network(source, **keys)


def test_a_key_of_network_that_is_not_for_reading_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'place'"):
        nodegeo.read_network(chain(1), place="Bristol")


def test_one_of_several_line_layers_must_be_named(tmp_path):
    saved(chain(1), tmp_path / "a.gpkg", layer="now")
    path = saved(chain(2), tmp_path / "a.gpkg", layer="later")
    with pytest.raises(InputError, match=r"Set `layer`.*now, later"):
        nodegeo.read_network(path)
    assert len(minutes(path, layer="later")) == 2


def test_keys_for_lines_have_no_effect_on_an_extract(river):
    assert "`speed`, `join_distance` in [network] have no effect" in warnings_of(
        river.osm(), speed="v", join_distance=3
    )


@pytest.mark.parametrize(
    ("columns", "ids"),
    [
        ({}, [1, 2]),
        ({"LINK_ID": [70, 50], "fid": [1, 2]}, [50, 70]),
        ({"id": [7, 7]}, [1, 2]),
        ({"@id": ["way/8", "way/9"]}, [8, 9]),
        ({"osm_id": [8, None]}, [8, 10]),
    ],
)
def test_way_ids(columns, ids):
    assert nodegeo.read_network(chain(2, **columns)).streets()["way"].tolist() == ids


@pytest.mark.filterwarnings("error:Pydantic")
def test_a_run_from_a_configuration(river):
    roads = with_a_column_for_each_tag(river).rename(columns={"name": "NAME"}).assign(MINS=3)
    saved(roads.to_crs(32636), river.folder / "roads.shp", encoding="cp1252")
    (river.folder / "roads.prj").unlink()
    path = river.config('[output]\nselect_links = [{ name = "Far Bridge" }]')
    keys = '"roads.shp"\ncrs = 32636\ntime = ["mins", "mins"]\nclasses = { primary = "trunk" }'
    path.write_text(path.read_text().replace('"town.osm"', keys))
    result = nodegeo.run(path)
    assert result.flows["cost"].tolist() == pytest.approx([3], abs=1e-3)
    streets = gpd.read_file(result.save(river.folder / "out") / "results.gpkg", layer="streets")
    assert streets.set_index("way").loc[4, ["highway", "load"]].tolist() == ["trunk", 10]


def test_scenarios_on_lines(river):
    roads = with_a_column_for_each_tag(river)
    before = roads.copy()
    scenarios = [
        {"name": "closed", "close": [{"way": 2}]},
        {"name": "gone", "network": roads.drop(index=1)},
        {"name": "bare", "network": roads.geometry},
    ]
    found = nodegeo.compare({"scenario": scenarios}, network=roads, zones=river.zones())
    results = [found.base, *found.scenarios.values()]
    assert [each.flows["cost"].item() for each in results] == pytest.approx([2, 4, 4, 4], abs=1e-3)
    assert_frame_equal(roads, before)


def test_bristol_reports_what_its_broken_network_leaves_unreachable(data):
    zones = gpd.read_file(data / "bristol" / "zones.geojson")
    flows = pd.read_csv(data / "bristol" / "od.csv")
    for count, end in (("workers", "o"), ("jobs", "d")):
        zones[count] = zones["geo_code"].map(flows.groupby(end)["all"].sum())
    ways = data / "bristol" / "ways.geojson"
    config = {"network": {"file": ways}, "zones": {"id": "geo_code"}, "output": {"optimum": False}}
    result = nodegeo.run(config, zones=zones)

    roads = gpd.read_file(ways).query("highway == 'road'")
    assert set(nodegeo.read_network(ways).streets()["way"]) == set(roads.index + 1)
    graph = nx.Graph(pair for shape in roads.geometry for pair in pairwise(shape.coords))
    said = "\n".join(result.summary["warnings"])
    assert f"fall into {nx.number_connected_components(graph)} pieces" in said
    assert "no streets: rail (360" in said
    assert set(result.residuals["reason"]) == {"unreachable", "too far from a street"}
    left = result.residuals["unmatched_workers"].sum()
    assert 0 < left == flows["all"].sum() - result.flows["flow"].sum()


def test_a_negative_time_closes_a_direction_or_both():
    source = chain(3, cost=[2, 2, -1], reverse_cost=[3, -1, -1])
    keys = {"time": ["cost", "reverse_cost"]}
    assert minutes(source, **keys) == [[2, 3], [2, INF]]
    assert "1 line with a negative speed or time in both" in warnings_of(source, **keys)


def test_kph_is_km_an_hour():
    assert minutes(chain(1, v=30), speed="v", speed_unit="KPH") == [[2, 2]]
