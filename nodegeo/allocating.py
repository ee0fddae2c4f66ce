"""The call that matches workers to jobs. Its arguments are the keys of ``[allocation]``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nodegeo._utils.progress import Reporter
from nodegeo.allocated import Allocation
from nodegeo.allocation.problem import DEFAULT_MAX_STEPS, DEFAULT_PASSES, DEFAULT_TIME_STEP
from nodegeo.config import AllocationSettings
from nodegeo.config_reader import checked
from nodegeo.config_sources import LimitSettings
from nodegeo.costs import ZoneCosts
from nodegeo.finishing.provenance import input_files
from nodegeo.inputs.labelled import CostSource, CountSource
from nodegeo.inputs.pairs import PairSource
from nodegeo.running.cluster import connected
from nodegeo.running.limits import FOR_MEMORY, check_files
from nodegeo.running.loading import as_source
from nodegeo.running.matching import match
from nodegeo.running.priors import earlier_flows
from nodegeo.running.problems import pose
from nodegeo.running.spreading import spread


def allocate(
    workers: CountSource,
    jobs: CountSource,
    costs: CostSource | ZoneCosts,
    *,
    method: str = "sweep",
    hazard: Any = None,
    seed: int = 0,
    ties: str = "ordered",
    max_cost: float | None = None,
    barred: PairSource | None = None,
    balance: str | bool = "none",
    origin_multiplier: Any = None,
    destination_multiplier: Any = None,
    pull: Any = None,
    draws: int = 1,
    passes: int = DEFAULT_PASSES,
    time_step: float = DEFAULT_TIME_STEP,
    max_steps: int = DEFAULT_MAX_STEPS,
    kernel: Any = None,
    acceptance: Any = None,
    prior: Any = None,
    damping: float = 0.0,
    limits: Mapping[str, float] | None = None,
    scheduler: Any = None,
) -> Allocation:
    """Match workers to jobs by NODE. Everything is matched by id, never by position.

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
    hazard : float, dict or function, optional
        How fast willingness falls, per unit of cost: 0.07,
        ``{"rate": 0.024, "power": 0.68}``, ``{"bands": [(0, 0.1), (15, 0.05)]}``, a function of
        cost, or a dict of any of these by group. A dict may also have "jobs_passed", "own_zone"
        and "job_size". The default is for minutes, and `fit_hazard` finds your city's own.
    ties : {"ordered", "random", "shared"}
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
    kernel : DataFrame, dict keyed by (from, to), or file, optional
        For "cells": the chance of each move. Also a list by step, or a function of the step.
    acceptance : float, dict by cell, or file, optional
        For "cells": the chance of accepting a job, in place of the hazard's. Also a list by step,
        or a function of the step.
    prior : Allocation, Result, DataFrame, dict keyed by pair, or file, optional
        Earlier flows to start from.
    damping : float
        The share of every earlier flow to release: 0 allocates only the changes, and 1 everything.
    limits : dict, optional
        Keys of the configuration's ``[limits]`` table.
    scheduler : str or dask.distributed.Client, optional
        The address of a Dask scheduler, whose workers then share the work.

    Examples
    --------
    >>> costs = {("home", "near"): 5, ("home", "far"): 9}
    >>> allocate({"home": 4}, {"near": 3, "far": 3}, costs).flows
      origin destination  flow  cost
    0   home         far     1   9.0
    1   home        near     3   5.0
    """
    given = {"method": method, "hazard": hazard, "seed": seed, "ties": ties}
    given |= {"max_cost": max_cost, "balance": balance, "pull": pull, "draws": draws}
    given |= {"origin_multiplier": origin_multiplier, "passes": passes, "kernel": kernel}
    given |= {"destination_multiplier": destination_multiplier, "acceptance": acceptance}
    given |= {"time_step": time_step, "max_steps": max_steps, "prior": prior, "damping": damping}
    plain = {key: v.item() if isinstance(v, np.generic) else v for key, v in given.items()}
    settings = checked(AllocationSettings, plain, "allocate")
    bounds = checked(LimitSettings, limits or {}, "allocate")
    check_files([as_source(barred), *input_files(settings).values()], bounds)
    reporter, earlier = Reporter(), earlier_flows(settings.prior, None)
    posed = pose(workers, jobs, costs, barred, settings, bounds, reporter, earlier, FOR_MEMORY)
    with connected(scheduler, reporter) as cluster:
        return match(posed, reporter, spread(posed, cluster))
