"""Find the segments of one network in another, by where they lie."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Ints, Mask
from nodegeo.network.model import Streets


class Alignment(NamedTuple):
    """For each segment of one network: its twin in the other, or -1; and if that points back."""

    twin: Ints
    flipped: Mask


def align(streets: Streets, other: Streets) -> Alignment:
    """Pair the segments whose ends are the same. Parallel ones pair off in their order."""
    own, theirs = _keys(streets), _keys(other)
    paired = own.merge(theirs.reset_index(), how="left", on=["low", "high", "repeat"])
    twin = paired["index"].fillna(-1).to_numpy(dtype=np.int64)
    return Alignment(
        twin, (own["falls"].to_numpy() != theirs["falls"].to_numpy()[twin]) & (twin >= 0)
    )


def differing(streets: Streets, other: Streets) -> tuple[Ints, Ints, Ints]:
    """Return the open segments that `other` lacks, its new ones, and its changed ones."""
    twin, flipped = align(other, streets)
    kept = (twin >= 0) & streets.is_open[twin]
    gone = np.setdiff1d(np.flatnonzero(streets.is_open), twin[kept & other.is_open])
    before, after = (
        np.stack([s.segments.access, s.segments.seconds * (s.segments.access > 0), s.tolls(1)], 1)
        for s in (streets, other)
    )
    before = np.where(flipped[:, None, None], before[twin, :, ::-1], before[twin])
    differs = ~np.isclose(before, after, rtol=1e-6).all(axis=(1, 2))
    new, changed = (np.flatnonzero(mask & other.is_open) for mask in (~kept, kept & differs))
    return gone, new, changed


def _keys(streets: Streets) -> pd.DataFrame:
    tail, head = (streets.place_keys()[end] for end in streets.segments[:2])
    keys = pd.DataFrame({"low": np.minimum(tail, head), "high": np.maximum(tail, head)})
    return keys.assign(repeat=keys.groupby(["low", "high"]).cumcount(), falls=tail > head)
