"""Costs between zones by transit, from door to door."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Progress, Reporter, no_progress
from nodegeo._utils.text import counted, listing
from nodegeo.config.network import SnappingSettings
from nodegeo.config.transit import TRANSIT, TransitSettings
from nodegeo.costs.source import CostSource, CostSummary, Journeys, TransitSummary, ZoneSystem
from nodegeo.costs.streets import describe_streets
from nodegeo.costs.transit.layout import build_router
from nodegeo.costs.transit.riders import PARTS, Ridership, tabulate_riders
from nodegeo.costs.transit.walks import MAX_STOP_METRES, Footpaths
from nodegeo.errors import InputError
from nodegeo.inputs.gtfs.reader import format_clock
from nodegeo.inputs.gtfs.timetable import Timetable
from nodegeo.network.geography import SWAPPED_AXES, describe_extent, is_near
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import describe_zones
from nodegeo.routing.skims import MatrixSkims
from nodegeo.routing.transit.router import TransitRouter

_FEW_RIDE = 0.05


class TransitCosts(CostSource):
    """Costs on foot and by timetable, from door to door. Made by `transit_costs`, for `allocate`.

    Beyond the attributes below, only `matrix` and `journeys` are public.

    Attributes
    ----------
    workers, jobs : pandas.Series
        The zones' counts, by id.
    group_workers, group_jobs : pandas.DataFrame or None
        The same with a column for each group, if the zones were read with groups.
    unit : str
        "minutes", or "generalised minutes" if the parts of a journey are weighted.
    """

    mode = TRANSIT
    #: The seconds that a ride has to beat, if they are not those of the walk on these streets.
    _to_beat: Floats | None = None

    def __init__(
        self,
        zones: ZoneSystem,
        streets: Streets,
        timetable: Timetable,
        settings: TransitSettings,
        snapping: SnappingSettings,
        reporter: Reporter,
        base: "TransitCosts | None" = None,
    ) -> None:
        """With a `base`, a pair rides if that beats its walk all the way on the base's streets."""
        self.zones, self.streets, self.timetable = zones, streets, timetable.drop_unused()
        self.unit = "generalised minutes" if settings.is_weighted else "minutes"
        self._settings, self._snapping = settings, snapping
        with reporter.stage("Joining stops to streets"):
            _check_stops(self.timetable.stops, self._footpaths.is_joined, streets, reporter)
            router, values = self._router, self._footpaths.time_all()
        if base is not None:
            self._to_beat = base.time_walks_to_beat(self, values)
        # A trip within a zone is walked, however long it takes.
        own = zones.find_intrazonal_pairs()
        within_zone, values[own] = values[own] * settings.walk_weight, 0
        with reporter.stage("Routing by transit") as progress:
            costs = values if self._to_beat is None else self._to_beat.copy()
            costs[own] = 0
            #: Whether each OD pair rides, or else walks all the way or has no path.
            self.rides: Mask = router.improve(costs, progress)
        if costs is not values:
            walked = np.where(values <= 60 * settings.max_trip, np.rint(values), np.inf)
            values = np.where(self.rides, costs, walked * settings.walk_weight)
        values[own] = within_zone
        values /= 60
        self._skims = MatrixSkims(values)
        self._figures = self._summarise()
        self._warn_of_coverage(reporter)

    def __getstate__(self) -> dict[str, object]:
        return {k: value for k, value in vars(self).items() if k not in ("_router", "_footpaths")}

    @property
    def skims(self) -> MatrixSkims:
        return self._skims

    def describe(self) -> CostSummary:
        return {**describe_streets(self.zones, self.streets, self.mode), "transit": self._figures}

    def journeys(self) -> pd.DataFrame:
        """List the journey of every OD pair that has one: that which gives it its cost.

        Returns
        -------
        pandas.DataFrame
            `origin`, `destination` and `cost`; `walk_minutes`, `wait_minutes` and `ride_minutes`,
            which add up to the time from door to door; and `transfers`.

        Examples
        --------
        >>> zones = nodegeo.demo().zones.head(3)
        >>> costs = nodegeo.transit_costs(zones, "sample_data/coquimbo_streets.osm.pbf", [])
        >>> float(costs.journeys()["ride_minutes"].sum())  # with no feed, all walk
        0.0
        """
        pairs = np.argwhere(np.isfinite(self._skims.values))
        table = {
            "origin": self.workers.index[pairs[:, 0]],
            "destination": self.jobs.index[pairs[:, 1]],
            "cost": self._skims.values[*pairs.T],
        }
        return pd.DataFrame(table).join(self.measure_parts(pairs, no_progress))

    def measure_parts(self, pairs: Ints, progress: Progress) -> pd.DataFrame:
        """Internal: return the `PARTS` of each OD pair's journey, or NaN if it has none."""
        return pd.DataFrame(self._trace(pairs, np.zeros(len(pairs)), progress)[0], columns=PARTS)

    def measure_journeys(self, pairs: Ints, flows: Floats, progress: Progress) -> Journeys:
        journeys = super().measure_journeys(pairs, flows, progress)
        if not self._settings.is_weighted:
            return journeys
        parts, _ = self._trace(pairs, np.zeros(len(pairs)), progress)
        return journeys._replace(minutes=parts[:, :3].sum(axis=1))

    def assign_riders(
        self, batches: Iterable[tuple[Ints, Floats]], progress: Progress
    ) -> Ridership:
        """Internal: put batches of OD pairs, with their flows in the first column, on the routes.

        The commuters of a pair that rides are spread evenly over the departures that do.
        """
        loads = np.zeros((len(self._router.patterns.stop), 2))
        riding, walking, sums, parts = 0.0, 0.0, np.zeros(len(PARTS)), np.empty((0, len(PARTS)))
        for pairs, columns in batches:
            flows, rides = columns[:, 0].astype(float), self.rides[*pairs.T]
            parts, batch_loads = self._trace(pairs, flows, progress)
            loads += batch_loads
            riding += flows[rides].sum()
            walking += flows[~rides & ~np.isnan(parts[:, 0])].sum()
            sums += (flows[rides, None] * parts[rides]).sum(axis=0)
        means = sums / riding if riding else None
        window, router = self._settings.window, self._router
        ridership = tabulate_riders(self.timetable, router, loads, window, riding, walking, means)
        return ridership._replace(parts=pd.DataFrame(parts, columns=PARTS))

    def time_walks_to_beat(self, edited: "TransitCosts", on_foot: Floats) -> Floats | None:
        """Internal: return these walks for a scenario's pairs, or None if they are as `on_foot`."""
        if edited.streets is self.streets and self._to_beat is None:
            return None
        own = self._footpaths.time_all() if self._to_beat is None else self._to_beat
        walks = pd.DataFrame(own, self.zones.origins, self.zones.destinations)
        walks = walks.reindex(index=edited.zones.origins, columns=edited.zones.destinations)
        seconds = np.ascontiguousarray(np.where(walks.isna(), on_foot, walks))
        return None if np.array_equal(seconds, on_foot) else seconds

    @cached_property
    def _footpaths(self) -> Footpaths:
        return Footpaths(self.zones, self.streets, self.timetable, self._settings, self._snapping)

    @cached_property
    def _router(self) -> TransitRouter:
        return build_router(self.timetable, self._footpaths, self._settings)

    def _trace(self, pairs: Ints, flows: Floats, progress: Progress) -> tuple[Floats, Floats]:
        """Return the parts of each OD pair's journey, and the loads on the router's slots."""
        on_foot, rides = self._footpaths.time_pairs(pairs), self.rides[*pairs.T]
        to_beat = on_foot if self._to_beat is None else self._to_beat[*pairs.T]
        traced = self._router.trace(pairs[rides], to_beat[rides], flows[rides], progress)
        parts = np.zeros((len(pairs), len(PARTS)))
        is_own = self.zones.origins[pairs[:, 0]] == self.zones.destinations[pairs[:, 1]]
        parts[:, 0] = np.where(is_own, on_foot, np.rint(on_foot))
        parts[rides] = traced.parts
        parts[:, :3] /= 60
        parts[np.isinf(self._skims.values[*pairs.T])] = np.nan
        return parts, traced.loads

    def _summarise(self) -> TransitSummary:
        timetable, settings = self.timetable, self._settings
        is_reached, own = np.isfinite(self._skims.values), self.zones.find_intrazonal_pairs()
        reached = int(is_reached.sum() - is_reached[own].sum())
        start, end = timetable.start, timetable.start + 60 * settings.window
        return {
            "feeds": list(dict.fromkeys(filter(None, timetable.routes["feed"]))),
            "date": None if timetable.date is None else timetable.date.isoformat(),
            "time": format_clock(start),
            "window": settings.window,
            "percentile": settings.percentile,
            "routes": len(timetable.routes),
            "trips": round(timetable.count_runs(0, 86_400).sum()),
            "trips_in_window": round(timetable.count_runs(start, end).sum()),
            "stops": len(timetable.stops),
            "stops_joined": int(self._footpaths.is_joined.sum()),
            "left_out": dict(timetable.left_out),
            "pairs": is_reached.size - len(own[0]),
            "reachable_pairs": reached,
            "riding_pairs": int(self.rides.sum()),
            "riding_share": round(int(self.rides.sum()) / max(reached, 1), 4),
        }

    def _warn_of_coverage(self, reporter: Reporter) -> None:
        figures, router, zones = self._figures, self._router, self.zones
        if not figures["stops"]:
            reporter.warn("There is no transit service, so nobody rides.")
            return
        if figures["pairs"] and not figures["reachable_pairs"]:
            reporter.warn(
                "No journey joins any two zones. Check `departure`, `max_walk`, `max_rides` and "
                "`max_trip` in [transit], and that the feeds cover the zones."
            )
        elif figures["riding_share"] < _FEW_RIDE and figures["pairs"]:
            reporter.warn(
                f"Only {figures['riding_share']:.1%} of the OD pairs that have a journey ride, so "
                "these costs are mostly of walking. Check `departure` and `max_walk` in [transit], "
                "and that the feeds cover the zones."
            )
        ends = (zones.origins, router.access), (zones.destinations, router.egress)
        rows = np.unique(np.concatenate([rows[np.diff(walks.start) == 0] for rows, walks in ends]))
        far = zones.table.iloc[rows]
        if len(far := far[far["snap_segment"] >= 0]):
            reporter.warn(
                f"No stop is within a walk of {self._settings.max_walk:g} minutes from the centre "
                f"of {describe_zones(far)}: {listing(far['zone'])}. None of their trips can ride."
            )


