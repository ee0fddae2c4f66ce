"""What the fields that traffic adds mean, with their units."""

_FULLER = "in the fuller direction"
_ON_ROAD = "both ways, with a divided road's other carriageway"
_DOUBT = "how far lack of convergence may move {}, {}"


def describe_street_traffic(period: str, unit: str) -> dict[str, str]:
    """Return the fields of `streets`. `period` follows "in"."""
    vehicles = f"all vehicles in {period}"
    return {
        "cost": f"cost of the stretch in traffic, with waits, for its mean commuter, {unit}",
        "volume": f"{vehicles}, on this line alone",
        "volume_both_ways": f"{vehicles}, {_ON_ROAD}",
        "volume_forward": f"{vehicles}, along the line as drawn",
        "volume_backward": f"{vehicles}, against the line as drawn",
        "volume_to_capacity": f"volume over capacity {_FULLER}; over 1 is overloaded",
        "speed": f"speed in traffic {_FULLER}, without waits at junctions, km/h",
        "free_flow_speed": f"free-flow speed {_FULLER}, km/h",
        "capacity": f"capacity {_FULLER}, vehicles in {period}",
        "lanes": f"lanes {_FULLER}",
        "lanes_guessed": "whether its lanes, and so its capacity, are guessed from its class",
        "delay_hours": f"time that traffic adds on this stretch for {vehicles}, hours",
    }


def describe_street_traffic_changes(period: str) -> dict[str, str]:
    """Return the fields of `street_changes`."""
    vehicles = f"all vehicles in {period}"
    fields = {
        "volume_change_keeping_jobs": (
            f"change in {vehicles} if everyone keeps their job, on this line alone"
        ),
        "volume_change_convergence": _DOUBT.format("volume_change", "vehicles"),
        "delay_hours_change": f"change in the delay on this stretch of {vehicles}, hours",
    }
    for ending, where in (("", "on this line alone"), ("_both_ways", _ON_ROAD)):
        fields[f"volume_change{ending}"] = f"change in {vehicles} after re-matching, {where}"
        for suffix, run in (("_base", "in the run compared with"), ("", "in the scenario")):
            fields |= {
                f"volume{suffix}{ending}": f"{vehicles} {run}, {where}",
                f"volume_to_capacity{suffix}": f"volume over capacity {run}, {_FULLER}",
                f"speed{suffix}": f"speed {run}, {_FULLER}, km/h; empty if it is not open",
            }
    return fields


def describe_traffic_totals(period: str, unit: str) -> dict[str, str]:
    """Return the fields of `scenarios`."""
    vehicles = f"all vehicles in {period}"
    fields = {
        "vehicles_cut_off": f"vehicles in {period} that are no commute, and lose their path",
        "given_vehicle_km_lost": "distance of `other_volumes` that is on closed streets, km",
        "mean_cost_change_convergence": _DOUBT.format("mean_cost_change", unit),
    }
    totals = {
        "vehicle_km": (f"distance driven by {vehicles}", "km"),
        "vehicle_hours": (f"time on the road of {vehicles}", "hours"),
        "delay_hours": (f"time that traffic adds for {vehicles}", "hours"),
        "co2_kg": (f"CO2 of {vehicles}, at co2_per_km whatever their speed", "kg"),
    }
    for ending, how in (
        ("", "after re-matching"),
        ("_keeping_jobs", "if everyone keeps their job"),
    ):
        fields[f"cost_saved{ending}_convergence"] = _DOUBT.format(f"cost_saved{ending}", unit)
        for name, (text, units) in totals.items():
            change = f"{name}_change{ending}"
            fields |= {
                name: f"{text}, {units}",
                change: f"change in {text}, {how}, {units}",
                f"{change}_convergence": _DOUBT.format(change, units),
            }
    return fields
