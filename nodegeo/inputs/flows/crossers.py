"""The flows of those who cross the boundary, and what is known of the places at their far end."""

import re
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Quiet
from nodegeo.inputs.ids import GEOID_DIGITS, locate_ids, normalise_id

ENDS = ("origin", "destination")
_CENSUS_CODE = re.compile(r"[0-9]{1,15}")


def make_places(ids: object = (), points: Floats | None = None) -> pd.DataFrame:
    """Return a table of `lon` and `lat` by id."""
    points = np.empty((0, 2)) if points is None else points
    return pd.DataFrame(points, pd.Index(ids, dtype=object), ["lon", "lat"]).dropna()


class Crossers(NamedTuple):
    """Flows of which some have an end that is no zone, to be modelled once the streets are read."""

    #: What to call them in messages.
    source: str
    #: `origin`, `destination`, `flow` and any groups' columns. A zone has its own id.
    flows: pd.DataFrame
    #: Where some of the other ids are.
    places: pd.DataFrame
    #: If the flows are between districts: the district of each origin and each destination.
    districts: tuple[dict[str, str], dict[str, str]] | None = None
    #: If not, some who cross a state line are missing.
    complete: bool = True

    def move_outside(self, zones: gpd.GeoDataFrame) -> "Crossers":
        """Know where some zones are that are no longer to be zones."""
        middles = shapely.point_on_surface(zones.geometry.to_numpy())
        points = np.column_stack([shapely.get_x(middles), shapely.get_y(middles)])
        if self.districts is None:
            more = make_places(zones["zone"], points)
        else:
            district_of = self.districts[0] | self.districts[1]
            more = make_places(zones["zone"].map(district_of), points).groupby(level=0).mean()
        places = pd.concat([self.places, more])
        return self._replace(places=places[~places.index.duplicated()])

    def locate(self, ids: list[str]) -> Floats:
        """Return the longitude and latitude of ids, or NaN. A census code is in its larger area."""
        known = list(self.places.index)
        rows = locate_ids(ids, known, self.source, Quiet())
        lengths = sorted({len(text) for text in known} & {*GEOID_DIGITS.values()}, reverse=True)
        for digits in lengths:
            larger = [(pad_census_code(text) or "")[:digits] for text in ids]
            rows = np.where(rows >= 0, rows, locate_ids(larger, known, self.source, Quiet()))
        return np.asarray(np.vstack([self.places.to_numpy(), [np.nan, np.nan]])[rows])


def pad_census_code(text: str) -> str | None:
    """Return an id as the code of a state, county, tract or block, if it could be one."""
    if _CENSUS_CODE.fullmatch(text) and len(text) in GEOID_DIGITS.values():
        return text
    if not _CENSUS_CODE.fullmatch(number := normalise_id(text)):
        return None
    fits = [digits for digits in GEOID_DIGITS.values() if digits - len(number) in (0, 1)]
    return number.zfill(fits[0]) if fits else None
