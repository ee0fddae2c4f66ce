"""A table of one-way links with their delay curves, and the trips between their nodes."""

import re
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.flows.od_tables import USUAL_ENDS
from nodegeo.inputs.ids import as_text, locate_ids
from nodegeo.inputs.tables.keyed import TableSpec, read_amounts, read_keyed_table
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.tntp import read_tntp_links, read_tntp_trips

# The Bureau of Public Roads' own curve.
_USUAL_CURVE = {"alpha": 0.15, "beta": 4.0}
_LARGEST = float(np.finfo(np.float32).max)
_ZERO_OR_MORE = "Give a number of 0 or more."
_LINKS = TableSpec(
    "links",
    [("from_node",), ("to_node",), ("free_flow_time",), ("capacity",)],
    "a table with a row for each one-way link",
)
_DEMAND = TableSpec(
    "demand",
    [*USUAL_ENDS, ("flow", "trips", "demand", "vehicles")],
    "a table of origin, destination and flow",
)


class LinkTable(NamedTuple):
    """Links in the order of their rows. Nodes are positions in `nodes`."""

    table: pd.DataFrame
    nodes: list[str]
    tail: Ints
    head: Ints
    time: Floats
    #: Infinite where none is given.
    capacity: Floats
    alpha: Floats
    beta: Floats
    fixed_cost: Floats
    no_through: Ints


class Demand(NamedTuple):
    """Trips in the order of their rows. A node that no link has is -1."""

    table: pd.DataFrame
    origin: Ints
    destination: Ints
    flow: Floats


def read_links(source: Any, no_through: Any, reporter: Reporter) -> LinkTable:
    """Read a table of links, or a TNTP network, which says itself where no path may pass."""
    if _is_tntp(source):
        source, of_file = read_tntp_links(source, reporter=reporter)
        no_through = of_file if no_through is None else no_through
    # An index that repeats two of the columns is not to be read as well.
    is_complete = isinstance(source, pd.DataFrame) and set(_LINKS.names) <= set(source.columns)
    rows_only = source.reset_index(drop=True) if is_complete else source
    table, (start, end, time, capacity) = read_keyed_table(rows_only, _LINKS, (), reporter)
    if table.cells.empty:
        raise InputError(f"{table.source} has no links. Give a row for each one-way link.")
    tail, head, nodes = _number_nodes(table, start, end)
    times = read_amounts(table, time, 0, _LARGEST, _ZERO_OR_MORE)
    alpha, beta = (_read_optional(table, *usual, reporter) for usual in _USUAL_CURVE.items())
    capacities = table.numbers(capacity, "Give a number, or leave it empty.", blanks=("inf",))
    is_missing = ~(capacities > 0)
    if len(rows := np.flatnonzero(is_missing & (times * alpha * beta > 0))):
        reporter.warn(
            f"{table.place(rows[0])}: '{capacity}' is not a number above 0. "
            f"{counted(len(rows), 'link')} like that will take any volume with no delay."
        )
    return LinkTable(
        source if isinstance(source, pd.DataFrame) else table.cells.reset_index(drop=True),
        nodes,
        tail,
        head,
        times,
        np.where(is_missing, np.inf, capacities),
        alpha,
        beta,
        _read_optional(table, "fixed_cost", 0.0, reporter),
        _locate_barred_nodes(no_through, nodes, reporter),
    )


def read_demand(source: Any, nodes: list[str], reporter: Reporter) -> Demand:
    """Read a table of trips, long or square, or TNTP's."""
    if _is_tntp(source):
        source = read_tntp_trips(source, reporter=reporter)
    table, columns = read_keyed_table(source, _DEMAND, nodes, reporter)
    flow = read_amounts(table, columns[2], 0, _LARGEST, _ZERO_OR_MORE, small=False)
    ends = []
    for column in columns[:2]:
        codes, ids = table.codes(column)
        ends.append(locate_ids(ids, nodes, table.source, reporter)[codes])
    if len(flow) and (np.minimum(*ends) < 0).all():
        raise InputError(
            f"{table.source}: no trip is between nodes of the links. It starts with "
            f"{listing(table.cells[columns[:2]].iloc[0])}, and the nodes are {listing(nodes, 3)}. "
            "Use the same ids in both."
        )
    named = table.cells[columns[:2]].set_axis(["origin", "destination"], axis=1)
    return Demand(named.reset_index(drop=True).assign(flow=flow), ends[0], ends[1], flow)


def _number_nodes(table: Table, start: str, end: str) -> tuple[Ints, Ints, list[str]]:
    """Return the number of each link's two nodes, and the nodes' ids."""
    ends = table.cells[[start, end]].to_numpy()
    if ends.dtype.kind in "iu":  # which need none of the slow checks of a spreadsheet's ids
        codes, numbers = pd.factorize(ends.T.ravel())
        return codes[: len(ends)], codes[len(ends) :], list(map(str, numbers.tolist()))
    (tail, tails), (head, heads) = table.codes(start), table.codes(end)
    # An export may write one column as 12 and the other as 12.0.
    tails, heads = ([re.sub(r"^(\d+)\.0$", r"\1", text) for text in ids] for ids in (tails, heads))
    nodes = list(dict.fromkeys([*tails, *heads]))
    return pd.Index(nodes).get_indexer(tails)[tail], pd.Index(nodes).get_indexer(heads)[head], nodes


def _is_tntp(source: object) -> bool:
    if not isinstance(source, str | PathLike):
        return False
    return str(source).lower().removesuffix(".txt").endswith(".tntp")


def _read_optional(table: Table, name: str, usual: float, reporter: Reporter) -> Floats:
    """Return a column, with its usual value where it is empty. That of a curve brings a warning."""
    column = table.find([name])
    values = np.full(len(table.cells), np.nan)
    if column is not None:
        values = table.numbers(column, _ZERO_OR_MORE, small=True)
        read_amounts(table.where(values < 0), column, 0, _LARGEST, _ZERO_OR_MORE)
    if usual and (blank := int(np.isnan(values).sum())):
        reporter.warn(
            f"{table.source} has no '{name}' for {counted(blank, 'link')}, so {usual:g} is taken."
        )
    return np.where(np.isnan(values), usual, values)


def _locate_barred_nodes(no_through: Any, nodes: list[str], reporter: Reporter) -> Ints:
    if no_through is None:
        no_through = []
    elif isinstance(no_through, str) or not hasattr(no_through, "__iter__"):
        no_through = [no_through]
    ids = list(dict.fromkeys(map(as_text, no_through)))
    positions = locate_ids(ids, nodes, "`no_through`", reporter)
    if unknown := [text for text, position in zip(ids, positions, strict=True) if position < 0]:
        reporter.warn(f"`no_through` names {listing(unknown)}, which no link starts or ends at.")
    return positions[positions >= 0]
