"""Feeds as agencies publish them."""

import datetime as dt
import zipfile

import pytest

from nodegeo import InputError
from nodegeo._utils.progress import Quiet
from nodegeo.inputs.gtfs.reader import Departure, read_timetable
from tests.feeds import MONDAY, Feed, at


@pytest.fixture
def feed():
    feed = Feed(A=0, B=1000, C=4000)
    feed.trip("1", ("A", "8:00"), ("B", None), ("C", "8:20"))
    return feed


@pytest.fixture
def read(tmp_path):
    def read(*feeds, date=MONDAY, start="8:00", max_mb=100):
        paths = [
            f.write(tmp_path / f"{n}.zip") if isinstance(f, Feed) else f
            for n, f in enumerate(feeds)
        ]
        departure = Departure(date and dt.date.fromisoformat(date), start and at(start))
        read.reporter = Quiet()
        try:
            return read_timetable(paths, departure, max_mb, read.reporter)
        finally:
            for number in range(len(feeds)):
                (tmp_path / f"{number}.zip").unlink(missing_ok=True)

    return read


def list_minutes(timetable):
    """Return each trip's departures, in minutes after 8:00."""
    minutes = (timetable.stop_times["departure"] - at("8:00")) / 60
    return sorted(minutes.groupby(timetable.stop_times["trip"]).agg(list))


def test_an_untidy_feed_gives_the_same_timetable(feed, read, tmp_path):
    assert list_minutes(read(feed)) == [[0, 5, 20]]  # the blank is filled by distance
    for name, (header, *rows) in feed.files.items():
        rows = [row.replace("t1", "#ch:1:t1").replace("Street", "Stræde") for row in rows]
        feed.files[name] = [header.replace(",", " , "), *rows[::-1], rows[0]]
    feed.files["routes"] = ["route_id;route_long_name;route_type", '1;"Nord, Syd";109']
    feed.add("transfers", "from_stop_id,to_stop_id,transfer_type")
    timetable = read(feed.write(tmp_path / "odd.zip", "gtfs/2025/", "cp1252"))
    assert list_minutes(timetable) == [[0, 5, 20]]
    assert sorted(timetable.stops["name"]) == ["A Stræde", "B Stræde", "C Stræde"]
    assert timetable.routes[["name", "vehicle"]].to_numpy().tolist() == [["Nord, Syd", "rail"]]
    assert timetable.left_out == {"repeated rows (odd.zip)": 3}


def test_what_cannot_be_used_is_left_out_and_counted(feed, read):
    feed.files["stops"].append("nowhere,,,,")
    feed.trip("2", ("A", "8:30"), ("B", "8:25"))
    feed.trip("3", ("A", "8:01"), ("nowhere", "8:02"), ("B", "8:03"), ("C", None))
    feed.trip("4", ("A", "8:01"), ("B", "8:03"), service="unknown")
    feed.trip("5", ("A", "23:55"), ("B", "0:05"))
    timetable = read(feed)
    assert list_minutes(timetable) == [[0, 5, 20], [1, 3], [955, 965]]
    assert timetable.left_out == {
        "trips whose service is in no calendar (0.zip)": 1,
        "trips that go back in time (0.zip)": 1,
        "calls at stops that have no place in stops.txt (0.zip)": 1,
        "calls with no time, at the start or end of a trip (0.zip)": 1,
    }
    assert "trips that go back in time (0.zip): 1" in read.reporter.warnings[-1]


def test_feeds_keep_their_own_ids_and_clocks_even_within_one_zip(feed, read, tmp_path):
    other = Feed(A=5000, B=7000)
    other.trip("1", ("A", "7:10"), ("B", "7:15"))
    other.files["agency"][1] = "Trains,Africa/Kigali"  # an hour behind
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as both:
        both.write(feed.write(tmp_path / "bus.zip"), "bus.zip")
        both.write(other.write(tmp_path / "rail.zip"), "rail.zip")
    timetable = read(tmp_path / "both.zip")
    assert list_minutes(timetable) == [[0, 5, 20], [10, 15]]
    assert "rail.zip has another time zone" in read.reporter.warnings[0]
    assert "moved by +1 h" in read.reporter.warnings[0]
    assert timetable.stop_times["stop"].nunique() == 5
    assert timetable.routes["feed"].tolist() == ["both.zip/bus.zip", "both.zip/rail.zip"]


def test_exact_frequencies_become_trips_and_others_stay_periods(feed, read):
    loose = feed.trip("2", ("A", "0:00"), ("B", "0:04"))
    header = "trip_id,start_time,end_time,headway_secs,exact_times"
    feed.add("frequencies", header, "t1,9:00:00,9:30:00,900,1", f"{loose},7:00:00,9:00:00,600,")
    timetable = read(feed)
    assert list_minutes(timetable) == [[-480, -476], [60, 65, 80], [75, 80, 95]]
    assert timetable.frequencies.to_numpy()[:, 1:].tolist() == [[at("7:00"), at("9:00"), 600]]
    assert timetable.count_runs(at("8:00"), at("9:10")).sum() == 6 + 1


