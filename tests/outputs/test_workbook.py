"""The workbooks, and what becomes of a workbook or a project that is the user's."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nodegeo import NodegeoWarning, OutputError
from nodegeo.outputs.seals import is_sealed
from nodegeo.outputs.workbook import sheets
from nodegeo.outputs.workbook.sheets import write_results_workbook
from tests.towns import Town

IDS = ["007", "15003000106", "=1+1"]
TEXTS = ["https://example.org", "<r><t>&</t></r>", "{=SUM(1)}\x07"]


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("town"))
    town.street((0, 0), (1000, 0), (2000, 0), name="@High Street")
    for number, zone in enumerate(IDS):
        town.zone(zone, (1000 * number, 5), 100 * (number + 1), 300 - 100 * number)
        town.rows[-1] |= {"district": "AAB"[number], "remark": TEXTS[number], "rate": 1234.56789}
    slower = {"name": "Slower", "speed": {"all": True, "factor": 0.5}}
    return town.compare(slower, allocation={"method": "expected"})


@pytest.fixture(scope="module")
def folder(comparison, tmp_path_factory):
    return comparison.save(tmp_path_factory.mktemp("saved"))


def read(page):
    heads, *rows = page.values
    return pd.DataFrame(rows, columns=heads)


def test_a_runs_sheets_hold_its_figures_rounded_and_its_text_as_text(comparison, folder):
    book, result = openpyxl.load_workbook(folder / "base/results.xlsx"), comparison.base
    wanted = {"Summary", "Districts", "District matrix", "Zones", "Busiest roads", "Largest flows"}
    assert wanted < set(book.sheetnames) and book.sheetnames[-1] == "Notes"
    for page in book:
        assert page.freeze_panes.endswith("2")
        assert not any(c.data_type == "f" or c.hyperlink for row in page.rows for c in row)
    zones = read(book["Zones"])
    assert zones["zone"].tolist() == IDS and zones["rate"][0] == 1234.56789
    assert [text[:15] for text in zones["remark"][:2]] == [text[:15] for text in TEXTS[:2]]
    assert zones["mean_cost"].tolist() == result.zones["mean_cost"].round(2).tolist()
    flows, largest = read(book["Largest flows"]), result.flows.nlargest(1, "flow").iloc[0]
    assert flows["flow"].is_monotonic_decreasing and flows["origin"][0] == largest["origin"]
    assert read(book["Busiest roads"])["name"].tolist() == ["@High Street"]
    matrix, pairs = read(book["District matrix"]), result.district_flows
    assert matrix["Total"].tolist() == [300, 300, 600] and matrix.iloc[-1, 1:].tolist() == [
        500,
        100,
        600,
    ]
    assert matrix["B"][0] == round(
        pairs.query("origin == 'A' and destination == 'B'")["flow"].sum()
    )
    assert dict(book["Summary"].values)["Workers"] == 600
    notes = read(book["Notes"])
    assert notes.query("About == 'Warning'")["Note"].tolist() == result.summary["warnings"] != []
    assert (
        notes.query("About == 'Zones' and Item == 'mean_cost'")["Note"].item().endswith("minutes")
    )


def test_a_comparisons_workbook(comparison, folder):
    book = openpyxl.load_workbook(folder / "comparison.xlsx")
    summary = read(book["Summary"]).set_index("Figure")
    change = comparison.table.loc["Slower", "mean_cost_change"]
    assert summary.loc["mean_cost_change", "Slower"] == pytest.approx(change, abs=0.005) != 0
    assert read(book["Zones"])["zone"].tolist() == IDS
    assert read(book["District matrix"])["Total"].tolist() == [0, 0, 0]


def test_any_layer_is_a_sheet_and_one_that_is_cut_says_so(comparison, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_CELLS", 100)
    monkeypatch.setattr(sheets, "_MOST_IN_A_MATRIX", 1)
    layers = {
        "zones": pd.DataFrame({"zone": np.arange(500).astype(str), "workers": np.arange(500)}),
        "district_flows": comparison.base.district_flows,
        "bus_routes": pd.DataFrame({"riders": [1234.56, np.inf], "way": [2**60, 5]}),
    }
    write_results_workbook(tmp_path / "a.xlsx", layers, comparison.base.summary, "results.gpkg")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert list(book["Bus routes"].values)[1:] == [(1235, str(2**60)), (None, "5")]
    *kept, _, note = read(book["Zones"])["zone"]
    assert kept == list(map(str, range(450, 500))) and "50 largest by workers, of 500" in note
    assert any(note in text for text in read(book["Notes"])["Note"])
    matrix = read(book["District matrix"])
    assert list(matrix)[1:] == ["A", "All others", "Total"] and matrix["Total"][2] == 600


def test_what_the_user_has_saved_is_never_written_over(comparison, tmp_path):
    result = comparison.base
    book, project = result.save(tmp_path) / "results.xlsx", tmp_path / "results.qgz"
    assert is_sealed(book) and is_sealed(project)
    openpyxl.load_workbook(book).save(book)
    with zipfile.ZipFile(project, "a") as archive:  # this keeps the comment, as some tools do
        archive.writestr("results.qgd", "")
    theirs = book.read_bytes(), project.read_bytes()
    with pytest.warns(NodegeoWarning, match=r"results\.qgz is yours.*results_2\.qgz"):
        result.save(tmp_path)
    assert (book.read_bytes(), project.read_bytes()) == theirs
    assert {"results_2.xlsx", "results_2.qgz"} < set(result.summary["files"])
    book.unlink()
    result.save(tmp_path)
    assert [path.name for path in tmp_path.glob("*.xlsx")] == ["results.xlsx"]
    assert len(list(tmp_path.glob("*.qgz"))) == 2


@pytest.mark.parametrize("lock", ["~$comparison.xlsx", ".~lock.comparison.xlsx#"])
def test_a_workbook_that_is_open_stops_the_save(comparison, folder, lock):
    (folder / lock).touch()
    with pytest.raises(OutputError, match=r"comparison\.xlsx is open in Excel"):
        comparison.save(folder)
    (folder / lock).unlink()
