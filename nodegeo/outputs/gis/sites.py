"""The QGIS style of the `sites` layer, and what it and its fields mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Ints
from nodegeo.outputs.gis import rules
from nodegeo.outputs.gis.qml import Rule, Style, quote_text

SITE_LAYER = "Each candidate site, with its rank, its newcomers' commute, and its effect on others."
SITE_FIELDS = {
    "site": "the site's name",
    "kind": "what it is for; each kind is ranked by itself",
    "rank": "its place among its kind; 1 is the best",
    "zone": "the existing zone whose costs it takes",
    "caution": "why it ranks last, or not at all",
}
#: ColorBrewer's PRGn, from the best to the worst.
RANK_COLOURS = ("#1b7837", "#7fbf7b", "#e8e8e8", "#af8dc3", "#762a83")
_NO_RANK = "#111111"


def style_sites(layer: pd.DataFrame, _: Mapping[str, Any]) -> list[Style]:
    """Return the sites by rank: as squares, since a site is a speck on a map of the city."""
    styles = []
    for title, squares in (("Sites by rank; as squares", True), ("Sites by rank", False)):
        legend = []
        for kind, sites in layer.groupby("kind", sort=False):
            ranked = sites.dropna(subset="rank")
            steps, shades = step_ranks(ranked["rank"]), []
            for step, band in ranked.groupby(steps):
                first, last = int(band["rank"].min()), int(band["rank"].max())
                label = (
                    f"{first}: {band['site'].iloc[0]}" if len(band) == 1 else f"{first} to {last}"
                )
                shades.append(
                    (label, f'"rank" >= {first} AND "rank" <= {last}', RANK_COLOURS[step])
                )
            shades.append(("not ranked", '"rank" IS NULL', _NO_RANK))
            children = rules.build_zone_rules(sites, shades, squares=squares)
            legend.append(
                Rule(f"Sites for {kind}", f'"kind" = {quote_text(kind)}', children=children)
            )
        styles.append(Style(title, legend, '-"rank"', label_field="site"))
    return styles


def step_ranks(ranks: pd.Series) -> Ints:
    """Return which of the colours each rank has."""
    behind = ranks.to_numpy(dtype=float) - 1
    steps = np.rint(behind / behind.max(initial=1) * (len(RANK_COLOURS) - 1))
    return np.asarray(steps, dtype=np.int64)
