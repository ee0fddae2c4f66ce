"""The page that compares scenarios, and one scenario's difference map for a notebook."""

from collections.abc import Mapping
from typing import Any

import folium
from markupsafe import Markup

from nodegeo.outputs.captions import NO_CONGESTION, pages_of, plain_method
from nodegeo.outputs.comparison_table import comparison_rows
from nodegeo.outputs.folium_page import folium_page
from nodegeo.outputs.pages import head, rendered, script


def comparison_page(
    summary: Mapping[str, Any], runs: Mapping[str, Any], data: Mapping[str, Any] | None
) -> str:
    """Return the table across scenarios, and each one's edits, caveats and maps.

    `runs` are the summaries of the base and then of each scenario, by their folders.
    """
    base = next(iter(runs.values()))
    return rendered(
        "comparison.html",
        summary=summary,
        rows=comparison_rows(summary),
        fit=base["fit"],
        pages={folder: pages_of(run) for folder, run in runs.items()},
        caption=plain_method(base),
        no_congestion=NO_CONGESTION if base["network"] else "",
        head=Markup(head(f"{summary['title']}: scenarios", "differences", "page", "comparison")),
        script=data and Markup(script(["differences"], "drawComparison", "document", data)),
    )


def difference_map(data: Mapping[str, Any], title: str) -> folium.Map:
    """Return the map of the data's first scenario."""
    return folium_page(["differences"], title, "", "drawDifferences", data)
