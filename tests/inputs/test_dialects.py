"""Random tables in random dialects read back as they were written."""

import csv
import random
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodegeo import InputError
from nodegeo._utils.progress import Quiet
from nodegeo.inputs.flows.od_tables import FlowSource, read_flows
from nodegeo.inputs.tables import delimited
from nodegeo.inputs.tables.reader import read_table
from nodegeo.inputs.tables.table import Table, TableOptions, parse_number
from nodegeo.inputs.zones.counts import join_counts
from tests.dialects import BARE_FORMATS, NOTATIONS, TEXT_FORMATS, Dialect, typed, write

TITLES = ["Table 3", "Commuting by zone, 2020", "Home to work; all modes", "Año 2017"]
NOTES = ["Source: Census, table 3", "* Provisional", "Figures may not add up", "© Ordnance Survey"]
NAMES = ["Peña", "La Serena Centro", "All Saints", "O'Higgins", "North, East", "NA", "Soma", "B"]

dialects = st.builds(
    Dialect,
    format=st.sampled_from(["csv", "csv", "csv", "xlsx", "xls", "html", "dbf", "parquet"]),
    packing=st.sampled_from(["", "", "gz", "bz2", "zip"]),
    suffix=st.sampled_from(["csv", "xls", "xlsx", "txt"]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    notation=st.sampled_from(NOTATIONS),
    titles=st.lists(st.sampled_from(TITLES), max_size=2).map(tuple),
    notes=st.lists(st.sampled_from(NOTES), max_size=2).map(tuple),
    gaps=st.integers(0, 3),
    margin=st.sampled_from([0, 0, 2]),
    loud_header=st.booleans(),
)
zone_ids = st.one_of(
    st.lists(kind, min_size=2, max_size=6, unique=True)
    for kind in (
        st.integers(1, 7).map(str),
        st.integers(1, 999).map(lambda number: f"06001400{number:03}"),
        st.sampled_from(NAMES),
    )
)
amounts = st.one_of(
    st.integers(0, 7).map(float),
    st.integers(0, 2_000_000).map(float),
    st.integers(0, 500_000).map(lambda hundredths: hundredths / 100),
)


def matrices(rows, columns):
    row = st.lists(amounts, min_size=columns, max_size=columns)
    return st.lists(row, min_size=rows, max_size=rows).map(np.array)


def as_saved(ids, loses_zeros):
    return [int(id_) if loses_zeros and id_.isdecimal() else id_ for id_ in ids]


def plain_ids(ids, dialect):
    """Text has no number format for ids."""
    return [str(id_) for id_ in ids] if dialect.format in TEXT_FORMATS else ids


def read_back(read, values, dialect):
    """Read with no options, or with `decimal` if every mark written could be either."""
    texts = [typed(value, dialect.notation) for value in np.ravel(values).tolist()]
    marked = [text for text in texts if re.search("[.,]", text)]
    in_doubt = marked and all(re.fullmatch(r"\d{1,3}[.,]\d{3}", text) for text in marked)
    if not in_doubt or dialect.format not in TEXT_FORMATS:
        return read(TableOptions())
    if (dialect.format, dialect.separator) != ("csv", ","):
        with pytest.raises(InputError, match="set decimal ="):
            read(TableOptions())
    return read(TableOptions(decimal=dialect.notation[1]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects")


@settings(max_examples=200)
@given(st.data(), zone_ids, dialects, st.booleans(), st.booleans())
def test_counts(folder, data, ids, dialect, loses_zeros, has_total):
    values = data.draw(matrices(len(ids), 2))
    has_total &= dialect.format not in BARE_FORMATS
    saved = plain_ids(as_saved(ids, loses_zeros), dialect)
    cells = np.vstack([values, values.sum(axis=0).round(2)]) if has_total else values
    rows = [[id_, *row] for id_, row in zip([*saved, "Total"], cells.tolist(), strict=False)]
    path = write(folder, ["id", "workers", "jobs"], rows, dialect)

    def read(options):
        table = read_table(path, [["id"], ["workers"], ["jobs"]], options, Quiet())
        columns = {kind: table.column([kind], kind) for kind in ("workers", "jobs")}
        return join_counts(table, table.column(["id"], "id"), columns, ids, Quiet())

    found = read_back(read, cells, dialect)
    assert np.column_stack([found["workers"], found["jobs"]]).tolist() == values.tolist()


@settings(max_examples=250)
@given(st.data(), zone_ids, dialects, st.booleans(), st.booleans(), st.booleans())
def test_flows_long_or_square(folder, data, ids, dialect, loses_zeros, has_totals, is_square):
    values = cells = data.draw(matrices(len(ids), len(ids)))
    saved = plain_ids(as_saved(ids, loses_zeros), dialect)
    if has_totals and dialect.format not in BARE_FORMATS:
        saved = [*saved, "Total"]
        cells = np.column_stack([cells, cells.sum(axis=1)])
        cells = np.vstack([cells, cells.sum(axis=0)]).round(2)
    by_origin = list(zip(saved, cells.tolist(), strict=True))
    if is_square and dialect.format != "dbf":
        dialect = replace(dialect, loud_header=False)
        header = [data.draw(st.sampled_from(["", "origin", "From/To"])), *map(str, saved)]
        rows = [[id_, *row] for id_, row in by_origin]
    else:
        header = ["home", "work", "trips"]
        rows = [[id_, *pair] for id_, row in by_origin for pair in zip(saved, row, strict=True)]
    path = write(folder, header, rows, dialect)

    def read(options):
        return read_flows(FlowSource(path, "observed", options=options), ids, ids, [], reporter)

    reporter = Quiet()
    assert read_back(read, values, dialect).flow.tolist() == [values.ravel().tolist()]
    assert not [text for text in reporter.warnings if "outside" in text]


@settings(max_examples=250)
@given(st.data(), zone_ids, dialects, st.sampled_from([None, "", "zone"]), st.integers(0, 40))
def test_square_costs_found_by_their_ids(folder, data, ids, dialect, corner, other_zones):
    values = data.draw(matrices(len(ids), len(ids)))
    dialect = replace(dialect, loud_header=False)
    if dialect.format in BARE_FORMATS:
        dialect = replace(dialect, format="csv")
    along = [f"{int(id_)}.0" for id_ in ids] if ids[0][0] == "0" else ids
    rows = [[id_, *row] for id_, row in zip(ids, values.tolist(), strict=True)]
    path = write(folder, along if corner is None else [corner, *along], rows, dialect)
    wanted = [[id_] for id_ in [*ids, *map(str, range(8, 8 + other_zones))]]

    def read(options):
        table = read_table(path, wanted, options, Quiet())
        assert list(table.cells.columns) == [corner or "", *along]
        assert table.ids(corner or "", unique=True) == ids
        return table.grid(range(1, len(ids) + 1), "")

    assert read_back(read, values, dialect).tolist() == values.tolist()


@settings(max_examples=300)
@given(
    st.lists(st.text("0011223456789..,,-+eE '(\uff11", max_size=9), min_size=1, max_size=4),
    st.sampled_from(".,"),
)
def test_numbers_all_at_once_are_those_read_one_by_one(texts, decimal):
    expected = [parse_number(text.strip(), decimal) if text.strip() else np.nan for text in texts]
    table = Table("t", pd.DataFrame({"n": texts}, dtype=object), decimal=decimal)
    if None in expected:
        with pytest.raises(InputError, match=f"row {expected.index(None)}: "):
            table.numbers("n", "")
    else:
        np.testing.assert_array_equal(table.numbers("n", ""), expected)


ODD_CELLS = [
    "",
    " 7 ",
    "\u00a08",
    '"a,b;c"',
    '" 5"',
    ' "x"',
    '"say ""no"""',
    '="007"',
    '"two\nlines"',
]
ODD_CELLS += ['5"', '"a"b', "n/a", "1 234", "é", "\ufeff1", "#3", "origin", "\t"]
ODD_ROWS = ["", ",,", " ", "# remark", "# remark,,", "origin,destination,cost", "A", "A,B", "A,,"]
ODD_ROWS += ["A,B,1,200,", "Source: x,y,2020", "Z9,,", "* see,,"]


def untidy_text(rng):
    separator, rate = rng.choice(",;\t "), rng.choice([0, 0.003, 0.03])
    quote, line_end = rng.choice(['"', ""]), rng.choice(["\n", "\r\n", "\r", "\r\r\n"])
    rows = ["origin,destination,cost".replace(",", separator)]
    for _ in range(400):
        cells = [f"{quote}Z{rng.randrange(9)}{quote}", str(rng.randrange(9)), f"{rng.random():.2f}"]
        cells = [rng.choice(ODD_CELLS) if rng.random() < rate else cell for cell in cells]
        odd = rng.choice(ODD_ROWS).replace(",", separator)
        rows.append(odd if rng.random() < rate else separator.join(cells))
    if rng.random() < 0.1:
        rows[rng.randrange(99, 400)] = rng.choice(['"open,1,2', "A,B,1,2"]).replace(",", separator)
    rows += [row.replace(",", separator) for row in rng.sample(ODD_ROWS, rng.randrange(3))]
    return line_end.join(rows) + rng.choice([line_end, ""])


def outcome(path):
    found, reporter = [], Quiet()
    try:
        wanted = [["origin"], ["destination"], ["cost"]]
        table = read_table(path, wanted, TableOptions(), reporter)
        found += [list(table.cells.index), table.cells.to_numpy().tolist()]
        found += [str(table.numbers("cost", "", blanks=["n/a"]).tolist())]
        found += [table.ids("origin", unique=False)]
    except InputError as error:
        found.append(str(error))
    return found, reporter.warnings


def test_blocks_give_the_cells_rows_and_messages_of_reading_row_by_row(tmp_path, monkeypatch):
    path, blocks, real = tmp_path / "costs.csv", [], delimited.read_block

    def counting(*arguments):
        blocks.append(real(*arguments))
        return blocks[-1]

    for seed in range(150):
        rng = random.Random(seed)
        path.write_bytes(untidy_text(rng).encode())
        slow = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "read_block", counting)
            patch.setattr(delimited, "_LEAST_FILE_BYTES", 0)
            patch.setattr(delimited, "_LEAST_BLOCK_BYTES", rng.choice([20, 200]))
            patch.setattr(delimited, "_CHUNK_BYTES", rng.choice([300, 3000]))
            assert outcome(path) == slow, seed
    assert sum(len(block[0].row_numbers) for block in blocks if block) > 150 * 200
