"""A user's own skim of costs, from OMX or a long or square table, as a matrix by zone id."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.flows.od_tables import USUAL_ENDS
from nodegeo.inputs.ids import as_text, find_repeats, locate_ids, normalise_id
from nodegeo.inputs.skims.omx import FROM_ONE, is_omx, read_omx
from nodegeo.inputs.tables.layout import is_number
from nodegeo.inputs.tables.pairs import fill_ends_down, find_end_columns
from nodegeo.inputs.tables.reader import read_table
from nodegeo.inputs.tables.squares import move_ids_first, orient_square
from nodegeo.inputs.tables.table import Table, TableOptions, fold_name, number_rows
from nodegeo.inputs.tables.totals import drop_pair_totals
from nodegeo.inputs.tables.words import DESTINATIONS, TOTAL_LABEL, list_trip_ends

_NO_PATH = ("inf", "infinity", "nan", "nat", "na", "n/a", "#n/a", "null", "none", "-", "<na>",
            "<null>")  # fmt: skip
_CURE = "Give a cost, or leave the cell empty for no path. If it means that, set `unreachable`."
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_SAMPLE = 200
_OWN_IDS = "Give it the zones' own ids."
#: What r5py, r5r, QNEAT3 and ArcGIS call the cost that they minimised.
_SURE_COSTS = ("travel_time", "travel_time_p50", "total_cost", "Total_TravelTime", "Total_Time")
_USUAL_COSTS = (*_SURE_COSTS, "cost", "time", "minutes", "duration", "distance")
#: With those of ArcGIS Pro, Cube, Emme, Visum and R's `melt`.
_COST_ENDS = (
    (*USUAL_ENDS[0], "OriginName", "i", "p", "$ODPAIR:FROMZONENO", "FromZoneNo", "Var1"),
    (*USUAL_ENDS[1], "DestinationName", "j", "q", "ToZoneNo", "Var2"),
)
_NO_COST = re.compile(r"|.*(\bf?id|oid|objectid|name|rank)|shape .*|(origin|destination)id")
_A_TIME = re.compile(r"time|duration|minute|(?<![a-z])(mins?|secs?|tt|hours?)(?![a-z])")


class SkimTable(NamedTuple):
    """A skim as it was given: origins by destinations under its own ids, and NaN for no cost."""

    source: str
    name: str | None
    values: pd.DataFrame
    #: The unit of cost, if the file itself states it.
    unit: str | None = None


def _read_cost_cells(
    table: Table, columns: Sequence[int], markers: Collection[str], reporter: Reporter
) -> tuple[Floats, str | None]:
    """Return the columns at these positions, and their unit if the cells tell it."""
    blanks = {*_NO_PATH, *(marker.strip().casefold() for marker in markers)}
    sample = table.cells.iloc[:_SAMPLE, list(columns[:_SAMPLE])].to_numpy().ravel()
    clocks = [text for cell in sample if _CLOCK.fullmatch(text := as_text(cell).strip())]
    if clocks:
        longest = max(clocks, key=_clock_to_minutes)
        reporter.warn(
            f"{table.source}: times were read as hours:minutes:seconds, so {longest} is "
            f"{amount(_clock_to_minutes(longest))} minutes."
        )
        table = replace(table, cells=table.cells.iloc[:, list(columns)].map(_clock_to_minutes))
        columns = range(len(columns))
    values = table.grid(columns, _CURE, blanks=blanks)
    if table.blank != "empty" and np.isnan(values).any():
        rows, _ = np.nonzero((table.cells.iloc[:, list(columns)] == "").to_numpy())
        if len(rows):
            reporter.warn(
                f"{table.place(rows[0])}: a cost is {table.blank}, and taken as no path, in "
                f"{counted(len(rows), 'cell')} in all. Mend any that should hold a cost."
            )
    return values, "minutes" if clocks else None


def _clock_to_minutes(cell: Any) -> Any:
    if not (clock := _CLOCK.fullmatch(as_text(cell).strip())):
        return cell
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
    return (days * 24 + hours) * 60 + minutes + seconds / 60


def _refuse_count_from_zero(source: str, ids: Sequence[str], zones: list[str], cure: str) -> None:
    """Refuse rows numbered from 0 for zones numbered from 1, which would shift every cost."""
    count, known = len(ids), set(map(normalise_id, zones))
    numbers = list(map(str, range(count + 1)))
    if numbers[-1] in known and known <= set(numbers[1:]) and set(ids) == set(numbers[:-1]):
        raise InputError(
            f"{source} numbers its zones from 0 to {count - 1}, but the zones' ids run up to "
            f"{count}, with no 0. {cure}"
        )


@dataclass(frozen=True)
class SkimOptions:
    """How to read costs. `name` is that of the matrix, or of a long table's column."""

    name: str | None = None
    lookup: str | None = None
    origin: str | None = None
    destination: str | None = None
    #: Texts that stand for no path.
    markers: Sequence[str] = ()
    options: TableOptions = field(default_factory=TableOptions)


