"""How much evidence a table of flows holds, and a random half of it to hold out."""

import numpy as np
from scipy.sparse import csr_array

from nodegeo.analysis.observation import Observation

#: Fewer flows than this, or than two for each zone, show nothing of how they were weighted.
_LEAST_FLOWS = 50
_SOME_EMPTY = 0.9
#: Most flows of a sparse table are one record, so this quantile of them is one record's weight.
_SINGLE = 0.25
_MOST_RECORDS = 1e9


def estimate_record_weight(flows: csr_array) -> float:
    """Return the commuters that one record stands for: 1, unless a sample was weighted up."""
    sizes = flows.data[flows.data > 0]
    if not len(sizes):
        return 1.0
    least = max(float(sizes.min()), float(sizes.sum()) / _MOST_RECORDS)
    rows, columns = (int(np.count_nonzero(flows.sum(axis=axis))) for axis in (1, 0))
    if len(sizes) < max(_LEAST_FLOWS, rows + columns):
        return min(least, 1.0)
    if np.allclose(sizes / least, np.rint(sizes / least), rtol=0, atol=0.02):
        return least
    values, times = np.unique(sizes, return_counts=True)
    # Counts of people thin out from the smallest, even if smaller ones were suppressed.
    is_counted = values[1] - values[0] == 1 and 2 * times[0] >= times.max()
    if is_counted or len(sizes) > _SOME_EMPTY * rows * columns:
        return min(least, 1.0)
    return max(float(np.quantile(sizes, _SINGLE)), least)


def split_in_half(observation: Observation) -> tuple[Observation, Observation]:
    """Deal the records into two samples, by a toss that is the same in every run."""
    random, weight = np.random.default_rng(0), estimate_record_weight(observation.flows)
    tables, firsts = list(observation.by_group) or [observation.flows], []
    for table in tables:
        first = table.sorted_indices()
        records = np.maximum(np.rint(first.data / weight), 1).astype(np.int64)
        first.data = first.data * random.binomial(records, 0.5) / records
        first.eliminate_zeros()
        firsts.append(first)

    def observe(parts: list[csr_array]) -> Observation:
        by_group = parts if observation.by_group else ()
        flows = sum(parts[1:], parts[0])
        return observation._replace(flows=flows, by_group=by_group, is_partial=True)

    return observe(firsts), observe([t - first for t, first in zip(tables, firsts, strict=True)])
