"""Tables in the layouts that agencies publish. All are invented, and hold the same flows."""

import csv
import gzip

import numpy as np
import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError
from nodegeo._utils.progress import Quiet
from nodegeo.config.limits import LimitSettings
from nodegeo.config.network import CostSettings
from nodegeo.config.zones import ObservedSettings
from nodegeo.costs.matrix import read_own_costs
from nodegeo.inputs.flows.od_tables import CrossBoundary, FlowRows, FlowSource, read_flows
from nodegeo.inputs.zones.zone_sets import make_bare_zones
from tests.dialects import xlsx

FLOWS = np.array([[500, 40, 10], [120, 300, 25], [60, 35, 200]])
CODES, NAMES = ["101", "205", "309"], ["Alby", "Birch Vale", "Corran"]
HALF = FLOWS // 2


def square(corner="", values=FLOWS, **columns):
    """Return the rows of a square table, with {0} to {2} for the ids."""
    ids = ["{0}", "{1}", "{2}"]
    frame = pd.DataFrame(values, ids, ids).assign(**columns)
    return frame.to_csv(index_label=corner or None, lineterminator="\n")


def long(header="from,to,flow", row="{o},{d},{n}", values=FLOWS):
    pairs = ((f"{{{i}}}", f"{{{j}}}", i, j) for i in range(3) for j in range(3))
    rows = (row.format(o=o, d=d, n=values[i, j], O=NAMES[i], D=NAMES[j]) for o, d, i, j in pairs)
    return "\n".join([header, *rows, ""])


def two_row_corner(columns, rows, values=FLOWS):
    return square(columns, values).replace("\n", f"\n{rows}\n", 1)


@pytest.fixture(params=["codes.csv", "names.csv", "codes.xlsx"])
def save(request, tmp_path):
    ids, path = NAMES if "names" in request.param else CODES, tmp_path / request.param

    def save(text):
        text = text.format(*ids)
        grid = [
            [int(c) if c.isdecimal() else c for c in row] for row in csv.reader(text.split("\n"))
        ]
        path.write_bytes(xlsx({"Data": grid}) if path.suffix == ".xlsx" else text.encode())
        return path, ids

    return save


@pytest.fixture
def read(save):
    """Return the flows between the zones, how many others there are, and the warnings."""

    def read(text, **keys):
        (path, ids), keys, reporter = save(text), ObservedSettings(**keys), Quiet()
        source = FlowSource(
            path, "observed", keys.origin, keys.destination, keys.flow, keys.options
        )
        located = FlowRows(source, ids, (), reporter).locate(ids, ids)
        located.report_outside(reporter)
        origin, destination, (flow,) = located.sum_by_pair()
        found = np.zeros((3, 3))
        found[origin, destination] = flow
        return found.tolist(), located.flow.sum() - flow.sum(), " ".join(reporter.warnings)

    return read


@pytest.fixture
def costs(save):
    def costs(text, **keys):
        (path, ids), reporter = save(text), Quiet()
        settings, zones = CostSettings(file=path, **keys), make_bare_zones(ids)
        found = read_own_costs(settings, zones, LimitSettings(), reporter)
        return found.matrix().to_numpy().tolist(), " ".join(reporter.warnings)

    return costs


