"""The streets that one mode can use."""

from dataclasses import dataclass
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


@dataclass(frozen=True, repr=False, eq=False)
class Streets:
    """Nodes, segments, and a table of the ways that they belong to.

    Nothing is merged here, so every way keeps its own time and can be told apart.
    """

    mode: str
    source: str
    #: A row of longitude and latitude for each node.
    places: Floats
    segments: Segments
    #: A row for each way: ids, name, ref, highway, rank, guessed, tolled, frontage.
    ways: pd.DataFrame

    def of_way(self, column: str) -> np.ndarray:
        """Return a column of `ways` for each segment."""
        return np.asarray(self.ways[column].to_numpy()[self.segments.way])

    def directed(self) -> tuple[Ints, Ints]:
        """Return the tail and head of every direction that is open."""
        ends = np.column_stack([self.segments.tail, self.segments.head])
        is_open = self.segments.access > 0
        return ends[is_open], ends[:, ::-1][is_open]

    @property
    def kilometres(self) -> float:
        """The length of all the streets."""
        return float(self.segments.metres.sum() / 1000)

    @property
    def guessed_speed_share(self) -> float:
        """The share of the length whose speed was guessed from its class."""
        guessed = self.segments.metres[self.of_way("guessed")].sum()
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
