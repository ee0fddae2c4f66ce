"""The Census Bureau's codes for areas, job types and groups of workers."""

import numpy as np

from nodegeo._utils.arrays import Ints

FIRST_YEAR = 2002
#: How many of a block's 15 digits name each area that it is in.
DIGITS = {"state": 2, "county": 5, "tract": 11, "block group": 12, "block": 15}
LEVELS = ("tract", "block group", "block")
JOB_TYPES = {
    "all": "JT00",
    "primary": "JT01",
    "private": "JT02",
    "private primary": "JT03",
    "federal": "JT04",
    "federal primary": "JT05",
}
#: What the only column of counts is called where there are no groups.
EVERYONE = "all"

_GOODS, _TRADE = (1, 2, 4, 5), (3, 6, 7, 8)
#: For each group: its column in `od`, and those in `rac` and `wac` that add up to the same.
GROUPS: dict[str, dict[str, tuple[str, list[str]]]] = {
    "none": {EVERYONE: ("S000", ["C000"])},
    "earnings": {
        name: (f"SE0{n}", [f"CE0{n}"]) for n, name in enumerate(["low", "middle", "high"], 1)
    },
    "age": {
        name: (f"SA0{n}", [f"CA0{n}"])
        for n, name in enumerate(["under_30", "30_to_54", "55_and_over"], 1)
    },
    "industry": {
        "goods": ("SI01", [f"CNS{n:02}" for n in _GOODS]),
        "trade": ("SI02", [f"CNS{n:02}" for n in _TRADE]),
        "services": ("SI03", [f"CNS{n:02}" for n in range(9, 21)]),
    },
}


def area_of(blocks: Ints, level: str) -> Ints:
    """Return the number of the state, county, tract or block group of each block."""
    return np.asarray(np.asarray(blocks) // 10 ** (15 - DIGITS[level]))
