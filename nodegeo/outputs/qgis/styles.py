"""The styles of each layer. The first is the one that it opens in."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nodegeo.outputs.qgis import symbols
from nodegeo.outputs.qgis.breaks import change_limits, figure
from nodegeo.outputs.qgis.lines import Scale, Sign, beyond_noise, flow_rules, street_rules
from nodegeo.outputs.qgis.places import (
    DIVERGING,
    circle_rules,
    diverging,
    edit_rules,
    known,
    ramp,
    zone_rules,
)
from nodegeo.outputs.qgis.qml import Rule, Style
from nodegeo.outputs.qgis.text import field, literal

Summary = Mapping[str, Any]

_FLOW, _SELECTED, _LOAD = "#17457a", "#1b1b1b", "#6a3d9a"
_UNMATCHED, _UNFILLED = "#c2186b", "#00806e"
_LESS, _MORE = DIVERGING[0], DIVERGING[-1]
_CHANGES = (Sign(_MORE, "up by "), Sign(_LESS, "down by ", is_negative=True))
_ERRORS = (Sign(_MORE, "too many by "), Sign(_LESS, "too few by ", is_negative=True))

# More lines than these, at first, would hide one another.
_MOST_FLOWS, _MOST_PICKED, _MOST_STRETCHES, _MOST_CHANGED = 500, 200, 20_000, 1500
# Every style repeats its layer's aliases, which also grow with the groups.
_MOST_GROUPS = 12

_LOADS = "both ways; no congestion"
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


def styles_of(name: str, layer: pd.DataFrame, summary: Summary) -> list[Style]:
    """Return a layer's styles. It must have our columns alone, and its shapes if there are any."""
    styles = []
    if "geometry" in layer:
        # A user may drop columns before saving, and then has QGIS's plain style.
        with suppress(KeyError):
            styles = _STYLES[name](layer, summary)
    return styles or [Style("Fields")]


def display_of(name: str, columns: Sequence[str]) -> str:
    """Return the expression by which QGIS names a feature in forms and in Identify Results."""
    parts = [field(each) for each in ("scenario", "link", "zone", "kind") if each in columns]
    if {"origin", "destination"} <= {*columns}:
        parts.append(""""origin" || ' → ' || "destination\"""")
    if {"name", "ref", "highway"} <= {*columns}:
        parts.append("""coalesce(nullif("name", ''), nullif("ref", ''), "highway")""")
    return " || ': ' || ".join(parts) or literal(name)


def _single(title: str, rules: Sequence[Rule], order: str = "", is_clear: bool = False) -> Style:
    return Style(title, [Rule(title, children=rules)], order, is_clear)


def _groups(summary: Summary) -> list[str]:
    return list(summary["groups"] or ())[:_MOST_GROUPS]


