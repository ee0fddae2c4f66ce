"""Cut the streets into stretches as a planner names them: one road, from junction to junction.

A stretch ends where its name changes, where a zone's connector joins it, and where it meets a road
that matters to it: a main road, a motorway's ramp, a street of its own class that leads somewhere,
or one that has a fair share of its load. It takes in both carriageways of a divided road.
"""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo.analysis.carriageways import add_opposite, pair_carriageways
from nodegeo.inputs.gis import DEGREES
from nodegeo.network.geography import Shapes
from nodegeo.network.links import Parts
from nodegeo.network.model import Streets
from nodegeo.network.road_names import abbreviate
from nodegeo.network.tag_rules import STREET_CLASSES

MAIN_RANK, _RAMP_RANK = map(STREET_CLASSES.index, ("tertiary", "trunk_link"))
_FAIR_SHARE_OF_LOAD = 0.25
# What is shorter lies within a junction, as between the two sides of a divided cross street.
_SHORTEST_METRES = 100.0
# A closure stops this far from a connector that is within a segment, or has no other street.
_DOORSTEP_METRES = 0.5


class Stretches(NamedTuple):
    """Parts of segments, in the order of the streets. Each runs from `start` to `end` of one."""

    #: The number of each part's stretch.
    number: Ints
    segment: Ints
    start: Floats
    end: Floats
    #: The same, but short of connectors.
    closed_from: Floats
    closed_to: Floats

    def select(self, numbers: Ints) -> "Stretches":
        """Return some of the stretches, numbered afresh in the order given."""
        number = pd.Index(numbers).get_indexer(self.number)
        return Stretches._make(column[number >= 0] for column in self._replace(number=number))

    def number_parts(self, parts: Parts) -> Ints:
        """Return the stretch, or -1, of parts that are cut wherever these are, and perhaps more."""
        # Complex numbers sort by segment and then by position.
        middle = parts.segment + 0.5j * (parts.start + parts.end)
        row = np.searchsorted(self.segment + 1j * self.start, middle) - 1
        is_on = (row >= 0) & (middle < self.segment[row] + 1j * self.end[row])
        return np.where(is_on, self.number[row], -1)


def find_stretches(
    streets: Streets, parts: Parts, load: Floats, picked: Mask | None
) -> tuple[Stretches, Floats]:
    """Return the stretches of the `picked` parts, or else all loaded ones; and their peak loads.

    `load` is each part's in both directions. The busiest stretch comes first.
    """
    count = int(np.searchsorted(parts.segment, len(streets.segments.way)))  # the rest are legs
    columns = {
        key: getattr(parts, key)[:count] for key in ("segment", "start", "end", "tail", "head")
    }
    parts, load = parts._replace(**columns), load[:count]
    is_open = streets.is_open[parts.segment]
    usable = is_open if picked is None else is_open & picked[:count]
    metres = streets.segments.metres[parts.segment] * (parts.end - parts.start)
    oneway = (streets.segments.access[parts.segment] > 0) @ np.array([1, -1])
    joins = _list_joins(streets, parts, load, oneway, usable)
    run = _join_into_runs(joins, metres)
    opposite = _pair_runs(streets, parts, run, np.where(usable & (metres > 0), oneway, 0))
    forks, paired = joins[joins["is_fork"] & ~joins["is_break"]], np.flatnonzero(opposite >= 0)
    stretch_of_run = _label(
        np.append(run[forks["part"]], paired),
        np.append(run[forks["other"]], opposite[paired]),
        len(opposite),
    )
    peak_of_run, peak = np.zeros((2, len(opposite)))
    np.maximum.at(peak_of_run, run, load)
    np.maximum.at(peak, stretch_of_run, add_opposite(peak_of_run, opposite))
    stretch = stretch_of_run[run]
    has_length = np.bincount(stretch, metres * usable, len(peak)) > 0
    wanted = np.flatnonzero(has_length & (peak > 0) if picked is None else has_length)
    wanted = wanted[np.argsort(-peak[wanted].round(6), kind="stable")]
    limits = _spare_doorsteps(parts, np.where(is_open, stretch, -1), metres)
    everything = Stretches(stretch, parts.segment, parts.start, parts.end, *limits)
    return everything.select(wanted), peak[wanted]


