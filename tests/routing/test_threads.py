import os
import threading

import pandas as pd
import pytest

import nodegeo
from nodegeo._utils.threads import available_threads, in_threads


def test_every_core_is_used_unless_a_number_is_given(monkeypatch):
    monkeypatch.delenv("NODEGEO_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    assert available_threads() == 48
    monkeypatch.setenv("NODEGEO_THREADS", " 3 ")
    assert available_threads() == 3


@pytest.mark.parametrize("asked", ["0", "-1", "2.5", "all"])
def test_what_is_no_count_of_threads_is_refused(town, config, monkeypatch, asked):
    monkeypatch.setenv("NODEGEO_THREADS", asked)
    with pytest.raises(nodegeo.InputError, match=f'NODEGEO_THREADS is "{asked}"'):
        town.run()


def test_tasks_run_at_once_and_answer_in_order_with_few_begun_ahead():
    together, begun = threading.Barrier(3, timeout=60), []

    def work(task):
        begun.append(task)
        if task < 3:
            together.wait()
        return task

    for expected, answer in enumerate(in_threads(work, range(40), 3)):
        assert answer == expected and max(begun) < expected + 6
    assert sorted(begun) == list(range(40))


@pytest.mark.parametrize("allocation", [{}, {"method": "race", "draws": 7}, {"method": "expected"}])
def test_a_run_is_the_same_on_any_number_of_threads(project, monkeypatch, allocation):
    folder = project / "sample_data"
    zones = {"workers": "illustrative_workers", "jobs": "illustrative_jobs"}
    config = {
        "network": {"file": folder / "coquimbo_streets.osm.pbf"},
        "zones": zones | {"file": folder / "coquimbo_zones.gpkg"},
        "allocation": allocation,
    }
    runs = []
    for threads in ("1", "5"):
        monkeypatch.setenv("NODEGEO_THREADS", threads)
        result = nodegeo.run(config)
        runs.append([result.flows, result.zones, result.streets])
    for one, many in zip(*runs, strict=True):
        pd.testing.assert_frame_equal(one, many, check_exact=True)
