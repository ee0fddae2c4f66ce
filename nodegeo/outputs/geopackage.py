"""Write a GeoPackage."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo.errors import InputError
from nodegeo.inputs.gdal_paths import writable
from nodegeo.outputs.captions import NO_CONGESTION
from nodegeo.outputs.files import STAMP, storable

_MOST_COLUMNS = 1990
_LOADS = ("streets", "street_changes")
_WHEN_EMPTY = {
    **dict.fromkeys(["flows", "selected_flows", "flow_changes", *_LOADS], "LineString"),
    "fit_flows": "LineString",
    "residuals": "Point",
}


def write_geopackage(
    path: Path, layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> None:
    """Write the layers of a run or a comparison, stamped with the format version."""
    with writable(path) as target:
        _write_layers(target, layers, summary["note"])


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
