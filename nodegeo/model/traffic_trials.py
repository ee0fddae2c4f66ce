"""The settings of traffic that a calibration may move, and quick trials of other values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import no_progress
from nodegeo.analysis.count_fit import look_up_volumes
from nodegeo.config.traffic import OTHER_TRIPS, TrafficSettings
from nodegeo.model.feedback import Traffic
from nodegeo.model.loading import Model
from nodegeo.network.count_matching import CountMatches
from nodegeo.traffic.costs import TrafficCosts, load_traffic
from nodegeo.traffic.network import build_traffic_network
from nodegeo.traffic.other_trips import estimate_other_trips

# From a warm start, this is enough to show nearly all of a change.
_TRIAL = {"gap": 2e-4, "max_iterations": 8}
#: The classes of street whose speeds move together. The last is of all the others.
_SPEEDS = {
    "the speed on motorways": ("motorway",),
    "the speed on their ramps": ("motorway_link",),
    "the speed on main roads": ("trunk", "trunk_link", "primary", "primary_link"),
    "the speed on other streets": ("default",),
}


class Parameter(NamedTuple):
    """A key of ``[traffic]``, or a factor on some speeds, with the values that are plausible."""

    name: str
    low: float
    high: float
    #: The logarithm of a factor by which it would not be surprising to be off.
    step: float


PARAMETERS = (
    Parameter("cars_per_commuter", 0.2, 1.0, 0.15),
    Parameter("other_trips", 0.3, 5.0, 0.4),
    Parameter("other_decay", 0.1, 0.8, 0.3),
    Parameter("capacity_factor", 0.7, 1.4, 0.15),
    Parameter("signal_seconds", 2.0, 30.0, 0.5),
    *(Parameter(name, 0.65, 1.3, 0.12) for name in _SPEEDS),
)


def spell_out(settings: TrafficSettings) -> dict[str, Any]:
    """Return the settings by key, with the number that an unset `other_trips` stands for."""
    values = dict(settings)
    if settings.other_trips is None:
        values["other_trips"] = OTHER_TRIPS if settings.other_cars_per_worker else 0.0
    return values


def scale_speeds(settings: TrafficSettings, factor: float) -> TrafficSettings:
    """Return the settings with every street's speed times one factor."""
    if factor == 1:
        return settings
    by_class = {"default": 1.0} | settings.speed_factor
    scaled = {name: _round(value * factor, 4) for name, value in by_class.items()}
    return settings.model_copy(update={"speed_factor": scaled})


def find_station_volumes(matches: CountMatches, costs: TrafficCosts) -> Floats:
    """Return all the vehicles at each station, and NaN where it has no street."""
    nobody = np.empty((0, 2), np.int64), np.empty((0, 1))
    return look_up_volumes(matches, costs.assign([nobody], no_progress))


def find_mean_cost(costs: TrafficCosts) -> float:
    """Return the commuters' mean cost from door to door, or 0 with no commuter."""
    used = costs.commuters > 0
    total = (costs.commuters[used] * costs.skims.values[used]).sum()
    return float(total / (costs.commuters.sum() or 1))


class WarmStart:
    """Loads a run's commuters again under other settings, starting from paths that it has kept."""

    def __init__(self, model: Model, traffic: Traffic) -> None:
        self._given, self._usual_costs = model.given_traffic, traffic.usual_costs
        self._car_share = traffic.car_share
        self._kept = self.last = traffic.costs
        # Skims are slow, so a trial's mean is this run's, plus the change on the paths in use.
        self._offset = find_mean_cost(traffic.costs) - _average_paths(traffic.costs)

    def find_mean(self, settings: TrafficSettings) -> float:
        """Find the equilibrium, which is then `last`, and return the mean commute."""
        kept, given, settings = self._kept, self._given, settings.model_copy(update=_TRIAL)
        other = self._car_share * estimate_other_trips(
            kept.zones, given, self._usual_costs, settings
        ) + given.to_matrix(kept.zones)
        earlier, preload = kept.network, given.spread_over(kept.streets)
        vehicles = kept.commuters * settings.cars_per_flow + other
        network = build_traffic_network(
            earlier.free_flow, earlier.prices, settings, preload, vehicles, earlier
        )
        has_path = kept.packets.bundle_of_pair >= 0
        self.last = load_traffic(network, kept.commuters, other, has_path, kept)
        return self._offset + _average_paths(self.last)

    def keep_last(self) -> None:
        """Start later trials from the last one."""
        self._kept = self.last


class CountTrials:
    """Trials of the `PARAMETERS`, which see only the `chosen` stations."""

    def __init__(
        self, start: WarmStart, settings: TrafficSettings, matches: CountMatches, chosen: Ints
    ) -> None:
        self._start, self._settings, self._matches, self._chosen = start, settings, matches, chosen
        self.keep_last = start.keep_last
        values = dict.fromkeys(_SPEEDS, 1.0) | spell_out(settings)
        if not settings.other_cars_per_worker:
            values |= {"other_trips": 0.0, "other_decay": 0.0}
        # What a user has turned off stays off.
        self.parameters = [each for each in PARAMETERS if values[each.name]]
        self._first = np.array([values[each.name] for each in self.parameters])
        low, high, self._step = np.array([each[1:] for each in self.parameters]).T
        limits = np.minimum(low, self._first), np.maximum(high, self._first)
        #: In steps: a row of the least, and one of the greatest.
        self.bounds: Floats = np.log(limits / self._first) / self._step

    def measure(self, steps: Floats) -> tuple[Floats, float]:
        """Return the volumes at the stations, and the mean commute."""
        mean = self._start.find_mean(self.make_settings(steps))
        return find_station_volumes(self._matches, self._start.last)[self._chosen], mean

    def make_settings(self, steps: Floats) -> TrafficSettings:
        """Return the settings that lie these steps from the first, in round numbers."""
        values, changes = self._first * np.exp(steps * self._step), dict[str, Any]()
        for parameter, first, value in zip(self.parameters, self._first, values, strict=True):
            if _round(value, 3) != _round(first, 3):
                changes[parameter.name] = _round(value, 3)
        factors = [changes.pop(name, 1.0) for name in _SPEEDS]
        if set(factors) != {1.0}:
            changes["speed_factor"] = _scale_classes(self._settings.speed_factor, factors)
        return self._settings.model_copy(update=changes)

    def list_at_limits(self, steps: Floats) -> list[str]:
        """Name the parameters that have moved as far as they may."""
        is_at_limit = np.isclose(steps, self.bounds, atol=0.02).any(axis=0) & (np.abs(steps) > 0.02)
        return [self.parameters[number].name for number in np.flatnonzero(is_at_limit)]


def _scale_classes(given: dict[str, float], factors: Sequence[float]) -> dict[str, float]:
    groups = zip(_SPEEDS.values(), factors, strict=True)
    factor = {name: value for classes, value in groups for name in classes}
    by_class = dict.fromkeys(factor, given.get("default", 1.0)) | given
    return {name: _round(was * factor.get(name, factors[-1]), 3) for name, was in by_class.items()}


def _average_paths(costs: TrafficCosts) -> float:
    zones, commuters = costs.zones, costs.commuters
    is_on_streets = (commuters > 0) & (zones.origins[:, None] != zones.destinations)
    least = np.nan_to_num(costs.equilibrium.least, posinf=0.0)
    by_pair = costs.packets.average(np.argwhere(is_on_streets), least[:, None])[:, 0]
    return float(commuters[is_on_streets] @ by_pair / (commuters.sum() or 1))


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
