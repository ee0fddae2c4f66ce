"""The tables that a user gives to steer trip distribution.

They are barred OD pairs, pulls, multipliers of the hazard, and for the cell-transmission form a
kernel and an acceptance, which may change by step.
"""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import locate_ids
from nodegeo.inputs.tables.keyed import (
    TableSpec,
    locate_column,
    read_amounts,
    read_keyed_table,
    refuse_repeats,
)
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.zones.zone_sets import USUAL_ID

PairSource: TypeAlias = str | PathLike[str] | pd.DataFrame | Iterable[Sequence[Hashable]]
Value = TypeVar("Value")

_ENDS = (["origin"], ["destination"])
_BARRED = TableSpec("barred", _ENDS, 'a list of pairs, such as [["A", "B"], ["B", "A"]]', "pair")
_PULL = TableSpec(
    "pull",
    [*_ENDS, ["adjustment"]],
    'a file, or rows of origin, destination and adjustment, such as [["A", "B", -5]]',
    "pair",
    optional=(),
)
_GREATEST_PULL = 1e8
_MULTIPLIER_CURE = "Give a number, 0 or more; 1 leaves the hazard as it is."
_KERNEL = TableSpec(
    "kernel",
    [["from", "origin"], ["to", "destination"], ["probability"]],
    'a file, a square DataFrame, or rows of from, to and probability, such as [["A", "B", 1]]',
    optional=["step"],
)
_ACCEPTANCE = TableSpec(
    "acceptance",
    [["cell", "zone", "destination", "id"], ["acceptance", "probability"]],
    "a probability, one for each cell id, a list of those by step, or a file",
    optional=["step"],
)
_PROBABILITY_CURE = "Give a probability from 0 to 1."
_ROUNDING = 1e-5


def read_barred_pairs(
    source: PairSource, origins: list[str], destinations: list[str], reporter: Reporter
) -> Ints:
    """Return a row for each barred OD pair: the positions of its origin and its destination."""
    rows = list(source) if isinstance(source, Mapping | pd.Series) else source
    table, columns = read_keyed_table(rows, _BARRED, [*origins, *destinations], reporter)
    return _locate_pairs(table, columns, origins, destinations, reporter)


def read_pull(
    source: Any, origins: list[str], destinations: list[str], reporter: Reporter
) -> tuple[Ints, Floats]:
    """Return the OD pairs with a pull other than 0, and what each adds to the cost."""
    table, columns = read_keyed_table(source, _PULL, [*origins, *destinations], reporter)
    pairs = _locate_pairs(table, columns, origins, destinations, reporter)
    refuse_repeats(table, list(pairs.T), "pair")
    cure = "Give what to add to the cost, below 0 for a pull. To rule a pair out, use `barred`."
    adjustment = read_amounts(table, columns[2], -_GREATEST_PULL, _GREATEST_PULL, cure, small=False)
    return pairs[adjustment != 0], adjustment[adjustment != 0]


def _locate_pairs(
    table: Table, ends: list[str], origins: list[str], destinations: list[str], reporter: Reporter
) -> Ints:
    origin = locate_column(table, ends[0], origins, "origin", reporter)
    destination = locate_column(table, ends[1], destinations, "destination", reporter)
    return np.column_stack([origin, destination])


def read_multipliers(
    source: Any, side: str, ids: list[str], zones: pd.DataFrame | None, reporter: Reporter
) -> Floats:
    """Return a multiplier for each of one side's ids, and 1 where none is given.

    Text names a column of `zones`, which has a row for each id.
    """
    setting = f"{side}_multiplier"
    if isinstance(source, str):
        return _read_multiplier_column(source, side, ids, zones, reporter)
    wanted = "a column of the zones, a file, or a number for each zone id"
    spec = TableSpec(setting, [["zone", side, *USUAL_ID], ["multiplier"]], wanted)
    table, (zone, column) = read_keyed_table(source, spec, ids, reporter)
    rows = locate_column(table, zone, ids, side, reporter)
    refuse_repeats(table, [rows], "zone")
    values = np.ones(len(ids))
    values[rows] = read_amounts(table.label_rows(zone), column, 0, np.inf, _MULTIPLIER_CURE)
    return values


