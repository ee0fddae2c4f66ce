import os
import socket
import sys
import threading
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from distributed import SchedulerPlugin
from typer.testing import CliRunner

import nodegeo
from nodegeo.cli import app
from nodegeo.model import cluster
from tests.clusters import Machines
from tests.scenarios.test_critical import EXPECTED, find, river_town


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Machines(tmp_path_factory.mktemp("cluster")) as machines:
        yield machines


@pytest.fixture
def machines(started, monkeypatch):
    monkeypatch.setattr(cluster, "_PAIRS_PER_BLOCK", 40)
    return started.have_workers(2)


@pytest.fixture
def finished(machines):
    """Gives the kind, worker and size of each task that the scheduler has seen finish."""

    class Witness(SchedulerPlugin):
        name, seen = "witness", ()

        def transition(self, key, start, finish, *args, **more):
            if (start, finish) == ("processing", "memory") and key.startswith("nodegeo-"):
                self.seen += ((key.split("-")[1], more["worker"], more["nbytes"]),)

    client = machines.client
    client.register_plugin(Witness())
    yield lambda: client.run_on_scheduler(
        lambda dask_scheduler: dask_scheduler.plugins["witness"].seen
    )
    client.unregister_scheduler_plugin("witness")


@pytest.fixture
def city(town):
    random = np.random.default_rng(0)
    for at in range(0, 2500, 500):
        town.street(*((at, y) for y in range(0, 2500, 500)), name=f"Avenue {at}")
        town.street(*((x, at) for x in range(0, 2500, 500)), name=f"Street {at}")
    for number in range(14):
        town.zone(f"Z{number}", tuple(random.uniform(0, 2000, 2)), *random.integers(1, 90, 2))
    return town


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.flows, expected.flows, check_exact=True)
    for table in ("unmatched_workers", "unfilled_jobs", "closure_costs"):
        pd.testing.assert_series_equal(
            *(getattr(x, table) for x in (found, expected)), check_exact=True
        )


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "sweep"},
        {"method": "sweep", "ties": "random", "draws": 3},
        {"method": "race", "draws": 9, "seed": 4, "max_cost": 4},
        {"method": "expected", "hazard": lambda cost: 0.3 / (1 + cost), "pull": {("Z1", "Z2"): -1}},
        {"method": "offers", "draws": 2, "barred": [("Z1", "Z1")]},
        {"method": "cells", "acceptance": 0.4},
        {"method": "cells", "acceptance": lambda step: 1 - 0.5**step},
    ],
)
def test_every_method_gives_what_one_machine_gives(city, machines, settings):
    costs = nodegeo.network_costs(city.zones(), city.osm())
    groups = pd.DataFrame({"a": costs.workers, "b": costs.workers // 2})
    for case in ((costs.workers, costs.jobs, costs), (groups, costs.jobs, costs.matrix())):
        expected = nodegeo.allocate(*case, **settings)
        assert_same(nodegeo.allocate(*case, **settings, scheduler=machines.address), expected)


def test_blocks_and_draws_are_shared_out_and_the_network_is_sent_once(city, machines, finished):
    config = {"allocation": {"method": "race", "draws": 40}}
    found = nodegeo.run(config, network=city.osm(), zones=city.zones(), scheduler=machines.client)
    assert_same(found.allocation, city.run(**config).allocation)
    # The two inputs are the network and the counts.
    assert Counter(kind for kind, _, _ in finished()) == {"input": 2, "block": 7, "draw": 40}
    assert len({worker for kind, worker, _ in finished() if kind == "draw"}) == 2
    assert machines.client.status == "running"


def test_scenarios_with_traffic_are_shared_out_and_give_the_same(city, machines, finished):
    scenarios = [{"name": name, "close": f"Avenue {name}"} for name in ("500", "1000")]
    config = {"allocation": {"method": "expected"}, "traffic": {"lane_capacity": 20}}
    inputs = {
        "config": config | {"scenario": scenarios},
        "network": city.osm(),
        "zones": city.zones(),
    }
    found = nodegeo.compare(**inputs, scheduler=machines.client)
    pd.testing.assert_frame_equal(found.table, nodegeo.compare(**inputs).table, check_exact=True)
    assert Counter(kind for kind, _, _ in finished())["traffic"] == 3


SCENARIOS = """
[allocation]
method = "race"
draws = 3
[comparison]
noise_runs = 2
[[scenario]]
name = "closed"
close = [{ name = "Avenue 1000" }]
[[scenario]]
name = "then keener"
after = "closed"
damping = 0.5
hazard = 0.5
[[scenario]]
name = "keener"
hazard = 0.5
"""


def test_a_comparison_writes_the_same_tables_and_sends_each_network_once(city, machines, finished):
    config = city.config(SCENARIOS)
    for out, more in (("one", []), ("many", ["--scheduler", machines.address])):
        arguments = ["compare", str(config), "--out", str(city.folder / out), *more]
        assert CliRunner().invoke(app, arguments).exit_code == 0
    tables = [
        path.relative_to(city.folder / "one") for path in (city.folder / "one").rglob("*.csv")
    ]
    assert len(tables) > 4
    for table in tables:
        assert (city.folder / "many" / table).read_text() == (
            city.folder / "one" / table
        ).read_text()
    sizes = [size for kind, _, size in finished() if kind == "input"]
    assert sum(size > max(sizes) / 2 for size in sizes) == 2


def test_a_calibration_shares_the_run_that_follows_its_fit(city, machines, finished):
    config = city.config('[allocation]\nmethod = "race"\ndraws = 3\n')
    mean = round(nodegeo.run(config).summary["mean_cost"] * 0.9, 2)
    alone = nodegeo.calibrate(config, mean_cost=mean)
    shared = nodegeo.calibrate(config, mean_cost=mean, scheduler=machines.client)
    assert_same(shared.allocation, alone.allocation)
    options = ["--mean-cost", str(mean), "--scheduler", machines.client.scheduler.address]
    assert CliRunner().invoke(app, ["calibrate", str(config), *options]).exit_code == 0
    assert Counter(kind for kind, _, _ in finished())["draw"] == 6


def test_a_worker_that_is_killed_midway_changes_nothing(city, machines, finished, tmp_path):
    here, mark, draws = os.getpid(), tmp_path / "killed", tmp_path / "draws"

    def hazard(cost):
        """Kills the first worker that comes here once several draws have."""
        if os.getpid() != here:
            with draws.open("a") as file:
                file.write(".")
            if draws.stat().st_size > 12:
                try:
                    mark.touch(exist_ok=False)
                    os.kill(os.getpid(), 9)
                except FileExistsError:
                    pass
        return 0.2 + 0 * cost

    costs = nodegeo.network_costs(city.zones(), city.osm())
    case, settings = (costs.workers, costs.jobs, costs), {"method": "race", "draws": 30}
    found = nodegeo.allocate(*case, **settings, hazard=hazard, scheduler=machines.address)
    assert mark.exists() and len(machines.client.nthreads()) == 1
    assert sum(kind == "block" for kind, _, _ in finished()) >= 7
    assert_same(found, nodegeo.allocate(*case, **settings, hazard=hazard))


def toy(scheduler, **settings):
    return nodegeo.allocate({"a": 1}, {"b": 1}, {("a", "b"): 5}, scheduler=scheduler, **settings)


def test_a_fault_on_a_worker_is_the_same_error_here(machines):
    errors = []
    for scheduler in (None, machines.address):
        with pytest.raises(nodegeo.InputError) as error:
            toy(scheduler, method="race", hazard=lambda cost: 1 - cost)
        errors.append(str(error.value))
    assert errors[0] == errors[1]


def test_a_function_that_cannot_be_sent_is_named(machines):
    lock = threading.Lock()
    with pytest.raises(nodegeo.InputError, match="cannot be sent to the cluster"):
        toy(machines.address, method="race", hazard=lambda cost: 0 * cost + lock.locked())


@pytest.mark.parametrize("name", ["__version__", "__file__"])
def test_another_version_or_source_on_the_cluster_is_refused(machines, monkeypatch, name):
    monkeypatch.setattr(nodegeo.version, name, "0.0" if name == "__version__" else __file__)
    with pytest.raises(nodegeo.NodegeoError, match=r"has nodegeo .*, and this machine has nodegeo"):
        toy(machines.address)


def test_a_scheduler_with_no_worker_and_then_a_lost_one(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_BETWEEN_LOOKS", 0.25)
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 2)
    with Machines(tmp_path) as machines:
        with (
            monkeypatch.context() as patch,
            pytest.warns(nodegeo.NodegeoWarning, match="has no worker"),
            pytest.raises(nodegeo.NodegeoError, match="No worker joined"),
        ):
            patch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0.5)
            toy(machines.address)
        monkeypatch.setattr(
            nodegeo._utils.progress.Reporter, "show", lambda *_: machines.scheduler.kill()
        )
        with pytest.raises(nodegeo.NodegeoError, match="was lost"):
            toy(machines.address)


def test_no_scheduler_at_the_address_leaves_earlier_results(config, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.2)
    CliRunner().invoke(app, ["run", str(config)])
    before = (config.parent / "results" / "summary.json").read_bytes()
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        outcome = CliRunner().invoke(app, ["run", str(config), "--scheduler", address])
    assert outcome.exit_code == 1 and address in outcome.stderr
    assert (config.parent / "results" / "summary.json").read_bytes() == before


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port", "web://127.0.0.1:1", 8786])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(nodegeo.InputError, match="that `dask scheduler` prints"):
        toy(address)


def test_only_a_scheduler_needs_dask(monkeypatch):
    for name in ("dask", "distributed", "cloudpickle"):
        monkeypatch.setitem(sys.modules, name, None)
    assert len(toy(None).flows) == 1
    with pytest.raises(nodegeo.InputError, match=r"nodegeo\[dask\]"):
        toy("tcp://127.0.0.1:8786")


def test_critical_links_are_the_same_on_a_cluster(machines, finished, tmp_path):
    town, config = river_town(tmp_path), EXPECTED | {"traffic": {}}
    here, there = (find(town, config, confirm=1, scheduler=at) for at in (None, machines.address))
    pd.testing.assert_frame_equal(there.links, here.links)
    assert "closures" in str(finished())
