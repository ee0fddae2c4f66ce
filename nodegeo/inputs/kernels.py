"""A user's kernel and acceptance for the cell-transmission form, which may change by step."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.ids import locate
from nodegeo.inputs.keyed import Layout, amounts, positions, read_keyed, refuse_repeats
from nodegeo.inputs.tables.table import Table

Value = TypeVar("Value")

_KERNEL = Layout(
    "kernel",
    [["from", "origin"], ["to", "destination"], ["probability"]],
    'a file, a square DataFrame, or rows of from, to and probability, such as [["A", "B", 1]]',
    optional=["step"],
)
_ACCEPTANCE = Layout(
    "acceptance",
    [["cell", "zone", "destination", "id"], ["acceptance", "probability"]],
    "a probability, one for each cell id, a list of those by step, or a file",
    optional=["step"],
)
_CURE = "Give a probability from 0 to 1."
_ROUNDING = 1e-5


class Moves:
    """A checked kernel. Its cells are the zones, in the order given, and then any others.

    `homes` are the cells in which workers start.
    """

    def __init__(self, source: Any, zones: list[str], homes: Ints, reporter: Reporter) -> None:
        self._reporter, self._homes = reporter, homes
        by_step = isinstance(source, list | tuple) and all(
            isinstance(each, Mapping | pd.DataFrame | pd.Series) for each in source
        )
        if callable(source):
            tables = [self._read(_called(source, 1, "kernel"), 1)]
        elif by_step and source:
            tables = [self._read(each, step) for step, each in enumerate(source, 1)]
        else:
            tables = [self._read(source, None)]
        others = set()
        for table, columns in tables:
            for column in columns[:2]:
                ids = np.array(table.ids(column, unique=False), dtype=object)
                others |= set(ids[locate(list(ids), zones, table.source, reporter) < 0])
        self.cells = [*zones, *sorted(others)]

        if len(tables) == 1:
            stages = self._stages(*tables[0])
        else:
            stages = {step: self._stages(*table)[1] for step, table in enumerate(tables, 1)}
        self.at_step: Callable[[int], csr_array] = _latest(stages)
        #: Whether any move leads to each cell, as far as can be told before the run.
        self.entered: Mask = np.ones(len(self.cells), bool)
        if callable(source):
            self.at_step = lambda n: self._stages(*self._read(_called(source, n, "kernel"), n))[1]
        else:
            self.entered = np.any([stage.sum(axis=0) > 0 for stage in stages.values()], axis=0)

    def _read(self, source: Any, step: int | None) -> tuple[Table, list[str]]:
        table, columns = read_keyed(source, _KERNEL, (), self._reporter)
        return _of_step(table, step), columns

    def _stages(self, table: Table, columns: list[str]) -> dict[int, csr_array]:
        """Return the kernel from each step on. A later step replaces the rows that it names."""
        start, end = (positions(table, c, self.cells, "cell", self._reporter) for c in columns[:2])
        chance = amounts(table.named_by(*columns[:2]), columns[2], 0, 1 + _ROUNDING, _CURE)
        steps, size = _steps(table), len(self.cells)
        refuse_repeats(table, [start, end, steps], "move")
        stages, kernel = {}, csr_array((size, size))
        for step in np.union1d(steps, [1]).tolist():
            now = steps == step
            kept = diags_array(1.0 - np.isin(np.arange(size), start[now]))
            kernel = kept @ kernel + csr_array((chance[now], (start[now], end[now])), (size, size))
            sums = kernel.sum(axis=1)
            needed = np.unique(np.r_[self._homes, start[now], end[now & (chance > 0)]])
            if len(wrong := needed[abs(sums[needed] - 1) > _ROUNDING]):
                raise InputError(self._fault(table, step, wrong, sums))
            stages[step] = csr_array(diags_array(1 / np.where(sums > 0, sums, 1)) @ kernel)
        return stages

    def _fault(self, table: Table, step: int, wrong: Ints, sums: Floats) -> str:
        cell, total = self.cells[wrong[0]], sums[wrong[0]]
        where = table.source + (f", step {step}" if table.find(["step"]) else "")
        cure = "Make them sum to 1"
        if total == 0:
            cure = f"Give its moves, or a move from {cell} to {cell} of 1 for workers to stay"
        others = [self.cells[other] for other in wrong[1:]]
        also = f" The same goes for {counted(len(others), 'other cell')}: {listing(others, 5)}."
        return (
            f'{where}: the probabilities from cell "{cell}" sum to {total:.6g}, not 1. {cure}.'
            + (also if others else "")
        )


def read_acceptance(source: Any, cells: list[str], reporter: Reporter) -> Callable[[int], Floats]:
    """Return what gives each cell's chance of acceptance in a step; NaN where none is given."""

    def stages(given: Any, step: int | None) -> dict[int, Floats]:
        if isinstance(given, Real):
            if isinstance(given, bool) or not 0 <= float(given) <= 1:
                at = f" for step {step}" if step else ""
                raise InputError(f"`acceptance`{at} is {given}. {_CURE}")
            return {1: np.full(len(cells), float(given))}
        table, (cell, column) = read_keyed(given, _ACCEPTANCE, cells, reporter)
        table = _of_step(table, step)
        places, steps = positions(table, cell, cells, "cell", reporter), _steps(table)
        refuse_repeats(table, [places, steps], "cell")
        chance = amounts(table.named_by(cell), column, 0, 1, _CURE)
        found, chances = {}, np.full(len(cells), np.nan)
        for first in np.union1d(steps, [1]).tolist():
            chances[places[steps == first]] = chance[steps == first]
            found[first] = chances.copy()
        return found

    if callable(source):
        return lambda step: stages(_called(source, step, "acceptance"), step)[1]
    is_list = isinstance(source, list | tuple | np.ndarray) and len(source) > 0
    if is_list and not isinstance(source[0], list | tuple):  # which would be a row of a table
        return _latest({step: stages(each, step)[1] for step, each in enumerate(source, 1)})
    return _latest(stages(source, None))


def _of_step(table: Table, step: int | None) -> Table:
    return table if step is None else replace(table, source=f"{table.source} for step {step}")


def _steps(table: Table) -> Ints:
    """Return the step from which each row holds."""
    if (column := table.find(["step"])) is None:
        return np.ones(len(table.cells), np.int64)
    cure = "Give a whole number, from 1 for the first step."
    steps = amounts(table, column, 1, 1e9, cure, small=False)
    if (broken := steps % 1 > 0).any():
        row = int(broken.argmax())
        raise InputError(f"{table.place(row)}: '{column}' is {steps[row]:g}. {cure}")
    return steps.astype(np.int64)


def _latest(stages: Mapping[int, Value]) -> Callable[[int], Value]:
    firsts = sorted(stages)
    return lambda step: stages[firsts[bisect_right(firsts, step) - 1]]


def _called(function: Callable[[int], Any], step: int, setting: str) -> Any:
    try:
        return function(step)
    except Exception as error:
        raise InputError(
            f"`{setting}` fails for step {step} ({type(error).__name__}: {error}). Make it take "
            "the number of a step, from 1 up to `max_steps`."
        ) from error
