import bz2
import gzip
import io
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import osmium
import pandas as pd
import pytest

from nodegeo import InputError
from nodegeo.inputs.tables.archives import check_unpacked_size
from tests.dialects import zipped

THREE_MB = b"1,2,3\n" * 500_000
ZEROS = pd.DataFrame(np.zeros((125_000, 3)), columns=list("abc"))


def workbook(far_value):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = "id"
    book.active["CV750"] = far_value
    book.active["XFD1048576"].number_format = "0.00"
    book.save(data)
    return data.getvalue()


def ods(far_cell):
    rows = '<table:table-row table:number-rows-repeated="749"><table:table-cell/></table:table-row>'
    rows += '<table:table-row><table:table-cell table:number-columns-repeated="99"/>'
    rows += f'{far_cell}<table:table-cell table:number-columns-repeated="9999"/></table:table-row>'
    return zipped({"content.xml": f'<table:table table:name="a">{rows}</table:table>'})


def extract():
    """Ways that go back and forth between two nodes, at a byte a step."""
    with tempfile.TemporaryDirectory() as folder:
        with osmium.SimpleWriter(f"{folder}/t.pbf") as writer:
            writer.add_way(osmium.osm.mutable.Way(id=1, nodes=[1, 2] * 15_000))
        return Path(folder, "t.pbf").read_bytes() * 99


PACKED = {
    "t.osm.pbf": (extract, "more than 2 MB"),
    "pbf in.zip": (lambda: zipped({"t.pbf": extract()}), "more than 2 MB"),
    "t.csv.gz": (lambda: gzip.compress(THREE_MB), "more than 2 MB"),
    "two streams.gz": (lambda: gzip.compress(THREE_MB) + gzip.compress(b"1"), "more than 2 MB"),
    "t.osm.bz2": (lambda: bz2.compress(bytes(3_000_000)), "more than 2 MB"),
    "t.zip": (lambda: zipped({"t.csv": THREE_MB}), "unpacks to 3 MB"),
    "zip in zip.zip": (lambda: zipped({"a.zip": zipped({"t.csv": THREE_MB})}), "to 3 MB"),
    "gzip in zip.zip": (lambda: zipped({"t.csv.gz": gzip.compress(THREE_MB)}), "more than 2 MB"),
    "t.zip.gz": (lambda: gzip.compress(zipped({"t.csv": THREE_MB})), "to 3 MB"),
    "t.parquet": (ZEROS.to_parquet, "125,000 rows of 3 columns"),
    "t.xlsx": (lambda: workbook(1), "row 750 and column 100"),
    "xlsx in.zip": (lambda: zipped({"t.xlsx": workbook("x")}), "row 750 and column 100"),
    "t.ods": (lambda: ods('<table:table-cell office:value-type="float"/>'), "750 and column 100"),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_file_is_refused_past_the_limit_and_passes_within_it(tmp_path, name):
    make, size = PACKED[name]
    (tmp_path / name).write_bytes(make())
    with pytest.raises(InputError, match=rf"{name} .*{size}.* limit is 2 MB.*`max_unpacked_mb`"):
        check_unpacked_size(tmp_path / name, 2)
    check_unpacked_size(tmp_path / name, 3.2)


UNPACKED = {
    "plain": lambda: THREE_MB,
    "formatted far away": lambda: workbook(None),
    "repeated empty cells": lambda: ods(""),
    "cut gzip": lambda: gzip.compress(THREE_MB)[:1500],
    "cut zip": lambda: zipped({"t.csv": THREE_MB})[:-30],
    "cut Parquet": lambda: ZEROS.to_parquet()[:-30],
    "cut extract": lambda: extract()[:150],
    "empty": bytes,
}


@pytest.mark.parametrize("form", UNPACKED)
def test_what_is_not_packed_or_is_damaged_passes(tmp_path, form):
    (tmp_path / "file").write_bytes(UNPACKED[form]())
    for path in (tmp_path / "file", tmp_path, tmp_path / "missing"):
        check_unpacked_size(path, 1.2)


def test_the_refusal_does_not_take_the_memory(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(bytes(10_000_000)) * 30)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than 200 MB"):
            check_unpacked_size(tmp_path / "t.gz", 200)
        assert tracemalloc.get_traced_memory()[1] < 30_000_000
    finally:
        tracemalloc.stop()
