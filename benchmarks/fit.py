"""How near `expected` and the classic models come to census flows.

    python benchmarks/fit.py DATA [--terms]

Oahu has drive times. Rhode Island and DC have straight-line costs, by tract and by block group,
with and without groups by industry. With --terms it shows instead what each term of the hazard,
and each kind of group, adds on origins held out of the fitting.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from cities import COUNTIES, LODES, City, bristol, lodes, oahu

import nodegeo
from nodegeo.allocation.hazard import TERMS


def cities(data: Path) -> Iterator[tuple[str, City]]:
    yield "Oahu", oahu(data)
    for state, short in zip(LODES, ("RI", "DC"), strict=True):
        for level, name in (("tract", "tracts"), ("block group", "BG")):
            yield f"{short} {name}", lodes(data, state, level)
            yield f"{short} {name}, groups", lodes(data, state, level, "industry")


def column(city: City) -> dict[str, float]:
    default = city.allocate()
    started = time.perf_counter()
    found = nodegeo.fit_hazard(default, city.flows)
    seconds = time.perf_counter() - started
    started = time.perf_counter()
    fit = nodegeo.measure_fit(default, city.flows, baselines=True)
    seconds /= time.perf_counter() - started
    print(found["hazard"], flush=True)
    rivals = {f"{row.model} ({row.constraint})": row.cpc for row in fit.baselines[2:].itertuples()}
    sweep = nodegeo.measure_fit(city.allocate(method="sweep"), city.flows, baselines=False)
    return {
        "ceiling": fit.summary["ceiling"],
        "expected, calibrated": found["cpc"],
        "expected, calibrated, held out": found["cpc_held_out"],
        "expected, default": fit.summary["cpc"],
        **rivals,
        "sweep": sweep.summary["cpc"],
        "held out, over exponential gravity": found["cpc_held_out"] - fit.baselines["cpc"][2],
        "excess commuting": fit.summary["excess_commuting"],
        "time to calibrate, over the baselines'": seconds,
    }


def terms(data: Path) -> pd.DataFrame:
    state = lodes(data, "Rhode Island")
    every = {"Oahu": oahu(data), "RI": state, "DC": lodes(data, "DC"), "Bristol": bristol(data)}
    every |= {name: state.within(code) for name, code in COUNTIES.items()}
    choices = {"rate": TERMS[:1], "rate, power": TERMS[:2], "as calibrate chooses": ()}
    choices |= {f"all but {term}": [t for t in TERMS if t != term] for term in TERMS[1:]}
    columns = {}
    for name, city in every.items():
        default = city.allocate()
        gravity = nodegeo.measure_fit(default, city.flows).baselines["cpc"][2]
        found = {
            k: nodegeo.fit_hazard(default, city.flows, terms=own) for k, own in choices.items()
        }
        for groups in ("industry", "earnings", "age") if name in ("RI", "DC") else ():
            split = lodes(data, "DC" if name == "DC" else "Rhode Island", groups=groups)
            found[f"by {groups}"] = nodegeo.fit_hazard(split.allocate(), split.flows)
        columns[name] = {key: own["cpc_held_out"] - gravity for key, own in found.items()}
    return pd.DataFrame(columns)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    if "--terms" in sys.argv:
        print("CPC on origins held out, over that of exponential gravity:")
        table = terms(folder)
    else:
        table = pd.DataFrame({name: column(city) for name, city in cities(folder)})
    print(table.round(3).to_string())
