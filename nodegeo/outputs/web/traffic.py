"""The traffic that the maps hold: a run's, and a scenario's changes to it."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo.outputs import traffic_classes as classes
from nodegeo.outputs.layers import measure_traffic_changes
from nodegeo.outputs.traffic_text import name_period
from nodegeo.outputs.web.backdrop import classify_streets, name_streets
from nodegeo.outputs.web.packing import pack_lines, pack_numbers

#: The columns that each kind of map holds, and their decimals.
_OF_A_RUN = {
    **dict.fromkeys(["volume", "volume_both_ways", "speed", "free_flow_speed", "lanes"], 1),
    **{"volume_to_capacity": 2, "lanes_guessed": 0},
}
_OF_A_CHANGE = {
    **dict.fromkeys(["volume_base", "volume_change", "volume_change_convergence"], 1),
    **dict.fromkeys(["volume_base_both_ways", "volume_change_both_ways", "speed_base", "speed"], 1),
    **dict.fromkeys(["volume_to_capacity_base", "volume_to_capacity"], 2),
}
#: For each view of a scenario.
_MAX_CHANGED = 2500
# A change under this share of the greatest would not show, and one under 0.05 rounds to none.
_FAINTEST, _LEAST = 0.005, 0.05


def pack_traffic(stretches: pd.DataFrame, summary: Mapping[str, Any]) -> dict[str, Any] | None:
    """Pack the figures of the stretches that the map draws. None if they have no traffic."""
    if "traffic" not in summary or not set(_OF_A_RUN) <= set(stretches.columns):
        return None
    return {
        "period": name_period(summary["traffic"]),
        "colours": classes.COLOURS,
        "classes": {
            "volume": classes.VOLUME_TO_CAPACITY._asdict(),
            "speed": classes.SHARE_OF_FREE_FLOW._asdict(),
        },
        "figures": _pack_columns(stretches, _OF_A_RUN),
    }


def pack_traffic_changes(changes: gpd.GeoDataFrame) -> dict[str, Any] | None:
    """Pack the stretches with the largest changes in each view. None if they have no traffic."""
    needed = {*_OF_A_CHANGE, "volume_change_keeping_jobs", "delay_hours_change", "metres"}
    if not needed <= set(changes.columns):
        return None
    measured, drawn = measure_traffic_changes(changes), {}
    for name, (change, _) in measured.items():
        size = np.abs(change)
        least = classes.LEAST_SPEED_CHANGE if name == "slowing" else _LEAST
        order = np.argsort(size, kind="stable")[-_MAX_CHANGED:]
        drawn[name] = order[size[order] >= max(least, _FAINTEST * size.max(initial=0))]
    held = np.unique(np.concatenate(list(drawn.values())))
    stretches = changes.iloc[held]
    name_codes, names = pd.factorize(name_streets(stretches).fillna(""))
    return {
        "lines": pack_lines(shapely.simplify(stretches.geometry.to_numpy(), 0.00005)),
        "names": names.tolist(),
        "doubtful": classes.DOUBTFUL,
        "figures": _pack_columns(stretches, _OF_A_CHANGE)
        | {"name": pack_numbers(name_codes), "kind": pack_numbers(classify_streets(stretches))},
        "views": {
            name: {
                "row": pack_numbers(np.searchsorted(held, drawn[name])),
                "change": pack_numbers(change[drawn[name]], 1),
                "isDoubtful": pack_numbers(is_doubtful[drawn[name]]),
            }
            for name, (change, is_doubtful) in measured.items()
        },
    }


def _pack_columns(stretches: pd.DataFrame, digits: Mapping[str, int]) -> dict[str, Any]:
    return {name: pack_numbers(stretches[name].astype(float), digits[name]) for name in digits}
