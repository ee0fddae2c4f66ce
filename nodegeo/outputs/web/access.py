"""What the report's section on access is filled in with."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nodegeo.inputs.zones.names import NO_DISTRICT
from nodegeo.outputs.access_text import (
    JOBS,
    choose_main_limit,
    explain_access,
    name_measures,
    tabulate_access,
    tabulate_own_jobs,
)
from nodegeo.outputs.district_text import can_tabulate

_FEW = 5


def gather_access_section(
    summary: Mapping[str, Any], zones: pd.DataFrame, districts: pd.DataFrame | None
) -> dict[str, Any] | None:
    """Return what ``report_access.html`` shows. `zones` are those worth naming, with labels."""
    if (access := summary.get("accessibility")) is None:
        return None
    limit = choose_main_limit(access["within"])
    column = name_measures(JOBS, [limit])[0]
    word, places, listed = "Zones", zones, {}
    if districts is not None and can_tabulate(districts) and column in districts:
        is_named = ~districts["outside"].astype(bool) & (districts["district"] != NO_DISTRICT)
        word, places = "Districts", districts[is_named].assign(label=districts["district"])
    if column in places:  # a user may drop columns before saving
        rows = places[["label", "workers"]].assign(access=places[column]).dropna()
        rows = rows[rows["workers"] > 0].sort_values("access", kind="stable").to_dict("records")
        if few := min(_FEW, len(rows) // 2):
            listed = {
                f"{word} with the least": rows[:few],
                f"{word} with the most": rows[::-1][:few],
            }
    return {
        "tables": [tabulate_access(summary), tabulate_own_jobs(summary)],
        "note": explain_access(summary),
        "limit": limit,
        "mean": access["mean"].get(column),
        "places": listed,
    }
