"""The algorithms that start from a configuration: scenarios, critical links, and any command."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.core import QgsFeature, QgsProcessingException, QgsProcessingFeedback

from .algorithm import Run
from .configuration import Draft, Settings, read_features
from .form import LINES, POINTS, POLYGONS, Answers, Form
from .process import run_nodegeo

_CONFIGURATIONS = "Configurations (*.toml)"
#: Metres. A selected street lies on itself, so a street beside it need not be picked too.
_ON_THE_STREET = 5


class Study(Run):
    """An algorithm whose configuration extends that of an earlier run."""

    def ask_for_base(self, form: Form) -> None:
        """Add the row that names it."""
        form.file(
            "BASE",
            "Base",
            "The nodegeo.toml in the folder of an earlier run. By default that of the topmost "
            "results in this project.",
            _CONFIGURATIONS,
        )

    def find_base(self, answers: Answers) -> Path:
        """Return the configuration to start from."""
        base = answers.path("BASE") or self.latest_base
        if base is None:
            raise QgsProcessingException(
                "There is nothing to start from. First run 'Commutes from layers' or 'Commutes "
                "for a US place', or choose a configuration as the Base."
            )
        return base


class CompareScenarios(Study):
    """Close, widen or add roads, add a transit line, or add homes and jobs, and see who gains.

    For existing streets, select them in any layer of lines, and tick 'Selected features only'.
    For anything new, draw it in a scratch layer.

    All the edits make one scenario. For several, give the layers a text field called 'scenario',
    and fill it with their names.
    """

    title = "Compare scenarios"
    command = "compare"

    def ask(self, form: Form) -> None:
        self.ask_for_base(form)
        form.text("NAME", "Name of the scenario", "As the report will call it.")
        form.layer("CLOSE", "Streets to close", "Select both sides of a divided road.", LINES)
        form.layer(
            "BARRIERS",
            "Lines across streets to close",
            "Each street is cut where a line crosses it, and stays open up to there.",
            LINES,
        )
        form.layer("WIDEN", "Streets to widen or narrow", "The base must have traffic.", LINES)
        form.number("LANES", "Lanes to add", "In each direction; -1 takes one away.", 1)
        form.layer("ROADS", "New roads", "Draw each from one street to another.", LINES)
        form.number("ROAD_SPEED", "Speed of new roads, in km/h", "With no traffic on them.", 60)
        form.layer("SITES", "New homes or jobs", "Each becomes a zone.", POINTS, POLYGONS)
        form.field("SITE_NAME", "Name of the site", "No two may be alike.", "SITES")
        form.field("WORKERS", "New workers", "Those who will live there.", "SITES")
        form.field("JOBS", "New jobs", "Those that will be there.", "SITES")
        form.is_advanced = True
        form.layer("TRANSIT", "New transit lines", "The base must have transit or modes.", LINES)
        form.layer("STOPS", "Their stops", "By default the points of each line.", POINTS)
        form.number("LINE_SPEED", "Their speed, in km/h", "From end to end, with stops.", 30)
        form.number("HEADWAY", "Their headway, in minutes", "From one vehicle to the next.", 10)

    def configure(self, answers: Answers, draft: Draft) -> Settings:
        base, stops = self.find_base(answers), answers.layer("STOPS")
        line = {"kmh": answers.number("LINE_SPEED"), "headway": answers.number("HEADWAY")}
        columns = {"id": "SITE_NAME", "workers": "WORKERS", "jobs": "JOBS"}
        on_street = {"tolerance": _ON_THE_STREET}
        # For each row of the dialog: the kind of edit, the key for its layer, and its other keys.
        edits: dict[str, tuple[str, str, Settings]] = {
            "CLOSE": ("close", "along", on_street),
            "BARRIERS": ("close", "across", {}),
            "WIDEN": ("lanes", "along", {**on_street, "add": answers.number("LANES")}),
            "ROADS": ("add", "line", {"kmh": answers.number("ROAD_SPEED")}),
            "SITES": ("new_zones", "file", {key: answers.field(columns[key]) for key in columns}),
            "TRANSIT": ("add_line", "line", {**line, "stops": stops and draft.copy_layer(stops)}),
        }
        scenarios: dict[str, dict[str, Any]] = {}
        for row, (kind, key, others) in edits.items():
            for name, file in _copy_by_scenario(answers, row, draft):
                scenario = scenarios.setdefault(name, {"name": name})
                scenario.setdefault(kind, []).append({key: file, **others})
        if not scenarios:
            raise QgsProcessingException("There is no edit to compare. Choose a layer of them.")
        return {"extends": base, "scenario": list(scenarios.values())}


def _copy_by_scenario(answers: Answers, row: str, draft: Draft) -> "Iterator[tuple[str, Path]]":
    """Yield each scenario that a layer has features for, with a copy of those."""
    source = answers.layer(row)
    if source is None:
        return
    column, usual = source.fields().lookupField("scenario"), answers.text("NAME") or "Scenario"
    features: dict[str, list[QgsFeature]] = defaultdict(list)
    for feature in read_features(source):
        name = str(feature[column] or "").strip() if column >= 0 else ""
        features[name or usual].append(feature)
    for name, its_own in features.items():
        yield name, draft.copy_layer(source, its_own)


class CriticalLinks(Study):
    """Close each stretch of road in turn, and rank them by people cut off and by hours lost."""

    title = "Critical links"
    command = "critical"

    def ask(self, form: Form) -> None:
        self.ask_for_base(form)
        kinds = {"all": "The busiest", "bridge": "Bridges", "tunnel": "Tunnels"}
        form.choice("KIND", "Roads to close", "The last two need OpenStreetMap's tags.", kinds)
        form.layer("STREETS", "Only among these streets", "Such as a selection.", LINES)
        form.number("BUSIEST", "Most stretches to close", "Those with most commuters.", 500)

    def configure(self, answers: Answers, draft: Draft) -> Settings:
        base, streets = self.find_base(answers), answers.layer("STREETS")
        pick: dict[str, Any] = {answers.choice("KIND"): True}
        if streets:
            pick |= {"along": draft.copy_layer(streets), "tolerance": _ON_THE_STREET}
        critical = {"streets": [pick], "busiest": answers.number("BUSIEST")}
        return {"extends": base, "critical": critical}


class RunConfiguration(Run):
    """Run a configuration file, which may use every setting in nodegeo's manual.

    The other algorithms leave one beside their results, to start from.
    """

    title = "Run a configuration file"

    def ask(self, form: Form) -> None:
        form.file("FILE", "Configuration", "A TOML file.", _CONFIGURATIONS, needed=True)
        commands = {
            "run": "Run the base",
            "compare": "Compare its scenarios",
            "calibrate": "Calibrate, and run",
            "critical": "Rank critical links",
        }
        form.choice("COMMAND", "What to do", "As nodegeo's commands do.", commands)

    def execute(
        self, answers: Answers, folder: Path, feedback: QgsProcessingFeedback
    ) -> "tuple[Path, list[Path]]":
        file = answers.path("FILE")
        assert file is not None
        files = run_nodegeo([answers.choice("COMMAND"), file, "--out", folder], feedback)
        self.base = next((path for path in files if path.name == "calibrated.toml"), file)
        return file, files
