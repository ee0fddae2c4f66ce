"""A run's zones with their counts, and its observed flows, from wherever the settings say."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import geopandas as gpd
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo.config import Config
from nodegeo.config.types import OBSERVED
from nodegeo.config.zones import ZoneFile
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.flows.crossers import Crossers
from nodegeo.inputs.flows.observed import Observed, ObservedReader, read_observed
from nodegeo.inputs.flows.od_tables import FlowRows, FlowSource
from nodegeo.inputs.groups import KINDS, get_group_counts
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.inputs.zones.zone_sets import (
    BOTH,
    DESTINATION,
    ORIGIN,
    NoCountsError,
    ZoneColumns,
    ZoneSource,
    combine_zones,
    is_tidy,
    make_bare_zones,
    read_zones,
    recheck_zones,
)
from nodegeo.model.boundary.given import mark_beyond, read_outside_places
from nodegeo.model.boundary.zones import add_outside_zones, extend_observed
from nodegeo.network.geography import outline_download_areas
from nodegeo.network.model import Streets
from nodegeo.outputs.layers import select_user_columns
from nodegeo.results.summary import Record

_SETS = {"zones": BOTH, "origins": ORIGIN, "destinations": DESTINATION}


class ZoneData(NamedTuple):
    """Tidy zones, and the settings as they were really used."""

    config: Config
    zones: gpd.GeoDataFrame
    observed: Observed | None
    #: The summary's `census` and `cross_boundary`.
    facts: Record
    downloaded: Mapping[str, Path | None]
    #: With cross_boundary = "model". The zones and the observed flows do not have them yet.
    crossers: Crossers | None = None
    #: Once they do: the commuters who pass through, from each outside zone to each.
    passing: Floats | None = None


def read_zone_data(
    config: Config, name: str, given: Any, reporter: Reporter, *, fetches_streets: bool
) -> ZoneData:
    """Read the zones. `given` stands in for their file."""
    if config.observed and not config.has_observed:
        reporter.warn("[observed] has no effect, as it names no `file`.")
    if config.census is None:
        with reporter.stage("Reading zones"):
            return _place_outside(_read_from_files(config, name, given, reporter), reporter)

    from nodegeo.model.census import CensusReader  # only a census run needs the means to download

    check = partial(
        outline_download_areas, buffer=config.network.buffer, max_area=config.download.max_area
    )
    reader = CensusReader(config.census, config.download, config.limits, reporter)
    census = reader.read(check if fetches_streets else None, placed=config.costs is None)
    observed = None
    if (source := _find_observed_source(config)) is not None:
        observed = _read_observed(config, source, census.zones, reporter)
    elif census.flows is not None:
        figures = census.summary["cross_boundary"]
        outside = figures["commute_out"] + figures["commute_in"]
        observed = Observed(FlowSource(census.flows, OBSERVED), census.flows, outside)
    elif config.allocation.prior is OBSERVED:
        raise InputError(f'{name} has prior = "{OBSERVED}", but there are no flows. Add `od`.')
    config = config.model_copy(update={"census": reader.settings})
    facts = cast(Record, census.summary)
    data = ZoneData(config, census.zones, observed, facts, reader.downloaded, reader.crossers)
    return _place_outside(data, reporter)


def extend_zone_data(data: ZoneData, streets: Streets | None, reporter: Reporter) -> ZoneData:
    """Add the outside zones, if those who cross the boundary are to be modelled."""
    if data.crossers is None:
        return data
    zones, observed, figures, passing = add_outside_zones(
        data.zones, data.crossers, streets, data.config, reporter
    )
    if (own := data.observed) and own.crossers is None and data.config.has_observed:
        observed = extend_observed(own, zones)
    facts = cast(Record, {**data.facts, "cross_boundary": figures})
    config = _use_extended_flows(data.config)
    return ZoneData(config, zones, observed, facts, data.downloaded, passing=passing)


def _use_extended_flows(config: Config) -> Config:
    """Where [allocation] names the observed file again, have it take the flows with the outside."""
    file, settings = config.observed and config.observed.file, config.allocation
    named = {key: value for key, value in settings if isinstance(value, Path)}
    same = [key for key in ("prior", "anchor") if isinstance(file, Path) and named.get(key) == file]
    return config.model_copy(
        update={"allocation": settings.model_copy(update=dict.fromkeys(same, OBSERVED))}
    )


def _place_outside(data: ZoneData, reporter: Reporter) -> ZoneData:
    """Take up what [observed] says of where the area ends, and of the places beyond it."""
    keys, zones, config = data.config.observed, data.zones, data.config
    if keys is None or data.observed is None or (crossers := data.observed.crossers) is None:
        return data
    if keys.outside is not None:
        sets = filter(None, (config.zones, config.origins, config.destinations))
        with blame_on("`outside` in [observed]"):
            crossers = read_outside_places(crossers, keys.outside, [s.id for s in sets], reporter)
    if keys.boundary is not None:
        with blame_on("`boundary` in [observed]"):
            is_beyond = mark_beyond(zones, keys.boundary, reporter)
        crossers = crossers.move_outside(zones[is_beyond])
        zones = zones[~is_beyond].reset_index(drop=True)
    return data._replace(zones=zones, crossers=crossers)


def load_zones(
    source: ZoneSource, counts: ZoneSource | None, columns: ZoneColumns, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Read zones, unless they are some that were read before."""
    for given in (source, counts):
        if given is not None and not isinstance(given, Path | pd.DataFrame):
            raise InputError(
                f"Zones cannot be read from a {type(given).__name__}. Give a file, a "
                "GeoDataFrame or a DataFrame."
            )
    if counts is None and is_tidy(source):
        return recheck_zones(source, columns, reporter)
    return read_zones(source, counts, columns, reporter)