def _label(one: Ints, other: Ints, size: int) -> Ints:
    return np.asarray(connected_components(adjacency(one, other, size))[1], dtype=np.int64)


def name_roads(ways: pd.DataFrame) -> pd.Series:
    """Return each way's name, or else its route number, or else what kind of street it is."""
    kinds = ways["highway"].str.replace("_link", " ramp").str.replace("_", " ")
    kinds = kinds.where(kinds.str.contains("ramp|street|road|way|path|ferry"), kinds + " road")
    names = ways["name"].where(ways["name"] != "", ways["ref"])
    return names.where(names != "", "Unnamed " + kinds)


def number_roads(ways: pd.DataFrame) -> Ints:
    """Number the ways alike that are called alike. A ramp is no part of the road that it serves."""
    # A motorway's name comes and goes along it.
    is_route = (ways["highway"] == "motorway") & (ways["ref"] != "")
    code, names = pd.factorize(name_roads(ways).mask(is_route, ways["ref"]))
    spelt = pd.factorize(pd.Series([abbreviate(name) for name in names]))[0][code]
    return np.asarray(2 * spelt + ways["highway"].str.endswith("_link").to_numpy(dtype=bool))


def _mark_dead_ends(parts: Parts, is_open: Mask) -> Mask:
    """Mark the parts that are left by no other way than they were entered, by peeling them off."""
    part = np.flatnonzero(is_open)
    nodes = np.append(parts.tail[part], parts.head[part])
    degree, is_dead = np.bincount(nodes, minlength=parts.size), ~is_open
    # With one part left at a node, the sum of its parts' numbers is that part.
    total = np.bincount(nodes, np.tile(part, 2), parts.size).astype(np.int64)
    tips = np.flatnonzero(degree == 1)
    while len(tips):
        part = np.unique(total[tips])
        is_dead[part], nodes = True, np.append(parts.tail[part], parts.head[part])
        np.subtract.at(degree, nodes, 1)
        np.subtract.at(total, nodes, np.tile(part, 2))
        tips = nodes[degree[nodes] == 1]
    return np.asarray(is_dead)


def _list_joins(
    streets: Streets, parts: Parts, load: Floats, oneway: Ints, usable: Mask
) -> pd.DataFrame:
    """List each `part` with the `other` that continues its road, and whether a stretch ends there.

    At a fork a two-way road becomes two carriageways. Joins at a connector are left out.
    """
    is_open, way = streets.is_open[parts.segment], streets.segments.way[parts.segment]
    rows = np.flatnonzero(is_open)
    ends = pd.DataFrame({"node": np.append(parts.tail[rows], parts.head[rows])})
    ends["part"] = np.tile(rows, 2)
    node, part, other = ends.merge(ends, on="node").to_numpy().T
    node, part, other = (column[part != other] for column in (node, part, other))

    road, rank = number_roads(streets.ways)[way], streets.ways["rank"].to_numpy()[way]
    is_nameless = (streets.ways["name"] == "").to_numpy()[way]
    is_bend = np.bincount(ends["node"], minlength=parts.size)[node] == 2
    is_same = road[part] == road[other]
    # A bridge is often mapped without the name of its road.
    is_same |= is_bend & (rank[part] == rank[other]) & (is_nameless[part] | is_nameless[other])

    is_slip_lane = (road % 2 == 1) & (rank > _RAMP_RANK)
    leads_on = (~_mark_dead_ends(parts, is_open) & ~is_slip_lane) | (load > 0)
    matters = leads_on[other] & (rank[other] <= np.maximum(rank[part], MAIN_RANK))
    matters |= load[other] > _FAIR_SHARE_OF_LOAD * np.where(load > 0, load, np.inf)[part]
    end = pd.factorize(node * len(load) + part)[0]
    is_break = np.bincount(end, matters & ~is_same)[end] > 0
    onward = np.bincount(end, is_same)[end]
    two_way = np.bincount(end, is_same & (oneway[other] == 0))[end] + (oneway[part] == 0)
    is_fork = (onward == 2) & (two_way == 1)
    kept = is_same & ((onward == 1) | is_fork) & usable[part] & usable[other]
    joins = pd.DataFrame({"node": node, "part": part, "other": other})
    joins = joins.assign(is_break=is_break, is_fork=is_fork)
    joins = joins[kept & ~np.isin(node, parts.zone_node)]
    # If a junction matters to any part of the road, it does to all.
    of_road = joins.groupby([joins["node"], road[joins["part"]]])
    return joins.assign(is_break=of_road["is_break"].transform("any"))


