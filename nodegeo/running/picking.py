"""Turn the settings that pick streets into segments, and list the flows that use them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.config_edits import Entry, StreetPick
from nodegeo.costs import NetworkCosts
from nodegeo.errors import InputError
from nodegeo.finishing.trips import trips_using
from nodegeo.inputs.drawn import LINE, POLYGON, read_drawn
from nodegeo.inputs.zones import free_names
from nodegeo.network.edits.selection import Pick, Selection
from nodegeo.network.model import Streets

_SHAPES = {"within": (POLYGON,), "along": (LINE,), "across": (LINE, POLYGON)}


def select(
    entry: StreetPick, streets: Streets, reporter: Reporter, *, whole_ways: bool = False
) -> Selection:
    """Find what an entry picks. With `whole_ways`, a crossing picks all of its way."""
    given = entry.model_dump(
        include={"way", "name", "ref", "highway", "tolerance", "heading"}, exclude_none=True
    )
    drawings = {}
    for key in entry.given(*_SHAPES):
        source = getattr(entry, key)
        kinds = (POLYGON, LINE) if key == "across" and _is_ring(source) else _SHAPES[key]
        drawings[key] = read_drawn(source, key, kinds, entry.layer, entry.crs, reporter)
        given[key] = drawings[key].shapes
    found = Selection(streets, Pick(**given, whole_ways=whole_ways))
    for key, (_, table) in drawings.items():
        if len(idle := table.cells.index[found.idle[key]]):
            reporter.warn(f"{table.source}, feature {listing(idle)}: no street runs {key} it.")
    return found


def as_typed(entry: Entry) -> str:
    """Return an entry much as the configuration has it."""
    own = sorted(entry.given(*type(entry).model_fields), key=lambda key: key in Entry.model_fields)
    return ", ".join(f"{key} = {shown(getattr(entry, key))}" for key in own)


def shown(value: Any) -> str:
    """Return a value much as it was typed."""
    if isinstance(value, tuple):
        value = list(value)
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, str | Path):
        return f'"{getattr(value, "name", value)}"'
    if isinstance(value, list) and value and isinstance(value[0], list | tuple):
        return f"{len(value)} points"
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list):
        return f"[{listing(map(shown, value), 4)}]"
    if isinstance(value, dict):
        return f"{{ {listing(f'{key} = {shown(each)}' for key, each in value.items())} }}"
    return str(value).lower() if isinstance(value, int) else f"a {type(value).__name__}"


def selected(
    entries: Sequence[StreetPick],
    networks: Sequence[Streets],
    reporter: Reporter,
    more: bool = False,
) -> list[dict[str, Selection] | None]:
    """Return what `select_links` picks in each network, by label.

    Each must be in one at least, unless there are `more` networks that it may be in.
    """
    found: list[dict[str, Selection]] = [{} for _ in networks]
    for label, entry in zip(free_names([as_typed(e) for e in entries], []), entries, strict=True):
        faults = []
        for own, streets in zip(found, networks, strict=True):
            try:
                own[label] = select(entry, streets, reporter)
            except InputError as error:
                faults.append(error)
        if len(faults) == len(networks):
            fault = f"`select_links` in [output], {{ {label} }}: {faults[-1]}"
            if not more:
                raise InputError(fault)
            reporter.warn(fault)
    return [own if entries else None for own in found]


def flows_using(
    links: dict[str, Selection], flows: gpd.GeoDataFrame, pairs: Ints, costs: NetworkCosts
) -> gpd.GeoDataFrame:
    """Return the flows whose paths use each link, the largest first. `pairs` has a row for each."""
    uses = trips_using(costs, pairs, links.values())
    link, row = np.nonzero(uses.T)
    order = np.lexsort((-flows["flow"].to_numpy()[row], link))
    found = flows.iloc[row[order]].reset_index(drop=True)
    found.insert(0, "link", pd.Series(np.array(list(links), dtype=object)[link[order]], dtype=str))
    return found


def _is_ring(source: Any) -> bool:
    return isinstance(source, list) and len(source) > 3 and source[0] == source[-1]
