"""The folders of a comparison: their names, and which of them a new comparison makes stale."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd

from nodegeo.config.scenario import BASE
from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.captions import has_traffic, list_pages
from nodegeo.outputs.destination import (
    COMPARISON_FILES,
    COMPARISON_LAYERS,
    COMPARISON_PROJECT,
    COMPARISON_SUMMARY,
    COMPARISON_TABLE,
    COMPARISON_WORKBOOK,
    REPORT,
    SITE_TABLE,
    SUMMARY,
    choose_path,
    list_earlier_files,
)
from nodegeo.outputs.gis.geopackage import Layer
from nodegeo.outputs.gis.project import write_project
from nodegeo.outputs.web.backdrop import choose_view
from nodegeo.outputs.workbook.sheets import write_results_workbook

#: Users open these, and may save over them.
OPENED_FILES = (COMPARISON_WORKBOOK, COMPARISON_PROJECT)

_TAKEN_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d")
_LONGEST_FOLDER = 48


def name_folders(names: Sequence[str]) -> dict[str, str]:
    """Return a folder for the base and each scenario, valid and distinct on every system."""
    folders = {BASE: BASE}
    for name in names:
        folder = stem = _spell_plainly(name)
        number = 1
        while folder in folders.values() or _TAKEN_ON_WINDOWS.fullmatch(folder):
            number += 1
            folder = f"{stem}-{number}"
        folders[name] = folder
    return folders


def _spell_plainly(name: str) -> str:
    letters = unicodedata.normalize("NFKC", name).casefold()
    plain = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in letters)
    return "-".join(plain[:_LONGEST_FOLDER].split()) or "scenario"


def list_comparison_files(names: Sequence[str], run_files: Sequence[str]) -> list[str]:
    """Return all that a comparison writes, given the scenarios with folders and one run's files."""
    folders = name_folders(names).values()
    of_runs = [f"{folder}/{file}" for folder in folders for file in run_files]
    return [*COMPARISON_FILES, *OPENED_FILES, *of_runs]


def write_opened_files(
    scratch: Path,
    names: Mapping[str, str],
    layers: Mapping[str, Layer],
    summary: Mapping[str, Any],
    zones: gpd.GeoDataFrame,
) -> None:
    """Write the workbook and, if the zones have shapes, the project. `names` are those chosen."""
    write_results_workbook(scratch / names[COMPARISON_WORKBOOK], layers, summary, COMPARISON_LAYERS)
    if zones.geometry.notna().all():
        project, view = scratch / names[COMPARISON_PROJECT], choose_view(zones.to_crs(DEGREES))
        write_project(project, scratch / COMPARISON_LAYERS, summary, view)


def find_stale_files(
    target: Path, current: Collection[str], inputs: Collection[Path]
) -> dict[str, list[str]]:
    """Return our files in each scenario's folder of an earlier comparison, but for the `current`.

    A folder that the user has renamed or linked is theirs. So is one that this comparison reads.
    """
    stale = {}
    for folder in sorted(target.iterdir()) if (target / COMPARISON_SUMMARY).is_file() else ():
        name = unicodedata.normalize("NFKC", folder.name)
        if name in current or folder.is_symlink():
            continue
        if any(file.is_relative_to(folder.resolve()) for file in inputs):
            continue
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):  # not ours
            summary = json.loads((folder / SUMMARY).read_bytes())
            stem = re.escape(_spell_plainly(summary["scenario"]["name"]))
            if re.fullmatch(rf"{stem}(-\d{{1,3}})?", name):
                report = choose_path(folder / REPORT).name
                is_listed = report in list_pages(summary).values()
                stale[folder.name] = list_earlier_files(folder, inputs)
                stale[folder.name] += [report] if is_listed else []
    return stale


def find_earlier_table(target: Path, inputs: Collection[Path]) -> list[str]:
    """Return an earlier comparison's tables of traffic and sites. Any others are the user's own."""
    with suppress(OSError, ValueError, TypeError, AttributeError):  # no summary of ours
        summary = json.loads((target / COMPARISON_SUMMARY).read_bytes())
        ours = [COMPARISON_TABLE] * has_traffic(summary) + [SITE_TABLE] * ("sites" in summary)
        tables = [target / name for name in ours]
        return [each.name for each in tables if each.is_file() and each.resolve() not in inputs]
    return []


def remove_empty_folders(folders: Iterable[Path]) -> None:
    """Remove those of the folders that hold nothing of the user's."""
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
