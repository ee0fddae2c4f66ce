"""The QGIS styles of each layer. The first is the one that it opens in."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nodegeo.outputs.captions import has_traffic, name_commute_unit
from nodegeo.outputs.comparison_table import ENDED_TRIPS, describe_loss
from nodegeo.outputs.gis import qml, rules
from nodegeo.outputs.gis.access import build_access_change_rules, list_access_labels, style_access
from nodegeo.outputs.gis.commute_classes import choose_commute_limits
from nodegeo.outputs.gis.counts import style_counts
from nodegeo.outputs.gis.critical import style_critical_links, style_loaded_streets
from nodegeo.outputs.gis.modes import (
    RIDER_CHANGE_LAYERS,
    build_rider_change_rules,
    list_mode_change_styles,
    style_modes,
)
from nodegeo.outputs.gis.qml import Rule, Style, quote_field, quote_text
from nodegeo.outputs.gis.rules import Sign, WidthScale, build_zone_rules, select_finite
from nodegeo.outputs.gis.sites import style_sites
from nodegeo.outputs.gis.traffic_styles import BuildRules, list_change_styles, style_traffic
from nodegeo.outputs.gis.transit import TRANSIT_STYLES
from nodegeo.outputs.layers import name_both_ways

Summary = Mapping[str, Any]

_FLOW, _SELECTED, _LOAD = "#17457a", "#1b1b1b", "#6a3d9a"
_UNMATCHED, _UNFILLED = "#c2186b", "#00806e"
_LESS, _MORE = rules.BLUES[-1], rules.REDS[-1]
_CHANGES = (Sign(_MORE, "up by "), Sign(_LESS, "down by ", is_negative=True))
_ERRORS = (Sign(_MORE, "too many by "), Sign(_LESS, "too few by ", is_negative=True))

# More lines than these, at first, would hide one another.
_MAX_FLOWS, _MAX_PICKED, _MAX_STRETCHES, _MAX_CHANGED = 500, 200, 20_000, 1500
# Every style repeats its layer's aliases, which also grow with the groups.
_MAX_GROUPS = 12

_ON_ROAD, _ON_LINE = "both ways", "on each line"
#: For each change in mean cost: its words, and a pin for those whom that mean leaves out.
_MEAN_CHANGES = {
    "mean_cost_change_same_workers": (
        "after re-matching",
        [("lost_job", "left without a job", _MORE), ("found_job", "find a job", _LESS)],
    ),
    "mean_cost_change_keeping_jobs": (
        "if everyone keeps their job",
        [("cut_off", "cut off from their job", _MORE)],
    ),
}


def build_styles(name: str, layer: pd.DataFrame, summary: Summary) -> list[Style]:
    """Return a layer's styles. It must have our columns alone, and its shapes if there are any."""
    styles = []
    if "geometry" in layer:
        # A user may drop columns before saving, and then has QGIS's plain style.
        with suppress(KeyError):
            styles = _STYLES[name](layer, summary)
    return styles or [Style("Fields")]


def join_styles(by_scenario: Sequence[list[Style]]) -> list[Style]:
    """Return the styles of a layer, given those of each scenario's rows. The first is on."""
    joined = []
    for first, *others in zip(*by_scenario, strict=False):
        later = [rule._replace(is_on=False) for style in others for rule in style.rules]
        joined.append(first._replace(rules=[*first.rules, *later]))
    return joined


def build_display_expression(name: str, columns: Sequence[str]) -> str:
    """Return the expression by which QGIS names a feature in forms and in Identify Results."""
    parts = [
        quote_field(key) for key in ("scenario", "site", "link", "zone", "kind") if key in columns
    ]
    if {"zone", "label"} <= set(columns):
        parts[-1] += """ || coalesce(': ' || nullif("label", "zone"), '')"""
    elif "district" in columns and "zone" not in columns:
        parts.append('"district"')
    if {"origin_label", "destination_label"} <= set(columns):
        parts.append(""""origin_label" || ' → ' || "destination_label\"""")
    elif {"origin", "destination"} <= set(columns):
        parts.append(""""origin" || ' → ' || "destination\"""")
    if name in TRANSIT_STYLES:
        parts += [quote_field(key) for key in ("route", "from_stop", "stop") if key in columns]
    if {"name", "ref", "highway"} <= set(columns):
        parts.append("""coalesce(nullif("name", ''), nullif("ref", ''), "highway")""")
    return " || ': ' || ".join(parts) or quote_text(name)


