"""Read OSMnx graphs, from memory or from GraphML, back into ways."""

import math
from collections.abc import Hashable, Iterator, Mapping
from itertools import count, product
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError
from shapely.errors import ShapelyError

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.network.tag_rules import is_plausible_limit, is_rule_key
from nodegeo.network.ways import StreetData, Tags, Way, is_barrier, is_street

_Edge = tuple[int, int, Mapping[str, Any]]

_MOST_VARIANTS = 10_000
_LANE_KEYS = ("lanes", "lanes:forward", "lanes:backward")
_SIGNAL_KEYS = ("traffic_signals", "traffic_signals:direction", "direction")


def read_graphml(data: bytes, name: str, reporter: Reporter) -> StreetData:
    """Read what ``osmnx.save_graphml`` wrote."""
    import osmnx  # slow to load, and most runs do without it

    # Other programs write "yes" where OSMnx writes True.
    as_saved = dict.fromkeys(["oneway", "reversed", "osmid"], str)
    try:
        graph = osmnx.load_graphml(
            graphml_str=data.decode("utf-8-sig"), node_dtypes={"osmid": str}, edge_dtypes=as_saved
        )
    except (ParseError, nx.NetworkXError, ShapelyError, ValueError, AttributeError) as error:
        raise InputError(
            f"{name} cannot be read as an OSMnx graph ({error}). "
            "Save it again with osmnx.save_graphml."
        ) from error
    return read_graph(graph, name, reporter)


def read_graph(graph: "nx.DiGraph[Any]", name: str, reporter: Reporter) -> StreetData:
    """Read a directed graph, simplified or not, in any CRS. The graph is left as it is."""
    if not graph.is_directed():
        raise InputError(
            f"{name} is undirected, so its one-way streets are lost. Give the MultiDiGraph."
        )
    number: dict[Hashable, int] = {node: n for n, node in enumerate(sorted(graph, key=str))}
    coordinates: dict[int, tuple[float, float]] = {}
    barriers: dict[int, Tags] = {}
    for node, attributes in graph.nodes(data=True):
        if "x" not in attributes or "y" not in attributes:
            raise InputError(f"{name}: node {node} has no 'x' and 'y'. Give it coordinates.")
        coordinates[number[node]] = float(attributes["x"]), float(attributes["y"])
        if is_barrier(tags := _list_tag_sets(attributes)[0]):
            barriers[number[node]] = {**tags, **_join_lists(attributes, _SIGNAL_KEYS)}

    edges = [(number[tail], number[head], data) for tail, head, data in graph.edges(data=True)]
    # A graph with no classes at all was made by hand, and is all streets.
    unclassed = {} if any("highway" in data for _, _, data in edges) else {"highway": "road"}
    new_numbers = count(len(number))
    ways: dict[int, Way] = {}
    for (tail, head, data), directed in _pair_opposite_edges(edges, coordinates):
        texts = _list_texts(data.get("osmid"))
        ids = tuple(sorted(int(text) for text in texts if text.removeprefix("-").isdecimal()))
        # One short bridge gives its tag to the whole of a merged edge.
        at_grade = {"bridge": "no", "tunnel": "no"} if len(ids) > 1 else {}
        overrides = {**unclassed, **directed, **at_grade}
        variants = tuple({**tags, **overrides} for tags in _list_tag_sets(data))
        if any(is_street(tags) for tags in variants):
            bends = {next(new_numbers): point for point in _list_bends(data, coordinates[tail])}
            coordinates |= bends
            measures = _read_number(data, "length"), _read_travel_time(data)
            ways[len(ways)] = Way(ids or (0,), [tail, *bends, head], variants, *measures)

    if merged := sum(map(_is_in_doubt, ways.values())):
        reporter.warn(
            f"{name} has {counted(merged, 'simplified edge')} made of ways whose tags may differ. "
            "Each takes the strictest access and the mean pace. For exact costs use simplify=False."
        )
    streets = StreetData.from_ways(ways, coordinates, barriers)
    try:
        to_degrees = Transformer.from_crs(graph.graph.get("crs", 4326), 4326, always_xy=True)
    except ProjError as error:
        raise InputError(f"{name}: its 'crs' is not known. Set it to an EPSG code.") from error
    streets.lon, streets.lat = to_degrees.transform(streets.lon, streets.lat)
    if not (np.abs(streets.lat) <= 90).all():
        raise InputError(f"{name}: its coordinates are not degrees. Set graph.graph['crs'].")
    return streets


