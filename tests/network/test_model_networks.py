"""Networks from transport models: directed links, connectors, restrictions, WKT and GMNS."""

import gzip
import json

import pandas as pd
import pytest
import shapely

import nodegeo
from nodegeo import InputError
from tests.dialects import xlsx, zipped
from tests.network.test_line_capacity import sides, tags_of
from tests.network.test_lines import INF, ROAD, layer, minutes, warnings_of
from tests.towns import degrees, line

A, B, C, CENTROID = (0, 0), (1000, 0), (500, 1000), (500, 100)
#: From A to B is one-way, and the way back is by C.
RING = [[A, B], [B, C], [C, B], [C, A], [A, C]]
TIMES = [1, 1.2, 1.5, 1.2, 1.5]


def b_to_a(source, **keys):
    lon, lat = zip(degrees(A), degrees(B), strict=True)
    zones = pd.DataFrame({"id": ["A", "B"], "lon": lon, "lat": lat, "workers": 1, "jobs": 1})
    costs = nodegeo.network_costs(zones, nodegeo.read_network(source, **keys))
    return round(costs.matrix().loc["B", "A"], 2)


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({}, {}),
        ({}, {"direction": "forward"}),
        ({"A": [1, 2, 3, 3, 1], "B": [2, 3, 2, 1, 3]}, {}),
        ({"from_node_id": 1, "to_node_id": 2, "directed": True}, {}),
        ({"init_node": 1, "term_node": 2, "b": 0.15, "power": 4}, {}),
    ],
)
def test_a_line_for_each_direction(columns, keys):
    source = layer(*RING, t=TIMES, **columns)
    assert b_to_a(source, time="t", **keys) == 2.4
    assert b_to_a(source, time="t", direction="both") == 1


def test_the_guess_of_one_way_lines_is_told():
    assert "4 of 5 lines have another that runs against them" in warnings_of(layer(*RING))


@pytest.mark.parametrize("column", [{"power": 4}, {"POWER": 1}, {"barrier": "concrete"}])
def test_a_column_named_like_an_osm_key_is_no_tag(column):
    assert minutes(layer(ROAD, **column)) == [[2, 2]]


def test_a_curve_from_tntp():
    assert tags_of(layer(ROAD, b=0.15, power=4)).items() >= {"alpha": "0.15", "beta": "4"}.items()


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"kind": ["road"] * 2 + ["Centroid Connector"] * 2}, {"highway": "kind"}),
        ({"kind": ["road"] * 2 + ["connector"] * 2}, {"highway": "kind"}),
        ({"kind": [1, 1, 9, 9]}, {"highway": "kind", "classes": {1: "road", 9: "connector"}}),
        ({"Streckentyp": ["Straße"] * 2 + ["Anbindung"] * 2}, {}),
        ({"is_connector": [0, 0, 1, 1], "allowed_uses": "auto"}, {}),
    ],
)
def test_no_path_passes_through_a_centroid(columns, keys):
    source = layer([B, C], [C, A], [B, CENTROID], [CENTROID, A], t=[1.2, 1.2, 0.6, 0.6], **columns)
    assert b_to_a(source, time="t", **keys) == 2.4


def test_streets_that_only_a_centroid_joins_are_told():
    source = layer([A, C], [C, CENTROID], [CENTROID, B], [B, (2000, 0)], connector=[0, 1, 1, 0])
    assert "only centroid connectors join" in warnings_of(source)


def denied(**when):
    return {"access_type": "denied", "when": when}


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(
    ("rules", "mode", "expected"),
    [
        ([denied(heading="backward")], "drive", [2, INF]),
        ([denied(heading="backward")], "walk", [12, 12]),
        ([denied(heading="forward", mode=["motor_vehicle"], during=None)], "drive", [INF, 2]),
        ([denied(mode=["hgv"])], "drive", [2, 2]),
        ([denied(), {"access_type": "allowed", "when": {"mode": ["bicycle"]}}], "bike", [4, 4]),
    ],
)
def test_overtures_restrictions(rules, mode, expected, as_text):
    source = layer(ROAD, access_restrictions=[json.dumps(rules) if as_text else rules])
    assert minutes(source, mode=mode) == [expected]


@pytest.mark.parametrize(
    "column",
    [
        {"access_restrictions": [[denied(during="Mo-Fr")]]},
        {"modes": "tw"},
        {"TSYSSET": "B,W"},
        {"BusOnly": 1},
        {"motorcar": 0},
    ],
)
def test_an_unread_column_of_who_may_pass_is_named(column):
    assert f"'{next(iter(column))}'" in warnings_of(layer(ROAD, **column))


