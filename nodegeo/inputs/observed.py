"""Observed flows, and the workers and jobs that they add up to."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.inputs.crossing import DROP, Crossing
from nodegeo.inputs.districts import census_districts, read_districts
from nodegeo.inputs.flows import FlowRows, FlowSource, LocatedFlows
from nodegeo.inputs.groups import group_column, group_columns, with_totals
from nodegeo.inputs.land_use import rows_with


class Observed(NamedTuple):
    """The table as it was given, and its `origin`, `destination` and `flow` between the zones."""

    source: FlowSource
    flows: pd.DataFrame
    #: The table's commuters who live or work outside the zones.
    outside: float
    #: If the flows are between coarser zones: that of each origin and of each destination, by id.
    districts: tuple[dict[str, str], dict[str, str]] | None = None


def read_observed(
    source: FlowSource,
    ids: tuple[list[str], list[str]],
    districts: Any,
    zones: pd.DataFrame | None,
    groups: Sequence[str],
    reporter: Reporter,
) -> Observed:
    """Read flows between these origins and destinations, or between the districts they lie in.

    `zones` has a row for each origin and then each destination, if `districts` may name a column.
    """
    every = [*ids[0], *ids[1]]
    coarse = None if districts is None else read_districts(districts, every, zones, reporter)
    rows = FlowRows(source, list(filter(None, coarse or every)), groups, reporter)
    if coarse is None and (found := census_districts(every, rows.ids)):
        level, coarse = found
        reporter.warn(f"{rows.source} is by {level}, so the run is added up to that to compare.")
    sides, by_id = ids, None
    if coarse is not None:
        first, second = coarse[: len(ids[0])], coarse[len(ids[0]) :]
        by_id = dict(zip(ids[0], first, strict=True)), dict(zip(ids[1], second, strict=True))
        sides = sorted(set(first) - {""}), sorted(set(second) - {""})
    located = rows.located(*sides, coarser=coarse is None)
    located.report_outside(reporter)
    located.report_repeats(reporter)
    if coarse is not None:
        named = {
            side[at]
            for side, ends in zip(sides, located[1:3], strict=True)
            for at in np.unique(ends[ends >= 0])
        }
        if unnamed := sorted({*sides[0], *sides[1]} - named):
            reporter.warn(
                f"{located.source} has no row for {counted(len(unnamed), 'district')} "
                f"({listing(unnamed, 5)}), so 0 is taken as observed there. Check the spelling."
            )
    return _between(source, located, sides, rows.groups)._replace(districts=by_id)


def _between(
    source: FlowSource, located: LocatedFlows, ids: Sequence[list[str]], groups: Sequence[str]
) -> Observed:
    origin, destination, flow = located.between_zones()
    origins, destinations = (pd.Series(side, dtype=str).array for side in ids)
    columns = {"origin": origins[origin], "destination": destinations[destination]}
    columns |= {"flow": flow.sum(axis=0)}
    columns |= {f"flow_{name}": own for name, own in zip(groups, flow, strict=False)}
    return Observed(source, pd.DataFrame(columns), float(located.flow.sum() - flow.sum()))


class ObservedReader:
    """A table of flows, set against tidy zones that take their counts from it."""

    def __init__(self, source: FlowSource, rows: FlowRows, zones: gpd.GeoDataFrame) -> None:
        self._source, self._groups, self._zones = source, rows.groups, zones
        self._rows = {kind: rows_with(zones, kind) for kind in ("workers", "jobs")}
        self._ids = [list(zones["zone"].iloc[own]) for own in self._rows.values()]
        self.located: LocatedFlows = rows.located(*self._ids)

    def observed(self) -> Observed:
        """Return the flows between the zones."""
        return _between(self._source, self.located, self._ids, self._groups)

    def with_sums(
        self, kinds: Collection[str], rule: str, reporter: Reporter
    ) -> tuple[gpd.GeoDataFrame, Crossing]:
        """Return the zones with their "workers" or "jobs", or both, summed from the flows."""
        source, origin, destination, flow, *_ = self.located
        ends, zones = {"workers": origin, "jobs": destination}, self._zones
        inside = (origin >= 0) & (destination >= 0)
        for kind in kinds:
            counts = inside if rule == DROP else ends[kind] >= 0
            rows = self._rows[kind][ends[kind][counts]]
            names = [group_column(kind, group) for group in self._groups] or [kind]
            sums = (np.bincount(rows, own[counts], len(zones)).astype(float) for own in flow)
            zones = zones.drop(columns=group_columns(zones, kind))
            zones = zones.assign(**dict(zip(names, sums, strict=True)))
        residents, jobs, stay = (
            flow[:, own].sum() for own in (origin >= 0, destination >= 0, inside)
        )
        crossing = Crossing(rule, residents, jobs, stay)
        crossing.report(source, reporter)
        self.located.report_repeats(reporter)
        return with_totals(zones), crossing
