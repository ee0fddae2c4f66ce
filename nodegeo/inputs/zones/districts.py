"""The user's districts: a column of the zones, a table by zone id, or a layer of polygons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.gis import POLYGON, read_drawn_shapes, read_layer, repair_shapes
from nodegeo.inputs.ids import locate_ids
from nodegeo.inputs.tables.keyed import refuse_repeats
from nodegeo.inputs.tables.reader import is_plain_table, read_table
from nodegeo.inputs.tables.table import Table, TableOptions, number_rows
from nodegeo.inputs.tables.words import TOTAL_LABEL
from nodegeo.inputs.zones.names import Names, read_names
from nodegeo.inputs.zones.zone_sets import USUAL_ID

_USUAL_NAME = ("district", "district_name", "town", "name", "namelsad", "nombre", "nome", "nom")
#: A zone whose centre is in no polygon goes to one that holds this share of its area.
_MOST_OF_A_ZONE = 0.5


@dataclass(frozen=True)
class DistrictTable:
    """A district for each of some zone ids."""

    source: str
    ids: list[str]
    names: Names

    def assign(self, zones: pd.DataFrame, reporter: Reporter) -> Names:
        """Return each zone's district, or empty text."""
        ids = list(dict.fromkeys(zones["zone"]))
        rows = locate_ids(self.ids, ids, self.source, reporter)
        pairs = pd.DataFrame({"row": rows, "name": self.names})[rows >= 0].drop_duplicates()
        if len(twice := pairs["row"][pairs["row"].duplicated()]):
            raise InputError(
                f"{self.source} gives zone {ids[twice.iloc[0]]} two districts, under two "
                "spellings of its id. Keep one."
            )
        by_id = dict(zip((ids[row] for row in pairs["row"]), pairs["name"], strict=True))
        return np.array([by_id.get(zone, "") for zone in zones["zone"]], dtype=object)


@dataclass(frozen=True)
class DistrictShapes:
    """Polygons in degrees. Several may have one name."""

    source: str
    shapes: np.ndarray
    names: Names

    def assign(self, zones: gpd.GeoDataFrame, reporter: Reporter) -> Names:
        """Return the district that holds each zone's centre, or else most of its shape."""
        centres = shapely.points(zones[["centre_lon", "centre_lat"]].to_numpy(dtype=float))
        if zones["centre_lon"].isna().all():
            raise InputError(
                f"{self.source} has polygons, but the zones have no shapes or coordinates. Give "
                "[districts] a `column`, or a table with each zone's district."
            )
        names = np.full(len(zones), "", dtype=object)
        polygon, zone = shapely.STRtree(centres).query(self.shapes, "intersects")
        # The last to be written stays, so a town wins over the county around it.
        order = np.argsort(-shapely.area(self.shapes)[polygon], kind="stable")
        names[zone[order]] = self.names[polygon[order]]
        if len(shared := np.unique(zone[names[zone] != self.names[polygon]])):
            reporter.warn(
                f"{self.source}: districts overlap at {counted(len(shared), 'zone')} "
                f"({listing(zones['zone'].iloc[shared], 3)}). Each is put in the smallest."
            )
        shapes = zones.geometry.to_numpy()
        rest = np.flatnonzero((names == "") & (shapely.area(shapes) > 0))
        polygon, zone = shapely.STRtree(shapes[rest]).query(self.shapes, "intersects")
        common = shapely.area(shapely.intersection(shapes[rest[zone]], self.shapes[polygon]))
        is_most = common > _MOST_OF_A_ZONE * shapely.area(shapes[rest[zone]])
        names[rest[zone[is_most]]] = self.names[polygon[is_most]]
        return names


def read_district_column(zones: pd.DataFrame, column: str) -> Names:
    """Return a column of the zones, in whatever case it is typed."""
    return read_names(zones, Table("The file of zones", zones, "zone").column([column], "column"))


def read_district_file(
    source: Any,
    name: str | None,
    zone_id: str | None,
    layer: str | None,
    crs: str | None,
    options: TableOptions,
    id_names: Sequence[str],
    reporter: Reporter,
) -> DistrictTable | DistrictShapes:
    """Read polygons; or a table, which a layer is too if `zone_id` names its column of ids."""
    ids, names = [zone_id] if zone_id else [*id_names, *USUAL_ID], [name] if name else _USUAL_NAME
    title = source.name if isinstance(source, Path) else "`file` in [districts]"
    if isinstance(source, Path) and is_plain_table(source):
        return _read_table(read_table(source, [ids, names], options, reporter), ids, names)
    frame = source
    if isinstance(source, Path):
        frame = read_layer(source, layer, options.encoding, reporter=reporter)
    elif isinstance(source, Mapping | pd.Series):
        frame = pd.DataFrame(list(source.items()), columns=[ids[0], names[0]], dtype=object)
    elif not isinstance(source, pd.DataFrame):
        raise InputError(
            f"{title} is a {type(source).__name__}. Give a file, a GeoDataFrame, a DataFrame, or a "
            "dict of each zone's district."
        )
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    frame = frame.rename(columns=str)
    if zone_id or not isinstance(frame, gpd.GeoDataFrame):
        return _read_table(Table(title, number_rows(frame)), ids, names)
    shapes, table = read_drawn_shapes(frame, "districts", (POLYGON,), layer, crs, reporter, title)
    column = _find_name_column(table, names, ["geometry"])
    texts = read_names(table.cells, column)
    if (texts == "").any():
        place = table.place(int((texts == "").argmax()))
        raise InputError(f"{place}: '{column}' is empty. Name the district, or remove the feature.")
    return DistrictShapes(title, repair_shapes(shapes), texts)


def _find_name_column(table: Table, names: Sequence[str], used: list[str]) -> str:
    """Return the column that is asked for, or a usual one, or the only one left."""
    others = [name for name in table.cells.columns if name not in (*used, "", "fid")]
    if len(names) > 1 and len(others) == 1:
        return str(others[0])
    return table.column(names, "name")


def _read_table(table: Table, ids: Sequence[str], names: Sequence[str]) -> DistrictTable:
    id_column = table.column(ids, "id")
    column = _find_name_column(table, names, [id_column])
    zones, districts = read_names(table.cells, id_column), read_names(table.cells, column)
    is_total = np.array([bool(TOTAL_LABEL.fullmatch(zone)) for zone in zones], dtype=bool)
    # A row that is there twice says nothing new.
    is_new = ~pd.DataFrame({"zone": zones, "district": districts}).duplicated().to_numpy()
    kept = is_new & (districts != "") & ~is_total
    table = table.where(kept)
    known = table.ids(id_column, unique=False)
    refuse_repeats(table, [pd.factorize(np.array(known, dtype=object))[0]], "zone")
    return DistrictTable(table.source, known, districts[kept])
