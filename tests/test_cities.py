import tomllib

import geopandas as gpd
import networkx as nx
import numpy as np
import openmatrix
import osmnx
import pandas as pd
import pytest
import shapely

import nodegeo


@pytest.fixture(scope="module")
def oahu(data):
    network = nodegeo.read_network(data / "oahu" / "network.osm.pbf")
    return {
        "network": network,
        "zones": nodegeo.read_zones(data / "oahu" / "zones.gpkg", id="GEOID"),
    }


@pytest.mark.parametrize(
    ("settings", "least", "most"),
    [
        ({"method": "sweep"}, 6, 7),
        ({"method": "sweep", "ties": "shared"}, 6, 7),
        ({"method": "race"}, 12, 16),
        ({"method": "race", "draws": 5}, 12, 16),
        ({"method": "expected"}, 12, 16),
        ({"method": "offers"}, 7, 9),
        ({"method": "cells"}, 12, 16),
    ],
)
def test_oahu(oahu, settings, least, most):
    result = nodegeo.run({"allocation": settings}, **oahu)
    assert result.summary["matched"] == pytest.approx(352_133, abs=1e-4)
    assert least < result.summary["mean_cost"] < most
    assert 5.5 < result.summary["optimum"]["mean_cost"] < 6
    left = result.residuals.query("unmatched_workers > 0")
    assert left[["zone", "unmatched_workers", "reason"]].to_numpy().tolist() == [
        ["15003981200", 2, "too far from a street"]
    ]
    assert result.zones.set_index("zone")["snap_distance"]["15003990001"] < 1000


@pytest.mark.parametrize("method", ["race", "expected", "offers", "cells"])
def test_on_oahu_the_group_with_the_higher_hazard_has_the_shorter_commute(oahu, method):
    half = oahu["zones"]["workers"] // 2
    config = {
        "zones": {"workers": ["keen", "wary"]},
        "allocation": {"method": method, "hazard": {"keen": 0.05, "wary": 0.1}},
    }
    zones = oahu["zones"].assign(keen=half, wary=half)
    groups = nodegeo.run(config, network=oahu["network"], zones=zones).summary["groups"]
    assert groups["wary"]["mean_cost"] < groups["keen"]["mean_cost"] - 1


def test_on_oahu_nobody_is_cut_off_and_the_frontier_equals_all_pairs(oahu):
    costs = nodegeo.network_costs(**oahu)
    matrix = costs.matrix()
    assert np.isfinite(matrix.drop(index="15003981200", columns="15003981200")).all(axis=None)
    pull = dict.fromkeys(zip(matrix.index, matrix.columns[::-1], strict=True), -12.5)
    for options in ({}, {"ties": "shared", "pull": pull}):
        found, expected = (
            nodegeo.allocate(costs.workers, costs.jobs, each, **options) for each in (costs, matrix)
        )
        pd.testing.assert_frame_equal(found.flows, expected.flows, check_exact=True)


@pytest.mark.parametrize("mode", ["drive", "walk"])
def test_porto_alegre_reports_its_excess_of_people(data, mode):
    folder = data / "porto_alegre"
    summary = nodegeo.run(
        {
            "network": {"file": folder / "network.osm.pbf", "mode": mode},
            "zones": {"file": folder / "hexgrid.csv", "workers": "population"},
        }
    ).summary
    people, jobs = pd.read_csv(folder / "hexgrid.csv")[["population", "jobs"]].sum()
    assert (summary["matched"], summary["unmatched_workers"]) == (jobs, people - jobs)
    assert any(f"excess of {people - jobs:,.0f} workers" in text for text in summary["warnings"])


