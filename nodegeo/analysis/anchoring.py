"""Anchoring: find the odds that pull a model towards observed flows, as far as their noise allows.

The model is first scaled to the table's own totals by origin and destination, so that a sample or
another year's table will do. Those totals count only where workers or jobs are to spare, to tell
which of them are matched. What is left is taken up from the broad to the fine:

1. Each band of cost is brought to within chance of its observed total.
2. A pair follows the pairs beside it, by as much as pairs in this table are seen to.
3. A pair's odds are multiplied by ``(observed + k) / (modelled + k)``. That is its posterior mean
   if counts are Poisson about means that vary as a gamma, and k comes from how much they vary.
4. That last factor fades where a zone's count has changed since the table was made.

Arrays go by group, row and column. What is `seen` counts records, rather than commuters.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nodegeo._utils.arrays import Floats, Ints, ratio
from nodegeo._utils.progress import Progress
from nodegeo.allocation.odds import FixedOdds, PairOdds
from nodegeo.allocation.problem import Problem, merge_problems
from nodegeo.analysis.calibration import run_expected
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.analysis.sampling import estimate_record_weight

#: The k that is usual between census tracts, and the records' worth of evidence that it counts as.
_USUAL_STRENGTH, _USUAL_EVIDENCE = 10.0, 200.0
_GREATEST_STRENGTH = 1000.0
#: In standard errors: how far from its count a total may stay, and a single pair.
_TOTAL_SLACK, _PAIR_SLACK = 1.0, 3.0
#: A zone's count has changed if it is this many standard errors from a sample's.
_CHANGED = 2.0
#: With this share to spare, a zone's total owes as much to that as to the change since the table.
_MUCH_TO_SPARE, _LITTLE_TO_SPARE = 0.1, 0.01
#: A zone's neighbours count for less by rank: by e for each `_REACH` of them.
_NEIGHBOURS, _REACH, _LANDMARKS = 20, 6.0, 64
#: These keep a few records from moving the pairs beside them, or from showing that pairs follow.
_NEIGHBOUR_STRENGTH, _RIDGE = 15.0, 4.0
_BAND_ROUNDS, _FURNESS_ROUNDS, _MATCHINGS = 12, 200, 6
_BALANCED, _REACHED = 1e-4, 5e-3
#: No possible pair is taken to have less than this share of its flow when cost is ignored.
_FAINTEST = 1e-9


class Anchor(NamedTuple):
    """The odds for each group, or one set for all; and how they came about."""

    odds: list[FixedOdds]
    #: The modelled flow, in commuters, at which a pair's count and the model weigh the same.
    strength: float
    record_weight: float
    #: The share of commuters taken to be new, from the changes in the zones' counts.
    turnover: float


def add_odds(problems: Sequence[Problem], odds: Sequence[PairOdds]) -> list[Problem]:
    """Give the groups further odds: one set each, or the same for all."""
    changed, number = [], 0
    for problem in problems:
        groups = []
        for group in problem.groups:
            hazard = group.hazard._replace(odds=(*group.hazard.odds, odds[number % len(odds)]))
            groups.append(group._replace(hazard=hazard))
            number += 1
        changed.append(replace(problem, groups=tuple(groups)))
    return changed


def fit_anchor(
    problems: Sequence[Problem], observation: Observation, progress: Progress
) -> Anchor | None:
    """Return the anchor of problems that hold their skims; None if no observed trip is possible."""
    grid, weight = Grid(problems, observation), estimate_record_weight(observation.flows)
    floor = _FAINTEST * _ignore_cost(grid)

    def run(problems: Sequence[Problem]) -> Floats:
        by_group = run_expected(problems, by_group=bool(observation.by_group))
        flows = [grid.sum_pairs(f.origin, f.destination, f.flow) for f in by_group]
        return np.asarray(np.maximum(flows, floor))

    tables = observation.by_group or [observation.flows]
    seen = np.array([grid.dense(table) for table in tables]) * (floor > 0) / weight
    if not seen.any():
        return None
    flows, is_pooled = run(problems), len(problems) == 1
    if is_pooled or len(flows) == 1:
        shifted = _follow_totals(grid, problems, flows, seen)
    else:
        each = zip(problems, flows[:, None], seen[:, None], strict=True)
        shifted = np.vstack([_follow_totals(grid, [own], *tables) for own, *tables in each])
    factors, strength, turnover = _find_factors(grid, shifted, seen, is_pooled=is_pooled)
    wanted = _furness(shifted * factors, shifted, is_pooled=is_pooled)
    # The race does not keep ratios of odds exactly as Furness does, so what it misses is added.
    log_odds = np.log(factors * ratio(shifted, flows, 1.0))
    for done in range(1, _MATCHINGS + 1):
        odds = [FixedOdds(grid.row_of, grid.column_of, table) for table in log_odds]
        progress(done / (_MATCHINGS + 1))
        flows = run(add_odds(problems, odds))
        if abs(flows - wanted).sum() <= 2 * _REACHED * wanted.sum():
            break
        log_odds = log_odds + np.log(ratio(np.maximum(wanted, floor), flows, 1.0))
    return Anchor(odds, strength * weight, weight, turnover)


def _ignore_cost(grid: Grid) -> Floats:
    """Return rough flows that are above 0 in every cell that some worker could take."""
    tables = []
    for problem in grid.problems:
        for group in problem.groups:
            zones = np.flatnonzero(group.workers), np.flatnonzero(problem.jobs)
            shares = problem.jobs[zones[1]] / (problem.jobs.sum() or 1)
            flows = np.outer(group.workers[zones[0]], shares)
            tables.append(
                grid.sum_matrix(*zones, flows * np.isfinite(problem.admitted_costs(*zones)))
            )
    by_group = np.array(tables)
    return by_group if grid.observation.by_group else by_group.sum(axis=0, keepdims=True)


def _follow_totals(grid: Grid, problems: Sequence[Problem], flows: Floats, seen: Floats) -> Floats:
    """Move flows to the zones whose jobs, or workers, are seen to be matched, if some are spare."""
    everyone = merge_problems(problems)
    totals = everyone.workers.sum(), everyone.jobs.sum()
    if not seen.any() or (spare := 1 - min(totals) / max(totals)) < _LITTLE_TO_SPARE:
        return flows
    workers = problems[0].by_group() if len(flows) > 1 else [everyone.workers]
    rows, columns = zip(*(grid.observation.margins(w, everyone.jobs) for w in workers), strict=True)
    side, sides = int(totals[1] > totals[0]), (2, (0, 1))
    most = (np.array(rows)[:, grid.rows, None], columns[0][grid.columns])[side]

    covered = np.array([grid.drop_uncovered(table) for table in flows])
    covered *= (seen.sum(axis=2, keepdims=True) > 0) & (seen.sum(axis=(0, 1)) > 0)
    counted, modelled = (table.sum(sides[side], keepdims=True) for table in (seen, covered))
    modelled *= counted.sum() / modelled.sum()
    margins = [flows.sum(axes, keepdims=True) for axes in sides]
    wanted = margins[side] * (counted + _USUAL_STRENGTH) / (modelled + _USUAL_STRENGTH)
    for _ in range(_FURNESS_ROUNDS):
        wanted = np.minimum(wanted * margins[side].sum() / wanted.sum(), most)
    margins[side] += (wanted - margins[side]) / (1 + (_MUCH_TO_SPARE / spare) ** 2)
    return _furness(flows, margins[0] * margins[1] / margins[side].sum(), is_pooled=True)


def _find_factors(
    grid: Grid, flows: Floats, seen: Floats, *, is_pooled: bool
) -> tuple[Floats, float, float]:
    """Return what multiplies each cell's odds, the strength k, and the turnover."""
    covered = np.array([grid.drop_uncovered(table) for table in flows])
    balance = partial(_furness, like=seen, is_pooled=is_pooled)
    factors = _meet_totals(grid, covered, seen, is_pooled=is_pooled)
    model = balance(covered * factors)
    step = _follow_neighbours(grid, seen.sum(axis=0), model.sum(axis=0))
    factors, model = factors * step, balance(model * step)

    everyone, modelled = seen.sum(axis=0), model.sum(axis=0)
    strength = _estimate_strength(everyone[None], modelled[None])
    posterior = _limit_miss(_shrink(modelled, everyone, strength), everyone, _PAIR_SLACK)
    step = ratio(posterior, modelled, 1.0)[None]
    if len(flows) > 1:
        taken_up = model / (modelled + strength)
        own = _shrink(model * step, seen, _estimate_strength(seen, model * step, taken_up))
        step = ratio(_limit_miss(own, seen, _PAIR_SLACK), model, 1.0)
    kept = _estimate_share_kept(everyone, covered.sum(axis=0))
    turnover = 1 - float((kept * everyone).sum() / everyone.sum())
    factors = factors * (1 + kept * (step - 1))
    # Large flows are followed more than small ones, and are the shorter, which moves the bands.
    factors *= _meet_totals(grid, covered * factors, seen, is_pooled=is_pooled)
    return factors, strength, turnover


