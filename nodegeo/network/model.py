"""The streets that one mode can use."""

from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.inputs.gis import DEGREES
from nodegeo.network.geography import Shapes
from nodegeo.network.ways import NamedPlace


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

    @property
    def ends(self) -> Ints:
        """A row of tail and head for each segment."""
        return np.column_stack([self.tail, self.head])


class Spans(NamedTuple):
    """Where each segment lies, between 0 and 1, on its *whole*: itself before any edit cut it."""

    whole: Ints
    start: Floats
    end: Floats

    def position_on_whole(self, segment: Ints, position: Floats) -> Floats:
        """Turn positions along segments into positions along their wholes, both from 0 to 1."""
        return np.asarray(self.start[segment] * (1 - position) + self.end[segment] * position)


@dataclass(frozen=True, repr=False, eq=False)
class Streets:
    """Nodes, segments, and a table of the ways that they belong to.

    Nothing is merged here, so every way keeps its own time and can be told apart. An edit removes
    no segment, and those that it cuts keep their sum of costs to the last digit.
    """

    mode: str
    source: str
    #: A row of longitude and latitude for each node.
    places: Floats
    segments: Segments
    #: A row for each way: ids, name, other_names, ref, highway, rank, guessed, tolled, frontage;
    #: and, except in a pickle of format 1, one_way, bridge, tunnel and `LANE_COLUMNS`.
    ways: pd.DataFrame
    #: None until an edit cuts a segment.
    cuts: Spans | None = None
    #: Money per km by segment, by direction, and for the road's own toll and a charge on crossing
    #: it. The first is NaN where the way's tags decide.
    edited_tolls: Floats | None = None
    #: For edited streets: the access before any edit, then the most that each later set of edits
    #: had opened.
    access_history: tuple[Ints, ...] = ()
    #: The nodes that have traffic signals.
    signals: tuple[int, ...] = ()
    #: By segment and direction: the lanes that edits have added, and their factor on its capacity.
    edited_lanes: Floats | None = None
    #: The towns and neighbourhoods that came with the streets.
    named_places: tuple[NamedPlace, ...] = ()
    #: Whether any of them are OpenStreetMap's, which must then be credited.
    is_osm: bool = True

    @property
    def spans(self) -> Spans:
        """Where each segment lies on its whole."""
        count = len(self.segments.way)
        return self.cuts or Spans(np.arange(count), np.zeros(count), np.ones(count))

    def uncut(self) -> "Streets":
        """Return the whole segments as streets. Only their places, lengths and ways hold."""
        if self.cuts is None:
            return self
        first = np.flatnonzero(np.diff(self.cuts.whole, prepend=-1))
        tail, head, way, metres, access, seconds = self.segments
        last, metres = np.append(first[1:], 0) - 1, np.add.reduceat(metres, first)
        segments = Segments(
            tail[first], head[last], way[first], metres, access[first], seconds[first]
        )
        return Streets(self.mode, self.source, self.places, segments, self.ways, is_osm=self.is_osm)

    def of_way(self, column: str) -> np.ndarray:
        """Return a column of `ways` for each segment."""
        return np.asarray(self.ways[column].to_numpy()[self.segments.way])

    @property
    def is_open(self) -> Mask:
        """Whether each segment is open in some direction."""
        return np.asarray(np.logical_or(*self.segments.access.T))

    def directed_links(self) -> tuple[Ints, Ints]:
        """Return the tail and head node of every directed link that is open."""
        ends, is_open = self.segments.ends, self.segments.access > 0
        return ends[is_open], ends[:, ::-1][is_open]

    def tolls(self, toll_per_km: float) -> Floats:
        """Return the money per km by segment and direction, given that of tagged toll roads."""
        tagged = np.repeat(toll_per_km * self.of_way("tolled")[:, None], 2, axis=1)
        if self.edited_tolls is None:
            return tagged
        road, crossing = np.moveaxis(self.edited_tolls, 2, 0)
        return np.asarray(np.where(np.isnan(road), tagged, road) + crossing)

    @property
    def bounds(self) -> Floats:
        """The west, south, east and north of the nodes, in degrees."""
        return np.concatenate([self.places.min(axis=0), self.places.max(axis=0)])

    def along(self, segment: Ints, position: Floats) -> Floats:
        """Return the longitude and latitude of positions, from 0 to 1, along segments."""
        tail = self.places[self.segments.tail[segment]]
        head = self.places[self.segments.head[segment]]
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
        segments = self.segments
        tail, head, way = segments.tail[chosen], segments.head[chosen], segments.way[chosen]
        starts = np.ones(len(tail), dtype=bool)
        starts[1:] = (way[1:] != way[:-1]) | (tail[1:] != head[:-1])
        line = np.cumsum(starts) - 1
        first = np.flatnonzero(starts)
        nodes = np.insert(head, first, tail[first])
        line_of_node = np.insert(line, first, line[first])
        if len(nodes) == 0:
            return np.empty(0, dtype=object), line
        return shapely.linestrings(self.places[nodes], indices=line_of_node), line

    def table(self) -> gpd.GeoDataFrame:
        """Return a line for each unbroken stretch of way, with its length and times."""
        has_length = self.segments.metres > 0
        lines, line = self.lines(has_length)
        first = np.flatnonzero(has_length)[np.flatnonzero(np.diff(line, prepend=-1))]
        ways = self.ways.iloc[self.segments.way[first]].reset_index(drop=True)
        seconds = np.where(self.segments.access > 0, self.segments.seconds, np.nan)[has_length]
        columns = {
            "way": [ids[0] for ids in ways["ids"]],
            **{name: ways[name] for name in ("name", "ref", "highway")},
            "metres": np.bincount(line, self.segments.metres[has_length]),
            "forward_minutes": np.bincount(line, seconds[:, 0]) / 60,
            "backward_minutes": np.bincount(line, seconds[:, 1]) / 60,
            "private": self.segments.access[first].max(axis=1) == 1,
            "guessed_speed": ways["guessed"],
        }
        return gpd.GeoDataFrame(columns, geometry=lines, crs=DEGREES)
