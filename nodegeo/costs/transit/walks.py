"""Join stops to the streets, and time the walks between zones and stops."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask, concatenate_tables
from nodegeo._utils.progress import Quiet
from nodegeo._utils.threads import row_blocks
from nodegeo.config.network import NetworkSettings, SnappingSettings
from nodegeo.config.transit import TransitSettings
from nodegeo.costs.source import ZoneSystem
from nodegeo.costs.streets import NetworkCosts
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.gtfs.timetable import Timetable
from nodegeo.network.geography import great_circle
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import find_connectors
from nodegeo.routing.graph import Links, find_starts, join_links
from nodegeo.routing.skims import skim_pairs
from nodegeo.routing.transit.raptor import LEAST_WAIT, Walks

#: A stop that is further than this from every street serves only those who change there.
MAX_STOP_METRES = 1000.0
_MAX_CHANGE_METRES = 1000.0
_PAIRS_AT_ONCE = 4_000_000
_CONNECTOR_COLUMNS = ["snap_segment", "snap_position", "snap_distance", "settled_km2"]


class Footpaths:
    """The walks among some zones and a timetable's stops, which are numbered by their rows."""

    def __init__(
        self,
        zones: ZoneSystem,
        streets: Streets,
        timetable: Timetable,
        settings: TransitSettings,
        snapping: SnappingSettings,
    ) -> None:
        self._timetable, self._speed = timetable, settings.walk_speed / 3.6
        self._longest = 60 * min(settings.max_walk, settings.max_trip)
        self._origins = np.arange(len(zones.origins))
        self._destinations = np.arange(len(zones.destinations))
        places = pd.DataFrame(zones.table[_CONNECTOR_COLUMNS])
        if len(timetable.stops):
            places = pd.concat([places, _snap_stops(timetable.stops, streets)], ignore_index=True)
        stops = np.arange(len(zones.table), len(places))
        #: Whether each stop is joined to a street.
        self.is_joined: Mask = places["snap_segment"].to_numpy()[stops] >= 0
        # In the graph, the stops follow the origins, and also the destinations.
        both = ZoneSystem(places, *(np.append(ends, stops) for ends in zones[1:]))
        kmh = snapping.access_speed or settings.walk_speed
        snapping = snapping.model_copy(update={"access_speed": kmh})
        streets, network = _time_at(streets, self._speed), NetworkSettings(mode="walk")
        self._skims = NetworkCosts(both, streets, network, snapping, Quiet()).skims

    def time_all(self) -> Floats:
        """Return the matrix of the seconds that it takes to walk all the way."""
        seconds = self._skims.block(self._origins, self._destinations)
        seconds *= 60
        return seconds

    def time_pairs(self, pairs: Ints) -> Floats:
        """Return the same for some OD pairs."""
        return 60 * skim_pairs(self._skims, pairs)

    def list_access(self) -> Walks:
        """Return the walks from each origin to stops."""
        return _index(self._find_walks(self._origins, self._longest), len(self._origins))

    def list_egress(self) -> Walks:
        """Return the walks to each destination from stops."""
        walks = self._find_walks(self._destinations, self._longest, backward=True)
        return _index(walks, len(self._destinations))

    def list_changes(self) -> Walks:
        """Return the changes from each stop: as the feed states them, or else the quickest walk."""
        stops, stated = self._timetable.stops, self._timetable.transfers
        rows, longest = np.arange(len(stops)), min(self._longest, _MAX_CHANGE_METRES / self._speed)
        on_streets = self._find_walks(len(self._origins) + rows, longest)
        indoors = self._walk_within_stations()
        walks = join_links(Links(rows, rows, 0 * rows), on_streets, indoors)
        walks = walks.where(walks.cost <= longest)
        walks = walks.where(np.argsort(walks.cost, kind="stable"))
        # A stated time runs from arrival to departure, so the least wait is part of it.
        seconds = np.maximum(stated["seconds"].to_numpy() - LEAST_WAIT, 0)
        ends = (stops.index.get_indexer(stated[key]) for key in ("from_stop", "to_stop"))
        walks = join_links(Links(next(ends), next(ends), seconds), walks)
        walks = walks.where(np.unique(walks.tail * len(rows) + walks.head, return_index=True)[1])
        return _index(walks.where(np.isfinite(walks.cost)), len(rows))

    def _find_walks(self, places: Ints, longest: float, *, backward: bool = False) -> Links:
        skims = self._skims.transposed() if backward else self._skims
        first_stop = len(self._origins if backward else self._destinations)
        stops = first_stop + np.arange(len(self.is_joined))
        found = [(places[:0], places[:0], places[:0])]
        for rows in row_blocks(len(places), len(stops), _PAIRS_AT_ONCE) if len(stops) else ():
            minutes = skims.block(places[rows], stops)
            row, stop = np.nonzero(minutes < (np.floor(longest) + 0.5) / 60)
            found.append((rows.start + row, stop, np.rint(60 * minutes[row, stop]).astype(int)))
        return Links(*concatenate_tables(*found))

    def _walk_within_stations(self) -> Links:
        """Join the stops of a station in straight lines: the streets seldom show its passages."""
        stops = self._timetable.stops.reset_index(drop=True).reset_index(names="row")
        stops = stops[stops["station"] != ""]
        pairs = stops.merge(stops, on=["feed", "station"])
        metres = great_circle(
            *(pairs[key].to_numpy() for key in ("lon_x", "lat_x", "lon_y", "lat_y"))
        )
        seconds = np.rint(metres / self._speed).astype(int)
        return Links(pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy(), seconds)


def _snap_stops(stops: pd.DataFrame, streets: Streets) -> pd.DataFrame:
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(stops["lon"], stops["lat"]), crs=DEGREES)
    columns = find_connectors(points, streets, MAX_STOP_METRES, "shape").columns
    return pd.DataFrame({key: columns[key] for key in _CONNECTOR_COLUMNS})


def _time_at(streets: Streets, metres_a_second: float) -> Streets:
    """Return the streets at one speed, and without ferries: those run by a timetable, or not."""
    segments = streets.segments
    seconds = np.repeat(segments.metres[:, None] / metres_a_second, 2, axis=1)
    is_on_land = (streets.of_way("highway") != "ferry")[:, None]
    return replace(
        streets,
        segments=segments._replace(seconds=seconds, access=segments.access * is_on_land),
        access_history=tuple(access * is_on_land for access in streets.access_history),
    )


def _index(walks: Links, places: int) -> Walks:
    seconds = walks.cost.astype(np.int32)
    order = np.argsort(walks.tail << 32 | seconds, kind="stable")
    start = find_starts(walks.tail, places).astype(np.uint32)
    return Walks(start, walks.head[order].astype(np.uint32), seconds[order])
