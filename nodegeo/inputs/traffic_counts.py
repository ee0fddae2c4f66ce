"""Traffic counts: where each station is, which road and direction it is on, and what it counted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.gis import DEGREES, LINE, POLYGON, is_projected, read_layer, to_degrees
from nodegeo.inputs.tables.reader import is_plain_table, read_table
from nodegeo.inputs.tables.table import Table, TableOptions, number_rows
from nodegeo.inputs.tables.words import is_total

_USUAL_NAMES = {
    "volume": ("volume", "vehicles", "count", "flow"),
    "id": ("station", "station id", "site", "site id", "count point id", "id", "label"),
    "x": ("lon", "longitude", "lng", "long", "x", "easting"),
    "y": ("lat", "latitude", "y", "northing"),
    "way": ("way", "ways", "way id", "way ids", "osm way id", "osm way", "osm id", "osmid"),
    "road": ("road", "road name", "street", "street name", "route", "ref", "name", "location"),
    "direction": ("direction", "direction of travel", "dir", "heading", "bearing"),
}
_GRID_NAMES = ("x", "easting", "y", "northing")
_NO_VALUE = ("-", "--", "\u2013", "\u2014", ".", "?", "n/a", "#n/a", "na", "nan", "null", "none")

_POINTS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
_BEARINGS = {point: 45.0 * turn for turn, point in enumerate(_POINTS)}
_COMPASS_WORD = re.compile(r"(n)orth|(e)ast|(s)outh|(w)est|bound|ward")
_EVERY_DIRECTION = re.compile(
    r"|[bct]|(both|all|combined|total|bi|two|2|one|1)(ways?|dir(ection(s|al)?)?)?|ns|sn|ew|we"
)


@dataclass(frozen=True)
class StationColumns:
    """How to read a file of counts. A column that is not named is looked for by its usual names."""

    volume: str | None = None
    id: str | None = None
    x: str | None = None
    y: str | None = None
    way: str | None = None
    road: Sequence[str] | None = None
    direction: str | None = None
    crs: str | None = None
    layer: str | None = None
    options: TableOptions = field(default_factory=TableOptions)

    def list_names(self, key: str) -> Sequence[str]:
        """Return the names that a setting's column may have, the likeliest first."""
        if (given := getattr(self, key)) is not None:
            return [given] if isinstance(given, str) else given
        if key in ("x", "y") and is_projected(self.crs):
            return sorted(_USUAL_NAMES[key], key=lambda name: name not in _GRID_NAMES)
        return _USUAL_NAMES[key]

    def find(self, table: Table, key: str) -> str | None:
        """Return a setting's column. One that the user named must be there."""
        names = self.list_names(key)
        return table.find(names) if getattr(self, key) is None else table.column(names, key)


class Stations(NamedTuple):
    """The places where traffic was counted. Each has a point, or ways, or both."""

    source: str
    labels: list[str]
    #: A row of longitude and latitude for each, or of NaN.
    places: Floats
    ways: list[tuple[int, ...]]
    #: What the file calls each one's road, in each column that does.
    roads: list[tuple[str, ...]]
    #: The direction of travel in degrees clockwise from north, or NaN for both directions.
    bearings: Floats


