import os
import subprocess
import sys
import threading
import time
import weakref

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


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_tasks_may_use_threads_themselves(threads):
    def work(top):
        return list(in_threads(abs, range(top), threads))

    assert list(in_threads(work, range(20), threads)) == [list(range(top)) for top in range(20)]


@pytest.mark.parametrize("threads", [1, 3])
def test_the_error_of_the_earliest_task_comes_through(threads):
    def work(task):
        time.sleep(0.05 if task == 3 else 0)
        if task >= 3:
            raise IndexError(task)

    with pytest.raises(IndexError, match="3"):
        list(in_threads(work, range(9), threads))


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("threads", [1, 3])
def test_progress_is_told_on_the_callers_thread_and_can_stop_the_work(threads, error):
    begun, ended, told = [], [], []

    def work(task):
        begun.append(task)
        time.sleep(0.005)
        ended.append(task)

    def progress(share):
        told.append((share, threading.get_ident()))
        if len(told) == 2:
            raise error

    with pytest.raises(error):
        list(in_threads(work, range(1000), threads, progress))
    assert told == [(share, threading.get_ident()) for share in (0.001, 0.002)]
    assert (count := len(begun)) == len(ended) <= 1 + 2 * threads
    time.sleep(0.05)
    assert len(begun) == count


def test_a_busy_pool_holds_on_to_nothing_of_work_that_is_done():
    together = threading.Barrier(2, timeout=60)

    class Work:
        def __call__(self, task):
            return task

    def outer(_):
        together.wait()
        held = weakref.ref(work := Work())
        list(in_threads(work, range(9), 2))
        del work
        is_freed = held() is None
        together.wait()
        return is_freed

    assert all(in_threads(outer, range(2), 2))


FORKING = """
import os, sys, threading
from nodegeo._utils.threads import in_threads
def meet():
    together = threading.Barrier(3, timeout=30)
    list(in_threads(lambda _: together.wait(), range(3), 3))
meet()
if os.fork():
    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
meet()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_forked_process_has_threads_of_its_own():
    subprocess.run([sys.executable, "-c", FORKING], check=True, timeout=120)
