"""Whether the baselines and the CPC agree with AequilibraE's and PyTDLM's, on Oahu.

    pip install "aequilibrae>=2" PyTDLM
    python benchmarks/gravity_peers.py DATA

Each peer is given the parameter that nodegeo fitted. PyTDLM has no trips within a zone, so for it
they are barred and taken out of the observed flows.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from aequilibrae.distribution import GravityApplication, GravityCalibration, SyntheticGravityModel
from aequilibrae.matrix import AequilibraeMatrix, from_dict
from cities import City, oahu
from TDLM import tdlm

import nodegeo
from nodegeo.analysis.baselines import BaselineModels, list_baselines

LAWS = {
    "gravity, exponential": "NGravExp",
    "gravity, power": "NGravPow",
    "intervening opportunities": "Schneider",
    "radiation": "Rad",
}


class Ours:
    """nodegeo's baselines, with their flows as square matrices."""

    def __init__(self, city: City, **options) -> None:
        allocation = city.allocate(**options)
        self.ids = allocation.workers.index.intersection(allocation.jobs.index)
        assert len(self.ids) == len(allocation.workers) == len(allocation.jobs)
        self.costs = city.costs.loc[self.ids, self.ids].to_numpy(copy=True)
        table = city.flows.pivot(index="origin", columns="destination", values="flow")
        self.observed = table.loc[self.ids, self.ids].fillna(0).to_numpy(dtype=float, copy=True)
        rows = nodegeo.measure_fit(allocation, city.flows).summary["baselines"]
        self._rows = {(row["model"], row["constraint"]): row for row in rows}
        self._rivals = BaselineModels(allocation.basis.problems[0])

    def fitted(self, name: str, constraint: str) -> tuple[np.ndarray, float | None, float]:
        """Return the flows, the parameter and the CPC."""
        row = self._rows[name, constraint]
        values = list((row["parameters"] or {}).values())
        model = next(each for each in list_baselines(1.0) if each[:2] == (name, constraint))
        return model.flows(self._rivals, values), next(iter(values), None), row["cpc"]


def compared(peer: str, name: str, ours: np.ndarray, theirs: np.ndarray, *cpcs: float) -> dict:
    row = {"peer": peer, "model": name, "share of flows that differ": abs(ours - theirs).sum() / 2}
    row["share of flows that differ"] /= ours.sum()
    return row | dict(zip(("our CPC", "their CPC"), cpcs, strict=True))


def common_part(flows: np.ndarray, observed: np.ndarray) -> float:
    return 2 * np.minimum(flows, observed).sum() / (flows.sum() + observed.sum())


def as_matrix(values: np.ndarray) -> AequilibraeMatrix:
    return from_dict({"values": values}, np.arange(len(values)) + 1)


def by_aequilibrae(ours: Ours) -> list[dict]:
    costs, rows = as_matrix(ours.costs), []
    totals = {"workers": ours.observed.sum(axis=1), "jobs": ours.observed.sum(axis=0)}
    ends = {"vectors": pd.DataFrame(totals, costs.index), "row_field": "workers"}

    def applied(model: SyntheticGravityModel) -> np.ndarray:
        gravity = GravityApplication(impedance=costs, model=model, column_field="jobs", **ends)
        gravity.apply()
        return np.array(gravity.output["gravity"])

    for name, function, key in (("exponential", "EXPO", "beta"), ("power", "POWER", "alpha")):
        flows, value, cpc = ours.fitted(f"gravity, {name}", "both")
        model = SyntheticGravityModel()
        model.function = function
        setattr(model, key, value)
        own = GravityCalibration(
            matrix=as_matrix(ours.observed), impedance=costs, function=function
        )
        own.calibrate()
        for label, each in ((name, model), (f"{name}, by its own calibration", own.model)):
            theirs = applied(each)
            label = f"{label} ({getattr(each, key):.4f})"
            rows.append(
                compared(
                    "AequilibraE", label, flows, theirs, cpc, common_part(theirs, ours.observed)
                )
            )
    return rows


def by_pytdlm(ours: Ours) -> list[dict]:
    workers, jobs, rows = ours.observed.sum(axis=1), ours.observed.sum(axis=0), []
    np.fill_diagonal(ours.costs, 0)
    quiet = {"processes": 1, "verbose": False}
    passed = tdlm.extract_opportunities(jobs, ours.costs, **quiet)
    for name, law in LAWS.items():
        for constraint, model in (("both", "DCM"), ("origins", "PCM")):
            flows, value, cpc = ours.fitted(name, constraint)
            exponent = value / jobs.sum() if law == "Schneider" else value or 1.0
            totals = {"out_trips": workers, "in_trips": jobs, "average": True, "model": model}
            with np.errstate(all="ignore"):
                theirs = tdlm.run_law_model(
                    law, workers, jobs, ours.costs, passed, exponent, **totals, **quiet
                )
            scores = tdlm.gof(theirs, ours.observed, ours.costs, ["CPC"], **quiet)
            label = f"{name} ({constraint})"
            rows.append(compared("PyTDLM", label, flows, theirs[0], cpc, scores["CPC"].iloc[0]))
    return rows


def with_both_counts(city: City) -> City:
    """The peers want square tables, so keep the zones that have both workers and jobs."""
    flows = city.flows
    ids = set(flows["origin"]) & set(flows["destination"])
    return city._replace(flows=flows[flows["origin"].isin(ids) & flows["destination"].isin(ids)])


if __name__ == "__main__":
    whole = with_both_counts(oahu(Path(sys.argv[1])))
    between = with_both_counts(whole._replace(flows=whole.flows.query("origin != destination")))
    barred = [(zone, zone) for zone in between.flows["origin"].unique()]
    table = pd.DataFrame(by_aequilibrae(Ours(whole)) + by_pytdlm(Ours(between, barred=barred)))
    print(table.round(5).to_string(index=False))
