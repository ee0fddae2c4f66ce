import gzip
import io
from decimal import Decimal

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning, read_zones
from nodegeo._utils.progress import Quiet
from nodegeo.inputs.flows.od_tables import FlowSource, read_flows
from nodegeo.inputs.tables.reader import read_table
from nodegeo.inputs.tables.table import Table, TableOptions
from tests.dialects import dbf, parquet, xlsx, zipped

CLEAN = "id,lon,lat,workers,jobs\n007,-71.25,-29.9,1250,340.5\nPeña,-71.3,-29.95,0,12400\n"
EUROPEAN = "id;lon;lat;workers;jobs\n007;-71,25;-29,9;1.250;340,5\nPeña;-71,3;-29,95;0;12.400\n"
EXPECTED = [["007", 1250, 340.5, -71.25, -29.9], ["Peña", 0, 12400, -71.3, -29.95]]


@pytest.fixture
def read(tmp_path):
    def read(content, name="zones.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        zones = read_zones(tmp_path / name, **options)
        return [[z.zone, z.workers, z.jobs, z.geometry.x, z.geometry.y] for z in zones.itertuples()]

    return read


UNTIDY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": EUROPEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "spaced thousands": EUROPEAN.replace(".", "\u00a0"),
    "quoted thousands": CLEAN.replace("12400", '"12,400"'),
    "title and notes": f"Zones, 2020\n\n{CLEAN}\nSource: Census, table 3\n",
    "total": CLEAN + "Total,,,1250,12740.5\n",
    "unnamed total": CLEAN + ",,,1250,12740.5\n",
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,,\n"),
    "loud header": CLEAN.replace("id,lon,lat,workers", " ID ,Longitude,LAT, Workers"),
    "id kept as text": CLEAN.replace("007", '"=""007"""'),
    "empty count": CLEAN.replace(",0,", ",,"),
    "typeset digits": CLEAN.replace("-", "\u2212").replace("1250", "\uff11250"),
    "labels": CLEAN.replace("jobs\n", "jobs\nZone,East,North,Residents in work,Jobs here\n"),
    "units": CLEAN.replace("jobs\n", "jobs\n,deg,deg,-,-\n"),
    "header of two rows": CLEAN.replace("workers,jobs", "People,\n,,,workers,jobs"),
    "subtotal": CLEAN.replace("Peña", "North total,,,1250,340.5\nPeña"),
    "note as wide as the table": CLEAN + "Source: INE, census, tables 1, 2, 3\n",
    "row names from R": 'id lon lat workers jobs\n"1" 007 -71.25 -29.9 1250 340.5\n'
    '"2" "Peña" -71.3 -29.95 0 12400\n',
    "stray NUL": CLEAN.replace("jobs", "jobs,x\0"),
}


@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_files_read_as_the_clean_one(read, form):
    assert read(UNTIDY[form]) == EXPECTED


