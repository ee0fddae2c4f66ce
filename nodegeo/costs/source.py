"""What the model asks of a source of costs, whatever its kind.

A `Supply` is what is read once: streets, or a table. For a set of zones and prices, it builds a
`CostSource`, which gives the skims. One that has links is also `Assignable`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, NotRequired, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from typing_extensions import TypedDict

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, Reporter
from nodegeo.analysis.loads import Loads
from nodegeo.config import Config
from nodegeo.inputs.groups import get_group_counts
from nodegeo.inputs.ids import argsort_ids
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.network.edits.selection import Selection
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import locate_zones_without_streets
from nodegeo.routing.skims import Skims, skim_pairs


class ZoneSystem(NamedTuple):
    """The connected zones, and how the origins and destinations among them are numbered."""

    table: gpd.GeoDataFrame
    #: Rows of `table` in id order, which is the order that breaks ties.
    origins: Ints
    destinations: Ints

    @property
    def is_placed(self) -> bool:
        """Whether every zone has a shape, so that there can be a map."""
        return bool(self.table.geometry.notna().all())

    def find_intrazonal_pairs(self) -> tuple[Ints, Ints]:
        """Return the origins and the destinations of the OD pairs that stay in one zone."""
        _, origin, destination = np.intersect1d(
            self.origins, self.destinations, return_indices=True
        )
        return origin, destination


def number_zones(zones: gpd.GeoDataFrame, base_zones: int = 0) -> ZoneSystem:
    """Put the origins and destinations in id order. The first `base_zones` rows keep theirs."""

    def sort_by_id(rows: Ints) -> Ints:
        return rows[argsort_ids(zones["zone"].iloc[rows].tolist())]

    def number(kind: str) -> Ints:
        rows = sort_by_id(find_rows_with(zones, kind))
        # A scenario's new id that is no number must not turn the base's order into that of text.
        is_of_base = rows < base_zones
        rows[is_of_base] = sort_by_id(rows[is_of_base])
        return rows

    return ZoneSystem(zones.reset_index(drop=True), number("workers"), number("jobs"))


class NetworkSummary(TypedDict):
    mode: str
    kilometres: float
    guessed_speed_share: float
    from_openstreetmap: NotRequired[bool]


class SnappingSummary(TypedDict):
    zones: int
    left_out: int
    median_distance: float | None
    longest_distance: float | None


class MatrixSummary(TypedDict):
    source: str
    cost: str | None
    pairs: int
    unreachable_pairs: int


class TransitSummary(TypedDict):
    """The service that the costs rest on. Pairs leave out trips within a zone."""

    feeds: list[str]
    date: str | None
    time: str
    window: int
    percentile: float
    routes: int
    #: Those that set out on the date, and within the window.
    trips: int
    trips_in_window: int
    stops: int
    stops_joined: int
    left_out: dict[str, int]
    pairs: int
    reachable_pairs: int
    riding_pairs: int
    #: Of the reachable pairs. The others walk all the way.
    riding_share: float


class ModeFigures(TypedDict):
    commuters: float
    share: float
    mean_minutes: float | None
    #: Minutes added to its cost, beyond the main mode's. Zones with shares have their own.
    constant: float
    #: False if it is assumed, for a mode that the base lacks.
    is_fitted: bool


class CostSummary(TypedDict, total=False):
    """A cost source's part of the summary. Streets fill the first two, and a matrix the third."""

    network: NetworkSummary | None
    snapping: SnappingSummary | None
    own_costs: MatrixSummary | None
    transit: TransitSummary
    #: For any other kind: a sentence for the report, on where the costs come from.
    cost_note: str
    modes: dict[str, ModeFigures]


class Journeys(NamedTuple):
    """One commuter's figures for each OD pair, from door to door; and the loads of all."""

    #: Infinite where there is no path. The next three are NaN where they are not known.
    cost: Floats
    minutes: Floats
    km: Floats
    toll: Floats
    #: None without links.
    loads: Loads | None


