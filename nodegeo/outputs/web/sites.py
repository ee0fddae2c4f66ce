"""What the comparison page's section on sites is filled in with."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely
from markupsafe import Markup

from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.gis.sites import RANK_COLOURS, step_ranks
from nodegeo.outputs.site_text import explain_sites, tabulate_sites
from nodegeo.outputs.web.pages import render_script


def gather_site_section(
    summary: Mapping[str, Any], sites: gpd.GeoDataFrame | None, data: Mapping[str, Any] | None
) -> dict[str, Any] | None:
    """Return what ``comparison_sites.html`` shows. `data` is that of the page's other maps."""
    if "sites" not in summary:
        return None
    script = ""
    if data and sites is not None and {"site", "kind", "rank"} <= set(sites.columns):
        ground = {
            "view": data["view"],
            "streets": data["streets"],
            "land": data["zones"]["outline"],
        }
        script = render_script(["sites"], "drawSites", "document", ground | {"sites": _pack(sites)})
    return {
        "tables": tabulate_sites(summary),
        "notes": explain_sites(summary),
        "script": Markup(script),
    }


def _pack(sites: gpd.GeoDataFrame) -> list[dict[str, Any]]:
    """Return the sites that have a place, with the best last, so that it is drawn on top."""
    packed = []
    for kind, own in sites[sites.geometry.notna()].to_crs(DEGREES).groupby("kind", sort=False):
        places = shapely.get_coordinates(shapely.point_on_surface(own.geometry.to_numpy()))
        steps = step_ranks(own["rank"].fillna(1))
        for name, rank, place, step in zip(own["site"], own["rank"], places, steps, strict=True):
            packed.append(
                {
                    "text": [name, f"For {kind}"],
                    "rank": None if pd.isna(rank) else int(rank),
                    "place": place[::-1].round(5).tolist(),
                    "colour": RANK_COLOURS[step],
                }
            )
    return packed[::-1]
