"""The US counties of `us_counties`, as matrices, and which states the national hazard never saw.

Costs are minutes on straight lines at 45 km/h. A trip within a tract is 0.38 times the root of its
land area. Counts are the margins of the flows within the county.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

KMH = 45.0
#: Every fourth state in the order of their codes. They had no part in the design or the fitting.
SET_ASIDE = ("04", "12", "19", "24", "29", "35", "40", "48", "55")
#: DC and Rhode Island are not fitted to either, since other benchmarks use them.
IN_OTHER_BENCHMARKS = ("11", "44")


class County(NamedTuple):
    code: str
    tracts: pd.DataFrame
    minutes: np.ndarray
    flows: np.ndarray

    @property
    def state(self) -> str:
        return self.code[:2]


def read_counties(data: Path) -> Iterator[County]:
    tracts = pd.read_parquet(data / "us_counties/tracts.parquet")
    tracts = tracts.sort_values("GEOID", ignore_index=True)
    flows, ids = pd.read_parquet(data / "us_counties/flows.parquet"), pd.Index(tracts["GEOID"])
    home, work = ids.get_indexer(flows["home"]), ids.get_indexer(flows["work"])
    order = np.argsort(home)
    home, work, commuters = home[order], work[order], flows["commuters"].to_numpy()[order]
    for code, own in tracts.groupby("county"):
        first, size = own.index[0], len(own)
        rows, matrix = slice(*home.searchsorted([first, first + size])), np.zeros((size, size))
        matrix[home[rows] - first, work[rows] - first] = commuters[rows]
        north = own["lat"].to_numpy() * 111.2
        east = own["lon"].to_numpy() * 111.2 * np.cos(np.radians(own["lat"].mean()))
        km = np.hypot(east[:, None] - east, north[:, None] - north)
        np.fill_diagonal(km, 0.38 * np.sqrt(own["land_km2"]))
        yield County(code, own, km * 60 / KMH, matrix)
