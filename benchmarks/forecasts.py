"""How far forecasts lead gravity, with no flows, with a sample, and with an earlier year's flows.

    python benchmarks/forecasts.py DATA

Every forecast is made by the public calls with nothing set by hand, from the counts of the flows
that it is tested on. Gravity is doubly constrained and exponential, at the rate that suits those
flows best. Last come the mean commutes of Rhode Island's earnings groups, by "auto".
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from cities import COUNTIES, LODES, lodes
from counties import SET_ASIDE, County, read_counties
from national_hazard import score_counties, score_gravity

import nodegeo

DC = "11001"
SAMPLED = 0.1


def score(county: County, shown: np.ndarray, tested: np.ndarray) -> dict[str, float]:
    """Return gravity's CPC with the `tested` flows, and the lead of a run anchored to others."""
    ids = county.tracts["GEOID"].to_numpy()
    home, work = np.nonzero(shown)
    anchor = pd.DataFrame(
        {"origin": ids[home], "destination": ids[work], "flow": shown[home, work]}
    )
    workers, jobs = (pd.Series(tested.sum(axis), ids) for axis in (1, 0))
    costs = pd.DataFrame(county.minutes, ids, ids)
    found = nodegeo.allocate(workers, jobs, costs, method="expected", anchor=anchor).matrix()
    cpc = np.minimum(found.loc[ids, ids].to_numpy(), tested).sum() / tested.sum()
    gravity = score_gravity(county.minutes, tested)
    return {"gravity": gravity, "lead": cpc - gravity}


def score_samples(counties: list[County]) -> pd.DataFrame:
    """Take only even places in the list: the anchor's rules were tried on some of the odd."""
    random, rows = np.random.default_rng(0), []
    for county in counties[::2]:
        if county.state in SET_ASIDE:
            sample = random.binomial(county.flows.astype(int), SAMPLED)
            rows.append(score(county, sample, county.flows - sample))
    return pd.DataFrame(rows)


def score_later_year(counties: list[County], later: pd.DataFrame) -> pd.DataFrame:
    """A tract whose id has since changed has flows of 2018, but no counts."""
    table, rows = later.pivot_table("flow", "origin", "destination", "sum", fill_value=0), []
    for county in counties:
        ids = county.tracts["GEOID"]
        tested = table.reindex(index=ids, columns=ids, fill_value=0).to_numpy(dtype=float)
        rows.append(score(county, county.flows, tested))
    return pd.DataFrame(rows)


def tabulate_leads(data: Path) -> pd.DataFrame:
    counties, no_flows = list(read_counties(data)), score_counties(data)
    of_rhode_island = [county for county in counties if county.code in COUNTIES.values()]
    of_dc = [county for county in counties if county.code == DC]
    cases = {
        "No flows, the default hazard": no_flows.assign(lead=no_flows["default"]),
        'No flows, "auto", a bare matrix': no_flows.assign(lead=no_flows["national"]),
        'No flows, "auto", zones on a map': no_flows.assign(lead=no_flows["national, placed"]),
        "A 10% sample, on the other 90%": score_samples(counties),
        "2018, on Rhode Island in 2019": score_later_year(
            of_rhode_island, lodes(data, "Rhode Island").flows
        ),
        "2018, on DC in 2023": score_later_year(of_dc, lodes(data, "DC").flows),
    }
    rows = {
        name: (len(own), own["gravity"].mean(), own["lead"].mean(), (own["lead"] > 0).mean())
        for name, own in cases.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["counties", "gravity", "lead", "won"])


def tabulate_group_means(data: Path) -> pd.DataFrame:
    od, crosswalk = (data / name for name in LODES["Rhode Island"])
    config = {
        "census": {"od": od, "crosswalk": crosswalk, "groups": "earnings"},
        "output": {"baselines": False, "optimum": False},
    }
    columns = {}
    with tempfile.TemporaryDirectory() as folder:
        config["costs"] = {"file": Path(folder) / "costs.csv", "unit": "minutes"}
        lodes(data, "Rhode Island").costs.to_csv(config["costs"]["file"])
        for name, keys in (("default", {}), ("auto", {"hazard": "auto"})):
            result = nodegeo.run(config | {"allocation": {"method": "expected", **keys}})
            groups = pd.DataFrame(result.summary["fit"]["groups"]).T
            columns |= {"observed": groups["observed_mean_cost"], name: groups["mean_cost"]}
    return pd.DataFrame(columns)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    print(tabulate_leads(folder).round(3).to_string(), end="\n\n")
    print(tabulate_group_means(folder).round(2).to_string())
