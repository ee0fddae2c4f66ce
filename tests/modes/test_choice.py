"""The logit and its constants, on arrays."""

import numpy as np
import pytest

from nodegeo.analysis.mode_choice import Scale, Trips, choose_modes, find_shortfall, fit_constants


def test_the_logit_by_hand():
    costs = np.array([[10.0, np.inf], [10 + 10 * np.log(3), np.inf]])
    shares, logsum = choose_modes(costs, 0.1)
    assert shares == pytest.approx(np.array([[0.75, 0], [0.25, 0]]))
    assert logsum == pytest.approx([10 - 10 * np.log(4 / 3), np.inf])


@pytest.mark.parametrize("sensitivity", [0.005, 0.05, 0.3])
def test_shares_that_any_constants_gave_come_back(sensitivity):
    random, areas = np.random.default_rng(1), 200
    costs = np.where(random.random((4, 2000)) < 0.3, np.inf, random.uniform(1, 90, (4, 2000)))
    trips = Trips(np.arange(2000) % areas, random.exponential(9, 2000), costs)
    trips = trips.where(np.isfinite(costs).any(axis=0))

    def find_shares(constants):
        chosen = choose_modes(trips.costs + constants[:, trips.area], sensitivity).shares
        return trips.add_up(chosen, areas) / np.bincount(trips.area, trips.flow)

    wanted = find_shares(random.normal(0, 2 / sensitivity, (4, areas)))
    assert not find_shortfall(trips, wanted).is_unmet.any()
    fitted = fit_constants(trips, wanted, sensitivity, np.zeros(4))
    assert find_shares(fitted) == pytest.approx(wanted, abs=1e-9)


def test_two_modes_that_serve_the_same_few_fall_short_together():
    costs = np.array([[5, 5], [9, np.inf], [9, np.inf]])
    trips = Trips(np.zeros(2, int), np.array([30.0, 70]), costs)
    modes, wanted, possible = find_shortfall(trips, np.array([[0.6], [0.2], [0.2]]))
    assert (modes.ravel().tolist(), *wanted, *possible) == ([False, True, True], 0.4, 0.3)
    assert not find_shortfall(trips, np.array([[0.7], [0.15], [0.15]])).is_unmet.any()


def test_the_scale_gives_logsums_the_main_modes_minutes_and_keeps_their_order():
    minutes = np.linspace(2, 60, 500)
    scale = Scale.between(30 * np.log(minutes) - 80, minutes)
    assert scale.convert(30 * np.log(minutes) - 80) == pytest.approx(minutes, rel=0.01)
    converted = scale.convert(np.array([-500, -100, -59, 0, 43, 100, np.inf]))
    assert converted[0] > 0 and (np.diff(converted) > 0).all()