def read_traffic_counts(
    path: Path, how: StationColumns, reporter: Reporter
) -> tuple[Stations, Floats]:
    """Return the stations that have a place and a count above 0, and those counts."""
    table = _load_table(path, how, reporter)
    if table.cells.empty:
        raise InputError(f"{table.source} holds no counts. Check that it is the right file.")
    volume = table.column(how.list_names("volume"), "volume")
    places = _read_places(table, how, reporter)
    # Ids of ways go stale, so beside coordinates only our own name for them is taken as meant.
    way = how.find(table, "way") if how.way or places is None else table.find(["way"])
    if places is None and way is None:
        raise InputError(
            f"{table.source} does not say where its counts are. Set `x` and `y`, or `way`, to "
            f"some of its columns: {listing(filter(None, table.cells.columns), 30)}."
        )
    places = np.full((len(table.cells), 2), np.nan) if places is None else places
    ways = _read_ways(table, way) if way else [()] * len(places)
    has_place = np.isfinite(places).all(axis=1) | np.array([bool(ids) for ids in ways])
    volumes = np.full(len(places), np.nan)
    volumes[has_place] = table.where(has_place).numbers(
        volume, "Give the number of vehicles, or leave the cell empty.", blanks=_NO_VALUE
    )
    is_sum = _mark_total(table, volumes)
    kept = (volumes > 0) & ~is_sum
    if not kept.any():
        raise InputError(
            f"{table.source} has no {table.row_word} with both a place and a '{volume}' above 0. "
            "Check that `volume` names the column of vehicles counted."
        )
    _report_left_out(table, ~has_place, "with no place", reporter)
    _report_left_out(table, is_sum, "with the total", reporter)
    is_blank = has_place & ~(volumes > 0)
    _report_left_out(table, is_blank, f"whose '{volume}' is empty, 0 or less", reporter)

    table = table.where(kept)
    stations = Stations(
        table.source,
        _read_labels(table, how.find(table, "id")),
        places[kept],
        [ways[row] for row in np.flatnonzero(kept)],
        _read_roads(table, how),
        _read_bearings(table, how.find(table, "direction")),
    )
    _warn_of_repeats(table, stations, reporter)
    return stations, volumes[kept]


def _load_table(path: Path, how: StationColumns, reporter: Reporter) -> Table:
    if is_plain_table(path):
        wanted = [how.list_names(key) for key in ("volume", "id", "x", "y", "way")]
        return read_table(path, wanted, how.options, reporter)
    frame = read_layer(path, how.layer, how.options.encoding, reporter=reporter)
    return Table(path.name, number_rows(frame.rename(columns=str)), "feature", how.options.decimal)


def _read_places(table: Table, how: StationColumns, reporter: Reporter) -> Floats | None:
    """Return each row's longitude and latitude, or None if the table has no coordinates."""
    if getattr(table.cells, "active_geometry_name", None) and not (how.x or how.y):
        shapes = to_degrees(table.cells.geometry, how.crs, table.source, reporter).to_numpy()
        return _locate_shapes(table, shapes)
    if not (how.x or how.y or (how.find(table, "x") and how.find(table, "y"))):
        return None
    columns = [table.column(how.list_names(key), key) for key in ("x", "y")]
    has_numbers = np.array([not is_total(text) for text in table.texts(columns[0])], dtype=bool)
    places = np.full((len(table.cells), 2), np.nan)
    for axis, column in enumerate(columns):
        places[has_numbers, axis] = table.where(has_numbers).numbers(
            column,
            "Give the coordinate as a decimal number.",
            small=not is_projected(how.crs),
            blanks=_NO_VALUE,
        )
    places[(places == 0).all(axis=1)] = np.nan  # as databases write a missing place
    known = np.isfinite(places).all(axis=1)
    points = gpd.GeoSeries(shapely.points(places[known]))
    places[~known] = np.nan
    places[known] = to_degrees(points, how.crs or DEGREES, table.source, reporter).get_coordinates()
    return places


def _locate_shapes(table: Table, shapes: np.ndarray) -> Floats:
    """Return where points are, and the middle of lines."""
    kinds = shapely.get_dimensions(shapes)
    if (kinds == POLYGON).any():
        place = table.place(int((kinds == POLYGON).argmax()))
        raise InputError(f"{place} is a polygon. Give counts as points, or as lines along streets.")
    points = shapely.centroid(shapes)
    points[kinds == LINE] = shapely.line_interpolate_point(
        shapes[kinds == LINE], 0.5, normalized=True
    )
    return np.asarray(shapely.bounds(points)[:, :2])


