"""The streets that one mode can use."""

from dataclasses import dataclass, field
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.arrays import Floats, Ints, Mask
from nodegeo.inputs.vectors import DEGREES
from nodegeo.network.sphere import Shapes


class Segments(NamedTuple):
    """Straight stretches of way from one node to the next, in the order of their ways.

    `access` and `seconds` have two columns: from tail to head, and from head to tail.
    """

    tail: Ints
    head: Ints
    way: Ints
    metres: Floats
    access: Ints
    seconds: Floats


class Joins(NamedTuple):
    """Nodes of added links that lie on other segments, each at a position from 0 to 1 along one."""

    node: Ints
    segment: Ints
    position: Floats


def _no_joins() -> Joins:
    return Joins(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True, repr=False, eq=False)
class Streets:
    """Nodes, segments, and a table of the ways that they belong to.

    Nothing is merged here, so every way keeps its own time and can be told apart. An edit removes
    and splits nothing, so a segment keeps its number and its cost to the last digit.
    """

    mode: str
    source: str
    #: A row of longitude and latitude for each node.
    places: Floats
    segments: Segments
    #: A row for each way: ids, name, other_names, ref, highway, rank, guessed, tolled, frontage.
    ways: pd.DataFrame
    joins: Joins = field(default_factory=_no_joins)
    #: Money per km for each segment and direction; NaN where the way's tags decide.
    edited_tolls: Floats | None = None
    #: For edited streets: the access before any edit, then the most that each later set of edits
    #: had opened. One that is shorter than the segments is from before the others were added.
    access_history: tuple[Ints, ...] = ()

    def of_way(self, column: str) -> np.ndarray:
        """Return a column of `ways` for each segment."""
        return np.asarray(self.ways[column].to_numpy()[self.segments.way])

    @property
    def is_open(self) -> Mask:
        """Whether each segment is open in some direction."""
        return np.asarray(self.segments.access.any(axis=1))

    def directed(self) -> tuple[Ints, Ints]:
        """Return the tail and head of every direction that is open, by way of the joins too."""
        (tail, head, *_), (node, on, _) = self.segments, self.joins
        ends = np.column_stack([np.r_[tail, tail[on], node], np.r_[head, node, head[on]]])
        is_open = self.segments.access[np.r_[np.arange(len(tail)), on, on]] > 0
        return ends[is_open], ends[:, ::-1][is_open]

    def tolls(self, toll_per_km: float) -> Floats:
        """Return the money per km by segment and direction, given that of tagged toll roads."""
        tagged = np.repeat(toll_per_km * self.of_way("tolled")[:, None], 2, axis=1)
        edited = self.edited_tolls
        return tagged if edited is None else np.where(np.isnan(edited), tagged, edited)

    def place_keys(self) -> Ints:
        """Return a number for each node that stands for its place, to OSM's seven decimals."""
        east, north = np.rint(self.places * 1e7).astype(np.int64).T
        return np.asarray(north * 2**33 + east)

    def along(self, segment: Ints, position: Floats) -> Floats:
        """Return the longitude and latitude of positions, from 0 to 1, along segments."""
        tail, head = (self.places[end[segment]] for end in self.segments[:2])
        step = (head - tail + 180) % 360 - 180
        return np.asarray(tail + step * position[:, None])

    @property
    def kilometres(self) -> float:
        """The length of all the streets that are open."""
        return float(self.segments.metres[self.is_open].sum() / 1000)

    @property
    def guessed_speed_share(self) -> float:
        """The share of the length whose speed was guessed from its class."""
        guessed = self.segments.metres[self.of_way("guessed") & self.is_open].sum()
        return float(guessed / 1000 / self.kilometres) if guessed else 0.0

    def lines(self, chosen: Mask) -> tuple[Shapes, Ints]:
        """Join the chosen segments into unbroken lines, and say which line each is in."""
        tail, head, way = (column[chosen] for column in self.segments[:3])
        starts = np.ones(len(tail), dtype=bool)
        starts[1:] = (way[1:] != way[:-1]) | (tail[1:] != head[:-1])
        line = np.cumsum(starts) - 1
        first = np.flatnonzero(starts)
        nodes, owner = np.insert(head, first, tail[first]), np.insert(line, first, line[first])
        if len(nodes) == 0:
            return np.empty(0, dtype=object), line
        return shapely.linestrings(self.places[nodes], indices=owner), line

    def table(self) -> gpd.GeoDataFrame:
        """Return a line for each unbroken stretch of way, with its length and times."""
        real = self.segments.metres > 0
        lines, line = self.lines(real)
        first = np.flatnonzero(real)[np.flatnonzero(np.diff(line, prepend=-1))]
        ways = self.ways.iloc[self.segments.way[first]].reset_index(drop=True)
        seconds = np.where(self.segments.access > 0, self.segments.seconds, np.nan)[real]
        columns = {
            "way": [ids[0] for ids in ways["ids"]],
            **{name: ways[name] for name in ("name", "ref", "highway")},
            "metres": np.bincount(line, self.segments.metres[real]),
            "forward_minutes": np.bincount(line, seconds[:, 0]) / 60,
            "backward_minutes": np.bincount(line, seconds[:, 1]) / 60,
            "private": self.segments.access[first].max(axis=1) == 1,
            "guessed_speed": ways["guessed"],
        }
        return gpd.GeoDataFrame(columns, geometry=lines, crs=DEGREES)
