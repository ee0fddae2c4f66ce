import math

import numpy as np
import pandas as pd
import pytest

from nodegeo import InputError, NodegeoWarning, allocate
from nodegeo.config.hazard import build_curves, validate_hazard
from tests.cases import COSTS, JOBS, SWEPT, WORKERS

AMPLE = dict.fromkeys(JOBS, 10**12)
PULL_COLUMNS = ["origin", "destination", "adjustment"]
AT = np.array([0, 1e-6, 0.3, 5, 10, 10.001, 47.5, 99_999])


def shares(**options):
    """With ample and equal jobs, the odds of each pair relative to its origin's first."""
    flows = allocate(WORKERS, AMPLE, COSTS, method="expected", **options).matrix()
    return flows.div(flows["D1"], axis=0)


def odds(summed):
    return np.exp(-summed.sub(summed["D1"], axis=0))


@pytest.mark.parametrize(
    ("hazard", "integral"),
    [
        (0.07, 0.07 * AT),
        ({"rate": 0.024, "power": 0.68}, 0.024 * AT + 0.68 * np.log(1 + AT)),
        ({"power": 2}, 2 * np.log(1 + AT)),
        ({"bands": [[0, 0.1], [10, 0.02]]}, 0.02 * AT + 0.08 * np.minimum(AT, 10)),
        ({"bands": {"0": 0.1, "10": 0}}, 0.1 * np.minimum(AT, 10)),
        (lambda cost: 0.07, 0.07 * AT),
        (lambda cost: 0.024 + 0.68 / (1 + cost), 0.024 * AT + 0.68 * np.log(1 + AT)),
        (lambda cost: 0.1 if cost < 10 else 0.02, 0.02 * AT + 0.08 * np.minimum(AT, 10)),
        (lambda cost: math.exp(-cost), 1 - np.exp(-AT)),
        (lambda cost: 0.05 * cost**-0.5, 0.1 * AT**0.5),
    ],
)
def test_each_form_is_integrated(hazard, integral):
    (curve,) = build_curves(validate_hazard(hazard), None)
    np.testing.assert_allclose(curve.integrate(AT), integral, rtol=1e-6, atol=1e-6)


def test_the_odds_follow_the_integral():
    found = shares(hazard={"rate": 0.024, "power": 0.68})
    np.testing.assert_allclose(found, odds(0.024 * COSTS + 0.68 * np.log1p(COSTS)))


def test_places_multiply_it():
    found = shares(hazard=0.2, origin_multiplier={"O2": 3}, destination_multiplier={"D2": 0.5})
    np.testing.assert_allclose(found, odds(0.2 * COSTS * np.outer([1, 3], [1, 0.5, 1])))


@pytest.mark.parametrize(
    "pull",
    [
        {("O1", "D3"): -12, ("O2", "D2"): 1.5},
        [["O2", "D2", 1.5], ["O1", "D3", -12]],
        pd.DataFrame([[0, 0, -12], [np.nan, 1.5, 0]], COSTS.index, COSTS.columns),
        pd.DataFrame(
            {"Origin": ["O1", "O2"], "destination": ["D3", "D2"], "adjustment": [-12, 1.5]}
        ),
    ],
)
def test_pull_changes_the_odds(pull):
    found = shares(hazard=0.2, pull=pull)
    np.testing.assert_allclose(found, odds(0.2 * (COSTS + np.array([[0, 0, -12], [0, 1.5, 0]]))))


@pytest.mark.parametrize("method", ["sweep", "race", "expected", "offers"])
def test_pull_changes_the_order_and_not_the_cost_that_is_reported(method):
    found = allocate(WORKERS, JOBS, COSTS, method=method, hazard=1e4, pull={("O1", "D1"): -2})
    np.testing.assert_allclose(found.matrix(), [[4, 0, 0], [0, 3, 2]], atol=1e-9)
    assert found.flows["cost"].tolist() == [5, 6, 8]


def test_pull_draws_the_default_kernels_first_hop():
    plain, pulled = (
        allocate(WORKERS, JOBS, COSTS, method="cells", pull=pull).matrix()["D3"]["O1"]
        for pull in (None, {("O1", "D3"): -10})
    )
    assert pulled > 1.2 * plain


