"""The traffic's figures, in the same words for the terminal and the pages."""

from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import counted

Traffic = Mapping[str, Any]

OVERLOADED_HEADS = ("Most overloaded roads", "Volume / capacity", "Km over", "Hours of delay")


def name_period(traffic: Traffic) -> str:
    """Return the modelled period, to follow "in"."""
    hours = traffic["hours"]
    return "the modelled hour" if hours == 1 else f"the modelled {hours:g} hours"


def format_total(value: float) -> str:
    """Write a total whole, unless it is a small one."""
    return f"{value:z,.0f}" if value >= 100 or round(value, 1) % 1 == 0 else f"{value:z.1f}"


def tabulate_commute_times(traffic: Traffic) -> list[tuple[str, str]]:
    """Return the mean commute's minutes in their parts, and its length. Empty if nobody goes."""
    lines = {
        "Door to door, minutes": "mean_minutes_door_to_door",
        "  on the road": "mean_minutes_on_road",
        "    of that, delay from traffic": "mean_minutes_of_delay",
        "Distance, km": "mean_km",
    }
    return [
        (label, f"{traffic[key]:z,.1f}") for label, key in lines.items() if traffic[key] is not None
    ]


def tabulate_vehicles(traffic: Traffic) -> list[tuple[str, str]]:
    """Return a label and a figure for each total of all vehicles in the period."""
    commutes, others = traffic["commute_vehicles"], traffic["other_vehicles"]
    lines = [("Vehicle trips", commutes + others), ("  commutes", commutes), ("  other", others)]
    if (stuck := traffic["other_vehicles_without_path"]) >= 0.5:
        lines.append(("Other trips with no path, left out", stuck))
    lines += [
        ("Vehicle-km", traffic["vehicle_km"]),
        ("Vehicle-hours", traffic["vehicle_hours"]),
        ("  of those, hours of delay", traffic["delay_hours"]),
        (f"CO2, kg, at {traffic['co2_per_km']:g} g a vehicle-km", traffic["co2_kg"]),
        ("Km over capacity, by direction", traffic["km_over_capacity"]),
    ]
    guessed = "Vehicle-km on guessed capacity", f"{traffic['guessed_capacity_share']:.0%}"
    return [*((label, format_total(value)) for label, value in lines), guessed]


def tabulate_overloaded(traffic: Traffic) -> list[tuple[str, str, str, str]]:
    """Return the cells under `OVERLOADED_HEADS`."""
    return [
        (
            road["name"] + (" (lanes guessed)" if road["lanes_guessed"] else ""),
            f"{road['volume_to_capacity']:.2f}",
            f"{road['km_over_capacity']:,.1f}",
            format_total(road["delay_hours"]),
        )
        for road in traffic["overloaded"]
    ]


def describe_gap(traffic: Traffic, subject: str = "The traffic") -> str:
    """Say how near the traffic is to equilibrium, and plainly if that is not near enough."""
    iterations = counted(traffic["iterations"], "iteration")
    gap = f"a relative gap of {traffic['gap']:.2g} after {iterations}"
    if traffic["converged"]:
        return f"{subject} reached equilibrium, with {gap}."
    return (
        f"{subject} did NOT reach equilibrium: it stopped at {gap}, short of the gap asked for. "
        "Volumes and times may be off."
    )


def describe_scope(traffic: Traffic) -> str:
    """Say which of a comparison's figures count whom."""
    period = name_period(traffic)
    return (
        f"Commuters' figures count one trip by every worker, door to door, as if all went in "
        f"{period}. Vehicles' figures count only those on the road then, commuting or not, so do "
        f"not add the two. CO2 is {traffic['co2_per_km']:g} g a vehicle-km at any speed: it "
        "follows distance, and ignores queues."
    )
