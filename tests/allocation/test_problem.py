import pickle

import numpy as np

from nodegeo.routing.skims import MatrixSkims
from tests.cases import problem


def test_intrazonal_pairs_survive_pickling_under_their_present_and_earlier_name():
    case = problem(
        np.ones(2), np.ones(2), MatrixSkims(np.ones((2, 2))), intrazonal=np.array([1, 0])
    )
    assert pickle.loads(pickle.dumps(case)).intrazonal.tolist() == [1, 0]
    vars(case)["own"] = vars(case).pop("intrazonal")
    opened = pickle.loads(pickle.dumps(case))
    assert opened.intrazonal.tolist() == [1, 0] and "own" not in vars(opened)
