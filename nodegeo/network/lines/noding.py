"""Work out where lines meet, and give them a node in common there."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo.network.sphere import Plane, Shapes

# Lines that already meet within this many join distances of an end need no second joint.
_MET_ALREADY = 3


class Noded(NamedTuple):
    """The vertices of all the lines in order, and the places of their nodes in degrees."""

    line: Ints
    node: Ints
    places: Floats

    @property
    def is_end(self) -> Mask:
        """Whether each vertex is the first or last of its line."""
        return np.logical_or(np.diff(self.line, prepend=-1), np.diff(self.line, append=-1))

    def arms(self) -> Ints:
        """Count the stretches of line that meet at each node."""
        return np.bincount(self.node, 2 - self.is_end, len(self.places)).astype(np.int64)


def node_lines(lines: Shapes, level: Ints, is_osm: Mask, reach: float) -> Noded:
    """Join lines at shared vertices, and their ends to any line within `reach` metres.

    `level` keeps bridges apart from what they cross. Lines from OSM meet exactly where they share
    a vertex, so only their loose ends can have been meant to join anything else.
    """
    points, line = shapely.get_coordinates(lines, return_index=True)
    east, north = np.rint(points * 1e7).astype(np.int64).T
    key = north * 2**33 + east
    fresh = (np.diff(line, prepend=-1) != 0) | (np.diff(key, prepend=0) != 0)
    _, first, node = np.unique(key[fresh], return_index=True, return_inverse=True)
    noded = Noded(line[fresh], node, points[fresh][first].round(7))
    noded = _parted_by_level(noded, level, is_osm)
    return _ends_joined(noded, level, is_osm, reach) if reach > 0 else noded


def _parted_by_level(noded: Noded, level: Ints, is_osm: Mask) -> Noded:
    """Where lines run through one vertex on different levels, give each level its own node."""
    line, node, places = noded
    through = ~noded.is_end & ~is_osm[line]
    passing = pd.DataFrame({"node": node[through], "level": level[line[through]]}).drop_duplicates()
    passing = passing.sort_values("level", key=abs, kind="stable")
    apart = pd.MultiIndex.from_frame(passing[passing.duplicated("node")])
    if len(apart) == 0:
        return noded
    copy = apart.get_indexer(pd.MultiIndex.from_arrays([node, level[line]]))
    copied = places[apart.get_level_values("node")]
    return Noded(line, np.where(copy < 0, node, len(places) + copy), np.vstack([places, copied]))


def _ends_joined(noded: Noded, level: Ints, is_osm: Mask, reach: float) -> Noded:
    line, node, places = noded
    plane = Plane(*places.T)
    flat = plane.metres(places)
    near = _near_misses(noded, flat, level, is_osm, reach)
    if near.empty:
        return noded

    end, vertex, share = (near[name].to_numpy() for name in ("end", "vertex", "share"))
    nearer = node[vertex + (share > 0.5)]
    is_new = np.hypot(*(flat[nearer] - flat[end]).T) > reach
    target = np.where(is_new, len(places) + np.cumsum(is_new) - 1, nearer)
    tail, head = flat[node[vertex]], flat[node[vertex + 1]]
    added = plane.degrees((tail + (head - tail) * share[:, None])[is_new]).round(7)
    order = np.argsort(np.r_[np.arange(len(node)), (vertex + share)[is_new]], kind="stable")
    cut = Noded(
        np.r_[line, line[vertex[is_new]]][order],
        np.r_[node, target[is_new]][order],
        np.vstack([places, added]),
    )
    # The node with most arms stays where it is, so a side street moves and a through road does not.
    _, joint = connected_components(adjacency(end, target, len(cut.places)), directed=False)
    ranked = np.lexsort((-cut.arms(), joint))
    stays = ranked[np.diff(joint[ranked], prepend=-1) != 0]
    return cut._replace(node=stays[joint][cut.node])


def _near_misses(
    noded: Noded, flat: Floats, level: Ints, is_osm: Mask, reach: float
) -> pd.DataFrame:
    """Find for each `end` the lines to join: at a `share` of the way on from a `vertex`."""
    line, node, _ = noded
    points, is_loose = flat[node], noded.arms() == 1
    steps = np.diff(points, axis=0)
    metres = np.hypot(*steps.T) * (np.diff(line) == 0)
    along = np.r_[0, np.cumsum(metres)]
    starts = np.flatnonzero(metres > 0)
    tips = np.flatnonzero(noded.is_end & (is_loose[node] | ~is_osm[line]))
    ends = np.unique(node[tips])

    tree = shapely.STRtree(shapely.linestrings(np.stack([points[starts], points[starts + 1]], 1)))
    found, segment = tree.query(shapely.box(*(flat[ends] - reach).T, *(flat[ends] + reach).T))
    end, vertex = ends[found], starts[segment]
    offset = flat[end] - points[vertex]
    share = ((offset * steps[vertex]).sum(axis=1) / metres[vertex] ** 2).clip(0, 1)
    gap = np.hypot(*(offset - steps[vertex] * share[:, None]).T)
    near = pd.DataFrame({"end": end, "vertex": vertex, "share": share, "gap": gap})
    near = near.assign(line=line[vertex], at=along[vertex] + share * metres[vertex])
    near = near[(gap <= reach) & (node[vertex] != end) & (node[vertex + 1] != end)]

    first, last = (np.searchsorted(line, line, side) for side in ("left", "right"))
    from_first, to_last = along - along[first], along[last - 1] - along
    met = _MET_ALREADY * reach
    behind = pd.DataFrame(
        {
            "end": np.r_[node[first][from_first <= met], node[last - 1][to_last <= met]],
            "node": np.r_[node[from_first <= met], node[to_last <= met]],
        }
    )
    vertices = pd.DataFrame({"node": node, "line": line, "met_at": along})
    meetings = behind[behind["end"].isin(near["end"])].merge(vertices, on="node")
    pairs = near.reset_index().merge(meetings, on=["end", "line"])
    near = near.drop(pairs["index"][(pairs["at"] - pairs["met_at"]).abs() <= met].unique())

    # A bridge comes down to the ground at its ends, and nowhere between.
    end, vertex, at = (near[name].to_numpy() for name in ("end", "vertex", "at"))
    own = pd.MultiIndex.from_arrays([node[tips], level[line[tips]]])
    is_level = pd.MultiIndex.from_arrays([end, level[line[vertex]]]).isin(own)
    at_its_end = np.minimum(at - along[first[vertex]], along[last[vertex] - 1] - at) <= reach
    lands = is_loose[end] & (at_its_end | (level[line[vertex]] == 0))
    return near[is_level | lands].sort_values("gap", kind="stable").drop_duplicates(["end", "line"])
