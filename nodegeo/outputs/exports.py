"""Results in the forms that other programs read: OMX, GeoParquet and flowmap.blue's tables."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo.inputs.ids import argsort_ids
from nodegeo.inputs.skims.omx import OWN_IDS
from nodegeo.outputs.files import STAMP, storable, write_csv
from nodegeo.outputs.layers import list_zone_names

_LAYERS = ("flows", "zones", "residuals", "streets")
EXPORT_FILES = {
    "omx": ("matrices.omx", "matrices_zones.csv"),
    "parquet": (*(f"{name}.parquet" for name in _LAYERS), "costs.parquet"),
    "flowmap": ("flowmap_locations.csv", "flowmap_flows.csv"),
}
#: The formats that hold every OD pair's cost.
FORMATS_WITH_SKIM = ("omx", "parquet")

_PAIRS_AT_ONCE = 4_000_000


class Exported(NamedTuple):
    """What there is to export."""

    layers: Mapping[str, gpd.GeoDataFrame]
    #: Of the origins, and of the destinations.
    zone_ids: tuple[pd.Index, pd.Index]
    #: Returns the skim, with origins as rows. None if it is not known.
    costs: Callable[[], pd.DataFrame] | None
    summary: Mapping[str, Any]


def write_export(kind: str, folder: Path, result: Exported) -> None:
    """Write the files of one format."""
    write = {"omx": _write_omx, "parquet": _write_parquet, "flowmap": _write_flowmap}[kind]
    write([folder / name for name in EXPORT_FILES[kind]], result)


def list_omx_zones(origins: pd.Index, destinations: pd.Index) -> pd.Index:
    """Return the ids of the rows, and so of the columns, of an OMX file's square matrices."""
    ids = list(dict.fromkeys([*origins, *destinations]))
    return pd.Index([ids[position] for position in argsort_ids(ids)])


def _write_omx(paths: list[Path], result: Exported) -> None:
    import h5py  # slow to load

    ids, flows = list_omx_zones(*result.zone_ids), result.layers["flows"]
    numbers = _number_zones(list(ids))
    origin, destination = ids.get_indexer(flows["origin"]), ids.get_indexer(flows["destination"])
    known = (origin >= 0) & (destination >= 0)
    with paths[0].open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(ids)] * 2, np.int32)
        for key, value in STAMP.items():
            file.attrs[key] = np.bytes_(value)
        data = file.create_group("data")

        def add_matrix(name: str, values: Floats) -> Any:
            # Readers that are built on PyTables see only a matrix that is chunked.
            return data.create_dataset(
                name, data=values, chunks=True, compression="gzip", compression_opts=1, shuffle=True
            )

        for column in ["flow", *(f"flow_{name}" for name in result.summary["groups"] or ())]:
            values = np.zeros((len(ids), len(ids)))
            values[origin[known], destination[known]] = flows[column].to_numpy()[known]
            add_matrix(column.replace("/", "_"), values)
        if result.costs is not None:
            skim = result.costs().reindex(ids, columns=ids, fill_value=np.inf).to_numpy()
            add_matrix("cost", skim).attrs["unit"] = np.bytes_(result.summary["cost_unit"].encode())
        file.create_group("lookup").create_dataset("zone", data=numbers)
        if list(map(str, numbers)) != list(ids):
            file.create_dataset(OWN_IDS, data=np.array([text.encode() for text in ids]))
    rows = {"row": np.arange(1, len(ids) + 1), "number": numbers, "zone": ids}
    write_csv(paths[1], pd.DataFrame(rows))


def _number_zones(ids: list[str]) -> np.ndarray:
    """Return the ids as whole numbers if they all are, and else number the zones from 1."""
    if all(re.fullmatch(r"[0-9]{1,18}", text) for text in ids):
        numbers = np.array(list(map(int, ids)), dtype=np.int64)
        if len(np.unique(numbers)) == len(ids):
            return numbers.astype(np.int32) if numbers.max() < 2**31 else numbers
    return np.arange(1, len(ids) + 1, dtype=np.int32)


def _write_parquet(paths: list[Path], result: Exported) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    for path, name in zip(paths, _LAYERS, strict=False):
        table = storable(result.layers[name])
        table.attrs = dict(STAMP)
        with path.open("wb") as stream:
            table.to_parquet(stream, index=False)
    if result.costs is None:
        return
    costs = result.costs()
    origins, destinations = (pa.array(list(ids), pa.string()) for ids in costs.axes)
    types = {"origin": pa.string(), "destination": pa.string(), "cost": pa.float64()}
    step = max(1, _PAIRS_AT_ONCE // max(len(destinations), 1))
    schema = pa.schema(types, metadata=STAMP)
    with paths[-1].open("wb") as stream, parquet.ParquetWriter(stream, schema) as writer:
        for first in range(0, len(origins), step):
            block = costs.to_numpy()[first : first + step]
            row, column = np.nonzero(np.isfinite(block))
            columns = origins.take(row + first), destinations.take(column), block[row, column]
            writer.write_table(pa.table(list(columns), schema=schema))


def _write_flowmap(paths: list[Path], result: Exported) -> None:
    zones, flows = result.layers["zones"], result.layers["flows"]
    # An id that two sets of zones share for different places needs another for one of them.
    is_shared = zones["zone"].duplicated(keep=False) & (zones["role"] == "destination")
    ids = zones["zone"].mask(is_shared, zones["zone"] + " (jobs)")
    names = [name or zone for name, zone in zip(list_zone_names(zones) or ids, ids, strict=True)]
    locations = {"id": ids, "name": names, "lat": zones["centre_lat"], "lon": zones["centre_lon"]}
    write_csv(paths[0], pd.DataFrame(locations))
    renamed = dict(zip(zones["zone"][is_shared], ids[is_shared], strict=True))
    rows = {"origin": flows["origin"], "dest": flows["destination"].replace(renamed)}
    write_csv(paths[1], pd.DataFrame({**rows, "count": flows["flow"]}))