def _check_stops(
    stops: pd.DataFrame, is_joined: Mask, streets: Streets, reporter: Reporter
) -> None:
    """Refuse a timetable of another city, and warn of stops that lie off the streets."""
    if is_joined.all():
        return
    if not is_joined.any():
        places = stops[["lon", "lat"]].to_numpy()
        bounds = np.concatenate([places.min(axis=0), places.max(axis=0)])
        is_swapped = is_near(bounds[[1, 0, 3, 2]], streets.bounds)
        raise InputError(
            f"No stop of {listing(stops['feed'].unique())} is within {MAX_STOP_METRES:,.0f} m of a "
            f"street. The stops span {describe_extent(bounds)}; the streets ({streets.source}) "
            f"span {describe_extent(streets.bounds)}. "
            + (SWAPPED_AXES if is_swapped else "Check that both are of the same city.")
        )
    for feed, rows in stops.assign(is_joined=is_joined).groupby("feed", sort=False):
        if len(far := rows[~rows["is_joined"]]):
            reporter.warn(
                f"{feed or 'The timetable'}: nobody walks to {len(far):,} of "
                f"{counted(len(rows), 'stop')}, as they lie over {MAX_STOP_METRES:,.0f} m from the "
                f"streets: {listing(far['name'].unique(), 3)}. That is usual where a feed covers "
                "more than the streets do."
            )
