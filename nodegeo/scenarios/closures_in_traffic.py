"""Close a stretch in traffic, with everyone in the job that they have, as `compare` does."""

from typing import NamedTuple

import numpy as np

from nodegeo._utils.progress import Progress, Quiet
from nodegeo.analysis.stretches import Stretches
from nodegeo.config import Config
from nodegeo.costs.source import number_zones
from nodegeo.costs.streets import NetworkCosts
from nodegeo.scenarios.closures import close_stretch
from nodegeo.scenarios.models import carry_zones_over
from nodegeo.traffic.costs import TrafficCosts, load_traffic
from nodegeo.traffic.figures import sum_traffic
from nodegeo.traffic.network import build_traffic_network
from nodegeo.traffic.other_trips import GivenTraffic


class BaseTraffic(NamedTuple):
    """The base, on loaded roads."""

    costs: TrafficCosts
    settings: Config
    given: GivenTraffic


class TrafficLoss(NamedTuple):
    """What one closure does."""

    #: Of all commuters who still arrive, and of all vehicles in the period.
    hours_lost: float
    vehicle_hours_lost: float
    converged: bool


def measure_closures_in_traffic(
    base: BaseTraffic, stretches: Stretches, progress: Progress
) -> list[TrafficLoss]:
    """Close each stretch in turn, and find the equilibrium of the same trips."""
    before, settings = base.costs, base.settings
    zones, pairs = before.zones.table, np.argwhere(before.commuters > 0)
    flow, minutes = before.commuters[before.commuters > 0], before.measure_paths(pairs)[0]
    vehicles = before.commuters * before.network.settings.cars_per_flow + before.other
    losses = []
    for number in range(stretches.number.max() + 1):
        streets = close_stretch(before.streets, stretches, number)
        nobody = np.zeros(len(zones), dtype=bool)
        moved = carry_zones_over(zones, settings, before.streets, streets, nobody, Quiet())
        free_flow = NetworkCosts(
            number_zones(moved), streets, settings.network, settings.snapping, Quiet()
        )
        network = build_traffic_network(
            free_flow,
            settings.network,
            before.network.settings,
            base.given.spread_over(streets),
            vehicles,
            before.network,
        )
        has_path = np.isfinite(free_flow.matrix().to_numpy())
        after = load_traffic(network, before.commuters, before.other, has_path, before, progress)
        after.keep_last_digits(before.skims.values)
        arriving = flow * has_path[pairs[:, 0], pairs[:, 1]]
        hours = (arriving * (after.measure_paths(pairs)[0] - minutes)).sum() / 60
        of_vehicles = sum_traffic(after)["vehicle_hours"] - sum_traffic(before)["vehicle_hours"]
        is_converged = after.equilibrium.gap <= network.settings.gap
        losses.append(TrafficLoss(hours, of_vehicles, is_converged))
    return losses
