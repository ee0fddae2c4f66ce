"""GTFS feeds small enough to check by hand, for the towns of `tests.towns`."""

import zipfile

from tests.towns import degrees

MONDAY = "2025-05-12"
WEEK = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"


def clock(seconds):
    return "" if seconds is None else f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def at(text):
    """Return the seconds of a time such as 8:05."""
    hours, minutes = text.split(":")
    return 3600 * int(hours) + 60 * int(minutes)


class Feed:
    """Its `files` are lists of lines. Trips run on weekdays of May 2025, unless they say not."""

    def __init__(self, **stops):
        self.files = {
            "agency": ["agency_name,agency_timezone", "Buses,Africa/Kampala"],
            "calendar": [
                f"service_id,{WEEK},start_date,end_date",
                "week,1,1,1,1,1,0,0,20250501,20250531",
            ],
            "stops": ["stop_id,stop_name,stop_lon,stop_lat,parent_station"],
            "routes": ["route_id,route_short_name,route_long_name,route_type"],
            "trips": ["route_id,service_id,trip_id,shape_id"],
            "stop_times": [
                "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type"
            ],
        }
        for name, east in stops.items():
            self.stop(name, (east, 0))

    def stop(self, name, place, station=""):
        lon, lat = degrees(place)
        self.files["stops"].append(f"{name},{name} Street,{lon:.7f},{lat:.7f},{station}")

    def trip(self, route, *calls, service="week", shape=""):
        """A call is a stop and a time; or a stop, two times, and whether one boards and alights."""
        if not any(line.startswith(f"{route},") for line in self.files["routes"]):
            self.files["routes"].append(f"{route},{route},,3")
        trip = f"t{len(self.files['trips'])}"
        self.files["trips"].append(f"{route},{service},{trip},{shape}")
        for number, (stop, *rest) in enumerate(calls, 1):
            time = at(rest[0]) if isinstance(rest[0], str) else rest[0]
            arrival, departure, boards, alights = rest if rest[1:] else (time, time, True, True)
            cells = trip, clock(arrival), clock(departure), stop, number, 1 - boards, 1 - alights
            self.files["stop_times"].append(",".join(map(str, cells)))
        return trip

    def add(self, name, header, *lines):
        self.files[name] = [header, *lines]

    def write(self, path, folder="", encoding="utf-8"):
        """Write a zip, or a folder if the path has no suffix."""
        texts = {
            f"{folder}{name}.txt": "\n".join(lines) + "\n" for name, lines in self.files.items()
        }
        if not path.suffix:
            path.mkdir(exist_ok=True)
            for name, text in texts.items():
                (path / name).write_bytes(text.encode(encoding))
            return path
        with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
            for name, text in texts.items():
                archive.writestr(name, text.encode(encoding))
        return path