def _read_multiplier_column(
    name: str, side: str, ids: list[str], zones: pd.DataFrame | None, reporter: Reporter
) -> Floats:
    setting, source = f"{side}_multiplier", f"The file of {side}s"
    if zones is None:
        raise InputError(
            f'`{setting}` is "{name}", but these costs come with no zones to take a column from. '
            "Give a dict or Series by zone id, or a CSV or Excel file."
        )
    table = Table(source, zones.set_axis(ids), "zone", takes_decimal=False)
    if zones.columns.empty:
        raise InputError(f"{source} has no column '{name}'. Add it, or set `{setting}` to a file.")
    column = table.column([name], setting)
    given, values = np.array(table.texts(column), dtype=object) != "", np.ones(len(ids))
    if not given.any():
        raise InputError(f"{source} has no value in '{column}'. Fill it in, or remove `{setting}`.")
    if not given.all():
        empty = table.where(~given).cells.index
        reporter.warn(
            f"`{setting}`: '{column}' is empty, and taken as 1, in "
            f"{counted(len(empty), 'zone')} ({listing(empty, 5)})."
        )
    values[given] = read_amounts(table.where(given), column, 0, np.inf, _MULTIPLIER_CURE)
    return values


class KernelMoves:
    """A checked kernel. Its cells are the zones, in the order given, and then any others.

    `homes` are the cells in which workers start.
    """

    def __init__(self, source: Any, zones: list[str], homes: Ints, reporter: Reporter) -> None:
        self._reporter, self._origin_cells = reporter, homes
        by_step = isinstance(source, list | tuple) and all(
            isinstance(item, Mapping | pd.DataFrame | pd.Series) for item in source
        )
        if callable(source):
            tables = [self._call(source, 1)]
        elif by_step and source:
            tables = [self._read(item, step) for step, item in enumerate(source, 1)]
        else:
            tables = [self._read(source, None)]
        others = set()
        for table, columns in tables:
            for column in columns[:2]:
                ids = np.array(table.ids(column, unique=False), dtype=object)
                others |= set(ids[locate_ids(list(ids), zones, table.source, reporter) < 0])
        self.cells = [*zones, *sorted(others)]

        if len(tables) == 1:
            stages = self._build_stages(*tables[0])
        else:
            stages = {step: self._build_stages(*table)[1] for step, table in enumerate(tables, 1)}
        self.at_step: Callable[[int], csr_array] = _index_by_step(stages)
        #: Whether any move leads to each cell, as far as can be told before the run.
        self.entered: Mask = np.ones(len(self.cells), bool)
        if callable(source):
            self.at_step = lambda step: self._build_stages(*self._call(source, step))[1]
        else:
            self.entered = np.any([stage.sum(axis=0) > 0 for stage in stages.values()], axis=0)

    def _read(self, source: Any, step: int | None) -> tuple[Table, list[str]]:
        table, columns = read_keyed_table(source, _KERNEL, (), self._reporter)
        return _label_with_step(table, step), columns

    def _call(self, function: Callable[[int], Any], step: int) -> tuple[Table, list[str]]:
        return self._read(_call_for_step(function, step, "kernel"), step)

    def _build_stages(self, table: Table, columns: list[str]) -> dict[int, csr_array]:
        """Return the kernel from each step on. A later step replaces the rows that it names."""
        start = locate_column(table, columns[0], self.cells, "cell", self._reporter)
        end = locate_column(table, columns[1], self.cells, "cell", self._reporter)
        labelled = table.label_rows(columns[0], columns[1])
        chance = read_amounts(labelled, columns[2], 0, 1 + _ROUNDING, _PROBABILITY_CURE)
        steps, size = _read_steps(table), len(self.cells)
        refuse_repeats(table, [start, end, steps], "move")
        stages, kernel = {}, csr_array((size, size))
        for step in np.union1d(steps, [1]).tolist():
            now = steps == step
            kept = diags_array(1.0 - np.isin(np.arange(size), start[now]))
            kernel = kept @ kernel + csr_array((chance[now], (start[now], end[now])), (size, size))
            sums = kernel.sum(axis=1)
            needed = np.unique(np.r_[self._origin_cells, start[now], end[now & (chance > 0)]])
            if len(wrong := needed[abs(sums[needed] - 1) > _ROUNDING]):
                raise InputError(self._describe_bad_sums(table, step, wrong, sums))
            stages[step] = csr_array(diags_array(1 / np.where(sums > 0, sums, 1)) @ kernel)
        return stages

    def _describe_bad_sums(self, table: Table, step: int, wrong: Ints, sums: Floats) -> str:
        cell, total = self.cells[wrong[0]], sums[wrong[0]]
        where = table.source + (f", step {step}" if table.find(["step"]) else "")
        cure = "Make them sum to 1"
        if total == 0:
            cure = f"Give its moves, or a move from {cell} to {cell} of 1 for workers to stay"
        if others := [self.cells[other] for other in wrong[1:]]:
            cure += f". The same goes for {counted(len(others), 'other cell')}: "
            cure += listing(others, 5)
        return f'{where}: the probabilities from cell "{cell}" sum to {total:.6g}, not 1. {cure}.'


