"""What each layer and each of our fields means, with its unit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from nodegeo.outputs.captions import describe_loads, has_traffic, name_commute_unit
from nodegeo.outputs.gis import districts, traffic_fields
from nodegeo.outputs.gis.access import describe_access_fields
from nodegeo.outputs.gis.counts import COUNT_FIELDS, COUNT_LAYER
from nodegeo.outputs.gis.critical import CRITICAL_FIELDS, CRITICAL_LAYERS
from nodegeo.outputs.gis.modes import RIDER_CHANGE_FIELDS, RIDER_CHANGE_LAYERS
from nodegeo.outputs.gis.sites import SITE_FIELDS, SITE_LAYER
from nodegeo.outputs.gis.transit import JOURNEY_FIELDS, TRANSIT_FIELDS, TRANSIT_LAYERS
from nodegeo.outputs.mode_text import describe_mode_fields
from nodegeo.outputs.site_text import describe_newcomer_fields
from nodegeo.outputs.traffic_text import name_period

Descriptions = dict[str, str]

_DIVIDED = "A divided road has a line for each carriageway."
_LAYERS = {
    "flows": "Commuters from each home zone to each zone of work. A trip within a zone is a loop.",
    "zones": "Each zone's workers, jobs and mean commutes.",
    "residuals": "The zones that are left with unmatched workers or unfilled jobs, and why.",
    "streets": f"Commuters on each stretch of street. {_DIVIDED}",
    "selected_flows": "The flows whose paths use each chosen link.",
    "counts": COUNT_LAYER,
    **CRITICAL_LAYERS,
    **TRANSIT_LAYERS,
    "trace": "Each pair that the sweep opened, in its order.",
    "fit_flows": "The pairs whose modelled flow is farthest from the observed one.",
    "fit_zones": "Each zone's modelled commuters against its observed ones.",
    "zone_changes": "What each scenario changes in each zone.",
    "flow_changes": "What each scenario changes in the flow between each pair of zones.",
    "street_changes": f"What each scenario changes on each stretch of street. {_DIVIDED}",
    **RIDER_CHANGE_LAYERS,
    "edits": "Each scenario's edits, and the streets or zones that they touch.",
    "sites": SITE_LAYER,
    "scenarios": "The figures of the base and of each scenario.",
    **districts.DISTRICT_LAYERS,
}
# The user's own columns follow these, under any name that is free.
_LAST_OF_OURS = {"zones": "centre_lat", "zone_changes": "reason", "sites": "caution"}

_OD_PAIR = {
    "origin": "id of the home zone",
    "destination": "id of the zone of work",
    "origin_label": "what the home zone is called",
    "destination_label": "what the zone of work is called",
}
_ZONE = {
    "zone": "the zone's id",
    "label": "what it is called",
    "district": "the district that it counts in",
    "role": "origin, destination or both",
}
_RESIDUALS = {
    "unmatched_workers": "workers left with no job",
    "unfilled_jobs": "jobs left unfilled",
}
_REASON = {"reason": "why workers or jobs are left, if only a speck of one"}
_SCENARIO = {"scenario": "the scenario's name"}
_STRETCH = {
    "way": "OpenStreetMap id of the way",
    "name": "the street's name",
    "ref": "its route number",
    "highway": "its OpenStreetMap class",
    "metres": "length of the stretch, metres",
    "oneway": "1 if one-way as drawn, -1 if against that, 0 if two-way",
    "divided": "whether it is one carriageway of a divided road, paired with the other",
}
_FIT_FLOWS = _OD_PAIR | {
    "flow": "modelled commuters",
    "observed": "observed commuters",
    "error": "modelled less observed, commuters",
    "geh": "GEH statistic; chance seldom gives over 3",
}
_EDITS = _SCENARIO | {
    "kind": "the edit's key, such as close or add",
    "edit": "the edit as it was typed",
    "touched": "what it changed",
}
_ON_LINE = "on this line alone"
_ON_ROAD = "both ways, with a divided road's other carriageway"
_NOISE = "how far chance may move {}, 19 times in 20"


def describe_layer(name: str, summary: Mapping[str, Any]) -> str:
    """Return a layer's description, which ends in the run's note."""
    text = _LAYERS.get(name, "")
    if name == "districts":
        text += f" {summary.get('districts', {}).get('note', '')}".rstrip()
    if name in ("streets", "street_changes"):
        text = text.replace("Commuters", "Traffic") if has_traffic(summary) else text
        text += f" {describe_loads(summary)}"
    return f"{text} {summary['note']}".strip()


def describe_fields(name: str, columns: Sequence[str], summary: Mapping[str, Any]) -> Descriptions:
    """Return the meaning of each of a layer's columns that is ours."""
    if name not in _FIELDS:
        return {}
    runs = [summary["base"], *summary["scenarios"]] if "base" in summary else [summary]
    units = list(dict.fromkeys(run["cost_unit"] for run in runs))
    unit = " or ".join(units) + (" by scenario" if len(units) > 1 else "")
    fields = _FIELDS[name](name_commute_unit(summary, unit), list(runs[-1].get("groups") or ()))
    of_access = describe_access_fields(summary, name_commute_unit(summary, unit))
    fields = of_access | fields
    if (last := _LAST_OF_OURS.get(name)) in columns:
        # The user's own columns follow, and then the zones' names and access.
        end, later = columns.index(last) + 1, {"label", "district", *of_access}
        columns = [*columns[:end], *(column for column in columns[end:] if column in later)]
    if name in ("scenarios", "sites"):
        fields = fields | describe_newcomer_fields(summary)
    if has_traffic(summary):
        fields = fields | _describe_traffic(name, unit, summary)
    fields = fields | describe_mode_fields(name, columns, summary)
    return {column: fields[column] for column in columns if column in fields}


