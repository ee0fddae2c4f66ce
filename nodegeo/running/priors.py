"""The flows that a `prior` stands for."""

from typing import Any

import pandas as pd

from nodegeo._utils.arrays import appended
from nodegeo._utils.progress import no_progress
from nodegeo.allocated import Allocation
from nodegeo.config_types import OBSERVED
from nodegeo.errors import InputError
from nodegeo.finishing.tables import every_trip, flow_figures
from nodegeo.inputs.flows import FlowSource
from nodegeo.inputs.observed import Observed


def earlier_flows(prior: Any, observed: Observed | None) -> FlowSource | None:
    """Return the table of an allocation, a result, the observed flows, or a table as it is."""
    if prior is OBSERVED:
        if observed is None:
            raise InputError(f'prior = "{OBSERVED}" is for a configuration. Give the table itself.')
        return observed.source
    if isinstance(allocation := getattr(prior, "allocation", prior), Allocation):
        return flows_of(allocation)
    return None if prior is None else FlowSource(prior, "prior")


def flows_of(allocation: Allocation) -> FlowSource:
    """Return all of an allocation's flows, listed or not, with a column for each group."""
    if allocation.flows_left_out is None:
        return FlowSource(flow_figures(allocation), "prior")
    pairs, amounts = appended(*every_trip(allocation, no_progress))
    table = pd.DataFrame(amounts, columns=["flow", *(f"flow_{name}" for name in allocation.groups)])
    table["origin"] = allocation.workers.index[pairs[:, 0]]
    table["destination"] = allocation.jobs.index[pairs[:, 1]]
    return FlowSource(table, "prior")
