"""A new method is one record, and a new kind of cost is one file. Nothing else need change."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

import nodegeo
from nodegeo.allocation.methods import METHODS, Method
from nodegeo.allocation.problem import Matching
from nodegeo.cli import app
from nodegeo.costs import SUPPLIES
from nodegeo.costs.source import CostSource, Supply
from nodegeo.routing.skims import MatrixSkims
from tests.towns import METRES_PER_DEGREE


def share_in_proportion(problem, progress):
    """Ignore cost. The toy has one group, as many workers as jobs, and a path for every pair."""
    origins, destinations = np.flatnonzero(problem.workers), np.flatnonzero(problem.jobs)
    flows = np.outer(problem.workers, problem.jobs) / problem.jobs.sum()
    origin, destination = np.nonzero(flows)
    return Matching(
        np.zeros_like(origin),
        origin,
        destination,
        flows[origin, destination],
        problem.costs.block(origins, destinations).ravel(),
        0 * problem.by_group(),
        0 * problem.jobs,
    )


PROPORTIONAL = Method(
    "proportional", share_in_proportion, "Cost is ignored.", "Jobs are shared.", gives_means=True
)


class StraightLines(CostSource):
    unit = "km"

    def __init__(self, zones):
        self.zones = zones

    @property
    def skims(self):
        points = self.zones.table.geometry.to_numpy()
        degrees = shapely.distance(
            points[self.zones.origins, None], points[self.zones.destinations]
        )
        return MatrixSkims(degrees * METRES_PER_DEGREE / 1000)

    def describe(self):
        return {"cost_note": "Trips go as the crow flies."}


class OpenCountry(Supply):
    @staticmethod
    def serves(config):
        return config.network.mode == "walk" and config.network.file is None

    @classmethod
    def read(cls, config, zones, network, reporter):
        return cls()

    def build_costs(self, zones, config, reporter):
        return StraightLines(zones)


@pytest.fixture
def row(town):
    town.street((0, 0), (1000, 0), (3000, 0), maxspeed="60")
    town.zone("A", (0, 0), workers=6, jobs=0)
    town.zone("B", (1000, 0), workers=2, jobs=2)
    town.zone("C", (3000, 0), workers=0, jobs=6)
    return town


SCENARIO = '[[scenario]]\nname = "Moved"\njobs = [{ zone = "B", move = 2 }]\n'


def test_a_toy_method_runs_through_to_saved_files(row, monkeypatch):
    monkeypatch.setitem(METHODS, "proportional", PROPORTIONAL)
    config = row.config(f'[allocation]\nmethod = "proportional"\npasses = 3\n{SCENARIO}')
    done = CliRunner().invoke(app, ["run", str(config)])
    assert done.exit_code == 0, done.stderr
    assert "Cost is ignored." in done.stdout
    assert '`passes` has no effect with method = "proportional"' in done.stderr

    folder = row.folder / "results"
    assert pd.read_csv(folder / "flows.csv")["flow"].tolist() == [1.5, 4.5, 0.5, 1.5]
    for page in ("report.html", "map.html"):
        assert "Jobs are shared." in (folder / page).read_text("utf-8")
    assert nodegeo.load(folder).streets["load"].tolist() == [6]

    compared = nodegeo.load(nodegeo.compare(config).save(row.folder / "compared"))
    assert compared.scenarios["Moved"].flows["flow"].tolist() == [3, 3, 1, 1]


def test_a_toy_cost_source_runs_through_to_saved_files(row, monkeypatch):
    monkeypatch.setattr("nodegeo.model.loading.SUPPLIES", [OpenCountry, *SUPPLIES])
    config = row.config(f'[output]\nexport = "omx"\n{SCENARIO}')
    config.write_text(config.read_text().replace('file = "town.osm"', 'mode = "walk"'))
    done = CliRunner().invoke(app, ["run", str(config)])
    assert done.exit_code == 0, done.stderr

    folder = row.folder / "results"
    flows = pd.read_csv(folder / "flows.csv").round(3)
    assert flows.values.tolist() == [["A", "C", 6, 3, 3, "A", "C"], ["B", "B", 2, 0, 0, "B", "B"]]
    assert json.loads((folder / "summary.json").read_text())["cost_unit"] == "km"
    assert "Trips go as the crow flies." in (folder / "report.html").read_text("utf-8")
    assert nodegeo.load(folder).costs.matrix().loc["A", "B"] == pytest.approx(1, abs=1e-3)

    compared = nodegeo.load(nodegeo.compare(config).save(row.folder / "compared"))
    assert compared.table.loc["Moved", "cost_saved"] == pytest.approx(4, abs=1e-3)
