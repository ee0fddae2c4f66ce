"""What `allocate` returns, and what can be asked of it afterwards."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import (
    CallReporter,
    ProgressCallback,
    Reporter,
    part_of,
)
from nodegeo._utils.text import amount
from nodegeo.allocation.outcome import PERCENTILES
from nodegeo.allocation.problem import merge_problems
from nodegeo.allocation.sweep.solver import Trace, trace_sweep
from nodegeo.analysis.optimum import solve_transport_problem
from nodegeo.config.allocation import TraceSettings
from nodegeo.config.reader import validate_settings
from nodegeo.errors import InputError
from nodegeo.inputs.ids import find_positions
from nodegeo.outputs.layers import NEGLIGIBLE_COUNT
from nodegeo.results.basis import Basis, SavedTotals, drop_router, forget_tables
from nodegeo.results.summary import FlowsLeftOut

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What ends the names of a range's two columns.
RANGE_ENDS = tuple(f"p{percentile:02}" for percentile in PERCENTILES)

#: The figures by zone that have a range over many draws.
ORIGIN_RANGES = ("mean_cost", "unmatched_workers")
DESTINATION_RANGES = ("mean_cost_in", "closure_cost", "unfilled_jobs")
#: How the figures start that groups have in common, where they share their jobs.
POOL_COLUMNS = ("jobs", "filled", "unfilled_jobs")


@dataclass(frozen=True, eq=False)
class Optimum:
    """The most matches at the least total cost. Made by `Allocation.optimum`.

    Attributes
    ----------
    flows : pandas.DataFrame or None
        `origin`, `destination`, `flow` and `cost`. Other flows may be just as cheap. They are not
        saved, so this is None after `load`.
    matched, total_cost, mean_cost : float
    ratio : float
        The allocation's total cost over the least cost of matching as many workers: 1 or more.
        NaN if that least cost is 0 and the allocation's is not.
    monge_array, monge_sequence : bool
        Whether the costs pass each check. Only the second shows that the sweep is optimal.
    """

    flows: pd.DataFrame | None = field(repr=False)
    matched: float
    total_cost: float
    mean_cost: float
    ratio: float
    monge_array: bool
    monge_sequence: bool


@dataclass(frozen=True, eq=False)
class Step:
    """One step of the sweep in matrix form. Yielded by `Allocation.trace`.

    Attributes
    ----------
    number : int
        From 1.
    cost : float
        The cost, with any pull, up to which pairs are now open.
    mask, increment : pandas.DataFrame
        Origins by destinations: the pairs that this step opens, and the flow that it adds.
    unmatched_workers, unfilled_jobs : pandas.Series
        What is left after it.
    """

    number: int
    cost: float
    mask: pd.DataFrame = field(repr=False)
    increment: pd.DataFrame = field(repr=False)
    unmatched_workers: pd.Series = field(repr=False)
    unfilled_jobs: pd.Series = field(repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class Allocation:
    """Who works where, and what was left over. Made by `allocate`.

    With many draws, each figure is the mean over them.

    Attributes
    ----------
    flows : pandas.DataFrame
        `origin`, `destination`, `flow` and `cost` of each pair with a flow, in id order. With many
        draws, also `flow_p05` and `flow_p95`. Past `max_flows`, only the largest: see
        `flows_left_out`.
    workers, jobs : pandas.Series
        The counts that were allocated, after any balancing.
    unmatched_workers, unfilled_jobs : pandas.Series
        What is left, for every origin and every destination.
    unmatched_reasons, unfilled_reasons : pandas.Series
        Why; empty text where nothing is left.
    closure_costs : pandas.Series
        The highest cost of any flow into each destination; NaN if there is none.
    groups : dict
        An `Allocation` for each group. Where they share jobs, its figures for jobs are the pool's.
    draws : int
    origin_ranges, destination_ranges : pandas.DataFrame or None
        With many draws, the 5th and 95th percentiles of each zone's figures.
    mean_cost_range : (float, float) or None
        The same for `mean_cost`.
    matched_by_step : pandas.Series or None
        From "cells": the share of all workers who had been matched after each step.
    """

    flows: pd.DataFrame
    workers: pd.Series
    jobs: pd.Series
    unmatched_workers: pd.Series
    unfilled_jobs: pd.Series
    unmatched_reasons: pd.Series
    unfilled_reasons: pd.Series
    closure_costs: pd.Series
    basis: Basis
    groups: dict[str, "Allocation"] = field(default_factory=dict)
    draws: int = 1
    origin_ranges: pd.DataFrame | None = None
    destination_ranges: pd.DataFrame | None = None
    mean_cost_range: tuple[float, float] | None = None
    matched_by_step: pd.Series | None = None

    def __repr__(self) -> str:
        pairs = self.basis.totals.pairs if self.basis.totals else len(self.flows)
        return f"<Allocation: {amount(count_matched(self))} matched on {pairs:,} pairs>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "basis" not in state:  # a pickle of format 1
            settings, costs = forget_tables(state.pop("_settings")), state.pop("_costs")
            problems, totals = (
                drop_router(state.pop("_problems"), costs),
                state.pop("_of_all", None),
            )
            state["basis"] = Basis(settings, state.pop("_balance"), costs, problems, totals)
        vars(self).update(state)

    @property
    def filled(self) -> pd.Series:
        """Whether each destination has no job left."""
        return (self.unfilled_jobs == 0).rename("filled")

    @property
    def mean_cost(self) -> float:
        """The mean cost of a matched worker's commute; NaN if nobody is matched."""
        if (trips := list_trip_lengths(self)).empty:
            return float("nan")
        return float(np.average(trips["cost"], weights=trips["flow"]))

    @property
    def flows_left_out(self) -> FlowsLeftOut | None:
        """The `pairs` that are not in `flows`, their `commuters`, and those as a `share` of all.

        None if `flows` has every flow. All other figures count those that are left out.
        """
        if self.basis.totals is None:
            return None
        matched = count_matched(self)
        commuters = max(matched - self.flows["flow"].sum().item(), 0)
        pairs = self.basis.totals.pairs - len(self.flows)
        return {"pairs": pairs, "commuters": commuters, "share": commuters / (matched or 1)}

    def matrix(self) -> pd.DataFrame:
        """Return the trip table: every flow, listed or not.

        Returns
        -------
        pandas.DataFrame
            Origins by destinations.

        Raises
        ------
        InputError
            If the result was loaded from files that list only its largest flows.

        Examples
        --------
        >>> costs = {("home", "near"): 5, ("home", "far"): 9}
        >>> nodegeo.allocate({"home": 4}, {"near": 3, "far": 3}, costs).matrix()
        destination  far  near
        origin
        home           1     3
        """
        matrix = np.zeros((len(self.workers), len(self.jobs)), dtype=self.flows["flow"].dtype)
        for origin, destination, flow in iterate_flows(self):
            matrix[origin, destination] = flow
        return pd.DataFrame(matrix, self.workers.index, self.jobs.index, copy=False)

    def optimum(self, *, progress: ProgressCallback | None = None) -> Optimum:
        """Find the least total cost, and how far above it these flows are.

        It needs the whole skim matrix, and is computed afresh at each call.

        Parameters
        ----------
        progress : function, optional
            Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

        Returns
        -------
        Optimum

        Raises
        ------
        InputError
            For a group that shares its jobs, and for a result that was loaded from files.

        Examples
        --------
        >>> costs = pd.DataFrame([[1, 1.01], [1.01, 100]])
        >>> nodegeo.allocate({0: 1, 1: 1}, {0: 1, 1: 1}, costs).optimum().total_cost
        2.02
        """
        with CallReporter(progress) as reporter:
            return find_optimum(self, reporter)

    def trace(self, band: float | None = None) -> Iterator[Step]:
        """Go through the steps of a sweep, whose increments sum to its flows.

        Parameters
        ----------
        band : float, optional
            A step opens the next band of costs this wide. By default, all OD pairs of one cost.

        Returns
        -------
        iterator of Step

        Raises
        ------
        InputError
            For another method, a sweep from earlier flows, or a result loaded from files.

        Examples
        --------
        >>> costs = {("home", "near"): 5, ("home", "far"): 9}
        >>> allocation = nodegeo.allocate({"home": 4}, {"near": 3, "far": 3}, costs)
        >>> [step.cost for step in allocation.trace()]
        [5.0, 9.0]
        """
        band = validate_settings(TraceSettings, {"band": band}, "trace").band
        return self._iterate_steps(trace_allocation(self, band))

    def closure_chart(self) -> "Figure":
        """Draw a bar for each destination up to its closure cost, with a tick for each flow.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> allocation = nodegeo.allocate({"home": 4}, {"work": 4}, {("home", "work"): 5})
        >>> allocation.closure_chart().savefig("closure.png")
        """
        return draw_closures(self, {})

    def _iterate_steps(self, steps: Trace) -> Iterator[Step]:
        def to_matrix(rows: slice, values: np.ndarray) -> pd.DataFrame:
            matrix = np.zeros((len(self.workers), len(self.jobs)), dtype=values.dtype)
            matrix[steps.origin[rows], steps.destination[rows]] = values
            return pd.DataFrame(matrix, self.workers.index, self.jobs.index)

        workers, jobs = self.workers, self.jobs
        starts = np.flatnonzero(np.diff(steps.step, prepend=0, append=0))
        for number, rows in enumerate(map(slice, starts[:-1], starts[1:]), 1):
            increment = to_matrix(rows, steps.flow[rows])
            workers = (workers - increment.sum(axis=1)).clip(self.unmatched_workers)
            jobs = (jobs - increment.sum(axis=0)).clip(self.unfilled_jobs)
            yield Step(
                number,
                float(steps.reach[rows.start]),
                to_matrix(rows, np.array(True)),
                increment,
                workers.rename("unmatched_workers"),
                jobs.rename("unfilled_jobs"),
            )