def shapes():
    return [shapely.LineString(line(*places)) for places in RING]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda f, path: f.assign(geometry=shapely.to_wkt(shapes())).to_csv(path)),
        ("a.txt", lambda f, path: f.assign(Form=shapes()).to_csv(path, sep=";", decimal=",")),
        ("a.xlsx", lambda f, path: f.assign(g=[f"SRID=4326;{s}" for s in shapes()]).to_excel(path)),
        ("a.parquet", lambda f, path: f.assign(geom=shapely.to_wkb(shapes())).to_parquet(path)),
    ],
)
def test_shapes_in_a_column_of_a_table(tmp_path, name, write):
    write(pd.DataFrame({"t": TIMES}), tmp_path / name)
    assert b_to_a(tmp_path / name, time="t") == 2.4


def gmns(**link_columns):
    """Return GMNS's tables of the ring, in miles, with a centroid that offers a short cut."""
    lon, lat = zip(*map(degrees, (A, B, C, CENTROID)), strict=True)
    nodes = {"node_id": [1, 2, 3, 9], "x_coord": lon, "y_coord": lat}
    links = {
        "link_id": [11, 12, 13, 14, 15, 16, 17],
        "from_node_id": [1, 2, 3, 3, 1, 9, 9],
        "to_node_id": [2, 3, 2, 1, 3, 1, 2],
        "directed": [True] * 5 + [False] * 2,
        "length": [0.7, 0.8, 0.8, 0.8, 0.8, 0.35, 0.35],
        "free_speed": 40,
    }
    return {
        "node": pd.DataFrame(nodes).assign(node_type=["", "", "", "centroid"]),
        "link": pd.DataFrame(links | link_columns),
        "config": pd.DataFrame({"long_length": ["mile"], "speed": "mph", "crs": 4326}),
    }


def save(tables, folder):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder / "link.csv"


@pytest.mark.parametrize("form", ["file", "folder", "zip", "workbook", "no config"])
def test_gmns(tmp_path, form):
    tables, path = gmns(), tmp_path / "net.zip"
    if form == "zip":
        path.write_bytes(zipped({f"net/{name}.csv": t.to_csv() for name, t in tables.items()}))
    elif form == "workbook":
        sheets = {name: [list(t), *t.to_numpy(object).tolist()] for name, t in tables.items()}
        (path := tmp_path / "net.xlsx").write_bytes(xlsx(sheets))
    else:
        path = save({k: t for k, t in tables.items() if f"no {k}" != form}, tmp_path)
    assert b_to_a(tmp_path if form == "folder" else path) == 2.4
    assert ("taken to be in mph" in warnings_of(path)) == (form == "no config")


def test_gmns_lanes_and_capacity_are_for_one_direction_and_one_lane(tmp_path):
    tables = gmns(lanes=[1, 2, 3, 1, 1, 1, 1], capacity=900, vdf_alpha=0.8)
    tables["link"] = tables["link"][1:3].rename(columns=lambda name: name.replace("_", " "))
    expected = sides("lanes", "2", "3") | sides("capacity", "1800", "2700") | {"alpha": "0.8"}
    assert tags_of(save(tables, tmp_path)) == expected


def test_gmns_links_join_by_their_nodes_whichever_way_they_are_drawn(tmp_path):
    crossing = (700, 500)
    drawn = [[B, crossing, A], [(1003, 4), crossing, C], *RING[2:], [A, CENTROID], [B, CENTROID]]
    tables = gmns(geometry_id=range(7))
    lines = [shapely.LineString(line(*places)) for places in drawn]
    tables["geometry"] = pd.DataFrame({"geometry_id": range(7), "geometry": lines})
    assert b_to_a(save(tables, tmp_path)) == 2.4


def test_a_zone_at_a_centroid_leaves_by_its_own_connectors(tmp_path):
    network = nodegeo.read_network(save(gmns(), tmp_path))
    lon, lat = zip(*map(degrees, (A, B, CENTROID)), strict=True)
    zones = pd.DataFrame({"id": list("ABZ"), "lon": lon, "lat": lat, "workers": 1, "jobs": 1})
    found = nodegeo.network_costs(zones, network).matrix()
    pairs = [("Z", "A"), ("Z", "B"), ("B", "Z"), ("B", "A")]
    assert [found.loc[pair] for pair in pairs] == pytest.approx([0.525] * 3 + [2.4], abs=1e-3)


