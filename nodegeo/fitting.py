"""How near an allocation comes to observed flows, and how near other models come."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from nodegeo.allocated import Allocation
from nodegeo.allocation.problem import merged
from nodegeo.allocation.solve import with_matrix
from nodegeo.analysis import fit
from nodegeo.analysis.baselines import BOTH, baseline_rows, least_mean_cost
from nodegeo.analysis.misfit import worst_pairs, zone_errors
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.analysis.optimum import is_cheap
from nodegeo.arrays import Floats
from nodegeo.errors import InputError, amount, counted
from nodegeo.inputs.crossing import plain_count
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.observed import Observed
from nodegeo.observing import line_up
from nodegeo.reporting import Reporter, no_progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Past this many pairs, the figures that need every cost are found only if asked for.
_MOST_PAIRS = 25_000_000
_UNLIKE_TOTALS = 0.05


class Fit:
    """Flows set against observed ones. It is `Result.fit`, and what `measure_fit` returns.

    Attributes
    ----------
    summary : dict
        The `fit` of ``summary.json``.
    baselines : pandas.DataFrame or None
        A row for the observed flows, for these flows and for each other model.
    trip_lengths : pandas.DataFrame or None
        The share of `observed` and of `modelled` trips in each band of cost.
    flows, zones : pandas.DataFrame
        The pairs that are most wrong, and each zone's errors. In a `Result`, with geometry.
    """

    def __init__(
        self, allocation: Allocation, observed: Observed, baselines: bool | str, reporter: Reporter
    ) -> None:
        problems = allocation._own_problems("measure_fit")
        self._method = allocation._settings.method
        self._unit = allocation._costs.unit if allocation._costs else None
        self._districts, whole = observed.districts, merged(problems)
        ids = ids_of(allocation)
        observation, rows, columns = line_up(observed, ids, list(allocation.groups), whole)
        flows, seen = _summed(allocation, observation), observation.flows
        pairs = fit.count_pairs(observation, whole.workers, whole.jobs)
        self.summary: dict[str, Any] = {
            "cpc": fit.common_part(flows, seen),
            "observed": plain_count(seen.sum()),
            "observed_outside": plain_count(observed.outside),
            "districts": None if observed.districts is None else len(rows.union(columns)),
            "floor": fit.floor(observation, whole.workers, whole.jobs, flows.sum()),
            "ceiling": None,
            "cpc_at_equal_totals": None,
            **fit.errors(flows, seen, pairs),
            "within_zone_share": _within(flows, observation),
            "observed_within_zone_share": _within(seen, observation),
            **dict.fromkeys(["mean_cost", "observed_mean_cost", "trip_length_overlap"]),
            **dict.fromkeys(["excess_commuting", "trip_lengths", "baselines", "groups"]),
        }
        self._warn_of_totals(flows, seen, reporter)
        self.trip_lengths: pd.DataFrame | None = None
        self.baselines: pd.DataFrame | None = None

        grid, size = None, np.count_nonzero(whole.workers) * np.count_nonzero(whole.jobs)
        if size > _MOST_PAIRS and baselines is not True:
            reporter.warn(
                f"With {size:,} pairs, the fit leaves out what needs every cost: mean costs, trip "
                "lengths and the ceiling. For them, set baselines = true under [output]."
            )
        elif seen.nnz and flows.nnz:
            with reporter.stage("Measuring the fit"):
                grid = Grid(with_matrix(problems, no_progress), observation)
                self._by_cost(grid, grid.dense(flows), reporter)
        if observation.by_group:
            groups = zip(allocation.groups.items(), observation.by_group, strict=True)
            self.summary["groups"] = {
                name: _group_figures(_summed(group, observation), own, grid)
                for (name, group), own in groups
            }
        is_wanted = is_cheap(whole) if baselines == "auto" else baselines
        if grid is not None and is_wanted and self.summary["observed_mean_cost"] is not None:
            self._add_baselines(grid, grid.dense(flows), pairs, list(allocation.groups), reporter)
        self.flows = worst_pairs(flows, seen, rows, columns)
        self.zones = zone_errors(flows, observation, grid, rows, columns)

    def __repr__(self) -> str:
        cpc = self.summary["cpc"]
        return "<Fit: no flows>" if cpc is None else f"<Fit: CPC {cpc:.3f}>"

    def chart(self) -> "Figure":
        """Draw the trip lengths, and each model's CPC between the floor and the ceiling."""
        from nodegeo.outputs.fit_chart import fit_chart  # Matplotlib is slow to load

        if self.trip_lengths is None:
            raise InputError(
                "There is nothing to chart: no flows, or too many pairs to measure their lengths."
            )
        return fit_chart(self.summary, self._method, self._unit)

    def _warn_of_totals(self, flows: csr_array, seen: csr_array, reporter: Reporter) -> None:
        made, held = flows.sum(), seen.sum()
        if not (made and held):
            return
        scaled = self.summary["cpc_at_equal_totals"] = fit.common_part(flows * (held / made), seen)
        if abs(made - held) > _UNLIKE_TOTALS * max(made, held):
            reporter.warn(
                f"The run matches {counted(round(made), 'worker')}, but the observed flows hold "
                f"{amount(held)}. So at most {2 * min(made, held) / (made + held):.1%} can be in "
                f"common. Scaled to the same total, {scaled:.1%} are."
            )

    def _by_cost(self, grid: Grid, flows: Floats, reporter: Reporter) -> None:
        total = self.summary["observed"]
        if (lost := total - grid.observed[np.isfinite(grid.costs)].sum()) > 0.01 * total:
            reporter.warn(
                f"{counted(lost, 'observed commuter')} ({lost / total:.1%}) go where this run has "
                "no path, no worker or no job. They count against the CPC, but have no cost."
            )
        starts = fit.band_starts(grid)
        observed, modelled = (
            fit.by_band(grid.costs, own, starts) for own in (grid.observed, flows)
        )
        lengths = lengths_figures(starts, observed, modelled)
        self.trip_lengths = pd.DataFrame(lengths)
        self.summary |= {
            "ceiling": fit.ceiling(grid),
            "mean_cost": grid.mean_cost(flows),
            "observed_mean_cost": grid.mean_cost(grid.observed),
            "trip_length_overlap": float(np.minimum(observed, modelled).sum()),
            "trip_lengths": lengths,
        }

    def _add_baselines(
        self, grid: Grid, flows: Floats, pairs: int, groups: list[str], reporter: Reporter
    ) -> None:
        with reporter.stage("Fitting the baselines") as progress:
            others = baseline_rows(grid, pairs, groups, progress)
            least = least_mean_cost(grid, grid.observed)
        own = {"model": f"this run ({self._method})", "constraint": BOTH}
        seen: dict[str, Any] = {"model": "observed", "constraint": None}
        seen |= {"mean_cost": self.summary["observed_mean_cost"]}
        seen |= {"within_zone_share": self.summary["observed_within_zone_share"]}
        rows: list[dict[str, Any]] = [own | fit.on_grid(grid, flows, pairs), *others]
        for row in rows:
            # Flows that overfill jobs could be shorter than the least.
            is_held = row["constraint"] == BOTH
            row["excess_commuting"] = _excess(row, others[-1]["mean_cost"]) if is_held else None
        self.summary["excess_commuting"] = seen["excess_commuting"] = _excess(seen, least)
        blank = dict.fromkeys([*rows[0], "parameters"])
        self.summary["baselines"] = [blank | row for row in (seen, *rows)]
        self.baselines = pd.DataFrame(self.summary["baselines"])
        self.baselines["parameters"] = list(map(_as_text, self.baselines["parameters"]))


