"""What the summary says of the traffic, and the warnings that it calls for."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from typing_extensions import TypedDict

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.network.naming.labels import cite_zones
from nodegeo.network.road_names import abbreviate
from nodegeo.traffic.costs import TrafficCosts

_ROADS_LISTED = 10
# Past this volume over capacity, a delay curve says more of itself than of a real queue.
_FAR_OVER = 2.0
_MUCH_OF_THE_DELAY = 0.2


class TrafficTotals(TypedDict):
    """Of all vehicles on the streets in the period."""

    vehicle_km: float
    vehicle_hours: float
    delay_hours: float
    co2_kg: float


class OverloadedRoad(TypedDict):
    name: str
    volume_to_capacity: float
    km_over_capacity: float
    delay_hours: float
    lanes_guessed: bool


class TrafficSummary(TrafficTotals):
    hours: float
    gap: float
    converged: bool
    iterations: int
    loops: int
    drift: float
    commute_vehicles: float
    other_vehicles: float
    other_vehicles_without_path: float
    co2_per_km: float
    mean_minutes_door_to_door: float | None
    mean_minutes_on_road: float | None
    mean_minutes_of_delay: float | None
    mean_km: float | None
    guessed_capacity_share: float
    km_over_capacity: float
    overloaded: list[OverloadedRoad]


def sum_traffic(costs: TrafficCosts) -> TrafficTotals:
    """Add up the distance, the time, the delay and the CO2 of all vehicles."""
    conditions, volume = costs.network.conditions, costs.volume
    km, delay = (volume * conditions.km).sum(), (volume * conditions.find_delay(volume)).sum()
    minutes = (volume * (conditions.minutes + conditions.wait)).sum() + delay
    return {
        "vehicle_km": float(km),
        "vehicle_hours": float(minutes / 60),
        "delay_hours": float(delay / 60),
        "co2_kg": float(km * costs.network.settings.co2_per_km / 1000),
    }


def subtract_totals(before: TrafficCosts, after: TrafficCosts) -> dict[str, float]:
    """Return the change in each of `TrafficTotals`, and in the cost of all `commuting`."""

    def add_up(costs: TrafficCosts) -> dict[str, Any]:
        used = (costs.commuters > 0) & np.isfinite(costs.skims.values)
        commuting = (costs.commuters[used] * costs.skims.values[used]).sum()
        return {**sum_traffic(costs), "commuting": commuting}

    old, new = add_up(before), add_up(after)
    return {name: float(new[name] - old[name]) for name in old}


class ConvergenceErrors(NamedTuple):
    """What a tighter gap would add: to the totals, and to the volume of each side."""

    totals: dict[str, float]
    volume: Floats


def measure_convergence(costs: TrafficCosts) -> ConvergenceErrors:
    """Take the traffic on to a tenth of its gap, and see what moves."""
    refined = costs.refine(costs.network.settings.gap / 10)
    refined.keep_last_digits(costs.skims.values)
    return ConvergenceErrors(subtract_totals(costs, refined), refined.volume - costs.volume)


def summarise_traffic(costs: TrafficCosts, loops: int, drift: float) -> TrafficSummary:
    """Return the summary's `traffic`. `loops` and `drift` are those of the feedback."""
    settings, conditions, volume = costs.network.settings, costs.network.conditions, costs.volume
    pairs = np.argwhere(costs.commuters > 0)
    flow, has_path = costs.commuters[costs.commuters > 0], costs.packets.bundle_of_pair >= 0
    minutes, km, _, delay = costs.measure_paths(pairs)

    def average(figure: Floats) -> float | None:
        return float((flow * figure).sum() / flow.sum()) if len(flow) else None

    driven = volume * conditions.km
    return {
        "hours": settings.hours,
        "gap": costs.equilibrium.gap,
        "converged": costs.equilibrium.gap <= settings.gap,
        "iterations": costs.equilibrium.iterations,
        "loops": loops,
        "drift": drift,
        "commute_vehicles": float(flow.sum() * settings.cars_per_flow),
        "other_vehicles": float(costs.other[has_path].sum()),
        "other_vehicles_without_path": float(costs.other[~has_path].sum()),
        **sum_traffic(costs),
        "co2_per_km": settings.co2_per_km,
        "mean_minutes_door_to_door": average(minutes),
        "mean_minutes_on_road": average(minutes - settings.terminal_minutes),
        "mean_minutes_of_delay": average(delay),
        "mean_km": average(km),
        "guessed_capacity_share": float((driven * conditions.guessed).sum() / (driven.sum() or 1)),
        "km_over_capacity": float(conditions.km[volume > conditions.capacity].sum()),
        "overloaded": _list_overloaded_roads(costs),
    }