def _is_in_doubt(way: Way) -> bool:
    """Tell whether merging may have changed an edge. A tag that only one way had is not listed."""
    if way.drive_seconds is None:
        return len(way.ids) > 1 or len(way.tags) > 1
    return len({frozenset({**tags, "maxspeed": ""}.items()) for tags in way.tags}) > 1


def _read_travel_time(data: Mapping[str, Any]) -> float | None:
    """Return an edge's seconds, unless OSMnx worked them out from a limit such as 5030."""
    kmh = _read_number(data, "speed_kph")
    if "maxspeed" in data and kmh is not None and not is_plausible_limit(kmh):
        return None
    return _read_number(data, "travel_time")


def _pair_opposite_edges(
    edges: list[_Edge], coordinates: Mapping[int, tuple[float, float]]
) -> Iterator[tuple[_Edge, Tags]]:
    """Yield each street once, with the `oneway` and `lanes` tags that the graph's edges imply.

    OSMnx doubles every way that it takes for two-way, and overwrites the tag. The two edges are
    put together again, so that motorways and circular junctions can be one-way after all.
    """
    unpaired: dict[Hashable, list[_Edge]] = {}
    for edge in edges:
        tail, head, data = edge
        signature = (
            tuple(tuple(sorted(tags.items())) for tags in _list_tag_sets(data)),
            *(round(_read_number(data, key) or 0, 3) for key in ("length", "travel_time")),
        )
        bends = _list_bends(data, coordinates[tail])
        if twins := unpaired.get((head, tail, bends[::-1], signature)):
            twin = twins.pop()
            drawn = [e for e in (edge, twin) if _list_texts(e[2].get("reversed")) == ["False"]]
            kept, oneway = (drawn[0], {}) if len(drawn) == 1 else (twin, {"oneway": "no"})
            opposite = twin if kept is edge else edge
            yield kept, oneway | _read_lanes(kept[2], opposite[2])
        else:
            unpaired.setdefault((tail, head, bends, signature), []).append(edge)
    for singles in unpaired.values():
        for edge in singles:
            yield edge, {"oneway": "yes", **_join_lists(edge[2], _LANE_KEYS)}


def _read_lanes(along: Mapping[str, Any], against: Mapping[str, Any]) -> dict[str, str]:
    """Return the lanes of a two-way street. OSMnx gives both edges the tags of the whole way."""
    tags, opposite = _join_lists(along, _LANE_KEYS), _join_lists(against, _LANE_KEYS)
    if "lanes" in tags and tags["lanes"] != opposite.get("lanes", tags["lanes"]):
        return {"lanes:forward": tags["lanes"], "lanes:backward": opposite["lanes"]}
    return opposite | tags


def _list_bends(
    data: Mapping[str, Any], tail: tuple[float, float]
) -> tuple[tuple[float, float], ...]:
    """Return the points between an edge's ends, from its tail on."""
    points = [(point[0], point[1]) for point in getattr(data.get("geometry"), "coords", ())]
    if points and math.dist(points[-1], tail) < math.dist(points[0], tail):
        points.reverse()
    return tuple(points[1:-1])


def _list_tag_sets(edge: Mapping[str, Any]) -> list[Tags]:
    """Return every set of tags that an edge's lists allow."""
    names = _join_lists(edge, ("name", "ref"))
    lists = {
        key: texts
        for key, value in edge.items()
        if key != "oneway" and is_rule_key(str(key)) and (texts := _list_texts(value))
    }
    if math.prod(map(len, lists.values())) > _MOST_VARIANTS:
        raise InputError(
            f"The graph has an edge whose lists of tags ({listing(lists)}) could be combined in "
            f"more than {_MOST_VARIANTS:,} ways. Make it again with simplify=False."
        )
    return [dict(zip(lists, choice, strict=True)) | names for choice in product(*lists.values())]


def _join_lists(data: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, str]:
    """Return some attributes as tags. The values of merged ways are joined as in OSM: "2;3"."""
    return {key: ";".join(texts) for key in keys if (texts := _list_texts(data.get(key)))}


def _list_texts(value: object) -> list[str]:
    """Return an attribute as sorted text, since the order of OSMnx's lists varies by run."""
    items = value if isinstance(value, list | tuple | set) else [value]
    return sorted({str(item) for item in items if item is not None} - {"", "nan"})


def _read_number(data: Mapping[str, Any], key: str) -> float | None:
    try:
        value = float(data[key])
    except (KeyError, TypeError, ValueError):
        return None
    return value if 0 <= value < math.inf else None
