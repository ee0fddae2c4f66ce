"""Read traffic counts and match them to the streets; then compare assigned volumes with them."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.analysis.count_fit import CountSummary, look_up_volumes, summarise_count_fit
from nodegeo.analysis.loads import Loads
from nodegeo.config.counts import CountSettings
from nodegeo.errors import InputError
from nodegeo.inputs.traffic_counts import Stations, read_traffic_counts
from nodegeo.network.count_matching import CountMatches, match_stations
from nodegeo.network.geography import require_near_streets
from nodegeo.network.model import Streets
from nodegeo.outputs.count_layer import build_count_layer


class MatchedCounts(NamedTuple):
    """Count stations, the vehicles counted at each, and their streets."""

    stations: Stations
    counted: Floats
    matches: CountMatches


def load_counts(settings: CountSettings, streets: Streets, reporter: Reporter) -> MatchedCounts:
    """Read and match the counts, and warn of stations with no street or a doubtful one."""
    with reporter.stage("Matching counts"):
        stations, volumes = read_traffic_counts(settings.file, settings.to_columns(), reporter)
        matches = match_stations(stations, streets, settings.max_distance)
    source, labels, table = stations.source, np.array(stations.labels), matches.table
    if not matches.is_matched.any():
        if len(places := stations.places[np.isfinite(stations.places).all(axis=1)]):
            require_near_streets(shapely.points(places), source, streets.bounds)
        raise InputError(
            f"{source}: no station is on a street of {streets.source}. For {labels[0]}, "
            f"{table['reason'][0]}. Check `crs`, `max_distance`, `way` and `direction` in [counts]."
        )
    if (lost := ~matches.is_matched).any():
        cases = [
            f"{label}: {why}"
            for label, why in zip(labels[lost], table["reason"][lost], strict=True)
        ]
        reporter.warn(
            f"{source}: no street was found for {counted(lost.sum(), 'station')} of "
            f"{len(labels):,} ({listing(cases, 3)}). See `reason` in the `counts` layer."
        )
    if (doubtful := (table["doubt"] != "").to_numpy()).any():
        reporter.warn(
            f"{source}: {counted(doubtful.sum(), 'station')} may be matched to the wrong street "
            f"({listing(labels[doubtful], 5)}). See `doubt` in the `counts` layer, and correct a "
            "match by moving its point or giving its `way`."
        )
    return MatchedCounts(stations, volumes, matches)


def measure_counts(
    matched: MatchedCounts, loads: Loads, column: int, hours: float
) -> tuple[gpd.GeoDataFrame, CountSummary]:
    """Return the `counts` layer and its summary, for the vehicles in one column of the loads.

    The loads must be on the streets that the counts were matched to, and for `hours`.
    """
    stations, volumes, matches = matched
    modelled = look_up_volumes(matches, loads, column)
    layer = build_count_layer(stations, matches, loads.streets, volumes, modelled, hours)
    return layer, summarise_count_fit(matches, volumes, modelled, hours)