def _meet_totals(grid: Grid, flows: Floats, seen: Floats, *, is_pooled: bool) -> Floats:
    """Return the factors that bring each group's bands of cost to within chance of their counts."""
    group = np.arange(len(flows))[:, None, None]
    band = np.searchsorted(grid.band_starts, grid.costs, side="right")
    band[grid.intrazonal_cells] = 0
    classes = [group * (band.max() + 1) + band]
    if is_pooled and len(flows) > 1:  # and which of the jobs each group takes
        columns = group * grid.shape[1] + np.arange(grid.shape[1])
        classes.append(np.broadcast_to(columns, flows.shape))
    factors = np.ones(flows.shape)
    for _ in range(_BAND_ROUNDS):
        flows, step = _furness(flows, seen, is_pooled=is_pooled), np.ones(flows.shape)
        for member in classes:
            counted = np.bincount(member.ravel(), seen.ravel()).astype(float)
            modelled = np.bincount(member.ravel(), flows.ravel()).astype(float)
            step *= ratio(_limit_miss(modelled, counted, _TOTAL_SLACK), modelled, 1.0)[member]
        factors, flows = factors * step, flows * step
        if abs(step - 1).max() < _REACHED:
            break
    return factors


def _furness(flows: Floats, like: Floats, *, is_pooled: bool) -> Floats:
    """Scale flows to another table's totals. Groups that share their jobs share each column's."""
    axes = (0, 1) if is_pooled else 1
    rows, columns = like.sum(axis=2), like.sum(axis=axes, keepdims=True)[:, 0]
    by_row, by_column = np.zeros(rows.shape), np.ones((len(flows), flows.shape[2]))
    for _ in range(_FURNESS_ROUNDS):
        # Not BLAS, whose last digits go by the number of cores.
        leaving = np.einsum("god,gd->go", flows, by_column)
        if abs(leaving * by_row - rows).sum() <= _BALANCED * rows.sum():
            break
        by_row = ratio(rows, leaving, 0.0)
        arriving = np.einsum("god,go->gd", flows, by_row)
        arriving = arriving.sum(axis=0, keepdims=True) if is_pooled else arriving
        by_column[:] = ratio(columns, arriving, 0.0)
    return np.asarray(flows * by_row[:, :, None] * by_column[:, None])


