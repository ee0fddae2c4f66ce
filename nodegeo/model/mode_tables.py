"""What several modes add to a run's flows, zones and summary."""

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import ratio
from nodegeo._utils.progress import Reporter
from nodegeo.analysis.access import Reach, average_over_people, count_within_reach
from nodegeo.config.transit import TRANSIT
from nodegeo.costs.modes.split import SplitCosts
from nodegeo.costs.source import CostSource
from nodegeo.costs.transit.costs import TransitCosts
from nodegeo.costs.transit.riders import Ridership
from nodegeo.inputs.mode_shares import MODES
from nodegeo.model.access import count_unscaled
from nodegeo.outputs.mode_text import name_access
from nodegeo.results.allocation import Allocation, number_flow_ends
from nodegeo.results.summary import AccessSummary
from nodegeo.routing.skims import MatrixSkims


def add_flows_by_mode(
    flows: pd.DataFrame, allocation: Allocation, costs: SplitCosts
) -> pd.DataFrame:
    """Give each listed flow its commuters and its minutes by each mode."""
    by_mode, ends = costs.options.by_mode, number_flow_ends(allocation)
    shares = dict(zip(by_mode, costs.find_shares(*ends), strict=True))
    modes = [mode for mode in MODES if mode in by_mode]
    minutes = pd.DataFrame({f"minutes_by_{m}": by_mode[m].minutes_if_option[ends] for m in modes})
    flows = flows.assign(**{f"by_{mode}": flows["flow"] * shares[mode] for mode in modes})
    return flows.join(minutes.replace(np.inf, np.nan).set_axis(flows.index))


def assign_share_that_rides(costs: SplitCosts, reporter: Reporter) -> Ridership | None:
    """Put those who go by transit on the routes, if there is a timetable."""
    transit = costs.options.by_mode.get(TRANSIT)
    if transit is None or not isinstance(transit.source, TransitCosts):
        return None
    riders = costs.count_by_mode()[costs.options.modes.index(TRANSIT)]
    with reporter.stage("Loading the routes") as progress:
        trips = np.argwhere(riders > 0), riders[riders > 0, None]
        return transit.source.assign_riders([trips], progress)._replace(parts=None)


def tabulate_zones_by_mode(
    allocation: Allocation, costs: CostSource, access: AccessSummary | None
) -> pd.DataFrame:
    """Return each zone's residents by any modes, and the jobs that each mode brings within reach.

    The means of those are added to `access`.
    """
    zones = costs.zones
    if not isinstance(costs, SplitCosts):
        return pd.DataFrame(index=zones.table.index)
    options, counts = costs.options, costs.count_by_mode().sum(axis=2)
    by_mode = {mode: counts[options.modes.index(mode)] for mode in MODES if mode in options.by_mode}
    table = pd.DataFrame({f"by_{mode}": row for mode, row in by_mode.items()}, zones.origins)
    table = table.reindex(zones.table.index, fill_value=0.0)
    shares = {f"share_by_{m}": ratio(row, counts.sum(axis=0), np.nan) for m, row in by_mode.items()}
    table = table.join(pd.DataFrame(shares, zones.origins))
    if access is None:
        return table

    workers, jobs = (count_unscaled(allocation, zones, kind)[""] for kind in ("workers", "jobs"))
    reach, origins = Reach(tuple(access["within"]), access["half_life"]), np.arange(len(workers))
    access["by_mode"] = {}
    for mode in by_mode:
        reached = count_within_reach(MatrixSkims(options.skim_reach(mode)), origins, jobs, reach)
        for limit, row in zip(reach.within, reached, strict=False):
            name = name_access(limit, mode)
            table[name] = pd.Series(row, zones.origins)
            access["by_mode"][name] = average_over_people(row, workers * options.is_resident)
    return table
