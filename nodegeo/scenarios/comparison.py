"""A finished comparison: its results, its table and layers, its maps, and saving them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import folium
import geopandas as gpd
import pandas as pd

from nodegeo._utils.text import counted, listing, suggestion
from nodegeo.config import Config
from nodegeo.config_edits import BASE
from nodegeo.errors import InputError
from nodegeo.finishing.saving import COMPARISON, check_destination, earlier_files, files_of_run
from nodegeo.finishing.writing import write_files
from nodegeo.inputs.files import from_home
from nodegeo.inputs.vectors import DEGREES
from nodegeo.outputs.files import write_csv, write_summary
from nodegeo.outputs.gis.geopackage import write_geopackage
from nodegeo.outputs.staging import staged
from nodegeo.outputs.web.comparison import (
    build_difference_data,
    build_difference_map,
    render_comparison,
)
from nodegeo.result import NO_MAP, Result
from nodegeo.scenarios.differences import Difference, run_figures
from nodegeo.scenarios.touches import Touch
from nodegeo.scenarios.worlds import World

_IN_THE_CSV = ["scenario", "origin", "destination", "base", "flow", "change"]
_TAKEN_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d")
_LONGEST_FOLDER = 48


def folders_of(names: Sequence[str]) -> dict[str, str]:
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


def files_of(names: Sequence[str], export: Sequence[str]) -> list[str]:
    """Return all that a comparison of these scenarios writes."""
    return [
        *COMPARISON,
        *(f"{own}/{file}" for own in folders_of(names).values() for file in files_of_run(export)),
    ]


class Comparison:
    """What `compare` returns.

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
        worlds: Mapping[str, World],
        results: Mapping[str, Result],
        differences: Mapping[str, Difference],
        config: Config,
    ) -> None:
        self.base = results[BASE]
        self.scenarios = {name: results[name] for name in differences}
        self._folder, self._folders = config.output.folder, folders_of(list(differences))
        for name, result in results.items():
            result._folder = self._folder / self._folders[name]
        self.zone_changes, self.flow_changes, self.street_changes = (
            _stacked({name: getattr(each, part) for name, each in differences.items()})
            for part in ("zones", "flows", "streets")
        )
        self.edits = _stacked({name: _edit_layer(worlds[name].touches) for name in differences})
        rows = {BASE: run_figures(self.base)}
        for name, each in differences.items():
            rows[name] = {"compared_with": worlds[name].parent, **each.figures}
        columns = list(rows[next(iter(differences))])
        self.table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="scenario"), columns)
        numbers = self.table.columns.difference(["compared_with", "cost_unit"])
        self.table = self.table.astype(dict.fromkeys(numbers, float))
        shared = self.base.summary
        self.summary: dict[str, Any] = {
            **{key: shared[key] for key in ("format_version", "version", "title", "note")},
            **{key: shared[key] for key in ("method", "draws", "warnings")},
            **config.comparison.model_dump(),
            BASE: rows[BASE],
            "scenarios": [
                results[name].summary["scenario"]
                | {"folder": self._folders[name], **each.figures, "groups": each.groups or None}
                | {"warnings": _own_warnings(results[name], self.base)}
                for name, each in differences.items()
            ],
        }

    def __repr__(self) -> str:
        return (
            f"<Comparison of {counted(len(self.scenarios), 'scenario')}: {listing(self.scenarios)}>"
        )

    def map(self, scenario: str | None = None) -> folium.Map:
        """Return the difference map of a scenario, by default the first. It shows in a notebook."""
        name = next(iter(self.scenarios)) if scenario is None else scenario
        if name not in self.scenarios:
            raise InputError(
                f"There is no scenario '{name}'.{suggestion(name, self.scenarios)} Use one of "
                f"{listing(self.scenarios)}."
            )
        if not self.base._is_placed:
            raise InputError(NO_MAP)
        return build_difference_map(self._map_data([name]), name)

    def save(self, folder: str | PathLike[str] | None = None) -> Path:
        """Write the comparison, and a folder for each run. Return where.

        Earlier results there are replaced only once all the new files are complete.
        """
        target = self._folder if folder is None else from_home(folder)
        results = {BASE: self.base, **self.scenarios}
        inputs = [file for result in results.values() for file in result._inputs()]
        names = files_of(list(self.scenarios), self.base._export)
        names += [f"{self._folders[BASE]}/{name}" for name in self.base._files]
        check_destination(target, names, inputs)
        own = self._folders.values()
        outdated = [
            f"{each}/{name}" for each in own for name in earlier_files(target / each, inputs)
        ]
        with staged(target, outdated) as scratch:
            for name, result in results.items():
                (scratch / self._folders[name]).mkdir()
                write_files(result, scratch / self._folders[name], target / self._folders[name])
            geopackage, table, summary, page = (scratch / name for name in COMPARISON)
            layers = self._layers() | {"scenarios": self.table.reset_index()}
            write_geopackage(geopackage, layers, self.summary)
            write_csv(table, self.flow_changes[_IN_THE_CSV])
            write_summary(summary, self.summary)
            data = self._map_data(list(self.scenarios)) if self.base._is_placed else None
            runs = {self._folders[name]: result.summary for name, result in results.items()}
            text = render_comparison(self.summary, runs, data)
            page.write_text(text, encoding="utf-8")
        return target

    def _layers(self) -> dict[str, gpd.GeoDataFrame]:
        names = ("zone_changes", "flow_changes", "street_changes", "edits")
        return {name: getattr(self, name) for name in names}

    def _map_data(self, names: list[str]) -> dict[str, Any]:
        zones = {name: self.scenarios[name].zones for name in names}
        units = {name: self.scenarios[name].summary["cost_unit"] for name in names}
        return build_difference_data(
            self.base.zones, self.base._streets, zones, units, self._layers()
        )


def _stacked(layers: Mapping[str, gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    # An empty part would have a say in the columns' types.
    parts = {name: each for name, each in layers.items() if len(each)} or layers
    stacked = pd.concat(parts, names=["scenario", None]).reset_index(level=0)
    return stacked.astype({"scenario": str}).reset_index(drop=True)


def _edit_layer(touches: list[Touch]) -> gpd.GeoDataFrame:
    texts = pd.DataFrame([each[:3] for each in touches], columns=Touch._fields[:3], dtype=str)
    return gpd.GeoDataFrame(texts, geometry=[each.shape for each in touches], crs=DEGREES)


def _own_warnings(result: Result, base: Result) -> list[str]:
    return [text for text in result.summary["warnings"] if text not in base.summary["warnings"]]
