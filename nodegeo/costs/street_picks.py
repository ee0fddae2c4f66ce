"""Turn the settings that pick streets into segments, and list the flows that use them."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.config.edits import StreetPick
from nodegeo.costs.source import Assignable
from nodegeo.errors import InputError
from nodegeo.inputs.gis import LINE, POLYGON, read_drawn_shapes
from nodegeo.inputs.zones.zone_sets import make_unique_names
from nodegeo.network.edits.selection import Pick, Selection
from nodegeo.network.model import Streets

_SHAPES = {"within": (POLYGON,), "along": (LINE,), "across": (LINE, POLYGON)}


def pick_streets(
    entry: StreetPick, streets: Streets, reporter: Reporter, *, whole_ways: bool = False
) -> Selection:
    """Find what an entry picks. With `whole_ways`, a crossing picks all of its way."""
    keys = {"way", "name", "ref", "highway", "bridge", "tunnel", "tolerance", "heading"}
    given = entry.model_dump(include=keys, exclude_none=True)
    drawings = {}
    for key in entry.list_given(*_SHAPES):
        source = getattr(entry, key)
        kinds = (POLYGON, LINE) if key == "across" and _is_ring(source) else _SHAPES[key]
        drawings[key] = read_drawn_shapes(source, key, kinds, entry.layer, entry.crs, reporter)
        given[key] = drawings[key].shapes
    selection = Selection(streets, Pick(**given, whole_ways=whole_ways))
    for key, (_, table) in drawings.items():
        if len(idle := table.cells.index[selection.idle[key]]):
            reporter.warn(f"{table.source}, feature {listing(idle)}: no street runs {key} it.")
    return selection


def pick_select_links(
    entries: Sequence[StreetPick],
    networks: Sequence[Streets],
    reporter: Reporter,
    *,
    has_more: bool = False,
) -> list[dict[str, Selection] | None]:
    """Return what `select_links` picks in each network, by label.

    Each must be in one at least, unless the run `has_more` networks that it may be in.
    """
    by_network: list[dict[str, Selection]] = [{} for _ in networks]
    labels = make_unique_names([entry.as_typed() for entry in entries], [])
    for label, entry in zip(labels, entries, strict=True):
        faults = []
        for links, streets in zip(by_network, networks, strict=True):
            try:
                links[label] = pick_streets(entry, streets, reporter)
            except InputError as error:
                faults.append(error)
        if len(faults) == len(networks):
            fault = f"`select_links` in [output], {{ {label} }}: {faults[-1]}"
            if not has_more:
                raise InputError(fault)
            reporter.warn(fault)
    return [links if entries else None for links in by_network]


def list_flows_using(
    links: dict[str, Selection], flows: gpd.GeoDataFrame, costs: Assignable
) -> gpd.GeoDataFrame:
    """Return the flows whose paths use each link, the largest first.

    Where traffic spreads a flow over several paths, only the commuters who use the link count.
    """
    origin = costs.workers.index.get_indexer(flows["origin"])
    destination = costs.jobs.index.get_indexer(flows["destination"])
    pairs = np.column_stack([origin, destination])
    flows, shares = costs.select_assigned(pairs, flows), costs.find_users(pairs, links.values())
    link, row = np.nonzero(shares.T)
    order = np.lexsort((-flows["flow"].to_numpy()[row] * shares[row, link], link))
    users, share = flows.iloc[row[order]].reset_index(drop=True), shares[row, link][order]
    if (share != 1).any():
        for column in [name for name in users if name.partition("_")[0] == "flow"]:
            users[column] = users[column] * share
    users.insert(0, "link", pd.Series(np.array(list(links), dtype=object)[link[order]], dtype=str))
    return users


def _is_ring(source: Any) -> bool:
    return isinstance(source, list) and len(source) > 3 and source[0] == source[-1]
