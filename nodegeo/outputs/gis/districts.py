"""What the layers of districts and their fields mean."""

from collections.abc import Mapping, Sequence

Descriptions = dict[str, str]

DISTRICT_LAYERS = {
    "districts": "Each district's workers and jobs, and who commutes within, out of and into it.",
    "district_flows": "Commuters from each home district to each district of work.",
    "district_changes": "What each scenario changes in each district, and who gains and loses.",
    "district_flow_changes": "What each scenario changes in the flow between each two districts.",
}
_DISTRICT = {"district": "the district's name", "outside": "whether it lies beyond the area"}
_PAIR = {"origin": "the home district", "destination": "the district of work"}
_WAYS = {
    "live_and_work": "residents who work in it",
    "commute_out": "residents who work in another district",
    "commute_in": "those who work in it and live in another district",
}


def _add_groups(figures: Mapping[str, str], groups: Sequence[str]) -> Descriptions:
    of_groups = {
        f"{name}_{group}": f"{text}; group {group}"
        for group in groups
        for name, text in figures.items()
    }
    return of_groups | dict(figures)


def describe_districts(figures: Descriptions, groups: Sequence[str]) -> Descriptions:
    """Return the fields of `districts`, given the `figures` that zones have too."""
    return {
        **_add_groups(figures | _WAYS, groups),
        **{f"observed_{name}": f"{text}; in the observed flows" for name, text in _WAYS.items()},
        **_DISTRICT,
        "jobs_per_worker": "jobs here for each worker who lives here",
        "net_inflow": "commuters in less commuters out",
        "share_commute_out": "share of its matched residents who commute out, 0 to 1",
        "share_commute_in": "share of its filled jobs that are held from elsewhere, 0 to 1",
        "main_destination": "the other district in which most of its residents work",
        "main_destination_flow": "commuters to that district",
        "main_origin": "the other district from which most commute in",
        "main_origin_flow": "commuters from that district",
        "zones": "how many zones it has",
        "centre_lon": "longitude of the centre of its workers and jobs, degrees",
        "centre_lat": "latitude of that centre, degrees",
    }


def describe_district_flows(unit: str, groups: Sequence[str]) -> Descriptions:
    """Return the fields of `district_flows`."""
    if_whole = "empty if only the largest flows were listed"
    return {
        **_PAIR,
        **_add_groups({"flow": "commuters"}, groups),
        "observed": "commuters in the observed flows",
        "share_of_origin": "share of the home district's matched residents, 0 to 1",
        "share_of_destination": "share of the filled jobs in the district of work, 0 to 1",
        "mean_cost": f"mean commute, {unit}; {if_whole}",
        "mean_km": f"mean distance along the path, km; {if_whole}",
        "mean_straight_km": f"mean distance in a straight line, km; {if_whole}",
    }


def describe_district_changes(of_zones: Descriptions, groups: Sequence[str]) -> Descriptions:
    """Return the fields of `district_changes`, given those of the zones' changes."""
    fields = _add_groups(of_zones, groups) | _DISTRICT
    for name, text in _WAYS.items():
        fields[name] = f"{text}; in the scenario"
        fields[f"{name}_base"] = f"{text}; in the run compared with"
        fields[f"{name}_change"] = f"change in {text}"
    return fields


def describe_district_flow_changes(of_zones: Descriptions) -> Descriptions:
    """Return the fields of `district_flow_changes`, given those of the zones' flows."""
    means = {f"mean_{name}": f"mean {of_zones[name]}" for name in ("cost_base", "cost")}
    return of_zones | _PAIR | means
