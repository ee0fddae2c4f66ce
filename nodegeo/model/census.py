"""Zones, workers, jobs and flows of a US area: where the place, LODES and TIGER meet."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.config import Config
from nodegeo.config.download import DownloadSettings
from nodegeo.config.limits import LimitSettings
from nodegeo.config.zones import CensusSettings
from nodegeo.costs.street_supply import find_place
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import GROUPS, STATES, State, coarsen_codes, find_state
from nodegeo.inputs.census.crossers import (
    add_work_in_other_states,
    find_neighbours,
    list_crossers,
    recount_zones,
    warn_of_unknown_work,
)
from nodegeo.inputs.census.lodes import (
    Lodes,
    LodesFiles,
    check_known_blocks,
    check_states,
    infer_year,
    read_crosswalk,
    read_lodes,
    warn_of_missing_files,
)
from nodegeo.inputs.census.server import CensusServer, Downloads
from nodegeo.inputs.census.tiger import CensusShapes, concat_shapes, read_census_shapes
from nodegeo.inputs.census.towns import read_block_names
from nodegeo.inputs.census.zones import (
    Area,
    BlockCounts,
    attach_shapes,
    check_counts,
    clip_zones,
    infer_blocks,
)
from nodegeo.inputs.flows.crossers import Crossers
from nodegeo.inputs.flows.od_tables import DROP, KEEP, MODEL
from nodegeo.inputs.retries import RetryPolicy
from nodegeo.model.boundary.zones import add_outside_zones
from nodegeo.network.geography import SWAPPED_AXES, Shapes, read_boundary

_LATEST_VERSION = 8
# Their towns may lie within the extent of a state, whose blocks would be fetched in vain.
_NEIGHBOURS = ("Canada", "Mexico", "México", "Bahamas", "The Bahamas", "British Virgin Islands")


@dataclass(frozen=True, eq=False, repr=False)
class Census:
    """What `read_census` returns.

    Attributes
    ----------
    zones : geopandas.GeoDataFrame
        As from `read_zones`.
    flows : pandas.DataFrame or None
        The observed `origin`, `destination` and `flow` between them, and `flow_low` and so on.
    summary : dict
        The `census` and `cross_boundary` of a run's summary.
    """

    zones: gpd.GeoDataFrame
    flows: pd.DataFrame | None
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Census: {counted(len(self.zones), 'zone')} in {self.summary['census']['area']}>"


class CensusReader:
    """Reads what is on disk, and downloads the rest.

    It then has the `settings` that were really used, and the files that it `downloaded`; and any
    `crossers` who are to be modelled, whom the zones count but the flows do not have yet.
    """

    def __init__(
        self,
        settings: CensusSettings,
        download: DownloadSettings,
        limits: LimitSettings,
        reporter: Reporter,
    ) -> None:
        self.settings, self._download, self._reporter = settings, download, reporter
        retries = RetryPolicy(download.retries, download.retry_wait, download.timeout)
        folder = download.cache.folder / "census"
        self._files = Downloads(folder, download.refresh, retries, limits.max_unpacked_mb, reporter)
        self._version = settings.version or _LATEST_VERSION
        self.downloaded: dict[str, Path | None] = {}
        self.crossers: Crossers | None = None

    def read(self, check_area: Callable[[Shapes], object] | None, *, placed: bool) -> Census:
        """Return the zones. `check_area` may refuse the area before the large files are fetched.

        Unless they must be `placed`, zones of files on disk may do without geometry.
        """
        settings, reporter, area = self.settings, self._reporter, self._find_area()
        on_disk = settings.has_counts
        if not on_disk:
            area.require_published_jobs()
        if check_area and area.outline is not None:
            check_area(np.array([area.outline]))
        fetches = not on_disk or not (settings.crosswalk or settings.shapes)
        fetches &= placed or not on_disk or area.outline is not None
        year, files = settings.year, LodesFiles(settings.od, settings.rac, settings.wac)
        if on_disk:
            year = infer_year(files, year, settings.job_type, reporter)

        crosswalks, lodes, shapes = list(settings.crosswalk), None, None
        if on_disk and not (area.list_possible_states() and (fetches or crosswalks)):
            lodes = self._read_lodes(files, None)
        if fetches and not crosswalks:
            needs_area = lodes is None or area.outline is not None
            states = area.list_possible_states() if needs_area else []
            crosswalks = self._fetch_crosswalks(area, states or _find_states_of_files(lodes))
        if crosswalks:
            known_blocks = self._read_blocks(crosswalks)
            source = listing(path.name for path in crosswalks)
        else:
            assert lodes is not None
            shapes = self._read_shapes(settings.shapes, None)
            known_blocks, source = infer_blocks(lodes, shapes), shapes.source if shapes else "LODES"
        blocks = read_block_names(crosswalks, area.select_blocks(known_blocks))
        counties = np.unique(coarsen_codes(blocks.index, "county"))
        states = _find_states(blocks.index)
        if check_area and area.outline is None:
            check_area(np.array([shapely.multipoints(blocks[["lon", "lat"]]).convex_hull]))

        if not on_disk:
            rule = settings.cross_boundary
            year, files = self._server.counts(states, year, settings.job_type, rule)
            for kind, paths in files._asdict().items():
                self._note_downloads(kind, paths)
        lodes = lodes or self._read_lodes(files, counties)
        check_known_blocks(lodes, known_blocks.index.to_numpy(), counties, source, reporter)
        check_states(lodes, states)
        rule = settings.cross_boundary or (KEEP if lodes.od is None else DROP)
        counts = BlockCounts(lodes, blocks, list(GROUPS[settings.groups]), rule)
        name = f"LODES {year}" if year else "LODES"
        if rule == MODEL:
            self.crossers = self._read_crossers(lodes, blocks, known_blocks, year, name, fetches)
        warn_of_missing_files(lodes, states, name, reporter, models_crossers=rule == MODEL)
        check_counts(counts, area.name, name, reporter)

        shapes = shapes or self._read_shapes(self._fetch_shapes(states, fetches), counties)
        zones = attach_shapes(counts.zones(settings.level), settings.level, shapes, reporter)
        if self.crossers is not None:
            zones = recount_zones(zones, self.crossers)
        if area.outline is not None:
            outside = known_blocks.index.difference(blocks.index)
            zones = clip_zones(zones, coarsen_codes(outside, settings.level), area.outline)
        self._files.remember_missing()

        version = self._version if crosswalks else settings.version
        about = {"area": area.name, "states": [state.code for state in states], "version": version}
        about |= {"year": year, "job_type": None if on_disk else settings.job_type}
        about |= {"level": settings.level, "blocks": len(blocks), "zones": len(zones)}
        used = {"year": year, "version": version, "cross_boundary": rule}
        self.settings = settings.model_copy(update=used)
        return Census(
            zones.reset_index(drop=True),
            counts.flows(settings.level),
            {"census": about, "cross_boundary": counts.crossing.figures()},
        )

    def read_whole(self) -> Census:
        """Return the zones with any outside ones, which no streets help to place."""
        census = self.read(None, placed=True)
        if self.crossers is None:
            return census
        zones, observed, figures, _ = add_outside_zones(
            census.zones, self.crossers, None, Config(), self._reporter
        )
        return Census(zones, observed.flows, census.summary | {"cross_boundary": figures})

    def _read_crossers(
        self,
        lodes: Lodes,
        blocks: pd.DataFrame,
        known_blocks: pd.DataFrame,
        year: int | None,
        source: str,
        fetches: bool,
    ) -> Crossers:
        """List the flows across the boundary, with those files of the neighbours that matter."""
        settings, reporter, codes = self.settings, self._reporter, blocks.index.to_numpy()
        states = find_neighbours(lodes, blocks, _find_states(codes))
        counties, points = np.unique(coarsen_codes(codes, "county")), [known_blocks]

        def read_aux(state: State) -> pd.DataFrame | None:
            assert year is not None
            if (path := self._server.aux(state, year, settings.job_type)) is None:
                return None
            files = LodesFiles(self._note_downloads(f"od.{state.code}", [path]), (), ())
            return read_lodes(files, settings.groups, counties, reporter).od

        if not settings.has_counts:
            lodes = add_work_in_other_states(lodes, codes, states, read_aux, source, reporter)
        for state in states if fetches and not settings.crosswalk else ():
            is_known = state.fips in coarsen_codes(known_blocks.index, "state")
            if not is_known and (path := self._server.crosswalk(state, is_optional=True)):
                self._note_downloads(f"crosswalk.{state.code}", [path])
                points.append(read_crosswalk(path, reporter)[0])
        crossers = list_crossers(lodes, codes, pd.concat(points), settings.level, source)
        warn_of_unknown_work(crossers, reporter, is_on_disk=settings.has_counts)
        return crossers

    @property
    def _server(self) -> CensusServer:
        download = self._download
        return CensusServer(self._files, download.lodes_url, download.tiger_url, self._version)

    def _note_downloads(self, kind: str, paths: Iterable[Path]) -> list[Path]:
        self.downloaded |= {f"census.{kind}.{n}": path for n, path in enumerate(paths, 1)}
        return list(paths)

    def _find_area(self) -> Area:
        settings = self.settings
        states = [state for code in settings.state if (state := find_state(code))]
        if settings.place is not None:
            place = find_place(settings.place, self._download, self._reporter)
            if place.name.rpartition(",")[2].strip() in _NEIGHBOURS:
                raise Area(place.name, place.outline).make_no_blocks_error()
            # A city or county lies in the state that its name ends with; a reservation may not.
            named = [find_state(part) for part in place.name.split(",") if len(part.strip()) > 2]
            last = [state for state in named if state][-1:] if place.is_administrative else []
            return Area(place.name, shapely.make_valid(place.outline), states=states or last)
        if settings.boundary is not None:
            name = settings.boundary.name if isinstance(settings.boundary, Path) else "`boundary`"
            parts = read_boundary(settings.boundary, self._reporter, settings.layer, settings.crs)
            if np.abs(shapely.bounds(parts)[:, 1::2]).max() > 90:
                raise InputError(f"{name} lies beyond the poles. {SWAPPED_AXES}")
            return Area(name, shapely.union_all(shapely.make_valid(parts)), states=states)
        if settings.county:
            return Area(f"county {listing(settings.county)}", None, list(map(int, settings.county)))
        return Area(listing(state.name for state in states) or "the LODES files", states=states)

    def _fetch_crosswalks(self, area: Area, states: list[State]) -> list[Path]:
        if not states:
            raise area.make_no_blocks_error()
        paths = {state: self._server.crosswalk(state) for state in states}
        lacking = [state for state, path in paths.items() if path is None]
        only_near = area.outline is not None and not area.states and len(lacking) < len(states)
        if lacking and not only_near:
            raise InputError(
                f"LODES {self._version} has no blocks for {listing(s.name for s in lacking)}: "
                f"{self._server.crosswalk_url(lacking[0])} is missing. Check `lodes_url` in "
                "[download] and `version` in [census], or name a `crosswalk` on disk."
            )
        if lacking:
            self._reporter.warn(
                f"LODES has no crosswalk for {listing(state.name for state in lacking)}, so any "
                f"part of {area.name} there is left out. If there is none, set `state`."
            )
        return self._note_downloads("crosswalk", list(filter(None, paths.values())))

    def _read_blocks(self, crosswalks: list[Path]) -> pd.DataFrame:
        contents = [read_crosswalk(path, self._reporter) for path in crosswalks]
        tables, versions = zip(*contents, strict=True)
        if len({*versions, self.settings.version or versions[0]}) > 1:
            named = zip(crosswalks, versions, strict=True)
            text = listing(f"{path.name} is of LODES {version}" for path, version in named)
            raise InputError(f"{text}. Use files of one version, and set `version` to it.")
        self._version, blocks = versions[0], pd.concat(tables)
        return blocks[~blocks.index.duplicated()]

    def _read_lodes(self, files: LodesFiles, counties: Ints | None) -> Lodes:
        with self._reporter.stage("Reading LODES"):
            lodes = read_lodes(files, self.settings.groups, counties, self._reporter)
        if all(table is None or table.empty for table in lodes):
            raise InputError(
                f"{listing(path.name for paths in files for path in paths)}: there is no worker "
                "or job in the area. Check that the files are of its state and have rows."
            )
        return lodes

    def _fetch_shapes(self, states: list[State], fetches: bool) -> Iterable[Path]:
        if self.settings.shapes or not fetches:
            return self.settings.shapes
        paths = {state: self._server.shapes(state, self.settings.level) for state in states}
        if not any(paths.values()):
            self._reporter.warn(
                f"{self._download.tiger_url} has no shapes for {listing(s.name for s in states)}, "
                "so zones are drawn as points. Name a TIGER file as `shapes` under [census]."
            )
        return self._note_downloads("shapes", list(filter(None, paths.values())))

    def _read_shapes(self, paths: Iterable[Path], counties: Ints | None) -> CensusShapes | None:
        parts = [read_census_shapes(path, counties, self._reporter) for path in paths]
        return concat_shapes(parts) if parts else None


def _find_states(blocks: Ints) -> list[State]:
    codes = np.unique(coarsen_codes(blocks, "state")).tolist()
    return [STATES[code] for code in codes if code in STATES]


def _find_states_of_files(lodes: Lodes | None) -> list[State]:
    return [] if lodes is None else _find_states(infer_blocks(lodes, None).index)
