import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from nodegeo import InputError, NodegeoWarning, allocate
from tests.cases import COSTS, JOBS, WORKERS, random_case

CHAIN = {("A", "B"): 1, ("B", "C"): 1, ("C", "D"): 1, ("D", "D"): 1}
AMPLE = {"B": 1000, "C": 1000, "D": 1000}
FROM_A = {("A", "B"): 1, ("A", "C"): 2, ("A", "D"): 3}


def on_chain(jobs=AMPLE, **options):
    options = {"kernel": CHAIN, "acceptance": 0.5, "max_steps": 3} | options
    return allocate({"A": 100}, jobs, FROM_A, method="cells", **options)


def row(found):
    return found.matrix().loc["A"].tolist()


def test_a_chain_gives_geometric_decay_and_says_that_it_stopped():
    with pytest.warns(NodegeoWarning, match="limit of 3 steps, with 12.5 workers still looking"):
        found = on_chain()
    assert row(found) == [50, 25, 12.5]
    assert found.matched_by_step.to_dict() == {1: 0.5, 2: 0.75, 3: 0.875}
    assert (found.unmatched_workers["A"], found.unmatched_reasons["A"]) == (12.5, "step limit")
    assert found.flows["cost"].tolist() == [1, 2, 3]


def test_a_full_cell_passes_its_workers_on():
    assert row(on_chain(AMPLE | {"B": 20})) == [20, 40, 20]


def test_homes_share_a_cells_jobs_by_their_arrivals_and_are_remembered():
    kernel = {("H1", "via"): 1, ("H2", "via"): 1, ("via", "D"): 1, ("D", "D"): 1}
    costs = {("H1", "D"): 2, ("H2", "D"): 2}
    options = {"method": "cells", "kernel": kernel, "acceptance": 0.5}
    found = allocate({"H1": 30, "H2": 10}, {"D": 8}, costs, **options)
    assert found.matrix()["D"].to_dict() == {"H1": 6, "H2": 2}
    assert found.matched_by_step.tolist() == [0, 0.2]


@pytest.mark.parametrize(
    ("options", "flows"),
    [
        ({"hazard": np.log(2) / 5}, [50, 25, 12.5]),
        ({"hazard": np.log(2), "time_step": 2}, [75, 18.75, 4.6875]),
        ({"hazard": {"bands": [[0, 0], [1, np.log(2)]]}, "time_step": 1}, [0, 50, 25]),
        ({"hazard": {"power": 1}, "time_step": 1}, [100 / 2, 100 / 6, 100 / 12]),
        ({"hazard": np.log(2) / 5, "destination_multiplier": {"C": 2}}, [50, 37.5, 6.25]),
        ({"hazard": np.log(2) / 10, "origin_multiplier": {"A": 2}}, [50, 25, 12.5]),
        ({"hazard": np.log(2) / 5, "acceptance": {"B": 0.2}}, [20, 40, 20]),
        ({"acceptance": [0.1, 0.5]}, [10, 45, 22.5]),
        ({"acceptance": lambda step: {"B": 0.1, "C": 0, "D": step / 3}}, [10, 0, 90]),
        ({"acceptance": 0.5, "barred": [("A", "B")], "max_cost": 2}, [0, 50, 0]),
    ],
)
def test_acceptance_by_step_and_cell(options, flows):
    assert row(on_chain(**{"acceptance": None} | options)) == pytest.approx(flows)


STAY = CHAIN | {("B", "C"): 0, ("B", "B"): 1}


@pytest.mark.parametrize(
    "kernel",
    [
        [CHAIN, STAY, CHAIN],
        lambda step: STAY if step == 2 else CHAIN,
        "Step;From;To;Probability\n1;A;B;1\n1;B;C;1,0\n1;C;D;1\n1;D;D;1\n2;B;B;1,000\n3;B;C;1\n",
    ],
)
def test_a_kernel_that_changes_with_the_step(kernel, tmp_path):
    if isinstance(kernel, str):
        (tmp_path / "kernel.csv").write_text(kernel)
        kernel = tmp_path / "kernel.csv"
    found = on_chain(kernel=kernel)
    assert row(found) == [75, 12.5, 0]


def test_acceptance_from_a_file_by_step(tmp_path):
    (tmp_path / "a.csv").write_text("cell,step,acceptance\nB,1,0.1\nC,1,0\nC,2,1\nD,1,0\n")
    assert row(on_chain(acceptance=tmp_path / "a.csv")) == [10, 90, 0]


@pytest.mark.parametrize(
    "kernel",
    [
        pd.Series(CHAIN),
        pd.Series(CHAIN).unstack(),
        pd.Series(CHAIN).unstack(fill_value=0).iloc[::-1, ::-1],
        pd.Series(CHAIN).rename_axis(["from", "to"]).to_frame("probability"),
        [[*pair, 1] for pair in CHAIN],
        {start: {end: 1} for start, end in CHAIN},
    ],
)
def test_every_form_of_kernel(kernel):
    assert row(on_chain(kernel=kernel)) == [50, 25, 12.5]


@pytest.mark.parametrize(
    "text",
    [
        "from\\to,A,B,C,D\nA,0,1,0,0\nB,0,0,1,0\nC,0,0,0,1\nD,0,0,0,1\n",
        ";D;C;B\nA;;;1,000\nB;;1\nC;1\nD;1\n",
        "from,to,probability\nA,B,1\nB,C,1\nC,D,1\nD,D,1\nTotal,,4\n",
    ],
)
def test_a_kernel_saved_as_a_square_or_with_a_total(tmp_path, text):
    (tmp_path / "kernel.csv").write_text(text)
    assert row(on_chain(kernel=tmp_path / "kernel.csv")) == [50, 25, 12.5]