def _read_from_files(config: Config, name: str, given: Any, reporter: Reporter) -> ZoneData:
    source, sets, summed = _find_observed_source(config), [], []
    if source is not None and config.costs and not (config.zones or config.origins):
        rows = FlowRows(source, [], (), reporter)
        reader, summed = ObservedReader(source, rows, make_bare_zones(rows.ids)), list(KINDS)
    else:
        for key in ("origins", "destinations") if config.origins else ("zones",):
            zones, is_summed = _read_zone_set(config, key, name, given, reporter)
            sets.append(zones)
            if is_summed:
                section = getattr(config, key).model_copy(update={"table": OBSERVED})
                summed += [kind for kind in KINDS if hasattr(section, kind)]
                config = config.model_copy(update={key: section})
        zones = combine_zones(sets[0], sets[1], reporter) if config.origins else sets[0]
        if source is None:
            return ZoneData(config, zones, None, {}, {})
        if not summed:
            return ZoneData(config, zones, _read_observed(config, source, zones, reporter), {}, {})
        reader = ObservedReader(source, FlowRows(source, list(zones["zone"]), (), reporter), zones)

    assert config.observed is not None
    if config.observed.districts is not None:
        raise InputError(
            f"{name} has `districts` in [observed], but the zones' counts are to be summed from "
            "those flows, which are too coarse for it. Give the zones workers and jobs."
        )
    zones, crossing = reader.sum_zone_counts(summed, config.observed.cross_boundary, reporter)
    facts = {"cross_boundary": crossing.figures()}
    return ZoneData(
        config, zones, reader.observed(config.observed.cross_boundary), cast(Record, facts), {}
    )


def _read_zone_set(
    config: Config, key: str, name: str, given: Any, reporter: Reporter
) -> tuple[gpd.GeoDataFrame, bool]:
    """Return a set of zones, and whether its counts are still to be summed from the flows."""
    section: ZoneFile | None = getattr(config, key)
    source, counts = given, None if section is None else section.table
    if source is None and section is not None:
        source = section.file
        if source is None and config.costs and counts is not OBSERVED:
            source, counts = counts, None
    if section is None or source is None:
        raise InputError(f'{name} names no {key}. Add file = "..." under [{key}].')
    named = config.allocation.origin_multiplier, config.allocation.destination_multiplier
    counted = config.accessibility.count if config.accessibility else ()
    columns = section.to_columns([name for name in (*named, *counted) if isinstance(name, str)])
    columns = replace(columns, needs_shapes=config.costs is None)
    if counts is not OBSERVED:
        try:
            return load_zones(source, counts, columns, reporter), False
        except NoCountsError as error:
            if not config.has_observed:
                raise
            reporter.warn(
                f"{error.source} has no column of workers or jobs, so they are summed from "
                f'[observed]. To confirm that, set table = "{OBSERVED}" under [{key}].'
            )
    zones = load_zones(source, None, replace(columns, workers=None, jobs=None), reporter)
    return zones.assign(role=_SETS[key]), True


def _find_observed_source(config: Config) -> FlowSource | None:
    if (keys := config.observed) is None or keys.file is None:
        return None
    return FlowSource(keys.file, OBSERVED, keys.origin, keys.destination, keys.flow, keys.options)


def _read_observed(
    config: Config, source: FlowSource, zones: gpd.GeoDataFrame, reporter: Reporter
) -> Observed:
    assert config.observed is not None
    origins, destinations = (zones.iloc[find_rows_with(zones, kind)] for kind in KINDS)
    ids = list(origins["zone"]), list(destinations["zone"])
    groups = get_group_counts(zones, "workers")
    columns = select_user_columns(pd.concat([origins, destinations]))
    names = [] if groups is None else list(groups.columns)
    districts, rule = config.observed.districts, config.observed.cross_boundary
    return read_observed(source, ids, districts, columns, names, reporter, rule=rule)
