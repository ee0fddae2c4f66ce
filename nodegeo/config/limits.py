"""The settings of ``[limits]``, which refuse or cut short what would not fit in memory."""

import math
import sys
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import field_validator

from nodegeo._utils.text import amount
from nodegeo.allocation.methods import Method
from nodegeo.config.types import Count, Positive, Section
from nodegeo.errors import InputError
from nodegeo.inputs.tables.archives import check_unpacked_size

_BYTES_A_PAIR = 8
#: For each method that draws its workers one at a time: the most in a draw, and in all draws.
_MOST_DRAWN = {"race": (500_000_000, 100_000_000_000)}


class Listing(NamedTuple):
    """Up to how many flows all are listed, and how many of the largest are past that."""

    all_up_to: int
    then: int


#: What `max_flows = "auto"` means. Excel can still open a million rows.
FOR_FILES = Listing(25_000_000, 1_000_000)
FOR_MEMORY = Listing(100_000_000, 1_000_000)
EVERY_FLOW = Listing(sys.maxsize, sys.maxsize)


class LimitSettings(Section):
    #: The most that a packed file, a workbook, a feed or a download may come to.
    max_unpacked_mb: Positive = 8000.0
    #: The most zones with workers times zones with jobs, for all but the sweep, and for any matrix
    #: that is read or exported. Groups that share jobs each count.
    max_pairs: Positive = 250e6
    #: How many of the largest flows to list, or `"all"`. By default a run lists all up to 25
    #: million, and else a million.
    max_flows: Count | Literal["auto", "all"] = "auto"

    @field_validator("max_flows", mode="wrap")
    @classmethod
    def _check_max_flows(cls, value: Any, check: Any) -> Any:
        try:
            return check(value.strip().lower() if isinstance(value, str) else value)
        except ValueError:
            raise ValueError(
                f'is {value!r}. Give a whole number from 1, "all" or "auto".'
            ) from None

    def choose_listing(self, auto: Listing) -> Listing:
        """Return what `max_flows` asks for, given what "auto" means to the caller."""
        if isinstance(self.max_flows, int):
            return Listing(self.max_flows, self.max_flows)
        return auto if self.max_flows == "auto" else EVERY_FLOW

    def check_files(self, *sources: object) -> None:
        """Refuse any of these that is a file which unpacks to more than the limit."""
        for source in sources:
            if isinstance(source, Path):
                check_unpacked_size(source, self.max_unpacked_mb)

    def check_pairs(self, rows: int, columns: int, needed_by: str, cure: str) -> None:
        """Refuse a matrix past the limit. `cure` is one way to do without it."""
        if (pairs := int(rows) * int(columns)) > self.max_pairs:
            raise InputError(
                f"{needed_by} needs a matrix of {rows:,} origins by {columns:,} destinations. That "
                f"is {pairs:,} pairs, more than max_pairs = {self.max_pairs:,.0f}, and "
                f"{amount(pairs * _BYTES_A_PAIR / 1e6)} MB for each copy of it. Use larger zones "
                f"or a smaller area, or {cure}. If you have the memory, raise `max_pairs` in "
                "[limits]."
            )

    def check_method(self, method: Method, origins: int, destinations: int) -> None:
        """Refuse a method that weighs every OD pair, if there are too many."""
        if method.needs_matrix:
            cure = 'method = "sweep", which needs no matrix on streets'
            self.check_pairs(origins, destinations, f'method = "{method.name}"', cure)


def check_workers_drawn(method: Method, workers: float, draws: int) -> None:
    """Refuse to match more workers one at a time than could be done in a day."""
    each, in_all = _MOST_DRAWN.get(method.name, (math.inf, math.inf))
    if workers > each or workers * draws > in_all:
        times = f", {draws:,} times over" if draws > 1 else ""
        raise InputError(
            f'method = "{method.name}" would draw {workers:,.0f} workers one at a time{times}. The '
            f"limit is {each:,} in a draw, and {in_all:,} in all `draws`. Check the counts, or use "
            'method = "expected", which gives the mean flows for any number of workers.'
        )
