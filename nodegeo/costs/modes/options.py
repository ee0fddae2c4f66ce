"""Every mode's costs, and the combined cost that workers are matched on.

Workers fall into *segments*: those who may go by any mode, and then any who have no car.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio
from nodegeo._utils.threads import row_blocks
from nodegeo.analysis.mode_choice import Choice, Scale, Trips, choose_modes, fit_constants
from nodegeo.config.modes import DRIVE, TRANSIT_CONSTANT, ModeSettings
from nodegeo.config.transit import TRANSIT
from nodegeo.costs.source import CostSource, CostSummary, ZoneSystem
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.routing.skims import MatrixSkims

# Per minute, in the rough gravity model that stands in for the flows until there are any.
_ROUGH_DECAY = 0.07
_MOST_ROUGH_PAIRS, _PAIRS_AT_ONCE = 250_000, 1_000_000
# Minutes. Shares that the rough flows cannot give must not bar a mode from the combined cost.
_MOST_ROUGH_CONSTANT = 240.0
_DECIMALS = 5


class ModeSkims(NamedTuple):
    """One mode's matrices, by origin and destination."""

    source: CostSource
    #: As the logit takes them: in minutes of driving, without the constant. It is infinite where
    #: the mode is no option.
    felt: Floats
    minutes: Floats

    @property
    def minutes_if_option(self) -> Floats:
        """The real minutes, infinite where the mode is no option."""
        return np.where(np.isfinite(self.felt), self.minutes, np.inf)


class GivenShares(NamedTuple):
    """The shares to meet, with a column for each mode that has any."""

    overall: pd.Series
    #: A row for each of the base's zones, NaN for one that has none. None if they are overall.
    by_zone: pd.DataFrame | None = None


class Constants(NamedTuple):
    """Minutes that are added to each mode's cost: overall, and in the zones that have their own."""

    overall: pd.Series
    by_zone: pd.DataFrame = pd.DataFrame()

    def spread(self, modes: list[str], rows: Ints, settings: ModeSettings) -> Floats:
        """Return them by mode and zone. Only transit can be new, and have none."""
        given = settings.transit_constant
        assumed = self.overall.iloc[0] + (TRANSIT_CONSTANT if given is None else given)
        overall = self.overall.reindex(modes, fill_value=assumed).to_numpy()
        own = self.by_zone.reindex(index=rows, columns=modes).to_numpy(dtype=float)
        return np.asarray(np.where(np.isnan(own), overall, own).T)


class Combination(NamedTuple):
    """How the base combines the modes' costs for the matching. Its scenarios do the same."""

    constants: Constants
    scale: Scale


class Held(NamedTuple):
    """What was fitted to the base, and holds for its scenarios."""

    combination: Combination
    constants: Constants
    #: Transit is an option where it beats walking. If that were the scenario's walk, closing a
    #: footbridge would add an option, and read as a gain.
    transit: CostSource | None = None


