import pandas as pd
import pytest

from nodegeo import InputError, NodegeoWarning
from nodegeo._utils.progress import Reporter
from nodegeo.inputs.flows.trip_lengths import read_trip_lengths
from nodegeo.inputs.tables.table import TableOptions


@pytest.fixture
def read(tmp_path):
    def read(source, groups=(), unit=None):
        if isinstance(source, str):
            (tmp_path / "lengths.csv").write_text(source.replace("|", "\n"), "utf-8")
            source = tmp_path / "lengths.csv"
        starts, shares, end = read_trip_lengths(source, TableOptions(), groups, unit, Reporter())
        return [starts.tolist(), shares.tolist(), end]

    return read


@pytest.mark.parametrize(
    "source",
    [
        "from,trips|0,200|5,500|10,300",
        "From,To,Share|10,,0.3|0,4,0.2|5,9,0.5",
        "from,to,trips|,5,2|5,10,5|10,,3",
        "from,trips|0,2|5,5|10+,3",
        "to,commuters|5,2|10,5|99,3",
        "up to,percent|5,20|10,50|more,30",
        "band;%|<5;20,0%|5\u20139;50,0%|10+;30,0%",
        'bin,count|"[0,5)",2|"[5, 10)",5|"[10,inf)",3',
        "Survey 2024||minutes,people|0-4,2|5-9,5|10 or more,3|Total,10",
        "from,trips|0,2|5,5|10,3|,10",
        "Label (Grouping),Oahu!!Estimate,Oahu!!Margin of Error|"
        'Total:,"10,000",\u00b19|\u00a0\u00a0Less than 5 minutes,"2,000",\u00b15|'
        '5 to 9 minutes,"5,000",\u00b16|10 or more minutes,"3,000",\u00b17',
        [[0, 2], [5, 5], [10, 3]],
        {"0": 2, "5": 5, "10": 3},
        pd.Series([2, 5, 3], [0, 5, 10]),
        pd.Series([2, 5, 3], pd.IntervalIndex.from_breaks([0, 5, 10, 99])),
        pd.DataFrame({"from": [0, 5, 10], "trips": [2, 5, 3]}),
    ],
)
def test_bands_as_people_give_them(read, source):
    assert read(source, unit="minutes")[:2] == [[0, 5, 10], [[0.2, 0.5, 0.3]]]


@pytest.mark.parametrize(
    ("source", "end"),
    [
        ("from,trips|0,1|5,1", float("inf")),
        ("band,trips|0-4 min,1|5 min,1", float("inf")),
        ("from,to,trips|0,5,1|5,20,1", 20),
        ("to,trips|5,1|20,1", 20),
        ("band,trips|0-4,1|5-19,1", 20),
    ],
)
def test_the_last_band_ends_where_the_table_says(read, source, end):
    assert read(source)[::2] == [[0, 5], end]


def test_a_gap_between_bands_brings_a_warning(read):
    with pytest.warns(NodegeoWarning, match="row 2: the band ends at 5, but is taken to run to 10"):
        read("from,to,trips|0,5,1|10,20,1")


@pytest.mark.parametrize(
    ("source", "unit"),
    [
        ("band,trips|Less than 2km,1|2km to less than 5km,1", "minutes"),
        ("minutes,trips|0,1|5,1", "km"),
    ],
)
def test_bands_must_be_in_the_unit_of_the_costs(read, source, unit):
    assert len(read(source)[0]) == 2
    with pytest.raises(InputError, match=f"row 2: .* but the costs are in {unit}"):
        read(source, unit=unit)


def test_a_column_for_each_group(read):
    assert read("from,trips_b,a|0,1,3|5,3,1", ["a", "b"])[1] == [[0.75, 0.25], [0.25, 0.75]]
    with pytest.raises(InputError, match=r"no column for the group b\. Add 'trips_b'"):
        read("from,trips_a|0,1|5,3", ["a", "b"])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("from,trips|0,2|5,n/a", "row 3: 'trips' is \"n/a\""),
        ("from,trips|0,2|5,", "row 3: 'trips' is empty"),
        ("from,trips|0,2|5,-1", "row 3: 'trips' is -1"),
        ("from,trips|0,0|5,0", "0 in every band"),
        ("from,trips|0,2|5,1|5,1", "row 4: another band also starts at 5"),
        ("from,trips|0,2|,1|9,1", "row 3: 'from' is empty"),
        ("from,trips|0,2", "fewer than two bands"),
        ("from,trips", "fewer than two bands"),
        ("band,trips|0-4,2|09-May,1", "row 3: .* a spreadsheet has made a date"),
        ("band,trips|short,2|long,1", "row 2: 'band' is \"short\""),
        ("band,trips|0-29 min,2|30-59 min,1|1 hour or more,1", "row 4: .* more than one unit"),
        ("band,trips|under 500 m,2|1 to 2 km,1", "row 3: .* more than one unit"),
        ("band,trips|0-29,2|30-59,1|1h+,1", "row 4: .* more than one unit"),
        ("to,trips|10,2|5,1|20,1", "row 3: 'to' falls"),
        ("from,trips|0,20%|5,80", "row 3: 'trips' has no % sign"),
        ("from,car,bus|0,2,1|5,1,1", "no column 'trips'"),
        ("length,trips|0,2|5,1", "no column 'from'"),
        ([1, 2], "must be a file, or"),
    ],
)
def test_faults_name_the_place(read, source, message):
    with pytest.raises(InputError, match=message):
        read(source)