def _shrink(model: Floats, seen: Floats, strength: float) -> Floats:
    return np.asarray(model * (seen + strength) / (model + strength))


def _limit_miss(model: Floats, seen: Floats, errors: float) -> Floats:
    """Bring flows to within so many standard errors of their counts."""
    slack = errors * np.sqrt(seen + 1)
    return np.asarray(np.clip(model, seen - slack, seen + slack))


def _estimate_strength(seen: Floats, model: Floats, taken_up: Floats | float = 0.0) -> float:
    """Return k, where counts vary by ``model + model**2 / k``.

    Misses are enlarged by what fitting has `taken_up` of them, and the two totals have.
    """
    totals = np.maximum(seen.sum(axis=(1, 2), keepdims=True), 1.0)
    rows, columns = (seen.sum(axis, keepdims=True) / totals for axis in (2, 1))
    free = (1 - rows) * (1 - columns) * (1 - taken_up)
    weights = ((model > 0) & (free > 1e-6)) / (model + _USUAL_STRENGTH)
    excess = (weights * (ratio((seen - model) ** 2, free, 0.0) - seen)).sum()
    evidence = (weights * model**2).sum()
    spread = (excess + _USUAL_EVIDENCE / _USUAL_STRENGTH) / (evidence + _USUAL_EVIDENCE)
    return float(1 / max(spread, 1 / _GREATEST_STRENGTH))