class CostSource(ABC):
    """Costs between zones: the `zones`, a `unit`, the `skims` and a description.

    OD pairs are passed as an array with a row of origin and destination numbers for each.
    """

    zones: ZoneSystem
    unit: str
    #: The mode whose default hazard suits these costs.
    mode: str = "drive"
    #: False for results that were loaded without them.
    has_skims: bool = True

    @property
    @abstractmethod
    def skims(self) -> Skims:
        """The least costs, by the numbers of the origins and destinations."""

    @abstractmethod
    def describe(self) -> CostSummary:
        """Return what the summary says of these costs."""

    def __repr__(self) -> str:
        size = f"{len(self.workers):,} by {len(self.jobs):,} zones"
        return f"<{type(self).__name__}: {size}, in {self.unit}>"

    @cached_property
    def workers(self) -> pd.Series:
        """The workers of each origin, by id."""
        return self._count_by_id("workers", self.zones.origins)

    @cached_property
    def jobs(self) -> pd.Series:
        """The jobs of each destination, by id."""
        return self._count_by_id("jobs", self.zones.destinations)

    def _count_by_id(self, kind: str, rows: Ints) -> pd.Series:
        table = self.zones.table
        return table[kind].set_axis(pd.Index(table["zone"])).iloc[rows]

    @cached_property
    def group_workers(self) -> pd.DataFrame | None:
        """The workers with a column for each group, if the zones were read with groups."""
        return get_group_counts(pd.DataFrame(self.zones.table).iloc[self.zones.origins], "workers")

    @cached_property
    def group_jobs(self) -> pd.DataFrame | None:
        """The jobs with a column for each group, if the groups have their own."""
        return get_group_counts(
            pd.DataFrame(self.zones.table).iloc[self.zones.destinations], "jobs"
        )

    @property
    def for_access(self) -> "CostSource":
        """Internal: the costs that access to jobs goes by. With several modes, the main one's."""
        return self

    @property
    def without_car(self) -> tuple[str, ...]:
        """Internal: the groups that cannot drive where others do, and so have their own access."""
        return ()

    def matrix(self) -> pd.DataFrame:
        """Return the skim matrix: the cost of every OD pair.

        Returns
        -------
        pandas.DataFrame
            Origins by destinations, in `unit`, with infinity where there is no path.

        Raises
        ------
        InputError
            If the result was loaded from a folder to which no costs were exported.

        Examples
        --------
        >>> nodegeo.demo().costs.matrix().shape
        (133, 133)
        """
        values = self.skims.block(np.arange(len(self.workers)), np.arange(len(self.jobs)))
        ids = self.workers.index.rename("origin"), self.jobs.index.rename("destination")
        return pd.DataFrame(values, *ids, copy=False)

    def measure_journeys(self, pairs: Ints, flows: Floats, progress: Progress) -> Journeys:
        """Return each OD pair's cost, and what else is known of its way."""
        cost, unknown = skim_pairs(self.skims, pairs), np.full(len(pairs), np.nan)
        return Journeys(cost, cost if self.unit == "minutes" else unknown, unknown, unknown, None)


class Assignable(CostSource):
    """A cost source with links, to which flows can be assigned."""

    streets: Streets

    @property
    def roads(self) -> "Assignable":
        """Internal: the costs of those who are put on the links."""
        return self

    @abstractmethod
    def assign(self, batches: Iterable[tuple[Ints, Floats]], progress: Progress) -> Loads:
        """Assign batches of OD pairs, each with columns of flows, to their least-cost paths."""

    @abstractmethod
    def find_users(self, pairs: Ints, links: Iterable[Selection]) -> Floats:
        """Return, in a column for each selected link, the share of each OD pair that uses it."""

    def select_assigned(self, pairs: Ints, flows: pd.DataFrame) -> pd.DataFrame:
        """Return a table of flows with only the commuters who are put on the links."""
        return flows


class Supply(ABC):
    """What a run reads to find its costs."""

    @staticmethod
    @abstractmethod
    def serves(config: Config) -> bool:
        """Tell whether a configuration asks for this kind."""

    @classmethod
    @abstractmethod
    def read(
        cls, config: Config, zones: gpd.GeoDataFrame, network: object, reporter: Reporter
    ) -> Self:
        """Read what the configuration names, or the `network` that a call gave in its place."""

    @abstractmethod
    def build_costs(self, zones: ZoneSystem, config: Config, reporter: Reporter) -> CostSource:
        """Prepare the costs between connected zones."""

    def connect(
        self, zones: gpd.GeoDataFrame, config: Config, reporter: Reporter
    ) -> gpd.GeoDataFrame:
        """Return the zones with their centres, and any connectors."""
        return locate_zones_without_streets(zones)

    def list_inputs(self) -> dict[str, Path | None]:
        """Return what was read, by setting, where the configuration may not name it."""
        return {}
