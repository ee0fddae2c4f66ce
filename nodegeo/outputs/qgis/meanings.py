"""What each layer and each of our fields means, with its unit."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nodegeo.outputs.captions import NO_CONGESTION

Meanings = dict[str, str]

_LAYERS = {
    "flows": "Commuters from each home zone to each zone of work. A trip within a zone is a loop.",
    "zones": "Each zone's workers, jobs and mean commutes.",
    "residuals": "The zones that are left with unmatched workers or unfilled jobs, and why.",
    "streets": f"Commuters on each stretch of street. {NO_CONGESTION}",
    "selected_flows": "The flows whose paths use each chosen link.",
    "trace": "Each pair that the sweep opened, in its order.",
    "fit_flows": "The pairs whose modelled flow is farthest from the observed one.",
    "fit_zones": "Each zone's modelled commuters against its observed ones.",
    "zone_changes": "What each scenario changes in each zone.",
    "flow_changes": "What each scenario changes in the flow between each pair of zones.",
    "street_changes": f"What each scenario changes on each stretch of street. {NO_CONGESTION}",
    "edits": "Each scenario's edits, and the streets or zones that they touch.",
    "scenarios": "The figures of the base and of each scenario.",
}
# The user's own columns follow these, under any name that is free.
_LAST_OF_OURS = {"zones": "centre_lat", "zone_changes": "reason"}

_PAIR = {"origin": "id of the home zone", "destination": "id of the zone of work"}
_ZONE = {"zone": "the zone's id", "role": "origin, destination or both"}
_LEFT = {"unmatched_workers": "workers left with no job", "unfilled_jobs": "jobs left unfilled"}
_REASON = {"reason": "why workers or jobs are left"}
_SCENARIO = {"scenario": "the scenario's name"}
_STRETCH = {
    "way": "OpenStreetMap id of the way",
    "name": "the street's name",
    "ref": "its route number",
    "highway": "its OpenStreetMap class",
    "metres": "length of the stretch, metres",
}
_NOISE = "how far chance may move {}, 19 times in 20"


def about_layer(name: str, note: str) -> str:
    """Return a layer's description, which ends in the run's note."""
    return f"{_LAYERS.get(name, '')} {note}".strip()


def meanings_of(name: str, columns: Sequence[str], summary: Mapping[str, Any]) -> Meanings:
    """Return the meaning of each of a layer's columns that is ours."""
    if name not in _FIELDS:
        return {}
    if (last := _LAST_OF_OURS.get(name)) in columns:
        columns = columns[: columns.index(last) + 1]
    runs = [summary["base"], *summary["scenarios"]] if "base" in summary else [summary]
    units = list(dict.fromkeys(run["cost_unit"] for run in runs))
    unit = " or ".join(units) + " by scenario" * (len(units) > 1)
    every = _FIELDS[name](unit, list(summary.get("groups") or ()))
    return {column: every[column] for column in columns if column in every}


def _with_variants(figures: Meanings, groups: Sequence[str]) -> Meanings:
    """Add the figures' ranges over the draws, and each group's own figures and ranges."""
    every = figures | {
        f"{name}_p{rank:02}": f"{text}; {rank}th percentile of the draws"
        for name, text in figures.items()
        for rank in (5, 95)
    }
    return every | {f"{n}_{g}": f"{text}; group {g}" for g in groups for n, text in every.items()}


def _flows(unit: str, groups: Sequence[str]) -> Meanings:
    own = {"link": "the chosen link", "cost": f"cost of one trip, {unit}"}
    return _PAIR | own | _with_variants({"flow": "commuters"}, groups)


def _zone_figures(unit: str) -> Meanings:
    return _LEFT | {
        "workers": "workers who live here",
        "jobs": "jobs here",
        "mean_cost": f"mean commute of its matched residents, {unit}",
        "mean_cost_in": f"mean commute of those who work here, {unit}",
        "closure_cost": f"highest cost of any flow into it, {unit}",
    }


def _zones(unit: str, groups: Sequence[str]) -> Meanings:
    figures = _zone_figures(unit) | {"filled": "whether it has no job left"}
    return {
        **_ZONE,
        **_with_variants(figures, groups),
        "snap_distance": "distance to its street, metres",
        "snap_street": "that street's name or class",
        "snap_way": "that street's OpenStreetMap id",
        "snap_lon": "longitude of its point on the street, degrees",
        "snap_lat": "latitude of its point on the street, degrees",
        "centre_lon": "longitude of its centre, degrees",
        "centre_lat": "latitude of its centre, degrees",
    }


def _streets(unit: str, groups: Sequence[str]) -> Meanings:
    return {
        **_STRETCH,
        "cost": f"cost of the stretch for its mean commuter, {unit}",
        "load": "commuters, both ways",
        "load_forward": "commuters along the line as drawn",
        "load_backward": "commuters against the line as drawn",
        **{f"load_of_{group}": f"commuters, both ways; group {group}" for group in groups},
    }


