"""The names in a census crosswalk: the place that each block is in, and its town."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Quiet
from nodegeo.inputs.files import open_bytes
from nodegeo.inputs.tables.reader import read_table
from nodegeo.inputs.tables.table import TableOptions
from nodegeo.inputs.zones.names import (
    CENSUS_AREA,
    CENSUS_PLACE,
    CENSUS_TOWN,
    Names,
    choose_first,
    read_names,
)

_KEYS = ("tabblk2020", "tabblk2010")
#: The place, the county subdivision, the county, and the upper house's district, a ward in DC.
_COLUMNS = ("stplcname", "ctycsubname", "ctyname", "stslduname")
# "Warwick city, RI", "Burrillville town (Providence, RI)", "Indianapolis city (balance), IN".
_NAME = re.compile(
    r"(?P<name>.*?)(?P<kind>( (CDP|CCD|UT|[a-z]+))*)( \(balance\))?( \(.*\)|, [A-Z]{2})?"
)
#: Elsewhere a county is divided into precincts and the like, which no one calls home.
_TOWN_KINDS = ("town", "township", "city", "borough", "village", "plantation")
_MOST_TOWNS = 250


def read_block_names(crosswalks: Sequence[Path], blocks: pd.DataFrame) -> pd.DataFrame:
    """Return blocks with the names that their crosswalks give them, as those spell them."""
    if not crosswalks:
        return blocks
    names = pd.concat([_read_names(path, blocks.index) for path in crosswalks])
    return blocks.join(names[~names.index.duplicated()])


def _read_names(path: Path, blocks: pd.Index) -> pd.DataFrame:
    if (names := _read_as_published(path, blocks)) is not None:
        return names
    table = read_table(path, [_KEYS, *([name] for name in _COLUMNS)], TableOptions(), Quiet())
    codes = [int(text.partition(".")[0]) for text in table.texts(table.column(_KEYS, "crosswalk"))]
    columns = {name: table.texts(column) for name in _COLUMNS if (column := table.find([name]))}
    return pd.DataFrame(columns, codes)


def _read_as_published(path: Path, blocks: pd.Index) -> pd.DataFrame | None:
    """Stream a file as the Census Bureau wrote it, in either of its encodings."""
    types = dict.fromkeys(_KEYS, pa.int64()) | dict.fromkeys(_COLUMNS, pa.binary())
    options = csv.ConvertOptions(
        column_types=types, include_columns=list(types), include_missing_columns=True
    )
    parts = []
    try:
        with open_bytes(path) as stream:
            for batch in csv.open_csv(stream, convert_options=options):
                if (key := next((k for k in _KEYS if not batch[k].null_count), None)) is None:
                    return None
                kept = batch.filter(blocks.get_indexer(batch[key].to_numpy()) >= 0)
                parts.append(kept.select(_COLUMNS).to_pandas().set_axis(kept[key].to_numpy()))
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return None
    if not parts:
        return None
    names = pd.concat(parts)
    return names.apply(lambda cells: cells.map({raw: _decode(raw) for raw in cells.unique()}))


def _decode(raw: object) -> str:
    try:
        return raw.decode() if isinstance(raw, bytes) else ""
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def name_census_zones(blocks: pd.DataFrame, people: Floats, zone: Ints) -> dict[str, Names]:
    """Return the place and the town that hold most of each zone's workers and jobs, if any do."""
    place, division, county, ward = (read_names(blocks, name) for name in _COLUMNS)
    if not (place.any() or division.any() or county.any()):
        return {}

    def find_commonest(names: Names) -> Names:
        sums = pd.Series(people + 1e-9).groupby([zone, names]).sum().sort_values(kind="stable")
        best = sums.index.to_frame().drop_duplicates(0, keep="last").set_index(0)[1]
        return np.asarray(best.sort_index().to_numpy(object))

    def is_kind(names: Names, kinds: Sequence[str]) -> np.ndarray:
        fits = {name for name in set(names) if _split_name(name)[1].rpartition(" ")[2] in kinds}
        return np.asarray(pd.Series(names).isin(fits))

    city = np.where(is_kind(place, ["CDP"]), "", place)
    town = np.where(is_kind(division, _TOWN_KINDS), division, "")
    rest = np.where(county == "", "", "Rest of " + county)
    towns = find_commonest(choose_first(city, town, place, rest))
    area = np.where(is_kind(division, ["CCD"]), division, "")
    places = find_commonest(choose_first(place, town, area, county))
    counties = find_commonest(county)
    wholes = sorted(set(towns if len(set(towns)) == 1 else counties))
    whole = " and ".join(_split_name(name)[0] for name in wholes) if len(wholes) <= 2 else ""
    if len(set(towns)) > _MOST_TOWNS:
        towns = counties
    elif len(set(towns)) == 1 and all(name.startswith("Ward ") for name in set(ward)):
        towns = places = find_commonest(ward)
    short = [_split_name(name)[0] for name in places]
    return {
        CENSUS_PLACE: np.array(short, dtype=object),
        CENSUS_TOWN: _shorten_apart(towns),
        CENSUS_AREA: np.full(len(short), whole, dtype=object),
    }


def _split_name(text: str) -> tuple[str, str]:
    """Return a name as people say it, and the word for its kind of place."""
    match = _NAME.fullmatch(text)
    return (match["name"], match["kind"].strip()) if match else (text, "")


def _shorten_apart(names: Names) -> Names:
    """Shorten names, but for those of two towns that would then be one."""
    whole = pd.Series(sorted(set(names)), dtype=object)
    short = whole.map(lambda text: _split_name(text)[0])
    short = short.mask(short.duplicated(keep=False), whole.map(lambda n: " ".join(_split_name(n))))
    short = short.mask(short.duplicated(keep=False), whole)
    return np.asarray(short.set_axis(whole).reindex(names).to_numpy(object))
