"""The summary's `outside`: a run's totals for residents and for outsiders apart."""

import numpy as np
import pandas as pd

from nodegeo.inputs.flows.od_tables import round_count
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.results.summary import OutsideSummary


def summarise_outside(zones: pd.DataFrame) -> OutsideSummary | None:
    """Add up a result's layer of zones, if it has any outside."""
    if not (is_outside := mark_outside(zones)).any():
        return None
    leave = (zones["workers"] - zones["unmatched_workers"]).to_numpy(dtype=float)
    arrive = (zones["jobs"] - zones["unfilled_jobs"]).to_numpy(dtype=float)
    spent = leave * np.nan_to_num(zones["mean_cost"].to_numpy(dtype=float))
    spent_in = arrive * np.nan_to_num(zones["mean_cost_in"].to_numpy(dtype=float))
    residents, come, go = (
        leave[~is_outside].sum(),
        leave[is_outside].sum(),
        arrive[is_outside].sum(),
    )

    def average(cost: float, people: float) -> float | None:
        return float(cost / people) if people > 1e-6 else None

    by_residents, going = spent[~is_outside].sum(), spent_in[is_outside].sum()
    return {
        "zones": int(is_outside.sum()),
        "workers": round_count(zones["workers"][is_outside].sum()) or 0,
        "jobs": round_count(zones["jobs"][is_outside].sum()) or 0,
        "residents": round_count(residents) or 0,
        "commute_out": round_count(go) or 0,
        "commute_in": round_count(come) or 0,
        "mean_cost_residents": average(by_residents, residents),
        "mean_cost_within": average(by_residents - going, residents - go),
        "mean_cost_out": average(going, go),
        "mean_cost_in": average(spent[is_outside].sum(), come),
    }
