"""Work out where lines meet, pair those drawn once each way, and warn of faults in the result."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted
from nodegeo.network.geography import Plane, Shapes, coordinate_keys
from nodegeo.network.lines.capacity import drop_capacity_tags, pair_capacity_tags
from nodegeo.network.model import Streets
from nodegeo.network.tag_rules import Access
from nodegeo.network.ways import Way

# Lines that already meet within this many join distances of an end need no second joint.
_MET_ALREADY = 3

# Every network has a few scraps. It is broken if much lies outside its largest piece, or if a
# little does in many pieces.
_MUCH, _A_LITTLE, _MANY = 0.1, 0.02, 10
# Overpasses are a few in a hundred junctions, even where no bridge is marked.
_CROSSINGS_PER_JUNCTION, _FEW_CROSSINGS = 0.25, 3
_SAMPLE = 20_000
_USUAL_KMH = {"drive": (3, 160), "bike": (3, 35), "walk": (1, 10)}


class Noded(NamedTuple):
    """The vertices of all the lines in order, and the coordinates of their nodes in degrees."""

    line: Ints
    node: Ints
    coordinates: Floats

    @property
    def is_end(self) -> Mask:
        """Whether each vertex is the first or last of its line."""
        return np.logical_or(np.diff(self.line, prepend=-1), np.diff(self.line, append=-1))

    def count_arms(self) -> Ints:
        """Count the stretches of line that meet at each node."""
        return np.bincount(self.node, 2 - self.is_end, len(self.coordinates)).astype(np.int64)


def node_lines(lines: Shapes, level: Ints, is_osm: Mask, reach: float) -> Noded:
    """Join lines at shared vertices, and their ends to any line within `reach` metres.

    `level` keeps bridges apart from what they cross. Lines from OSM meet exactly where they share
    a vertex, so only their loose ends can have been meant to join anything else.
    """
    points, line = shapely.get_coordinates(lines, return_index=True)
    key = coordinate_keys(points)
    is_new_point = (np.diff(line, prepend=-1) != 0) | (np.diff(key, prepend=0) != 0)
    _, first, node = np.unique(key[is_new_point], return_index=True, return_inverse=True)
    noded = Noded(line[is_new_point], node, points[is_new_point][first].round(7))
    noded = _separate_levels(noded, level, is_osm)
    return _join_ends(noded, level, is_osm, reach) if reach > 0 else noded


def node_links(lines: Shapes, ends: Ints) -> Noded:
    """Join lines only at the nodes that they name. Links between the same two share their bends."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    keys = np.column_stack([np.sort(ends, axis=1)[line], coordinate_keys(points)])
    for side, step in enumerate((np.diff(line, prepend=-1), np.diff(line, append=-1))):
        keys[step != 0] = ends[:, [side]] * [1, 0, 0] - [0, 1, 0]
    _, first, node = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return Noded(line, node.ravel(), points[first].round(7))


def count_opposite_lines(paths: list[list[int]], *, by_ends: bool) -> int:
    """Count the lines that another runs against: node for node, or else just from end to end."""
    keys = [(path[0], path[-1]) if by_ends else tuple(path) for path in paths]
    present = set(keys)
    return sum(key[0] != key[-1] and key[::-1] in present for key in keys)


def _separate_levels(noded: Noded, level: Ints, is_osm: Mask) -> Noded:
    """Where lines run through one vertex on different levels, give each level its own node."""
    line, node, coordinates = noded
    through = ~noded.is_end & ~is_osm[line]
    passing = pd.DataFrame({"node": node[through], "level": level[line[through]]}).drop_duplicates()
    passing = passing.sort_values("level", key=abs, kind="stable")
    apart = pd.MultiIndex.from_frame(passing[passing.duplicated("node")])
    if len(apart) == 0:
        return noded
    copy = apart.get_indexer(pd.MultiIndex.from_arrays([node, level[line]]))
    copied = coordinates[apart.get_level_values("node")]
    node = np.where(copy < 0, node, len(coordinates) + copy)
    return Noded(line, node, np.vstack([coordinates, copied]))


def _join_ends(noded: Noded, level: Ints, is_osm: Mask, reach: float) -> Noded:
    line, node, coordinates = noded
    plane = Plane(*coordinates.T)
    flat = plane.metres(coordinates)
    near = _find_near_misses(noded, flat, level, is_osm, reach)
    if near.empty:
        return noded

    end, vertex, share = (near[name].to_numpy() for name in ("end", "vertex", "share"))
    nearer = node[vertex + (share > 0.5)]
    is_new = np.hypot(*(flat[nearer] - flat[end]).T) > reach
    target = np.where(is_new, len(coordinates) + np.cumsum(is_new) - 1, nearer)
    tail, head = flat[node[vertex]], flat[node[vertex + 1]]
    added = plane.degrees((tail + (head - tail) * share[:, None])[is_new]).round(7)
    order = np.argsort(np.r_[np.arange(len(node)), (vertex + share)[is_new]], kind="stable")
    cut = Noded(
        np.r_[line, line[vertex[is_new]]][order],
        np.r_[node, target[is_new]][order],
        np.vstack([coordinates, added]),
    )
    # The node with most arms stays where it is, so a side street moves and a through road does not.
    _, joint = connected_components(adjacency(end, target, len(cut.coordinates)), directed=False)
    ranked = np.lexsort((-cut.count_arms(), joint))
    stays = ranked[np.diff(joint[ranked], prepend=-1) != 0]
    return cut._replace(node=stays[joint][cut.node])


