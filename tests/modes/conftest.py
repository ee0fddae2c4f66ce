import pytest

from tests.towns import Town, degrees

PLACES = {"A": 0, "B": 1000, "C": 4000, "D": 7000, "E": 8000}


def write_feed(folder, every=10):
    """Route 1 runs from A by C to E and back, at 30 km/h. Route 2 has a frequency, from B to D."""
    stops = [f"{zone},Stop {zone},{degrees((x, 0))[0]},0" for zone, x in PLACES.items()]
    runs = [
        ("1", f"{way}{minute}", way, minute)
        for way in ("ACE", "ECA")
        for minute in range(6 * 60, 11 * 60 + 1, every)
    ] + [("2", "BD", "BD", 0)]
    times = []
    for _, trip, way, minute in runs:
        for number, stop in enumerate(way):
            clock = "{:02}:{:02}:00".format(
                *divmod(minute + abs(PLACES[stop] - PLACES[way[0]]) // 500, 60)
            )
            times.append(f"{trip},{clock},{clock},{stop},{number}")
    tables = {
        "agency": ["agency_name,agency_url,agency_timezone", "Town,http://localhost,UTC"],
        "stops": ["stop_id,stop_name,stop_lon,stop_lat", *stops],
        "routes": ["route_id,route_short_name,route_type", "r1,1,3", "r2,2,0"],
        "trips": ["route_id,service_id,trip_id", *(f"r{run[0]},s,{run[1]}" for run in runs)],
        "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence", *times],
        "frequencies": ["trip_id,start_time,end_time,headway_secs", "BD,06:00:00,11:00:00,1200"],
        "calendar_dates": ["service_id,date,exception_type", "s,20250513,1"],
    }
    folder.mkdir()
    for name, rows in tables.items():
        (folder / f"{name}.txt").write_text("\n".join(rows))
    return folder


@pytest.fixture(scope="session")
def corridor(tmp_path_factory):
    """Five zones along one street, with the jobs at its east end. A fifth have no car."""
    town = Town(tmp_path_factory.mktemp("corridor"))
    town.street(*((x, 0) for x in PLACES.values()), highway="primary", maxspeed="40", name="High")
    for (name, x), workers, jobs in zip(
        PLACES.items(), (4000, 3000, 2000, 500, 500), (500, 500, 1000, 3000, 5000), strict=True
    ):
        town.zone(name, (x, 0), workers, jobs)
        town.rows[-1] |= {"car": workers * 0.8, "none": workers * 0.2}
    town.feed, town.better_feed = (write_feed(town.folder / f"feed{n}", n) for n in (10, 5))
    town.transit = {"feeds": [town.feed], "departure": "2025-05-13 08:00", "max_walk": 10}
    return town
