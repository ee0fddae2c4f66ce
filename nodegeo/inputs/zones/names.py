"""The names that zones come with, and the columns in which they carry a label and a district."""

import re
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nodegeo.inputs.ids import as_text

#: Text for each zone, empty where there is none.
Names = NDArray[np.object_]

#: A model's zones have these two. They are the `label` and the `district` of its layers.
LABEL, DISTRICT = "placed:label", "placed:district"
#: From the census crosswalk: the place that a zone's people are in, and its town.
CENSUS_PLACE, CENSUS_TOWN = "placed:place", "placed:town"
#: The same in every row: the town or the counties that hold all the zones, if so few do.
CENSUS_AREA = "placed:area"
NAME_COLUMNS = (LABEL, DISTRICT, CENSUS_PLACE, CENSUS_TOWN, CENSUS_AREA)
NO_DISTRICT = "No district"

# What a column of zone names is called, the likeliest first. The third is TIGER's.
_USUAL_NAMES = (
    "name",
    r"(zone|taz|area).?name",
    r"namelsad\d*|name\d+",
    r".+_name|label|nom(bre|e)?",
)
# A number is no name, even as "Census Tract 9.03" or "TAZ 12".
_ONLY_A_NUMBER = re.compile(
    r"((census )?(tract|block( group)?)|zon[ae]|taz)?[\W\d_]*", re.IGNORECASE
)


def find_column(zones: pd.DataFrame, name: str) -> str | None:
    """Return the column of that name in any case: a user's `DISTRICT` keeps its capitals."""
    if name in zones:
        return name
    return next((column for column in zones if str(column).casefold() == name), None)


def read_names(zones: pd.DataFrame, column: str) -> Names:
    """Return a column as text on one line. One that is absent is all empty."""
    if (found := find_column(zones, column)) is None:
        return np.full(len(zones), "", dtype=object)
    codes, texts = pd.factorize(np.array(list(map(as_text, zones[found].tolist())), dtype=object))
    tidy = [" ".join(normalize("NFC", text).replace("\0", " ").split()) for text in texts]
    return np.asarray(np.array(tidy, dtype=object)[codes])


def find_zone_names(zones: pd.DataFrame) -> list[str] | None:
    """Return the names in the user's own columns of zones, if one of them holds names."""
    for pattern in _USUAL_NAMES:
        for column in zones:
            if re.fullmatch(pattern, str(column), re.IGNORECASE):
                names = list(map(as_text, zones[column].tolist()))
                # Names that most zones share are those of a county or a town.
                if pattern == "name" or 2 * len(set(names)) > len(names):
                    return names
    return None


def read_own_names(zones: pd.DataFrame) -> tuple[Names, Names]:
    """Return the user's names that a resident might know, and then all of them."""
    labels = read_names(zones, "label")
    found = find_zone_names(pd.DataFrame(zones).drop(columns="label", errors="ignore"))
    names = read_names(pd.DataFrame({"name": found or ""}, zones.index), "name")
    is_number = np.array([bool(_ONLY_A_NUMBER.fullmatch(name)) for name in names], dtype=bool)
    telling = np.where(is_number | (names == zones["zone"].to_numpy(object)), "", names)
    return choose_first(labels, telling), choose_first(labels, names)


def choose_first(*choices: Names) -> Names:
    """Return each zone's first name that is not empty."""
    names = choices[0]
    for other in choices[1:]:
        names = np.where(names == "", other, names)
    return names


def list_districts(layer: pd.DataFrame) -> Names:
    """Return the district of each row of a result's zones, as the layer `districts` spells it."""
    names = read_names(layer, "district")
    return np.where(names == "", NO_DISTRICT, names)
