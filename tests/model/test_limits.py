import gzip
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError


@pytest.fixture(scope="module")
def many():
    count = 20_000
    return pd.DataFrame({"id": range(count), "lon": 30, "lat": 0, "workers": 1, "jobs": 1})


@pytest.mark.parametrize(
    "config",
    [
        {"allocation": {"method": "expected"}},
        {"output": {"optimum": True}},
        {"output": {"trace": True}},
        {"output": {"export": "omx"}},
    ],
)
def test_too_many_pairs_are_refused_before_the_streets_are_read(many, config):
    with pytest.raises(InputError, match=r"400,000,000 pairs, more than max_pairs.*\[limits\]"):
        nodegeo.run(config, zones=many, network=object())


def test_the_limit_is_adjustable_and_spares_the_sweep(config):
    def run(method, pairs):
        config.write_text(f'{text}[allocation]\nmethod = "{method}"\n[limits]\nmax_pairs = {pairs}')
        return nodegeo.run(config).summary["matched"]

    text = config.read_text()
    assert run("sweep", 1) == run("race", 6) == 12
    with pytest.raises(InputError, match="2 origins by 3 destinations"):
        run("race", 5)


def test_each_group_that_shares_jobs_has_rows_of_its_own():
    workers, costs = {"low": {"A": 1}, "high": {"A": 1}}, {("A", "B"): 1}
    with pytest.raises(InputError, match="2 origins by 1 destinations"):
        nodegeo.allocate(workers, {"B": 2}, costs, method="race", limits={"max_pairs": 1})


def test_a_vast_matrix_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.omx", "w") as file:
        file.create_dataset("data/time", (100_000, 100_000), float, chunks=True)
    with pytest.raises(InputError, match=r"a\.omx needs a matrix of 100,000 origins"):
        nodegeo.read_costs(tmp_path / "a.omx")
    ids = np.arange(30_000)
    with pytest.raises(InputError, match="30,000 origins"):
        nodegeo.read_costs(pd.DataFrame({"origin": ids, "destination": ids, "cost": 1}))


@pytest.mark.parametrize("call", ["run", "read_zones", "read_network", "read_costs", "allocate"])
def test_a_packed_file_past_the_limit_is_refused_before_it_takes_the_memory(tmp_path, call):
    path, limits = tmp_path / "a.csv.gz", {"max_unpacked_mb": 50}
    path.write_bytes(gzip.compress(b"0" * 10_000_000) * 10)
    function = getattr(nodegeo, call)
    arguments, keys = {
        "run": ([{"zones": {"file": path}, "limits": limits}], {}),
        "allocate": ([{}, {}, {}], {"barred": path, "limits": limits}),
    }.get(call, ([path], {"limits": limits}))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"a\.csv\.gz .*max_unpacked_mb"):
            function(*arguments, **keys)
        assert tracemalloc.get_traced_memory()[1] < 25e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("workers", "keys", "message"),
    [
        (1, {"method": "race", "draws": 10**9}, "`draws`.*100,000 or less"),
        (1, {"method": "offers", "passes": 10**9}, "`passes`.*100,000 or less"),
        (1e12, {"method": "race"}, "1,000,000,000,000 workers.*500,000,000.*expected"),
        (1e8, {"method": "race", "draws": 5000}, "5,000 times over"),
    ],
)
def test_work_without_end_is_refused(workers, keys, message):
    with pytest.raises(InputError, match=message):
        nodegeo.allocate({"A": workers}, {"B": workers}, {("A", "B"): 1}, **keys)


def test_the_race_is_limited_by_those_whom_it_can_match():
    found = nodegeo.allocate({"A": 1e9}, {"B": 3}, {("A", "B"): 1}, method="race")
    assert found.flows["flow"].tolist() == [3]


OVERSIZED = {
    "lists": ("a = " + "[" * 5000 + "]" * 5000, "more than 50 deep"),
    "fewer lists": ("[allocation]\npull = " + "[" * 200 + "]" * 200, "more than 50 deep"),
    "tables": ("a = " + "{ a = " * 5000 + "1" + " }" * 5000, "more than 50 deep"),
    "dotted key": ("a." * 500_000 + "a = 1", "more than 50 deep"),
    "dotted heading": ("[" + '"a" . ' * 5000 + "a]", "more than 50 deep"),
    "number": ("[allocation]\nseed = " + "9" * 5000, "thousands of digits"),
    "scenarios": ("[[scenario]]\n" * 1001, "1,001 scenarios, and the limit is 1,000"),
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_an_oversized_configuration_is_refused(tmp_path, kind):
    text, message = OVERSIZED[kind]
    (tmp_path / "city.toml").write_text(text)
    with pytest.raises(InputError, match=rf"city\.toml .*{message}"):
        nodegeo.compare(tmp_path / "city.toml")


def test_a_packed_configuration_and_one_that_holds_itself(tmp_path):
    (tmp_path / "city.toml").write_bytes(gzip.compress(b" " * 1_000_000) * 500)
    with pytest.raises(InputError, match="more than 50 MB"):
        nodegeo.run(tmp_path / "city.toml")
    config = {"allocation": {}}
    config["allocation"]["hazard"] = config
    with pytest.raises(InputError, match="more than 50 deep"):
        nodegeo.run(config)
