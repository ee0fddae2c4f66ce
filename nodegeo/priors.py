"""The flows that a `prior` stands for."""

from typing import Any

from nodegeo.allocated import Allocation
from nodegeo.config_types import OBSERVED
from nodegeo.errors import InputError
from nodegeo.inputs.flows import FlowSource
from nodegeo.inputs.observed import Observed
from nodegeo.tables import flow_figures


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
    """Return an allocation's flows, with a column for each group."""
    allocation._check_all_listed("Using one run's flows in another")
    return FlowSource(flow_figures(allocation), "prior")
