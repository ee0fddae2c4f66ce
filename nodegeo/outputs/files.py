"""Write tables, the summary and charts."""

import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from nodegeo.inputs.ids import as_text
from nodegeo.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STAMP = {"nodegeo_format_version": str(FORMAT_VERSION), "nodegeo_version": __version__}

_FORMULA = re.compile(r"(?![+-]?[0-9.]+$)\s*[=+\-@]|[\t\r]")
_STORABLE = re.compile("bool|u?int(?!erval)|float32|float64|str|datetime|geometry", re.IGNORECASE)


def storable(layer: pd.DataFrame) -> pd.DataFrame:
    """Return a layer with columns that any format takes, and as a table if it has no shapes."""
    if isinstance(layer, gpd.GeoDataFrame) and len(layer) and layer.geometry.isna().all():
        layer = pd.DataFrame(layer.drop(columns=layer.geometry.name))
    # A user's column may hold lists, durations, or a spreadsheet's mix of numbers and text.
    odd = [column for column, kind in layer.dtypes.items() if not _STORABLE.match(kind.name)]
    return layer.assign(**{column: layer[column].astype(object).map(as_text) for column in odd})


def write_csv(path: Path, rows: pd.DataFrame) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gains an apostrophe."""
    table = pd.DataFrame(rows).copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        texts = table[column].dropna().unique()
        table[column] = table[column].map({t: f"'{t}" if _FORMULA.match(t) else t for t in texts})
    table.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    """Write strict JSON, in ASCII so that no reader can mistake its encoding."""
    path.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="ascii")


def write_chart(path: Path, figure: "Figure") -> None:
    """Save a chart. A letter that the font lacks is drawn as a box, which is warning enough."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(path, dpi="figure", metadata={"Software": None})