NAMES_AND_CODES = (
    "Commuters\nUnits:,Persons\n\n,,place of work,,\nresidence,code,Xa,Xb,Xc\n,,{0},{1},{2}\n\n"
    "Xa,{0},500,40,10\nXb,{1},120,300,25\nXc,{2},60,35,200\n"
)
ONCE = "from,to,flow\n{0},{0},500\n,{1},40\n,{2},10\n{1},{0},120\n,{1},300\n,{2},25\n"
ONCE += "{2},{0},60\n,{1},35\n,{2},200\n"
SAME_FLOWS = {
    "a corner of two rows": two_row_corner("Arbeitsort", "Wohnort"),
    "a total that is off its sum": square(Total=[554, 442, 297]) + "Total,683,371,235,1290\n",
    "a total in Finnish": square(Yhteensä=[547, 448, 291]) + "Yhteensä,677,375,239,1293\n",
    "a total in any words": square(Cyfanswm=[554, 442, 297]) + "Cyfanswm,683,371,235,1290\n",
    "a total with a code": long() + "{0},0,554\n{1},0,442\n{2},0,297\n",
    "a total told by its name": long("from,to,name,flow", "{o},{d},{D},{n}")
    + "{0},99,Auspendler insgesamt,900\n",
    "stacked, with captions": f"Men\n{square('zone', HALF)}\nWomen\n{square('zone', FLOWS - HALF)}"
    f"\nInsgesamt\n{square('zone')}",
    "stacked, total first": f"Sex:,Total\n{long()}\nSex:,Men\n{long(values=HALF)}",
    "stacked, with no captions": square("", HALF) + square("", FLOWS - HALF) + square(),
    "stacked, with captions in the corners": square("Men", HALF) + square("Total"),
    "split by a column": long("sex,from,to,flow", "M,{o},{d},{n}", HALF)
    + long("", "F,{o},{d},{n}", FLOWS - HALF)
    + long("", "Persons,{o},{d},{n}"),
    "split by mode, with half by car": long("mode,from,to,flow", "Car,{o},{d},{n}", FLOWS / 2)
    + long("", "Bus,{o},{d},{n}", FLOWS / 4)
    + long("", "Walk,{o},{d},{n}", FLOWS / 4),
    "in pages": "Page 1\nzone,{0},{1},{2}\n{0},500,40,10\n{1},120,300,25\n\n"
    "Page 2\nzone,{0},{1},{2}\n{2},60,35,200\n",
    "names above codes": NAMES_AND_CODES,
    "codes above names": ",,{0},{1},{2},\nKreis,Name,Xa,Xb,Xc,Summe\n{0},Xa,500,40,10,550\n"
    "{1},Xb,120,300,25,445\n{2},Xc,60,35,200,295\n",
    "other codes below the ids": square("zone").replace("\n", "\n,7001,7002,7003\n", 1),
    "a note of two cells": square() + "\nINFO,Small cells were adjusted.\n",
    "a number below the total": long() + "Total,,1290\n\nYear,2021\nSigned,Office\n",
    "a note right below the total": square()
    + "Total,680,375,235\nStand,30.06.\nHinweis,gerundet\n",
    "one heading twice": long("Wohnort,Code,Arbeitsort,Code,n", "x,{o},y,{d},{n}"),
    "headings of two rows": "Lieu de travail,,Lieu de résidence,,\n"
    + long("Code,Nom,Code,Nom,flow", "{d},y,{o},x,{n}"),
    "the origin once, on its first row": ONCE,
    "the origin once, with its total": ONCE.replace("\n{0},", "\n{0},,553\n,")
    .replace("\n{1},", "\n{1},,445\n,")
    .replace("\n{2},", "\n{2},,290\n,"),
    "GMNS's demand": long("o_zone_id,d_zone_id,volume"),
    "Spanish headings": long("Destino,Origen,Viajes", "{d},{o},{n}"),
}


@pytest.mark.parametrize("layout", SAME_FLOWS)
def test_layouts(read, layout):
    keys = {"origin": "Code", "destination": "Code", "flow": "n"} if "twice" in layout else {}
    keys = {"origin": "Code", "destination": "Code"} if "headings of two" in layout else keys
    assert read(SAME_FLOWS[layout], **keys)[:2] == (FLOWS.tolist(), 0)


@pytest.mark.parametrize(
    "text",
    [
        NAMES_AND_CODES,
        ONCE,
        two_row_corner("To", "From"),
        long("fromId,toId,travel_time"),
        long("Quellbezirk,Zielbezirk,Reisezeit") + "{0},Weit,*\n",
    ],
)
def test_costs_in_those_layouts(costs, text):
    assert costs(text)[0] == FLOWS.tolist()


@pytest.mark.parametrize(
    "text",
    [
        two_row_corner("Usual residence", "Place of work", FLOWS.T),
        two_row_corner("Tinggal", "Kerja", FLOWS.T),
        square("w_geocode", FLOWS.T),
        square("Arbeitsort \\ Wohnort", FLOWS.T),
        square("Commune de travail", FLOWS.T),
        ",Woongemeente,,\n" + square("", FLOWS.T),
    ],
)
def test_rows_that_may_be_destinations(read, text):
    with pytest.raises(InputError, match='Set rows = "destinations"'):
        read(text)
    assert read(text, rows="destinations")[:2] == (FLOWS.tolist(), 0)


def test_one_of_several_tables_is_chosen(read):
    text = f"Year 2011\n{square('zone', HALF)}\nYear 2021\n{square('zone')}"
    with pytest.raises(InputError, match=r'holds several tables.*sheet = "(.*)"') as caught:
        read(text)
    assert read(text, sheet=str(caught.value).split('"')[-2])[0] == FLOWS.tolist()


@pytest.mark.parametrize(
    ("column", "values"), [("Number", [1, 2, 3]), ("Lfd", [1, 2, 3]), ("Population", [900, 7, 80])]
)
def test_a_column_that_is_no_place_is_named(read, column, values):
    found, outside, said = read(square("zone", **{column: values}))
    assert (found, outside) == (FLOWS.tolist(), 0)
    assert f"the column '{column}' is no zone" in said


