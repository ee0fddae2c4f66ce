"""Put a run's commuters on the transit routes."""

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter, no_progress
from nodegeo.costs.transit.costs import TransitCosts
from nodegeo.costs.transit.riders import Ridership
from nodegeo.model.tables import iterate_all_trips
from nodegeo.results.allocation import Allocation, number_flow_ends


def assign_riders(
    allocation: Allocation, flows: pd.DataFrame, costs: TransitCosts, reporter: Reporter
) -> tuple[pd.DataFrame, Ridership]:
    """Return the listed flows with their journeys' parts, and the riders of all, listed or not."""
    pairs = np.column_stack(number_flow_ends(allocation))
    with reporter.stage("Loading the routes") as progress:
        if allocation.basis.totals is None:
            ridership = costs.assign_riders([(pairs, flows[["flow"]].to_numpy(float))], progress)
            parts = ridership.parts
        else:
            ridership = costs.assign_riders(iterate_all_trips(allocation, progress), no_progress)
            parts = costs.measure_parts(pairs, no_progress)
    assert parts is not None
    return flows.join(parts.round(3).set_axis(flows.index)), ridership._replace(parts=None)
