"""A finished comparison: its results, its table and layers, its maps, and saving them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from nodegeo._utils.progress import CallReporter, ProgressCallback, part_of
from nodegeo._utils.text import counted, listing, suggestion
from nodegeo.config.scenario import BASE
from nodegeo.config.types import FilePath
from nodegeo.errors import InputError
from nodegeo.inputs.files import expand_home
from nodegeo.outputs.destination import (
    COMPARISON_FILES,
    COMPARISON_FLOWS,
    COMPARISON_LAYERS,
    COMPARISON_PAGE,
    COMPARISON_SUMMARY,
    check_destination,
    list_earlier_files,
)
from nodegeo.outputs.files import write_csv, write_summary
from nodegeo.outputs.gis.geopackage import write_geopackage
from nodegeo.outputs.staging import staged
from nodegeo.outputs.web.comparison import (
    build_difference_data,
    build_difference_map,
    render_comparison,
)
from nodegeo.results.result import (
    NO_MAP,
    Result,
    get_backdrop_streets,
    list_input_files,
    write_result,
)
from nodegeo.results.summary import ComparisonSummary, ScenarioSummary

if TYPE_CHECKING:
    import folium

_CHANGE_LAYERS = ("zone_changes", "flow_changes", "street_changes", "edits")

_IN_THE_CSV = ["scenario", "origin", "destination", "base", "flow", "change"]
_TAKEN_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d")
_LONGEST_FOLDER = 48


def name_folders(names: Sequence[str]) -> dict[str, str]:
    """Return a folder for the base and each scenario, valid and distinct on every system."""
    folders = {BASE: BASE}
    for name in names:
        letters = unicodedata.normalize("NFKC", name).casefold()
        plain = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in letters)
        stem = "-".join(plain[:_LONGEST_FOLDER].split()) or "scenario"
        folder, number = stem, 1
        while folder in folders.values() or _TAKEN_ON_WINDOWS.fullmatch(folder):
            number += 1
            folder = f"{stem}-{number}"
        folders[name] = folder
    return folders


def list_comparison_files(names: Sequence[str], run_files: Sequence[str]) -> list[str]:
    """Return all that a comparison of these scenarios writes, given the files of one run."""
    folders = name_folders(names).values()
    return [*COMPARISON_FILES, *(f"{folder}/{file}" for folder in folders for file in run_files)]


class Comparison:
    """What `compare` returns, and `load` for its folder.

    Attributes
    ----------
    base : Result
    scenarios : dict
        A `Result` for each scenario, by name.
    table : pandas.DataFrame
        A row of figures for the base and for each scenario.
    zone_changes, flow_changes, street_changes, edits : geopandas.GeoDataFrame
        The layers of ``comparison.gpkg``, each with a column `scenario`.
    summary : dict
        The contents of ``comparison.json``.
    """

    def __init__(
        self,
        results: Mapping[str, Result],
        layers: Mapping[str, gpd.GeoDataFrame],
        summary: ComparisonSummary,
        folder: Path,
    ) -> None:
        self.base = results[BASE]
        self.scenarios = {name: result for name, result in results.items() if name != BASE}
        self.zone_changes, self.flow_changes = layers["zone_changes"], layers["flow_changes"]
        self.street_changes, self.edits = layers["street_changes"], layers["edits"]
        self.summary, self.table, self._folder = summary, _tabulate_scenarios(summary), folder

    def __repr__(self) -> str:
        return (
            f"<Comparison of {counted(len(self.scenarios), 'scenario')}: {listing(self.scenarios)}>"
        )

    def map(self, scenario: str | None = None) -> "folium.Map":
        """Draw a scenario's difference map, which shows in a notebook.

        Parameters
        ----------
        scenario : str, optional
            Its name. By default the first.

        Returns
        -------
        folium.Map

        Raises
        ------
        InputError
            If there is no such scenario, or the zones have no shapes or coordinates.

        Examples
        --------
        >>> comparison = nodegeo.compare("configs/coquimbo_scenarios.toml")
        >>> comparison.map("New bridge").save("new_bridge.html")
        """
        name = next(iter(self.scenarios)) if scenario is None else scenario
        if name not in self.scenarios:
            raise InputError(
                f"There is no scenario '{name}'.{suggestion(name, self.scenarios)} Use one of "
                f"{listing(self.scenarios)}."
            )
        if not self.base.costs.zones.is_placed:
            raise InputError(NO_MAP)
        return build_difference_map(self._gather_map_data([name]), name)

    def save(
        self, folder: FilePath | None = None, *, progress: ProgressCallback | None = None
    ) -> Path:
        """Write the comparison, and a folder for each run.

        Earlier results there are replaced only once all the new files are complete.

        Parameters
        ----------
        folder : path, optional
            By default that of the configuration's ``[output]``, or the one it was loaded from.
        progress : function, optional
            Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If an input, or a file of your own, would be written over.
        OutputError
            If a file is open in another program, or cannot be written.

        Examples
        --------
        >>> folder = nodegeo.compare("configs/coquimbo_scenarios.toml").save("scenarios")
        >>> (folder / "comparison.html").exists()
        True
        """
        target = self._folder if folder is None else expand_home(folder)
        results, names = {BASE: self.base, **self.scenarios}, name_folders(list(self.scenarios))
        runs = {names[name]: result for name, result in results.items()}
        inputs = [file for result in runs.values() for file in list_input_files(result)]
        files = [f"{name}/{file}" for name, result in runs.items() for file in result.plan.files]
        check_destination(target, [*COMPARISON_FILES, *files], inputs)
        outdated = [
            f"{name}/{file}" for name in runs for file in list_earlier_files(target / name, inputs)
        ]
        with (
            CallReporter(progress) as reporter,
            staged(target, outdated) as scratch,
            reporter.stage("Writing results") as report,
        ):
            for number, (name, result) in enumerate(runs.items()):
                (scratch / name).mkdir()
                share = part_of(report, number, len(runs) + 1)
                write_result(result, scratch / name, target / name, reporter, share)
            self._write_differences(scratch, runs)
        return target

    def _write_differences(self, folder: Path, runs: Mapping[str, Result]) -> None:
        layers = self._gather_layers() | {"scenarios": self.table.reset_index()}
        write_geopackage(folder / COMPARISON_LAYERS, layers, self.summary)
        write_csv(folder / COMPARISON_FLOWS, self.flow_changes[_IN_THE_CSV])
        write_summary(folder / COMPARISON_SUMMARY, self.summary)
        has_maps = self.base.costs.zones.is_placed
        data = self._gather_map_data(list(self.scenarios)) if has_maps else None
        summaries = {name: result.summary for name, result in runs.items()}
        page = render_comparison(self.summary, summaries, data)
        (folder / COMPARISON_PAGE).write_text(page, encoding="utf-8")

    def _gather_layers(self) -> dict[str, gpd.GeoDataFrame]:
        return {name: getattr(self, name) for name in _CHANGE_LAYERS}

    def _gather_map_data(self, names: list[str]) -> dict[str, Any]:
        zones = {name: self.scenarios[name].zones for name in names}
        units = {name: self.scenarios[name].summary["cost_unit"] for name in names}
        streets = get_backdrop_streets(self.base)
        return build_difference_data(self.base.zones, streets, zones, units, self._gather_layers())


def _tabulate_scenarios(summary: ComparisonSummary) -> pd.DataFrame:
    rows = {BASE: summary["base"], **{each["name"]: each for each in summary["scenarios"]}}
    figures = [key for key in summary["scenarios"][0] if key not in ScenarioSummary.__annotations__]
    index = pd.Index(rows, name="scenario")
    table = pd.DataFrame(list(rows.values()), index, ["compared_with", *figures])
    return table.astype({key: float for key in figures if key != "cost_unit"})
