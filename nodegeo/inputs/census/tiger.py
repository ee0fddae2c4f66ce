"""Census shapes, as TIGER/Line and the cartographic boundary files have them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import LEVELS, coarsen_codes
from nodegeo.inputs.gis import read_layer, repair_shapes, to_degrees
from nodegeo.inputs.ids import GEOID_DIGITS
from nodegeo.inputs.tables.table import Table, number_rows

_GEOID_COLUMNS = ("GEOID20", "GEOID10", "GEOID", "BLOCKID10", "FIPS", "id", "zone")


class CensusShapes(NamedTuple):
    """Shapes in degrees, indexed by their codes as whole numbers."""

    level: str
    shapes: pd.Series
    source: str

    def dissolve(self, level: str, codes: Ints) -> np.ndarray:
        """Return the union of the shapes within each of these areas, or None if it has none."""
        if GEOID_DIGITS[level] > GEOID_DIGITS[self.level]:
            raise InputError(
                f'{self.source} holds {self.level}s, which are too large for level = "{level}". '
                f"Give `shapes` of {level}s, or none."
            )
        areas = pd.Index(coarsen_codes(self.shapes.index, level, self.level))
        parts = self.shapes.set_axis(areas)[areas.isin(codes)]
        shape_of = parts.to_dict()
        for code, pieces in parts[parts.index.duplicated(keep=False)].groupby(level=0):
            shape_of[code] = shapely.union_all(pieces.to_numpy())
        return np.array([shape_of.get(code) for code in codes.tolist()], dtype=object)


def read_census_shapes(path: Path, counties: Ints | None, reporter: Reporter) -> CensusShapes:
    """Read tracts, block groups or blocks: those of some counties, or all."""
    frame = read_layer(path, None, reporter=reporter)
    table = Table(path.name, number_rows(frame), "feature")
    if not isinstance(frame, gpd.GeoDataFrame) or (column := table.find(_GEOID_COLUMNS)) is None:
        raise InputError(
            f"{path.name} is not a layer of census shapes with a column 'GEOID'. Give a TIGER file."
        )
    ids = pd.Series(table.ids(column, unique=False), dtype=str)
    # A code that lost its leading zero is one short, and an 11-digit one may be of either kind.
    longest = int(ids.str.len().max()) if len(ids) else 0
    level = {10: "tract", 11: "tract", 12: "block group", 14: "block", 15: "block"}.get(longest)
    if level == "tract" and longest == 11 and table.find(["BLKGRPCE", "BLKGRPCE10", "BLKGRPCE20"]):
        level = "block group"
    if level is None or not ids.str.fullmatch("[0-9]+").all():
        raise InputError(
            f"{path.name}: '{column}' holds {listing(ids, 3) or 'nothing'}, not the codes of "
            "tracts, block groups or blocks. For other zones, use [zones]."
        )
    codes = ids.astype(np.int64).to_numpy()
    kept = ~(frame.geometry.isna() | frame.geometry.is_empty).to_numpy()
    if counties is not None:
        kept &= np.isin(coarsen_codes(codes, "county", level), counties)
    shapes = repair_shapes(to_degrees(frame.geometry[kept], None, path.name, reporter).to_numpy())
    return CensusShapes(level, pd.Series(shapes, codes[kept], dtype=object), path.name)


def concat_shapes(parts: Sequence[CensusShapes]) -> CensusShapes:
    """Put several files together, at the coarsest level of any."""
    level = min((part.level for part in parts), key=LEVELS.index)
    shapes = [p.shapes.set_axis(coarsen_codes(p.shapes.index, level, p.level)) for p in parts]
    return CensusShapes(level, pd.concat(shapes), listing(part.source for part in parts))