def read_acceptance(source: Any, cells: list[str], reporter: Reporter) -> Callable[[int], Floats]:
    """Return what gives each cell's chance of acceptance in a step; NaN where none is given."""

    def read_stages(given: Any, step: int | None) -> dict[int, Floats]:
        if isinstance(given, Real):
            if isinstance(given, bool) or not 0 <= float(given) <= 1:
                when = f" for step {step}" if step else ""
                raise InputError(f"`acceptance`{when} is {given}. {_PROBABILITY_CURE}")
            return {1: np.full(len(cells), float(given))}
        table, (cell, column) = read_keyed_table(given, _ACCEPTANCE, cells, reporter)
        table = _label_with_step(table, step)
        rows, steps = locate_column(table, cell, cells, "cell", reporter), _read_steps(table)
        refuse_repeats(table, [rows, steps], "cell")
        chance = read_amounts(table.label_rows(cell), column, 0, 1, _PROBABILITY_CURE)
        by_step, chances = {}, np.full(len(cells), np.nan)
        for first in np.union1d(steps, [1]).tolist():
            chances[rows[steps == first]] = chance[steps == first]
            by_step[first] = chances.copy()
        return by_step

    if callable(source):
        return lambda step: read_stages(_call_for_step(source, step, "acceptance"), step)[1]
    is_list = isinstance(source, list | tuple | np.ndarray) and len(source) > 0
    if is_list and not isinstance(source[0], list | tuple):  # which would be a row of a table
        return _index_by_step({n: read_stages(item, n)[1] for n, item in enumerate(source, 1)})
    return _index_by_step(read_stages(source, None))


def _label_with_step(table: Table, step: int | None) -> Table:
    return table if step is None else replace(table, source=f"{table.source} for step {step}")


def _read_steps(table: Table) -> Ints:
    """Return the step from which each row holds."""
    if (column := table.find(["step"])) is None:
        return np.ones(len(table.cells), np.int64)
    cure = "Give a whole number, from 1 for the first step."
    steps = read_amounts(table, column, 1, 1e9, cure, small=False)
    if (broken := steps % 1 > 0).any():
        row = int(broken.argmax())
        raise InputError(f"{table.place(row)}: '{column}' is {steps[row]:g}. {cure}")
    return steps.astype(np.int64)


def _index_by_step(stages: Mapping[int, Value]) -> Callable[[int], Value]:
    """Return a function from a step to the last of the stages that starts at or before it."""
    firsts = sorted(stages)
    return lambda step: stages[firsts[bisect_right(firsts, step) - 1]]


def _call_for_step(function: Callable[[int], Any], step: int, setting: str) -> Any:
    try:
        return function(step)
    except Exception as error:
        raise InputError(
            f"`{setting}` fails for step {step} ({type(error).__name__}: {error}). Make it take "
            "the number of a step, from 1 up to `max_steps`."
        ) from error
