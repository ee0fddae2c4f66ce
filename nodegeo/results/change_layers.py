"""The layers of a comparison. The long ones are kept by scenario, and never needed whole."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import geopandas as gpd
import pandas as pd

from nodegeo.outputs.layers import NEGLIGIBLE_COUNT
from nodegeo.results.shelf import Shelf

#: To add a layer, list it here and put its rows in a scenario's `Difference.more`. It is then an
#: attribute of the comparison, saved and loaded; and None where a comparison lacks it.
CHANGE_LAYERS = (
    "zone_changes",
    "flow_changes",
    "street_changes",
    "edits",
    "district_changes",
    "district_flow_changes",
    *("route_changes", "link_changes", "stop_changes"),
)
#: These have a row for each OD pair or stretch of street.
LONG_LAYERS = ("flow_changes", "street_changes")
SHORT_LAYERS = tuple(name for name in CHANGE_LAYERS if name not in LONG_LAYERS)


class LayerParts(Mapping[str, gpd.GeoDataFrame]):
    """Each scenario's rows of a layer, made on demand, with the columns and types of the whole."""

    def __init__(self) -> None:
        self._parts: dict[str, Callable[[], gpd.GeoDataFrame]] = {}
        #: A row of each part, if it has one.
        self._samples: dict[str, gpd.GeoDataFrame] = {}

    def add(self, scenario: str, rows: gpd.GeoDataFrame, shelf: Shelf) -> None:
        """Put a scenario's rows away."""
        self._parts[scenario] = shelf.put(rows)
        # Taken by position, since a slice would keep the whole of its columns alive.
        self._samples[scenario] = rows.take([0] if len(rows) else [])

    def sort(self, scenarios: Iterable[str]) -> None:
        """Put the parts in this order."""
        self._parts = {name: self._parts[name] for name in scenarios}

    def __getitem__(self, scenario: str) -> gpd.GeoDataFrame:
        types = stack_layers(self._samples.values()).dtypes
        return self._parts[scenario]().reindex(columns=types.index).astype(types)

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


class ChangedRows(Mapping[str, gpd.GeoDataFrame]):
    """The parts of a long layer, less the rows in which next to nothing changes."""

    def __init__(self, parts: Mapping[str, gpd.GeoDataFrame]) -> None:
        self._parts = parts

    def __getitem__(self, scenario: str) -> gpd.GeoDataFrame:
        return select_changed(self._parts[scenario])

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def select_changed(rows: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the rows in which some count, or the speed, changes by more than a speck."""
    changes = rows.filter(regex="(^|_)change(_(?!convergence)|$)").abs()
    if {"speed", "speed_base"} <= set(rows.columns):
        changes["speed"] = (rows["speed"] - rows["speed_base"]).abs()
    return rows[(changes >= NEGLIGIBLE_COUNT).any(axis=1)]


def stack_layers(parts: Iterable[gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    """Return the parts of a layer as one."""
    parts = list(parts) or [gpd.GeoDataFrame(geometry=[])]  # with sites, there may be no scenario
    # An empty part would have a say in the columns' types.
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


def select_scenario(
    layer: gpd.GeoDataFrame | Mapping[str, gpd.GeoDataFrame], scenario: str
) -> gpd.GeoDataFrame:
    """Return one scenario's rows of a layer, whether that is whole or in parts."""
    if isinstance(layer, Mapping):
        return layer[scenario]
    return layer[layer["scenario"] == scenario].reset_index(drop=True)
