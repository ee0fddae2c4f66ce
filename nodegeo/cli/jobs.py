"""What the commands do: read a configuration, see that the results can be saved, run, and save."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nodegeo._utils.progress import Reporter
from nodegeo.cli.tables import show_comparison, show_result
from nodegeo.config.reader import Flags, read_config
from nodegeo.config.types import is_given
from nodegeo.config.writer import CALIBRATED_FILE, PLACE_FILE
from nodegeo.errors import InputError
from nodegeo.inputs.files import expand_home
from nodegeo.model.calibration import run_calibrated
from nodegeo.model.cluster import connect_cluster
from nodegeo.model.loading import Request
from nodegeo.model.path import run_base
from nodegeo.outputs.destination import check_destination, list_run_files
from nodegeo.results.comparison import list_comparison_files
from nodegeo.results.result import Result, save_result
from nodegeo.scenarios.comparing import compare_scenarios


class Job(NamedTuple):
    """A command's configuration file, its other options, and where it reports."""

    path: Path | None
    flags: Flags
    out: Path | None
    scheduler: str | None
    reporter: Reporter

    def run(self) -> None:
        """Run the base."""
        request, folder = self._read()
        is_saved = self.path is not None and self.path.resolve() == (folder / PLACE_FILE).resolve()
        saves_place = any(map(is_given, self.flags.get("census", {}).values())) and not is_saved
        further = [PLACE_FILE] if saves_place else []
        self._check(
            request, folder, list_run_files(request.settings.output.export, further=further)
        )
        with connect_cluster(self.scheduler, self.reporter) as cluster:
            result = run_base(request, self.reporter, cluster, saves_place=saves_place)
        self._save(result, folder)

    def calibrate(self) -> None:
        """Fit the hazard and run with it."""
        request, folder = self._read()
        files = list_run_files(request.settings.output.export, further=[CALIBRATED_FILE])
        self._check(request, folder, files)
        with connect_cluster(self.scheduler, self.reporter) as cluster:
            result = run_calibrated(request, self.reporter, cluster)
        self._save(result, folder)

    def compare(self) -> None:
        """Compare the scenarios."""
        request, folder = self._read()
        names = [scenario.name for scenario in request.settings.scenario]
        files = list_comparison_files(names, list_run_files(request.settings.output.export))
        self._check(request, folder, files)
        with connect_cluster(self.scheduler, self.reporter) as cluster:
            comparison = compare_scenarios(request, self.reporter, cluster)
        with self.reporter.stage("Writing results") as progress:
            comparison.save(folder, progress=lambda _, share: progress(share))
        show_comparison(comparison.summary, comparison.base.summary, folder)

    def _read(self) -> tuple[Request, Path]:
        try:
            name, settings = read_config(self.path, self.reporter, self.flags, "The command")
        except InputError as error:
            if self.path is not None:
                raise
            raise InputError(_name_options(str(error))) from None
        usual = settings.output.folder if self.path else _name_folder(self.flags["census"])
        return Request(name, settings), expand_home(self.out or usual)

    def _check(self, request: Request, folder: Path, files: list[str]) -> None:
        check_destination(folder, files, list(request.settings.list_files().values()))

    def _save(self, result: Result, folder: Path) -> None:
        for name, copy in save_result(result, folder, self.reporter).items():
            self.reporter.show(f"Your edited {name} is kept as {copy}.")
        show_result(result.summary, folder, [file.name for file in result.plan.settings])


def _name_folder(area: Mapping[str, Any]) -> Path:
    """Name a folder after the area, so that one place's results do not replace another's."""
    boundary = area["boundary"].stem if area.get("boundary") else ""
    words = [area["place"] or boundary, *area.get("county", ()), *area.get("state", ())]
    return Path("-".join(["nodegeo", *re.findall(r"\w+", " ".join(words).lower())])[:80])


def _name_options(message: str) -> str:
    """Name the keys in a message as the options that set them."""
    return re.sub(
        r"(?:entry \d+ of )?`(\w+)` in \[\w+\]",
        lambda key: f"--{key[1].replace('_', '-')}",
        message,
    )
