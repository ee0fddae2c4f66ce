"""Say what stretches of road are called and where they are, and which of them are neighbours."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.analysis.stretches import MAIN_RANK, Stretches, draw_parts, name_roads, number_roads
from nodegeo.inputs.gis import DEGREES
from nodegeo.network.geography import Plane
from nodegeo.network.model import Streets
from nodegeo.network.road_names import abbreviate

# Stretches of one road with no more than this between them are one place.
_CLOSE_BY_METRES = 2000.0
# An end is named after a street this near. A minor one counts as farther than it is.
_LANDMARK_METRES, _MINOR_METRES, _LANDMARKS_TRIED = 500.0, 150.0, 200


def describe_stretches(streets: Streets, stretches: Stretches) -> gpd.GeoDataFrame:
    """Return a row for each stretch, with what it is called, where it is, and its lines."""
    order = np.argsort(stretches.number, kind="stable")
    number, segment = stretches.number[order], stretches.segment[order]
    start, end, *closed = np.array(stretches[2:])[:, order]
    shapes = draw_parts(streets, segment, closed[0], closed[1], number, directed=False)
    way = streets.segments.way[segment]
    ways = streets.ways.iloc[way].reset_index(drop=True)
    is_one_way = streets.segments.access[segment].min(axis=1) == 0
    metres = pd.Series(streets.segments.metres[segment] * (end - start))
    # It goes by its longest way that has a name.
    weight = metres.groupby([number, way]).transform("sum") + 1e9 * (ways["name"] != "")
    main = weight.groupby(number).idxmax().to_numpy()
    plane = Plane(*streets.places.T)
    tips = [plane.metres(streets.along(segment, at)) for at in (start, end)]
    # The two carriageways of a divided road lead there and back, and count once in its length.
    heading = (streets.segments.access[segment] > 0) @ np.array([1, -1])
    east, north = (np.bincount(number, heading * step) for step in (tips[1] - tips[0]).T)
    one_way_metres = np.bincount(number, metres * is_one_way)
    ends = _find_far_ends(np.concatenate(tips), np.tile(number, 2))
    span = np.hypot(*(ends[0] - ends[1]).T)
    is_divided = np.hypot(east, north) < np.minimum(one_way_metres, span) / 2
    middles = shapely.points(plane.degrees((ends[0] + ends[1]) / 2))
    lon, lat = shapely.get_coordinates(shapely.shortest_line(shapes, middles))[::2].round(6).T
    roads = number_roads(streets.ways)
    start_name, end_name = _name_landmarks(streets, plane, ends, roads, way[main])
    ids = ways["ids"].str[0].groupby(number).unique()
    table = {
        "name": name_roads(ways.iloc[main]).array,
        "from_street": start_name,
        "to_street": end_name,
        "ref": ways["ref"].array[main],
        "highway": ways["highway"].array[main],
        "metres": (np.bincount(number, metres) - is_divided * one_way_metres / 2).round(),
        "divided": is_divided,
        **{
            kind: np.bincount(number, ways.reindex(columns=[kind])[kind].eq(True)) > 0
            for kind in ("bridge", "tunnel")
        },
        "lon": lon,
        "lat": lat,
        "ways": pd.array([" ".join(map(str, each)) for each in ids], dtype=str),
    }
    return gpd.GeoDataFrame(table, geometry=shapes, crs=DEGREES)


def _find_far_ends(points: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Return two points of each group that lie far apart, the more westerly first."""
    ends = [points[np.unique(group, return_index=True)[1]]]
    for _ in range(2):
        distance = pd.Series(np.hypot(*(points - ends[-1][group]).T))
        ends.append(points[distance.groupby(group).idxmax()])
    is_west = ends[1][:, :1] <= ends[2][:, :1]
    return np.where(is_west, ends[1], ends[2]), np.where(is_west, ends[2], ends[1])


def _name_landmarks(
    streets: Streets, plane: Plane, ends: tuple[Floats, Floats], roads: Ints, own: Ints
) -> list[pd.Series]:
    """Name the road that is nearest to each end, but for that of its `own` way, if any."""
    ways, segments = streets.ways, streets.segments
    is_named = (ways["name"] != "").to_numpy() & (roads % 2 == 0)
    named = np.flatnonzero(is_named[segments.way])
    # The last answers for a search that finds too few.
    way = np.append(np.repeat(segments.way[named], 2), 0)
    tree = KDTree(plane.metres(streets.places[segments.ends[named].ravel()]))
    handicap, names = _MINOR_METRES * (ways["rank"].to_numpy() > MAIN_RANK), []
    for points in ends:
        distance, found = tree.query(
            points, _LANDMARKS_TRIED, distance_upper_bound=_LANDMARK_METRES
        )
        for called in (roads // 2, pd.factorize(ways["name"])[0]):
            distance[called[way[found]] == called[own, None]] = np.inf
        best = np.arange(len(own)), (distance + handicap[way[found]]).argmin(axis=1)
        nearest = ways["name"].iloc[way[found[best]]].reset_index(drop=True)
        names.append(nearest.where(np.isfinite(distance[best]), ""))
    return names


def find_worse_neighbours(links: gpd.GeoDataFrame) -> Ints:
    """Return the row of the stretch that each belongs with, or -1. The worst must come first.

    That is the worst that can be reached along its road, by stretches that get ever worse.
    """
    worst = np.arange(len(links))
    if len(links):
        shapes = links.geometry.to_crs(DEGREES).to_numpy()
        shapes = Plane(*shapely.get_coordinates(shapes).T).flatten(shapes)
        own, other = shapely.STRtree(shapes).query(shapes, "dwithin", _CLOSE_BY_METRES)
        name = pd.factorize(links["name"].map(abbreviate))[0]
        is_route = (links["highway"] == "motorway") & (links["ref"] != "")
        route = pd.factorize(links["ref"].where(is_route))[0]
        is_same = (name[own] == name[other]) | ((route[own] == route[other]) & (route[own] >= 0))
        np.minimum.at(worst, own[is_same], other[is_same])
    while (worst != worst[worst]).any():
        worst = worst[worst]
    return np.where(worst < np.arange(len(links)), worst, -1)