@pytest.mark.parametrize("place", ["877", "Rest of Wales"])
def test_a_place_outside_is_counted_and_named(read, place):
    _, outside, said = read(square(**{place: [9, 2, 30]}))
    assert outside == 41 and f"({place})" in said


def test_a_count_of_rows_is_not_taken_for_ids_from_1(tmp_path):
    (tmp_path / "od.csv").write_text("No,zone,1,2,3\n1,2,0,0,7\n2,1,5,0,0\n3,3,0,0,0\n")
    ids = ["1", "2", "3"]
    flows = read_flows(FlowSource(tmp_path / "od.csv", "observed"), ids, ids, (), Quiet())
    assert np.bincount(flows.origin, flows.flow[0]).tolist() == [5, 7, 0]


def test_unused_costs_are_named(costs):
    assert "no zone has the id Area" in costs(square(Area=[7, 8, 9]))[1]


def test_columns_by_position(read):
    text = long("Code,Code,n", "{d},{o},{n}")
    with pytest.raises(InputError, match=r"2 columns are called 'Code'.*\"column B\""):
        read(text, origin="Code", destination="Code")
    assert read(text, origin="column B", destination="column 1")[0] == FLOWS.tolist()


def test_unknown_headings_are_listed_with_the_keys(read):
    with pytest.raises(
        InputError, match=r"columns are a, b, n\. Set `origin`, `destination`, `flow`"
    ):
        read(long("a,b,n"))


def test_one_empty_origin_is_not_filled_in(read):
    with pytest.raises(InputError, match="row 4: 'from' is empty"):
        read(long().replace("{0},{2}", ",{2}"))


def test_suppressed_flows(read):
    assert read(long() + "{0},877,X\n")[:2] == (FLOWS.tolist(), 0)
    text = long().replace(",10\n", ",*\n")
    with pytest.raises(InputError, match=r"row 4: 'flow' is \"\*\".*suppressed = "):
        read(text)
    assert read(text, suppressed={"*": 10})[0] == FLOWS.tolist()


def test_suppressed_counts(save):
    path, ids = save("id,workers,jobs\n{0},30,.\n{1},20,20\n{2},10,30\n877,*,-9\nTotal,62,51\n")
    zones = pd.DataFrame({"id": ids, "x": 0, "y": 0})
    with pytest.raises(InputError, match=r"row 2: 'jobs' is \"\.\""):
        nodegeo.read_zones(zones, table=path)
    found = nodegeo.read_zones(zones, table=path, suppressed={".": 1.5})
    assert found[["workers", "jobs"]].to_numpy().tolist() == [[30, 1.5], [20, 20], [10, 30]]


def test_a_total_of_zones_that_is_off_its_sum(tmp_path):
    (tmp_path / "z.csv").write_text("id,workers,jobs\nA,30,10\nB,30,50\nTotaal,62,59\n")
    costs = pd.DataFrame(1, ["A", "B"], ["A", "B"])
    assert nodegeo.read_costs(costs, tmp_path / "z.csv").workers.to_dict() == {"A": 30, "B": 30}


def test_a_total_is_no_zone_where_the_flows_give_the_zones(save):
    path, ids = save(square(Total=[554, 442, 297]) + "Total,683,371,235,1290\n")
    assert FlowRows(FlowSource(path, "observed"), [], (), Quiet()).ids == ids


@pytest.mark.parametrize(("text", "zone"), [("1e+05", "100000"), ("1.2e+07", "012000000")])
def test_round_ids_as_r_writes_them(tmp_path, text, zone):
    (tmp_path / "c.csv").write_text(f",7,{text}\n7,1,2\n{text},3,4\n")
    zones = pd.DataFrame({"id": ["7", zone], "workers": 1, "jobs": 1})
    assert nodegeo.read_costs(tmp_path / "c.csv", zones).matrix().loc[zone].tolist() == [3, 4]


@pytest.mark.parametrize("markers", [(9999, 19998), (32767, 65534), (999, 1e20), (1e20, 1.7e308)])
def test_several_markers_for_no_path(markers):
    frame = pd.DataFrame([[2, 11, markers[0]], [12, 3, 14], [markers[1], 15, 4]], CODES, CODES)
    with pytest.warns(nodegeo.NodegeoWarning, match="set unreachable") as caught:
        nodegeo.read_costs(frame)
    said = str(caught[0].message)
    assert f"{markers[0]:g}, {markers[1]:g} for 2 pairs" in said
    assert (
        np.isinf(nodegeo.read_costs(frame, unreachable=said.split('"')[1]).matrix()).sum().sum()
        == 2
    )