def label_steps(shares: Sequence[float] | Floats) -> pd.Series:
    """Return the share of workers matched after each step, with the steps counted from 1."""
    return pd.Series(shares, pd.RangeIndex(1, len(shares) + 1, name="step"), name="share_matched")


def list_trip_lengths(allocation: Allocation) -> pd.DataFrame:
    """Return every commuter's trip as `flow` and `cost`. Where flows are left out, in bands."""
    flows, totals = allocation.flows, allocation.basis.totals
    if totals is None:
        return flows
    if isinstance(totals, SavedTotals):
        return pd.DataFrame({"flow": [totals.matched], "cost": [totals.mean_cost]})
    commuters = totals.commuters.astype(flows["flow"].dtype)
    return pd.DataFrame({"flow": commuters, "cost": totals.lengths})


def count_matched(allocation: Allocation) -> float:
    """Count the commuters of every flow, listed or not."""
    matched: float = list_trip_lengths(allocation)["flow"].sum().item()
    return matched


def number_flow_ends(allocation: Allocation) -> tuple[Ints, Ints]:
    """Return the numbers of each listed flow's origin and destination."""
    origin = find_positions(allocation.workers.index, allocation.flows["origin"])
    return origin, find_positions(allocation.jobs.index, allocation.flows["destination"])


