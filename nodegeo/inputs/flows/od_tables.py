"""OD tables of flows, observed or from an earlier run, and those who cross the zones' boundary."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.formulas import restore_formulas
from nodegeo.inputs.groups import CountColumns
from nodegeo.inputs.ids import GEOID_DIGITS, locate_ids, normalise_id
from nodegeo.inputs.tables.keyed import TableSpec, read_keyed_table
from nodegeo.inputs.tables.table import TableOptions, limit_rows
from nodegeo.inputs.tables.totals import drop_pair_breakdowns
from nodegeo.inputs.tables.words import is_elsewhere
from nodegeo.inputs.zones.counts import read_counts

#: What the two ends of a pair are called, by people and by LODES, r5py, QGIS and ArcGIS.
USUAL_ENDS = (
    ("origin", "home", "from", "h_geocode", "origin_id", "from_id", "OriginID", "InputID",
     "orig", "otaz", "o"),
    ("destination", "work", "to", "w_geocode", "destination_id", "to_id", "DestinationID",
     "TargetID", "dest", "dtaz", "d"),
)  # fmt: skip
_USUAL_FLOW = ("flow", "commuters", "trips", "S000", "count", "all", "volume")
_WANTED_FLOWS = "an earlier result, a file, or rows of origin, destination and flow"
_BLOCK_CODE = re.compile(r"[0-9]{14,15}")
_CODE_AND_NAME = re.compile(r"([A-Z]*[0-9]+)[ :-]* [^\W\d]")
DROP, KEEP, MODEL = "drop", "keep", "model"
CROSS_BOUNDARY_RULES = (DROP, KEEP, MODEL)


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
        chosen = source.origin, source.destination, next(iter(named.values()), source.flow)
        # The groups' columns will do with no total beside them.
        of_group = [f"flow_{group}" for group in groups[:1]]
        defaults = (*USUAL_ENDS, (*_USUAL_FLOW, *of_group))
        names = [[str(n)] if n else usual for n, usual in zip(chosen, defaults, strict=True)]
        options = source.options and limit_rows(source.options, len(set(known)) ** 2)
        keys = ("origin", "destination", "flow") if options else ()
        spec = TableSpec(source.setting, names, _WANTED_FLOWS, holds_flows=True, keys=keys)
        table, columns = read_keyed_table(source.table, spec, known, reporter, options)
        column_of = {group: table.column([name], "flow") for group, name in named.items()}
        if not column_of:
            stem = "flow" if not source.flow and columns[2] == table.find(of_group) else columns[2]
            column_of = {group: n for group in groups if (n := table.find([f"{stem}_{group}"]))}
            if len(column_of) < len(groups) and stem != columns[2]:
                lacking = listing(f"'flow_{group}'" for group in groups if group not in column_of)
                raise InputError(f"{table.source} has no column {lacking}. Add it, or one 'flow'.")
            column_of = column_of if len(column_of) == len(groups) else {}
        table, self._hint = drop_pair_breakdowns(table, [*columns, *column_of.values()], reporter)
        self.source, self.groups, self._reporter = table.source, list(column_of), reporter
        flow_columns = column_of.values() or columns[2:]
        self._ends = [table.codes(column) for column in columns[:2]]
        zones, inside = set(map(normalise_id, known)), np.ones(len(table.cells), dtype=bool)
        for codes, ids in self._ends:
            inside &= np.array([normalise_id(text) in zones for text in ids], dtype=bool)[codes]
        needed = inside if inside.any() else None
        self.flow = np.array([read_counts(table, name, reporter, needed) for name in flow_columns])

    @property
    def ids(self) -> list[str]:
        """Every id at either end."""
        return list(dict.fromkeys(text for _, ids in self._ends for text in ids))

    def list_ends(self) -> list[np.ndarray]:
        """Return each row's origin, and its destination, as they were written."""
        return [np.array(ids, dtype=object)[codes] for codes, ids in self._ends]

    def locate(
        self, origins: list[str], destinations: list[str], *, coarser: bool = False
    ) -> "LocatedFlows":
        """Locate each row's origin and destination. Some row must have both among the zones.

        With `coarser`, the error for a table that has none suggests `districts`.
        """
        ends, unknown = [], []
        for (code, ids), known in zip(self._ends, (origins, destinations), strict=True):
            positions = self._locate_ends(ids, known)
            ends.append(positions[code])
            unknown += sorted(text for text, at in zip(ids, positions, strict=True) if at < 0)
        named = listing(dict.fromkeys(unknown))
        inside = (ends[0] >= 0) & (ends[1] >= 0)
        if len(inside) and not inside.any():
            hint = " If its zones are coarser, set `districts`." if coarser else ""
            raise InputError(
                f"{self.source}: no flow is between zones of this run. It has {named}, "
                f"and the zones are {listing(origins, 3)}. Use the same ids in both.{hint}"
            )
        (origin, _), (destination, ids) = self._ends
        pairs = (origin * len(ids) + destination)[inside]
        repeats = len(pairs) - len(np.unique(pairs))
        return LocatedFlows(self.source, ends[0], ends[1], self.flow, named, repeats, self._hint)

    def _locate_ends(self, ids: list[str], known: list[str]) -> Ints:
        exact = set(known)
        plain = [text if text in exact else restore_formulas(text) for text in ids]
        positions = locate_ids(plain, known, self.source, self._reporter)
        if not (positions >= 0).any():  # many agencies put the name after the code
            codes = [match[1] if (match := _CODE_AND_NAME.match(text)) else text for text in plain]
            if ((positions := locate_ids(codes, known, self.source, self._reporter)) >= 0).any():
                example = plain[int(positions.argmax())]
                self._reporter.warn(f'{self.source}: labels such as "{example}" were read by code.')
        if (positions >= 0).any() or not all(map(_BLOCK_CODE.fullmatch, plain)):
            return positions
        # A census block's code starts with that of its block group, tract and county.
        for level in ("block group", "tract", "county"):
            codes = [text.zfill(GEOID_DIGITS["block"])[: GEOID_DIGITS[level]] for text in plain]
            if ((positions := locate_ids(codes, known, self.source, self._reporter)) >= 0).any():
                self._reporter.warn(f"{self.source}: its blocks were added up to each {level}.")
                break
        return positions