def _find_near_misses(
    noded: Noded, flat: Floats, level: Ints, is_osm: Mask, reach: float
) -> pd.DataFrame:
    """Find for each `end` the lines to join: at a `share` of the way on from a `vertex`."""
    line, node, _ = noded
    points, is_loose = flat[node], noded.count_arms() == 1
    steps = np.diff(points, axis=0)
    metres = np.hypot(*steps.T) * (np.diff(line) == 0)
    along = np.r_[0, np.cumsum(metres)]
    starts = np.flatnonzero(metres > 0)
    tips = np.flatnonzero(noded.is_end & (is_loose[node] | ~is_osm[line]))
    ends = np.unique(node[tips])

    tree = shapely.STRtree(shapely.linestrings(np.stack([points[starts], points[starts + 1]], 1)))
    hit, segment = tree.query(shapely.box(*(flat[ends] - reach).T, *(flat[ends] + reach).T))
    end, vertex = ends[hit], starts[segment]
    offset = flat[end] - points[vertex]
    share = ((offset * steps[vertex]).sum(axis=1) / metres[vertex] ** 2).clip(0, 1)
    gap = np.hypot(*(offset - steps[vertex] * share[:, None]).T)
    near = pd.DataFrame({"end": end, "vertex": vertex, "share": share, "gap": gap})
    near = near.assign(line=line[vertex], at=along[vertex] + share * metres[vertex])
    near = near[(gap <= reach) & (node[vertex] != end) & (node[vertex + 1] != end)]

    first, last = (np.searchsorted(line, line, side) for side in ("left", "right"))
    from_first, to_last = along - along[first], along[last - 1] - along
    met = _MET_ALREADY * reach
    near_first, near_last = from_first <= met, to_last <= met
    line_end = np.r_[node[first][near_first], node[last - 1][near_last]]
    behind = pd.DataFrame({"end": line_end, "node": np.r_[node[near_first], node[near_last]]})
    vertices = pd.DataFrame({"node": node, "line": line, "met_at": along})
    meetings = behind[behind["end"].isin(near["end"])].merge(vertices, on="node")
    pairs = near.reset_index().merge(meetings, on=["end", "line"])
    near = near.drop(pairs["index"][(pairs["at"] - pairs["met_at"]).abs() <= met].unique())

    # A bridge comes down to the ground at its ends, and nowhere between.
    end, vertex, at = (near[name].to_numpy() for name in ("end", "vertex", "at"))
    tip_levels = pd.MultiIndex.from_arrays([node[tips], level[line[tips]]])
    is_level = pd.MultiIndex.from_arrays([end, level[line[vertex]]]).isin(tip_levels)
    at_its_end = np.minimum(at - along[first[vertex]], along[last[vertex] - 1] - at) <= reach
    lands = is_loose[end] & (at_its_end | (level[line[vertex]] == 0))
    return near[is_level | lands].sort_values("gap", kind="stable").drop_duplicates(["end", "line"])


def merge_opposite_lines(
    ways: list[Way], drawn: list[bool | None], *, has_osm_lanes: bool
) -> list[Way]:
    """Merge each one-way line with one that is the same but runs against it.

    OSMnx and models draw streets so. Left apart, a trip could leave the middle one way only.
    `drawn` says whether a line runs as its OSM way does, where that is known. The class then
    decides if the street is one-way after all, since OSMnx doubles motorways too.
    """
    merged = list(ways)
    unpaired: dict[Hashable, list[int]] = {}
    absorbed = set()
    for number, way in enumerate(ways):
        if way.tags[0].get("oneway") != "yes":
            continue
        tag_sets = tuple(frozenset(drop_capacity_tags(tags).items()) for tags in way.tags)
        signature = tag_sets, round(way.drive_seconds or 0, 3), round(way.metres or 0, 1)
        if not (twins := unpaired.get((tuple(way.nodes)[::-1], signature))):
            unpaired.setdefault((tuple(way.nodes), signature), []).append(number)
            continue
        twin = twins.pop()
        kept, other = (number, twin) if drawn[number] and not drawn[twin] else (twin, number)
        is_known = drawn[kept] is True and drawn[other] is False
        forward, backward = ways[kept], ways[other]
        paired = [
            pair_capacity_tags(*sides, has_osm_lanes=has_osm_lanes)
            for sides in zip(forward.tags, backward.tags, strict=True)
        ]
        merged[kept] = forward._replace(
            ids=tuple(sorted({*forward.ids, *backward.ids})),
            tags=tuple({**tags, "oneway": "" if is_known else "no"} for tags in paired),
            kmh=(forward.kmh[0], backward.kmh[0]) if forward.kmh and backward.kmh else None,
        )
        absorbed.add(other)
    return [way for number, way in enumerate(merged) if number not in absorbed]