def test_gmns_uses(tmp_path):
    path = save(gmns(allowed_uses=["all", "WALK, BIKE", "auto", "bus", "", "", ""]), tmp_path)
    assert nodegeo.read_network(path).streets()["way"].tolist() == [11, 13, 15, 16, 17]


@pytest.mark.parametrize(
    ("columns", "without", "message"),
    [
        ({"to_node_id": 7}, "", "link.csv, row 2: 'to_node_id' is \"7\", which is not in node.csv"),
        ({"directed": "maybe"}, "", "row 2: 'directed' is \"maybe\""),
        ({"geometry": "LINESTRING (1 2, 3"}, "", "row 2: 'geometry' is no whole line"),
        ({}, "node", "row 2 has no shape.*node.csv"),
    ],
)
def test_faults_of_gmns_are_named(tmp_path, columns, without, message):
    tables = {name: table for name, table in gmns(**columns).items() if name != without}
    with pytest.raises(InputError, match=message):
        nodegeo.read_network(save(tables, tmp_path))


@pytest.mark.parametrize(
    "columns",
    [
        {"FUNCL": ["Arterial"] * 2 + ["CENTROID"] * 2},
        {"NAME": ["Centroid Avenue"] * 2 + ["Zone connector"] * 2},
        {"LINKTYPE": ["road"] * 2 + ["connector"] * 2},
        {"CENT_CONN": [0, 0, 1, 1]},
    ],
)
def test_connectors_in_a_column_that_no_key_names(columns):
    source = layer([B, C], [C, A], [B, CENTROID], [CENTROID, A], t=[1.2, 1.2, 0.6, 0.6], **columns)
    assert b_to_a(source, time="t") == 2.4


@pytest.mark.parametrize("column", [{"oneway": [1, 0, 0]}, {"access": ["private", None, None]}])
def test_a_centroid_that_is_the_only_way_back_is_told(column):
    source = layer([A, B], [B, CENTROID], [CENTROID, A], connector=[0, 1, 1], **column)
    assert "may pass through a centroid" in warnings_of(source)


@pytest.mark.parametrize(
    "column", ["SENS", "Einbahn", "RIJRICHTNG", "VSYSSET", "BUSONLY", "vehicle_types", "BA_LANES"]
)
def test_a_column_that_may_shut_a_direction_is_named(column):
    assert f"'{column}'" in warnings_of(layer([A, B], [B, C], **{column: [0, 1]}))


def test_times_with_their_units():
    assert b_to_a(layer(*RING, t=["1min", "72s", "90s", "1min 12s", "90s"]), time="t") == 2.4


def test_restrictions_as_pandas_saves_them():
    assert minutes(layer(ROAD, access_res=[str([denied(heading="backward")])])) == [[2, INF]]


def test_a_zone_id_that_may_mark_centroids_is_told(tmp_path):
    (tmp_path / "link.csv").write_text("link_id,from_node_id,to_node_id\n1,1,2\n2,2,1\n")
    (tmp_path / "node.csv").write_text("node_id,x_coord,y_coord,zone_id\n1,9,50,7\n2,9.01,50,\n")
    assert "'zone_id' makes no node a centroid" in warnings_of(tmp_path)


@pytest.mark.parametrize("name", ["link.csv", ""])
def test_the_tables_beside_the_links_are_held_to_the_limit(tmp_path, name):
    (tmp_path / "link.csv").write_text("link_id,from_node_id,to_node_id\n1,1,2\n")
    (tmp_path / "node.csv").write_bytes(gzip.compress(b"node_id,x,y\n" + b"1,9,50\n" * 300_000))
    with pytest.raises(InputError, match=r"node\.csv unpacks to more than 1 MB"):
        nodegeo.read_network(tmp_path / name, limits={"max_unpacked_mb": 1})
    zones = "id,lon,lat,workers,jobs\nA,9,50,1,1\n"
    (tmp_path / "zones.csv").write_text(zones)
    (tmp_path / "run.toml").write_text(
        f'[zones]\nfile = "zones.csv"\n[network]\nfile = "./{name}"\n[limits]\nmax_unpacked_mb = 1'
    )
    with pytest.raises(InputError, match=r"node\.csv unpacks to more than 1 MB"):
        nodegeo.run(tmp_path / "run.toml")