def test_a_workbook_with_its_data_on_a_later_sheet(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    rows = [[zone, x, y, workers, jobs] for zone, workers, jobs, x, y in EXPECTED]
    for row in [["Zones"], [], ["id", "lon", "lat", "workers", "jobs"], *rows]:
        sheet.append(row)
    book.save(tmp_path / "zones.xlsx")
    assert read(None, "zones.xlsx") == EXPECTED

    book.copy_worksheet(sheet)["D4"] = "#N/A"
    book.save(tmp_path / "zones.xlsx")
    with pytest.raises(InputError, match="Set `sheet`"):
        read(None, "zones.xlsx")
    with pytest.warns(NodegeoWarning, match=r"error such as #N/A, and taken as 0, in 1 row \(4\)"):
        read(None, "zones.xlsx", sheet="Data Copy")


def test_a_number_that_could_be_two_is_not_guessed(read):
    text = "id;x;y;workers;jobs\nA;1;2;1.250;7\n"
    with pytest.raises(InputError, match=r"row 2: 'workers' is \"1.250\", which may be 1.25"):
        read(text)
    assert read(text, decimal=",")[0][1] == 1250
    assert read(text, decimal=".")[0][1] == 1.25


def test_ids_that_look_like_something_else_stay_text(read):
    ids = ["1.10", "1E5", "All Saints", "NA", "Total", "null"]
    text = "id,x,y,workers,jobs\n" + "".join(f"{id_},1,2,3,4\n" for id_ in ids)
    assert [row[0] for row in read(text)] == ids


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("12400", "n/a"), "zones.csv, row 3: 'jobs' is \"n/a\". Give a number"),
        (CLEAN.replace("1250", "-999"), "row 2: 'workers' is -999"),
        (CLEAN.replace("12400", "12,400"), "row 3 has 6 cells, but the header has 5"),
        (CLEAN.replace("workers", "worker"), "no column 'workers'. Did you mean 'worker'"),
        (CLEAN.replace("lat", "lat,jobs"), "2 columns are called 'jobs'"),
        (CLEAN.replace("-29.95", ""), "row 3: 'lat' is empty"),
        (CLEAN.replace("-29.95", "-2995"), r"row 3: zone Peña is at \(-71.3, -2995\)"),
        (CLEAN.replace("007", ""), "row 2: 'id' is empty"),
        (CLEAN.replace("007", "1.50039E+10"), "a spreadsheet has rounded"),
        (CLEAN.replace("007", '"007'), "row 2: a cell opens a quote"),
        ((CLEAN + "Ñuñoa,1,2,3,4\n").encode() + b"\xff", "line 5: this is not utf-8"),
        ("id,x,y,workers,jobs\nA,1,1,1,1\nA,2,2,1,1\nB,3,3,1,1", "rows 2, 3: 'id' is \"A\""),
        ("id,x,y,workers,jobs\n", "holds no zones"),
        ("", "zones.csv is empty"),
    ],
)
def test_a_fault_is_pointed_at(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("separator", ",;")
def test_counts_that_may_be_thousands_are_warned_of_and_the_cure_works(read, separator):
    text = "id,lon,lat,workers,jobs\nA,-71.25,-29.9,1.200,950\n".replace(",", separator)
    with pytest.warns(NodegeoWarning, match='row 2: .workers. is "1.200".*decimal = ","'):
        assert read(text)[0][1] == 1.2
    assert read(text, decimal=",") == [["A", 1200, 950, -71.25, -29.9]]


def test_a_number_split_at_its_comma_is_warned_of_though_the_last_column_is_empty(read):
    with pytest.warns(NodegeoWarning, match="row 2: there are more cells"):
        read("id,lon,lat,workers,jobs,note\nA,1.5,2.5,1,200,50,\nB,1.5,2.5,3,4,\n")


@pytest.mark.parametrize("row", ["La Serena Centro,-71.2,-29.9,5", "All Saints,-71.2,-29.9,5,0"])
def test_a_zone_is_not_taken_for_a_note_or_a_total(read, row):
    assert len(read(f"id,lon,lat,workers,jobs\nZ,-71.3,-29.9,5,0\n{row}\n")) == 2


HEADER = ["id", "lon", "lat", "workers", "jobs"]
ROWS = [[zone, x, y, workers, jobs] for zone, workers, jobs, x, y in EXPECTED]


@pytest.fixture
def table(tmp_path):
    def table(content, wanted, name="t.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        wanted = [[column] for column in wanted.split()]
        return read_table(tmp_path / name, wanted, TableOptions(**options), Quiet())

    return table


@pytest.fixture
def flows(tmp_path):
    def flows(text, origins="A B", destinations=None):
        (tmp_path / "od.csv").write_text(text)
        homes, works, reporter = origins.split(), (destinations or origins).split(), Quiet()
        found = read_flows(FlowSource(tmp_path / "od.csv", "observed"), homes, works, [], reporter)
        pairs = zip(found.origin, found.destination, found.flow[0], strict=True)
        return {homes[i] + works[j]: flow for i, j, flow in pairs}, " ".join(reporter.warnings)

    return flows


@pytest.mark.parametrize(
    ("encoding", "language", "code_page", "option"),
    [
        ("cp850", 0x02, None, None),
        ("cp850", 0, "850", None),
        ("cp850", 0x03, None, "cp850"),
        ("utf-8", 0x57, None, None),
        ("cp1252", 0, "UTF-8", None),
        ("cp1252", 0, None, None),
    ],
)
@pytest.mark.parametrize("name", ["z.dbf", "z.zip"])
def test_the_encoding_of_a_dbf(read, tmp_path, name, encoding, language, code_page, option):
    files = {"z.dbf": dbf(HEADER, ROWS, encoding, language)}
    if code_page:
        files["z.CPG"] = code_page.encode()
        (tmp_path / "z.CPG").write_text(code_page)
    assert (
        read(zipped(files) if name == "z.zip" else files[name], name, encoding=option) == EXPECTED
    )


def test_parquet_as_pandas_writes_it(table):
    frame = pd.DataFrame(
        {
            "from": pd.Categorical(["07", "08"]),
            "to": [2**60 + 1, 5],
            "time": pd.to_timedelta([90, None], unit="s"),
            "fare": [Decimal("1.234"), None],
        }
    )
    found = table(frame.set_index(["from", "to"]).to_parquet(), "from to", "t.parquet")
    assert found.codes("from")[1] == ["07", "08"]
    assert found.ids("to", unique=True) == [str(2**60 + 1), "5"]
    np.testing.assert_array_equal(found.grid([2, 3], ""), [[1.5, 1.234], [np.nan, np.nan]])
    for ids in (range(2), range(1, 3), ["A", "B"]):
        square = table(pd.DataFrame([[1, 2], [3, 4]], ids, ids).to_parquet(), "", "t.parquet")
        assert square.ids("", unique=True) == list(square.cells.columns[1:]) == list(map(str, ids))


@pytest.mark.parametrize("name", ["z.parquet", "z.geoparquet", "z.gpkg.gz", "z.zip"])
def test_layers_in_parquet_or_packed(read, name, tmp_path):
    frame = pd.DataFrame(ROWS, columns=HEADER)
    layer = gpd.GeoDataFrame(
        frame.drop(columns=["lon", "lat"]),
        geometry=gpd.points_from_xy(frame.lon, frame.lat),
        crs=4326,
    )
    layer.set_index("id").to_parquet(stream := io.BytesIO())
    layer.to_file(tmp_path / "plain.gpkg")
    packed = {
        "z.gpkg.gz": gzip.compress((tmp_path / "plain.gpkg").read_bytes()),
        "z.zip": zipped({"z.parquet": stream.getvalue()}),
    }
    assert read(packed.get(name, stream.getvalue()), name) == EXPECTED


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_geojson_in_another_encoding(read, tmp_path, encoding, recwarn):
    (tmp_path / "z.csv").write_text(CLEAN, "utf-8")
    text = read_zones(tmp_path / "z.csv").to_json(drop_id=True, ensure_ascii=False)
    assert read(text.encode(encoding), "z.geojson", id="zone") == EXPECTED
    assert ("was read as cp1252" in str([w.message for w in recwarn])) == (encoding == "cp1252")


def test_the_table_of_a_geopackage_that_has_the_columns(table, tmp_path):
    for layer, column in (("flows", "flow"), ("costs", "cost")):
        pyogrio.write_dataframe(pd.DataFrame({column: [4]}), tmp_path / "t.gpkg", layer=layer)
    assert table(None, "cost", "t.gpkg").place(0) == "t.gpkg, layer 'costs', row 1"
    assert table(None, "cost", "t.gpkg", sheet="FLOWS").numbers("flow", "").tolist() == [4]


def test_choosing_within_a_zip(read):
    files = {"a/2020.csv": CLEAN, "a/codes.csv": "id,name\n1,x", "about.json": "{}"}
    assert read(zipped(files), "z.zip") == EXPECTED
    files["a/2021.xlsx"] = xlsx({"Zones": [HEADER, ROWS[0]]})
    with pytest.raises(InputError, match=r"files a/2020.csv, a/2021.xlsx/Zones all have the col"):
        read(zipped(files), "z.zip")
    assert read(None, "z.zip", sheet="2020") == EXPECTED
    assert read(None, "z.zip", sheet="zones ") == EXPECTED[:1]


def test_excels_xml_and_merged_cells_of_a_web_page(table):
    text = '<?xml version="1.0"?><Workbook><Worksheet ss:Name="OD"><Table><Row>'
    text += "".join(f'<Cell><Data ss:Type="String">{name}</Data></Cell>' for name in "abc")
    text += '</Row><Row><Cell ss:Index="3"><Data ss:Type="Number">1.234</Data></Cell></Row></Table>'
    assert table(text, "a b c", "t.xls", sheet="od").numbers("c", "").tolist() == [1.234]
    text = "<table><tr><th>a<th>b<tr><td rowspan=2>X<td>5<sup>1</sup><tr><td>6</table>"
    assert table(text, "a b", "t.xls").cells.to_numpy().tolist() == [["X", "5"], ["X", "6"]]


def with_id(value):
    return [[value, *ROWS[0][1:]]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("z.xlsx", xlsx({"a": [HEADER, *with_id(1234567890123450.0)]}), "last digits are lost"),
        ("z.xlsx", xlsx({"a": [HEADER, *with_id(pd.Timestamp("2020-1-2"))]}), "into a date"),
        ("z.dbf", dbf(HEADER, with_id(2.0**60)), "record 1: 'id' .* last digits are lost"),
        ("z.parquet", parquet(HEADER, with_id(np.float32(6001400100))), "last digits are lost"),
        ("z.dbf", dbf(HEADER, ROWS)[:-50], "cut short: it should hold 2 records"),
        ("z.parquet", parquet(HEADER, ROWS)[:-50], "z.parquet cannot be read as Parquet"),
        ("z.zip", zipped({"z.csv": CLEAN})[:-9], "z.zip is damaged"),
        ("z.zip", zipped({"map.pdf": "x"}), "z.zip holds no table"),
        ("z.zip", zipped({"z.csv": CLEAN.replace("1250", "?")}), "z.zip, file 'z.csv', row 2"),
        ("z.xls", "<html><p>Not found</p></html>", "web page or XML with no table"),
        ("z.xlsx", bytes(range(256)), "cannot be read as a workbook"),
        ("z.csv", "id;x;y;workers;jobs;name\nA;1;2;1,234;7;4001.02", "may be 1234"),
        ("z.csv", "id,x,y,workers,jobs\n1,1,2,1,200,5\n2,1,2,1,300,5", "row 2 has 6 cells"),
        ("z.csv", CLEAN.replace("1250,340.5", "n/a,-"), "row 2: 'workers' is \"n/a\""),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_fault_in_any_format_is_pointed_at(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(content, name)


def test_a_comma_read_as_thousands_among_semicolons_is_warned_of(read):
    with pytest.warns(NodegeoWarning, match='"1,234", and was read as thousands'):
        assert read("id;x;y;workers;jobs\nA;1.5;2.5;1,234;7\n")[0][1] == 1234


def test_an_export_of_the_us_census(town, tmp_path):
    town.zone("06001400100", (0, 0))
    (tmp_path / "acs.csv").write_text(
        '"GEO_ID","NAME","workers","jobs",\n"Geography","Area Name","Estimate!!Total","x",\n'
        '"1400000US06001400100","Census Tract 4001; Alameda County","1500","20",\n'
    )
    with pytest.warns(NodegeoWarning, match="row 2: passed over as labels"):
        zones = read_zones(town.zones(), table=tmp_path / "acs.csv", table_id="GEO_ID")
    assert zones["workers"].tolist() == [1500]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("id,a,b\nZ01,1,2\nZ02,,", 2),
        ("id,a,b\nZ01,1,2\nPage 1,,", 1),
        ("id,a,b\nLa Pampa,1,2\nLa Serena Centro,12", 2),
        ("id,a,b\nCentro,1,2\nFrom the census, 2020", 1),
        (",a,b\na,1,2\nb,,", 2),
    ],
)
def test_a_last_row_is_told_from_a_note(table, text, rows):
    assert len(table(text, "id a b").cells) == rows


def test_a_total_with_a_place_counts_a_zone_named_like_one(read):
    text = "id,x,y,workers,jobs\nA,1,1,1,1\nB,1,1,2,2\nAll Saints,1,1,3,3\nTotal,3,3,6,6\n"
    assert [row[0] for row in read(text)] == ["A", "All Saints", "B"]


@pytest.mark.parametrize(
    "text",
    [
        "from,to,flow\nA,A,1\nA,B,2\nA,Total,3\nB,A,4\nB,Total,4\nTotal,Total,7",
        "from,to,flow\nA,A,1\nA,B,2\nA Total,,3\nB,A,4\nB Total,,4\nGrand Total,,7",
        "from,to,flow\n,,7\nA,A,1\nA,B,2\nB,A,4\nAll zones,A,5\nAll zones,B,2",
        "Sum of flow,Column Labels\nRow Labels,A,B,Grand Total\nA,1,2,3\nB,4,,4\nGrand Total,5,2,7",
        ",Destination,,\n,A,B,All\nA,1,2,3\nB,4,,4\nAll,5,2,7",
        ",A,B,\nA,1,2,3\nB,4,,4\n,5,2,7",
        "zone,A,B,\nA,1,2,3\nB,4,,4",
        "zone,name,A,B\nA,Alto,1,2\nB,Bajo,4,",
        '"A" "B"\n"A" 1 2\n"B" 4 ""',
    ],
)
def test_flows_without_their_totals_and_labels(flows, text):
    found, warnings = flows(text)
    assert found == {"AA": 1, "AB": 2, "BA": 4}
    assert "outside" not in warnings


def test_a_place_named_like_a_total_keeps_its_flows(flows):
    text = "from,to,flow\nA,B,5\nA,Soma,2\nA,Total,1\nAll Saints,B,3"
    found, warnings = flows(text, "A", "B Soma Total")
    assert found == {"AB": 5, "ASoma": 2, "ATotal": 1}
    assert "3 commuters (27.3%) live or work outside" in warnings


def test_long_flows_are_not_taken_for_a_square(flows):
    assert flows("from,to,flow,2020\n2020,7,5,1\n7,7,3,1", "7 2020")[0] == {"20207": 5, "77": 3}
    with pytest.raises(InputError, match="has no column 'origin'"):
        flows("1,2,5\n2,1,3\n5,1,4", "1 2 5")
    assert flows(",X,Y\nA,1,2\nB,3,", "A B", "X Y")[0] == {"AX": 1, "AY": 2, "BX": 3}


def test_a_grid_has_one_decimal_mark_and_its_own_blanks(table):
    found = table(";A;B\nA;1,250;INF\nB;-1;2,5", "A B")
    grid = found.grid([1, 2], "", blanks=["inf", "-1"])
    np.testing.assert_array_equal(grid, [[1.25, np.nan], [np.nan, 2.5]])
    with pytest.raises(InputError, match=r"row 2: 'B' is \"INF\". Mend it"):
        found.grid([1, 2], "Mend it")
    for kind in (float, object):
        stored = Table("t", pd.DataFrame({"n": [1, np.inf]}, dtype=kind))
        np.testing.assert_array_equal(stored.numbers("n", "", blanks=["inf"]), [1, np.nan])
        with pytest.raises(InputError, match='is "inf"'):
            stored.numbers("n", "")


def test_codes_join_cells_that_spell_one_id():
    codes, ids = Table("t", pd.DataFrame({"id": ["B", 7.0, " B", "7"]})).codes("id")
    assert (codes.tolist(), ids) == ([0, 1, 0, 1], ["B", "7"])


def test_the_other_columns_of_a_long_file_of_zones_reach_the_results(town, monkeypatch):
    for limit in ("_LEAST_FILE_BYTES", "_LEAST_BLOCK_BYTES"):
        monkeypatch.setattr(f"nodegeo.inputs.tables.delimited.{limit}", 100)
    town.street((0, 0), (1000, 0))
    for number in range(80):
        town.zone(f"Z{number:02}", (number * 10, 0), workers=1, jobs=1)
    zones = town.zones()
    zones = zones.assign(x=zones.geometry.x, y=zones.geometry.y, name="n" + zones["id"])
    zones.drop(columns="geometry").to_csv(town.folder / "z.csv", index=False)
    out = nodegeo.run(network=town.osm(), zones=town.folder / "z.csv").save(town.folder / "out")
    saved = gpd.read_file(out / "results.gpkg", layer="zones")
    assert saved["name"].tolist() == zones["name"].tolist()


def test_a_zone_of_the_shapes_is_no_total_though_it_adds_up(town):
    for name in ("A", "B", "Soma"):
        town.zone(name, (0, 0))
    counts = pd.DataFrame({"id": ["A", "B", "Soma"], "workers": [1, 2, 3], "jobs": 0})
    assert read_zones(town.zones(), table=counts)["workers"].tolist() == [1, 2, 3]


def test_a_header_with_no_corner_above_small_numbers_and_a_note(table):
    found = table("1,2\n1,0,0\n2,0,1\nSource: Census, table 3", "1 2")
    assert (list(found.cells), found.grid([1, 2], "").tolist()) == (
        ["", "1", "2"],
        [[0, 0], [0, 1]],
    )


def test_numbers_split_at_their_commas_are_not_taken_for_row_names(table):
    with pytest.raises(InputError, match="row 2 has 4 cells"):
        table("origin,destination,cost\nA,B,1,200\nB,A,1,300", "origin destination cost A B")
