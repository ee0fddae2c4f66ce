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
from nodegeo.inputs.census.codes import DIGITS, LEVELS
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.vectors import read_layer, to_degrees

_IDS = ("GEOID20", "GEOID10", "GEOID", "BLOCKID10", "FIPS", "id", "zone")


class CensusShapes(NamedTuple):
    """Shapes in degrees, indexed by their codes as whole numbers."""

    level: str
    shapes: pd.Series
    source: str

    def merged(self, level: str, codes: Ints) -> np.ndarray:
        """Return a shape, or None, for each of these areas, which are no smaller than our own."""
        if DIGITS[level] > DIGITS[self.level]:
            raise InputError(
                f'{self.source} holds {self.level}s, which are too large for level = "{level}". '
                f"Give `shapes` of {level}s, or none."
            )
        owner = self.shapes.index // 10 ** (DIGITS[self.level] - DIGITS[level])
        parts = self.shapes.set_axis(owner)[owner.isin(codes)]
        whole = parts.to_dict()
        for code, own in parts[parts.index.duplicated(keep=False)].groupby(level=0):
            whole[code] = shapely.union_all(own.to_numpy())
        return np.array([whole.get(code) for code in codes.tolist()], dtype=object)


def read_census_shapes(path: Path, counties: Ints | None, reporter: Reporter) -> CensusShapes:
    """Read tracts, block groups or blocks: those of some counties, or all."""
    frame = read_layer(path, None, reporter=reporter)
    table = Table(path.name, frame.set_axis(range(1, len(frame) + 1)), "feature")
    if not isinstance(frame, gpd.GeoDataFrame) or (column := table.find(_IDS)) is None:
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
        kept &= np.isin(codes // 10 ** (DIGITS[level] - DIGITS["county"]), counties)
    shapes = to_degrees(frame.geometry[kept], None, path.name, reporter).to_numpy().copy()
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure")
    return CensusShapes(level, pd.Series(shapes, codes[kept], dtype=object), path.name)


def joined_shapes(parts: Sequence[CensusShapes]) -> CensusShapes:
    """Put several files together, at the coarsest level of any."""
    level = min((part.level for part in parts), key=LEVELS.index)
    shapes = [
        part.shapes.set_axis(part.shapes.index // 10 ** (DIGITS[part.level] - DIGITS[level]))
        for part in parts
    ]
    return CensusShapes(level, pd.concat(shapes), listing(part.source for part in parts))
