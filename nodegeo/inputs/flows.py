"""Tables of flows between zones: observed, or from an earlier run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nodegeo.arrays import Floats, Ints
from nodegeo.errors import InputError, amount, counted, listing
from nodegeo.inputs.counts import read_counts
from nodegeo.inputs.ids import locate
from nodegeo.inputs.keyed import Layout, read_keyed
from nodegeo.inputs.spreadsheets import TableOptions
from nodegeo.inputs.table import Table
from nodegeo.reporting import Reporter

_USUAL = (("origin", "home", "from"), ("destination", "work", "to"), ("flow", "commuters", "trips"))
_WANTED = "an earlier result, a file, or rows of origin, destination and flow"
# As flows.csv has an id that a spreadsheet would run.
_NEUTRALISED = re.compile(r"^'(?=\s*[=+\-@])")


@dataclass(frozen=True)
class FlowSource:
    """A table of flows, and how to read it."""

    table: Any
    setting: str
    #: The columns of origin, destination and flow; None for one that has a usual name.
    columns: Sequence[str | None] = (None, None, None)
    #: None where the user has no key to give them with.
    options: TableOptions | None = None


class Flows(NamedTuple):
    """Flows by the positions of their zones. No pair is there twice."""

    origin: Ints
    destination: Ints
    #: A row for each group if the table has their columns, and else a single row.
    flow: Floats


def read_flows(
    source: FlowSource,
    origins: list[str],
    destinations: list[str],
    groups: Sequence[str],
    reporter: Reporter,
) -> Flows:
    """Read the flows between known zones, and report the rest."""
    names = [[own] if own else usual for own, usual in zip(source.columns, _USUAL, strict=True)]
    layout = Layout(source.setting, names, _WANTED)
    table, columns = read_keyed(source.table, layout, origins, reporter, source.options)
    own = [name for group in groups if (name := table.find([f"{columns[2]}_{group}"]))]
    counts = own if groups and len(own) == len(groups) else columns[2:]
    flow = np.array([read_counts(table, name, reporter) for name in counts])

    (origin, lost), (destination, also_lost) = (
        _positions(table, column, known, reporter)
        for column, known in zip(columns, (origins, destinations), strict=False)
    )
    unknown = listing(dict.fromkeys(lost + also_lost), 3)
    inside = (origin >= 0) & (destination >= 0)
    if len(inside) and not inside.any():
        raise InputError(
            f"{table.source}: no flow is between zones of this run. It has {unknown}, "
            f"and the zones are {listing(origins, 3)}. Use the same ids in both."
        )
    if outside := flow[:, ~inside].sum():
        reporter.warn(
            f"{table.source}: {counted(outside, 'commuter')} ({outside / flow.sum():.1%}) live or "
            f"work outside the zones ({unknown}), and are left out."
        )
    width = max(len(destinations), 1)
    pairs, place = np.unique((origin * width + destination)[inside], return_inverse=True)
    if repeats := len(place) - len(pairs):
        reporter.warn(
            f"{table.source}: {amount(repeats)} of its rows repeat a pair, and were added to it."
        )
    summed = np.array([np.bincount(place, row[inside]) for row in flow], dtype=float)
    return Flows(*np.divmod(pairs, width), summed)


def _positions(
    table: Table, column: str, known: list[str], reporter: Reporter
) -> tuple[Ints, list[str]]:
    """Return where each id is among the known ones, or -1; and the ids that are not."""
    ids, place = np.unique(np.array(table.ids(column, unique=False), object), return_inverse=True)
    exact = set(known)
    plain = [text if text in exact else _NEUTRALISED.sub("", text) for text in ids]
    found = locate(plain, known, table.source, reporter)
    return found[place], list(ids[found < 0])