def _read_ways(table: Table, column: str) -> list[tuple[int, ...]]:
    ways = []
    for row, text in enumerate(table.texts(column)):
        if re.search(r"\d[eE]\+\d", text):
            raise InputError(
                f"{table.place(row)}: '{column}' is \"{text}\", an id that a spreadsheet has "
                "rounded. Go back to the source, and import that column as text."
            )
        if re.fullmatch(r"\d{1,3}(\D\d{3}){2,}", text) and ";" not in text:  # 12,206,162
            text = re.sub(r"\D", "", text)
        ids = re.findall(r"\d+", re.sub(r"[.,]0+\b", "", text))
        ways.append(tuple(dict.fromkeys(map(int, ids))))
    return ways


def _mark_total(table: Table, volumes: Floats) -> Mask:
    """Mark a row that is called a total and is one, where a spreadsheet summed every column."""
    adds_up = np.isclose(2 * volumes, np.nansum(volumes), rtol=1e-3)
    for row in np.flatnonzero(adds_up):
        cells = table.cells.iloc[row]
        adds_up[row] = any(isinstance(cell, str) and is_total(cell) for cell in cells)
    return adds_up


def _read_labels(table: Table, column: str | None) -> list[str]:
    texts = table.texts(column) if column else [""] * len(table.cells)
    ids = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in texts]
    return [
        id_ or f"{table.row_word} {row}" for id_, row in zip(ids, table.cells.index, strict=True)
    ]


def _read_roads(table: Table, how: StationColumns) -> list[tuple[str, ...]]:
    found = (
        table.find([name]) if how.road is None else table.column([name], "road")
        for name in how.list_names("road")
    )
    columns = [table.texts(column) for column in found if column]
    return [tuple(texts[row] for texts in columns if texts[row]) for row in range(len(table.cells))]


def _read_bearings(table: Table, column: str | None) -> Floats:
    if column is None:
        return np.full(len(table.cells), np.nan)
    texts = table.texts(column)
    # Agencies number the compass points, or the two directions, in ways that cannot be told apart.
    are_codes = all(len(text) <= 1 for text in texts if text[:1].isdigit())
    bearings = [None if are_codes and text.isdigit() else _parse_bearing(text) for text in texts]
    if None in bearings:
        row = bearings.index(None)
        raise InputError(
            f"{table.place(row)}: '{column}' is \"{texts[row]}\". Give the direction of travel as "
            'N, NE, northbound and so on, as degrees from north, or as "both". If the counts are '
            "all for both directions, remove or rename the column."
        )
    return np.array(bearings, dtype=float)


def _parse_bearing(text: str) -> float | None:
    """Return degrees from north, NaN for both directions, or None if the text is no direction."""
    if degrees := re.fullmatch(r"(\d{1,3})([.,]\d+)? ?°?", text):
        return float(degrees[1]) if int(degrees[1]) <= 360 else None
    word = re.sub(r"[\W_]", "", "" if text.casefold() in _NO_VALUE else text.casefold())
    word = _COMPASS_WORD.sub(lambda found: "".join(filter(None, found.groups())), word)
    word = re.sub(r"(?<=[nesw])b(?=[nesw]|$)", "", word)  # NB, and NB/SB
    return np.nan if _EVERY_DIRECTION.fullmatch(word) else _BEARINGS.get(word)


def _report_left_out(table: Table, chosen: Mask, fault: str, reporter: Reporter) -> None:
    if chosen.any():
        reporter.warn(
            f"{table.source}: left out {counted(chosen.sum(), table.row_word)} {fault} "
            f"({listing(table.cells.index[chosen])})."
        )


def _warn_of_repeats(table: Table, stations: Stations, reporter: Reporter) -> None:
    """Warn of several rows for one place, which are often hours, lanes or directions."""
    keys = pd.DataFrame(stations.places).assign(
        ways=stations.ways, roads=stations.roads, bearings=stations.bearings
    )
    if (repeated := keys.duplicated(keep=False).to_numpy()).any():
        reporter.warn(
            f"{table.source}, {table.row_word}s {listing(table.cells.index[repeated])}: several "
            "counts have the same place and direction as another, and each is compared with the "
            "whole period's volume. If those of one place are hours or lanes, add them up; if "
            "directions, set `direction`."
        )