def test_a_marker_too_large_to_add_up_is_no_path():
    with pytest.warns(nodegeo.NodegeoWarning, match="taken as no path, for 1 pair"):
        costs = nodegeo.read_costs(pd.DataFrame([[2, 1.7e308], [9, 3]], CODES[:2], CODES[:2]))
    assert costs.matrix().iloc[0].tolist() == [2, np.inf]


@pytest.mark.parametrize("start", [b"", "A title\n".encode("utf-16-le") * 9, b"MATRIX PAR=(Z=3)\n"])
def test_a_binary_file_is_no_table(tmp_path, start):
    (tmp_path / "skim.mat").write_bytes(start + np.arange(300, dtype="f4").tobytes())
    with pytest.raises(InputError, match=r"skim.mat is no table.*OMX"):
        nodegeo.read_costs(tmp_path / "skim.mat")


@pytest.mark.parametrize("name", ["c.csv.gz", "c.parquet"])
def test_too_many_rows_for_the_zones(tmp_path, monkeypatch, name):
    monkeypatch.setattr("nodegeo.inputs.tables.table._REGIONAL_ROWS", 50)
    frame, path = pd.DataFrame({"from": ["A"] * 60, "to": "A", "cost": 1}), tmp_path / name
    path.write_bytes(gzip.compress(frame.to_csv().encode()) if "gz" in name else frame.to_parquet())
    zones = pd.DataFrame({"id": ["A"], "workers": 1, "jobs": 1})
    with pytest.raises(InputError, match=r"more than 50 rows.*`max_rows`"):
        nodegeo.read_costs(path, zones)
    assert nodegeo.read_costs(path, zones, max_rows=99).matrix().size == 1


def test_nobody_listed_is_not_said_to_be_nobody():
    CrossBoundary("drop", 400, 450, 400, complete=False).report("LODES", reporter := Quiet())
    assert "an unknown number of 400 resident workers work outside" in reporter.warnings[0]


TOTAL_ROW = "Total,680,375,235\n"
MORE_LAYOUTS = {
    "parts with no total": f"Men\n{square('zone', HALF)}\nWomen\n{square('zone', FLOWS - HALF)}",
    "the sum first, with no captions": square() + square("", HALF) + square("", FLOWS - HALF),
    "the sum last, in any words": f"Dynion\n{long(values=HALF)}\nMenywod\n"
    f"{long(values=FLOWS - HALF)}\nPawb\n{long()}",
    "a second table with no header": long() + "Total,,1290\n" + long("", values=HALF),
    "figures below the total": square() + TOTAL_ROW + "\nCheck,680,375,235\n",
    "figures beside the total": square(Total=[550, 445, 295], Utpendlare=[50, 145, 95]),
    "a total below each origin": long().replace("{0},{2},10\n", "{0},{2},10\nTotal,,550\n"),
    "numbered footnotes": long() + "\n1,Counts are rounded to five.\n2,The army is left out.\n",
    "a label down the side": ",,{0},{1},{2}\nHome,{0},500,40,10\n,{1},120,300,25\n,{2},60,35,200\n",
    "a corner that names the subject": square("Work trips"),
    "a corner of two rows in unknown words": two_row_corner("Kerja", "Tinggal"),
}


@pytest.mark.parametrize("layout", MORE_LAYOUTS)
def test_more_layouts(read, layout):
    assert read(MORE_LAYOUTS[layout])[:2] == (FLOWS.tolist(), 0)


def test_unknown_words_for_the_rows_are_told(read, costs):
    text = two_row_corner("Kerja", "Tinggal")
    assert "read as the origins" in read(text)[2] and "read as the origins" in costs(text)[1]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (square(Total=[550, 445, 295]) + "\nRow percentages\n" + square("", HALF), "sheet = "),
        (square() + "\nof which men\n" + square("", HALF), "sheet = "),
        (
            square() + TOTAL_ROW + square("", HALF).split("\n", 1)[1] + "Total,340,187,117\n",
            "several",
        ),
        (square("Place of employment", FLOWS.T), "Set rows"),
        (",,{0},{1},{2}\nWorkplace,{0},5,4,1\n,{1},1,3,2\n,{2},6,3,2\n", "Set rows"),
    ],
)
def test_what_could_be_misread_stops(read, text, error):
    with pytest.raises(InputError, match=error):
        read(text)


def test_labels_of_a_code_and_a_name(tmp_path):
    (path := tmp_path / "od.csv").write_text(square().format(*map("{} {}".format, CODES, NAMES)))
    flows = read_flows(FlowSource(path, "observed"), CODES, CODES, (), Quiet())
    assert flows.flow.tolist() == [FLOWS.ravel().tolist()]
