"""The QGIS styles of streets with traffic, and the legends of a scenario's changes to it."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from nodegeo.outputs import traffic_classes as classes
from nodegeo.outputs.gis import qml, rules
from nodegeo.outputs.gis.qml import Rule, Style
from nodegeo.outputs.gis.rules import Band, Sign, WidthScale, select_finite
from nodegeo.outputs.layers import measure_traffic_changes
from nodegeo.outputs.traffic_text import name_period

_THINNEST, _WIDEST, _POWER = 0.08, 2.4, 0.75  # mm, and how width grows with volume
_MAX_CHANGED = 1500
_LESS, _MORE = rules.BLUES[-1], rules.REDS[-1]
_UP_OR_DOWN = (Sign(_MORE, "up by "), Sign(_LESS, "down by ", is_negative=True))
_SLOWER_OR_FASTER = (Sign(_MORE, "slower by "), Sign(_LESS, "faster by ", is_negative=True))
_DOUBT = '"volume_change_convergence"'
_SAME_SPEED = (
    f'abs("volume_change") <= {_DOUBT} AND coalesce(abs("speed" / "speed_base" - 1), 0) * "volume"'
    f" <= {classes.STEEPEST} * {_DOUBT} AND {_DOUBT} > 0"
)
#: For each of `measure_traffic_changes`: its title, its expression, and when it is in doubt.
_CHANGES = {
    "volume": (
        "Change in vehicles after re-matching",
        '"volume_change"',
        f'abs("volume_change") <= {_DOUBT}',
    ),
    "keeping": (
        "Change in vehicles if everyone keeps their job",
        '"volume_change_keeping_jobs"',
        f'abs("volume_change_keeping_jobs") <= {_DOUBT}',
    ),
    "slowing": ("Change in speed after re-matching, km/h", '("speed_base" - "speed")', _SAME_SPEED),
    "delay": (
        "Change in hours of delay per km after re-matching",
        '("delay_hours_change" * 1000 / "metres")',
        _SAME_SPEED,
    ),
}

BuildRules = Callable[[pd.DataFrame, str], list[Rule]]


def style_traffic(layer: pd.DataFrame, summary: Mapping[str, Any]) -> list[Style]:
    """Return styles that are as wide as the road's volume, and coloured by how it copes."""
    greatest = float(select_finite(layer, "volume_both_ways").max(initial=1))
    width = f'{_THINNEST} + {_WIDEST} * ("volume_both_ways" / {greatest!r}) ^ {_POWER}'
    # These draw nothing: they are the legend's key to the widths.
    samples = [
        Rule(
            rules.format_number(volume),
            "FALSE",
            qml.make_line("#555555", _THINNEST + _WIDEST * (volume / greatest) ** _POWER),
        )
        for volume in (float(f"{greatest * share:.1g}") for share in (0.8, 0.25, 0.05))
    ]
    key = Rule(f"Vehicles in {name_period(summary['traffic'])}, both ways", children=samples)
    styles = []
    for title, value, by in (
        ("Volume over capacity", '"volume_to_capacity"', classes.VOLUME_TO_CAPACITY),
        ("Speed against free flow", '"speed" / "free_flow_speed"', classes.SHARE_OF_FREE_FLOW),
        ("Speed, km/h", '"speed"', classes.KMH),
    ):
        is_rising = by.limits[0] < by.limits[-1]
        bands = [Band(*ends) for ends in pairwise([None, *sorted(by.limits), None])]
        colours = [
            Rule(label, band.express(value), qml.make_scaled_line(colour, width))
            for label, band, colour in zip(
                by.labels, bands if is_rising else bands[::-1], classes.COLOURS, strict=True
            )
        ]
        legend = [Rule(f"{title}, in the fuller direction", children=colours[::-1]), key]
        styles.append(Style(title, legend, value if is_rising else f"-({value})"))
    return styles


def list_change_styles() -> list[tuple[str, str, BuildRules]]:
    """Return each style's title and order, and what builds a scenario's rules from its rows."""

    def prepare(name: str) -> BuildRules:
        return lambda rows, _: _build_change_rules(name, rows)

    return [(title, f"abs({value})", prepare(name)) for name, (title, value, _) in _CHANGES.items()]


def _build_change_rules(name: str, rows: pd.DataFrame) -> list[Rule]:
    title, value, in_doubt = _CHANGES[name]
    change, is_doubtful = measure_traffic_changes(rows)[name]
    signs = _SLOWER_OR_FASTER if name == "slowing" else _UP_OR_DOWN
    sure = pd.DataFrame({name: change[~is_doubtful]})
    scale = WidthScale(sure, name, signs, _MAX_CHANGED, 5, expression=value)
    legend = [Rule(title, f"NOT ({in_doubt})", children=scale.build_street_rules("such change"))]
    if (is_doubtful & (change != 0)).any():
        least = f">= {scale.cutoff!r}" if scale.cutoff else "> 0"
        condition, grey = f"{in_doubt} AND abs({value}) {least}", classes.DOUBTFUL
        legend.append(Rule("could be lack of convergence", condition, qml.make_line(grey, 0.25)))
    return legend
