"""Observed flows, between zones or coarser districts, and the workers and jobs they add up to."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.flows.crossers import ENDS, Crossers, make_places
from nodegeo.inputs.flows.od_tables import (
    DROP,
    MODEL,
    CrossBoundary,
    FlowRows,
    FlowSource,
    LocatedFlows,
)
from nodegeo.inputs.groups import KINDS, list_group_columns, name_group_column, sum_groups
from nodegeo.inputs.ids import GEOID_DIGITS, locate_ids, normalise_id
from nodegeo.inputs.tables.keyed import TableSpec, read_keyed_table, refuse_repeats
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.inputs.zones.zone_sets import USUAL_ID

_USUAL_DISTRICT = ("district", "district_id", "superdistrict", "sector", "tract", "county", "msoa")
_CENSUS_CODE = re.compile(r"[0-9]{10,15}")


class Observed(NamedTuple):
    """The table as it was given, and its `origin`, `destination` and `flow` between the zones."""

    source: FlowSource
    flows: pd.DataFrame
    #: The table's commuters who live or work outside the zones.
    outside: float
    #: If the flows are between districts: the district of each origin and each destination, by id.
    districts: tuple[dict[str, str], dict[str, str]] | None = None
    #: If those with an end outside are to be modelled: all the table's flows.
    crossers: Crossers | None = None


def read_observed(
    source: FlowSource,
    ids: tuple[list[str], list[str]],
    districts: Any,
    zones: pd.DataFrame | None,
    groups: Sequence[str],
    reporter: Reporter,
    *,
    rule: str = DROP,
) -> Observed:
    """Read flows between these origins and destinations, or between the districts they lie in.

    `zones` has a row for each origin and then each destination, if `districts` may name a column.
    """
    all_ids = [*ids[0], *ids[1]]
    coarse = None if districts is None else _read_districts(districts, all_ids, zones, reporter)
    rows = FlowRows(source, list(filter(None, coarse or all_ids)), groups, reporter)
    if coarse is None and (inferred := _infer_districts(all_ids, rows.ids)):
        level, coarse = inferred
        reporter.warn(f"{rows.source} is by {level}, so the run is added up to that to compare.")
    sides, by_id = ids, None
    if coarse is not None:
        split = coarse[: len(ids[0])], coarse[len(ids[0]) :]
        by_id = dict(zip(ids[0], split[0], strict=True)), dict(zip(ids[1], split[1], strict=True))
        sides = sorted(set(split[0]) - {""}), sorted(set(split[1]) - {""})
    located = rows.locate(*sides, coarser=coarse is None)
    if rule != MODEL:
        located.report_outside(reporter)
    located.report_repeats(reporter)
    if coarse is not None:
        named = {sides[0][row] for row in np.unique(located.origin) if row >= 0}
        named |= {sides[1][row] for row in np.unique(located.destination) if row >= 0}
        if unnamed := sorted({*sides[0], *sides[1]} - named):
            reporter.warn(
                f"{located.source} has no row for {counted(len(unnamed), 'district')} "
                f"({listing(unnamed, 5)}), so 0 is taken as observed there. Check the spelling."
            )
    return _build_observed(source, located, sides, rows, rule, by_id)


def _build_observed(
    source: FlowSource,
    located: LocatedFlows,
    ids: Sequence[list[str]],
    rows: FlowRows,
    rule: str,
    districts: tuple[dict[str, str], dict[str, str]] | None = None,
) -> Observed:
    origin, destination, flow = located.sum_by_pair()
    origins, destinations = (pd.Series(side, dtype=str).array for side in ids)
    columns = {"origin": origins[origin], "destination": destinations[destination]}
    flows, crossers = _tabulate(columns, flow, rows.groups), None
    if rule == MODEL:
        is_beyond, positions = (located.origin < 0) | (located.destination < 0), located[1:3]
        ends = {
            end: np.where(at >= 0, np.array(known, dtype=object)[at], written)[is_beyond]
            for end, at, known, written in zip(ENDS, positions, ids, rows.list_ends(), strict=True)
        }
        beyond = _tabulate(ends, located.flow[:, is_beyond], rows.groups)
        everyone = pd.concat([flows, beyond.astype(flows.dtypes.to_dict())], ignore_index=True)
        crossers = Crossers(located.source, everyone, make_places(), districts)
    return Observed(source, flows, float(located.flow.sum() - flow.sum()), districts, crossers)


def _tabulate(ends: dict[str, Any], flow: Floats, groups: Sequence[str]) -> pd.DataFrame:
    by_group = {f"flow_{name}": row for name, row in zip(groups, flow, strict=False)}
    return pd.DataFrame(ends | {"flow": flow.sum(axis=0)} | by_group)


class ObservedReader:
    """A table of flows, set against tidy zones that take their counts from it."""

    def __init__(self, source: FlowSource, rows: FlowRows, zones: gpd.GeoDataFrame) -> None:
        self._source, self._table, self._groups, self._zones = source, rows, rows.groups, zones
        self._rows = {kind: find_rows_with(zones, kind) for kind in KINDS}
        self._ids = [list(zones["zone"].iloc[positions]) for positions in self._rows.values()]
        self.located: LocatedFlows = rows.locate(*self._ids)

    def observed(self, rule: str) -> Observed:
        """Return the flows between the zones."""
        return _build_observed(self._source, self.located, self._ids, self._table, rule)

    def sum_zone_counts(
        self, kinds: Collection[str], rule: str, reporter: Reporter
    ) -> tuple[gpd.GeoDataFrame, CrossBoundary]:
        """Return the zones with their "workers" or "jobs", or both, summed from the flows."""
        located, zones, flow = self.located, self._zones, self.located.flow
        ends = {"workers": located.origin, "jobs": located.destination}
        inside = (located.origin >= 0) & (located.destination >= 0)
        for kind in kinds:
            kept = inside if rule == DROP else ends[kind] >= 0
            rows = self._rows[kind][ends[kind][kept]]
            names = [name_group_column(kind, group) for group in self._groups] or [kind]
            sums = (np.bincount(rows, row[kept], len(zones)).astype(float) for row in flow)
            zones = zones.drop(columns=list_group_columns(zones, kind))
            zones = zones.assign(**dict(zip(names, sums, strict=True)))
        residents, jobs = (flow[:, ends[kind] >= 0].sum() for kind in KINDS)
        crossing = CrossBoundary(rule, residents, jobs, flow[:, inside].sum())
        crossing.report(located.source, reporter, located.unknown)
        located.report_repeats(reporter)
        return sum_groups(zones), crossing


def _read_districts(
    source: Any, ids: list[str], zones: pd.DataFrame | None, reporter: Reporter
) -> list[str]:
    """Return each zone's district, or "". A `source` that is text names a column of `zones`."""
    if isinstance(source, str):
        if zones is None:
            raise InputError(
                f'`districts` is "{source}", but there are no zones to take a column from. Give a '
                "dict or Series by zone id, or a CSV or Excel file."
            )
        table = Table("The file of zones", zones.set_axis(ids), "zone")
        districts = table.texts(table.column([source], "districts"))
    else:
        districts = _read_district_table(source, ids, reporter)
    if not any(districts):
        raise InputError(
            f"`districts` gives no district for any zone ({listing(ids, 3)}). Use the zones' ids, "
            "each with the id that the observed flows have for it."
        )
    if lacking := dict.fromkeys(ids[row] for row, name in enumerate(districts) if not name):
        reporter.warn(
            f"`districts` gives no district for {counted(len(lacking), 'zone')} "
            f"({listing(lacking, 5)}), so their flows are not compared with the observed ones."
        )
    return districts