def _style_shades(title: str, layer: pd.DataFrame, shades: Sequence[rules.Shade]) -> Style:
    legend = [Rule(title, children=build_zone_rules(layer, shades))]
    return Style(title, legend, is_transparent=True)


def _list_groups(summary: Summary) -> list[str]:
    return list(summary["groups"] or ())[:_MAX_GROUPS]


def _style_flows(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    groups = {f"flow_{name}": f"Commuters of group {name}" for name in _list_groups(summary)}
    styles = []
    for column, title in {"flow": "Commuters", **groups}.items():
        scale = WidthScale(layer, column, [Sign(_FLOW)], _MAX_FLOWS, 5)
        styles.append(Style(title, scale.build_flow_rules(title, "commuters"), quote_field(column)))
    return styles


def _style_selected_flows(layer: pd.DataFrame, _: Summary) -> list[Style]:
    def build_rules(rows: pd.DataFrame) -> list[Rule]:
        scale = WidthScale(rows, "flow", [Sign(_SELECTED)], _MAX_PICKED, 4)
        return scale.build_flow_rules("Commuters", "commuters")

    links = [
        Rule(link, f'"link" = {quote_text(link)}', children=build_rules(rows), is_on=position == 0)
        for position, (link, rows) in enumerate(layer.groupby("link", sort=False))
    ]
    return [Style("Commuters on a link", links or build_rules(layer), '"flow"')]


def _qualify_loads(summary: Summary) -> str:
    return "; all who go to work, at any hour" if has_traffic(summary) else "; no congestion"


def _style_streets(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    groups = {f"load_of_{name}": f"Commuters of group {name}" for name in _list_groups(summary)}
    styles = style_traffic(layer, summary) if has_traffic(summary) else []
    ending = _qualify_loads(summary)
    for column, who in {"load": "Commuters", **groups}.items():
        if column in layer:
            # The first release's results, saved again, have no figure for the whole road.
            is_of_road = name_both_ways(column) in layer
            drawn, how = (name_both_ways(column), _ON_ROAD) if is_of_road else (column, _ON_LINE)
            scale = WidthScale(layer, drawn, [Sign(_LOAD)], _MAX_STRETCHES, 6)
            rule = Rule(f"{who}, {how}{ending}", children=scale.build_street_rules("all loads"))
            styles.append(Style(f"{who}, {_ON_ROAD}{ending}", [rule], quote_field(drawn)))
    return styles


def _style_zones(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    views = [
        ("mean_cost", "Mean commute of residents", "no commuters live here"),
        ("mean_cost_in", "Mean commute of those who work there", "no commuters work here"),
        ("closure_cost", "Closure cost", "no commuters work here"),
    ]
    for name in _list_groups(summary):
        views.append((f"mean_cost_{name}", f"Mean commute of group {name}", "none of them"))
    unit = name_commute_unit(summary, summary["cost_unit"])
    return (
        [
            _style_shades(
                f"{title}, {unit}", layer, rules.shade_quintiles(layer, column, null_label)
            )
            for column, title, null_label in views
        ]
        + style_access(layer, summary)
        + style_modes(layer)
    )


def _style_districts(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    unit = name_commute_unit(summary, summary["cost_unit"])
    views = [
        ("jobs_per_worker", "Jobs per worker", "no workers live here"),
        ("share_commute_out", "Share of residents who commute out", "no commuters live here"),
        ("share_commute_in", "Share of jobs held from elsewhere", "no commuters work here"),
        ("mean_cost", f"Mean commute of residents, {unit}", "no commuters live here"),
    ]
    # It opens with no fill, which would tint that of `zones`.
    styles = [Style("Outlines and names", rules.build_outline_rules(layer))] + [
        _style_shades(title, layer, rules.shade_quintiles(layer, column, null_label))
        for column, title, null_label in views
    ]
    styles += style_access(layer, summary)
    return [style._replace(label_field="district") for style in styles]


def _style_district_changes(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    return [each._replace(label_field="district") for each in _style_zone_changes(layer, summary)]


def _in_districts(styles: list[Style]) -> list[Style]:
    """Reword the styles of flows between zones."""

    def reword(rule: Rule) -> Rule:
        label = re.sub("within a zone$", "within a district", rule.label)
        return rule._replace(label=label, children=list(map(reword, rule.children)))

    return [style._replace(rules=list(map(reword, style.rules))) for style in styles]


def _style_residuals(layer: pd.DataFrame, _: Summary) -> list[Style]:
    kinds = {
        "unmatched_workers": ("Unmatched workers", partial(qml.make_disc, _UNMATCHED)),
        "unfilled_jobs": ("Unfilled jobs", partial(qml.make_ring, _UNFILLED)),
    }
    # A fraction of a worker must not get the widest circle for want of a larger one.
    greatest = float(max(select_finite(layer, column).max(initial=10) for column in kinds))
    legend = [
        Rule(title, children=rules.build_circle_rules(layer, column, greatest, make_symbol))
        for column, (title, make_symbol) in kinds.items()
    ]
    # The small circles go on top, where the large cannot hide them.
    order = '-("unmatched_workers" + "unfilled_jobs")'
    return [Style("Unmatched workers and unfilled jobs", legend, order)]


def _style_fit_flows(layer: pd.DataFrame, _: Summary) -> list[Style]:
    scale, title = WidthScale(layer, "error", _ERRORS, _MAX_PICKED, 3), "Modelled against observed"
    rule = Rule(title, children=scale.build_flow_rules("Commuters", "these errors"))
    return [Style(title, [rule], 'abs("error")')]


def _style_fit_zones(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    title, order, null_label = "Common part of commuters, 0 to 1", '-"cpc"', "nothing to compare"
    shades = rules.shade_quintiles(layer, "cpc", null_label)
    styles = [_style_shades(title, layer, shades)]
    if len(errors := select_finite(layer, "mean_cost_error")):
        title = f"Mean commute against observed, {summary['cost_unit']}"
        order, limits = 'abs("mean_cost_error")', rules.choose_change_limits(errors)
        shades = rules.shade_changes("mean_cost_error", limits, "", null_label)
        styles.insert(0, _style_shades(title, layer, shades))
    # It opens as squares, since its areas and those of `zones` would hide or tint each other.
    squares = Rule(title, children=build_zone_rules(layer, shades, squares=True))
    return [Style(f"{title}; as squares", [squares], order), *styles]


def _split_by_scenario(
    layer: pd.DataFrame, summary: Summary, build_rules: BuildRules
) -> list[Rule]:
    """Return a rule for each scenario, the first on. `build_rules` takes its rows and its unit."""
    rows_of, legend = layer.groupby("scenario", sort=False).indices, list[Rule]()
    for scenario in summary["scenarios"]:
        name, unit = scenario["name"], name_commute_unit(summary, scenario["cost_unit"])
        children = build_rules(layer.iloc[rows_of.get(name, [])], unit)
        is_flattered = has_traffic(summary) and describe_loss(scenario)
        label = f"{name}. {ENDED_TRIPS}" if is_flattered else name
        condition = f'"scenario" = {quote_text(name)}'
        legend.append(Rule(label, condition, children=children, is_on=not legend))
    return legend


def _express_beyond_noise(rows: pd.DataFrame, column: str, noise: str) -> str:
    """Return the condition that a change exceeds its noise, or an empty one if there is none."""
    condition = f"abs({quote_field(column)}) > coalesce({quote_field(noise)}, 0)"
    return condition if select_finite(rows, noise).any() else ""


def _style_zone_changes(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    def build_rules(column: str, rows: pd.DataFrame, unit: str) -> list[Rule]:
        how, left_out = _MEAN_CHANGES[column]
        limits = choose_commute_limits(rows)
        beyond_noise = _express_beyond_noise(rows, column, f"{column}_noise")
        shades = rules.shade_changes(column, limits, beyond_noise, "no commuters to compare")
        pins = []
        for count_column, label, colour in left_out:
            if (greatest := select_finite(rows, count_column).max(initial=0)) >= 0.5:
                cutoff = float(f"{max(0.5, greatest / 25):.1g}")
                condition = f"{quote_field(count_column)} >= {cutoff!r}"
                pins.append((f"{rules.format_number(cutoff)} or more {label}", condition, colour))
        return [Rule(f"Mean commute {how}, {unit}", children=build_zone_rules(rows, shades, pins))]

    styles = []
    for column, (how, _) in _MEAN_CHANGES.items():
        legend = _split_by_scenario(layer, summary, partial(build_rules, column))
        styles.append(Style(f"Mean commute {how}", legend, is_transparent=True))
    for column, title in list_access_labels(layer, summary, summary["base"]["cost_unit"]).items():
        shade = partial(build_access_change_rules, column, title)
        styles.append(Style(title, _split_by_scenario(layer, summary, shade), is_transparent=True))
    for title, by_mode in list_mode_change_styles(layer):
        styles.append(
            Style(title, _split_by_scenario(layer, summary, by_mode), is_transparent=True)
        )
    return styles


def _style_rider_changes(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    legend = _split_by_scenario(layer, summary, build_rider_change_rules)
    return [Style("Change in riders", legend, '-abs("change")')]


def _style_line_changes(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    def build_rules(rows: pd.DataFrame, _: str) -> list[Rule]:
        change, noise = (rows[key].to_numpy(float, na_value=np.nan) for key in ("change", "noise"))
        rows = rows.assign(change=np.where(np.abs(change) <= noise, 0.0, change))
        if "origin" in rows:
            scale = WidthScale(rows, "change", _CHANGES, _MAX_PICKED, 3)
            lines = scale.build_flow_rules("Commuters", "such change")
        else:
            scale = WidthScale(rows, "change", _CHANGES, _MAX_CHANGED, 5)
            title = f"Commuters, {_ON_LINE}{_qualify_loads(summary)}"
            lines = [Rule(title, children=scale.build_street_rules("such change"))]
        if beyond_noise := _express_beyond_noise(rows, "change", "noise"):
            return [Rule("Changes beyond their noise", beyond_noise, children=lines)]
        return lines

    legend = _split_by_scenario(layer, summary, build_rules)
    return [Style("Change in commuters", legend, 'abs("change")')]


def _style_street_changes(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    of_traffic = [
        Style(title, _split_by_scenario(layer, summary, build_rules), order)
        for title, order, build_rules in (list_change_styles() if has_traffic(summary) else ())
    ]
    return of_traffic + _style_line_changes(layer, summary)


def _style_edits(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    if "scenarios" not in summary:  # those of a scenario's own result
        return [Style("Edits", rules.build_edit_rules(layer))]
    symbol = qml.make_highlight(qml.LINE, dotted=False)
    blank = [Rule("no edit with a place", "$geometry IS NOT NULL", symbol)]
    legend = _split_by_scenario(
        layer, summary, lambda rows, _: rules.build_edit_rules(rows) or blank
    )
    return [Style("Edits", legend)]


_STYLES: dict[str, Callable[[pd.DataFrame, Summary], list[Style]]] = {
    "flows": _style_flows,
    "zones": _style_zones,
    "residuals": _style_residuals,
    "streets": _style_streets,
    "selected_flows": _style_selected_flows,
    "counts": lambda *_: style_counts(),
    "critical_links": style_critical_links,
    "loaded_streets": style_loaded_streets,
    **TRANSIT_STYLES,
    "fit_flows": _style_fit_flows,
    "fit_zones": _style_fit_zones,
    "zone_changes": _style_zone_changes,
    "flow_changes": _style_line_changes,
    "street_changes": _style_street_changes,
    **dict.fromkeys(RIDER_CHANGE_LAYERS, _style_rider_changes),
    "edits": _style_edits,
    "sites": style_sites,
    "districts": _style_districts,
    "district_flows": lambda *given: _in_districts(_style_flows(*given)),
    "district_changes": _style_district_changes,
    "district_flow_changes": lambda rows, summary: _in_districts(
        _style_line_changes(rows.assign(noise=np.nan), summary)
    ),
}