def iterate_flows(allocation: Allocation) -> Iterator[tuple[Ints, Ints, np.ndarray]]:
    """Yield batches of every flow, listed or not: the origins, the destinations and the sizes."""
    listed, totals = allocation.flows["flow"].to_numpy(), allocation.basis.require_totals()
    if totals is None:
        yield *number_flow_ends(allocation), listed
        return
    for piece in totals.flows.pieces():
        yield piece.origin, piece.destination, piece.flow.astype(listed.dtype, copy=False)


def find_optimum(allocation: Allocation, reporter: Reporter) -> Optimum:
    """Solve the transport problem of each group that has jobs of its own, or else of everyone."""
    problems, solutions = allocation.basis.require_problems("optimum"), []
    parts = list(allocation.groups.values()) if len(problems) > 1 else [allocation]
    with reporter.stage("Finding the optimum") as progress:
        for number, (problem, part) in enumerate(zip(problems, parts, strict=True)):
            report = part_of(progress, number, len(problems))
            solutions.append(solve_transport_problem(problem, float(count_matched(part)), report))
    columns = {
        name: np.concatenate([getattr(solution.best, name) for solution in solutions])
        for name in ("origin", "destination", "flow", "cost")
    }
    order = np.lexsort((columns["destination"], columns["origin"]))
    columns = {name: values[order] for name, values in columns.items()}
    origins, destinations = allocation.workers.index, allocation.jobs.index
    ends = {
        "origin": origins[columns["origin"]],
        "destination": destinations[columns["destination"]],
    }
    flows = pd.DataFrame(columns | ends)
    if len(solutions) > 1:
        pairs = flows.groupby(list(ends), as_index=False, sort=False)
        flows = pairs.agg({"flow": "sum", "cost": "first"})
    matched, trips = float(flows["flow"].sum()), list_trip_lengths(allocation)
    total, spent = (float((table["flow"] * table["cost"]).sum()) for table in (flows, trips))
    least = sum(solution.least_for_as_many for solution in solutions)
    with_no_cost = np.nan if spent else 1.0
    return Optimum(
        flows,
        matched,
        total,
        mean_cost=total / matched if matched else np.nan,
        ratio=round(spent / least, 12) if least else with_no_cost,
        monge_array=all(solution.monge_array for solution in solutions),
        monge_sequence=all(solution.monge_sequence for solution in solutions),
    )


def trace_allocation(allocation: Allocation, band: float | None) -> Trace:
    """Put a sweep's flows in the steps in which their OD pairs opened."""
    basis, method = allocation.basis, allocation.basis.settings.chosen
    if not method.has_steps:
        raise InputError(f'Only the sweep opens pairs in steps, and this is "{method.name}".')
    if basis.is_update:
        raise InputError("This sweep started from earlier flows, which have no steps.")
    problem = merge_problems(basis.require_problems("trace"))
    problem = replace(problem, costs=basis.matched_on or problem.costs)
    ((origin, destination, flow),) = iterate_flows(allocation)
    return trace_sweep(problem, origin, destination, flow, band)


def draw_closures(allocation: Allocation, labels: Mapping[str, str]) -> "Figure":
    """Draw the closure chart, with these labels before the destinations' ids."""
    from nodegeo.outputs.charts.closure import draw_closure_chart  # Matplotlib is slow to load

    method, costs = allocation.basis.settings.method, allocation.basis.costs
    filled = allocation.unfilled_jobs <= (allocation.jobs / 1000).clip(upper=NEGLIGIBLE_COUNT)
    closure, unit = allocation.closure_costs, costs.unit if costs else None
    return draw_closure_chart(
        allocation.flows, closure, filled, method, unit, allocation.draws, labels
    )