def _trace(unit: str, _: Sequence[str]) -> Meanings:
    return _PAIR | {
        "step": "the step at which the pair opened",
        "cost": f"cost of one trip, {unit}",
        "adjusted_cost": f"cost after pull, which set the order, {unit}",
        "flow": "commuters",
        "unmatched_workers": "workers left in the home zone after this step",
        "unfilled_jobs": "jobs left in the zone of work after this step",
    }


def _fit_flows(*_: object) -> Meanings:
    return _PAIR | {
        "flow": "modelled commuters",
        "observed": "observed commuters",
        "error": "modelled less observed, commuters",
        "geh": "GEH statistic; chance seldom gives over 3",
    }


def _fit_zones(unit: str, _: Sequence[str]) -> Meanings:
    meanings = {
        "zone": "id of the zone or district",
        "within_zone": "modelled commuters who stay in it",
        "observed_within_zone": "observed commuters who stay in it",
    }
    for end, way in (("", "from here"), ("_in", "to here")):
        meanings |= {
            f"flow{end}": f"modelled commuters {way}",
            f"observed{end}": f"observed commuters {way}",
            f"misplaced{end}": f"modelled commuters {way} beyond their pair's observed count",
            f"cpc{end}": f"common part of commuters {way}, 0 to 1",
            f"mean_cost{end}": f"modelled mean commute {way}, {unit}",
            f"observed_mean_cost{end}": f"observed mean commute {way}, {unit}",
            f"mean_cost_error{end}": f"modelled less observed mean commute {way}, {unit}",
        }
    return meanings


def _gains(unit: str) -> Meanings:
    """Return the figures that a zone and a whole scenario both have."""
    meanings = {
        "cut_off": "workers who can no longer reach the job they had",
        "changed_job": "fewest workers who must change their zone of work",
        "lost_job": "workers who are matched only before",
        "found_job": "workers who are matched only after",
        "knock_on": "workers who change job though the edit does not touch their zone",
    }
    for end, how in (("", "after re-matching"), ("_keeping_jobs", "if everyone keeps their job")):
        meanings |= {
            f"better_off{end}": f"workers whose cost falls by over the threshold, {how}",
            f"worse_off{end}": f"workers whose cost rises by over the threshold, {how}",
            f"cost_saved{end}": f"cost saved on one trip each, {how}, {unit}",
            f"minutes_saved{end}": f"travel time saved on one trip each, {how}, minutes",
        }
        for name, own in ((f"cost_saved{end}", unit), (f"minutes_saved{end}", "minutes")):
            meanings[f"{name}_noise"] = f"{_NOISE.format(name)}, {own}"
    return meanings


def _zone_changes(unit: str, _: Sequence[str]) -> Meanings:
    meanings = _SCENARIO | _ZONE | _REASON | _gains(unit)
    for name, text in _zone_figures(unit).items():
        meanings |= {
            name: f"{text}; in the scenario",
            f"{name}_base": f"{text}; in the run compared with",
            f"{name}_change": f"change in {text}",
        }
    for end, how in (
        ("_keeping_jobs", "if everyone keeps their job"),
        ("_same_workers", "of those matched in both runs"),
    ):
        meanings[f"mean_cost_change{end}"] = f"change in the mean commute {how}, {unit}"
    for name in [name for name in meanings if name.startswith("mean_cost_change")]:
        meanings[f"{name}_noise"] = f"{_NOISE.format(name)}, {unit}"
    return meanings | {
        "km_from_edit": "distance from its centre to the nearest edit, km",
        "snapped_again": "whether its point on the streets moved",
    }


def _line_changes(unit: str, _: Sequence[str]) -> Meanings:
    return {
        **(_SCENARIO | _PAIR | _STRETCH),
        "base": "commuters in the run compared with",
        "flow": "commuters in the scenario",
        "load": "commuters in the scenario, both ways",
        "change": "change in commuters",
        "noise": f"{_NOISE.format('the change')}, commuters",
        "cost_base": f"cost of one trip in the run compared with, {unit}",
        "cost": f"cost of one trip in the scenario, {unit}",
        "change_forward": "change in commuters along the line as drawn",
        "change_backward": "change in commuters against the line as drawn",
    }


def _edits(*_: object) -> Meanings:
    return _SCENARIO | {
        "kind": "the edit's key, such as close or add",
        "edit": "the edit as it was typed",
        "touched": "what it changed",
    }


def _scenarios(unit: str, _: Sequence[str]) -> Meanings:
    return {
        **(_SCENARIO | _LEFT | _gains(unit)),
        "compared_with": "the base, or the period before",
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


_FIELDS: dict[str, Callable[[str, Sequence[str]], Meanings]] = {
    "flows": _flows,
    "zones": _zones,
    "residuals": lambda *_: _ZONE | _LEFT | _REASON,
    "streets": _streets,
    "selected_flows": _flows,
    "trace": _trace,
    "fit_flows": _fit_flows,
    "fit_zones": _fit_zones,
    "zone_changes": _zone_changes,
    "flow_changes": _line_changes,
    "street_changes": _line_changes,
    "edits": _edits,
    "scenarios": _scenarios,
}