class LocatedFlows(NamedTuple):
    """Rows by the positions of their zones, with -1 for an end that is not among them."""

    source: str
    origin: Ints
    destination: Ints
    flow: Floats
    #: Some of the ids that are not zones, for a message.
    unknown: str
    #: How many rows have the ids of an earlier row.
    repeats: int
    #: A sentence on what sets those rows apart, if anything does.
    hint: str

    def sum_by_pair(self) -> Flows:
        """Add up the rows that have both ends among the zones."""
        inside = (self.origin >= 0) & (self.destination >= 0)
        width = self.destination.max(initial=0) + 1
        pair_codes = (self.origin * width + self.destination)[inside]
        pairs, pair_of_row = np.unique(pair_codes, return_inverse=True)
        summed = np.array([np.bincount(pair_of_row, row[inside]) for row in self.flow], dtype=float)
        return Flows(*np.divmod(pairs, width), summed)

    def report_outside(self, reporter: Reporter) -> None:
        """Warn of the commuters who live or work outside the zones."""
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
    """Read the flows between known zones, by group if it can, and warn of those left out."""
    rows = FlowRows(source, [*origins, *destinations], groups, reporter)
    located = rows.locate(origins, destinations)
    located.report_outside(reporter)
    located.report_repeats(reporter)
    flows = located.sum_by_pair()
    if groups and set(rows.groups) == set(groups):
        return flows._replace(flow=flows.flow[[rows.groups.index(name) for name in groups]])
    return flows._replace(flow=flows.flow.sum(axis=0, keepdims=True))


class CrossBoundary(NamedTuple):
    """The totals of an area, and the rule for those who commute across its boundary."""

    rule: str
    resident_workers: float
    jobs: float
    live_and_work_inside: float | None  # known only with flows
    #: If not, those with an end in another state are missing from the counts.
    complete: bool = True

    def figures(self) -> dict[str, Any]:
        """Return the summary's `cross_boundary`."""
        inside = self.live_and_work_inside
        counts = {
            "resident_workers": self.resident_workers,
            "jobs": self.jobs,
            "live_and_work_inside": inside,
            "commute_out": None if inside is None else max(self.resident_workers - inside, 0),
            "commute_in": None if inside is None else max(self.jobs - inside, 0),
        }
        plain = {name: round_count(count) for name, count in counts.items()}
        return {"rule": self.rule, **plain, "complete": self.complete}

    def report(self, source: str, reporter: Reporter, outside: str = "") -> None:
        """Say who crosses the boundary, and what became of them. `outside` names the places."""
        if self.rule == MODEL:  # that is said once they are placed
            return
        figures = self.figures()
        out, into = figures["commute_out"], figures["commute_in"]
        if out is None:
            reporter.warn(
                f"{source}: with no flows, nobody is known to cross the boundary. All "
                f"{counted(self.resident_workers, 'resident worker')} and "
                f"{counted(self.jobs, 'job')} are matched as if none did."
            )
        elif out or into:
            leave, come = (
                amount(count) if count or self.complete else "an unknown number"
                for count in (out, into)
            )
            # A lone word such as "elsewhere" would only say "outside" again.
            places = "" if outside.isalpha() and is_elsewhere(outside) else outside
            who = (
                f"{source}: {leave} of {counted(self.resident_workers, 'resident worker')} "
                f"work outside the area, and {come} of its {counted(self.jobs, 'job')} "
                f"are held from outside{f' ({places})' if places else ''}."
            )
            if self.rule == DROP:
                fate = f'They are left out. To count them, set cross_boundary = "{MODEL}"'
            else:
                fate = (
                    "They are matched as if they lived and worked inside. To leave them out, set "
                    f'cross_boundary = "{DROP}"'
                )
            gap = "" if self.complete else " Those who cross a state line are not all counted."
            reporter.warn(f"{who} {fate}, or take a wider area.{gap}")
        elif outside:
            reporter.warn(f"{source}: the rows for {outside} are not used: they are no zones.")


def round_count(count: float | None) -> float | None:
    """Return a count for JSON, as a whole number if it is one."""
    if count is None:
        return None
    return int(count) if float(count).is_integer() else round(float(count), 6)
