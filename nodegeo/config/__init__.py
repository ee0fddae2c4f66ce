"""Every setting, with its default. Python arguments are checked by the same sections.

The ``#:`` comment above each key is its entry in docs/configuration.md. It ends in "Default: ..."
if the value in the code does not tell that. After a change, run scripts/write_reference.py.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from nodegeo._utils.text import suggestion
from nodegeo.config.access import AccessSettings
from nodegeo.config.allocation import AllocationSettings, CalibrationSettings
from nodegeo.config.counts import CountSettings
from nodegeo.config.critical import CriticalSettings
from nodegeo.config.districts import DistrictSettings
from nodegeo.config.download import DownloadSettings
from nodegeo.config.hazard import AUTO
from nodegeo.config.limits import LimitSettings
from nodegeo.config.mode_checks import check_modes
from nodegeo.config.modes import ModeSettings
from nodegeo.config.network import CostSettings, NetworkSettings, SnappingSettings
from nodegeo.config.output import OutputSettings
from nodegeo.config.scenario import BASE, STREET_EDITS, ComparisonSettings, Scenario
from nodegeo.config.sites import SiteSettings
from nodegeo.config.traffic import CONGESTED, TrafficSettings
from nodegeo.config.transit import TRANSIT, TransitSettings
from nodegeo.config.types import OBSERVED, ONE_OR_MORE, Section, is_given
from nodegeo.config.zones import (
    CensusSettings,
    DestinationSettings,
    ObservedSettings,
    OriginSettings,
    ZoneSettings,
)


class Config(Section):
    """A whole configuration."""

    #: The streets. Give one of `file`, `place` and `boundary`, or none to fetch around the zones.
    #: See docs/streets.md.
    network: NetworkSettings = NetworkSettings()
    #: Your own skims, in place of `[network]` and `[snapping]`. See docs/inputs.md.
    costs: CostSettings | None = None
    #: US census data, in place of `[zones]`. Give one of `place`, `county`, `boundary` and `state`,
    #: or files. `county`, `state` and the files each take a list. See docs/census.md.
    census: CensusSettings | None = None
    #: The zones, with their workers and jobs. See docs/zones.md.
    zones: ZoneSettings | None = None
    #: With `[destinations]`, in place of `[zones]`: the same keys but `jobs`.
    origins: OriginSettings | None = None
    #: With `[origins]`: the keys of `[zones]` but `workers`.
    destinations: DestinationSettings | None = None
    #: What to add the results up by. Give `column` or `file`. See docs/zones.md.
    districts: DistrictSettings | None = None
    #: How zones join the streets. See docs/zones.md.
    snapping: SnappingSettings = SnappingSettings()
    #: Trip distribution. `hazard` and `seed` may stay as you switch methods. See docs/method.md,
    #: docs/hazards.md and docs/forecasts.md.
    allocation: AllocationSettings = AllocationSettings()
    #: Timetables. See docs/transit.md.
    transit: TransitSettings | None = None
    #: Several modes in one run. See docs/transit.md.
    modes: ModeSettings | None = None
    #: The rush hour. The empty table is enough. A key "by class" takes one number, or a table such
    #: as `{ motorway = 4, default = 1 }`. See docs/traffic.md.
    traffic: TrafficSettings | None = None
    #: Vehicles counted in the period of `[traffic]`. See docs/how-to/counts.md.
    counts: CountSettings | None = None
    #: Counted flows, to measure the run against, to fit to, or to sum. See docs/inputs.md.
    observed: ObservedSettings | None = None
    #: For `calibrate`. With neither target, it fits to the flows. See docs/calibration.md.
    calibration: CalibrationSettings | None = None
    #: What counts as near. See docs/access.md.
    accessibility: AccessSettings | None = None
    #: One for each scenario. See docs/scenarios.md.
    scenario: Annotated[tuple[Scenario, ...], ONE_OR_MORE] = ()
    #: Candidates for homes or jobs, which `compare` ranks. See docs/how-to/sites.md.
    sites: SiteSettings | None = None
    #: For `compare`. See docs/comparison.md.
    comparison: ComparisonSettings = ComparisonSettings()
    #: For `critical`, which needs none of these. See docs/how-to/bridges.md.
    critical: CriticalSettings | None = None
    #: Servers and the cache. See docs/streets.md.
    download: DownloadSettings = Field(default={}, validate_default=True)
    #: Each is checked before the memory is taken. See docs/inputs.md.
    limits: LimitSettings = LimitSettings()
    #: What is written. See docs/outputs.md.
    output: OutputSettings = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _check_zone_source(self) -> Self:
        if self.zones and (self.origins or self.destinations):
            raise ValueError("has [zones] as well as [origins] or [destinations]. Keep one kind.")
        if bool(self.origins) != bool(self.destinations):
            raise ValueError("has only one of [origins] and [destinations]. Add the other.")
        if self.census and (self.zones or self.origins):
            raise ValueError("has both [census] and zones of its own. Keep one kind.")
        return self

    @model_validator(mode="after")
    def _check_cost_source(self) -> Self:
        if self.costs and (self.network.file or self.network.place or self.network.boundary):
            raise ValueError("has both [costs] and streets under [network]. Keep one.")
        if self.costs and self.output.select_links:
            raise ValueError("has `select_links`, but [costs] has no streets. Remove one.")
        for scenario in self.scenario:
            used = [key for key in STREET_EDITS if is_given(getattr(scenario, key))]
            if self.costs and used:
                raise ValueError(
                    f"has `{used[0]}` in the scenario '{scenario.name}', but [costs] has no "
                    'streets. Give the scenario a matrix of its own, as costs = "after.omx".'
                )
            if scenario.costs and not self.costs:
                raise ValueError(
                    f"has `costs` in the scenario '{scenario.name}', but the base runs on streets. "
                    "Give the base's matrix under [costs]."
                )
        return self

    @model_validator(mode="after")
    def _check_traffic(self) -> Self:
        if self.counts and not self.traffic:
            raise ValueError("has [counts], which are of vehicles, but no [traffic]. Add that.")
        if self.traffic and self.costs:
            raise ValueError("has [traffic], but [costs] has no streets to load. Remove one.")
        if self.traffic and self.network.mode != "drive":
            raise ValueError(
                f'has [traffic], which is of cars, and mode = "{self.network.mode}". Remove one.'
            )
        return self

    @model_validator(mode="after")
    def _check_transit(self) -> Self:
        if self.transit and self.costs:
            raise ValueError("has both [costs] and [transit]. Keep one.")
        if self.network.mode == TRANSIT and not self.transit and not self.costs:
            raise ValueError(
                f'has mode = "{TRANSIT}", but no [transit]. Add that, with feeds = ["gtfs.zip"].'
            )
        if self.network.mode == TRANSIT and self.output.select_links:
            raise ValueError("has `select_links`, but transit loads no streets. Remove one.")
        return self

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        check_modes(self.modes, self.network, self.transit, self.scenario, self.costs is not None)
        target = self.calibration
        is_of_lengths = target and (target.mean_cost is not None or target.trip_lengths is not None)
        if self.modes and is_of_lengths and not self.traffic:
            raise ValueError(
                "has [modes], and `mean_cost` or `trip_lengths` in [calibration], which are fitted "
                "on one mode's costs. Calibrate to observed flows, or without [modes]."
            )
        return self

    @model_validator(mode="after")
    def _require_observed(self) -> Self:
        sets = filter(None, (self.zones, self.origins, self.destinations))
        keys = () if self.census else ("prior", "anchor")
        uses = [(key, getattr(self.allocation, key)) for key in keys]
        for key, value in uses + [("table", zones.table) for zones in sets]:
            if value is OBSERVED and not self.has_observed:
                raise ValueError(
                    f'has {key} = "{OBSERVED}", but no `file` under [observed]. Add it.'
                )
        return self

    def with_default_hazard(self) -> Self:
        """Put "auto" in place of no hazard, if there is traffic, transit, modes or an anchor."""
        is_wanted = bool(self.traffic or self.transit or self.modes)
        allocation = self.allocation.default_to_auto(is_wanted=is_wanted)
        is_same = allocation is self.allocation
        return self if is_same else self.model_copy(update={"allocation": allocation})

    @property
    def fits_on_congested_costs(self) -> bool:
        """Whether "auto" or an anchor is to be settled on the costs in traffic."""
        is_congested = self.traffic is not None and self.traffic.match_on == CONGESTED
        return is_congested and self.allocation.needs_forecast

    @property
    def has_observed(self) -> bool:
        """Whether [observed] names a table."""
        return self.observed is not None and self.observed.file is not None

    @model_validator(mode="after")
    def _check_scenario_order(self) -> Self:
        names: list[str] = []
        for scenario in self.scenario:
            name, after = scenario.name, scenario.after
            if name.casefold() in (BASE, *map(str.casefold, names)):
                whose = "the base" if name.casefold() == BASE else "another scenario"
                raise ValueError(f"has a scenario called '{name}', as {whose} is. Rename it.")
            if after not in (BASE, *names):
                raise ValueError(
                    f"has after = \"{after}\" in the scenario '{name}', but none above it has "
                    f"that name.{suggestion(after, names)} Put periods in their order."
                )
            if scenario.hazard == AUTO and not self.with_default_hazard().allocation.is_auto:
                raise ValueError(
                    f"has hazard = \"{AUTO}\" in the scenario '{name}', but that is settled on the "
                    "base. Put it under [allocation]."
                )
            names.append(name)
        return self
