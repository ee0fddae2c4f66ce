"""The public calls: their signatures, their docstrings and examples, and their progress."""

import doctest
import inspect
import re
import shutil
import threading
import typing
from itertools import count

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nodegeo
from nodegeo import InputError
from nodegeo.allocation.hazard import TERMS
from nodegeo.allocation.methods import METHODS
from nodegeo.cli import app
from nodegeo.config import arguments
from nodegeo.inputs.census.codes import JOB_TYPES
from nodegeo.network.edits.selection import HEADINGS
from tests.servers import Border, serving

PUBLIC = {name: getattr(nodegeo, name) for name in nodegeo.__all__}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
METHODS_OF = {
    "Allocation": ("matrix", "optimum", "trace", "closure_chart"),
    "Comparison": ("layers", "map", "save"),
    "CriticalLinks": ("scenario", "save"),
    "Fit": ("chart",),
    "Network": ("streets",),
    "NetworkCosts": ("matrix",),
    "Result": ("map", "flows_using", "closure_chart", "charts", "save", "export"),
}
CALLS = FUNCTIONS | {
    f"{owner}.{name}": getattr(PUBLIC[owner], name)
    for owner, names in METHODS_OF.items()
    for name in names
}
each_call = pytest.mark.parametrize("name", CALLS)


@pytest.fixture
def servers(tmp_path, monkeypatch):
    """Stand-ins that know a place astride the made-up census's state line."""
    with serving() as server:
        border = Border()
        border.publish(server, tmp_path)
        server.place("Westerly, Rhode Island", border.box(8, 16))
        for key, url in server.addresses.items():
            monkeypatch.setenv(f"NODEGEO_{key.upper()}", url)
        monkeypatch.chdir(tmp_path)
        yield server


@each_call
def test_a_call_has_real_keywords_and_documents_each(name):
    text = inspect.getdoc(CALLS[name])
    sections = dict(re.findall(r"^(\w+)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", text, re.M | re.S))
    headings = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", sections.get("Parameters", ""), re.M)
    parameters = dict(inspect.signature(CALLS[name]).parameters)
    parameters.pop("self", None)
    assert sorted(word for line in headings for word in line.split(", ")) == sorted(parameters)
    for parameter in parameters.values():
        assert parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        assert parameter.annotation not in (parameter.empty, typing.Any)
    assert {"Returns", "Examples"} <= sections.keys()
    assert "Raises" in sections or not parameters
    assert "progress" in parameters or name == "init" or name not in FUNCTIONS


@each_call
def test_its_example_runs(name, project, servers, tmp_path, tmp_path_factory, monkeypatch):
    for folder in ("configs", "sample_data"):
        shutil.copytree(project / folder, tmp_path / folder)
    # Most examples read the sample's streets, so they share a cache.
    monkeypatch.setenv("NODEGEO_STREET_CACHE_MB", "100")
    monkeypatch.setenv("NODEGEO_CACHE", str(tmp_path_factory.getbasetemp() / "examples"))
    names = {"nodegeo": nodegeo, "pd": pd}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(CALLS[name]), names, name, "", 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted > outcome.failed == 0


def test_the_listed_choices_are_those_that_are_accepted():
    for literal, accepted in (
        (arguments.MethodName, METHODS),
        (arguments.HazardTerm, TERMS),
        (arguments.JobType, JOB_TYPES),
        (arguments.Direction, HEADINGS),
    ):
        assert set(typing.get_args(literal)) == set(accepted)