def describe_every_layer() -> Iterator[tuple[str, str, Descriptions]]:
    """Yield each layer's name, description and fields, for the manual, which knows of no run."""
    unit = "in the unit of cost"
    for name, about in _LAYERS.items():
        fields = {
            key: text
            for key, text in _FIELDS[name](unit, ()).items()
            if not key.endswith(("_p05", "_p95"))
        }
        for key, text in _describe_traffic(name, unit, {}).items():
            fields.setdefault(key, f"with traffic: {text}")
        yield name, about, fields


def _describe_traffic(name: str, unit: str, summary: Mapping[str, Any]) -> Descriptions:
    """Return the fields that traffic adds to a layer, or gives another meaning."""
    period = name_period(summary["traffic"]) if "traffic" in summary else "the modelled period"
    return {
        "streets": traffic_fields.describe_street_traffic(period, unit),
        "street_changes": traffic_fields.describe_street_traffic_changes(period),
        "scenarios": traffic_fields.describe_traffic_totals(period, unit),
        "trace": {
            "cost": f"cost that workers were matched on, which need not be that in `flows`, {unit}",
            "adjusted_cost": f"that cost after pull, which set the order, {unit}",
        },
    }.get(name, {})


def _add_ranges_and_groups(figures: Descriptions, groups: Sequence[str]) -> Descriptions:
    """Add the figures' ranges over the draws, and each group's own figures and ranges."""
    fields = figures | {
        f"{name}_p{rank:02}": f"{text}; {rank}th percentile of the draws"
        for name, text in figures.items()
        for rank in (5, 95)
    }
    return fields | {
        f"{name}_{group}": f"{text}; group {group}"
        for group in groups
        for name, text in fields.items()
    }


def _describe_flows(unit: str, groups: Sequence[str]) -> Descriptions:
    fields = {"link": "the chosen link", "cost": f"cost of one trip, {unit}"}
    fields["km"] = "distance of one trip along its path, km"
    fields["straight_km"] = "distance between the zones' centres in a straight line, km"
    fields |= JOURNEY_FIELDS
    return _OD_PAIR | fields | _add_ranges_and_groups({"flow": "commuters"}, groups)


def _describe_zone_figures(unit: str) -> Descriptions:
    return _RESIDUALS | {
        "workers": "workers who live here",
        "jobs": "jobs here",
        "mean_cost": f"mean commute of its matched residents, {unit}",
        "mean_cost_in": f"mean commute of those who work here, {unit}",
        "closure_cost": f"highest cost of any flow into it, {unit}",
    }


