"""The `counts` layer: each count beside the modelled volume, and what it was matched to."""

import geopandas as gpd
import numpy as np
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo.analysis.count_fit import compute_geh
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.traffic_counts import Stations
from nodegeo.network.count_matching import CountMatches
from nodegeo.network.geography import Plane, Shapes
from nodegeo.network.model import Streets

# In metres: east and north of a station, and ahead and to the left of a point on a street.
_DIAMOND = np.array([[3.0, 0], [0, 3], [-3, 0], [0, -3], [3, 0]])
_ARROW = np.array([[0.0, 0], [15, 0], [11, 2], [11, -2], [15, 0]])


def build_count_layer(
    stations: Stations,
    matches: CountMatches,
    streets: Streets,
    counted: Floats,
    modelled: Floats,
    hours: float,
) -> gpd.GeoDataFrame:
    """Return a feature for each station, matched or not."""
    columns = {
        "station": stations.labels,
        "road": [names[0] if names else "" for names in stations.roads],
        "counted": counted,
        "modelled": modelled,
        "error": modelled - counted,
        "error_share": modelled / counted - 1,
        "geh": compute_geh(counted, modelled, hours),
        **dict(matches.table.round({"distance": 1})),
    }
    return gpd.GeoDataFrame(
        columns, geometry=_draw_matches(stations, matches, streets), crs=DEGREES
    )


def _draw_matches(stations: Stations, matches: CountMatches, streets: Streets) -> Shapes:
    """Draw each station as a diamond, tied to an arrow for each stream of traffic it counts."""
    streets = streets.uncut()
    plane = Plane(*streets.places.T)
    places = plane.metres(stations.places)
    has_place = np.isfinite(places[:, 0])
    strokes = [
        [place + _DIAMOND] * int(known) for place, known in zip(places, has_place, strict=True)
    ]
    tails, heads = (
        plane.metres(streets.places[end[matches.segment]]) for end in streets.segments[:2]
    )
    for row, station in enumerate(matches.station):
        step = heads[row] - tails[row]
        point, (east, north) = tails[row] + matches.position[row] * step, step / np.hypot(*step)
        if np.hypot(*(places[station] - point)) > 0.1:
            strokes[station].append(np.array([places[station], point]))
        arrow = _ARROW @ [[east, north], [-north, east]]
        strokes[station] += [point + sign * arrow for sign in np.array([1, -1])[matches.sides[row]]]
    shapes = np.array([shapely.MultiLineString(each) if each else None for each in strokes], object)
    return np.asarray(shapely.transform(shapes, lambda metres: plane.degrees(metres).round(7)))
