"""No cell of a CSV file is a formula, wherever a spreadsheet splits its lines."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nodegeo
from nodegeo.inputs.formulas import neutralise_formulas, restore_formulas
from nodegeo.outputs.files import write_csv

IDS = ["a;=1+1;b", "a\t=1+1\tb", 'a;"=1";b', "a; @x", "a\n+1;b", "a,=1", "\t=1", "a;\uff1d1"]


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_starts_a_formula(tmp_path, separator):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"flow": 1, "x;=2": IDS, "other": IDS}))
    text = io.StringIO((tmp_path / "t.csv").read_bytes().decode(), newline="")
    cells = [cell for row in csv.reader(text, delimiter=separator) for cell in row]
    assert len(cells) > len(IDS)
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@\uff1d"))]


@pytest.mark.parametrize("text", ["HI 63;HI 83", "-5", "a-b", "a=b", "'quoted'", "a; b"])
def test_plain_text_is_left_alone(text):
    assert neutralise_formulas(text) == text == restore_formulas(text)


@given(st.text('a1;\t\r\n "=-'))
def test_the_text_can_be_restored(text):
    assert restore_formulas(neutralise_formulas(text)) == text


def test_written_flows_are_read_back_as_the_same_zones(tmp_path):
    flows = pd.DataFrame({"origin": IDS[:4], "destination": "B", "flow": [1, 2, 3, 4]})
    write_csv(tmp_path / "flows.csv", flows)
    workers, jobs = dict.fromkeys(IDS[:4], 5), {"B": 20, "C": 20}
    costs = {(name, work): int(work == "B") for name in workers for work in jobs}
    found = nodegeo.allocate(workers, jobs, costs, prior=tmp_path / "flows.csv", damping=0.5)
    assert (found.matrix()["B"][IDS[:4]] == [0.5, 1, 1.5, 2]).all()