def check_connectors(streets: Streets, is_connector: Mask, reporter: Reporter) -> None:
    """Warn where the streets alone offer no way there and back, as trips then cross a centroid.

    `is_connector` is for each segment.
    """
    if not is_connector.any():
        return
    segments, count = streets.segments, len(streets.places)
    is_open = (segments.access == Access.OPEN) & ~is_connector[:, None]
    ends = segments.ends
    links = np.concatenate([ends[is_open[:, 0]], ends[is_open[:, 1], ::-1]])
    piece = connected_components(adjacency(links[:, 0], links[:, 1], count), connection="strong")[1]
    joined = adjacency(segments.tail[is_connector], segments.head[is_connector], count)
    centroid = connected_components(joined, directed=False)[1]
    nodes = np.intersect1d(ends[is_connector], ends[~is_connector])
    met = pd.DataFrame({"centroid": centroid[nodes], "piece": piece[nodes]}).drop_duplicates()
    if len(apart := nodes[met.index[met["centroid"].duplicated()]]):
        reporter.warn(
            f"{streets.source}: only centroid connectors join the streets at "
            f"{_describe_point(streets.places[apart[0]])} to the others there and back, so trips "
            f"may pass through a centroid ({counted(len(apart), 'such place')}). Draw the street "
            "that is missing, or check the direction and access of those that are there."
        )


def check_lines(streets: Streets, has_own_speeds: bool, reporter: Reporter) -> None:
    """Warn of pieces, of crossings with no junction, and of speeds that do not suit the mode."""
    _check_pieces(streets, reporter)
    _check_crossings(streets, reporter)
    if has_own_speeds:
        _check_speeds(streets, reporter)


def _check_pieces(streets: Streets, reporter: Reporter) -> None:
    tail, head, metres = streets.segments.tail, streets.segments.head, streets.segments.metres
    graph = adjacency(*streets.directed_links(), len(streets.places))
    piece = connected_components(graph, connection="weak")[1][tail]
    shares = np.bincount(piece, metres) / metres.sum()
    count, largest = np.count_nonzero(shares), shares.max()
    if 1 - largest > (_A_LITTLE if count >= _MANY else _MUCH):
        second = tail[piece == np.argsort(shares)[-2]][0]
        reporter.warn(
            f'{streets.source}: the streets for mode = "{streets.mode}" fall into {count:,} pieces '
            f"with no way between them. The largest has {largest:.0%} of the length; the next is "
            f"at {_describe_point(streets.places[second])}. If lines stop short of each other, "
            "raise `join_distance` in [network]; if streets are missing, draw them in."
        )
    _, strong = connected_components(graph, connection="strong")
    both_ways = np.bincount(strong[tail], metres * (strong[tail] == strong[head])).max()
    if (trapped := 1 - both_ways / metres.sum() / largest) > 2 * _MUCH:
        reporter.warn(
            f"{streets.source}: one-way streets leave {trapped:.0%} of the joined length with no "
            "way there and back. Check `direction` and `directions` in [network]: forward is the "
            "way that a line was drawn."
        )


def _check_crossings(streets: Streets, reporter: Reporter) -> None:
    ends = streets.segments.ends[streets.of_way("frontage")]
    segments = shapely.linestrings(streets.places[ends])
    step = len(segments) // _SAMPLE + 1
    sampled, crossed = shapely.STRtree(segments).query(segments[::step], "crosses")
    crossings = round(len(sampled) * step / 2)
    junctions = np.count_nonzero(np.bincount(streets.segments.ends.ravel()) > 2)
    if crossings > max(_FEW_CROSSINGS, _CROSSINGS_PER_JUNCTION * junctions):
        spot = shapely.intersection(segments[sampled[0] * step], segments[crossed[0]])
        about = "about " if step > 1 else ""
        reporter.warn(
            f"{streets.source}: lines cross with no shared vertex at {about}{crossings:,} places, "
            f"such as {_describe_point(shapely.get_coordinates(spot)[0])}, and meet at "
            f"{junctions:,} junctions. Such a crossing is taken as an overpass. If they are "
            'junctions, run "Split with lines" in QGIS, with this layer as both inputs.'
        )


def _check_speeds(streets: Streets, reporter: Reporter) -> None:
    segments = streets.segments
    metres, access, seconds = segments.metres, segments.access, segments.seconds
    segment, side = np.nonzero((access > 0) & (seconds > 0) & ~streets.of_way("guessed")[:, None])
    if len(segment) == 0:
        return
    kmh = np.median(metres[segment] * 3.6 / seconds[segment, side])
    slowest, fastest = _USUAL_KMH[streets.mode]
    if not slowest <= kmh <= fastest:
        reporter.warn(
            f"{streets.source}: the speeds or times come to {kmh:,.1f} km/h on a typical street, "
            f'which is odd for mode = "{streets.mode}". Check `speed_unit` or `time_unit` in '
            "[network], and that the column is for this mode."
        )


def _describe_point(point: Floats) -> str:
    return f"longitude {point[0]:.5f}, latitude {point[1]:.5f}"