def read_skim(
    source: Any,
    keys: SkimOptions,
    zones: tuple[list[str], list[str]],
    check_size: Callable[[int, int], None],
    reporter: Reporter,
) -> SkimTable:
    """Read a skim. `zones` are the origins and destinations, or empty if they are not known.

    `check_size` is given the rows and columns before the matrix is made, and may refuse them.
    """
    reader = _SkimReader(keys, zones, check_size, reporter)
    if isinstance(source, Path) and is_omx(source):
        return reader.read_matrix(source)
    chosen, defaults = (keys.origin, keys.destination, keys.name), (*_COST_ENDS, _USUAL_COSTS)
    names = [[name] if name else list(usual) for name, usual in zip(chosen, defaults, strict=True)]
    ids = {*zones[0], *zones[1]}
    if isinstance(source, Path):
        wanted = names if keys.origin else [*names, *([zone] for zone in zones[1])]
        table = read_table(source, wanted, keys.options, reporter, zones=() if keys.origin else ids)
    elif isinstance(source, pd.DataFrame):
        table = _frame_to_table(source, names)
    else:
        raise InputError(f"Costs cannot be read from a {type(source).__name__}. Give a table.")
    if table.cells.empty:
        raise InputError(f"{table.source} has no rows below its header. Check the export.")
    if keys.lookup:
        reporter.warn(f"`lookup` has no effect on {table.source}, which is not OMX.")
    long, found = find_end_columns(table, names, ids)
    ends = [end for end in found if end is not None]
    if keys.origin or keys.destination or (len(ends) == 2 and not _are_zone_ids(long, ends)):
        origin, destination = found[0] or long.column(names[0], "origin"), found[1]
        return reader.read_long(long, [origin, destination or long.column(names[1], "destination")])
    return reader.read_square(move_ids_first(table, ids))


def _frame_to_table(frame: pd.DataFrame, names: list[list[str]]) -> Table:
    headings = set(map(fold_name, frame.columns))
    # A square table's zones may be called O and D.
    is_square = frame.index.nlevels == 1 and frame.index[:2].isin(frame.columns).all()
    is_long = all(headings & set(map(fold_name, ends)) for ends in names[:2])
    ends = {end for heading in frame.columns for end in list_trip_ends(str(heading))}
    is_long |= frame.index.names == [None] and len(ends) == 2
    if is_square or not is_long:
        frame = frame.reset_index(allow_duplicates=True)
    times = [position for position, dtype in enumerate(frame.dtypes) if dtype.kind == "m"]
    frame = pd.DataFrame(frame).set_axis(list(map(as_text, frame.columns)), axis=1)
    for position in times:
        frame.isetitem(position, frame.iloc[:, position] / pd.Timedelta(minutes=1))
    return Table("The DataFrame of costs", number_rows(frame))


