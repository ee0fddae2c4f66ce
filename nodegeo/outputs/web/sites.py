"""What the comparison page's section on sites is filled in with."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.gis.sites import RANK_COLOURS, step_ranks
from nodegeo.outputs.site_text import explain_sites, tabulate_sites


def gather_site_section(summary: Mapping[str, Any], *, has_map: bool) -> dict[str, Any] | None:
    """Return what ``comparison_sites.html`` shows."""
    if "sites" not in summary:
        return None
    tables = [
        {
            "title": title,
            "cells": [["Site", "Rank", *heads[2:]], *([row[1], row[0], *row[2:]] for row in rows)],
        }
        for title, heads, rows in tabulate_sites(summary)
    ]
    return {"tables": tables, "notes": explain_sites(summary), "has_map": has_map}


def pack_sites(sites: gpd.GeoDataFrame | None) -> list[dict[str, Any]] | None:
    """Return the sites that have a place, in their order, or None if none can be drawn."""
    if sites is None or not {"site", "kind", "rank"} <= set(sites.columns):
        return None
    packed = []
    for kind, own in sites[sites.geometry.notna()].to_crs(DEGREES).groupby("kind", sort=False):
        places = shapely.get_coordinates(shapely.point_on_surface(own.geometry.to_numpy()))
        steps = step_ranks(own["rank"].fillna(1))
        for name, rank, place, step in zip(own["site"], own["rank"], places, steps, strict=True):
            is_ranked = pd.notna(rank)
            packed.append(
                {
                    "name": name,
                    "text": [name, f"Rank {rank:.0f} for {kind}" if is_ranked else "Not ranked"],
                    "rank": int(rank) if is_ranked else None,
                    "place": place[::-1].round(5).tolist(),
                    "colour": RANK_COLOURS[step] if is_ranked else "#111",
                }
            )
    return packed or None
