"""Search for the few numbers that fit volumes to counts, and hold stations out to test them.

Each number is measured in *steps*: how far it would not be surprising to move. The loss is the
mean absolute error of the logarithms of the volumes, so a wrongly matched station has little say,
plus a pull back to the start. Each trial is an equilibrium, so the search minimises the loss on a
linear model of the trials, within a region that it trusts, and corrects that model as it goes.
"""

import hashlib
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask, adjacency
from nodegeo._utils.progress import Progress, part_of
from nodegeo.network.count_matching import CountMatches
from nodegeo.network.geography import Plane
from nodegeo.network.model import Streets

_ONE_IN = 3
_SAME_SITE_METRES = 50.0

# Vehicles an hour that are added to both volumes, so that an empty street's error is finite.
_FEW_VEHICLES = 25.0
# As shares: the error of a good count; how far the sum may stray from the counts', and the mean
# commute from where it began, at no cost; and the further stray that costs as much as a step.
_COUNTING_ERROR, _FREE_SUM, _FREE_MEAN, _STRAY = 0.02, 0.05, 0.1, 0.01
# In steps.
_PROBE, _TRUSTED, _WORTH_NEW_SLOPES = 0.5, 2.0, 1.0
_ROUNDS, _MOVES, _LEAST_GAIN = 3, 4, 0.1


def number_sites(matches: CountMatches, streets: Streets) -> Ints:
    """Number the stations so that those on one way, or at one place, are alike; -1 with no street.

    The numbers go by road class and then by a hash of the ways, so the file's order has no part.
    """
    streets, station = streets.uncut(), matches.station
    places = streets.along(matches.segment, matches.position)
    tree = KDTree(Plane(*places.T).metres(places))
    near = station[tree.query_pairs(_SAME_SITE_METRES, output_type="ndarray")]
    first_on_way = (
        pd.Series(station).groupby(streets.segments.way[matches.segment]).transform("min")
    )
    links = np.vstack([near, np.column_stack([station, first_on_way])])
    graph = adjacency(links[:, 0], links[:, 1], len(matches.table))
    _, site = connected_components(graph, directed=False)
    keys = pd.Series(
        f"{road_class} {hashlib.sha256(ways.encode()).hexdigest()}"
        for road_class, ways in matches.table[["road_class", "ways"]].to_numpy()
    )
    numbers = np.full(len(site), -1)
    of_site = keys.groupby(site).transform("min")[matches.is_matched]
    numbers[matches.is_matched] = pd.factorize(of_site, sort=True)[0]
    return numbers


def hold_out(sites: Ints) -> Mask:
    """Mark the stations of every third site."""
    return np.asarray((sites >= 0) & (sites % _ONE_IN == 1))


class Trials(Protocol):
    """What the search asks of a model."""

    def measure(self, steps: Floats) -> tuple[Floats, float]:
        """Return the volumes at the stations, and the mean commute."""

    def keep_last(self) -> None:
        """Start later trials from the last one."""


class CountTarget(NamedTuple):
    """The counts to fit to, and the mean commute to stay near, or if it `is_known` to stay at."""

    counted: Floats
    hours: float
    mean: float
    is_known: bool

    def compare(self, volumes: Floats, mean: float) -> Floats:
        """Return the logarithms of modelled over wanted: of each station, the sum and the mean."""
        few = _FEW_VEHICLES * self.hours
        total = (volumes.sum() + few) / (self.counted.sum() + few)
        of_mean = mean / self.mean if mean > 0 and self.mean > 0 else 1.0
        return np.log([*(volumes + few) / (self.counted + few), total, of_mean])

    def find_loss(self, steps: Floats, errors: Floats) -> float:
        """Return the negative log likelihood of Laplace errors, and of the steps."""
        spread = np.hypot(errors[:-2], _COUNTING_ERROR).mean()
        free = [_FREE_SUM, 0.0 if self.is_known else _FREE_MEAN]
        strays = (np.abs(errors[-2:]) - free).clip(0) / _STRAY
        return float(len(self.counted) * np.log(spread) + (steps @ steps + strays @ strays) / 2)


def fit_to_counts(
    trials: Trials, target: CountTarget, bounds: Floats, progress: Progress
) -> Floats:
    """Return the steps that fit best, which are the last to be kept. `bounds` has two rows."""
    low, high = bounds
    steps, size = np.zeros(len(low)), len(low)
    errors = target.compare(*trials.measure(steps))
    trials.keep_last()
    for number in range(_ROUNDS):
        report, start, radius = part_of(progress, number, _ROUNDS), steps, _TRUSTED
        slopes = np.empty((len(errors), size))
        for column, probe in enumerate(np.where(high - steps > steps - low, _PROBE, -_PROBE)):
            report(column / (size + _MOVES))
            probed = target.compare(*trials.measure(steps + probe * np.eye(size)[column]))
            slopes[:, column] = (probed - errors) / probe
        for done in range(_MOVES):
            report((size + done) / (size + _MOVES))
            room = np.clip(bounds - steps, -radius, radius)
            move, hoped = _propose_move(target, steps, errors, slopes, room)
            loss = target.find_loss(steps, errors)
            if loss - hoped < _LEAST_GAIN:
                break
            found = target.compare(*trials.measure(steps + move))
            slopes += np.outer(found - errors - slopes @ move, move) / (move @ move)  # Broyden's
            if target.find_loss(steps + move, found) < loss:
                steps, errors = steps + move, found
                trials.keep_last()
            else:
                radius = np.abs(move).max() / 2
        if np.abs(steps - start).max() < _WORTH_NEW_SLOPES:
            break
    return steps


def _propose_move(
    target: CountTarget, steps: Floats, errors: Floats, slopes: Floats, room: Floats
) -> tuple[Floats, float]:
    from scipy.optimize import minimize  # slow to load

    best = minimize(
        lambda move: target.find_loss(steps + move, errors + slopes @ move),
        np.zeros(len(steps)),
        method="L-BFGS-B",
        bounds=room.T,
    )
    return best.x, float(best.fun)