class _SkimReader(NamedTuple):
    """Reads each of the three forms of skim."""

    keys: SkimOptions
    zones: tuple[list[str], list[str]]
    check_size: Callable[[int, int], None]
    reporter: Reporter

    def read_matrix(self, path: Path) -> SkimTable:
        """Read a matrix of an OMX file."""
        is_transposed = self.keys.options.rows == DESTINATIONS
        sides = self.zones[::-1] if is_transposed else self.zones
        name, values, unit = read_omx(
            path, self.keys.name, self.keys.lookup, sides, self.check_size, self.reporter
        )
        cure = f'If its first row is zone 1, set lookup = "{FROM_ONE}".'
        _refuse_count_from_zero(path.name, list(values.index), sides[0], cure)
        self._report_unused(path.name, [*values.index, *values.columns])
        values = values.T if is_transposed else values
        return SkimTable(f"{path.name}, matrix '{name}'", name, values, unit)

    def _report_unused(self, source: str, labels: list[str]) -> None:
        """Name the ids and headings that are no zones."""
        zones, labels = [*self.zones[0], *self.zones[1]], list(dict.fromkeys(filter(None, labels)))
        is_zone = locate_ids(labels, list(dict.fromkeys(zones)), source, Quiet()) >= 0
        if is_zone.any() and not is_zone.all():
            unused = [label for label, used in zip(labels, is_zone, strict=True) if not used]
            self.reporter.warn(
                f"{source}: no zone has the id {listing(unused)}, so those costs are not used."
            )

    def read_long(self, table: Table, ends: list[str]) -> SkimTable:
        """Read a table with a row for each OD pair, given its columns of the two ends."""
        keys, zones, reporter = self.keys, self.zones, self.reporter
        table = fill_ends_down(table, ends, reporter)
        column = _find_cost_column(table, keys.name, ends, reporter)
        if not keys.origin:
            table = _use_arcgis_names(table, ends, zones[0], reporter)
        table = drop_pair_totals(table, [*ends, column], {*zones[0], *zones[1]}, reporter)
        (origin, origins), (destination, destinations) = (table.codes(end) for end in ends)
        _refuse_count_from_zero(table.source, origins, zones[0], _OWN_IDS)
        self._report_unused(table.source, [*origins, *destinations])

        # A region's table may name far more zones than the run has.
        used = []
        for ids, known in zip((origins, destinations), zones, strict=True):
            is_zone = locate_ids(ids, known, table.source, Quiet()) >= 0
            sample = np.arange(len(ids)) < (10 if known else len(ids))
            used.append(is_zone if is_zone.any() else sample)
        shape = int(used[0].sum()), int(used[1].sum())
        self.check_size(*shape)
        rows = np.flatnonzero(is_used := used[0][origin] & used[1][destination])
        cell = (np.cumsum(used[0]) - 1)[origin[rows]], (np.cumsum(used[1]) - 1)[destination[rows]]
        position = list(table.cells.columns).index(column)
        grid, unit = _read_cost_cells(table.where(is_used), [position], keys.markers, reporter)
        costs, values = grid[:, 0], np.full(shape, np.nan)
        values[cell] = costs
        if (differs := ~np.isclose(values[cell], costs, rtol=0, atol=0, equal_nan=True)).any():
            start, end = origin[rows[differs.argmax()]], destination[rows[differs.argmax()]]
            same = table.cells.index[(origin == start) & (destination == end)]
            raise InputError(
                f"{table.source}, {table.row_word}s {listing(same)}: the pair {origins[start]} to "
                f"{destinations[end]} has several costs. Keep one mode and time of day."
            )
        labels = pd.Index(origins)[used[0]], pd.Index(destinations)[used[1]]
        return SkimTable(table.source, column, pd.DataFrame(values, *labels, copy=False), unit)

    def read_square(self, table: Table) -> SkimTable:
        """Read a table with zone ids down its first column and along its header."""
        zones = {*self.zones[0], *self.zones[1]}
        table, is_transposed = orient_square(table, zones, self.keys.options.rows, self.reporter)
        row_zones, column_zones = self.zones[::-1] if is_transposed else self.zones
        along = [as_text(name).strip() for name in table.cells.columns]
        down = [as_text(cell).strip() for cell in table.cells.iloc[:, 0].tolist()]
        if len(along) < 5 and all(map(is_number, along)) and along[0] in down:
            raise InputError(
                f"{table.source} seems to have no header, since it starts with {listing(along)}. "
                "Add a first row that names its columns, such as origin, destination and cost."
            )
        # R puts an X before a column's name that starts with a digit.
        if along[1:] and all(name[:1] == "X" and name[1:] in down for name in along[1:]):
            along = [name[1:] for name in along]
        is_zone = locate_ids(along, column_zones or down, table.source, Quiet()) >= 0
        if not is_zone[1:].any():
            raise InputError(
                f"{table.source} is neither a long nor a square table of costs: its header has "
                f"{listing(along, 5)}. Set `origin`, `destination` and `cost` to its columns, or "
                f"head them with the ids of zones ({listing(column_zones or down, 3)}). Export "
                "a model's own matrix as OMX."
            )
        columns = [i for i in range(1, len(along)) if is_zone[i] or (along[i] and not column_zones)]
        ids = [along[i] for i in columns]
        if twice := find_repeats(ids):
            raise InputError(
                f"{table.source}: several columns are headed {listing(twice, 3)}. A square table "
                "needs the zones' ids along its first row and down its first column, each once."
            )
        is_total = np.array([not text or bool(TOTAL_LABEL.fullmatch(text)) for text in down])
        table = table.where(~is_total | np.isin(down, row_zones or ids))
        first_column = table.cells.iloc[:, :1].set_axis(["origin"], axis=1)
        origins = Table(table.source, first_column, table.row_word).ids("origin", unique=True)
        self.check_size(len(origins), len(ids))
        unread = [name for name in along[1:] if not TOTAL_LABEL.fullmatch(name)]
        self._report_unused(table.source, [*origins, *unread])
        _refuse_count_from_zero(table.source, origins, row_zones, _OWN_IDS)
        values, unit = _read_cost_cells(table, columns, self.keys.markers, self.reporter)
        frame = pd.DataFrame(values, origins, ids, copy=False)
        return SkimTable(table.source, None, frame.T if is_transposed else frame, unit)