def test_compare_and_calibrate_take_a_place(servers, tmp_path):
    place, more = "Westerly, Rhode Island", {"name": "More", "jobs": {"scale": 2}}
    alone = nodegeo.run(place=place)
    compared = nodegeo.compare({"scenario": [more]}, place=place)
    pd.testing.assert_frame_equal(compared.base.flows, alone.flows)
    assert compared.table.loc["More", "jobs"] == 2 * alone.summary["jobs"]

    blocks = {"census": {"level": "block", "state": "RI"}}
    calibrated = nodegeo.calibrate(blocks, place=place)
    assert calibrated.summary["calibration"]["target"] == "observed flows"
    again = nodegeo.run(calibrated.save("fitted") / "calibrated.toml")
    pd.testing.assert_frame_equal(again.flows, calibrated.flows)

    (tmp_path / "more.toml").write_text('[[scenario]]\nname = "More"\njobs = { scale = 2 }')
    for words, file in (
        (["compare", "more.toml"], "results/comparison.json"),
        (["calibrate"], "nodegeo-westerly-rhode-island/calibrated.toml"),
    ):
        done = CliRunner().invoke(app, [*words, "--place", place])
        assert done.exit_code == 0, done.stderr
        assert (tmp_path / file).exists()


@pytest.fixture
def jobs(town):
    """Each takes a callback."""
    town.random_grid(np.random.default_rng(0))
    observed = town.run(allocation={"method": "race"}).allocation.flows
    inputs = {"network": town.osm(), "zones": town.zones()}
    config = {"allocation": {"method": "race", "draws": 3}, "observed": {"file": observed}}
    config |= {"comparison": {"noise_runs": 2}, "output": {"baselines": False}}
    slow = {"scenario": [{"name": "Slow", "speed": {"name": "Ring", "factor": 0.5}}]}
    return {
        "run": lambda progress: nodegeo.run(config, **inputs, progress=progress),
        "compare": lambda progress: nodegeo.compare(config | slow, **inputs, progress=progress),
        "calibrate": lambda progress: nodegeo.calibrate(
            config, mean_cost=2, **inputs, progress=progress
        ),
    }


@pytest.mark.parametrize("job", ["run", "compare", "calibrate"])
def test_progress_names_each_stage_and_any_call_of_it_can_cancel(jobs, job):
    calls = []
    jobs[job](lambda stage, share: calls.append((stage, share, threading.current_thread())))
    stages = list(dict.fromkeys(stage for stage, _, _ in calls))
    assert stages[:4] == [
        "Reading zones",
        "Reading streets",
        "Snapping zones",
        "Building the graph",
    ]
    assert ("Slow: Comparing" in stages) == (job == "compare")
    assert {thread for _, _, thread in calls} == {threading.current_thread()}
    for name in stages:
        shares = [share for stage, share, _ in calls if stage == name]
        assert (shares[0], shares[-1]) == (0, 1) and shares == sorted(shares), name

    # These are the errors that readers and writers catch, to explain them.
    errors = [ValueError, OSError, InputError, KeyboardInterrupt, StopIteration]
    for number, name in enumerate(stages):
        error, seen = errors[number % len(errors)]("stop"), []

        def cancel(stage, share, name=name, error=error, seen=seen):
            seen.append(stage)
            if seen.count(name) == 2:
                raise error

        with pytest.raises(type(error)) as caught:
            jobs[job](cancel)
        assert caught.value is error and seen.count(name) == 2 and seen[-1] == name


@pytest.mark.parametrize("job", ["run", "compare"])
def test_a_cancelled_save_leaves_earlier_results_whole(jobs, job, tmp_path):
    def read_files():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    found, calls = jobs[job](None), []
    folder = found.save(tmp_path / "out", progress=lambda stage, share: calls.append(share))
    before = read_files()
    for last in (0, 1, len(calls) - 1):

        def cancel(stage, share, last=last, numbers=count()):  # noqa: B008
            if next(numbers) == last:
                raise OSError("stop")

        with pytest.raises(OSError, match=r"^stop$"):
            found.save(folder, progress=cancel)
        assert read_files() == before


def test_progress_that_is_no_function_is_refused():
    with pytest.raises(InputError, match=r"`progress` is True\. Give a function"):
        nodegeo.allocate({"A": 1}, {"A": 1}, {("A", "A"): 1}, progress=True)
