"""Warn of a run whose commutes are unlike the observed flows that it was shown."""

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo.analysis.observation import Grid
from nodegeo.analysis.sampling import estimate_record_weight
from nodegeo.config.hazard import AUTO, FITTED
from nodegeo.results.basis import Basis
from nodegeo.results.summary import FitSummary

_FAR_MEAN = 0.1
#: A gap between groups is flattened if it is at least this share of the mean, and under half shows.
_REAL_GAP = 0.05
#: A miss must also be more than so many standard errors.
_SURE = 3.0


def warn_of_misses(
    fit: FitSummary, grid: Grid, basis: Basis, reporter: Reporter, *, rules_out: bool
) -> None:
    """Say if the mean is far off, or if the gap between groups is flattened, and name the cure.

    A run that `rules_out` some of the observed trips may be short whatever its hazard.
    """
    mean, aim = fit["mean_cost"], fit["observed_mean_cost"]
    if not (basis.settings.chosen.is_forecast and mean is not None and aim):
        return
    weight, cure = estimate_record_weight(grid.observation.flows), _name_cure(basis)
    if rules_out and mean < aim:
        cure = f"First see to the observed trips that it rules out, as by `max_cost`. {cure}"
    unit = f" {basis.costs.unit}" if basis.costs else ""
    if abs(mean - aim) >= max(_FAR_MEAN * aim, _SURE * _find_error(grid, grid.observed, weight)):
        reporter.warn(
            f"This run's commutes are {abs(mean / aim - 1):.0%} too "
            f"{'long' if mean > aim else 'short'}: its mean is {mean:,.1f}{unit}, and that of the "
            f"observed flows {aim:,.1f}. {cure}"
        )
    means = [
        (own["observed_mean_cost"], own["mean_cost"], name, flows)
        for (name, own), flows in zip(
            (fit["groups"] or {}).items(), grid.observation.by_group, strict=True
        )
    ]
    known = [
        (seen, modelled, name, _find_error(grid, grid.dense(flows), weight))
        for seen, modelled, name, flows in means
        if seen is not None and modelled is not None
    ]
    if not known:
        return
    low, high = min(known), max(known)
    gap, modelled = high[0] - low[0], high[1] - low[1]
    if gap > max(_REAL_GAP * aim, _SURE * np.hypot(low[3], high[3])) and modelled < gap / 2:
        reporter.warn(
            f"This run flattens the gap between groups: the observed commutes of '{high[2]}' are "
            f"{gap:,.1f}{unit} longer than those of '{low[2]}', and its own are "
            f"{abs(modelled):,.1f} {'longer' if modelled >= 0 else 'shorter'}. {cure}"
        )


def _find_error(grid: Grid, flows: Floats, record_weight: float) -> float:
    """Return the standard error of the mean cost of observed flows."""
    used = (flows > 0) & np.isfinite(grid.costs)
    flows, costs = flows[used], grid.costs[used]
    squares = (flows * (costs - np.average(costs, weights=flows)) ** 2).sum()
    return float(np.sqrt(squares * record_weight) / flows.sum())


def _name_cure(basis: Basis) -> str:
    record = basis.forecast or {}
    if "anchor" in record:
        return (
            "It is anchored, so check that the anchor, the observed flows and the zones' counts "
            "are of the same people."
        )
    if "auto_hazard" in record and record["auto_hazard"]["source"] == FITTED:
        return (
            'No hazard comes nearer. Set anchor = "observed" under [allocation], or check that '
            "the flows and the zones' counts are of the same people."
        )
    method = "" if basis.settings.chosen.has_terms else 'method = "expected" and '
    return f'To fit it to them, set {method}hazard = "{AUTO}" under [allocation].'