def ids_of(allocation: Allocation) -> tuple[list[str], list[str]]:
    """Return the ids of the origins and of the destinations, as text."""
    return list(map(as_text, allocation.workers.index)), list(map(as_text, allocation.jobs.index))


def lengths_figures(starts: Floats, observed: Floats, modelled: Floats) -> dict[str, list[Any]]:
    """Return two distributions of trip lengths as plain columns. The last band has no end."""
    edges = starts.tolist()
    shares = {"observed": observed.tolist(), "modelled": modelled.tolist()}
    return {"from": edges, "to": [*edges[1:], None], **shares}


def _summed(allocation: Allocation, observation: Observation) -> csr_array:
    return observation.summed(*allocation._ends(), allocation.flows["flow"].to_numpy(float))


def _within(flows: csr_array, observation: Observation) -> float | None:
    total = flows.sum()
    return float(fit.within_zone(flows, observation.own).sum() / total) if total else None


def _group_figures(flows: csr_array, observed: csr_array, grid: Grid | None) -> dict[str, Any]:
    return {
        "cpc": fit.common_part(flows, observed),
        "observed": plain_count(observed.sum()),
        "mean_cost": grid and grid.mean_cost(grid.dense(flows)),
        "observed_mean_cost": grid and grid.mean_cost(grid.dense(observed)),
    }


def _excess(row: dict[str, Any], least: float | None) -> float | None:
    return 1 - least / row["mean_cost"] if row["mean_cost"] and least is not None else None


def _as_text(parameters: Any) -> str:
    if not isinstance(parameters, dict):
        return ""
    parts = (
        f"{name}: {_as_text(own)};" if isinstance(own, dict) else f"{name} {own:g},"
        for name, own in parameters.items()
    )
    return " ".join(parts).rstrip(",;")