def test_distances_on_a_real_graph_are_those_of_networkx(data):
    path = data / "lodes_dc" / "dc_walk_graph.graphml.gz"
    graph = osmnx.load_graphml(path)
    # nodegeo keeps off what is tagged as restricted, and snaps to no bridge or tunnel.
    edges = list(graph.edges(keys=True, data=True))
    graph.remove_edges_from(
        [edge[:3] for edge in edges if {"access", "bridge", "tunnel"} & set(edge[3])]
    )
    connected = sorted(max(nx.strongly_connected_components(graph), key=len))
    nodes = sorted(np.random.default_rng(0).choice(connected, 25, replace=False))
    points = [shapely.Point(graph.nodes[node]["x"], graph.nodes[node]["y"]) for node in nodes]
    zones = gpd.GeoDataFrame({"id": nodes, "workers": 1, "jobs": 1}, geometry=points, crs=4326)
    found = nodegeo.network_costs(zones, nodegeo.read_network(graph, mode="walk"), cost="distance")
    lengths = [nx.single_source_dijkstra_path_length(graph, n, weight="length") for n in nodes]
    expected = [[row[node] / 1000 for node in nodes] for row in lengths]
    np.testing.assert_allclose(found.matrix(), expected, atol=0.0005)


def test_oahus_scenarios_gain_and_lose_where_a_planner_would_expect(project, oahu):
    config = tomllib.loads((project / "benchmarks" / "oahu_scenarios.toml").read_text("utf-8"))
    comparison = nodegeo.compare(config, **oahu)
    zones = comparison.zone_changes.set_index(["scenario", "zone"])
    kailua, ewa_beach, kapolei, waikiki = "15003011103", "15003008302", "15003011500", "15003001801"
    direct = zones["mean_cost_change_keeping_jobs"]
    for name in ("Pali closed", "Pali tunnels closed"):
        assert direct[name, kailua] > 1 > 0.2 > direct[name, kapolei] >= 0
        costs = comparison.scenarios[name].costs.matrix()
        assert (costs >= comparison.base.costs.matrix()).all(axis=None)
    assert direct["H-3 tolled", kailua] > 0.2 > 0.01 > direct["H-3 tolled", waikiki]
    assert direct["Harbor link", ewa_beach] < -3 < -0.1 < direct["Harbor link", kailua]
    assert zones["mean_cost_change"]["Jobs to Kapolei", kapolei] < -1
    assert zones["mean_cost_change"]["Jobs to Kapolei", waikiki] > 0
    loads = comparison.street_changes.query("scenario == 'Pali tunnels closed'")
    assert loads.loc[loads["change"].idxmax(), "name"] in ("Likelike Highway", "Kamehameha Highway")
    assert (comparison.table["matched"].round() == 352_133).all()


def test_san_francisco_from_its_skims(data):
    folder = data / "san_francisco"
    zones = {"file": folder / "land_use.csv", "id": "TAZ", "workers": "EMPRES", "jobs": "TOTEMP"}
    result = nodegeo.run(
        {"zones": zones, "costs": {"file": folder / "skims.omx", "matrix": "DIST"}}
    )
    assert [result.summary[key] for key in ("matched", "jobs")] == [47_985, 371_864]
    with openmatrix.open_file(folder / "skims.omx") as file:
        ends = (result.flows[end].astype(int) - 1 for end in ("origin", "destination"))
        assert result.flows["cost"].tolist() == file["DIST"][:][*ends].tolist()


def test_bristol_from_its_lines_and_flows_reports_what_is_unreachable(data):
    folder = data / "bristol"
    config = {
        "network": {"file": folder / "ways.geojson"},
        "zones": {"file": folder / "zones.geojson", "id": "geo_code"},
        "observed": {"file": folder / "od.csv", "origin": "o", "destination": "d", "flow": "all"},
    }
    result = nodegeo.run(config)
    summary, left = result.summary, result.residuals
    assert summary["workers"] == summary["jobs"] == pd.read_csv(folder / "od.csv")["all"].sum()
    assert summary["matched"] + sum(summary["unmatched_by_reason"].values()) == summary["workers"]
    assert summary["unmatched_by_reason"]["unreachable"] > 0
    assert any("cut off from the rest" in warning for warning in summary["warnings"])
    stranded, open_jobs = (
        left["zone"][left[key] > 0] for key in ("unmatched_workers", "unfilled_jobs")
    )
    assert np.isinf(result.costs.matrix().loc[stranded, open_jobs]).all(axis=None)
