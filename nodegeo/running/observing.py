"""Line up observed flows, which go by id, with the numbered zones of a problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted
from nodegeo.allocation.problem import Problem
from nodegeo.analysis.observation import Observation
from nodegeo.inputs.ids import id_order
from nodegeo.inputs.observed import Observed


class LinedUp(NamedTuple):
    """An observation of the trips that it covers, the same as it was given, and their ids."""

    observation: Observation
    as_given: Observation
    rows: pd.Index
    columns: pd.Index


def line_up(
    observed: Observed,
    ids: Sequence[list[str]],
    groups: Sequence[str],
    problem: Problem,
    reporter: Reporter,
) -> LinedUp:
    """`ids` are those of the problem's origins and of its destinations."""
    named = list(ids)
    if observed.districts is not None:
        named = [[by[z] for z in side] for by, side in zip(observed.districts, ids, strict=True)]
    distinct = [list(dict.fromkeys(filter(None, side))) for side in named]
    if observed.districts is not None:
        distinct = [[side[at] for at in id_order(side)] for side in distinct]
    rows, columns = map(pd.Index, distinct)
    flows = observed.flows
    ends = rows.get_indexer(flows["origin"]), columns.get_indexer(flows["destination"])

    def table(column: str) -> csr_array:
        found = csr_array((flows[column].to_numpy(float), ends), (len(rows), len(columns)))
        found.eliminate_zeros()
        return found

    names = [f"flow_{name}" for name in groups]
    given = Observation(
        rows.get_indexer(named[0]),
        columns.get_indexer(named[1]),
        np.asarray(problem.own if observed.districts is None else columns.get_indexer(rows)),
        table("flow"),
        list(map(table, names)) if set(names) <= set(flows.columns) else [],
    )
    covered = given.as_covered(problem.workers, problem.jobs)
    _warn_of_coverage(given, covered, problem, reporter)
    return LinedUp(covered, given, rows, columns)


def _warn_of_coverage(
    given: Observation, covered: Observation, problem: Problem, reporter: Reporter
) -> None:
    """Say how observed flows that are not of all the run's commuters are compared with it."""
    if not covered.is_partial:
        return
    text = (
        f"The observed flows hold {counted(given.flows.sum(), 'commuter')}, but the run could "
        f"match {amount(round(problem.matchable))}."
    )
    before, after = (each.margins(problem.workers, problem.jobs) for each in (given, covered))
    cut = [
        f"{np.count_nonzero(own):,} of {np.count_nonzero(every):,} {side}"
        for side, every, own in zip(("origins", "destinations"), before, after, strict=True)
        if (every != own).any()
    ]
    if cut:
        text += f" They cover {' and '.join(cut)}."
        text += " If those are coarser zones, set `districts`." * (len(cut) == 2)
    text += " They have no trip within a zone." * covered.lacks_own
    reporter.warn(
        f"{text} So all figures of fit but `cpc` are like for like: of the trips that they cover, "
        "scaled to their total."
    )
