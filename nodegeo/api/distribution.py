"""The calls that match workers to jobs, and that set the flows against what is known."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, TypeAlias

from nodegeo._utils.progress import CallReporter, ProgressCallback
from nodegeo.allocation.problem import DEFAULT_MAX_STEPS, DEFAULT_PASSES, DEFAULT_TIME_STEP
from nodegeo.config.allocation import AllocationSettings, CalibrationSettings
from nodegeo.config.arguments import (
    Acceptance,
    ByPair,
    ByZone,
    DaskClient,
    HazardTerm,
    Keys,
    MethodName,
    OneHazard,
    TableSource,
)
from nodegeo.config.limits import FOR_MEMORY, LimitSettings
from nodegeo.config.output import OutputSettings
from nodegeo.config.reader import validate_arguments, validate_settings
from nodegeo.config.types import as_source
from nodegeo.costs.source import CostSource
from nodegeo.errors import InputError
from nodegeo.inputs.flows.allocation_tables import PairSource
from nodegeo.inputs.skims.alignment import CostMatrix
from nodegeo.inputs.zones.counts import CountSource
from nodegeo.model import fit
from nodegeo.model.calibration import Calibrator
from nodegeo.model.cluster import connect_cluster, submit_draws
from nodegeo.model.distribution import distribute
from nodegeo.model.forecast import settle_forecast
from nodegeo.model.problems import build_problem
from nodegeo.model.tables import read_prior
from nodegeo.results.allocation import Allocation
from nodegeo.results.fit import Fit
from nodegeo.results.result import Result
from nodegeo.results.summary import CalibrationSummary

FlowTable: TypeAlias = Allocation | Result | ByPair


def allocate(
    workers: CountSource,
    jobs: CountSource,
    costs: CostMatrix | CostSource,
    *,
    method: MethodName = "sweep",
    hazard: OneHazard | Mapping[str, OneHazard] | Literal["auto"] | None = None,
    seed: int = 0,
    ties: Literal["ordered", "random", "shared"] = "ordered",
    max_cost: float | None = None,
    barred: PairSource | None = None,
    balance: Literal["none", "jobs", "workers"] | bool = "none",
    origin_multiplier: ByZone | None = None,
    destination_multiplier: ByZone | None = None,
    pull: ByPair | None = None,
    draws: int = 1,
    passes: int = DEFAULT_PASSES,
    time_step: float = DEFAULT_TIME_STEP,
    max_steps: int = DEFAULT_MAX_STEPS,
    kernel: ByPair | Sequence[ByPair] | Callable[[int], ByPair] | None = None,
    acceptance: Acceptance | Sequence[Acceptance] | Callable[[int], Acceptance] | None = None,
    prior: FlowTable | None = None,
    damping: float = 0.0,
    anchor: FlowTable | None = None,
    districts: ByZone | None = None,
    limits: Keys | None = None,
    scheduler: str | DaskClient | None = None,
    progress: ProgressCallback | None = None,
) -> Allocation:
    """Distribute trips by NODE. Everything is matched by id, never by position.

    Parameters
    ----------
    workers, jobs : dict, pandas.Series or pandas.DataFrame
        Counts by zone id, whole or fractional. A DataFrame has a column for each group, and a dict
        of dicts an entry. Groups of workers share the jobs, unless those have groups too.
    costs : pandas.DataFrame, dict keyed by (origin, destination), NetworkCosts or OwnCosts
        Infinity, NaN or a missing pair means no path.
    method : {"sweep", "expected", "race", "offers", "cells"}
        "sweep" shows how short commutes could be. "expected" estimates who commutes where, and
        "race" draws that at random.
    hazard : "auto", float, dict or function, optional
        How fast willingness falls, per unit of cost: 0.07,
        ``{"rate": 0.024, "power": 0.68}``, ``{"bands": [(0, 0.1), (15, 0.05)]}``, a function of
        cost, or a dict of any of these by group. A dict may also have "jobs_passed", "own_zone"
        and "job_size". The default is for minutes, and `fit_hazard` finds your city's own. For
        "expected" and "race", "auto" is fitted to the `anchor`, or with none is the national one.
    seed : int
        The same seed gives the same draws.
    ties : {"ordered", "random", "shared"}
        For "sweep" and "offers": how pairs of equal cost take turns.
    max_cost : float, optional
        No flow goes on a pair that costs more.
    barred : list of (origin, destination), DataFrame or file, optional
        Pairs that may carry no flow.
    balance : {"none", "jobs", "workers"}
        Which side to scale to the other's total.
    origin_multiplier, destination_multiplier : dict, Series, file or column name, optional
        What multiplies the hazard, by zone id.
    pull : dict keyed by pair, rows, DataFrame or file, optional
        What to add to a pair's cost, for its order and odds alone. Below 0 draws workers to it.
    draws : int
        Above 1, the result is the mean of so many draws, with ranges.
    passes : int
        For "offers": the passes in which offers may be declined.
    time_step : float
        For "cells": the cost that one step stands for.
    max_steps : int
        For "cells": the most steps to take.
    kernel : DataFrame, dict keyed by (from, to), or file, optional
        For "cells": the chance of each move. Also a list by step, or a function of the step.
    acceptance : float, dict by cell, or file, optional
        For "cells": the chance of accepting a job, in place of the hazard's. Also a list by step,
        or a function of the step.
    prior : Allocation, Result, DataFrame, dict keyed by pair, or file, optional
        Earlier flows to start from.
    damping : float
        The share of every earlier flow to release: 0 allocates only the changes, and 1 everything.
    anchor : DataFrame, dict keyed by pair, Allocation, Result or file, optional
        For "expected" and "race": observed flows, of any year or a sample, to pull the odds
        towards. Long, with `origin`, `destination`, `flow` and any ``flow_<group>``; or square.
        With it, the default hazard is "auto".
    districts : dict, Series, file or column name, optional
        If the `anchor` is between coarser zones: the one that each zone lies in.
    limits : dict, optional
        Keys of ``[limits]``.
    scheduler : str or dask.distributed.Client, optional
        The address of a Dask scheduler, whose workers then share the work.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Allocation

    Raises
    ------
    InputError
        If an argument is at fault, or the skim matrix would pass `max_pairs`.
    NodegeoError
        If the cluster fails.

    Examples
    --------
    >>> costs = {("home", "near"): 5, ("home", "far"): 9}
    >>> nodegeo.allocate({"home": 4}, {"near": 3, "far": 3}, costs).flows
      origin destination  flow  cost
    0   home         far     1   9.0
    1   home        near     3   5.0
    """
    # A configuration has `barred` only as a file or a list, so it is checked as it is read.
    settings = validate_arguments(AllocationSettings, locals(), "allocate", barred=None)
    settings = settings.model_copy(update={"barred": as_source(barred)}).default_to_auto()
    bounds = validate_settings(LimitSettings, limits or {}, "allocate")
    bounds.check_files(*settings.list_files().values())
    with CallReporter(progress) as reporter:
        earlier = read_prior(settings.prior, None)
        distribution = build_problem(
            workers, jobs, costs, settings, bounds, reporter, prior=earlier, auto_listing=FOR_MEMORY
        )
        distribution = settle_forecast(distribution, None, reporter)
        with connect_cluster(scheduler, reporter) as cluster:
            return distribute(submit_draws(distribution, cluster), reporter)


def measure_fit(
    allocation: Allocation,
    observed: FlowTable,
    *,
    districts: ByZone | None = None,
    baselines: bool | Literal["auto"] = "auto",
    progress: ProgressCallback | None = None,
) -> Fit:
    """Set an allocation against observed flows, and against other models on the same costs.

    Parameters
    ----------
    allocation : Allocation
        From `allocate`, or a result's `allocation`.
    observed : DataFrame, dict keyed by pair, Allocation or path
        Long, with `origin`, `destination`, `flow` and any ``flow_<group>``; or square.
    districts : dict, Series, path or column name, optional
        If the flows are between coarser zones: the one that each zone lies in.
    baselines : True, False or "auto"
        Whether to fit gravity and other models too. By default, up to a million OD pairs.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the flows are at fault, or the allocation was loaded from files.

    Examples
    --------
    >>> costs = {("home", "near"): 5, ("home", "far"): 9}
    >>> allocation = nodegeo.allocate({"home": 4}, {"near": 3, "far": 3}, costs)
    >>> nodegeo.measure_fit(allocation, {("home", "near"): 2, ("home", "far"): 2})
    <Fit: CPC 0.750>
    """
    wanted = validate_settings(OutputSettings, {"baselines": baselines}, "measure_fit").baselines
    with CallReporter(progress) as reporter:
        flows = fit.read_observed_for(allocation, observed, districts, "measure_fit", reporter)
        return fit.measure_fit(allocation, flows, wanted, reporter)


def fit_hazard(
    allocation: Allocation,
    observed: FlowTable | None = None,
    *,
    districts: ByZone | None = None,
    mean_cost: float | Mapping[str, float] | None = None,
    trip_lengths: TableSource | Sequence[Sequence[float]] | None = None,
    terms: HazardTerm | Sequence[HazardTerm] = (),
    progress: ProgressCallback | None = None,
) -> CalibrationSummary:
    """Fit the hazard of "expected" and "race" to one of `observed`, `mean_cost` and `trip_lengths`.

    Parameters
    ----------
    allocation : Allocation
        By any method. Its counts, costs and rules are used, and not its flows.
    observed, districts : optional
        As for `measure_fit`.
    mean_cost, trip_lengths : optional
        As for `calibrate`.
    terms : {"rate", "power", "jobs_passed", "own_zone", "job_size"}, or a list of them
        Those to fit. By default the target decides.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    dict
        As a summary's `calibration`. Its "hazard" can be given to `allocate`.

    Raises
    ------
    InputError
        If there is not one target, no hazard meets it, or the allocation was loaded from files.

    Examples
    --------
    >>> costs = {("home", "near"): 5, ("home", "far"): 9}
    >>> allocation = nodegeo.allocate({"home": 4}, {"near": 30, "far": 30}, costs)
    >>> round(nodegeo.fit_hazard(allocation, mean_cost=6)["mean_cost"], 1)
    6.0
    """
    target = validate_arguments(CalibrationSettings, locals(), "fit_hazard")
    if (observed is None) == (mean_cost is None and trip_lengths is None):
        raise InputError("fit_hazard: give one of `observed`, `mean_cost` and `trip_lengths`.")
    problems, flows = fit.require_allocation(allocation, "fit_hazard"), None
    with CallReporter(progress) as reporter:
        if observed is not None:
            flows = fit.read_observed_for(allocation, observed, districts, "fit_hazard", reporter)
        groups, basis = list(allocation.groups), allocation.basis
        calibrator = Calibrator(problems, groups, basis.settings.hazard, basis.costs, reporter)
        return calibrator.fit(target, flows, fit.list_ids(allocation))
