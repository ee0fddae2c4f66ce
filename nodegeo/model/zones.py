"""A run's zones with their counts, and its observed flows, from wherever the settings say."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import geopandas as gpd
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo.config import Config
from nodegeo.config.types import OBSERVED
from nodegeo.config.zones import ZoneFile
from nodegeo.errors import InputError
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
from nodegeo.network.geography import outline_download_areas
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


def read_zone_data(
    config: Config, name: str, given: Any, reporter: Reporter, *, fetches_streets: bool
) -> ZoneData:
    """Read the zones. `given` stands in for their file."""
    if config.observed and not config.has_observed:
        reporter.warn("[observed] has no effect, as it names no `file`.")
    if config.census is None:
        with reporter.stage("Reading zones"):
            return _read_from_files(config, name, given, reporter)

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
    return ZoneData(config, census.zones, observed, cast(Record, census.summary), reader.downloaded)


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
    return ZoneData(config, zones, reader.observed(), cast(Record, facts), {})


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
    return read_observed(source, ids, config.observed.districts, columns, names, reporter)