def _follow_neighbours(grid: Grid, seen: Floats, model: Floats) -> Floats:
    """Return each cell's factor from the cells that share one end with it, and are near the other.

    No cell is its own neighbour, so a regression on them shows honestly how much they tell.
    """
    from scipy.optimize import nnls  # slow to load, and most runs fit nothing

    strength, between_zones = _estimate_strength(seen[None], model[None]), np.ones(grid.shape)
    between_zones[grid.intrazonal_cells] = 0.0
    weights = between_zones / (1 + model / strength)
    origins, destinations = _find_neighbours(grid.costs), _find_neighbours(grid.costs.T)
    sums = [[origins @ x, (destinations @ x.T).T] for x in (seen * weights, model * weights)]
    counted, modelled = np.array(sums) + _NEIGHBOUR_STRENGTH
    signs = np.log(counted / modelled) * between_zones
    slopes, fitted = np.zeros(len(signs)), model
    for _ in range(3):
        trust = 1 / (1 + fitted / strength)
        curve = np.einsum("pod,qod->pq", signs * (fitted * trust), signs) + _RIDGE * np.eye(2)
        gain = np.einsum("pod,od->p", signs, (seen - fitted) * trust) - _RIDGE * slopes
        root = np.linalg.cholesky(curve)
        slopes = nnls(root.T, np.linalg.solve(root, gain + curve @ slopes))[0].clip(max=2.0)
        factors = np.exp(np.einsum("p,pod->od", slopes, signs))
        fitted = _furness((model * factors)[None], seen[None], is_pooled=True)[0]
    return np.asarray(factors)


def _find_neighbours(costs: Floats) -> csr_array:
    """Return weights for each row's nearest rows: those whose costs are most like its own."""
    from scipy.spatial.distance import cdist

    size = len(costs)
    marks = costs[:, :: -(-costs.shape[1] // _LANDMARKS)]
    marks = np.minimum(marks, 2 * marks.max(where=np.isfinite(marks), initial=0.0))
    apart = cdist(marks, marks)
    np.fill_diagonal(apart, np.inf)
    nearest: Ints = np.argsort(apart, axis=1, kind="stable")[:, : min(_NEIGHBOURS, size - 1)]
    weights = np.tile(np.exp(-np.arange(nearest.shape[1]) / _REACH), size)
    starts = np.arange(size + 1) * nearest.shape[1]
    return csr_array((weights, nearest.ravel(), starts), shape=(size, size))


def _estimate_share_kept(seen: Floats, flows: Floats) -> Floats:
    """Return the share of each cell's commuters who could be the same in the table and the run."""
    flows = flows * (seen.sum(axis=1, keepdims=True) > 0) * (seen.sum(axis=0) > 0)
    sampled, kept = seen.sum() / flows.sum(), np.ones(seen.shape)
    for axis in (1, 0):
        then, now = seen.sum(axis, keepdims=True), flows.sum(axis, keepdims=True) * sampled
        chance = _CHANGED**2 * max(1 - sampled, 0.0) * now
        change = np.sqrt(np.maximum((then - now) ** 2 - chance, 0.0))
        kept *= 1 - ratio(change, np.maximum(then, now), 0.0)
    return kept
