"""What the fields of access mean, and their QGIS styles."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nodegeo._utils.text import amount
from nodegeo.outputs.access_text import (
    COMPETITION,
    DECAY,
    IF_CAR,
    IF_NO_CAR,
    JOBS,
    capitalise,
    label_measures,
)
from nodegeo.outputs.gis import rules
from nodegeo.outputs.gis.qml import Rule, Style

Summary = Mapping[str, Any]

# Every style repeats its layer's aliases.
_MAX_STYLES = 16
_NO_ORIGIN = "no trips start here"


def describe_access_fields(summary: Summary, unit: str) -> dict[str, str]:
    """Return the meaning of each column of access, and of its forms for groups and scenarios."""
    if (access := summary.get("accessibility")) is None:
        return {}
    halved = f"half as much with every {amount(access['half_life'])} {unit}"
    labels = label_measures(access, unit)
    for column in labels:
        if column.endswith(DECAY):
            labels[column] += f": {halved}"
        elif column.endswith(COMPETITION):
            labels[column] += f", each counting {halved}"
    fields = dict(labels)
    for column, text in labels.items():
        fields[f"{column}_base"] = f"{text}; in the run compared with"
        fields[f"{column}_change"] = f"change in {text}"
        fields[f"{column}_gini"] = f"Gini coefficient, over workers, of {text}"
        fields[f"{column}_gap"] = f"share by which the lowest group falls short in {text}"
        fields[column + IF_CAR] = f"{text}; for workers with a car"
        fields[column + IF_NO_CAR] = f"{text}; for workers with no car"
        for group in access.get("groups_own_jobs") or ():
            fields[f"{column}_{group}"] = f"{text}; the jobs of group {group}"
    return fields


def list_access_labels(layer: pd.DataFrame, summary: Summary, unit: str) -> dict[str, str]:
    """Return the title of each measure that a layer has."""
    access = summary.get("accessibility")
    labels = label_measures(access, unit) if access else {}
    titles = [(column, capitalise(label)) for column, label in labels.items() if column in layer]
    return dict(titles[:_MAX_STYLES])


def style_access(layer: pd.DataFrame, summary: Summary) -> list[Style]:
    """Return a style for each measure of a run's zones or districts."""
    styles = []
    for column, title in list_access_labels(layer, summary, summary["cost_unit"]).items():
        shades = rules.shade_quintiles(layer, column, _NO_ORIGIN, rules.COOL)
        legend = [Rule(title, children=rules.build_zone_rules(layer, shades))]
        styles.append(Style(title, legend, is_transparent=True))
    return styles


def build_access_change_rules(column: str, title: str, rows: pd.DataFrame, _: str) -> list[Rule]:
    """Shade one scenario's changes. Less is red, as a longer commute is."""
    # The limits are made for minutes, and go no finer than a hundredth.
    per = 100 if column == f"{JOBS}_{COMPETITION}" else 1
    changes = rules.select_finite(rows, change := f"{column}_change")
    limits = [float(f"{limit / per:.1g}") for limit in rules.choose_change_limits(changes * per)]
    swap = dict(zip(rules.REDS + rules.BLUES, rules.BLUES + rules.REDS, strict=True))
    shades = [
        (label.replace("longer", "up").replace("shorter", "down"), test, swap.get(colour, colour))
        for label, test, colour in rules.shade_changes(change, limits, "", _NO_ORIGIN)
    ]
    return [Rule(title, children=rules.build_zone_rules(rows, shades))]