def test_max_cost_goes_by_the_travel_cost():
    found = allocate(WORKERS, JOBS, COSTS, max_cost=8, pull={("O1", "D3"): -9, ("O2", "D1"): 50})
    assert found.matrix().to_numpy().tolist() == [[4, 0, 0], [0, 3, 2]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hazard": -0.1}, "`hazard` is -0.1. Give a number of 0 or more"),
        ({"hazard": np.inf}, "`hazard` is inf"),
        ({"hazard": {"rate": np.nan}}, "has a rate of nan"),
        ({"hazard": {"rate": 1, "power": -1}}, "has a power of -1"),
        ({"hazard": {"rate": 1, "powr": 1}}, "Did you mean 'power'"),
        ({"hazard": {"rat": 1}}, "Did you mean 'rate'"),
        ({"hazard": {"low": 1}}, "names 'low', which is not a group. The workers have no groups"),
        ({"hazard": {}}, "is empty"),
        ({"hazard": [0.1, 0.2]}, "For bands, write"),
        ({"hazard": {"bands": [[5, 1]]}}, "no first band that starts at 0"),
        ({"hazard": {"bands": [[0, 1], [9, 1], [5, 1]]}}, "a band from 5 after one from 9"),
        ({"hazard": {"bands": [[0, 1], [5, -1]]}}, "a band's rate of -1"),
        ({"hazard": {"bands": [0, 1]}}, "Give the cost at which each band starts"),
        ({"hazard": {"bands": [[0, 1]], "rate": 1}}, "Keep one kind"),
        ({"hazard": lambda cost: 0.6 - cost / 10}, "`hazard` gives -.* at a cost of 6"),
        ({"hazard": lambda cost: np.nan}, "gives nan at a cost of nearly 0"),
        ({"hazard": lambda cost, other: 1}, r"`hazard` fails at .*\(TypeError"),
        ({"hazard": lambda cost: cost**-2}, "has no integral"),
        ({"origin_multiplier": {"O3": 1}}, 'no origin "O3"'),
        ({"origin_multiplier": {"O1": -1}}, r"\(O1\): 'multiplier' is -1"),
        ({"origin_multiplier": {"O1": np.inf}}, "'multiplier' is \"inf\""),
        ({"destination_multiplier": {"D1": np.nan}}, r"\(D1\): 'multiplier' is empty"),
        ({"destination_multiplier": "rent"}, "no zones to take a column from"),
        ({"destination_multiplier": 2}, "a number for each zone id"),
        ({"pull": {("O1", "D9"): 1}}, 'no destination "D9"'),
        ({"pull": {("O1", "D1"): np.nan}}, "'adjustment' is empty"),
        ({"pull": [["O1", "D1", 1], ["O1", "D1", 2]]}, "pairs 1, 2: the same pair"),
        ({"pull": pd.DataFrame({"home": ["O1"], "work": ["D1"], "by": [1]})}, "no column 'origin'"),
        ({"pull": [["O1", "D1"]]}, "rows of origin, destination and adjustment"),
    ],
)
def test_a_wrong_hazard_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        allocate(WORKERS, JOBS, COSTS, method="expected", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origin_multiplier": pd.Series({"O1": 2})}, "`origin_multiplier` has no effect"),
        ({"draws": 5}, "same flows in every draw"),
        ({"passes": 5}, 'It is for "offers"'),
        ({"time_step": 1}, 'It is for "cells"'),
        ({"method": "race", "hazard": 99, "ties": "shared"}, "`ties` has no effect"),
        ({"method": "offers", "hazard": 99, "ties": "shared"}, 'taken as "ordered"'),
    ],
)
def test_a_setting_with_no_effect_is_named(options, message):
    with pytest.warns(NodegeoWarning, match=message):
        found = allocate(WORKERS, JOBS, COSTS, **options)
    assert found.matrix().to_numpy().tolist() == SWEPT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cells", "acceptance": 0.5, "hazard": 2}, "takes the place of `hazard`"),
        ({"method": "offers", "pull": {("O1", "D3"): -9}}, "can shrink the flow"),
        (
            {"pull": pd.DataFrame([["O1", "D1", 1, "low"]], columns=[*PULL_COLUMNS, "group"])},
            "'group' is not read",
        ),
    ],
)
def test_what_would_surprise_brings_a_warning(options, message):
    with pytest.warns(NodegeoWarning, match=message):
        allocate(WORKERS, JOBS, COSTS, **options)
