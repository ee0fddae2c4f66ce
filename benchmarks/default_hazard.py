"""Where the default hazards come from, and how such a hazard does where it was not fitted.

    python benchmarks/default_hazard.py DATA

For driving, one hazard is fitted to the mean CPC of three regions, with straight-line costs at two
speeds, so that it hangs on no one of them. Each region is then left out in turn. For cycling and
walking, the hazard is calibrated on those who went to work so in Bristol.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from cities import COUNTIES, City, bristol, lodes, oahu
from scipy.optimize import minimize

import nodegeo
from nodegeo._utils.progress import Quiet
from nodegeo.allocation.hazard import TERMS
from nodegeo.analysis.calibration import Part
from nodegeo.analysis.observation import Grid
from nodegeo.config.hazard import DEFAULT_HAZARDS
from nodegeo.inputs.flows.observed import Observed
from nodegeo.model.fit import line_up, list_ids

SPEEDS = (30, 50)
FITTED = ("rate", "jobs_passed", "own_zone", "job_size")
#: Along the street, over a way a quarter longer than the straight line.
MODES = {"bike": ("bicycle", 15 / 1.25), "walk": ("foot", 4.8 / 1.25)}


class Case:
    def __init__(self, region: str, name: str, city: City) -> None:
        self.region, self.name, allocation = region, name, city.allocate()
        problems = allocation.basis.problems
        found = line_up(
            Observed(None, city.flows, 0), list_ids(allocation), [], problems[0], Quiet()
        )
        self._part, self._grid = Part(problems, ()), Grid(problems, found.observation)
        table = nodegeo.measure_fit(allocation, city.flows).baselines
        self.gravity = table.query("model == 'gravity, exponential'")["cpc"].iloc[0]

    def cpc(self, hazard: dict[str, float]) -> float:
        (flows,) = self._part.run([dict.fromkeys(TERMS, 0.0) | hazard])
        return self._grid.common_part(
            self._grid.sum_pairs(flows.origin, flows.destination, flows.flow)
        )


def fitted(cases: list[Case]) -> dict[str, float]:
    """Each region counts alike, however many cases it has."""
    regions, sizes = pd.Series([case.region for case in cases]), np.array([0.1, 1, 2, 1])

    def loss(values: np.ndarray) -> float:
        hazard = dict(zip(FITTED, values * sizes, strict=True))
        with ThreadPoolExecutor(2) as pool:
            found = pd.Series(pool.map(lambda case: case.cpc(hazard), cases))
        return -found.groupby(regions).mean().mean()

    simplex = np.vstack([np.zeros(4), 0.1 * np.eye(4)]) + 0.15
    options = {"initial_simplex": simplex, "xatol": 0.005, "fatol": 2e-5}
    best = minimize(loss, simplex[0], method="Nelder-Mead", bounds=[(0, 1)] * 4, options=options)
    return dict(zip(FITTED, (best.x * sizes).round(3).tolist(), strict=True))


def main(data: Path) -> None:
    state = lodes(data, "Rhode Island")
    lines = [("Oahu", "Oahu", oahu(data, drive=False)), ("DC", "DC", lodes(data, "DC"))]
    lines += [("Rhode Island", "Rhode Island", state)]
    lines += [("Rhode Island", name, state.within(code)) for name, code in COUNTIES.items()]
    cases = [Case("Oahu", "Oahu, drive times", oahu(data))]
    cases += [Case(r, f"{n}, {kmh} km/h", c.at(kmh)) for r, n, c in lines for kmh in SPEEDS]
    print("Fitted to all:", fitted(cases), "\nThe default:  ", DEFAULT_HAZARDS["drive"])

    without = {}
    for region in dict.fromkeys(case.region for case in cases):
        without[region] = fitted([case for case in cases if case.region != region])
        print(f"Without {region}:", without[region])
    rows = [
        {
            "region": case.region,
            "case": case.name,
            "gravity": case.gravity,
            "default": case.cpc(DEFAULT_HAZARDS["drive"]) - case.gravity,
            "region left out": case.cpc(without[case.region]) - case.gravity,
            "constant 0.07": case.cpc({"rate": 0.07}) - case.gravity,
        }
        for case in cases
    ]
    table = pd.DataFrame(rows)
    means = table.groupby("region", sort=False).mean(numeric_only=True)
    print("\nCPC of fitted exponential gravity, and the gain over it:")
    for each in (table.set_index("case").drop(columns="region"), means, means.mean()):
        print(each.round(3).to_string(), end="\n\n")

    others = {"Bristol, England": bristol(data), "Bristol County, RI": state.within("44001")}
    for (name, city), kmh in product(others.items(), SPEEDS):
        case = Case(name, name, city.at(kmh))
        gain = case.cpc(DEFAULT_HAZARDS["drive"]) - case.gravity
        print(f"{name}, {kmh} km/h: gravity {case.gravity:.3f}, default {gain:+.3f}")
    for mode, (column, kmh) in MODES.items():
        city = bristol(data, column).at(kmh)
        case, found = (
            Case(mode, mode, city),
            nodegeo.fit_hazard(city.allocate(), city.flows, terms=FITTED),
        )
        print(
            f"Bristol, {mode}: {found['hazard']}, mean {found['target_mean']:.0f} minutes\n"
            f"  CPC {case.cpc(DEFAULT_HAZARDS[mode]):.3f} by the default, "
            f"{found['cpc_held_out']:.3f} on origins held out, "
            f"{case.cpc(DEFAULT_HAZARDS['drive']):.3f} by that for driving, "
            f"{case.gravity:.3f} by gravity"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
