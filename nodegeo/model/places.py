"""Give a model's zones their labels and districts, and a run the title of its place."""

from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.config import Config
from nodegeo.config.districts import DistrictSettings
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.census.codes import find_state
from nodegeo.inputs.tables.table import fold_name
from nodegeo.inputs.zones.districts import (
    DistrictShapes,
    DistrictTable,
    read_district_column,
    read_district_file,
)
from nodegeo.inputs.zones.names import (
    CENSUS_AREA,
    DISTRICT,
    LABEL,
    NO_DISTRICT,
    Names,
    choose_first,
    read_names,
)
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.network.geography import describe_extent
from nodegeo.network.model import Streets
from nodegeo.network.naming.districts import Districting, choose_districts
from nodegeo.network.naming.labels import fold_accents, make_labels
from nodegeo.network.naming.landmarks import find_nearest
from nodegeo.network.snapping.connectors import describe_zones, get_zone_centres
from nodegeo.outputs.layers import select_user_columns
from nodegeo.results.summary import DistrictSummary


class DistrictRule(NamedTuple):
    """How a model's zones came by their districts, which new zones then follow."""

    summary: DistrictSummary
    #: Whether [districts] says so. If not, a column of the user's is left exactly as it is.
    is_chosen: bool
    column: str | None = None
    file: DistrictTable | DistrictShapes | None = None

    @property
    def outlines(self) -> dict[str, shapely.Geometry]:
        """The user's own polygons, by name."""
        if not isinstance(self.file, DistrictShapes):
            return {}
        rows = pd.Series(self.file.names).groupby(self.file.names).indices
        return {name: shapely.union_all(self.file.shapes[rows[name]]) for name in rows}


def name_zones(
    zones: gpd.GeoDataFrame, streets: Streets | None, config: Config, reporter: Reporter
) -> tuple[gpd.GeoDataFrame, DistrictRule]:
    """Return connected zones with `LABEL` and `DISTRICT`. One that is outside is its own."""
    labels, is_inside = make_labels(zones, streets), ~mark_outside(zones)
    inside, file = zones[is_inside].assign(**{LABEL: labels[is_inside]}), None
    settings = _follow_column(config, zones)
    with blame_on("[districts]"):
        if settings.file is not None:
            sets = config.zones, config.origins, config.destinations
            id_names = [each.id for each in sets if each and each.id]
            keys = settings.name, settings.id, settings.layer, settings.crs, settings.options
            file = read_district_file(settings.file, *keys, id_names, reporter)
            chosen = _assign_from_file(file, inside, reporter)
        elif settings.column:
            chosen = _assign_from_column(settings.column, inside, config)
        else:
            chosen = choose_districts(inside, streets.named_places if streets else ())
    if is_chosen := bool(settings.column or file):
        _warn_of_no_district(inside[chosen.names == ""], reporter)
        _warn_of_spellings(chosen.names, reporter)
    districts = labels.copy()
    districts[is_inside] = np.where(chosen.names == "", NO_DISTRICT, chosen.names)
    column = None
    if chosen.source == "column":
        asked = fold_name(settings.column or "district")
        column = next((name for name in zones if fold_name(name) == asked), "zone")
    rule = DistrictRule({"source": chosen.source, "note": chosen.note}, is_chosen, column, file)
    return _add_names(zones, labels, districts), rule


