"""Snapping looks at few lines, and must choose as if it had looked at them all."""

import numpy as np
import pytest
import shapely

from nodegeo.network.snapping.nearest import (
    TOLERANCE_METRES,
    Candidates,
    find_nearest_lines,
    shortlist_lines,
    snap_shapes,
)

MAX_DISTANCE = 150


def scattered_lines(random, count):
    """Short and very long lines, with ends on a lattice so that many tie, and some of no length."""
    start = 20.0 * random.integers(0, 150, (count, 2))
    step = 20.0 * np.rint(
        random.normal(0, 2, (count, 2)) * random.choice([1] * 30 + [40], (count, 1))
    )
    return np.stack([start, start + step], axis=1)


@pytest.mark.parametrize("count", [0, 3, 200])
def test_the_nearest_lines_are_those_of_a_full_search(count):
    random = np.random.default_rng(count)
    ends, points = scattered_lines(random, 1500), 10.0 * random.integers(-200, 500, (count, 2))
    apart = shapely.distance(shapely.points(points)[:, None], shapely.linestrings(ends))
    expected = np.nonzero(apart <= apart.min(axis=1, keepdims=True) + TOLERANCE_METRES)
    np.testing.assert_array_equal(find_nearest_lines(ends, points), expected)


@pytest.mark.parametrize("seed", range(3))
def test_no_line_that_meets_a_box_is_missed(seed):
    random = np.random.default_rng(seed)
    ends, low = scattered_lines(random, 3000), 20.0 * random.integers(-20, 170, (12, 2))
    bounds = np.hstack([low, low + 20 * random.integers(0, 9, (12, 2))])
    boxes = shapely.envelope(shapely.linestrings(bounds.reshape(-1, 2, 2)))
    met = shapely.intersects(shapely.linestrings(ends)[:, None], boxes).any(axis=1)
    found = shortlist_lines(ends, bounds)
    assert set() < set(np.flatnonzero(met)) <= set(found) and len(found) < len(ends) / 2


def plainly(shape, centre, lines, piece):
    """Return a zone's line, and whether it is near enough."""
    if shape.area:
        parts = shapely.intersection(shape, lines)
        if (met := ~shapely.is_empty(parts)).any():
            held = np.bincount(piece, shapely.length(parts))
            met &= held[piece] == held[piece[met]].max()
            return np.where(met, shapely.distance(centre, parts), np.inf).argmin(), True
    apart = shapely.distance(centre, lines)
    if shape.area and apart.min() > MAX_DISTANCE:
        apart = shapely.distance(shape, lines)
    return apart.argmin(), apart.min() <= MAX_DISTANCE


@pytest.mark.parametrize("seed", range(3))
def test_zones_take_the_line_that_a_look_at_every_line_gives(seed):
    random = np.random.default_rng(seed)
    nodes = random.uniform(0, 3000, (150, 1, 2)) + random.normal(0, 50, (150, 4, 2)).cumsum(axis=1)
    ends = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2).reshape(-1, 2, 2)
    piece = random.choice(3, 150, p=[0.1, 0.8, 0.1]).repeat(3)
    corners = random.normal(0, 1, (120, 5, 2)) * random.choice([30, 150, 700], (120, 1, 1))
    corners += random.uniform(-1000, 4000, (120, 1, 2))
    shapes = shapely.make_valid(shapely.polygons(corners), method="structure")
    shapes[:20] = shapely.points(corners[:20, 0])
    candidates, unknown = Candidates(ends, piece, np.ones(len(ends))), np.full((120, 2), np.nan)

    snaps = snap_shapes(shapes, candidates, MAX_DISTANCE, by_streets=False, centres=unknown)

    lines, centres = shapely.linestrings(ends), shapely.centroid(shapes)
    astray = ~shapely.intersects(shapes, centres)
    centres[astray] = shapely.point_on_surface(shapes[astray])
    expected = [plainly(*zone, lines, piece) for zone in zip(shapes, centres, strict=True)]
    assert list(zip(snaps.line, snaps.near, strict=True)) == expected
    assert 0 < snaps.near.sum() < len(shapes)
