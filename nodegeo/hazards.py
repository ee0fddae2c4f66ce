"""The `hazard` setting: its forms, checked, and the curve that each stands for."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nodegeo.allocation.hazard import Bands, Curve, Falling, Function
from nodegeo.errors import InputError, listing, suggestion
from nodegeo.inputs.groups import HAZARD_KEYS
from nodegeo.inputs.ids import as_text

DEFAULT_HAZARD = 0.07

_BANDS = "Give the cost at which each band starts and its rate, as in [[0, 0.1], [15, 0.05]]."


def checked_hazard(value: Any) -> Any:
    """Return the setting as plain data, or raise a ValueError that ends a sentence about it."""
    if isinstance(value, pd.Series):
        value = value.to_dict()
    if _is_by_group(value):
        return {as_text(name): _checked(each, f"for '{name}' ") for name, each in value.items()}
    return None if value is None else _checked(value, "")


def curves(hazard: Any, groups: Sequence[str] | None) -> list[Curve]:
    """Return a curve for each group, or a single one if there are no groups."""
    if not _is_by_group(hazard):
        curve = _curve(DEFAULT_HAZARD if hazard is None else hazard, "`hazard`")
        return [curve] * len(groups or [""])
    for name in hazard:
        if name not in (groups or ()):
            known = f"The groups are {listing(groups)}" if groups else "The workers have no groups"
            raise InputError(
                f"`hazard` names '{name}', which is not a group."
                f"{suggestion(name, [*(groups or ()), *HAZARD_KEYS])} {known}. A hazard for "
                "everyone is a number, or has `rate` and `power`, or `bands`. By zone, use "
                "`origin_multiplier` or `destination_multiplier`."
            )
    if missing := [name for name in groups or () if name not in hazard]:
        raise InputError(f"`hazard` has none for the group {listing(missing)}. Give each its own.")
    return [_curve(hazard[name], f"`hazard` for '{name}'") for name in groups or ()]


def _is_by_group(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and set(value).isdisjoint(HAZARD_KEYS)


def _curve(hazard: Any, name: str) -> Curve:
    if callable(hazard):
        return Function(hazard, name)
    if not isinstance(hazard, dict):
        return Falling(hazard)
    if "bands" in hazard:
        return Bands(*np.array(hazard["bands"], dtype=float).T)
    return Falling(hazard.get("rate", 0.0), hazard.get("power", 0.0))


def _checked(value: Any, whose: str) -> Any:
    if callable(value):
        return value
    if isinstance(value, list | tuple):
        raise ValueError(
            f"{whose}is a list. For bands, write {{ bands = [[0, 0.1], [15, 0.05]] }}."
        )
    if not isinstance(value, Mapping):
        return _amount(value, f"{whose}is")
    if not value:
        raise ValueError(f"{whose}is empty. Give a number, or `rate` and `power`, or `bands`.")
    for key in value:
        if key not in HAZARD_KEYS:
            cure = suggestion(str(key), HAZARD_KEYS) or " Use `rate` and `power`, or `bands`."
            raise ValueError(f"{whose}has '{key}', which is not part of a hazard.{cure}")
    if "bands" not in value:
        return {key: _amount(each, f"{whose}has a {key} of") for key, each in value.items()}
    if len(value) > 1:
        raise ValueError(f"{whose}has `bands` as well as `rate` or `power`. Keep one kind.")
    return {"bands": _bands(value["bands"], whose)}


def _bands(given: Any, whose: str) -> list[list[float]]:
    try:
        rows = [
            (start, rate) for start, rate in (given.items() if hasattr(given, "items") else given)
        ]
    except (TypeError, ValueError):
        raise ValueError(f"{whose}has bands of {given!r:.60}. {_BANDS}") from None
    bands = [
        [_amount(start, f"{whose}has a band from"), _amount(rate, f"{whose}has a band's rate of")]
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


def _amount(value: Any, lead: str) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf:
        shown = repr(value) if isinstance(value, str) else str(value).lower()
        raise ValueError(f"{lead} {shown:.60}. Give a number of 0 or more.")
    return number
