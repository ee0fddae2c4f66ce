"""Read traffic counts and match them to the streets; then compare assigned volumes with them."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.analysis.count_fit import CountSummary, look_up_volumes, summarise_count_fit
from nodegeo.analysis.loads import Loads
from nodegeo.config.counts import CountSettings
from nodegeo.config.traffic import TrafficSettings
from nodegeo.errors import InputError
from nodegeo.inputs.traffic_counts import Stations, read_traffic_counts
from nodegeo.network.count_matching import CountMatches, match_stations
from nodegeo.network.geography import require_near_streets
from nodegeo.network.model import Streets
from nodegeo.outputs.count_layer import build_count_layer

# The sum of the volumes is far off if it is this many times the counts', or they its.
_FAR_OFF = 1.25


class MatchedCounts(NamedTuple):
    """Count stations, the vehicles counted at each, and their streets."""

    stations: Stations
    counted: Floats
    matches: CountMatches
    #: Those that a calibration kept out of its fitting.
    held_out: Mask | None = None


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
            "match by moving its point, or by listing all its ways in a column `way`."
        )
    return MatchedCounts(stations, volumes, matches)


def measure_counts(
    matched: MatchedCounts, loads: Loads, hours: float
) -> tuple[gpd.GeoDataFrame, CountSummary]:
    """Return the `counts` layer and its summary.

    The loads must be on the streets that the counts were matched to, and for `hours`.
    """
    stations, volumes, matches, held_out = matched
    modelled = look_up_volumes(matches, loads)
    layer = build_count_layer(stations, matches, loads.streets, volumes, modelled, hours)
    if held_out is not None:
        layer.insert(len(layer.columns) - 1, "held_out", held_out)
    return layer, summarise_count_fit(matches, volumes, modelled, hours)


def warn_of_count_fit(
    fit: CountSummary, settings: TrafficSettings, reporter: Reporter, *, is_calibrated: bool
) -> None:
    """Warn of a sum that is far off, and of a model that class means would beat."""
    total, own, guessed = (
        fit["modelled_over_counted"] or 0.0,
        fit["median_error"] or 0.0,
        fit["class_means"]["median_error"],
    )
    if not 1 / _FAR_OFF <= total <= _FAR_OFF:
        cure = "" if is_calibrated else " If they do, `nodegeo calibrate` fits the traffic to them."
        reporter.warn(
            f"The modelled volumes add up to {total:.0%} of the counts. Check that hours = "
            f"{settings.hours:g} and commuter_share = {settings.commuter_share:g} in [traffic] "
            f"describe the period of the counts.{cure}"
        )
    if guessed is not None and round(guessed, 2) < round(own, 2):
        reporter.warn(
            f"The volumes miss the counts by {own:.0%} at the median. Giving each station the mean "
            f"count of its road class would do better, at {guessed:.0%}. Do not rely on the volume "
            "of any one street."
        )
