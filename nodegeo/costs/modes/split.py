"""Commuters who are split among the modes: their real minutes, and the roads that they load."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.analysis.loads import Loads
from nodegeo.config.modes import DRIVE
from nodegeo.config.transit import TRANSIT
from nodegeo.costs.modes.options import Constants, Held, ModeCosts
from nodegeo.costs.source import Assignable, CostSource, CostSummary, Journeys, ModeFigures
from nodegeo.inputs.mode_shares import MODE_COLUMNS, MODES
from nodegeo.network.edits.selection import Selection
from nodegeo.routing.skims import MatrixSkims


@dataclass(repr=False, eq=False)
class SplitCosts(CostSource):
    """The costs of a run with several modes: each OD pair's mean minutes, over its commuters."""

    options: ModeCosts
    constants: Constants
    #: By segment, origin and destination: the commuters, and the costs that they were matched on.
    flows: Floats
    matched_on: Floats
    #: What the fit of the constants has to say.
    warnings: list[str]

    def __post_init__(self) -> None:
        self.zones, self.unit, self.mode = self.options.zones, "minutes", self.options.mode
        self._constants = self.options.spread(self.constants)

    @property
    def held(self) -> Held:
        """What a scenario keeps."""
        transit = self.options.by_mode.get(TRANSIT)
        return Held(self.options.combination, self.constants, transit.source if transit else None)

    @property
    def for_access(self) -> CostSource:
        return self.options.by_mode[self.mode].source

    @property
    def without_car(self) -> tuple[str, ...]:
        return self.options.settings.no_car if self.mode == DRIVE else ()

    @cached_property
    def skims(self) -> MatrixSkims:
        return self.skim_minutes(None)

    def skim_minutes(self, segment: int | None) -> MatrixSkims:
        """Return the mean minutes of a segment, or of everyone."""
        blocks = self.options.list_blocks()
        return MatrixSkims(np.vstack([self.find_minutes(*ends, segment) for ends in blocks]))

    def find_shares(self, origin: Ints, destination: Ints, segment: int | None = None) -> Floats:
        """Return the modes' shares of some OD pairs: in a segment, or among all their commuters."""
        options = self.options
        if segment is not None or len(options.segments) == 1:
            return options.choose(origin, destination, segment or 0, self._constants).shares
        shares = np.array([self.find_shares(origin, destination, s) for s in options.segments])
        return np.asarray((shares * self.find_mix(origin, destination)[:, None]).sum(axis=0))

    def find_mix(self, origin: Ints, destination: Ints) -> Floats:
        """Return each segment's share of some OD pairs: with no flow, of those who could go."""
        options, flows = self.options, self.flows[:, origin, destination]
        costs = (options.list_costs(origin, destination, each) for each in options.segments)
        can_go = np.array([np.isfinite(each).any(axis=0) for each in costs])
        could = (options.segment_workers[:, origin] + 1e-12) * (can_go | ~can_go.any(axis=0))
        mix = np.where(flows.any(axis=0), flows, could)
        return np.asarray(mix / mix.sum(axis=0))

    def find_minutes(self, origin: Ints, destination: Ints, segment: int | None = None) -> Floats:
        """Return the mean real minutes of some OD pairs; infinite where no mode serves."""
        shares = self.find_shares(origin, destination, segment)
        minutes = np.array([s.minutes[origin, destination] for s in self.options.by_mode.values()])
        mean = (shares * np.where(shares > 0, minutes, 0.0)).sum(axis=0)
        return np.where(shares.any(axis=0), mean, np.inf)

    def find_logsums(self, origin: Ints, destination: Ints, segment: int) -> Floats:
        """Return what some OD pairs feel like by all modes. Only a change in that has a meaning."""
        return self._as_paid.choose(origin, destination, segment, self._constants).logsum

    def count_by_mode(self) -> Floats:
        """Return the commuters by mode, origin and destination."""
        blocks = self.options.list_blocks()
        counts = [self.find_shares(*e) * self.flows[:, e[0], e[1]].sum(axis=0) for e in blocks]
        return np.concatenate(counts, axis=1)

    def describe(self) -> CostSummary:
        options, counts = self.options, self.count_by_mode()
        constants = self.constants.spread(options.modes, np.array([-1]), options.settings)[:, 0]
        residents = counts[:, options.is_resident].sum(axis=(1, 2))
        modes: dict[str, ModeFigures] = {}
        for number, (mode, skims) in enumerate(options.by_mode.items()):
            flows = counts[number]
            commuters, used = float(flows.sum()), flows > 0
            minutes = float(flows[used] @ skims.minutes[used])
            modes[mode] = {
                "commuters": commuters,
                "share": float(residents[number] / (residents.sum() or 1)),
                "mean_minutes": minutes / commuters if commuters else None,
                "constant": float(constants[number]),
                "is_fitted": mode in self.constants.overall,
            }
        return {**options.describe(), "modes": {m: modes[m] for m in MODES if m in modes}}

    def measure_journeys(self, pairs: Ints, flows: Floats, progress: Progress) -> Journeys:
        minutes, unknown = self.find_minutes(*pairs.T), np.full(len(pairs), np.nan)
        return Journeys(minutes, minutes, unknown, unknown, None)

    @cached_property
    def _as_paid(self) -> ModeCosts:
        """With traffic, modes were chosen on the costs of the loop before the last."""
        if DRIVE not in self.options.by_mode:
            return self.options
        return self.options.with_drive(felt=self.options.by_mode[DRIVE].source.matrix().to_numpy())