@pytest.mark.parametrize("seed", range(5))
def test_a_random_kernel_against_the_algorithm_written_out(seed):
    random = np.random.default_rng(seed)
    workers, jobs, costs = random_case(seed, 4, 6)
    kernel, chance = random.dirichlet(np.ones(8), 8), random.random(8)
    present, left, flows = np.eye(4, 8) * workers.values[:, None], jobs * 1.0, np.zeros((4, 6))
    for _ in range(12):
        present = present @ kernel
        for cell in range(6):
            arrived = present[:, cell].sum()
            taken = min(chance[cell] * arrived, left[cell]) * present[:, cell] / arrived
            flows[:, cell] += taken
            present[:, cell] -= taken
            left[cell] -= taken.sum()
    options = {"kernel": pd.DataFrame(kernel), "acceptance": pd.Series(chance), "max_steps": 12}
    found = allocate(workers, jobs, costs, method="cells", **options)
    np.testing.assert_allclose(found.matrix(), flows, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": CHAIN | {("B", "C"): 0.9}}, 'from cell "B" sum to 0.9, not 1'),
        ({"kernel": CHAIN | {("B", "D"): 0.1}}, 'from cell "B" sum to 1.1, not 1'),
        ({"kernel": CHAIN | {("D", "D"): 0}}, "or a move from D to D of 1"),
        ({"kernel": {("B", "B"): 1}}, 'from cell "A" sum to 0'),
        ({"kernel": {("A", "b"): 1}}, 'from cell "b" sum to 0'),
        ({"kernel": []}, 'from cell "A" sum to 0'),
        ({"kernel": [CHAIN, CHAIN | {("A", "B"): 0.5}]}, "`kernel` for step 2: the prob"),
        ({"kernel": lambda step: CHAIN | {("C", "D"): 1 / step}}, "for step 2.*sum to 0.5"),
        ({"kernel": lambda: CHAIN}, "`kernel` fails for step 1"),
        ({"kernel": CHAIN | {("B", "C"): -1, ("B", "B"): 2}}, r"\(B to C\): 'probability' is -1"),
        ({"kernel": CHAIN | {("B", "C"): np.nan}}, "'probability' is empty"),
        ({"kernel": [["A", "B", 0.5], ["A", "B", 0.5]]}, "rows 1, 2: the same move"),
        ({"kernel": np.eye(4)}, "Give a file, a square DataFrame"),
        ({"acceptance": 1.5}, "`acceptance` is 1.5. Give a probability"),
        ({"acceptance": [0.5, np.nan]}, "for step 2 is nan"),
        ({"acceptance": {"E": 0.5}}, 'no cell "E"'),
        ({"time_step": 0}, "above 0"),
        ({"max_steps": 0}, "1 or more"),
    ],
)
def test_a_wrong_kernel_or_acceptance_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        on_chain(**options)


def test_jobs_that_the_kernel_never_reaches_are_named():
    with pytest.warns(NodegeoWarning, match="leads to C, D, so 2,000 jobs cannot be filled"):
        on_chain(kernel={("A", "B"): 1, ("B", "B"): 1})


def test_the_default_kernels_first_hop_is_gravity():
    jobs = {name: count * 1000 for name, count in JOBS.items()}
    found = allocate({"O1": 1}, jobs, COSTS, method="cells", time_step=1 / 0.35, acceptance=1)
    assert found.flows["flow"].tolist() == pytest.approx([0.669, 0.249, 0.082], abs=0.0005)


def test_with_the_default_kernel_a_higher_hazard_gives_shorter_commutes():
    places = np.random.default_rng(0).random((60, 2)) * 40
    costs = pd.DataFrame(np.linalg.norm(places[:, None] - places, axis=2))
    counts = pd.Series(10, costs.index)
    means = [
        allocate(counts, counts, costs, method="cells", hazard=h).mean_cost for h in (0.02, 0.07, 1)
    ]
    assert costs.mean(axis=None) > means[0] > means[1] > means[2]


def test_workers_who_stray_past_max_cost_start_again_from_home():
    costs = pd.DataFrame(abs(np.subtract.outer(np.arange(9.0), np.arange(9))))
    workers, jobs = pd.Series([10] + [1] * 8), pd.Series([20] + [1] * 7 + [10**6])
    found = allocate(workers, jobs, costs, method="cells", max_cost=4)
    assert found.matrix().loc[0].sum() == pytest.approx(10)


def test_the_result_can_be_pickled():
    assert row(pickle.loads(pickle.dumps(on_chain()))) == [50, 25, 12.5]
    assert allocate(WORKERS, JOBS, COSTS).matched_by_step is None


def test_the_number_of_threads_does_not_matter(project):
    script = (
        "import hashlib, nodegeo; from tests.cases import random_case\n"
        "for method in 'cells', 'expected':\n"
        "    flows = nodegeo.allocate(*random_case(0, 331, 457), method=method).flows['flow']\n"
        "    print(hashlib.sha256(flows.to_numpy().tobytes()).hexdigest())"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=project,
            env=os.environ | {"OPENBLAS_NUM_THREADS": threads, "OMP_NUM_THREADS": threads},
        )
        for threads in "12"
    }
    assert len(printed) == 1
