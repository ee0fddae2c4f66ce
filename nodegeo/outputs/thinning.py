"""Simplify outlines and streets to fit a page. What is worked out for one page is kept for more."""

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo.network.access import CLASSES
from nodegeo.network.model import Streets
from nodegeo.network.sphere import Shapes

_FINEST_DEGREES = 0.00005
_DOUBLINGS = 8
_MAIN_RANK = CLASSES.index("secondary_link")


def beside(places: Floats, view: Floats) -> Floats:
    """Return longitudes and latitudes on the view's side of the date line."""
    turns = np.rint((view[:, 0].mean() - places[:, 0]) / 360)
    return np.column_stack([places[:, 0] + 360 * turns, places[:, 1]])


class Thinner:
    """Some shapes, at ever coarser tolerances."""

    def __init__(self, shapes: Shapes) -> None:
        # Shapely locks an array while it works, so a thread needs its own.
        self._shapes = shapes.copy()
        self._simple: list[Shapes] = []

    def within(self, most_points: int, least_each: int = 8) -> Shapes:
        """Simplify the shapes until they fit, or are as simple as they can be."""
        for step in range(_DOUBLINGS):
            if step == len(self._simple):
                self._simple.append(_simplified(self._shapes, _FINEST_DEGREES * 2.0**step))
            if _points(self._simple[step]) <= max(most_points, least_each * len(self._shapes)):
                break
        return self._simple[step]


def thinned(shapes: Shapes, most_points: int) -> Shapes:
    """Simplify shapes that are drawn only once."""
    return Thinner(shapes).within(most_points)


class StreetClass:
    """The lines of one class of street, which are joined end to end only if they may be drawn."""

    def __init__(self, lines: Shapes) -> None:
        self._lines = lines
        self._joined: Shapes | None = None
        places, owner = shapely.get_coordinates(lines, return_index=True)
        first = np.flatnonzero(np.diff(owner, prepend=-1))
        ends = places[np.append(first, first - 1)]
        meeting = np.unique(ends[:, 0] + 1j * ends[:, 1], return_counts=True)[1]
        #: Lines are joined only where just two ends meet, and every other end stays.
        self.fewest_points = int(meeting[meeting != 2].sum())

    def joined(self) -> Shapes:
        """Return the lines, joined and simplified."""
        if self._joined is None:
            merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(self._lines)))
            self._joined = _simplified(merged[~shapely.is_missing(merged)], 2 * _FINEST_DEGREES)
        return self._joined


class StreetLines:
    """The streets in and around a view."""

    def __init__(self, streets: Streets | None, view: Floats) -> None:
        self._streets = streets
        self._classes: dict[int, StreetClass] = {}
        #: For each segment; -1 if it is not shown.
        self._rank = np.empty(0, np.int64)
        if streets is not None:
            margin = (view[1] - view[0]).max() / 2 + 0.02
            places = beside(streets.places, view)
            in_view = np.logical_and(*((places > view[0] - margin) & (places < view[1] + margin)).T)
            shown = in_view[streets.segments.tail] & streets.is_open & (streets.segments.metres > 0)
            self._rank = np.where(shown, streets.of_way("rank").astype(np.int64), -1)

    def within(self, most_points: int) -> dict[str, Shapes]:
        """Return the main and the minor streets: the greatest classes that fit."""
        found = {kind: np.empty(0, dtype=object) for kind in ("main", "minor")}
        room = most_points
        for rank in np.flatnonzero(np.bincount(self._rank + 1)[1:]).tolist():
            own = self._class(rank)
            if room == most_points:  # the first class is drawn whatever its size
                lines = thinned(own.joined(), room)
            elif own.fewest_points > room or _points(lines := own.joined()) > room:
                break
            room -= _points(lines)
            kind = "main" if rank <= _MAIN_RANK else "minor"
            found[kind] = np.append(found[kind], lines)
        return found

    def _class(self, rank: int) -> StreetClass:
        if rank not in self._classes:
            assert self._streets is not None
            self._classes[rank] = StreetClass(self._streets.lines(self._rank == rank)[0])
        return self._classes[rank]


def _points(shapes: Shapes) -> int:
    return int(shapely.get_num_coordinates(shapes).sum())


def _simplified(shapes: Shapes, tolerance: float) -> Shapes:
    simple, bent = shapes.copy(), shapely.get_num_coordinates(shapes) > 2
    simple[bent] = shapely.simplify(shapes[bent], tolerance)
    return simple
