"""The algorithms that estimate today's commutes: from layers, and for a US place."""

from typing import Any

from qgis.core import QgsProcessingException

from .algorithm import Run
from .configuration import Draft, Settings
from .form import LINES, POINTS, POLYGONS, TABLES, Answers, Form

_METHODS = {
    "expected": "Who commutes where? (expected)",
    "race": "The same, drawn at random in whole workers (race)",
    "sweep": "How short could commutes be? (sweep)",
}
_MODES = {"drive": "Drive", "bike": "Bike", "walk": "Walk", "transit": "Transit"}


def _ask_for_model(form: Form) -> None:
    form.choice("METHOD", "Question", "The sweep is a lower bound, and no forecast.", _METHODS)
    form.choice("MODE", "Mode", "Transit needs a timetable, under Advanced Parameters.", _MODES)
    form.switch(
        "TRAFFIC",
        "Rush-hour traffic",
        "Cars slow each other down, in the busiest hour of the morning. It is only for driving.",
        default=True,
    )
    form.is_advanced = True
    form.file("FEED", "Timetable", "A GTFS feed, for transit.", "GTFS (*.zip)")
    form.text(
        "DEPARTURE",
        "Departure",
        "For transit, such as 2025-05-13 07:30. By default 07:30 on a typical weekday.",
    )
    form.text("TITLE", "Title", "Of the report and the map. By default the name of the place.")


def _configure_model(answers: Answers, *, has_flows: bool) -> "dict[str, Any]":
    method, mode, feed = answers.choice("METHOD"), answers.choice("MODE"), answers.path("FEED")
    if mode == "transit" and feed is None:
        raise QgsProcessingException("Transit needs a Timetable. It is under Advanced Parameters.")
    if mode != "transit" and feed:
        raise QgsProcessingException("A Timetable is for the Mode Transit. Choose that, or none.")
    allocation = {"method": method}
    if method != "sweep":
        allocation |= {"hazard": "auto", "anchor": "observed"} if has_flows else {"hazard": "auto"}
    return {
        "network": {"mode": mode},
        "allocation": allocation,
        "traffic": {} if mode == "drive" and answers.switch("TRAFFIC") else None,
        "transit": {"feeds": [feed], "departure": answers.text("DEPARTURE")} if feed else None,
        "output": {"title": answers.text("TITLE")},
    }


class CommutesFromLayers(Run):
    """Estimate who commutes where, from zones with workers and jobs, anywhere in the world.

    Give the streets as a layer or as an OpenStreetMap file. With neither, they are downloaded.
    """

    title = "Commutes from layers"

    def ask(self, form: Form) -> None:
        form.layer("ZONES", "Zones", "Polygons or points.", POLYGONS, POINTS, needed=True)
        form.field("ID", "Id", "Each zone's own code.", "ZONES", needed=True)
        form.field("WORKERS", "Workers", "Those who live in the zone.", "ZONES", needed=True)
        form.field("JOBS", "Jobs", "Those in the zone.", "ZONES", needed=True)
        form.field(
            "DISTRICT",
            "District",
            "The town or ward to add the results up by. By default the nearest named place.",
            "ZONES",
        )
        form.layer("STREETS", "Streets as a layer", "Lines that meet at junctions.", LINES)
        form.file(
            "OSM",
            "Streets as a file",
            "An OpenStreetMap extract, which has speeds, lanes and one-way streets.",
            "OpenStreetMap (*.pbf *.osm *.bz2 *.gz *.graphml)",
        )
        _ask_for_model(form)
        form.field("SPEED", "Speed", "In km/h, or mph if its name says so.", "STREETS")
        form.field("DIRECTION", "Direction", "It says which streets are one-way.", "STREETS")
        form.layer(
            "FLOWS",
            "Observed flows",
            "A row for each pair of zones. The estimate is then fitted and anchored to them.",
            TABLES,
        )
        form.field("ORIGIN", "Home zone", "In the observed flows.", "FLOWS")
        form.field("DESTINATION", "Work zone", "In the observed flows.", "FLOWS")
        form.field("FLOW", "Commuters", "In the observed flows.", "FLOWS")

    def configure(self, answers: Answers, draft: Draft) -> Settings:
        def name_fields(*keys: str) -> "dict[str, Any]":
            return {key: answers.field(key.upper()) for key in keys}

        zones, streets, flows = map(answers.layer, ("ZONES", "STREETS", "FLOWS"))
        if streets and answers.path("OSM"):
            raise QgsProcessingException("The streets are given as a layer and a file. Keep one.")
        settings = _configure_model(answers, has_flows=flows is not None)
        settings["network"]["file"] = answers.path("OSM")
        if streets:
            settings["network"] |= name_fields("speed", "direction")
            settings["network"]["file"] = draft.copy_layer(streets)
        if flows:
            columns = name_fields("origin", "destination", "flow")
            settings["observed"] = {"file": draft.copy_layer(flows), **columns}
        if column := answers.field("DISTRICT"):
            settings["districts"] = {"column": column}
        columns = name_fields("id", "workers", "jobs")
        return {"zones": {"file": draft.copy_layer(zones), **columns}, **settings}


class CommutesForPlace(Run):
    """Estimate who commutes where in a US town, city or county, with no files of your own.

    The workers, jobs and flows are downloaded from the Census Bureau, and the streets from
    OpenStreetMap. Downloads are kept, so a second run is quicker.
    """

    title = "Commutes for a US place"

    def ask(self, form: Form) -> None:
        form.text("PLACE", "Place", "With its state, as in Providence, Rhode Island.", needed=True)
        levels = {"tract": "Tracts", "block group": "Block groups", "block": "Blocks"}
        form.choice("LEVEL", "Zones", "With traffic, blocks suit only a small town.", levels)
        groups = {"none": "None", "earnings": "Earnings", "age": "Age", "industry": "Industry"}
        form.choice("GROUPS", "Groups of workers", "Each has its own jobs and figures.", groups)
        form.choice(
            "CROSS_BOUNDARY",
            "Those who commute in or out",
            "In Washington, DC, they hold two thirds of the jobs.",
            {"model": "Model them, from a few zones outside", "drop": "Leave them out"},
        )
        _ask_for_model(form)
        form.number("YEAR", "Year", "Of the census counts. By default the latest.")

    def configure(self, answers: Answers, draft: Draft) -> Settings:
        census: dict[str, Any] = {"place": answers.text("PLACE"), "year": answers.number("YEAR")}
        census |= {
            key: answers.choice(key.upper()) for key in ("level", "groups", "cross_boundary")
        }
        return {"census": census, **_configure_model(answers, has_flows=True)}