def _read_district_table(source: Any, ids: list[str], reporter: Reporter) -> list[str]:
    wanted = "a column of the zones, a file, or a district for each zone id"
    spec = TableSpec("districts", [["zone", *USUAL_ID], _USUAL_DISTRICT], wanted)
    table, (zone, district) = read_keyed_table(source, spec, ids, reporter)
    codes, named = table.codes(zone)
    districts = np.array(table.texts(district), dtype=object)
    # A row that is there twice says nothing new.
    is_new = ~pd.DataFrame({"zone": codes, "district": districts}).duplicated().to_numpy()
    refuse_repeats(table.where(is_new), [codes[is_new]], "zone")
    distinct = list(dict.fromkeys(ids))
    rows = locate_ids(named, distinct, table.source, reporter)[codes]
    by_zone = {distinct[row]: name for row, name in zip(rows, districts, strict=True) if row >= 0}
    return [by_zone.get(text, "") for text in ids]


def _infer_districts(ids: Sequence[str], observed: Sequence[str]) -> tuple[str, list[str]] | None:
    """Return the census level of the observed ids, and each zone's code at it, if it is coarser."""
    wanted = set(map(normalise_id, observed))
    if not all(map(_CENSUS_CODE.fullmatch, ids)) or wanted & set(map(normalise_id, ids)):
        return None
    # A spreadsheet takes the 0 from the code of a state such as 06.
    longest = max(map(len, ids))
    for digits in sorted({longest, longest + 1} & {*GEOID_DIGITS.values()}):
        for level in ("block group", "tract", "county"):
            codes = [text.zfill(digits)[: GEOID_DIGITS[level]] for text in ids]
            if GEOID_DIGITS[level] < digits and wanted & set(map(normalise_id, codes)):
                return level, codes
    return None
