"""Observed flows, and the workers and jobs that they add up to."""

from collections.abc import Collection
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo.inputs.crossing import DROP, Crossing
from nodegeo.inputs.flows import FlowRows, FlowSource, LocatedFlows
from nodegeo.inputs.groups import group_column, group_columns, with_totals
from nodegeo.inputs.land_use import rows_with
from nodegeo.reporting import Reporter


class Observed(NamedTuple):
    """The table as it was given, and its `origin`, `destination` and `flow` between the zones."""

    source: FlowSource
    flows: pd.DataFrame
    #: The table's commuters who live or work outside the zones.
    outside: float


class ObservedReader:
    """A table of flows, set against tidy zones."""

    def __init__(self, source: FlowSource, rows: FlowRows, zones: gpd.GeoDataFrame) -> None:
        self._source, self._groups, self._zones = source, rows.groups, zones
        self._rows = {kind: rows_with(zones, kind) for kind in ("workers", "jobs")}
        self._ids = [zones["zone"].iloc[own] for own in self._rows.values()]
        self.located: LocatedFlows = rows.located(*map(list, self._ids))

    def observed(self) -> Observed:
        """Return the flows between the zones."""
        origin, destination, flow = self.located.between_zones()
        ends = {
            "origin": self._ids[0].array[origin],
            "destination": self._ids[1].array[destination],
        }
        flows = pd.DataFrame({**ends, "flow": flow.sum(axis=0)})
        return Observed(self._source, flows, float(self.located.flow.sum() - flow.sum()))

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
