"""Write the GeoPackage, the table of flows, the summary and the chart."""

import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo.errors import InputError
from nodegeo.inputs.gdal_paths import writable
from nodegeo.inputs.ids import as_text
from nodegeo.outputs.captions import NO_CONGESTION
from nodegeo.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STAMP = {"nodegeo_format_version": str(FORMAT_VERSION), "nodegeo_version": __version__}

_FORMULA = re.compile(r"(?![+-]?[0-9.]+$)\s*[=+\-@]|[\t\r]")
_STORABLE = re.compile("bool|u?int(?!erval)|float32|float64|str|datetime|geometry", re.IGNORECASE)
_MOST_COLUMNS = 1990
_LOADS = ("streets", "street_changes")
_WHEN_EMPTY = {
    **dict.fromkeys(["flows", "selected_flows", "flow_changes", *_LOADS], "LineString"),
    "fit_flows": "LineString",
    "residuals": "Point",
}


def write_geopackage(path: Path, layers: Mapping[str, pd.DataFrame], note: str) -> None:
    """Write the layers, stamped with the format version, and each described by `note`."""
    with writable(path) as target:
        _write_layers(target, layers, note)


def _write_layers(path: Path, layers: Mapping[str, pd.DataFrame], note: str) -> None:
    for name, layer in layers.items():
        if len(layer.columns) > _MOST_COLUMNS:
            raise InputError(
                f"The layer '{name}' would have {len(layer.columns):,} columns, and a GeoPackage "
                f"holds {_MOST_COLUMNS:,}. Remove columns from the zones, or use fewer groups."
            )
        layer = storable(layer)
        about = f"{NO_CONGESTION} {note}".strip() if name in _LOADS else note
        try:
            pyogrio.write_dataframe(
                layer,
                path,
                layer=name,
                driver="GPKG",
                geometry_type=_WHEN_EMPTY.get(name) if "geometry" in layer else None,
                promote_to_multi=isinstance(layer, gpd.GeoDataFrame)
                and layer.geom_type.nunique() > 1,
                dataset_metadata=STAMP,
                # 1.2 opens in older QGIS with no warning.
                dataset_options={"VERSION": "1.2"},
                layer_options={"DESCRIPTION": about} if about else None,
            )
        except (DataLayerError, DataSourceError) as error:
            raise OSError(str(error)) from error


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