def _flows(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    titles = {"flow": "Commuters"} | {
        f"flow_{g}": f"Commuters of group {g}" for g in _groups(summary)
    }
    styles = []
    for column, title in titles.items():
        scale = Scale(layer, column, [Sign(_FLOW)], _MOST_FLOWS, 5)
        styles.append(Style(title, flow_rules(layer, scale, title, "commuters"), field(column)))
    return styles


def _selected_flows(layer: pd.DataFrame, _: Summary) -> list[Style]:
    def rules(rows: pd.DataFrame) -> list[Rule]:
        scale = Scale(rows, "flow", [Sign(_SELECTED)], _MOST_PICKED, 4)
        return flow_rules(rows, scale, "Commuters", "commuters")

    links = [
        Rule(link, f'"link" = {literal(link)}', None, rules(rows), at == 0)
        for at, (link, rows) in enumerate(layer.groupby("link", sort=False))
    ]
    return [Style("Commuters on a link", links or rules(layer), '"flow"')]


def _streets(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    whose = {"load": "Commuters"} | {
        f"load_of_{g}": f"Commuters of group {g}" for g in _groups(summary)
    }
    return [
        _single(
            f"{who}, {_LOADS}",
            street_rules(Scale(layer, column, [Sign(_LOAD)], _MOST_STRETCHES, 6), "all loads"),
            field(column),
        )
        for column, who in whose.items()
        if column in layer
    ]


def _zones(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    nobody_from, nobody_to = "no commuters live here", "no commuters work here"
    views = [
        ("mean_cost", "Mean commute of residents", nobody_from),
        ("mean_cost_in", "Mean commute of those who work there", nobody_to),
        ("closure_cost", "Closure cost", nobody_to),
        *(
            (f"mean_cost_{g}", f"Mean commute of group {g}", "none of them")
            for g in _groups(summary)
        ),
    ]
    return [
        _single(
            f"{title}, {summary['cost_unit']}",
            zone_rules(layer, ramp(layer, column, none)),
            is_clear=True,
        )
        for column, title, none in views
    ]


def _residuals(layer: pd.DataFrame, _: Summary) -> list[Style]:
    kinds = {
        "unmatched_workers": ("Unmatched workers", partial(symbols.disc, _UNMATCHED)),
        "unfilled_jobs": ("Unfilled jobs", partial(symbols.ring, _UNFILLED)),
    }
    # A fraction of a worker must not get the widest circle for want of a larger one.
    greatest = float(max(known(layer, column).max(initial=10) for column in kinds))
    rules = [
        Rule(title, children=circle_rules(layer, column, greatest, symbol))
        for column, (title, symbol) in kinds.items()
    ]
    # The small circles go on top, where the large cannot hide them.
    return [
        Style("Unmatched workers and unfilled jobs", rules, f"-({' + '.join(map(field, kinds))})")
    ]


def _fit_flows(layer: pd.DataFrame, _: Summary) -> list[Style]:
    scale = Scale(layer, "error", _ERRORS, _MOST_PICKED, 3)
    rules = flow_rules(layer, scale, "Commuters", "these errors")
    return [_single("Modelled against observed", rules, 'abs("error")')]


def _fit_zones(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    none = "nothing to compare"
    views = [("Common part of commuters, 0 to 1", ramp(layer, "cpc", none), '-"cpc"')]
    if len(errors := known(layer, "mean_cost_error")):
        title = f"Mean commute against observed, {summary['cost_unit']}"
        shades = diverging("mean_cost_error", change_limits(errors), "", none)
        views.insert(0, (title, shades, 'abs("mean_cost_error")'))
    # It opens as squares, since its areas and those of `zones` would hide or tint each other.
    title, shades, order = views[0]
    squares = Rule(title, children=zone_rules(layer, shades, as_squares=True))
    return [
        Style(f"{title}; as squares", [squares], order),
        *(_single(title, zone_rules(layer, shades), is_clear=True) for title, shades, _ in views),
    ]


def _by_scenario(
    layer: pd.DataFrame, summary: Summary, rules: Callable[[pd.DataFrame, str], Sequence[Rule]]
) -> list[Rule]:
    """Return a rule for each scenario, with only the first on. `rules` takes its rows and unit."""
    rows_of = layer.groupby("scenario", sort=False).indices
    return [
        Rule(
            each["name"],
            f'"scenario" = {literal(each["name"])}',
            children=rules(layer.iloc[rows_of.get(each["name"], [])], each["cost_unit"]),
            is_on=at == 0,
        )
        for at, each in enumerate(summary["scenarios"])
    ]


def _zone_changes(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    def rules(column: str, rows: pd.DataFrame, unit: str) -> list[Rule]:
        how, marked = _MEAN_CHANGES[column]
        limits = change_limits(np.concatenate([known(rows, each) for each in _MEAN_CHANGES]))
        _, real = beyond_noise(rows, column, f"{column}_noise")
        real = real if known(rows, f"{column}_noise").any() else ""
        shades = diverging(column, limits, real, "no commuters to compare")
        # Those whom the mean leaves out are marked on its map.
        pins = []
        for counts, label, colour in marked:
            if (most := known(rows, counts).max(initial=0)) >= 0.5:
                least = float(f"{max(0.5, most / 25):.1g}")
                test = f"{field(counts)} >= {least!r}"
                pins.append((f"{figure(least)} or more {label}", test, colour))
        return [Rule(f"Mean commute {how}, {unit}", children=zone_rules(rows, shades, pins))]

    return [
        Style(
            f"Mean commute {how}",
            _by_scenario(layer, summary, partial(rules, column)),
            is_clear=True,
        )
        for column, (how, _) in _MEAN_CHANGES.items()
    ]


def _line_changes(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    def rules(rows: pd.DataFrame, _: str) -> list[Rule]:
        changes, real = beyond_noise(rows, "change", "noise")
        rows, is_noisy = rows.assign(change=changes), bool(known(rows, "noise").any())
        if "origin" in rows:
            scale = Scale(rows, "change", _CHANGES, _MOST_PICKED, 3)
            own = flow_rules(rows, scale, "Commuters", "such change")
        else:
            scale = Scale(rows, "change", _CHANGES, _MOST_CHANGED, 5)
            own = [Rule(f"Commuters, {_LOADS}", children=street_rules(scale, "such change"))]
        return [Rule("Changes beyond their noise", real, children=own)] if is_noisy else own

    return [Style("Change in commuters", _by_scenario(layer, summary, rules), 'abs("change")')]


def _edits(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    def rules(rows: pd.DataFrame, _: str) -> list[Rule]:
        symbol = symbols.highlight(symbols.LINE, dotted=False)
        return edit_rules(rows) or [Rule("no edit with a place", "$geometry IS NOT NULL", symbol)]

    return [Style("Edits", _by_scenario(layer, summary, rules))]


_STYLES: dict[str, Callable[[pd.DataFrame, Summary], list[Style]]] = {
    "flows": _flows,
    "zones": _zones,
    "residuals": _residuals,
    "streets": _streets,
    "selected_flows": _selected_flows,
    "fit_flows": _fit_flows,
    "fit_zones": _fit_zones,
    "zone_changes": _zone_changes,
    "flow_changes": _line_changes,
    "street_changes": _line_changes,
    "edits": _edits,
}
