"""Long CSV files are written by Arrow, and must be just as pandas writes them."""

import numpy as np
import pandas as pd
import pytest

from nodegeo.outputs import csv_rows
from nodegeo.outputs.files import write_csv

ROWS = 3000
EDGES = [0.0, -0.0, 1.0, np.nan, np.inf, -np.inf, 1e-4, 9.9e-5, 1e9, 999999999.5, 1e16, 5e-324]
TEXTS = ["007", "", None, "a,b", 'say "x"', "two\nlines", " Kāne'ohe 東京 ", "=1+1", "a;b", "\t"]


@pytest.fixture
def table(monkeypatch):
    monkeypatch.setattr(csv_rows, "_ROWS_AT_ONCE", 700)
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "text": pd.Series(TEXTS * (ROWS // len(TEXTS))),
            "any size": random.normal(size=ROWS) * 10.0 ** random.integers(-20, 20, ROWS),
            "rounded": random.uniform(-50, 50, ROWS).round(1),
            "edges": np.resize(EDGES, ROWS),
            "whole": random.integers(-(2**62), 2**62, ROWS),
            "objects": pd.Series(TEXTS * (ROWS // len(TEXTS)), dtype=object),
        }
    )


def assert_as_pandas(table, folder, monkeypatch):
    for name in ("ours.csv", "pandas.csv"):
        write_csv(folder / name, table)
        write_csv(folder / name, table, append=True)
        monkeypatch.setattr(csv_rows, "_FEWEST_ROWS", np.inf)
    assert (folder / "ours.csv").read_bytes() == (folder / "pandas.csv").read_bytes()


def test_text_and_numbers_have_the_same_bytes(table, tmp_path, monkeypatch):
    table = pd.concat([table, table[::-1]])
    assert csv_rows.is_long_and_plain(table)
    assert_as_pandas(table, tmp_path, monkeypatch)


@pytest.mark.parametrize("value", ["a\rb", True, np.float32(0.1)])
def test_so_do_other_columns(table, tmp_path, monkeypatch, value):
    assert_as_pandas(table.assign(other=value), tmp_path, monkeypatch)


def test_text_that_was_joined_from_parts(tmp_path):
    part = pd.DataFrame({"zone": ["a", "b,c", "d"] * 500, "flow": 0.5})
    table = pd.concat([part] * 3, ignore_index=True)
    write_csv(tmp_path / "flows.csv", table)
    assert csv_rows.is_long_and_plain(table)
    assert (tmp_path / "flows.csv").read_text() == table.to_csv(index=False, lineterminator="\n")
