"""Read the candidate sites, and give each a zone: a new one on streets, or one that is there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.config.sites import SiteSettings
from nodegeo.errors import InputError
from nodegeo.inputs.groups import KINDS, list_group_columns, name_group_column, sum_groups
from nodegeo.inputs.tables.keyed import locate_column
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.zones.land_use import find_editable_rows, find_rows_with
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.inputs.zones.zone_sets import BOTH, USUAL_ID, ZoneColumns
from nodegeo.model.loading import Model
from nodegeo.model.zones import load_zones
from nodegeo.network.geography import Plane
from nodegeo.outputs.layers import select_user_columns
from nodegeo.scenarios.zone_edits import match_groups

_USUAL_NAMES = ("site", "site_name", "name", "site_id", *USUAL_ID)
#: The reader renames a user's column "zone", as that is its own word for the id.
_RENAMED_ZONE = "zone_2"


class Candidates(NamedTuple):
    """The sites, and a model with a zone for each. No site's workers or jobs are in it yet."""

    #: As tidy zones, with the model's groups.
    sites: gpd.GeoDataFrame
    model: Model
    #: For "workers" and for "jobs": the row of each site's zone.
    rows: dict[str, Ints]


def load_candidates(base: Model, settings: SiteSettings, reporter: Reporter) -> Candidates:
    """Read and place the sites."""
    sites = match_groups(_read_sites(settings, reporter), base.zones)
    if (is_empty := sites["workers"] + sites["jobs"] == 0).all():
        raise InputError("No site has workers or jobs. Set `workers` or `jobs`.")
    if is_empty.any():
        reporter.warn(f"These sites have no workers or jobs: {listing(sites['zone'][is_empty])}.")
    zones = base.zones
    if settings.zone or sites.geometry.isna().any():
        rows = _find_named_zones(sites, zones, settings.zone, reporter)
        shapes = zones.geometry.to_numpy()[np.where(sites["workers"], *rows.values())]
        if sites.geometry.isna().any():
            sites = sites.set_geometry(shapes, crs=sites.crs)
    elif base.settings.costs:
        rows = _find_nearest_zones(sites, zones, base.settings.snapping.max_distance, reporter)
    else:
        counts = [name for kind in KINDS for name in (kind, *list_group_columns(zones, kind))]
        new = sites[["zone", "geometry", *counts]].assign(zone="site " + sites["zone"], role=BOTH)
        # Snapped with their counts, which the warning of a site that is too far then gives.
        new = base.supply.connect(new, base.settings, reporter).assign(**dict.fromkeys(counts, 0.0))
        rows = dict.fromkeys(KINDS, len(zones) + np.arange(len(new)))
        zones = pd.concat([zones, new], ignore_index=True)
    lacks_role = np.zeros(len(zones), dtype=bool)
    for kind in KINDS:
        lacks_role[np.setdiff1d(rows[kind][sites[kind] > 0], find_rows_with(zones, kind))] = True
    zones = zones.assign(role=zones["role"].mask(lacks_role, BOTH))
    return Candidates(sites, replace(base, zones=zones), rows)


def _read_sites(settings: SiteSettings, reporter: Reporter) -> gpd.GeoDataFrame:
    given = {kind: size for kind in KINDS if (size := getattr(settings, kind)) is not None}
    columns = dict.fromkeys(KINDS) if given else {kind: kind for kind in KINDS}
    numbers: dict[str, float] = {}
    for kind, size in given.items():
        parts = {kind: size}
        if isinstance(size, Mapping):
            parts = {name_group_column(kind, group): part for group, part in size.items()}
        if all(isinstance(part, str) for part in parts.values()):
            columns[kind] = size
        else:
            numbers |= parts
    layout = ZoneColumns(
        **settings.model_dump(include={"id", "x", "y", "crs", "layer"}),
        workers=columns["workers"],
        jobs=columns["jobs"],
        options=settings.options,
        may_lack=() if given else KINDS,
        needs_shapes=False,
        usual_id=_USUAL_NAMES,
    )
    return sum_groups(load_zones(settings.file, None, layout, reporter).assign(**numbers))


def _find_named_zones(
    sites: gpd.GeoDataFrame, zones: gpd.GeoDataFrame, named: str | None, reporter: Reporter
) -> dict[str, Ints]:
    """Find the zones in a column. With none, the sites' own ids must be those of zones."""
    cells = select_user_columns(sites)
    renamed = [name for name in cells if name.casefold() == _RENAMED_ZONE]
    cells = cells.assign(zone=cells[renamed[0]] if renamed else sites["zone"])
    table = Table("The table of sites", cells.set_axis(sites["zone"].to_numpy()), "site")
    if named:
        column = table.column([named], "zone")
    else:
        column = "zone" if renamed else table.find(USUAL_ID[2:]) or "zone"
    found = {}
    for kind in KINDS:
        rows = find_editable_rows(zones, kind)
        try:
            positions = locate_column(
                table, column, list(zones["zone"].iloc[rows]), "zone", reporter
            )
        except InputError as error:
            raise InputError(
                f"{error} A site needs coordinates, which `x` and `y` name, or the id of a zone in "
                "the column that `zone` names."
            ) from None
        found[kind] = rows[positions]
    return found


def _find_nearest_zones(
    sites: gpd.GeoDataFrame, zones: gpd.GeoDataFrame, max_distance: float, reporter: Reporter
) -> dict[str, Ints]:
    """A matrix has no costs for a new zone, so a site takes those of the zone that it is in."""
    if zones.geometry.isna().any():
        raise InputError(
            "The zones have no geometry, so a site cannot be found in one. Set `zone` to a column "
            "with the id of each site's zone."
        )
    inside = shapely.point_on_surface(sites.geometry.to_numpy())
    plane, found = Plane(*shapely.get_coordinates(zones.geometry.to_numpy()).T), {}
    for kind in KINDS:
        rows = np.setdiff1d(find_rows_with(zones, kind), np.flatnonzero(mark_outside(zones)))
        tree = shapely.STRtree(plane.flatten(zones.geometry.to_numpy()[rows]))
        (_, nearest), metres = tree.query_nearest(
            plane.flatten(inside), return_distance=True, all_matches=False
        )
        found[kind] = rows[nearest]
        if (is_far := (metres > max_distance) & (sites[kind] > 0)).any():
            named = map("{} ({:,.1f} km)".format, sites["zone"][is_far], metres[is_far] / 1000)
            reporter.warn(
                f"These sites take the costs of the nearest zone, which is far off: "
                f"{listing(named)}. Check their coordinates."
            )
    return found
