"""The layers of changes in riders, and the QGIS styles of those and of the modes."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from nodegeo.outputs.gis import qml, rules
from nodegeo.outputs.gis.access import build_access_change_rules
from nodegeo.outputs.gis.qml import Rule, Style
from nodegeo.outputs.mode_text import LABELS, RIDERSHIP_NOTE, list_access_limits, name_access

RIDER_CHANGE_LAYERS = {
    "route_changes": f"What each scenario changes in each route's riders. {RIDERSHIP_NOTE}",
    "link_changes": f"What each scenario changes in the riders from stop to stop. {RIDERSHIP_NOTE}",
    "stop_changes": f"What each scenario changes in the boardings at each stop. {RIDERSHIP_NOTE}",
}
RIDER_CHANGE_FIELDS = {
    "scenario": "the scenario's name",
    "route": "the route's name",
    "long_name": "its full name",
    "vehicle": "its kind of vehicle, or new line if a scenario drew it",
    "stop": "the stop's name",
    "from_stop": "the stop that the link leaves",
    "to_stop": "the next stop",
    "change": "change in commuters",
    **{f"{key}_id": "its id in the feed" for key in ("route", "stop", "from_stop", "to_stop")},
}
# More riders are blue, as more access is.
_MORE, _FEWER = rules.BLUES[-1], rules.REDS[-1]
_MAX_LINES = 3000


def build_rider_change_rules(rows: pd.DataFrame, _: str) -> list[Rule]:
    """Return one scenario's lines by their change in riders, or its stops by that in boardings."""
    if "boardings" not in rows:
        signs = rules.Sign(_MORE, "up by "), rules.Sign(_FEWER, "down by ", is_negative=True)
        scale = rules.WidthScale(rows, "change", signs, _MAX_LINES, 4)
        return [Rule("Commuters who ride", children=scale.build_street_rules("such change"))]
    greatest = float(abs(rules.select_finite(rows, "change")).max(initial=10))
    size = f'max(0.8, 7 * sqrt(abs("change") / {greatest!r}))'
    return [
        Rule(
            f"{word} boardings; the largest is {greatest:,.0f}",
            test,
            qml.make_disc(colour, 3, size),
        )
        for word, test, colour in (
            ("More", '"change" >= 0.5', _MORE),
            ("Fewer", '"change" <= -0.5', _FEWER),
        )
    ]


def _list_mode_columns(layer: pd.DataFrame, figure: str, title: str) -> Iterator[tuple[str, str]]:
    """Yield a figure's column for each mode, and that of its access, with their titles."""
    for mode, label in LABELS.items():
        if (column := f"{figure}_{mode}") in layer:
            yield column, f"{title} {label}"
            for limit in list_access_limits(layer.columns)[-1:]:
                yield name_access(limit, mode), f"Jobs within {limit} minutes {label}"


def list_mode_measures(layer: pd.DataFrame) -> dict[str, str]:
    """Return the titles of the zones' columns of each mode's share, and of its access."""
    return dict(_list_mode_columns(layer, "share_by", "Share of residents who go"))


def style_modes(layer: pd.DataFrame) -> list[Style]:
    """Return styles for each mode's share in the zones, and for its access."""
    styles = []
    for column, title in list_mode_measures(layer).items():
        ramp = rules.WARM if column.startswith("share_by") else rules.COOL
        shades = rules.shade_quintiles(layer, column, "no commuters live here", ramp)
        legend = [Rule(title, children=rules.build_zone_rules(layer, shades))]
        styles.append(Style(title, legend, is_transparent=True))
    return styles


def list_mode_change_styles(
    layer: pd.DataFrame,
) -> Iterator[tuple[str, Callable[[pd.DataFrame, str], list[Rule]]]]:
    """Yield the titles of the zones' changes by mode, each with what shades one scenario's."""
    for column, title in _list_mode_columns(layer, "by", "Residents who go"):
        yield title, partial(build_access_change_rules, column, title)