def test_a_rule_for_a_station_holds_for_its_stops_unless_they_have_their_own(read):
    feed = Feed(A=0, hub=2000)
    feed.stop("P", (2000, 0), "hub")
    feed.files["stops"].append("Q,Q,,,hub")
    feed.trip("1", ("A", "8:00"), ("P", "8:05"), ("Q", "8:06"))
    header = "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_route_id"
    feed.add("transfers", header, "hub,hub,2,240,", "P,Q,3,,", "A,P,0,,", "A,Q,2,30,1")
    timetable = read(feed)
    names = timetable.stops["stop_id"]
    rules = {names[a] + names[b]: s for a, b, s in timetable.transfers.itertuples(index=False)}
    assert rules == {"PP": 240, "QQ": 240, "QP": 240, "PQ": float("inf")}
    assert timetable.left_out == {"transfer rules for particular routes or trips (0.zip)": 1}


def test_a_typical_day_is_no_holiday_and_no_thin_tail(feed, read):
    feed.trip("1", ("A", "8:10"), ("C", "8:30"))
    feed.trip("2", ("A", "8:10"), ("C", "8:30"), service="always")
    feed.files["calendar"].append("always,1,1,1,1,1,1,1,20200101,99991231")
    feed.add("calendar_dates", "service_id,date,exception_type", "week,20250501,2")
    timetable = read(feed, date=None, start=None)
    assert (str(timetable.date), timetable.start, len(timetable.trips)) == ("2025-05-06", 27000, 3)
    assert "Tuesday 2025-05-06 from 07:30" in read.reporter.warnings[0]
    read(feed, date="2025-05-01")
    assert "may be a holiday" in read.reporter.warnings[0]


@pytest.mark.parametrize(
    ("date", "start", "offer"),
    [("2026-01-05", "8:00", "2025-05-01 08:00"), (MONDAY, "3:00", "2025-05-12 07:30")],
)
def test_a_time_with_no_service_is_refused_with_one_that_has_some(feed, read, date, start, offer):
    with pytest.raises(InputError, match=f'Nothing runs .* 2025-05-30. Try departure = "{offer}"'):
        read(feed, date=date, start=start)


def test_one_feed_that_is_idle_is_named(feed, read):
    later = Feed(A=0, B=1000)
    later.trip("1", ("A", "17:00"), ("B", "17:05"))
    read(feed, later)
    assert "Nothing in 1.zip runs on Monday" in read.reporter.warnings[0]
    later.files["calendar"][1] = "week,1,1,1,1,1,0,0,20250520,20250531"
    with pytest.raises(InputError, match=r"1.zip has trips from 2025-05-20.* \"2025-05-20 08:00"):
        read(feed, later)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("stop_times", "8:20:00,C", "soon,C", "stop_times.txt', row 4: 'departure_time' is \"soon"),
        ("stop_times", "t1", "x", "no 'trip_id' here is in trips.txt"),
        ("stops", "stop_lat", "y", "has no column 'stop_lat'"),
        ("calendar", "20250531", "31/05/25", "row 2: 'end_date' .* such as 20250513"),
        ("calendar", "1,1,1,1,1", "0,0,0,0,0", "no trip that runs on any date"),
        ("trips", None, None, "0.zip has no trips.txt"),
    ],
)
def test_a_fault_is_named_with_its_place(feed, read, name, old, new, message):
    lines = feed.files.pop(name)
    if old:
        feed.files[name] = [line.replace(old, new) for line in lines]
    with pytest.raises(InputError, match=message):
        read(feed)


def test_a_feed_obeys_the_limit_on_unpacked_size(feed, read):
    feed.add("frequencies", "trip_id,start_time,end_time,headway_secs", "t1,0:00:00,24:00:00,1")
    with pytest.raises(InputError, match=r"frequencies.txt' unpacks to .* `max_unpacked_mb`"):
        read(feed, max_mb=1)
    feed.files["shapes"] = ["0" * 2_000_000]
    with pytest.raises(InputError, match=r"0.zip unpacks to 2 MB"):
        read(feed, max_mb=1)


@pytest.mark.parametrize(
    ("name", "date", "trips"),
    [
        ("cairns", "2014-05-27", 622),
        ("caltrain_nested", "2017-07-18", 92),
        ("region_nord", "2019-01-03", 822),
        ("shuttle", "2017-08-01", 360),
    ],
)
def test_real_feeds_are_read(data, read, name, date, trips):
    timetable = read(data / "gtfs" / f"{name}.zip", date=None, start=None)
    starts = timetable.stop_times.groupby("trip")["departure"].min()
    # A trip of the day before that runs past midnight is there twice.
    today = timetable.trips["trip_id"][starts >= 3 * 3600]
    assert (str(timetable.date), len(today)) == (date, trips)