def _join_into_runs(joins: pd.DataFrame, metres: Floats) -> Ints:
    """Number the unbranched runs of parts. A short one goes with its longest neighbour."""
    joins = joins[~joins["is_fork"]]
    part, other, is_break = (joins[name].to_numpy() for name in ("part", "other", "is_break"))
    run = _label(part[~is_break], other[~is_break], len(metres))
    length = np.bincount(run, metres)
    rows = np.flatnonzero(is_break & (length[run[part]] < _SHORTEST_METRES))
    rows = rows[np.argsort(-length[run[other[rows]]], kind="stable")]
    rows = rows[np.unique(run[part[rows]], return_index=True)[1]]
    return np.asarray(_label(run[part[rows]], run[other[rows]], len(length))[run])


def _pair_runs(streets: Streets, parts: Parts, run: Ints, oneway: Ints) -> Ints:
    """Return the run that is the other carriageway at the middle of each run, or -1."""
    opposite = np.full(run.max() + 1, -1)
    rows = np.flatnonzero(oneway)
    rows = rows[np.argsort(run[rows], kind="stable")]
    if len(rows) == 0:
        return opposite
    runs, first, line = np.unique(run[rows], return_index=True, return_inverse=True)
    limits = np.column_stack([parts.start, parts.end])[rows]
    limits = np.where(oneway[rows, None] > 0, limits, limits[:, ::-1])
    shapes = draw_parts(
        streets, parts.segment[rows], limits[:, 0], limits[:, 1], line, directed=True
    )
    ways = streets.ways.iloc[streets.segments.way[parts.segment[rows[first]]]]
    lines = gpd.GeoDataFrame(
        ways[["name", "ref", "highway"]].reset_index(drop=True).assign(oneway=1),
        geometry=shapely.get_geometry(shapes, 0),
        crs=DEGREES,
    )
    is_drawn = lines.geometry.notna().to_numpy()
    runs = runs[is_drawn]
    opposite[runs] = np.append(runs, -1)[pair_carriageways(lines[is_drawn])]
    return opposite


def _spare_doorsteps(parts: Parts, stretch: Ints, metres: Floats) -> tuple[Floats, Floats]:
    """Return where to close each part. A zone with no street would be carried over any water."""
    rows = np.flatnonzero(stretch >= 0)
    nodes, stretches = np.append(parts.tail[rows], parts.head[rows]), np.tile(stretch[rows], 2)
    lowest, highest = np.full(parts.size, len(stretch)), np.full(parts.size, -1)
    np.minimum.at(lowest, nodes, stretches)
    np.maximum.at(highest, nodes, stretches)
    is_doorstep = (lowest == highest) & np.isin(np.arange(parts.size), parts.zone_node)
    is_doorstep[parts.tail[parts.start > 0]] = True  # or a line of the closure could just cover it
    step = (parts.end - parts.start) * _DOORSTEP_METRES / np.maximum(metres, 3 * _DOORSTEP_METRES)
    return parts.start + step * is_doorstep[parts.tail], parts.end - step * is_doorstep[parts.head]


def draw_parts(
    streets: Streets, segment: Ints, start: Floats, end: Floats, line: Ints, *, directed: bool
) -> Shapes:
    """Join the parts of each `line`, whose numbers must not fall."""
    ends = np.stack([streets.along(segment, start), streets.along(segment, end)], axis=1)
    lines = shapely.multilinestrings(shapely.linestrings(ends.round(8)), indices=line)
    return np.asarray(shapely.line_merge(lines, directed=directed))