def name_new_zones(
    zones: gpd.GeoDataFrame, streets: Streets | None, rule: DistrictRule | None, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Name the zones that a scenario adds. The others keep their labels and districts.

    One that the user's column or file says nothing of joins the district of the zone around it.
    """
    districts = read_names(zones, DISTRICT)
    if rule is None or not (is_new := districts == "").any():
        return zones
    labels = make_labels(zones, streets)
    new, old = (
        zones[is_new].assign(**{LABEL: labels[is_new]}),
        zones[~is_new & ~mark_outside(zones)],
    )
    names = read_names(new, DISTRICT)
    if rule.file is not None:
        names = rule.file.assign(new, Quiet())
    elif rule.column and rule.column not in ("zone", "label"):
        names = read_names(new, rule.column)
    if rule.is_chosen or rule.column is None:
        if not isinstance(rule.file, DistrictShapes):
            names = choose_first(names, _adopt_districts(new, old))
        _warn_of_no_district(new[names == ""], reporter)
    districts[is_new] = np.where(names == "", NO_DISTRICT, names)
    return _add_names(zones, labels, districts)


def add_default_title(config: Config, zones: pd.DataFrame, rule: DistrictRule) -> Config:
    """Call a run after its place, unless it has a title."""
    if "title" in config.output.model_fields_set:
        return config
    zones = zones[~mark_outside(zones)]
    place = config.network.place
    if (census := config.census) and CENSUS_AREA in zones:
        states = listing(state.name for code in census.state if (state := find_state(code)))
        whole = states or zones[CENSUS_AREA].iloc[0]
        place = census.place or (place if census.boundary is not None else whole)
    if not place and rule.summary["source"] in ("census", "places", "names"):
        people = (zones["workers"] + zones["jobs"]).groupby(zones[DISTRICT]).sum()
        place = f"{people.drop(NO_DISTRICT, errors='ignore').idxmax()} area"
    if not place:
        return config
    return config.model_copy(update={"output": config.output.model_copy(update={"title": place})})


def _follow_column(config: Config, zones: pd.DataFrame) -> DistrictSettings:
    """Return the settings. A `column` that the zones lack is sought in their table of counts."""
    settings, section = config.districts or DistrictSettings(), config.zones
    if not (settings.column and section and isinstance(section.table, Path | pd.DataFrame)):
        return settings
    if fold_name(settings.column) in map(fold_name, [*zones, "label", section.id or "zone"]):
        return settings
    keys = {"file": section.table, "name": settings.column, "id": section.table_id, "column": None}
    return settings.model_copy(update=keys | section.model_dump(include={"sheet", "encoding"}))


def _add_names(zones: gpd.GeoDataFrame, labels: Names, districts: Names) -> gpd.GeoDataFrame:
    names = {LABEL: labels, DISTRICT: districts}
    return zones.assign(**{key: pd.Series(names[key], zones.index, dtype=str) for key in names})


def _assign_from_column(column: str, zones: gpd.GeoDataFrame, config: Config) -> Districting:
    columns = select_user_columns(zones)
    # Each zone may be a district of its own.
    own_id = (config.zones and config.zones.id) or "zone"
    ours = {own_id: zones["zone"], "label": zones[LABEL]}
    columns = columns.assign(**{key: ours[key] for key in ours if key not in columns})
    if not (names := read_district_column(columns, column)).any():
        raise InputError(f"The zones' column '{column}' is empty. Fill it in, or name another.")
    return Districting(names, "column", f"Districts are from the zones' column '{column}'.")


def _assign_from_file(
    file: DistrictTable | DistrictShapes, zones: gpd.GeoDataFrame, reporter: Reporter
) -> Districting:
    names = file.assign(zones, reporter)
    if isinstance(file, DistrictTable):
        if not names.any():
            raise InputError(
                f"{file.source} gives no zone a district. Its ids are such as "
                f"{listing(file.ids[:3])}, and the zones' {listing(zones['zone'][:3])}. Set `id` "
                "to its column of the zones' ids."
            )
        chosen = Districting(names, "table", f"Districts are from {file.source}.")
    else:
        if not names.any():
            raise InputError(
                f"No zone lies in a district. {file.source} spans "
                f"{describe_extent(shapely.total_bounds(file.shapes))}, and the zones "
                f"{describe_extent(zones.total_bounds)}. Check that it is of this area, and `crs`."
            )
        note = f"Districts are from {file.source}. A zone counts wholly where its centre is."
        chosen = Districting(names, "polygons", note)
    if empty := sorted(set(file.names) - set(names)):
        reporter.warn(
            f"{file.source}: no zone lies in {counted(len(empty), 'district')} "
            f"({listing(empty, 5)}), which the results therefore lack."
        )
    return chosen


def _adopt_districts(new: gpd.GeoDataFrame, old: gpd.GeoDataFrame) -> Names:
    """Return the district of the old zone that each new one lies in, or else of the nearest."""
    centres, old = get_zone_centres(new), old[old["centre_lon"].notna()]
    if old.empty:
        return np.full(len(new), "", dtype=object)
    metres, rows = find_nearest(centres, get_zone_centres(old), 1)
    inner, outer = shapely.STRtree(old.geometry.to_numpy()).query(shapely.points(centres), "within")
    rows[inner, 0] = outer
    return np.where(np.isfinite(metres[:, 0]), read_names(old, DISTRICT)[rows[:, 0]], "")


def _warn_of_spellings(names: Names, reporter: Reporter) -> None:
    distinct = pd.Series(sorted(set(names)), dtype=object)
    if len(alike := distinct[distinct.map(fold_accents).duplicated(keep=False)]):
        reporter.warn(
            f"Some districts differ only in capitals or accents: {listing(alike)}. They are kept "
            "apart. If they are one, spell them alike."
        )


def _warn_of_no_district(zones: gpd.GeoDataFrame, reporter: Reporter) -> None:
    if len(zones):
        pairs = zip(zones["zone"], zones[LABEL], strict=True)
        named = (zone if label == zone else f"{label} ({zone})" for zone, label in pairs)
        reporter.warn(
            f'In no district, and so added up as "{NO_DISTRICT}": {describe_zones(zones)}: '
            f"{listing(named, 5)}."
        )