def _are_zone_ids(table: Table, ends: list[str]) -> bool:
    """Tell whether columns named like an origin and a destination are zones, such as O and D."""
    rows, columns = table.cells.shape
    first = table.cells.iloc[:, 0]
    return rows < 2 * columns and set(ends) <= {str(cell).strip() for cell in first}


def _use_arcgis_names(table: Table, ends: list[str], zones: list[str], reporter: Reporter) -> Table:
    """Put the ids of "101 - 102" in place of ArcGIS's own numbers for the places that it loaded."""
    if list(map(fold_name, ends)) != ["originid", "destinationid"]:
        return table
    if (name := table.find(["Name"])) is None:
        if table.find(["DestinationRank"]) is None:
            return table
    elif (parts := table.cells[name].astype(str).str.split(" - ", expand=True)).shape[1] == 2:
        origins = list(parts[0].unique())
        if not zones or (locate_ids(origins, zones, table.source, Quiet()) >= 0).any():
            named = {end: parts[side] for side, end in enumerate(ends)}
            return replace(table, cells=table.cells.assign(**named))
    reporter.warn(
        f"{table.source}: '{ends[0]}' and '{ends[1]}' were taken as the zones' ids, but ArcGIS "
        "numbers places in the order that it loads them. Load each zone's id as its Name, or "
        "confirm these with `origin` and `destination`."
    )
    return table


def _find_cost_column(table: Table, chosen: str | None, ends: list[str], reporter: Reporter) -> str:
    """Return the column that was chosen, or else the only one that is plainly the cost."""
    if chosen:
        return table.column([chosen], "cost")
    others = [str(name) for name in table.cells.columns if name not in ends]
    others = [name for name in others if not _NO_COST.fullmatch(fold_name(name))]
    if not others:
        raise InputError(f"{table.source} has no column of costs. Add one, headed 'cost'.")
    likely = [name for name in others if fold_name(name) in map(fold_name, _USUAL_COSTS)] or others
    is_sure = len(likely) == 1 and fold_name(likely[0]) in map(fold_name, _SURE_COSTS)
    rivals = [] if is_sure else [name for name in others if name not in likely]
    if len(likely) > 1 or any(_A_TIME.search(fold_name(name)) for name in rivals):
        raise InputError(
            f"{table.source} has several columns that could be the cost. Set `cost` to one of: "
            f"{listing(others, 30)}."
        )
    top = table.cells.head(100)
    if rivals := [name for name in rivals if any(map(is_number, top[name].to_numpy().ravel()))]:
        reporter.warn(
            f"{table.source}: '{likely[0]}' was taken as the cost, and not {listing(rivals)}. "
            "Set `cost` to confirm or change that."
        )
    return table.column(likely, "cost")
