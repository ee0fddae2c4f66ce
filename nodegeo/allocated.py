"""What `allocate` returns, and what can be asked of it afterwards."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Progress, no_progress, part_of
from nodegeo._utils.text import amount
from nodegeo.allocation.listing import Figures
from nodegeo.allocation.problem import Cells, Problem, merged
from nodegeo.allocation.tally import PERCENTILES
from nodegeo.allocation.trace import Trace, trace
from nodegeo.analysis.optimum import yardstick
from nodegeo.config import AllocationSettings, TraceSettings
from nodegeo.config_reader import checked
from nodegeo.costs import ZoneCosts
from nodegeo.errors import InputError
from nodegeo.outputs.layers import NEGLIGIBLE_COUNT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What ends the names of a range's two columns.
RANGE_ENDS = tuple(f"p{percentile:02}" for percentile in PERCENTILES)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The most matches at the least total cost. Made by `Allocation.optimum`.

    Attributes
    ----------
    flows : pandas.DataFrame
        `origin`, `destination`, `flow` and `cost`. Other flows may be just as cheap.
    matched, total_cost, mean_cost : float
    ratio : float
        The allocation's total cost over the least cost of matching as many workers: 1 or more.
        NaN if that least cost is 0 and the allocation's is not.
    monge_array, monge_sequence : bool
        Whether the costs pass each check. Only the second shows that the sweep is optimal.
    """

    flows: pd.DataFrame = field(repr=False)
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
    _settings: AllocationSettings
    _balance: dict[str, Any] | None
    _costs: ZoneCosts | None
    groups: dict[str, "Allocation"] = field(default_factory=dict)
    draws: int = 1
    origin_ranges: pd.DataFrame | None = None
    destination_ranges: pd.DataFrame | None = None
    mean_cost_range: tuple[float, float] | None = None
    matched_by_step: pd.Series | None = None
    #: Empty for a group that shares its jobs.
    _problems: tuple[Problem, ...] = ()
    #: None if `flows` has them all.
    _of_all: Figures | None = None

    def __repr__(self) -> str:
        pairs = self._of_all.pairs if self._of_all else len(self.flows)
        return f"<Allocation: {amount(self._matched)} matched on {pairs:,} pairs>"

    def __getstate__(self) -> dict[str, Any]:
        # A kernel's steps are closures, which cannot be pickled, and only the method needs them.
        problems = tuple(replace(problem, cells=Cells()) for problem in self._problems)
        return self.__dict__ | {"_problems": problems}

    @property
    def filled(self) -> pd.Series:
        """Whether each destination has no job left."""
        return (self.unfilled_jobs == 0).rename("filled")

    @property
    def mean_cost(self) -> float:
        """The mean cost of a matched worker's commute; NaN if nobody is matched."""
        if (trips := self._lengths).empty:
            return float("nan")
        return float(np.average(trips["cost"], weights=trips["flow"]))

    @property
    def flows_left_out(self) -> dict[str, float] | None:
        """The `pairs` that are not in `flows`, their `commuters`, and those as a `share` of all.

        None if `flows` has every flow. All other figures count those that are left out.
        """
        if self._of_all is None:
            return None
        commuters = max(self._matched - self.flows["flow"].sum().item(), 0)
        pairs, share = self._of_all.pairs - len(self.flows), commuters / (self._matched or 1)
        return {"pairs": pairs, "commuters": commuters, "share": share}

    def matrix(self) -> pd.DataFrame:
        """Return every flow, with origins as rows and destinations as columns."""
        matrix = np.zeros((len(self.workers), len(self.jobs)), dtype=self.flows["flow"].dtype)
        for origin, destination, flow in self._pieces():
            matrix[origin, destination] = flow
        return pd.DataFrame(matrix, self.workers.index, self.jobs.index, copy=False)

    def optimum(self) -> Optimum:
        """Find the least total cost, and how far above it these flows are.

        It needs a full cost matrix, and is computed afresh at each call.
        """
        return self._optimum(no_progress)

    def trace(self, band: float | None = None) -> Iterator[Step]:
        """Yield the steps of a sweep, whose increments sum to its flows.

        A step opens all pairs of one cost or, with `band`, of the next band of costs that wide.
        """
        return self._steps(self._trace(checked(TraceSettings, {"band": band}, "trace").band))

    def closure_chart(self) -> "Figure":
        """Draw a bar for each destination up to its closure cost, with a tick for each flow."""
        from nodegeo.outputs.charts.closure import draw_closure_chart  # Matplotlib is slow to load

        method, unit = self._settings.method, self._costs.unit if self._costs else None
        filled = self.unfilled_jobs <= (self.jobs / 1000).clip(upper=NEGLIGIBLE_COUNT)
        return draw_closure_chart(self.flows, self.closure_costs, filled, method, unit, self.draws)

    @property
    def _is_update(self) -> bool:
        return any(each.kept is not None and len(each.kept.flow) for each in self._problems)

    @property
    def _lengths(self) -> pd.DataFrame:
        """Every commuter's trip, as `flow` and `cost`. Where flows are left out, in fine bands."""
        if self._of_all is None:
            return self.flows
        flow = self._of_all.commuters.astype(self.flows["flow"].dtype)
        return pd.DataFrame({"flow": flow, "cost": self._of_all.lengths})

    @property
    def _matched(self) -> float:
        matched: float = self._lengths["flow"].sum().item()
        return matched

    def _pieces(self, progress: Progress = no_progress) -> Iterator[tuple[Any, Any, Any]]:
        """Yield the origins and destinations, as numbers, and the sizes of all flows."""
        if self._of_all is None:
            yield *self._ends(), self.flows["flow"].to_numpy()
            return
        for piece in self._of_all.flows.pieces(progress=progress):
            yield (
                piece.origin,
                piece.destination,
                piece.flow.astype(self.flows["flow"].dtype, copy=False),
            )

    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        origin = self.workers.index.get_indexer(self.flows["origin"])
        return origin, self.jobs.index.get_indexer(self.flows["destination"])

    def _matrix(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> pd.DataFrame:
        matrix = np.zeros((len(self.workers), len(self.jobs)), dtype=values.dtype)
        matrix[rows, columns] = values
        return pd.DataFrame(matrix, self.workers.index, self.jobs.index)

    def _own_problems(self, call: str) -> tuple[Problem, ...]:
        if not self._problems:
            raise InputError(f"This group shares its jobs. Call `{call}` on the whole allocation.")
        return self._problems

    def _optimum(self, progress: Progress) -> Optimum:
        problems, found = self._own_problems("optimum"), []
        rivals = list(self.groups.values()) if len(problems) > 1 else [self]
        for number, (problem, own) in enumerate(zip(problems, rivals, strict=True)):
            report = part_of(progress, number, len(problems))
            found.append(yardstick(problem, float(own._matched), report))
        columns = {
            name: np.concatenate([getattr(each.best, name) for each in found])
            for name in ("origin", "destination", "flow", "cost")
        }
        flows = pd.DataFrame(columns).groupby(["origin", "destination"], as_index=False)
        flows = flows.agg({"flow": "sum", "cost": "first"})
        flows["origin"] = self.workers.index[flows["origin"]]
        flows["destination"] = self.jobs.index[flows["destination"]]
        matched = float(flows["flow"].sum())
        total, spent = (float((own["flow"] * own["cost"]).sum()) for own in (flows, self._lengths))
        least = sum(each.least_for_as_many for each in found)
        return Optimum(
            flows,
            matched,
            total,
            total / matched if matched else np.nan,
            round(spent / least, 12) if least else np.nan if spent else 1.0,
            all(each.monge_array for each in found),
            all(each.monge_sequence for each in found),
        )

    def _trace(self, band: float | None) -> Trace:
        if (method := self._settings.method) != "sweep":
            raise InputError(f'Only the sweep opens pairs in steps, and this is "{method}".')
        if self._is_update:
            raise InputError("This sweep started from earlier flows, which have no steps.")
        problem = merged(self._own_problems("trace"))
        ((origin, destination, flow),) = self._pieces()
        return trace(problem, origin, destination, flow, band)

    def _steps(self, steps: Trace) -> Iterator[Step]:
        workers, jobs = self.workers, self.jobs
        starts = np.flatnonzero(np.diff(steps.step, prepend=0, append=0))
        for number, these in enumerate(map(slice, starts[:-1], starts[1:]), 1):
            rows, columns = steps.origin[these], steps.destination[these]
            increment = self._matrix(rows, columns, steps.flow[these])
            workers = (workers - increment.sum(axis=1)).clip(self.unmatched_workers)
            jobs = (jobs - increment.sum(axis=0)).clip(self.unfilled_jobs)
            yield Step(
                number,
                float(steps.reach[these][0]),
                self._matrix(rows, columns, np.ones(len(rows), bool)),
                increment,
                workers.rename("unmatched_workers"),
                jobs.rename("unfilled_jobs"),
            )
