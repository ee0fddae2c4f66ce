import gzip

import openpyxl
import pytest

from nodegeo import InputError, NodegeoWarning, read_zones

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
