"""The Census Bureau's codes for states, smaller areas, job types and groups of workers."""

from typing import NamedTuple

import numpy as np
import shapely

from nodegeo._utils.arrays import Ints
from nodegeo.inputs.ids import GEOID_DIGITS

FIRST_YEAR = 2002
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
# FIPS code, postal code, west, south, east and north to a tenth of a degree, and name.
_STATE_TABLE = """
01 AL -88.5 30.2 -84.9 35.0 Alabama
02 AK -180 51.2 -130.0 71.4 Alaska
04 AZ -114.8 31.3 -109.0 37.0 Arizona
05 AR -94.6 33.0 -89.6 36.5 Arkansas
06 CA -124.4 32.5 -114.1 42.0 California
08 CO -109.1 37.0 -102.0 41.0 Colorado
09 CT -73.7 41.0 -71.8 42.1 Connecticut
10 DE -75.8 38.5 -75.0 39.8 Delaware
11 DC -77.1 38.8 -76.9 39.0 District of Columbia
12 FL -87.6 24.5 -80.0 31.0 Florida
13 GA -85.6 30.4 -80.8 35.0 Georgia
15 HI -178.3 18.9 -154.8 28.4 Hawaii
16 ID -117.2 42.0 -111.0 49.0 Idaho
17 IL -91.5 37.0 -87.5 42.5 Illinois
18 IN -88.1 37.8 -84.8 41.8 Indiana
19 IA -96.6 40.4 -90.1 43.5 Iowa
20 KS -102.1 37.0 -94.6 40.0 Kansas
21 KY -89.6 36.5 -82.0 39.1 Kentucky
22 LA -94.0 28.9 -88.8 33.0 Louisiana
23 ME -71.1 43.0 -66.9 47.5 Maine
24 MD -79.5 37.9 -75.0 39.7 Maryland
25 MA -73.5 41.2 -69.9 42.9 Massachusetts
26 MI -90.4 41.7 -82.4 48.2 Michigan
27 MN -97.2 43.5 -89.5 49.4 Minnesota
28 MS -91.7 30.2 -88.1 35.0 Mississippi
29 MO -95.8 36.0 -89.1 40.6 Missouri
30 MT -116.1 44.4 -104.0 49.0 Montana
31 NE -104.1 40.0 -95.3 43.0 Nebraska
32 NV -120.0 35.0 -114.0 42.0 Nevada
33 NH -72.6 42.7 -70.6 45.3 New Hampshire
34 NJ -75.6 38.9 -73.9 41.4 New Jersey
35 NM -109.1 31.3 -103.0 37.0 New Mexico
36 NY -79.8 40.5 -71.9 45.0 New York
37 NC -84.3 33.8 -75.5 36.6 North Carolina
38 ND -104.0 45.9 -96.6 49.0 North Dakota
39 OH -84.8 38.4 -80.5 42.0 Ohio
40 OK -103.0 33.6 -94.4 37.0 Oklahoma
41 OR -124.6 42.0 -116.5 46.3 Oregon
42 PA -80.5 39.7 -74.7 42.3 Pennsylvania
44 RI -71.9 41.1 -71.1 42.0 Rhode Island
45 SC -83.4 32.0 -78.5 35.2 South Carolina
46 SD -104.1 42.5 -96.4 45.9 South Dakota
47 TN -90.3 35.0 -81.6 36.7 Tennessee
48 TX -106.6 25.8 -93.5 36.5 Texas
49 UT -114.1 37.0 -109.0 42.0 Utah
50 VT -73.4 42.7 -71.5 45.0 Vermont
51 VA -83.7 36.5 -75.2 39.5 Virginia
53 WA -124.8 45.5 -116.9 49.0 Washington
54 WV -82.6 37.2 -77.7 40.6 West Virginia
55 WI -92.9 42.5 -86.8 47.1 Wisconsin
56 WY -111.1 41.0 -104.1 45.0 Wyoming
72 PR -67.9 17.9 -65.2 18.5 Puerto Rico
"""
_MARGIN_DEGREES = 0.1


def coarsen_codes(codes: Ints, level: str, given: str = "block") -> Ints:
    """Return the code of the area at `level` that holds each area of the `given` level."""
    return np.asarray(np.asarray(codes) // 10 ** (GEOID_DIGITS[given] - GEOID_DIGITS[level]))


class State(NamedTuple):
    fips: int
    code: str
    name: str
    extent: tuple[float, ...]


def _parse_state(line: str) -> State:
    fips, code, *extent, name = line.split(" ", 6)
    return State(int(fips), code, name, tuple(map(float, extent)))


STATES = {state.fips: state for state in map(_parse_state, _STATE_TABLE.strip().splitlines())}


def find_state(text: str) -> State | None:
    """Return the state with this name, postal code or FIPS code."""
    word = text.strip().casefold()
    if word.isdecimal():
        return STATES.get(int(word))
    return next((s for s in STATES.values() if word in (s.code.lower(), s.name.lower())), None)


def find_states_near(shape: shapely.Geometry) -> list[State]:
    """Return the states that a shape in degrees may reach into."""
    return [
        state
        for state in STATES.values()
        if shapely.dwithin(shapely.box(*state.extent), shape, _MARGIN_DEGREES)
    ]
