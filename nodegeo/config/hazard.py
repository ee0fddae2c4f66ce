"""The `hazard` setting: its forms, checked, and the deterrence curve that each stands for."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.text import listing, suggestion
from nodegeo.allocation.hazard import Bands, Curve, Falling, Function, Hazard, Terms
from nodegeo.allocation.methods import Method
from nodegeo.inputs.groups import HAZARD_KEYS, order_by_group
from nodegeo.inputs.ids import as_text

#: Fitted to observed flows if there are any, and else the national one.
AUTO = "auto"
#: Its source in a summary, if it was fitted.
FITTED = "observed flows"
#: For `offers` and `cells`, where the hazard is the chance of accepting. It is not fitted.
PLAIN_HAZARD = 0.07
#: By mode, per minute. `benchmarks/default_hazard.py` fits them.
DEFAULT_HAZARDS = {
    "drive": {"rate": 0.035, "jobs_passed": 0.17, "own_zone": 0.6, "job_size": 0.17},
    "bike": {"rate": 0.057, "jobs_passed": 0.07, "own_zone": 0.06, "job_size": 0.19},
    "walk": {"rate": 0.046, "jobs_passed": 0.2, "own_zone": 0.22, "job_size": 0.2},
}
# None is fitted for transit, which from door to door is nearest to cycling in speed.
_STAND_INS = {"transit": "bike"}

_KEYS = (*HAZARD_KEYS, *Terms._fields)
_STEEPEST_TERM = 1e6

_BANDS = "Give the cost at which each band starts and its rate, as in [[0, 0.1], [15, 0.05]]."


def validate_hazard(value: Any) -> Any:
    """Return the setting as plain data, or raise a ValueError that ends a sentence about it."""
    if isinstance(value, pd.Series):
        value = value.to_dict()
    if isinstance(value, str) and value.strip().lower() == AUTO:
        return AUTO
    if _is_by_group(value):
        return {as_text(name): _check_hazard(value[name], f"for '{name}' ") for name in value}
    return None if value is None else _check_hazard(value, "")


def choose_default_hazard(method: Method, mode: str) -> Any:
    """Return the hazard of a run that sets none."""
    return get_default_terms(mode) if method.has_terms else PLAIN_HAZARD


def get_default_terms(mode: str) -> dict[str, float]:
    """Return a mode's default hazard, for a method that takes further terms."""
    return dict(DEFAULT_HAZARDS[_STAND_INS.get(mode, mode)])


def build_hazards(hazard: Any, groups: Sequence[str] | None) -> list[Hazard]:
    """Return a hazard for each group, or a single one if there are no groups."""
    terms = map(get_terms, split_hazard_by_group(hazard, groups))
    curves = build_curves(hazard, groups)
    return [Hazard(curve, terms=own) for curve, own in zip(curves, terms, strict=True)]


def build_curves(hazard: Any, groups: Sequence[str] | None) -> list[Curve]:
    """Return a curve for each group, or a single one if there are no groups."""
    if not _is_by_group(hazard, groups):
        return [_build_curve(hazard, "`hazard`")] * len(groups or [""])
    by_group = zip(groups or (), split_hazard_by_group(hazard, groups), strict=True)
    return [_build_curve(setting, f"`hazard` for '{name}'") for name, setting in by_group]


def get_terms(hazard: Any) -> Terms:
    """Return the further terms of one group's hazard."""
    given = hazard if isinstance(hazard, dict) else {}
    return Terms(*(given.get(term, 0.0) for term in Terms._fields))


def split_hazard_by_group(hazard: Any, groups: Sequence[str] | None) -> list[Any]:
    """Return the setting of each group, or a single one if there are no groups."""
    if not _is_by_group(hazard, groups):
        return [hazard] * len(groups or [""])
    cure = (
        "A hazard for everyone is a number, or has `rate` and `power`, or `bands`. By zone, use "
        "`origin_multiplier` or `destination_multiplier`."
    )
    return order_by_group(hazard, groups or (), "hazard", cure, _KEYS)


def _is_by_group(value: Any, groups: Sequence[str] | None = None) -> bool:
    """A group may have the name of a further term, though not of the curve's own."""
    if not (isinstance(value, Mapping) and set(value).isdisjoint(HAZARD_KEYS)):
        return False
    return not set(value) <= set(Terms._fields) - set(groups or ())


def _build_curve(hazard: Any, name: str) -> Curve:
    if callable(hazard):
        return Function(hazard, name)
    if not isinstance(hazard, dict):
        return Falling(hazard)
    if "bands" in hazard:
        return Bands(*np.array(hazard["bands"], dtype=float).T)
    return Falling(hazard.get("rate", 0.0), hazard.get("power", 0.0))


def _check_hazard(value: Any, whose: str) -> Any:
    if callable(value):
        return value
    if isinstance(value, list | tuple):
        raise ValueError(
            f"{whose}is a list. For bands, write {{ bands = [[0, 0.1], [15, 0.05]] }}."
        )
    if isinstance(value, str) and suggestion(value.lower(), [AUTO]):
        raise ValueError(f'{whose}is {value!r}. Write hazard = "{AUTO}", which is for all groups.')
    if not isinstance(value, Mapping):
        return _check_number(value, f"{whose}is")
    if not value:
        raise ValueError(f"{whose}is empty. Give a number, or `rate` and `power`, or `bands`.")
    for key in value:
        if key not in _KEYS:
            cure = suggestion(str(key), _KEYS) or f" Use {listing(f'`{k}`' for k in _KEYS)}."
            raise ValueError(f"{whose}has '{key}', which is not part of a hazard.{cure}")
    if "bands" in value and ("rate" in value or "power" in value):
        raise ValueError(f"{whose}has `bands` as well as `rate` or `power`. Keep one kind.")
    return {key: _check_part(key, part, whose) for key, part in value.items()}


def _check_part(key: str, value: Any, whose: str) -> Any:
    if key == "bands":
        return _check_bands(value, whose)
    if key not in Terms._fields:
        return _check_number(value, f"{whose}has a {key} of")
    most = 1.0 if key == "job_size" else _STEEPEST_TERM
    return _check_number(value, f"{whose}has `{key}` of", -most if key == "own_zone" else 0.0, most)


def _check_bands(given: Any, whose: str) -> list[list[float]]:
    try:
        pairs = given.items() if hasattr(given, "items") else given
        rows = [(start, rate) for start, rate in pairs]
    except (TypeError, ValueError):
        raise ValueError(f"{whose}has bands of {given!r:.60}. {_BANDS}") from None
    bands = [
        [
            _check_number(start, f"{whose}has a band from"),
            _check_number(rate, f"{whose}has a band's rate of"),
        ]
        for start, rate in rows
    ]
    if not bands or bands[0][0] != 0:
        raise ValueError(f"{whose}has no first band that starts at 0. {_BANDS}")
    for (before, _), (start, _) in pairwise(bands):
        if start <= before:
            raise ValueError(
                f"{whose}has a band from {start:g} after one from {before:g}. Put them in rising "
                "order."
            )
    return bands


def _check_number(value: Any, lead: str, least: float = 0.0, most: float = math.inf) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not (least <= number <= most and number < math.inf):
        shown = repr(value) if isinstance(value, str) else str(value).lower()
        wanted = "of 0 or more" if most == math.inf else f"from {least:,.0f} to {most:,.0f}"
        raise ValueError(f"{lead} {shown:.60}. Give a number {wanted}.")
    return number
