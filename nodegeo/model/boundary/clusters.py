"""Gather outside places into a few zones, and give those their ids, labels and shapes."""

from collections import Counter

import geopandas as gpd
import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.zones.outside import ID_PREFIX, OUTSIDE, PLACE_COLUMNS
from nodegeo.inputs.zones.zone_sets import BOTH
from nodegeo.network.geography import Plane
from nodegeo.network.snapping.gates import Edge, outline_area

#: Nobody commutes farther than this beyond the edge. A record that says so is of a head office.
FARTHEST_METRES = 100_000.0
_ROUNDS, _FINE_CLUSTERS = 20, 50
_COMPASS = (
    *("north", "north-east", "east", "south-east"),
    *("south", "south-west", "west", "north-west"),
)
# As shares of the area's radius: a symbol's size, and its usual distance from the edge.
_SYMBOL, _AWAY = 0.04, 0.2


class Surroundings:
    """A flat map of the area that some zones cover, with its centre and its radius in metres."""

    def __init__(self, zones: gpd.GeoDataFrame) -> None:
        shapes = zones.geometry.to_numpy()
        self.plane = Plane(*shapely.get_coordinates(shapely.centroid(shapes)).T)
        self.area = outline_area(zones, self.plane)
        middles = self.plane.metres(shapely.get_coordinates(shapely.point_on_surface(shapes)))
        self.centre = np.average(middles, 0, zones["workers"] + zones["jobs"] + 1e-9)
        self.radius = float(np.sqrt(self.area.area / np.pi))
        self._has_polygons = bool((shapely.area(shapes) > 0).any())

    def find_edge(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the point of the area that is nearest to each point, and the metres to it."""
        lines = shapely.shortest_line(self.area, shapely.points(points))
        return shapely.get_coordinates(lines)[::2], shapely.length(lines)

    def bring_within_reach(self, points: Floats) -> Floats:
        """Move points towards the area until none is past `FARTHEST_METRES`."""
        edge, metres = self.find_edge(points)
        share = FARTHEST_METRES / metres.clip(FARTHEST_METRES)
        return np.asarray(edge + (points - edge) * share[:, None])

    def gather(
        self, points: Floats, weights: Floats, most: int, edge: Edge | None = None
    ) -> tuple[Ints, Ints]:
        """Cluster points by k-means. Return each one's cluster, and each cluster's middle point.

        Far from the area, direction counts for more than distance. Given the `edge`, so does the
        gate: two valleys may be neighbours, and yet come in by different roads.
        """
        offset = points - self.centre
        metres = np.hypot(*offset.T).clip(1)
        flat = offset * (np.log1p(metres / self.radius) / metres)[:, None]
        if edge is not None:
            fine, middles = self.gather(points, weights, _FINE_CLUSTERS)
            gates = self.plane.metres(edge.find_usual_gates(self.plane.degrees(points[middles])))
            flat = np.hstack([flat, gates[fine] / self.radius])
        weights = weights + 1e-9

        def measure(means: Floats) -> Floats:
            return np.asarray(((flat[:, None] - means) ** 2).sum(axis=2))

        def average(values: Floats, cluster: Ints) -> Floats:
            sums = np.column_stack([np.bincount(cluster, weights * axis) for axis in values.T])
            return np.asarray(sums / np.bincount(cluster, weights)[:, None])

        # The cluster that is most spread out is cut across its length, and then all settle.
        cluster = np.zeros(len(flat), np.int64)
        for _ in range(most - 1):
            away = flat - average(flat, cluster)[cluster]
            spread = np.bincount(cluster, weights * (away**2).sum(axis=1))
            if spread.max() < 1e-5 * weights.sum():
                break
            own = cluster == spread.argmax()
            axis = np.linalg.eigh(np.einsum("p,pi,pj->ij", weights[own], away[own], away[own]))[1]
            cluster[own & ((away * axis[:, -1]).sum(axis=1) > 0)] = cluster.max() + 1
            for _ in range(_ROUNDS):
                nearest = measure(average(flat, cluster)).argmin(axis=1)
                before, cluster = cluster, np.unique(nearest, return_inverse=True)[1]
                if np.array_equal(before, cluster):
                    break
        # A member stands for its cluster, whose mean may lie in the sea.
        gap = np.hypot(*(points - average(points, cluster)[cluster]).T)
        order = np.lexsort((gap, cluster))
        return cluster, order[np.flatnonzero(np.diff(cluster[order], prepend=-1))]

    def draw_zones(self, points: Floats) -> gpd.GeoDataFrame:
        """Return an empty outside zone for each point, drawn as a symbol near the edge."""
        edge, metres = self.find_edge(points)
        usual = _AWAY * self.radius
        shown = usual * np.log1p(metres / usual)
        symbols = shapely.points(edge + (points - edge) * (shown / metres.clip(1))[:, None])
        if self._has_polygons:
            symbols = shapely.buffer(symbols, _SYMBOL * self.radius, quad_segs=4)
        east, north = (points - self.centre).T
        sides = [_COMPASS[int(np.rint(turn)) % 8] for turn in np.arctan2(east, north) * 4 / np.pi]
        ids, labels, seen = [""] * len(sides), [""] * len(sides), Counter[str]()
        for row in np.argsort(metres, kind="stable").tolist():
            seen[side := sides[row]] += 1
            number = f"-{seen[side]}" * (sides.count(side) > 1)
            ids[row] = ID_PREFIX + "".join(word[0] for word in side.split("-")) + number
            labels[row] = f"Outside, {side}{number.replace('-', ' ')}"
        columns = dict(zip(PLACE_COLUMNS, self.plane.degrees(points).round(6).T, strict=True))
        return list_outside_zones(
            ids, labels, shapely.transform(symbols, self.plane.degrees), columns
        )


def list_outside_zones(
    ids: list[str], labels: list[str], shapes: object, places: dict[str, Floats]
) -> gpd.GeoDataFrame:
    """Return tidy outside zones with no workers or jobs yet."""
    columns = {"zone": ids, "role": BOTH, "workers": 0.0, "jobs": 0.0, OUTSIDE: True}
    return gpd.GeoDataFrame(columns | {"label": labels} | places, geometry=shapes, crs=DEGREES)