def _list_overloaded_roads(costs: TrafficCosts) -> list[OverloadedRoad]:
    """List the roads whose stretches over capacity cause the most delay."""
    conditions, volume, streets = costs.network.conditions, costs.volume, costs.streets
    over = np.flatnonzero((volume > conditions.capacity) & (conditions.km > 0))
    ways = streets.ways.iloc[streets.segments.way[costs.network.links.parts.segment[over // 2]]]
    # A motorway is known by its number, under whatever names its stretches have.
    is_numbered = (ways["name"] == "") | ((ways["highway"] == "motorway") & (ways["ref"] != ""))
    names = ways["name"].mask(is_numbered, ways["ref"].str.replace(r"\s*;.*", "", regex=True))
    names = names.where(names != "", "Unnamed " + ways["highway"])
    columns = {
        "name": names.to_numpy(),
        "folded": names.map({name: abbreviate(name) for name in set(names)}).to_numpy(),
        "ratio": (volume / conditions.capacity)[over],
        "km": conditions.km[over],
        "delay": (volume * conditions.find_delay(volume) / 60)[over],
        "guessed": conditions.guessed[over] > 0,
    }
    roads = pd.DataFrame(columns).sort_values("ratio", kind="stable").groupby("folded")
    roads = roads.agg(
        {"name": "last", "ratio": "last", "km": "sum", "delay": "sum", "guessed": "last"}
    )
    return [
        {
            "name": str(name),
            "volume_to_capacity": round(ratio, 2),
            "km_over_capacity": round(km, 2),
            "delay_hours": round(delay, 1),
            "lanes_guessed": bool(guessed),
        }
        for _, name, ratio, km, delay, guessed in roads.nlargest(
            _ROADS_LISTED, "delay"
        ).itertuples()
    ]


def warn_of_traffic(costs: TrafficCosts, summary: TrafficSummary, reporter: Reporter) -> None:
    """Warn of a gap not reached, guessed lanes, lost or moved trips, and unlikely queues."""
    conditions, volume = costs.network.conditions, costs.volume
    if shortfall := costs.network.settings.describe_shortfall(summary["gap"]):
        reporter.warn(shortfall)
    if share := summary["guessed_capacity_share"]:
        # To the nearest tenth, so that a scenario does not repeat the base's warning.
        part = f"About {share:.0%}" if (share := round(share, 1)) else "Some"
        reporter.warn(
            f"{part} of the traffic is on streets with no usable lanes or capacity, which are "
            "guessed from their class. `lanes` and `lane_capacity` in [traffic] change the guesses."
        )
    if (stuck := summary["other_vehicles_without_path"]) >= 0.5:
        reporter.warn(f"{stuck:,.0f} of the other vehicles have no path, and are not on the roads.")
    zones = costs.zones.table
    displaced = (costs.network.moved * (zones["workers"] + zones["jobs"])).sort_values(
        ascending=False
    )
    if displaced.sum() >= 0.5:
        named = cite_zones(zones.loc[displaced.index[displaced > 0]], costs.streets)
        reporter.warn(
            f"The edits close or cut off the streets of about {displaced.sum():,.0f} workers and "
            f"jobs, most of all in {listing(named, 3)}. Their trips start and end elsewhere in "
            "their zones instead, so their loss is understated."
        )
    delay = volume * conditions.find_delay(volume)
    if delay[volume > _FAR_OVER * conditions.capacity].sum() > _MUCH_OF_THE_DELAY * delay.sum():
        worst = sorted(summary["overloaded"], key=lambda road: -road["volume_to_capacity"])
        reporter.warn(
            f"Much of the delay is on roads with over {_FAR_OVER:g} times their capacity, such as "
            f"{listing(road['name'] for road in worst[:2])}. Such times are rough: real drivers "
            "would leave earlier or stay away. Check those roads' lanes, and `commuter_share`."
        )