def _describe_zones(unit: str, groups: Sequence[str]) -> Descriptions:
    figures = _describe_zone_figures(unit) | {"filled": "whether it has no job left"}
    return {
        **_ZONE,
        **_add_ranges_and_groups(figures, groups),
        "snap_distance": "distance to its street, metres",
        "snap_street": "that street's name or class",
        "snap_way": "that street's OpenStreetMap id",
        "snap_lon": "longitude of its point on the street, degrees",
        "snap_lat": "latitude of its point on the street, degrees",
        "centre_lon": "longitude of its centre, degrees",
        "centre_lat": "latitude of its centre, degrees",
        "outside_lon": "for an outside zone: longitude of its people, degrees",
        "outside_lat": "for an outside zone: latitude of its people, degrees",
    }


def _describe_streets(unit: str, groups: Sequence[str]) -> Descriptions:
    return {
        **_STRETCH,
        "cost": f"cost of the stretch for its mean commuter, {unit}",
        "load": f"commuters {_ON_LINE}",
        "load_both_ways": f"commuters, {_ON_ROAD}",
        "load_forward": "commuters along the line as drawn",
        "load_backward": "commuters against the line as drawn",
        **{f"load_of_{name}": f"commuters {_ON_LINE}; group {name}" for name in groups},
        **{f"load_both_ways_of_{name}": f"commuters, {_ON_ROAD}; group {name}" for name in groups},
    }


def _describe_trace(unit: str, _: Sequence[str]) -> Descriptions:
    return _OD_PAIR | {
        "step": "the step at which the pair opened",
        "cost": f"cost of one trip, {unit}",
        "adjusted_cost": f"cost after pull, which set the order, {unit}",
        "flow": "commuters",
        "unmatched_workers": "workers left in the home zone after this step",
        "unfilled_jobs": "jobs left in the zone of work after this step",
    }


def _describe_fit_zones(unit: str, _: Sequence[str]) -> Descriptions:
    fields = {
        "zone": "id of the zone or district",
        "label": "what the zone is called",
        "within_zone": "modelled commuters who stay in it",
        "observed_within_zone": "observed commuters who stay in it",
    }
    for suffix, direction in (("", "from here"), ("_in", "to here")):
        modelled = f"modelled commuters {direction}"
        fields |= {
            f"flow{suffix}": modelled,
            f"observed{suffix}": f"observed commuters {direction}",
            f"misplaced{suffix}": f"{modelled} beyond their pair's observed count",
            f"cpc{suffix}": f"common part of commuters {direction}, 0 to 1",
            f"mean_cost{suffix}": f"modelled mean commute {direction}, {unit}",
            f"observed_mean_cost{suffix}": f"observed mean commute {direction}, {unit}",
            f"mean_cost_error{suffix}": f"modelled less observed mean commute {direction}, {unit}",
        }
    return fields


def _describe_gains(unit: str) -> Descriptions:
    """Return the figures that a zone and a whole scenario both have."""
    fields = {
        "cut_off": "workers who can no longer reach the job they had",
        "changed_job": "fewest workers who must change their zone of work",
        "lost_job": "workers who are matched only before",
        "found_job": "workers who are matched only after",
        "knock_on": "workers who change job though the edit does not touch their zone",
    }
    for suffix, how in (
        ("", "after re-matching"),
        ("_keeping_jobs", "if everyone keeps their job"),
    ):
        fields |= {
            f"better_off{suffix}": f"workers whose cost falls by over the threshold, {how}",
            f"worse_off{suffix}": f"workers whose cost rises by over the threshold, {how}",
            f"cost_saved{suffix}": f"cost saved on one trip each, {how}, {unit}",
            f"minutes_saved{suffix}": f"travel time saved on one trip each, {how}, minutes",
        }
        for name, units in ((f"cost_saved{suffix}", unit), (f"minutes_saved{suffix}", "minutes")):
            fields[f"{name}_noise"] = f"{_NOISE.format(name)}, {units}"
    return fields


