"""Tables of flows between zones: observed, or from an earlier run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import DIGITS
from nodegeo.inputs.counts import read_counts
from nodegeo.inputs.groups import CountColumns
from nodegeo.inputs.ids import locate
from nodegeo.inputs.keyed import Layout, read_keyed
from nodegeo.inputs.tables.spreadsheets import TableOptions
from nodegeo.inputs.tables.totals import one_row_a_pair

#: What the two ends of a pair are called, by people and by LODES, r5py, QGIS and ArcGIS.
USUAL_ENDS = (
    (
        *("origin", "home", "from", "h_geocode", "origin_id", "from_id", "OriginID", "InputID"),
        *("orig", "otaz", "o"),
    ),
    (
        *("destination", "work", "to", "w_geocode", "destination_id", "to_id", "DestinationID"),
        *("TargetID", "dest", "dtaz", "d"),
    ),
)
_USUAL_FLOW = ("flow", "commuters", "trips", "S000", "count", "all")
_WANTED = "an earlier result, a file, or rows of origin, destination and flow"
# As flows.csv has an id that a spreadsheet would run.
_NEUTRALISED = re.compile(r"^'(?=\s*[=+\-@])")
_BLOCK = re.compile(r"[0-9]{14,15}")


@dataclass(frozen=True)
class FlowSource:
    """A table of flows, and how to read it. A column that is None has a usual name."""

    table: Any
    setting: str
    origin: str | None = None
    destination: str | None = None
    flow: CountColumns | None = None
    #: None where the user has no key to give them with.
    options: TableOptions | None = None


class Flows(NamedTuple):
    """Flows by the positions of their zones. No pair is there twice."""

    origin: Ints
    destination: Ints
    #: A row for each group if the table has their columns, and else a single row.
    flow: Floats


class FlowRows:
    """A table's rows. `flow` has a row for each of `groups`, or a single row if there are none."""

    def __init__(
        self, source: FlowSource, known: list[str], groups: Sequence[str], reporter: Reporter
    ) -> None:
        named = dict(source.flow) if isinstance(source.flow, Mapping) else {}
        given = source.origin, source.destination, next(iter(named.values()), source.flow)
        # The groups' columns will do with no total beside them.
        of_group = [f"flow_{group}" for group in groups[:1]]
        usual = (*USUAL_ENDS, (*_USUAL_FLOW, *of_group))
        names = [[str(own)] if own else each for own, each in zip(given, usual, strict=True)]
        layout = Layout(source.setting, names, _WANTED)
        table, columns = read_keyed(source.table, layout, known, reporter, source.options)
        own = {group: table.column([name], "flow") for group, name in named.items()}
        if not own:
            stem = "flow" if not source.flow and columns[2] == table.find(of_group) else columns[2]
            own = {group: name for group in groups if (name := table.find([f"{stem}_{group}"]))}
            if len(own) < len(groups) and stem != columns[2]:
                lacking = listing(f"'flow_{group}'" for group in groups if group not in own)
                raise InputError(f"{table.source} has no column {lacking}. Add it, or one 'flow'.")
            own = own if len(own) == len(groups) else {}
        table, self._hint = one_row_a_pair(table, [*columns, *own.values()], reporter)
        self.source, self.groups, self._reporter = table.source, list(own), reporter
        self.flow = np.array([read_counts(table, n, reporter) for n in own.values() or columns[2:]])
        self._ends = [table.codes(column) for column in columns[:2]]

    @property
    def ids(self) -> list[str]:
        """Every id at either end."""
        return list(dict.fromkeys(text for _, ids in self._ends for text in ids))

    def located(
        self, origins: list[str], destinations: list[str], *, coarser: bool = False
    ) -> "LocatedFlows":
        """Find the two ends of each row among the zones, of which some row must join two.

        With `coarser`, the user could have said that the table is on coarser zones.
        """
        ends, unknown = [], []
        for (code, ids), known in zip(self._ends, (origins, destinations), strict=True):
            found = self._find(ids, known)
            ends.append(found[code])
            unknown += sorted(text for text, at in zip(ids, found, strict=True) if at < 0)
        named = listing(dict.fromkeys(unknown), 3)
        inside = (ends[0] >= 0) & (ends[1] >= 0)
        if len(inside) and not inside.any():
            raise InputError(
                f"{self.source}: no flow is between zones of this run. It has {named}, "
                f"and the zones are {listing(origins, 3)}. Use the same ids in both."
                + " If its zones are coarser, set `districts`."
                * coarser
            )
        (origin, _), (destination, ids) = self._ends
        pairs = (origin * len(ids) + destination)[inside]
        repeats = len(pairs) - len(np.unique(pairs))
        return LocatedFlows(self.source, ends[0], ends[1], self.flow, named, repeats, self._hint)

    def _find(self, ids: list[str], known: list[str]) -> Ints:
        exact = set(known)
        plain = [text if text in exact else _NEUTRALISED.sub("", text) for text in ids]
        found = locate(plain, known, self.source, self._reporter)
        if (found >= 0).any() or not all(map(_BLOCK.fullmatch, plain)):
            return found
        # A census block's code starts with that of its block group, tract and county.
        for level in ("block group", "tract", "county"):
            codes = [text.zfill(DIGITS["block"])[: DIGITS[level]] for text in plain]
            if ((found := locate(codes, known, self.source, self._reporter)) >= 0).any():
                self._reporter.warn(f"{self.source}: its blocks were added up to each {level}.")
                break
        return found


class LocatedFlows(NamedTuple):
    """Rows by the positions of their zones, with -1 for an end that is not among them."""

    source: str
    origin: Ints
    destination: Ints
    flow: Floats
    #: Some of the ids that are not, for a message.
    unknown: str
    #: How many rows have the ids of an earlier row.
    repeats: int
    #: A sentence on what sets those rows apart, if anything does.
    hint: str

    def between_zones(self) -> Flows:
        """Add up the rows that have both ends among the zones."""
        inside = (self.origin >= 0) & (self.destination >= 0)
        width = self.destination.max(initial=0) + 1
        numbers = (self.origin * width + self.destination)[inside]
        pairs, place = np.unique(numbers, return_inverse=True)
        summed = np.array([np.bincount(place, row[inside]) for row in self.flow], dtype=float)
        return Flows(*np.divmod(pairs, width), summed)

    def report_outside(self, reporter: Reporter) -> None:
        """Warn of the rest."""
        if outside := self.flow[:, (self.origin < 0) | (self.destination < 0)].sum():
            reporter.warn(
                f"{self.source}: {counted(outside, 'commuter')} ({outside / self.flow.sum():.1%}) "
                f"live or work outside the zones ({self.unknown}), and are left out."
            )

    def report_repeats(self, reporter: Reporter) -> None:
        """Warn of rows that were added up."""
        if self.repeats:
            reporter.warn(
                f"{self.source}: {amount(self.repeats)} of its rows repeat a pair, "
                f"and were added to it.{self.hint}"
            )


def read_flows(
    source: FlowSource,
    origins: list[str],
    destinations: list[str],
    groups: Sequence[str],
    reporter: Reporter,
) -> Flows:
    """Read the flows between known zones, by these groups if it has them, and report the rest."""
    rows = FlowRows(source, [*origins, *destinations], groups, reporter)
    located = rows.located(origins, destinations)
    located.report_outside(reporter)
    located.report_repeats(reporter)
    flows = located.between_zones()
    if groups and set(rows.groups) == set(groups):
        return flows._replace(flow=flows.flow[[rows.groups.index(name) for name in groups]])
    return flows._replace(flow=flows.flow.sum(axis=0, keepdims=True))
