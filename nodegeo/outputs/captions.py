"""What a run's method and figures mean, for the terminal and the pages."""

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
#: For readers who have not met the methods.
_PLAIN = {
    "sweep": (
        "Workers take the nearest jobs still open, shortest trips first. That shows how short "
        "commutes could be. It is not a forecast: real commutes are longer."
    ),
    "race": "A model's estimate of who commutes where, not a count: {draws} of workers' choices.",
    "expected": "A model's estimate of who commutes where on average, not a count.",
    "offers": (
        "Workers are offered the nearest jobs first, and may decline them. This is {draws}, and "
        "not a forecast."
    ),
    "cells": "A model's estimate of who commutes where, if workers look for jobs step by step.",
}


def method_caption(method: str, count: int) -> str:
    """Say what the flows of `count` draws show."""
    return _with_draws(_METHODS[method], count)


def plain_method(method: str, count: int) -> str:
    """Say the same to the public."""
    return f"Method: {method}. {_with_draws(_PLAIN[method], count)}"


def _with_draws(caption: str, count: int) -> str:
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


def pages_of(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the files of a run's report and any map, by what to call them."""
    pages = sorted((name for name in summary["files"] if name.endswith(".html")), reverse=True)
    return dict(zip(("Report", "Map"), pages, strict=False))
