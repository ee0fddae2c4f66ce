"""The national hazard's odds, from the traits of a pair's two ends and a table of weights.

H is a sum of four curves that rise with cost. Each is multiplied by a factor of the origin and one
of the destination, which are exponentials and so above 0. So whatever the weights, H rises with
cost. To that are added two *affinities*, products of a figure from each end, and a bonus for
working in one's own zone. `scripts/fit_national_hazard.py` makes the table.
"""

import csv
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.threads import map_row_blocks, one_blas_thread
from nodegeo.allocation.odds import GroupPairs

CURVES = ("linear", "logarithm", "short_trips", "neighbours")
#: What the table gives a zone.
FIGURES = (*CURVES, "affinity_1", "affinity_2", "own_zone")
ENDS = ("origin", "destination")
#: The trait that a region has only if its zones have places on the map. It has its own weights.
SCALE_KM = "scale_km"
CONSTANT = "constant"

#: The cost, in scales, at which the curve for short trips is half way up.
_SHORT = 0.3
#: That for neighbours is half way up at this many times the sum of the two ends' spacings.
_NEIGHBOURS = 1.4
#: Taken off each curve before it is multiplied: about its height at a cost of one scale.
PIVOTS = np.array([1.0, np.log(2), 1 / (1 + _SHORT), 1.0])
#: A trip within a zone counts as these shares of its cost and of the zone's spacing.
_OWN_COST, _OWN_SPACING = 0.7, 0.4
_MOST_COST = 1e100


class Weights(NamedTuple):
    """The weights of one end. A row for each trait, which is first held to its range."""

    traits: tuple[str, ...]
    least: Floats
    mean: Floats
    most: Floats
    #: By trait and figure, for each unit that the trait is above its mean.
    slopes: Floats
    constants: Floats

    def centre(self, traits: Mapping[str, Floats | float]) -> Floats:
        """Return each zone's traits in a row, less their means. One that is unknown is 0."""
        values = np.column_stack(np.broadcast_arrays(*(traits[name] for name in self.traits)))
        return np.asarray(np.nan_to_num(values.clip(self.least, self.most) - self.mean))

    def weigh(self, traits: Mapping[str, Floats | float]) -> Floats:
        """Return each zone's `FIGURES` in a row."""
        return np.asarray(np.einsum("zt,tf->zf", self.centre(traits), self.slopes) + self.constants)


@cache
def read_weights(end: str, *, is_placed: bool) -> Weights:
    """Return the weights of origins or destinations, for zones with places on the map or none."""
    lines = files(__package__).joinpath("weights.csv").read_text("utf-8").splitlines()
    rows = {
        row["trait"]: [float(row[key]) for key in ("least", "mean", "most", *FIGURES)]
        for row in csv.DictReader(lines)
        if (row["end"], row["placed"]) == (end, "yes" if is_placed else "no")
    }
    constants, table = np.array(rows.pop(CONSTANT)), np.array(list(rows.values()))
    return Weights(tuple(rows), table[:, 0], table[:, 1], table[:, 2], table[:, 3:], constants[3:])


class End(NamedTuple):
    """What the odds need of the origins, or of the destinations."""

    #: The zones that have workers, or jobs, in rising order. The rest is by these.
    zones: Ints
    figures: Floats
    #: In scales.
    spacing: Floats
    #: The user's own, on the curves.
    multiplier: Floats
    #: Added to H, to balance the odds.
    offset: Floats

    def select(self, zones: Ints) -> "End":
        """Return some of the zones."""
        rows = self.zones.searchsorted(zones)
        return End(
            zones, self.figures[rows], self.spacing[rows], self.multiplier[rows], self.offset[rows]
        )


class NationalOdds(NamedTuple):
    """The national hazard of one set of zones. Only its costs are left to vary."""

    scale: float
    origins: End
    destinations: End

    @one_blas_thread
    def add_to(self, hazard: Floats, pairs: GroupPairs) -> None:
        costs, work = pairs.find_costs(), self.destinations.select(pairs.destinations)

        def add(rows: slice) -> None:
            home, intrazonal = self.origins.select(pairs.origins[rows]), pairs.intrazonal[rows]
            curves = trace_curves(costs[rows] / self.scale, home.spacing, work.spacing, intrazonal)
            multipliers = home.multiplier[:, None], work.multiplier[:, None]
            block = hazard[rows]
            block += sum_curves(curves, home.figures, work.figures, intrazonal, multipliers)
            block += home.offset[:, None]
            block += work.offset

        map_row_blocks(add, *hazard.shape)


def trace_curves(
    costs: Floats, origin_spacing: Floats, destination_spacing: Floats, intrazonal: Ints
) -> Iterator[Floats]:
    """Yield each of `CURVES`, at costs in scales. It overwrites `costs`.

    Each is 0 at a cost of 0, and below that is its own mirror image, for pull.
    """
    rows = np.flatnonzero(intrazonal >= 0)
    own = rows, intrazonal[rows]
    costs[own] = _OWN_COST * costs[own] + _OWN_SPACING * origin_spacing[rows]
    costs = costs.clip(-_MOST_COST, _MOST_COST, out=costs)
    sizes = abs(costs)
    yield costs
    yield np.copysign(np.log1p(sizes), costs)
    yield costs / (sizes + _SHORT)
    squares = np.square(sizes / np.add.outer(origin_spacing, destination_spacing))
    yield np.copysign(squares / (squares + _NEIGHBOURS**2), costs)


def sum_curves(
    curves: Iterator[Floats],
    origins: Floats,
    destinations: Floats,
    intrazonal: Ints,
    multipliers: tuple[Floats | float, Floats | float] = (1.0, 1.0),
) -> Floats:
    """Return H, from the curves and the `FIGURES` of each end."""
    home, work = (np.exp(each[:, : len(CURVES)]) for each in (origins, destinations))
    affinities = slice(len(CURVES), -1)
    hazard = (
        -np.hstack([home * PIVOTS, origins[:, affinities]])
        @ np.hstack([work, destinations[:, affinities]]).T
    )
    home, work = home * multipliers[0], (work * multipliers[1]).T.copy()
    for number, curve in enumerate(curves):
        hazard += curve * home[:, number, None] * work[number]
    rows = np.flatnonzero(intrazonal >= 0)
    hazard[rows, intrazonal[rows]] -= origins[rows, -1] + destinations[intrazonal[rows], -1]
    return np.asarray(hazard)
