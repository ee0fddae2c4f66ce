"""TNTP networks and trip tables, in the forms in which they are published."""

import pytest

from nodegeo.errors import InputError, NodegeoWarning
from nodegeo.inputs.tntp import read_tntp_links, read_tntp_trips

NETWORK = """<NUMBER OF LINKS> 2\t\t
<FIRST THRU NODE> 3
<TOLL FACTOR> 0.5
<DISTANCE FACTOR> 0.25
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t7\t900\t4\t6\t0.15\t4\t50\t10\t1\t;
\t7\t2146237932\t1\t8\t0\t1E-3\t0\t50\t0\t1\t;
"""
TRIPS = """<TOTAL OD FLOW> 10.5
<END OF METADATA>
~ Date: June 15
Origin \t1
    1 :   0.0;    2 :   6.0;
Origin 2

Origin 3
    1 :   4.0;
    3 :   0.5;
"""
DIALECTS = {
    "as published": lambda text: text,
    "no semicolons": lambda text: text.replace(";", ""),
    "tight": lambda text: text.replace("\t;", ";").replace(" :   ", ":").replace(";    ", ";"),
    "Windows": lambda text: "\ufeff" + text.replace("\n", "\r\n") + "\x1a",
    "comments": lambda text: text.replace(";\n", "; ~ checked: 1999\n"),
    "lower case": str.lower,
    "no end of metadata": lambda text: text.replace("<END OF METADATA>", ""),
    "heading after metadata": lambda text: text.replace("METADATA>\n\n", "METADATA> "),
}


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "a.tntp").write_bytes(text.encode())
        return tmp_path / "a.tntp"

    return write


@pytest.mark.parametrize("dialect", DIALECTS.values(), ids=DIALECTS)
def test_every_dialect_reads_alike(write, dialect):
    links, no_through = read_tntp_links(write(dialect(NETWORK)))
    assert links.to_dict("list") == {
        "from_node": [1, 7],
        "to_node": [7, 2146237932],
        "capacity": [900, 1],
        "length": [4, 8],
        "free_flow_time": [6, 0],
        "alpha": [0.15, 0.001],
        "beta": [4, 0],
        "toll": [10, 0],
        "fixed_cost": [6, 2],
    }
    assert no_through == [1]
    trips = read_tntp_trips(write(dialect(TRIPS)))
    assert trips.to_dict("list") == {
        "origin": [1, 3, 3],
        "destination": [2, 1, 3],
        "flow": [6, 4, 0.5],
    }
    assert links["to_node"].dtype == trips["origin"].dtype == "int64"


def test_given_weights_beat_the_files_and_both_default_to_nothing(write):
    assert read_tntp_links(write(NETWORK), 0, 1)[0]["fixed_cost"].tolist() == [4, 8]
    links, no_through = read_tntp_links(write("1 2 900 4 6 0.15 4 50 10 1\n2 1 900 4 6 0.15 4"))
    assert (links["toll"].tolist(), links["fixed_cost"].sum(), no_through) == ([10, 0], 0, [])


def test_another_column_in_the_place_of_the_toll_is_no_toll(write):
    links, _ = read_tntp_links(write(NETWORK.replace("toll\tlink_type", "critical_speed\tlanes")))
    assert links["toll"].tolist() == [0, 0]


def test_totals_that_disagree_are_reported(write):
    with pytest.warns(NodegeoWarning, match="states 3 links, but has 2"):
        read_tntp_links(write(NETWORK.replace("LINKS> 2", "LINKS> 3")))
    with pytest.warns(NodegeoWarning, match="states 12 trips, but has 10.5"):
        read_tntp_trips(write(TRIPS.replace("10.5", "12")))


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_tntp_links, NETWORK.replace("900", "9OO"), "line 8: '1 7 9OO .* A link is"),
        (read_tntp_links, NETWORK.replace("900", "-900"), "line 8"),
        (read_tntp_links, NETWORK[:-20], "line 9"),
        (read_tntp_links, NETWORK.replace("\t1\t7", "\t1.5\t7"), "line 8: .* whole numbers"),
        (read_tntp_links, NETWORK.replace("> 3", "> three"), "line 2: <FIRST THRU NODE>"),
        (read_tntp_links, TRIPS, "line 4: 'Origin 1'"),
        (read_tntp_links, "", "has no links"),
        (read_tntp_trips, NETWORK, "line 8: .* Trips are"),
        (read_tntp_trips, TRIPS.replace("4.0", "4,0"), "line 9"),
        (read_tntp_trips, TRIPS.replace("6.0", ""), "line 5"),
        (read_tntp_trips, TRIPS.replace("Origin 2", "Origin B"), "line 6"),
        (read_tntp_trips, "", "has no trips"),
    ],
)
def test_a_fault_is_placed(write, read, text, message):
    with pytest.raises(InputError, match=f"a.tntp.*{message}"):
        read(write(text))
