"""Tell whether two networks are the same to the last digit."""

import numpy as np
import pandas as pd


def assert_same_streets(found, expected):
    ours, theirs = found._streets, expected._streets
    assert ours.mode == theirs.mode
    for pair in zip((ours.places, *ours.segments), (theirs.places, *theirs.segments), strict=True):
        np.testing.assert_array_equal(*pair, strict=True)
    pd.testing.assert_frame_equal(ours.ways, theirs.ways, check_exact=True)
    assert ours.ways["ids"].tolist() == theirs.ways["ids"].tolist()
    assert found._warnings == [
        warning.replace(theirs.source, ours.source, 1) for warning in expected._warnings
    ]
