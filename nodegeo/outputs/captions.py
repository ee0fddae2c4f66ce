"""What a run's method and figures mean, in the same words for the terminal and the map."""

from collections.abc import Mapping
from typing import Any

from nodegeo.errors import counted

NO_CONGESTION = (
    "Loads are trips from home to work on their least-cost paths. Congestion is not modelled."
)

_METHODS = {
    "sweep": (
        "Sweep: near-shortest commutes, not a forecast. For who commutes where, set "
        'method = "expected".'
    ),
    "race": "Race: {draws} of who commutes where.",
    "expected": "Expected: who commutes where, on average.",
    "offers": "Offers: {draws} of a sweep in which jobs may be declined; not a forecast.",
    "cells": "Cells: who commutes where, if workers move and look for jobs step by step.",
}


def method_caption(method: str, count: int) -> str:
    """Say what the flows of `count` draws show."""
    caption = _METHODS[method]
    draws = f"the mean of {count:,} random draws" if count > 1 else "one random draw"
    if count > 1 and "{draws}" not in caption:
        caption += " Flows are {draws} of the ties."
    return caption.format(draws=draws)


def census_caption(census: Mapping[str, Any]) -> str:
    """Say which census counts a run has."""
    year = f" {census['year']}" if census["year"] else ""
    jobs = f", {census['job_type']} jobs" if census["job_type"] else ""
    zones = counted(census["zones"], census["level"])
    return f"{zones} in {census['area']}. US Census Bureau, LODES{year}{jobs}."