@dataclass(repr=False, eq=False)
class ModeCosts(CostSource):
    """The costs of several modes. Its skims are their combined cost, for workers with a car."""

    zones: ZoneSystem
    #: The first is the main mode.
    by_mode: Mapping[str, ModeSkims]
    settings: ModeSettings
    given: GivenShares
    held: Held | None = None

    def __post_init__(self) -> None:
        self.unit, self.mode = "minutes", self.modes[0]

    @property
    def modes(self) -> list[str]:
        """The modes' names."""
        return list(self.by_mode)

    @property
    def segments(self) -> range:
        """The numbers of the segments."""
        return range(2 if self.settings.no_car else 1)

    @property
    def segment_of_group(self) -> list[int]:
        """Each group's segment. Empty if there are no groups."""
        groups = () if self.group_workers is None else self.group_workers.columns
        return [int(name in self.settings.no_car) for name in groups]

    @property
    def is_resident(self) -> Mask:
        """Whether each origin is inside the area. Shares are those of its residents."""
        return ~mark_outside(self.zones.table)[self.zones.origins]

    @property
    def car_free_modes(self) -> list[str]:
        """The modes that give workers with no car their access.

        A bike is quicker than most buses, so it would hide them. It counts only where it is usual.
        """
        shares = self.given.overall.drop(DRIVE, errors="ignore")
        return [mode for mode in self.modes[1:] if mode != "bike" or shares[mode] == shares.max()]

    @cached_property
    def segment_workers(self) -> Floats:
        """The workers by segment and origin."""
        if not self.settings.no_car or self.group_workers is None:
            return np.array([self.workers], dtype=float)
        is_in = np.equal.outer(self.segments, self.segment_of_group)
        return np.asarray(is_in @ self.group_workers.to_numpy(dtype=float).T)

    @cached_property
    def skims(self) -> MatrixSkims:
        return MatrixSkims(self.combine(0, self.combination))

    def describe(self) -> CostSummary:
        summary: CostSummary = {}
        for skims in reversed(list(self.by_mode.values())):
            summary |= skims.source.describe()
        return summary

    def with_drive(self, **changes: object) -> Self:
        """Return the same with some of the drive's `ModeSkims` changed, as traffic does."""
        drive = ModeSkims._make((self.by_mode[DRIVE]._asdict() | changes).values())
        changed = replace(self, by_mode={**self.by_mode, DRIVE: drive})
        changed.combination = self.combination
        return changed

    def skim_reach(self, *modes: str) -> Floats:
        """Return the real minutes by the quickest of some modes. A rider walks to the nearest jobs.

        Where only a scenario has transit, those walks would pass for a gain, and are left out.
        """
        minutes = np.full((len(self.workers), len(self.jobs)), np.inf)
        for mode, skims in self.by_mode.items():
            if mode in modes or (mode == "walk" and TRANSIT in modes):
                walks = mode == TRANSIT and mode in self.given.overall
                minutes = np.minimum(minutes, skims.minutes if walks else skims.minutes_if_option)
        return minutes

    def list_costs(self, origin: Ints, destination: Ints, segment: int) -> Floats:
        """Return what some OD pairs feel like to a segment, by mode."""
        costs = np.array([skims.felt[origin, destination] for skims in self.by_mode.values()])
        if segment and DRIVE in self.by_mode:
            costs[0] = np.inf
        return costs

    def list_trips(self, flows: Floats) -> Trips:
        """Turn a matrix of flows for each segment into trips, whose areas are their origins."""
        segment, origin, destination = np.nonzero(flows)
        costs = self.list_costs(origin, destination, 0)
        if DRIVE in self.by_mode:
            costs[0, segment > 0] = np.inf
        return Trips(origin, flows[segment, origin, destination], costs)

    def choose(self, origin: Ints, destination: Ints, segment: int, constants: Floats) -> Choice:
        """Apply the logit to some OD pairs, with `constants` by mode and origin."""
        costs = self.list_costs(origin, destination, segment) + constants[:, origin]
        return choose_modes(costs, self.settings.sensitivity)

    def spread(self, constants: Constants) -> Floats:
        """Return constants by mode and origin."""
        return constants.spread(self.modes, self.zones.origins, self.settings)

    def list_blocks(self) -> list[tuple[Ints, Ints]]:
        """Return the origins and destinations of blocks of rows that make up the matrix."""
        origins, destinations = (np.arange(len(ends)) for ends in self.zones[1:])
        blocks = row_blocks(len(origins), len(destinations), _PAIRS_AT_ONCE) or [slice(0)]
        return [(origins[rows, None], destinations[None]) for rows in blocks]

    def combine(self, segment: int, combination: Combination) -> Floats:
        """Return what a segment is matched on: its logsums, as the main mode's minutes."""
        constants = self.spread(combination.constants)
        logsums = (self.choose(*ends, segment, constants).logsum for ends in self.list_blocks())
        return np.vstack(list(map(combination.scale.convert, logsums))).round(_DECIMALS)

    @cached_property
    def combination(self) -> Combination:
        """The base's. It needs constants before there are flows, so it takes rough ones.

        That keeps the combined cost apart from the hazard, which can then be fitted to it.
        """
        if self.held:
            return self.held.combination
        origins, destinations = (len(ends) for ends in self.zones[1:])
        rows = np.flatnonzero(self.is_resident)[:: 1 + origins * destinations // _MOST_ROUGH_PAIRS]
        ends = rows[:, None], np.arange(destinations)[None]
        costs = np.stack([self.list_costs(*ends, segment) for segment in self.segments], axis=1)
        odds = np.exp(-_ROUGH_DECAY * costs.min(axis=0)) * self.jobs.to_numpy(dtype=float)
        flows = odds * ratio(self.segment_workers[:, rows], odds.sum(axis=2), 0.0)[..., None]
        trips = Trips(np.zeros(np.count_nonzero(flows), int), flows[flows > 0], costs[:, flows > 0])
        shares, sensitivity = self.given.overall[self.modes].to_numpy(), self.settings.sensitivity
        fitted = fit_constants(trips, shares[:, None], sensitivity, 0 * shares, steps=20)[:, 0]
        fitted = (fitted - fitted[0]).clip(-_MOST_ROUGH_CONSTANT, _MOST_ROUGH_CONSTANT)
        logsums = choose_modes(costs[:, 0] + fitted[:, None, None], sensitivity).logsum
        main = self.by_mode[self.mode].source.skims.block(rows, ends[1][0])
        return Combination(Constants(pd.Series(fitted, self.modes)), Scale.between(logsums, main))
