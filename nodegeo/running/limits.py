"""Refuse or cut short what would not fit in memory, before any of it is taken."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from nodegeo._utils.text import amount
from nodegeo.config_sources import LimitSettings
from nodegeo.errors import InputError
from nodegeo.inputs.tables.sizes import check_unpacked

_BYTES_A_PAIR = 8


class Listing(NamedTuple):
    """Up to how many flows all are listed, and how many of the largest are past that."""

    all_up_to: int
    then: int


#: What `max_flows = "auto"` means. Excel can still open a million rows.
FOR_FILES = Listing(25_000_000, 1_000_000)
FOR_MEMORY = Listing(100_000_000, 1_000_000)
EVERY_FLOW = Listing(sys.maxsize, sys.maxsize)


def flows_to_list(limits: LimitSettings, auto: Listing) -> Listing:
    """Return what `max_flows` asks for."""
    if isinstance(most := limits.max_flows, int):
        return Listing(most, most)
    return auto if most == "auto" else EVERY_FLOW


def check_files(sources: Iterable[object], limits: LimitSettings) -> None:
    """Refuse any of these that is a file which unpacks to more than the limit."""
    for source in sources:
        if isinstance(source, Path):
            check_unpacked(source, limits.max_unpacked_mb)


def check_pairs(rows: int, columns: int, needed_by: str, cure: str, limits: LimitSettings) -> None:
    """Refuse a matrix past the limit. `cure` is one way to do without it."""
    if (pairs := int(rows) * int(columns)) > limits.max_pairs:
        raise InputError(
            f"{needed_by} needs a matrix of {rows:,} origins by {columns:,} destinations. That is "
            f"{pairs:,} pairs, more than max_pairs = {limits.max_pairs:,.0f}, and "
            f"{amount(pairs * _BYTES_A_PAIR / 1e6)} MB for each copy of it. Use larger zones or a "
            f"smaller area, or {cure}. If you have the memory, raise `max_pairs` in [limits]."
        )


def check_method(method: str, rows: int, columns: int, limits: LimitSettings) -> None:
    """Refuse a method that weighs every pair of zones with workers and with jobs, if too many."""
    if method != "sweep":
        cure = 'method = "sweep", which needs no matrix on streets'
        check_pairs(rows, columns, f'method = "{method}"', cure, limits)
