"""How near an allocation comes to observed flows, and how near other models come."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter, no_progress
from nodegeo._utils.text import counted
from nodegeo.allocated import Allocation
from nodegeo.allocation.problem import merged
from nodegeo.allocation.solve import with_matrix
from nodegeo.analysis import fit
from nodegeo.analysis.baselines import BLIND, BOTH, Excess, baseline_rows
from nodegeo.analysis.misfit import worst_pairs, zone_errors
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.analysis.optimum import is_cheap
from nodegeo.config_types import OBSERVED
from nodegeo.errors import InputError
from nodegeo.inputs.crossing import plain_count
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.observed import Observed
from nodegeo.running.observing import line_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Past this many pairs, the figures that need every cost are found only if asked for.
_MOST_PAIRS = 25_000_000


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
        self,
        allocation: Allocation,
        observed: Observed,
        baselines: bool | str,
        reporter: Reporter,
        max_pairs: float = np.inf,
    ) -> None:
        problems = allocation._own_problems("measure_fit")
        self._method = allocation._settings.method
        self._unit = allocation._costs.unit if allocation._costs else None
        whole, names = merged(problems), list(allocation.groups)
        ids = ids_of(allocation)
        observation, as_given, rows, columns = line_up(observed, ids, names, whole, reporter)
        seen = observation.flows
        flows = _alike(allocation, observation, seen)
        unscaled = _alike(allocation, as_given, seen) if observation.is_partial else flows
        pairs = fit.count_pairs(observation, whole.workers, whole.jobs)
        self.summary: dict[str, Any] = {
            "cpc": fit.common_part(unscaled, seen),
            "observed": plain_count(seen.sum()),
            "observed_outside": plain_count(observed.outside),
            "districts": None if observed.districts is None else len(rows.union(columns)),
            "cpc_like_for_like": fit.common_part(flows, seen) if observation.is_partial else None,
            "floor": fit.floor(observation, whole.workers, whole.jobs, flows.sum()),
            "ceiling": None,
            **fit.errors(flows, seen, pairs),
            "within_zone_share": _within(flows, observation),
            "observed_within_zone_share": _within(seen, observation),
            **dict.fromkeys(["mean_cost", "observed_mean_cost", "trip_length_overlap"]),
            **dict.fromkeys(["excess_commuting", "trip_lengths", "baselines", "groups"]),
        }
        if allocation._settings.prior is OBSERVED and allocation._is_update:
            reporter.warn("This run starts from the observed flows, so its fit to them is no test.")
        self.trip_lengths: pd.DataFrame | None = None
        self.baselines: pd.DataFrame | None = None

        grid, size = None, np.count_nonzero(whole.workers) * np.count_nonzero(whole.jobs)
        if size > min(_MOST_PAIRS, max_pairs) and baselines is not True:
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
                name: _group_figures(_alike(group, observation, own), own, grid)
                for (name, group), own in groups
            }
        is_wanted = is_cheap(whole) if baselines == "auto" else baselines
        if grid is not None and is_wanted and self.summary["observed_mean_cost"] is not None:
            self._add_baselines(grid, grid.dense(flows), pairs, names, reporter)
        self.flows = worst_pairs(flows, seen, rows, columns)
        self.zones = zone_errors(flows, observation, grid, rows, columns)

    def __repr__(self) -> str:
        cpc = self.summary["cpc"]
        return "<Fit: no flows>" if cpc is None else f"<Fit: CPC {cpc:.3f}>"

    def chart(self) -> "Figure":
        """Draw the trip lengths, and each model's CPC between the floor and the ceiling."""
        from nodegeo.outputs.charts.trip_lengths import draw_fit_chart  # Matplotlib is slow to load

        if self.trip_lengths is None:
            raise InputError(
                "There is nothing to chart: no flows, or too many pairs to measure their lengths."
            )
        return draw_fit_chart(self.summary, self._method, self._unit)

    def _by_cost(self, grid: Grid, flows: Floats, reporter: Reporter) -> None:
        total, problems = self.summary["observed"], grid.problems
        possible = grid.possible(problems, [problem.workers for problem in problems])
        if (lost := total - (grid.observed * possible).sum()) > 0.01 * total:
            reporter.warn(
                f"{counted(lost, 'observed commuter')} ({lost / total:.1%}) go where this run "
                "cannot: with no path, no worker or no job, barred, or past `max_cost`. They count "
                "against the CPC, and keep it from its ceiling."
            )
        starts = grid.band_starts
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
        excess = Excess(grid)
        with reporter.stage("Fitting the baselines") as progress:
            others = baseline_rows(grid, pairs, groups, excess, progress)
            own = {"model": f"this run ({self._method})", "constraint": BOTH}
            own_excess = {"excess_commuting": excess.of(flows)}
            self.summary["excess_commuting"] = excess.of(grid.observed)
        seen = {"model": "observed", "excess_commuting": self.summary["excess_commuting"]}
        seen |= {key: self.summary[f"observed_{key}"] for key in ("mean_cost", "within_zone_share")}
        rows = [own | fit.on_grid(grid, flows, pairs) | own_excess, *others]
        # Unlike the plain floor, it heeds islands, groups and the run's limits.
        self.summary["floor"] = next(row["cpc"] for row in others if row["model"] == BLIND)
        blank = dict.fromkeys([*rows[0], "parameters"])
        self.summary["baselines"] = [blank | row for row in (seen, *rows)]
        self.baselines = pd.DataFrame(self.summary["baselines"])
        self.baselines["parameters"] = list(map(_as_text, self.baselines["parameters"]))


def ids_of(allocation: Allocation) -> tuple[list[str], list[str]]:
    """Return the ids of the origins and of the destinations, as text."""
    return list(map(as_text, allocation.workers.index)), list(map(as_text, allocation.jobs.index))


def lengths_figures(
    starts: Floats, observed: Floats, modelled: Floats, end: float = np.inf
) -> dict[str, list[Any]]:
    """Return two distributions of trip lengths as plain columns."""
    edges = starts.tolist()
    shares = {"observed": observed.tolist(), "modelled": modelled.tolist()}
    return {"from": edges, "to": [*edges[1:], end if end < np.inf else None], **shares}


def _alike(allocation: Allocation, observation: Observation, observed: csr_array) -> csr_array:
    flows = csr_array(observation.flows.shape)
    for origin, destination, flow in allocation._pieces():
        flows = flows + observation.summed(origin, destination, np.asarray(flow, dtype=float))
    return flows * observation.scale(flows.sum(), observed.sum())


def _within(flows: csr_array, observation: Observation) -> float | None:
    if not flows.sum() or (observation.own < 0).all() or observation.lacks_own:
        return None
    return float(fit.within_zone(flows, observation.own).sum() / flows.sum())


def _group_figures(flows: csr_array, observed: csr_array, grid: Grid | None) -> dict[str, Any]:
    return {
        "cpc": fit.common_part(flows, observed),
        "observed": plain_count(observed.sum()),
        "mean_cost": grid and grid.mean_cost(grid.dense(flows)),
        "observed_mean_cost": grid and grid.mean_cost(grid.dense(observed)),
    }


def _as_text(parameters: Any) -> str:
    if not isinstance(parameters, dict):
        return ""
    parts = (
        f"{name}: {_as_text(own)};" if isinstance(own, dict) else f"{name} {own:g},"
        for name, own in parameters.items()
    )
    return " ".join(parts).rstrip(",;")
