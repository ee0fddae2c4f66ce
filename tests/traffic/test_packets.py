"""Packets lose no vehicle, and bundles keep each destination's share on average."""

import numpy as np
import pytest

from nodegeo.traffic.packets import Grain, pack_trips
from nodegeo.traffic.trip_ends import TripEnds


def pack(vehicles, has_path, grain, counts):
    points = TripEnds(np.append(0, counts.cumsum()), np.arange(counts.sum()))
    zones = np.arange(len(vehicles))
    packets, trips = pack_trips(vehicles, has_path, (zones, zones), zones[::-1], points, grain)
    by_pair = np.zeros(vehicles.shape)
    np.add.at(by_pair, tuple(points.zone[packets.ends].T), trips)
    return packets, trips, by_pair


@pytest.mark.parametrize("bundle", [0, 3])
@pytest.mark.parametrize("seed", range(5))
def test_every_vehicle_with_a_path_leaves_its_own_zone(seed, bundle):
    random = np.random.default_rng(seed)
    size = random.integers(2, 70)
    vehicles = random.pareto(1, (size, size)) * (random.random((size, size)) < 0.7)
    has_path = random.random((size, size)) < 0.9
    packets, trips, by_pair = pack(
        vehicles, has_path, Grain(2, bundle), random.integers(1, 6, size)
    )
    wanted = vehicles * has_path
    np.testing.assert_allclose(by_pair.sum(axis=1), wanted.sum(axis=1))
    assert not by_pair[~has_path].any()
    is_alone = vehicles > bundle
    np.testing.assert_allclose(by_pair[is_alone], wanted[is_alone])
    dealt = packets.deal_out(np.argwhere(vehicles >= 0), vehicles.reshape(-1, 1))
    np.testing.assert_allclose(dealt[:, 0], trips, atol=1e-9)


def test_bundles_favour_no_destination_and_follow_a_small_change_closely():
    vehicles = np.tile(np.tile([0.1, 0.3], 200), (400, 1))
    options = vehicles > 0, Grain(9, 4), np.full(400, 2)
    _, trips, by_pair = pack(vehicles, *options)
    assert len(trips) == 400 * 25
    assert by_pair[:, 1::2].sum() / by_pair.sum() == pytest.approx(0.75, abs=0.015)
    vehicles[:, 1::2] *= 1.02
    assert np.abs(pack(vehicles, *options)[2] - by_pair).sum() < 0.03 * by_pair.sum()
