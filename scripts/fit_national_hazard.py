"""Fit the national hazard, and write nodegeo/allocation/national/weights.csv.

    python scripts/fit_national_hazard.py DATA

It raises the mean CPC of the counties by Adam's stochastic descent. The flows are found by Furness
balancing, which is what `expected` gives once the odds are balanced, as the national hazard's are.
The states that `benchmarks/counties.py` sets aside are never used.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "benchmarks"))

from counties import IN_OTHER_BENCHMARKS, KMH, SET_ASIDE, read_counties  # noqa: E402

from nodegeo._utils.threads import one_blas_thread  # noqa: E402
from nodegeo.allocation.national import balancing, odds, traits  # noqa: E402

EPOCHS, COUNTIES_A_STEP, FIRST_STEP, STEEPEST = 30, 8, 0.015, 0.15
#: What draws the weights of standardised traits towards 0.
DECAY = 4e-4
#: The same for a whole region's traits, of which there are far fewer cases than of zones'.
REGION_DECAY = 1e-3
#: A county counts by its tracts to this power, since few are as large as the places that plan.
SIZE_POWER = 0.3
#: A trait is held to the range that leaves out this share of the tracts at each end.
TAIL = 0.002
CURVES = len(odds.CURVES)


class Case(NamedTuple):
    """A county's traits by end, its curves, and its flows as shares of its commuters."""

    traits: list[dict]
    curves: np.ndarray
    intrazonal: np.ndarray
    flows: np.ndarray
    commuters: float


def prepare(km: np.ndarray, costs: np.ndarray, flows: np.ndarray) -> Case:
    workers, jobs = flows.sum(axis=1), flows.sum(axis=0)
    rows, columns = np.flatnonzero(workers), np.flatnonzero(jobs)
    counts = (
        traits.Counts(workers[rows], jobs[rows]),
        traits.Counts(jobs[columns], workers[columns]),
    )
    intrazonal, pairs = pd.Index(columns).get_indexer(rows), np.ix_(rows, columns)
    region = traits.Region(costs[pairs], *counts, intrazonal)
    scale = traits.find_scale(region)
    places = traits.measure_places(region, scale)
    shared = traits.measure_region(region, places)
    shared[odds.SCALE_KM] = np.log(traits.find_scale(region._replace(costs=km[pairs])))
    ends = [
        size | place | shared
        for size, place in zip(traits.measure_sizes(*counts), places, strict=True)
    ]
    spacings = (np.exp(place["spacing"]) for place in places)
    curves = np.array(list(odds.trace_curves(region.costs / scale, *spacings, intrazonal)))
    return Case(ends, curves, intrazonal, flows[pairs] / flows.sum(), flows.sum())


def match(case: Case, figures: list[np.ndarray]) -> np.ndarray:
    """Return the expected flows, given the figures of the origins and of the destinations."""
    hazard = odds.sum_curves(iter(case.curves), *figures, case.intrazonal)
    chances, workers, jobs = np.exp(-hazard), case.flows.sum(axis=1), case.flows.sum(axis=0)
    by_row, by_column = balancing.find_factors(chances, workers, jobs, error=1e-3)
    return chances * np.outer(workers * by_row, jobs * by_column)


def find_gradients(case: Case, figures: list[np.ndarray]) -> list[np.ndarray]:
    """Return how the flows' misfit, a smoothed sum of absolute errors, goes by each figure."""
    flows = match(case, figures)
    error = flows - case.flows
    pull = flows * error / np.sqrt(error**2 + 0.01 * flows**2 + 0.3 * flows / case.commuters)
    # What is the same along a row or a column is undone by the totals.
    sums, totals = (
        (pull.sum(axis=1), pull.sum(axis=0)),
        (flows.sum(axis=1), flows.sum(axis=0)),
    )
    by_column = np.zeros(flows.shape[1])
    for _ in range(10):
        by_row = (sums[0] - flows @ by_column) / totals[0]
        by_column = (sums[1] - by_row @ flows) / totals[1]
    pull -= flows * (by_row[:, None] + by_column)

    home, work = (np.exp(each[:, :CURVES]).T for each in figures)
    by_curve = (odds.PIVOTS[:, None, None] - case.curves) * pull
    rows = np.flatnonzero(case.intrazonal >= 0)
    own, columns = [np.zeros(len(each)) for each in figures], case.intrazonal[rows]
    own[0][rows] = own[1][columns] = pull[rows, columns]
    factors = home * (by_curve @ work[..., None])[..., 0], work * (home[:, None] @ by_curve)[:, 0]
    affinities = pull @ figures[1][:, CURVES:-1], pull.T @ figures[0][:, CURVES:-1]
    return [np.column_stack([factors[end].T, affinities[end], own[end]]) for end in (0, 1)]