class DrivenCosts(SplitCosts, Assignable):
    """The same where some drive on streets. Only they are assigned, or have a km or a toll."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.streets = self.roads.streets

    @property
    def roads(self) -> Assignable:
        roads = self.options.by_mode[DRIVE].source
        assert isinstance(roads, Assignable)
        return roads

    def assign(self, batches: Iterable[tuple[Ints, Floats]], progress: Progress) -> Loads:
        """Assign those who drive. The columns of flows are everyone's, and then each group's."""
        driven = ((pairs, flows * self._find_drive_shares(pairs)) for pairs, flows in batches)
        return self.roads.assign(driven, progress)

    def measure_journeys(self, pairs: Ints, flows: Floats, progress: Progress) -> Journeys:
        share = self.find_shares(*pairs.T)[0]
        driven = self.roads.measure_journeys(pairs, flows * share[:, None], progress)
        km, toll = (np.where(share > 0, figure, 0.0) * share for figure in (driven.km, driven.toll))
        journeys = super().measure_journeys(pairs, flows, no_progress)
        return journeys._replace(km=km, toll=toll, loads=driven.loads)

    def find_users(self, pairs: Ints, links: Iterable[Selection]) -> Floats:
        is_driven = self.find_shares(*pairs.T)[0] > 0
        return np.where(is_driven[:, None], self.roads.find_users(pairs, links), 0.0)

    def select_assigned(self, pairs: Ints, flows: pd.DataFrame) -> pd.DataFrame:
        groups = () if self.group_workers is None else self.group_workers.columns
        names = ["flow", *(f"flow_{group}" for group in groups)]
        shares = dict(zip(names, self._find_drive_shares(pairs).T, strict=True))
        driven = {name: flows[name] * share for name, share in shares.items() if name in flows}
        driven["cost"] = self.options.by_mode[DRIVE].minutes[pairs[:, 0], pairs[:, 1]]
        ranges = flows.filter(regex="^flow(_.+)?_p(05|95)$").columns
        return flows.drop(columns=[*MODE_COLUMNS, *ranges], errors="ignore").assign(**driven)

    def _find_drive_shares(self, pairs: Ints) -> Floats:
        """Return a column for everyone, and one for each group."""
        segments, (origin, destination) = [None, *self.options.segment_of_group], pairs.T
        shares = {each: self.find_shares(origin, destination, each)[0] for each in set(segments)}
        return np.column_stack([shares[segment] for segment in segments])


def split_flows(
    options: ModeCosts, constants: Constants, flows: Floats, matched_on: Floats, warnings: list[str]
) -> SplitCosts:
    """Return the costs of flows that are split by these constants."""
    drive = options.by_mode.get(DRIVE)
    kind = DrivenCosts if drive and isinstance(drive.source, Assignable) else SplitCosts
    return kind(options, constants, flows, matched_on, warnings)
