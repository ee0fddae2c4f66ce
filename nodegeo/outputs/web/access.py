"""What the report's section on access is filled in with."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.outputs.access_text import (
    DECAY,
    JOBS,
    capitalise,
    explain_access,
    label_measures,
    tabulate_access,
    tabulate_own_jobs,
)

_FEW = 5


def gather_access_section(summary: Mapping[str, Any], zones: pd.DataFrame) -> dict[str, Any] | None:
    """Return what ``report_access.html`` shows. `zones` are those worth naming, with labels."""
    if "accessibility" not in summary:
        return None
    column, listed = f"{JOBS}_{DECAY}", {}
    if column in zones:  # a user may drop columns before saving
        zones = zones[~mark_outside(zones)].dropna(subset=column)
        rows = zones[["label", "workers"]].assign(access=zones[column])
        listed = {
            "Zones with the least access": rows.nsmallest(_FEW, "access").to_dict("records"),
            "Zones with the most": rows.nlargest(_FEW, "access").to_dict("records"),
        }
    return {
        "tables": [tabulate_access(summary), tabulate_own_jobs(summary)],
        "note": explain_access(summary),
        "measure": capitalise(label_measures(summary["accessibility"], "")[column]),
        "zones": listed,
    }