def find_ranges(cases: list[Case], end: int, names: list[str]) -> tuple[odds.Weights, np.ndarray]:
    """Return an end's weights with only the traits' ranges filled in, and their deviations."""
    values = np.vstack(
        [np.column_stack(np.broadcast_arrays(*map(case.traits[end].get, names))) for case in cases]
    )
    least, most = np.quantile(values, [TAIL, 1 - TAIL], axis=0)
    values = values.clip(least, most)
    return odds.Weights(tuple(names), least, values.mean(axis=0), most, None, None), values.std(0)


@one_blas_thread
def fit(cases: list[Case], *, is_placed: bool) -> list[odds.Weights]:
    names = [name for name in cases[0].traits[0] if is_placed or name != odds.SCALE_KM]
    ranges = [find_ranges(cases, end, names) for end in (0, 1)]
    designs = [
        [
            np.pad(blank.centre(own) / deviations, ((0, 0), (0, 1)), constant_values=1)
            for own, (blank, deviations) in zip(case.traits, ranges, strict=True)
        ]
        for case in cases
    ]
    decay = np.array([DECAY if np.ndim(cases[0].traits[0][n]) else REGION_DECAY for n in names])
    random = np.random.default_rng(0)
    # By end, trait and figure. The last trait is the constant.
    weights = np.zeros((2, len(names) + 1, len(odds.FIGURES)))
    weights[:, :-1, CURVES:-1] = random.normal(0, 0.03, weights[:, :-1, CURVES:-1].shape)
    weights[:, -1, :CURVES] = [-1.2, -0.5, -0.5, -0.5]
    order = np.concatenate([random.permutation(len(cases)) for _ in range(EPOCHS)])
    batches = np.array_split(order, len(order) // COUNTIES_A_STEP)
    mean, square = np.zeros_like(weights), np.zeros_like(weights)
    for step, batch in enumerate(batches, 1):
        gradient = np.zeros_like(weights)
        for number in batch:
            case, design = cases[number], designs[number]
            found = find_gradients(case, [design[end] @ weights[end] for end in (0, 1)])
            share = (len(case.flows) / 25) ** SIZE_POWER / len(batch)
            gradient += [share * design[end].T @ found[end] for end in (0, 1)]
        gradient[:, -1, CURVES:-1] = 0  # a constant affinity is undone by the totals
        gradient *= min(1, STEEPEST / np.linalg.norm(gradient))
        gradient[:, :-1] += decay[:, None] * weights[:, :-1]
        mean += 0.1 * (gradient - mean)
        square += 0.01 * (gradient**2 - square)
        length = FIRST_STEP * min(step / 30, 1) * (1 - step / len(batches))
        weights -= length * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-7)
    return [
        blank._replace(slopes=own[:-1] / deviations[:, None], constants=own[-1])
        for own, (blank, deviations) in zip(weights, ranges, strict=True)
    ]


def tabulate(weights: odds.Weights) -> pd.DataFrame:
    rows = np.column_stack([weights.least, weights.mean, weights.most, weights.slopes])
    return pd.DataFrame(
        np.vstack([[0, 0, 0, *weights.constants], rows]),
        [odds.CONSTANT, *weights.traits],
        ["least", "mean", "most", *odds.FIGURES],
    )


def main(data: Path) -> None:
    cases = [
        prepare(county.minutes * KMH / 60, county.minutes, county.flows)
        for county in read_counties(data)
        if county.state not in SET_ASIDE + IN_OTHER_BENCHMARKS
    ]
    tables = {
        (placed, end): tabulate(weights)
        for placed in ("no", "yes")
        for end, weights in zip(odds.ENDS, fit(cases, is_placed=placed == "yes"), strict=True)
    }
    file = ROOT / "nodegeo/allocation/national/weights.csv"
    table = pd.concat(tables, names=["placed", "end", "trait"])
    table.to_csv(file, float_format="%.4f", lineterminator="\n")
    print(f"Fitted to {len(cases)} counties, and wrote {file}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