def _describe_zone_changes(unit: str, _: Sequence[str]) -> Descriptions:
    fields = _SCENARIO | _ZONE | _REASON | _describe_gains(unit)
    for name, text in _describe_zone_figures(unit).items():
        fields |= {
            name: f"{text}; in the scenario",
            f"{name}_base": f"{text}; in the run compared with",
            f"{name}_change": f"change in {text}",
        }
    change = "change in the mean commute"
    fields["mean_cost_change_keeping_jobs"] = f"{change} if everyone keeps their job, {unit}"
    fields["mean_cost_change_same_workers"] = f"{change} of those matched in both runs, {unit}"
    for name in [name for name in fields if name.startswith("mean_cost_change")]:
        fields[f"{name}_noise"] = f"{_NOISE.format(name)}, {unit}"
    return fields | {
        "km_from_edit": "distance from its centre to the nearest edit, km",
        "snapped_again": "whether its point on the streets moved",
    }


def _describe_line_changes(unit: str, _: Sequence[str]) -> Descriptions:
    return {
        **(_SCENARIO | _OD_PAIR | _STRETCH),
        "base": "commuters in the run compared with",
        "flow": "commuters in the scenario",
        "load": f"commuters in the scenario, {_ON_LINE}",
        "base_both_ways": f"commuters in the run compared with, {_ON_ROAD}",
        "load_both_ways": f"commuters in the scenario, {_ON_ROAD}",
        "change_both_ways": f"change in commuters, {_ON_ROAD}",
        "change": "change in commuters",
        "noise": f"{_NOISE.format('the change')}, commuters",
        "cost_base": f"cost of one trip in the run compared with, {unit}",
        "cost": f"cost of one trip in the scenario, {unit}",
        "change_forward": "change in commuters along the line as drawn",
        "change_backward": "change in commuters against the line as drawn",
    }


def _describe_scenarios(unit: str, _: Sequence[str]) -> Descriptions:
    return {
        **(_SCENARIO | _RESIDUALS | _describe_gains(unit)),
        "compared_with": "the base, or the period before",
        "caution": "whom it cuts off or leaves without a job; if any, its savings are no gain",
        "cost_unit": "the unit of its costs",
        "workers": "all workers",
        "jobs": "all jobs",
        "matched": "workers who have a job",
        "mean_cost": f"mean commute of matched workers, {unit}",
        "mean_cost_change": f"change in the mean commute, {unit}",
        "mean_cost_change_noise": f"{_NOISE.format('mean_cost_change')}, {unit}",
        "knock_on_km": "distance from the edit to the farthest zone with knock-on, km",
        "changed_job_without_edit": "workers who change job with no edit",
        "km_change": "change in all the distance travelled, km",
        "tolls_change": "change in all tolls paid, in their currency",
    }


#: For each layer, a function of the unit of cost and the groups' names.
_FIELDS: dict[str, Callable[[str, Sequence[str]], Descriptions]] = {
    "flows": _describe_flows,
    "zones": _describe_zones,
    "residuals": lambda *_: _ZONE | _RESIDUALS | _REASON,
    "streets": _describe_streets,
    "selected_flows": _describe_flows,
    "counts": lambda *_: COUNT_FIELDS,
    "critical_links": lambda *_: CRITICAL_FIELDS,
    "loaded_streets": _describe_streets,
    "transit_routes": lambda *_: TRANSIT_FIELDS["transit_routes"],
    "transit_links": lambda *_: TRANSIT_FIELDS["transit_links"],
    "transit_stops": lambda *_: TRANSIT_FIELDS["transit_stops"],
    "trace": _describe_trace,
    "fit_flows": lambda *_: _FIT_FLOWS,
    "fit_zones": _describe_fit_zones,
    "zone_changes": _describe_zone_changes,
    "flow_changes": _describe_line_changes,
    "street_changes": _describe_line_changes,
    **dict.fromkeys(RIDER_CHANGE_LAYERS, lambda *_: RIDER_CHANGE_FIELDS),
    "districts": lambda unit, groups: districts.describe_districts(
        _describe_zone_figures(unit), groups
    ),
    "district_flows": districts.describe_district_flows,
    "district_changes": lambda unit, groups: districts.describe_district_changes(
        _describe_zone_changes(unit, groups), groups
    ),
    "district_flow_changes": lambda *keys: districts.describe_district_flow_changes(
        _describe_line_changes(*keys)
    ),
    "edits": lambda *_: _EDITS,
    "sites": lambda *_: SITE_FIELDS,
    "scenarios": _describe_scenarios,
}
