"""Bring in what transit needs: the streets for walking, and the timetable."""

from dataclasses import dataclass, field
from typing import Self

import geopandas as gpd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.config import Config
from nodegeo.config.limits import LimitSettings
from nodegeo.config.network import NetworkSettings
from nodegeo.config.transit import TRANSIT, TransitSettings
from nodegeo.costs.source import ZoneSystem
from nodegeo.costs.street_supply import StreetSupply
from nodegeo.costs.transit.costs import TransitCosts
from nodegeo.inputs.gtfs.reader import Departure, read_timetable
from nodegeo.inputs.gtfs.timetable import Timetable

_OF_STREETS_ALONE = ("cost", "toll_per_km", "value_of_time", "speeds")


@dataclass(frozen=True)
class TransitSupply(StreetSupply):
    """The streets that walkers may use, and the timetable. To edit either, `replace` it."""

    timetable: Timetable = field(default_factory=Timetable)

    @staticmethod
    def serves(config: Config) -> bool:
        return config.costs is None and config.network.mode == TRANSIT

    @classmethod
    def read(
        cls, config: Config, zones: gpd.GeoDataFrame, network: object, reporter: Reporter
    ) -> Self:
        """Read the feeds, and the streets for walking, whatever mode ``[network]`` has."""
        timetable = read_feeds(config.transit or TransitSettings(), config.limits, reporter)
        given, usual = config.network, NetworkSettings()
        idle = [key for key in _OF_STREETS_ALONE if getattr(given, key) != getattr(usual, key)]
        if idle and given.mode == TRANSIT:
            reporter.warn(
                f"{listing(f'`{key}`' for key in idle)} in [network] has no effect on transit. "
                "[transit] has `walk_speed`, and the weights of a journey's parts."
            )
        on_foot = given.model_copy(update={"mode": "walk", "speeds": {}})
        config = config.model_copy(update={"network": on_foot})
        walking = StreetSupply.read(config, zones, network, reporter)
        return cls(walking.streets, walking.file, timetable)

    def build_costs(
        self,
        zones: ZoneSystem,
        config: Config,
        reporter: Reporter,
        base: TransitCosts | None = None,
    ) -> TransitCosts:
        size = len(zones.origins), len(zones.destinations)
        config.limits.check_pairs(*size, "Transit", "fewer origins at a time")
        settings = config.transit or TransitSettings()
        return TransitCosts(
            zones, self.streets, self.timetable, settings, config.snapping, reporter, base
        )


def read_feeds(settings: TransitSettings, limits: LimitSettings, reporter: Reporter) -> Timetable:
    """Return the timetable of the feeds that the settings name, at their departure."""
    seconds = 60 * settings.window, round(60 * settings.max_trip)
    departure = Departure(settings.date, settings.start, *seconds)
    with reporter.stage("Reading timetables"):
        return read_timetable(settings.feeds, departure, limits.max_unpacked_mb, reporter)
